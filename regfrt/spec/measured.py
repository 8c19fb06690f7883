"""What the endpoints of measured values share: their range, and an analysis of logarithms."""

from typing import Literal

from regfrt.spec.analyses import Analysis
from regfrt.spec.base import added
from regfrt.spec.document import Fault, Place
from regfrt.spec.endpoint import Endpoint, why_outside
from regfrt.spec.traits import OF_LOGARITHMS
from regfrt.spec.variables import Demand, range_demands, range_in_words

POSITIVE = Demand(
    lambda values: values <= 0,
    "a value that is not positive, and so has no logarithm,",
    "Correct it, or remove the endpoint's `transform`. Map a value below the limit of "
    "quantification to the planned number in `{source}.recode`.",
)


class Measured(Endpoint):
    """The base class of the endpoints whose values are measurements."""

    min: float | None = None
    """Smaller values are refused."""
    max: float | None = None
    """Larger values are refused."""
    transform: Literal["log"] | None = added()
    """Analyse the logarithms of the outcome and of a numeric `baseline`, and report geometric means
    and their ratio. The spec states values in the outcome's own unit, and a margin as a ratio."""

    @property
    def logged(self) -> bool:
        return self.transform == "log"

    def demands(self) -> list[Demand]:
        """What each measured value must meet."""
        return [*range_demands(self.min, self.max), *[POSITIVE] * self.logged]

    def why_no_outcome(self, value: float) -> str | None:
        if self.logged and value <= 0:
            return f"{value:g} has no logarithm. State a positive value, in the outcome's own unit."
        return why_outside(value, self.min, self.max, "the endpoint's `min` and `max`")

    def why_no_component(self) -> str | None:
        return super().why_no_component() or (
            "has a `transform`, which changes no ranking. Remove it." if self.logged else None
        )

    def fault_in(self, analysis: Analysis) -> Fault | None:
        if not self.logged:
            return super().fault_in(analysis)
        refused: dict[Place, object] = {
            ("estimator",): analysis.estimator in ("wilcoxon", "random_slope"),
            ("measure",): analysis.measure != OF_LOGARITHMS,
            ("trend",): analysis.trend,
            ("bias_bound",): analysis.bias_bound is not None,
            ("borrowing",): analysis.traits.prior,
            ("sensitivity", "external_shifts"): analysis.sensitivity.external_shifts,
            ("sensitivity", "delta"): analysis.sensitivity.delta,
        }
        message = (
            "does not go with `transform: log`, which gives a ratio of geometric means. To use it "
            "on logarithms, make them with `data.derive`, and analyse those without a `transform`."
        )
        return next((Fault(place, message) for place in refused if refused[place]), None)

    def mean_in_words(self, unit: str | None) -> str:
        return "geometric mean" + f" in {unit}" * bool(unit) if self.logged else "mean"

    def scale_in_words(self) -> str:
        """The range and the transformation, as clauses that end the endpoint's definition."""
        baseline = f", as is a numeric baseline {self.baseline}" * bool(self.baseline)
        logged = f"; analysed as its natural logarithm{baseline}" * self.logged
        return range_in_words(self.min, self.max) + logged
