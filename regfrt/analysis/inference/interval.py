"""The confidence interval by test inversion: the constant effects that the randomization test does
not reject.

The p-value need not be monotone in the effect, so the search does not stop at the first
rejection. It scans out to a thousand standard errors, locates the outermost crossing, and walks on
in small steps until the p-value lies clearly below the level. Expensive tests are screened.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

from regfrt.analysis.inference.cost import core_seconds
from regfrt.analysis.inference.screening import FEWEST_EXCEEDANCES, Screen
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import Fit
from regfrt.progress import Advance
from regfrt.results import ExactInterval, Shape
from regfrt.spec.analyses import Alternative, Inference
from regfrt.support.numbers import rejects

Limits = tuple[float | None, float | None]

TYPICAL_TESTS = 25
"""About how many effects the search of an expensive analysis tests for one interval."""

_STEPS_PER_SE = 50
_SCAN = (1.5, 2.5, 4, 8, 1000)
_DENSE_SCAN = (*(quarter / 4 for quarter in range(1, 24)), 6, 8, 12, 20, 50, 200, 1000)
_CHEAP_SECONDS = 0.05
_AUTOMATIC_SECONDS = 600
_LONGEST_WALK = 40
_FLICKERING_DRAWS = 2
_NEIGHBOURING_STEPS = 8.5


def is_wanted(comparison: ArmComparison) -> bool:
    """Whether the analysis asks for an interval or, with `auto`, can afford one."""
    if comparison.analysis.exact_ci == "auto":
        return TYPICAL_TESTS * core_seconds(comparison) <= _AUTOMATIC_SECONDS
    return bool(comparison.analysis.exact_ci)


@dataclass
class _Search:
    """The p-values found so far in the search for confidence limits.

    Positions are counted in steps from the estimate; a side is -1 or 1.
    """

    p_value: Callable[[float], float]
    alpha: float
    tried: dict[float, float] = field(default_factory=dict)

    def at(self, position: float) -> float:
        if position not in self.tried:
            self.tried[position] = self.p_value(position)
        return self.tried[position]

    def accepted(self, slack: float = 0) -> list[float]:
        return [at for at, p in self.tried.items() if not rejects(p, self.alpha - slack)]

    def bracket(self, side: int, slack: float = 0) -> tuple[float, float | None]:
        """The outermost position not rejected, and the next one tried beyond it."""
        inner = side * max(side * position for position in self.accepted(slack))
        beyond = [side * position for position in self.tried if side * position > side * inner]
        return inner, side * min(beyond) if beyond else None

    def limit(self, side: int, slack: float) -> tuple[float, float | None]:
        """The bracket, widened past values that are rejected with less than `slack` to spare."""
        inner, outer = self.bracket(side)
        wider = self.bracket(side, slack)[1]
        return inner, outer if wider is None else wider

    def narrow(self, side: int) -> None:
        """Close the bracket to one step. p is nearly linear in the effect on the probit scale."""
        for attempt in range(100):
            inner, outer = self.bracket(side)
            if outer is None or abs(outer - inner) <= 1:
                return
            near, level, far = (_probit(p) for p in (self.at(inner), self.alpha, self.at(outer)))
            share = (near - level) / (near - far) if attempt < 4 and near > far else 0.5
            low, high = sorted((inner, outer))
            guess = round(inner + share * (outer - inner))
            self.at(min(max(guess, math.floor(low) + 1), math.ceil(high) - 1))

    def walk(self, side: int, clear: float) -> None:
        """Step outwards from the bracket until p is at most `clear`."""
        outer = self.bracket(side)[1]
        if outer is None:
            return
        for step in range(1, _LONGEST_WALK):
            if self.at(round(outer) + side * step) <= clear:
                break
        self.narrow(side)

    def confirm(self, side: int, slack: float, exact: Callable[[float], float]) -> bool:
        """Put the ends of the bracket and the limit on all draws. False if a verdict changes."""
        before = self.bracket(side), self.limit(side, slack)
        for inner, outer in before:
            if outer is not None:
                self.tried |= {outer: exact(outer), inner: exact(inner)}
        return bool(self.accepted()) and before == (self.bracket(side), self.limit(side, slack))

    def gaps(self) -> list[float]:
        """The rejected positions between those that are not."""
        accepted = self.accepted()
        inside = (at for at in self.tried if min(accepted) < at < max(accepted))
        return sorted(at for at in inside if at not in accepted)

    def confirm_a_gap(self, exact: Callable[[float], float]) -> None:
        for position in self.gaps():
            self.tried[position] = exact(position)
            if rejects(self.tried[position], self.alpha):
                break

    def bisect(self, side: int, times: int) -> None:
        for _ in range(times):
            inner, outer = self.bracket(side)
            if outer is not None:
                self.at((inner + outer) / 2)


def _probit(p: float) -> float:
    return NormalDist().inv_cdf(min(max(p / 2, 1e-9), 0.5))


class Inversion:
    """Inverts the tests of one analysis. Both sides share the tests made on all draws."""

    def __init__(
        self,
        comparison: ArmComparison,
        fit: Fit,
        alpha: float,
        advance: Advance = lambda steps: None,
        *,
        screening: bool = True,
    ) -> None:
        scale, rows = comparison.spread, len(comparison.assignments)
        self._estimate, self._null, self._alpha = fit.estimate, comparison.analysis.null, alpha
        widest = comparison.widest_se * scale
        self._step = (fit.se if 1e-6 * scale < fit.se <= widest else scale) / _STEPS_PER_SE
        self._null_position = round((self._null - fit.estimate) / self._step, 9)
        self._cheap = core_seconds(comparison) <= _CHEAP_SECONDS
        self._clear = max(alpha - 2 * math.sqrt(alpha * (1 - alpha) / rows), 2 / rows)
        # A draw's selection, and so its statistic, can jump between two values that were tried.
        self._slack = _FLICKERING_DRAWS / rows if comparison.analysis.traits.selects else 0
        many = rows * alpha >= FEWEST_EXCEEDANCES and comparison.probabilities is None
        reach = _NEIGHBOURING_STEPS * self._step if screening and many and not self._cheap else None
        self._screen = Screen(comparison, fit.column, alpha, reach, advance)

    def interval(
        self, alternative: Alternative, p_null: float | None = None
    ) -> tuple[Limits | None, ExactInterval]:
        """Return the confidence limits for `alternative`, and the record of their search.

        A limit of None is unbounded. The limits as a whole are None if every effect is rejected.

        `p_null`, the p-value of the analysis's own null effect, joins the values tried, so that the
        interval cannot exclude a null that the test does not reject.
        """
        screen, effect = self._screen, self._effect
        known = {} if p_null is None else {self._null_position: p_null}
        search = _Search(lambda at: screen.p_value(effect(at), alternative), self._alpha, {**known})

        def exact(position: float) -> float:
            return known.get(position) or screen.exact(effect(position), alternative)

        for distance in (0, *(_DENSE_SCAN if self._cheap else _SCAN)):
            for side in (-1, 1):
                search.at(side * round(distance * _STEPS_PER_SE))

        def settles(side: int) -> bool:
            search.narrow(side)
            search.walk(side, self._clear)
            search.bisect(side, 8 if self._cheap else 0)
            return search.confirm(side, self._slack, exact)

        while search.accepted():
            if settles(-1) and settles(1):
                break

        limits, resolution = None, self._step
        if search.accepted():
            search.confirm_a_gap(exact)
            brackets = [search.limit(side, self._slack) for side in (-1, 1)]
            lower, upper = (None if outer is None else effect(outer) for _, outer in brackets)
            limits = (lower, upper)
            gaps = [abs(outer - inner) for inner, outer in brackets if outer is not None]
            resolution *= max(gaps, default=1)
        on_all = [at for at in sorted(search.tried) if at in known or screen.is_exact(effect(at))]
        screened = [(effect(at), p) for at, p in sorted(search.tried.items()) if at not in on_all]
        return limits, ExactInterval(
            level=1 - self._alpha,
            shape=_shape(search, limits, one_sided=alternative != "two_sided"),
            resolution=resolution,
            tried=[(effect(at), exact(at)) for at in on_all],
            screened=screened,
        )

    def _effect(self, position: float) -> float:
        if position == self._null_position:
            return self._null
        return self._estimate + position * self._step


def exact_interval(
    comparison: ArmComparison,
    fit: Fit,
    inference: Inference,
    p_null: float | None = None,
    advance: Advance = lambda steps: None,
) -> tuple[Limits | None, ExactInterval]:
    """Invert the spec's test, as `Inversion.interval` does."""
    inversion = Inversion(comparison, fit, inference.alpha, advance)
    return inversion.interval(inference.alternative, p_null)


def intersection(first: Limits | None, second: Limits | None) -> Limits | None:
    """The effects that lie within both intervals; None if there are none."""
    if first is None or second is None:
        return None
    lower = max((end for end, _ in (first, second) if end is not None), default=None)
    upper = min((end for _, end in (first, second) if end is not None), default=None)
    return None if lower is not None and upper is not None and lower >= upper else (lower, upper)


def _shape(search: _Search, limits: Limits | None, *, one_sided: bool) -> Shape:
    if limits is None:
        return "empty"
    if search.gaps():
        return "broken"
    return "unbounded" if limits.count(None) > one_sided else "interval"
