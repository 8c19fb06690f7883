"""What the stored formats of the audit trail share: hashes, JSON and version fields."""

import hashlib
import json
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from regfrt.errors import RefusedError

Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Time = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$")]


class FormatError(RefusedError):
    """Stored bytes are not what they should be. The message completes a sentence about them."""


class Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


Model = TypeVar("Model", bound=BaseModel)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def json_bytes(model: BaseModel) -> bytes:
    return (model.model_dump_json(indent=2) + "\n").encode()


def parse(content: bytes, model: type[Model], version_key: str) -> Model:
    """Read JSON, looking at its version first so that a newer format is not called damaged."""
    try:
        version: Any = json.loads(content.decode())[version_key]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise FormatError(f"is not JSON with a {version_key}") from None
    if isinstance(version, int) and version > model.model_fields[version_key].default:
        raise FormatError(f"has {version_key} {version}, which needs a newer release of regfrt")
    try:
        return model.model_validate_json(content)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise FormatError(f"is malformed ({place}: {first['msg']})") from None
