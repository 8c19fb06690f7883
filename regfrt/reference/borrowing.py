"""One sample's estimates: whom the analysis borrows, at each of its thresholds."""

from dataclasses import dataclass

import numpy as np

from regfrt.engine import GRID, Fallback, Floats, Integers
from regfrt.reference.adaptive_lasso import adaptive_lasso
from regfrt.reference.conformal import conformal_p
from regfrt.reference.estimators import Estimate, Estimator
from regfrt.reference.sample import Sample
from regfrt.spec.analyses import Analysis


@dataclass(frozen=True)
class Columns:
    """An estimate for each threshold of `GRID` if the threshold is adaptive, and otherwise one."""

    estimates: list[Estimate]
    conformal_p: Floats | None
    fallbacks: Fallback

    @property
    def values(self) -> Floats:
        return np.array([estimate.value for estimate in self.estimates], float)

    @property
    def borrowed(self) -> Integers:
        return np.array([estimate.borrowed.sum() for estimate in self.estimates])


def estimate_columns(sample: Sample, analysis: Analysis) -> Columns:
    met: set[Fallback] = set()
    estimator, p_values = Estimator(sample, analysis, met), None
    if analysis.borrowing == "adaptive_lasso":
        estimates = [adaptive_lasso(estimator)]
    elif analysis.borrowing == "conformal":
        assert analysis.conformal is not None and analysis.threshold is not None
        p = conformal_p(sample, analysis.conformal, analysis.models, met)
        thresholds = GRID if analysis.threshold == "adaptive" else (analysis.threshold,)
        estimates = [estimator.borrowing(p.exceeds(threshold)) for threshold in thresholds]
        p_values = p.numerators / p.denominators
    else:
        everyone = analysis.borrowing == "full"
        estimates = [estimator.borrowing(np.full(sample.external.sum(), everyone))]
    return Columns(estimates, p_values, Fallback(sum(met)))
