"""The `randomization` section: how the trial assigned its subjects."""

from typing import Annotated, Literal

from pydantic import Field

from regfrt.spec.base import Section


class Design(Section):
    """What all designs share."""

    def columns(self) -> list[str]:
        """The columns of the trial's data that the design reads."""
        return []

    def files(self) -> list[str]:
        """The input files that the design reads, relative to the spec."""
        return []


class Complete(Design):
    """Every assignment with the observed arm sizes is equally likely."""

    design: Literal["complete"] = "complete"


class Stratified(Design):
    """Complete randomization within each stratum."""

    design: Literal["stratified"]
    strata: list[str] = Field(min_length=1)
    """The columns whose values together make a stratum."""

    def columns(self) -> list[str]:
        return self.strata


Randomization = Annotated[Complete | Stratified, Field(discriminator="design")]
