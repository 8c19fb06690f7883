"""The analysis of an endpoint in each imputed set of the repeated measures that it comes from."""

import math
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from operator import or_
from typing import Any

import numpy as np

from regfrt.analysis.estimation.approximation import wald, why_unreliable
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.estimation.pooling import by_rubins_rules
from regfrt.analysis.inference.conclusion import ClosedForm, Conclusion, Decider
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.derived import completed
from regfrt.analysis.trial.model_frame import with_outcome
from regfrt.engine import Fallback, Fit
from regfrt.results import Imputed, SensitivityPoint
from regfrt.spec.analyses import ALTERNATIVES
from regfrt.support.arrays import Floats
from regfrt.support.numbers import count, number


@dataclass(frozen=True)
class _Analysed:
    """The fit of each imputed set, with its Wald test or the reason why it has none."""

    fits: list[Fit]
    tests: list[Wald | str]

    @property
    def estimates(self) -> Floats:
        return np.array([fit.estimate for fit in self.fits])

    @property
    def variances(self) -> Floats:
        return np.array([test.se**2 for test in self.tests if isinstance(test, Wald)])

    @property
    def pooled(self) -> Wald | str:
        """The pooled test. No set is dropped, so one without a standard error leaves no test."""
        if reasons := [test for test in self.tests if isinstance(test, str)]:
            return f"in {count(len(reasons))} of the imputed sets {reasons[0]}"
        free = [test.df for test in self.tests if isinstance(test, Wald) and test.df]
        return by_rubins_rules(self.estimates, self.variances, min(free, default=None))

    @property
    def average(self) -> Fit:
        """The fit whose figures are the means over the sets. It has the fallbacks of them all."""
        fits, first = self.fits, self.fits[0]

        def mean(values: list[Any]) -> Any:
            return None if None in values else math.fsum(values) / len(values)

        details = first.details and {
            part: {
                name: value
                for name in figures
                if (value := mean([(fit.details or {}).get(part, {}).get(name) for fit in fits]))
                is not None
            }
            for part, figures in first.details.items()
        }
        return replace(
            first,
            estimate=float(self.estimates.mean()),
            treated_mean=mean([fit.treated_mean for fit in fits]),
            control_mean=mean([fit.control_mean for fit in fits]),
            fallbacks=reduce(or_, (fit.fallbacks for fit in fits)),
            details=details,
            penalty=None,
            z=None,
            limits=None,
        )


class OverImputedSets(Decider):
    """Derives the endpoint in each imputed set, analyses it as if observed, and pools."""

    def conclude(self, comparison: ArmComparison, computed: Fit | None) -> Conclusion:
        """Pool the sets. The engines' own part is the comparison of the expected outcomes."""
        test = self.trial.spec.test_of(self.analysis)
        expected = self.trial.comparison(test.counterpart())
        computed = expected.fit()
        if why := self._why_not_imputed():
            fit = replace(expected.reported(computed), se=0.0)
            return Conclusion(expected, computed, fit, ClosedForm.withholding(why))
        analysed = self._analysed(comparison)
        pooled, why = analysed.pooled, self.why_withheld(comparison)
        se = None if isinstance(pooled, str) else pooled.se
        if why or isinstance(pooled, str):
            closed = ClosedForm.withholding(why or str(pooled))
        else:
            p_values = {side: pooled.p_value(self.analysis.null, side) for side in ALTERNATIVES}
            closed = ClosedForm(p_values, pooled.interval, df=pooled.df)
        closed = replace(closed, details=lambda: {"imputation": self._summary(analysed, se)})
        fit = replace(analysed.average, se=se or 0.0)
        return Conclusion(expected, computed, fit, closed, (expected, computed), se)

    def _why_not_imputed(self) -> str | None:
        source = self.trial.imputing(self.analysis)
        if Fallback.aliased_arm in source.kept_fit.fallbacks:
            return "the imputation model cannot compare the arms at the visit"
        return why_unreliable(source)

    def _analysed(self, comparison: ArmComparison, shifts: Floats | float = 0) -> _Analysed:
        """Analyse each set, with `shifts` (subjects, 1) added to the values that are imputed."""
        spec, name, frame = self.trial.spec, str(self.analysis.endpoint), comparison.frame
        source, subjects = self.trial.imputing(self.analysis), self.trial.subjects
        assert np.array_equal(source.rows, comparison.rows)
        outcome, fits, tests = subjects.outcomes[name][comparison.rows], [], []
        for values in source.imputed_sets():
            whole = completed(spec, name, outcome, values + shifts)
            own = replace(with_outcome(frame, whole.values), whole=frame.whole and whole)
            in_the_set = replace(comparison, frame=own, assignments=comparison.assignments[:1])
            fits.append(fit := in_the_set.reported(in_the_set.fit()))
            tests.append(wald(in_the_set, fit))
        return _Analysed(fits, tests)

    def _summary(self, analysed: _Analysed, se: float | None) -> Imputed:
        source = self.trial.imputing(self.analysis)
        imputed = self.trial.subjects.outcome(self.analysis).imputable[source.rows]
        treated, control = (int(imputed[arm].sum()) for arm in source.arms)
        between = float(analysed.estimates.var(ddof=1))
        return Imputed(
            treated=treated,
            control=control,
            within_variance=se and float(analysed.variances.mean()),
            between_variance=between,
            monte_carlo_se=math.sqrt(between / len(analysed.fits)),
            resamples_without_a_fit=source.sets_without_a_fit(),
        )

    def with_deltas(self, comparison: ArmComparison) -> list[SensitivityPoint]:
        """The analysis with each pair of deltas added to the imputed values before deriving."""
        analysis, plan = self.analysis, self.analysis.sensitivity.delta
        assert plan
        if self._why_not_imputed():
            return []
        side, points = self.trial.spec.inference_of(analysis).alternative, []
        for treated, control in product(plan.treated, plan.control):
            found = self._analysed(
                comparison, np.where(comparison.arms[0], treated, control)[:, None]
            )
            test = found.pooled
            points.append(
                SensitivityPoint(
                    kind="delta",
                    treated_value=treated,
                    control_value=control,
                    estimate=analysis.reported(found.average.estimate),
                    p_exact=test.p_value(analysis.null, side) if isinstance(test, Wald) else 1.0,
                    borrowed=0,
                )
            )
        return points


def in_words(found: Imputed, *, ratio: bool) -> str:
    """The note of a result on what was imputed for it."""
    unfitted = found.resamples_without_a_fit or 0
    return (
        f"The outcome was derived from imputed values for {count(found.treated)} of the treated "
        f"and {count(found.control)} of the controls. The Monte Carlo error of the estimate"
        f"{', on the log scale,' * ratio} is {number(found.monte_carlo_se, 4)}."
        + f" For want of a fit, {count(unfitted)} of the sets took the whole trial's covariance."
        * bool(unfitted)
    )
