"""From a YAML file or a mapping to a validated spec."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML

from regfrt.errors import SpecError
from regfrt.spec.model import Spec

Model = TypeVar("Model", bound=BaseModel)


def load_document(source: str | Path | Mapping[str, Any], model: type[Model]) -> Model:
    """Validate a YAML file or a mapping against `model`."""
    content = source if isinstance(source, Mapping) else YAML(typ="safe").load(Path(source))
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise SpecError(str(error)) from None


def load_spec(source: str | Path | Mapping[str, Any]) -> Spec:
    """Read and validate a spec."""
    return load_document(source, Spec)
