"""The rules and words of the estimator that only an ordinal endpoint has."""

from regfrt.endpoints.ordinal.spec import OrdinalEndpoint
from regfrt.spec.estimator import Conditional, Regression, WeakPoint


class ProportionalOdds(Conditional, Regression):
    key, title, kinds = "proportional_odds", "proportional-odds regression", (OrdinalEndpoint,)
    measures, effect_name = ("odds_ratio",), "conditional odds ratio of a better level"
    options = (*Regression.options, "missing.value")
    description = (
        "<em>Proportional-odds regression</em> has the arm, the covariates and any prognostic "
        "score as its terms, and takes one odds ratio to hold at every cut of the scale. A level "
        "that nobody has is left out. A subject's score is the fitted probability of a worse "
        "level than the subject's own, less that of a better one."
    )

    @property
    def weak_points(self) -> set[WeakPoint]:
        """Arms that differ in spread have no common odds ratio, and the model's error is wrong."""
        return super().weak_points | {"one_dispersion"}


ESTIMATORS = (ProportionalOdds,)
