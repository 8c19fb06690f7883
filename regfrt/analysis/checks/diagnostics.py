"""What a family of endpoints finds in the data of one analysis, beyond the analysed values."""

from collections.abc import Iterator
from typing import Any

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.subjects import Subjects
from regfrt.designs import Assignments
from regfrt.engine import Fit
from regfrt.results import SensitivityPoint
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import Caution
from regfrt.support.arrays import Positions, cell_codes

FEW_EVENTS = 5
"""The fewest events in an arm from which its variance can be estimated."""


class EndpointDiagnostics:
    """The checks of an endpoint's data. This base class finds nothing.

    A family with checks of its own has a `diagnostics.py`, with a subclass `Diagnostics`.
    """

    def __init__(self, spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
        self.spec, self.subjects, self.analysis = spec, subjects, analysis

    def design_strata(self) -> Positions:
        """(trial,) a code for each stratum of the design."""
        names, factors = getattr(self.spec.randomization, "strata", []), self.subjects.factors
        return cell_codes((factors[name] for name in names), len(self.subjects.treated))

    def refuse_the_impossible(self) -> None:
        """Raise a `DataError` if the data cannot be what the endpoint's keys speak of."""

    def why_unsupported(self) -> str | None:
        """Why the data can support no conclusion, if they cannot; continues "because"."""
        return None

    def why_no_interval(self, fit: Fit) -> str | None:
        """Why the standard error and all confidence intervals are withheld; continues "because"."""
        return None

    def why_rough(self, *, decides: bool) -> str | None:
        """Why the approximation of the family's own model is rough; continues "because"."""
        return None

    def blind_cautions(self, assignments: Assignments) -> Iterator[Caution]:
        """The warnings that show no outcome by arm."""
        yield from ()

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        """The warnings that show outcomes by arm, and so must wait for the run."""
        yield from ()

    def cautions_of_the_model(self, comparison: ArmComparison, fit: Fit) -> Iterator[Caution]:
        """The warnings that come from fitting another model beside an engine's `fit`."""
        yield from ()

    def description(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        """The fields of the result that only this family has."""
        return {}

    def with_deltas(self, comparison: ArmComparison) -> list[SensitivityPoint]:
        """The analysis under each pair of its deltas, if the family can impute."""
        return []

    def imputed(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        """The columns of a table of the imputed values. `row` is a subject's position."""
        return {}

    def past_errors(self) -> Iterator[str]:
        """The codes in `submission.corrections` that reach this analysis through its endpoint."""
        yield from ()


class OfDerived(EndpointDiagnostics):
    """The checks of an endpoint derived from imputed values: its `own`, and its source's."""

    def __init__(self, own: EndpointDiagnostics) -> None:
        super().__init__(own.spec, own.subjects, own.analysis)
        self.own = own
        self.source = diagnose(own.spec, own.subjects, own.spec.imputing(own.analysis))

    def refuse_the_impossible(self) -> None:
        self.source.refuse_the_impossible()

    def why_unsupported(self) -> str | None:
        return self.own.why_unsupported()

    def why_rough(self, *, decides: bool) -> str | None:
        return self.source.why_rough(decides=decides)

    def blind_cautions(self, assignments: Assignments) -> Iterator[Caution]:
        return self.source.blind_cautions(assignments)

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        yield from self.own.cautions_by_arm(assignments)
        yield from self.source.cautions_by_arm(assignments)


def diagnose(spec: Spec, subjects: Subjects, analysis: Analysis) -> EndpointDiagnostics:
    """Return the diagnostics of the analysis's family of endpoints."""
    endpoint = spec.endpoint_of(analysis)
    kind = endpoint.part("diagnostics").Diagnostics if endpoint.diagnosed else EndpointDiagnostics
    found = kind(spec, subjects, analysis)
    return OfDerived(found) if spec.derives(analysis) else found
