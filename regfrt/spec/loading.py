"""From a YAML file or a mapping to a validated spec."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML

from regfrt.errors import SpecError
from regfrt.spec.model import Spec

Model = TypeVar("Model", bound=BaseModel)
Source = str | Path | Mapping[str, Any]


@dataclass
class Document:
    content: Any


def read_document(source: Source, content: bytes | None = None) -> Document:
    """Parse a YAML file, or its `content` if already read, or take a mapping."""
    if isinstance(source, Mapping):
        return Document(source)
    return Document(YAML(typ="safe").load(content or Path(source)))


def validate(document: Document, model: type[Model]) -> Model:
    try:
        return model.model_validate(document.content)
    except ValidationError as error:
        raise SpecError(str(error)) from None


def load_document(source: Source, model: type[Model]) -> Model:
    """Validate a YAML file or a mapping against `model`."""
    return validate(read_document(source), model)


def load_spec(source: Source) -> Spec:
    """Read and validate a spec."""
    return load_document(source, Spec)
