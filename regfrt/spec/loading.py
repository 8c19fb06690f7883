"""From a YAML file or a mapping to a checked spec, or to an error that lists every fault."""

import json
import math
import re
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from regfrt.errors import SpecError
from regfrt.spec.canonical import LARGEST_INTEGER
from regfrt.spec.document import Document, Fault, from_mapping
from regfrt.spec.explain import Complaint, Explainer
from regfrt.spec.model import Spec
from regfrt.spec.parsing import parse
from regfrt.spec.rules import spec_faults
from regfrt.spec.text import decode, read_bytes

Model = TypeVar("Model", bound=BaseModel)
Source = str | Path | Mapping[str, Any]

_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def load_spec(source: Source) -> Spec:
    """Read and validate a spec."""
    return load_document(source, Spec)


def load_document(source: Source, model: type[Model]) -> Model:
    """Validate a YAML file or a mapping against `model`."""
    return validate(read_document(source), model)


def read_document(source: Source, content: bytes | None = None) -> Document:
    """Parse a YAML file, or its `content` if already read, or take a mapping."""
    if isinstance(source, Mapping):
        return from_mapping(source)
    if not isinstance(source, str | PathLike):
        raise SpecError(f"A spec is a path or a mapping, not a {type(source).__name__}.")
    name = str(source)
    return parse(decode(read_bytes(Path(source)) if content is None else content, name), name)


def validate(document: Document, model: type[Model], *, rules: bool = True) -> Model:
    """Check the types and then, for a spec, the rules between sections."""
    _check_kind(document, model)
    plan = _typed(document, model)
    faults = list(spec_faults(plan)) if rules and isinstance(plan, Spec) else []
    if faults or document.faults:
        raise document.refusal(faults)
    return plan


def _check_kind(document: Document, model: type[BaseModel]) -> None:
    """Refuse with one sentence what would otherwise give a fault for every key."""
    content = document.content
    if not isinstance(content, dict):
        problem = "is empty" if content is None else "holds no `key: value` lines of YAML"
        raise document.refusal(
            [Fault((), f"{problem}. `regfrt init` writes a spec to start from.")]
        )
    own = next((key for key in model.model_fields if key.endswith("_version")), None)
    for key, version in content.items():
        if own and own not in content and key.endswith("_version"):
            found, wanted = (name.removesuffix("_version") for name in (key, own))
            raise document.refusal([Fault((key,), f"marks a {found}; a {wanted} has `{own}`.")])
        if key == own and (type(version) is not int or version != 1):
            later = type(version) is int and version > 1
            advice = "Upgrade regfrt." if later else f"Write `{own}: 1`."
            message = f"this release reads version 1, not {version!r}. {advice}"
            raise document.refusal([Fault((key,), message)])


def _typed(document: Document, model: type[Model]) -> Model:
    while True:
        try:
            # By way of JSON, so that strictness is about values and not about Python's containers.
            return model.model_validate_json(json.dumps(document.content), strict=True)
        except ValidationError as error:
            explainer = Explainer(error, document.content, model)
        if not sum(_read_again(document, complaint) for complaint in explainer.complaints):
            raise document.refusal(explainer.faults())


def _read_again(document: Document, complaint: Complaint) -> bool:
    """Give an unquoted scalar the type that its key takes, as in `id: 1.10` or `draws: 1e4`."""
    place = complaint.place
    if complaint.value is None or (spelling := document.unquoted.get(place)) is None:
        return False
    value: str | float
    if complaint.kind == "string_type":
        value = spelling
    elif complaint.kind in ("int_type", "float_type") and _NUMBER.fullmatch(spelling):
        value = float(spelling)
        if not math.isfinite(value):
            return False
        if value.is_integer() and abs(value) <= LARGEST_INTEGER:
            value = int(value)
    else:
        return False
    reduce(getitem, place[:-1], document.content)[place[-1]] = value
    del document.unquoted[place]
    return True
