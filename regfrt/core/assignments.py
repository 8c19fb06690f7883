"""The assignments to which every analysis of a spec is referred."""

from dataclasses import dataclass

from regfrt.engine import Flags, Floats, Integers


@dataclass(frozen=True)
class Assignments:
    """Columns are the trial rows of `Prepared.subjects`."""

    treated: Flags
    """(assignments, trial subjects). Row 0 is the observed assignment. When enumerated, the
    observed one is not repeated among the others."""
    enumerated: bool
    probabilities: Floats | None = None
    """(assignments,) summing to 1, for an enumeration whose assignments are not equally likely."""
    strata: list[tuple[str, ...]] | None = None
    """Each subject's values of `strata_columns`, where allocation may differ by stratum."""
    strata_columns: tuple[str, ...] = ()
    units: Integers | None = None
    """Each subject's cluster or pair."""
    paired: bool = False
    chances: Floats | None = None
    """Each subject's probability of treatment, where a file of assignments makes them unequal."""
