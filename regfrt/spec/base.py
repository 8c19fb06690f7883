"""What all sections of a spec share."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

Value = bool | int | float | str
"""A value as it stands in a data file."""

IDENTIFIER_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.+-]*$"
LONGEST_IDENTIFIER = 60
Identifier = Annotated[str, Field(pattern=IDENTIFIER_PATTERN, max_length=LONGEST_IDENTIFIER)]
"""A name that is also used for a file."""

SHA256_PATTERN = r"^[0-9a-f]{64}$"


def added(default: Any = None, **constraints: Any) -> Any:
    """Declare a key that the first release lacked. Its default must keep the old behaviour.

    At its default it stays out of the canonical form, so a spec without it keeps its hash.
    """
    return Field(default=default, exclude_if=lambda value: value == default, **constraints)


class Section(BaseModel):
    """A mapping of the spec. The docstring under each field is its entry in the spec reference.

    Declare a new key with `added`.
    """

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    _frozen_as: dict[bytes, bytes] | None = PrivateAttr(default=None)
    """For a plan frozen before a key was added: maps today's canonical form to the frozen one."""
