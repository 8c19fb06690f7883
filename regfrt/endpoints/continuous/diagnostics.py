"""What ties among the outcomes say against a shift that is estimated or tested by ranks."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from regfrt.analysis.checks.diagnostics import EndpointDiagnostics
from regfrt.analysis.estimation.asymptotics import critical_value
from regfrt.endpoints.continuous.fitting.wilcoxon import Differences, RankComparison, Ties
from regfrt.engine import Fit
from regfrt.support.arrays import Flags, Floats, Integers, cell_codes
from regfrt.support.numbers import percent
from regfrt.support.ties import distinct_spread, merge_ties


class Diagnostics(EndpointDiagnostics):
    @cached_property
    def _ranked(self) -> tuple[Floats, Flags, Integers, Flags]:
        """The analysed subjects' values, arms and strata, and flags of the values not shifted."""
        subjects = self.subjects
        rows = np.flatnonzero(subjects.used(self.spec, self.analysis) & subjects.in_trial)
        outcome, strata = subjects.outcome(self.analysis)[rows], self.design_strata()[rows]
        codes = cell_codes([strata], len(rows))
        return outcome.values, subjects.treated[rows], codes, RankComparison.unshifted(outcome)

    @cached_property
    def _many_ties(self) -> Ties | None:
        if self.analysis.estimator != "wilcoxon":
            return None
        ties = Ties.of(*self._ranked)
        return ties if ties.too_many_for(self.analysis) else None

    def why_unsupported(self) -> str | None:
        return self._why_no_shift("a margin") if self.analysis.null else None

    def why_no_interval(self, fit: Fit) -> str | None:
        if self.analysis.null:
            return "too many pairs of subjects tie" if self._many_ties else None
        why = self._why_no_shift("an interval")
        return why and f"{why}. The test of no effect is not affected"

    def _why_no_shift(self, what: str) -> str | None:
        if (ties := self._many_ties) is None:
            return None
        return (
            f"{percent(ties.share, 1)} of the pairs of subjects tie, and in a trial of this size "
            f"{what} allows {percent(ties.limit(self.analysis), 1)}. The smallest shift breaks all "
            "ties in one arm's favour. For so coarse an outcome, pre-specify `type: ordinal`, or a "
            "hierarchy with this one component, and state any margin as win odds"
        )

    def past_errors(self) -> Iterator[str]:
        if self._many_ties:
            yield "shift_under_ties"
        if self.analysis.estimator == "wilcoxon" and self._had_another_tolerance():
            yield "rank_tolerance"

    def _had_another_tolerance(self) -> bool:
        """Whether release 0.3.0's tolerances would have given another Wilcoxon result.

        It judged ties by the largest value, and a zero standard error by the standard deviation.
        """
        values, treated, strata, _ = self._ranked
        groups = 1 + np.count_nonzero(np.diff(np.sort(values)) > 1e-12 * np.abs(values).max())
        if groups != len(np.unique(merge_ties(values))):
            return True
        if self._many_ties or not (differences := Differences(values, treated, strata)).total:
            return False
        lower, upper = differences.around(critical_value(0.05))
        se = (upper - lower) / (2 * critical_value(0.05))
        sd = math.hypot(*(values - values.mean())) / math.sqrt(len(values) - 1)
        searched_alike = 1e-6 * sd < se <= RankComparison.widest_se * distinct_spread(values)
        return 0 < se <= 1e-7 * sd or (bool(self.analysis.exact_ci) and not searched_alike)
