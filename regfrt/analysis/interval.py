"""The exact interval: the constant effects that the randomization test does not reject.

The p-value need not be monotone in the effect, so the search does not stop at the first
rejection. It scans out to a thousand standard errors, locates the outermost crossing, and walks on
in small steps until the p-value lies clearly below the level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

from regfrt.analysis.arm_comparison import ArmComparison
from regfrt.analysis.cost import core_seconds
from regfrt.analysis.significance import rejects
from regfrt.engine import Fit
from regfrt.progress import Advance
from regfrt.results import ExactInterval, Shape
from regfrt.spec.analyses import Inference

Limits = tuple[float | None, float | None]

TYPICAL_TESTS = 25
"""About how many tests the search of an expensive analysis runs."""

_STEPS_PER_SE = 50
_SCAN = (1.5, 2.5, 4, 8, 1000)
_DENSE_SCAN = (*(quarter / 4 for quarter in range(1, 24)), 6, 8, 12, 20, 50, 200, 1000)
_CHEAP_SECONDS = 0.05
_AUTOMATIC_SECONDS = 600
_LONGEST_WALK = 40
_FLICKERING_DRAWS = 2


def is_wanted(comparison: ArmComparison) -> bool:
    """Whether the analysis asks for an interval or, with `auto`, can afford one."""
    if comparison.analysis.exact_ci == "auto":
        return TYPICAL_TESTS * core_seconds(comparison) <= _AUTOMATIC_SECONDS
    return bool(comparison.analysis.exact_ci)


@dataclass
class _Search:
    """Positions are counted in steps from the estimate; a side is -1 or 1."""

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

    def bisect(self, side: int, times: int) -> None:
        for _ in range(times):
            inner, outer = self.bracket(side)
            if outer is not None:
                self.at((inner + outer) / 2)


def _probit(p: float) -> float:
    return NormalDist().inv_cdf(min(max(p / 2, 1e-9), 0.5))


def exact_interval(
    comparison: ArmComparison,
    fit: Fit,
    inference: Inference,
    p_null: float | None = None,
    advance: Advance = lambda steps: None,
) -> tuple[Limits | None, ExactInterval]:
    """Invert the spec's test. A limit of None is unbounded; there are none if all is rejected.

    `p_null`, the p-value of the analysis's own null effect, joins the values tried, so that the
    interval cannot exclude a null that the test does not reject.
    """
    alpha, scale = inference.alpha, comparison.frame.scale
    step = (fit.se if fit.se > 1e-6 * scale else scale) / _STEPS_PER_SE

    null = comparison.analysis.null
    null_position = round((null - fit.estimate) / step, 9)

    def effect(position: float) -> float:
        return null if position == null_position else fit.estimate + position * step

    def p_value(position: float) -> float:
        _, p_values = comparison.test(effect(position), fit.column)
        advance(1)
        return p_values.exact[inference.alternative]

    search = _Search(p_value, alpha)
    if p_null is not None:
        search.tried[null_position] = p_null
    cheap = core_seconds(comparison) <= _CHEAP_SECONDS
    for distance in (0, *(_DENSE_SCAN if cheap else _SCAN)):
        for side in (-1, 1):
            search.at(side * round(distance * _STEPS_PER_SE))

    limits, resolution = None, step
    if search.accepted():
        rows = len(comparison.assignments)
        clear = max(alpha - 2 * math.sqrt(alpha * (1 - alpha) / rows), 2 / rows)
        for side in (-1, 1):
            search.narrow(side)
            search.walk(side, clear)
            search.bisect(side, 8 if cheap else 0)
        # A draw's selection, and so its statistic, can jump between two values that were tried.
        slack = _FLICKERING_DRAWS / rows if comparison.analysis.traits.selects else 0
        brackets = [search.limit(side, slack) for side in (-1, 1)]
        lower, upper = (None if outer is None else effect(outer) for _, outer in brackets)
        limits = (lower, upper)
        gaps = [abs(outer - inner) for inner, outer in brackets if outer is not None]
        resolution = step * max(gaps, default=1)
    return limits, ExactInterval(
        level=1 - alpha,
        shape=_shape(search, limits, one_sided=inference.alternative != "two_sided"),
        resolution=resolution,
        tried=[(effect(position), p) for position, p in sorted(search.tried.items())],
    )


def _shape(search: _Search, limits: Limits | None, *, one_sided: bool) -> Shape:
    if limits is None:
        return "empty"
    accepted = search.accepted()
    if sum(min(accepted) <= position <= max(accepted) for position in search.tried) > len(accepted):
        return "broken"
    return "unbounded" if limits.count(None) > one_sided else "interval"
