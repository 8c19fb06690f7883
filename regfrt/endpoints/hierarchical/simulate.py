"""Simulated hierarchies, and the true wins and losses of any outcome that is compared in pairs."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field

from regfrt import streams
from regfrt.data.outcome import Outcome
from regfrt.endpoints.count.outcome import Counts
from regfrt.endpoints.hierarchical.outcome import Hierarchy, Pairs, as_hierarchy
from regfrt.endpoints.hierarchical.spec import MOST_COMPONENTS, HierarchicalEndpoint
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.simulation.generators import Chances, Parametric
from regfrt.simulation.population import Drawn, Points
from regfrt.simulation.visits import Measurements
from regfrt.spec.base import Section, added
from regfrt.spec.document import Fault
from regfrt.support.arrays import Floats, cell_rows
from regfrt.support.numbers import percent, stated
from regfrt.support.text import listed

_PARTNERS = 4
"""The number of controls with which each point of the integration is paired."""
_MOST_EVENTS = 30
"""The largest count of a simulated subject."""


class OfWins(Parametric):
    """The base of generators of outcomes compared in pairs. A higher linear predictor is better."""

    @abstractmethod
    def noises(self) -> int:
        """The number of random numbers that a subject's outcome takes."""

    @abstractmethod
    def subjects(self, endpoint: Any, predictor: Floats, chances: Floats) -> Outcome:
        """Make the subjects' outcomes from the uniform numbers `chances` (noises, subjects)."""

    def outcomes(self, endpoint: Any, drawn: Drawn) -> tuple[Outcome, Outcome]:
        chances = np.array([drawn.uniforms(f"outcome-{at}") for at in range(self.noises())])
        treated, control = (
            self.subjects(endpoint, arm, chances[:, : len(arm)])
            for arm in (drawn.treated, drawn.control)
        )
        return treated, control

    def expected(self, endpoint: Any, predictor: Floats) -> Floats:
        return predictor

    def true_effect(
        self, endpoint: Any, points: Points, measure: str, sizes: tuple[int, int]
    ) -> float:
        """The true measure of wins and losses, on the log scale for a ratio.

        Each point, as treated, is paired with other points of its stratum as controls. The same
        pairs count with the arms exchanged, so that no effect gives exactly 0.
        """
        size = len(points.weights)
        chances = np.maximum(streams.uniforms(0, "true-wins", range(self.noises()), size), 2.0**-54)
        treated, control = (self.subjects(endpoint, arm, chances) for arm in points.arms)
        pairs, totals = Pairs(as_hierarchy(treated.followed_by(control))), np.zeros(3)
        order = np.argsort(streams.bits(0, "true-partners", [0], size)[0])
        for places in cell_rows(points.strata[order], points.weights[order] > 0):
            rows = order[places]
            others = np.concatenate([np.roll(rows, by + 1) for by in range(_PARTNERS)])
            rows, typical = np.tile(rows, _PARTNERS), points.weights[rows].mean()
            weights = points.weights[rows] * points.weights[others] / typical
            for as_treated, as_control in ((rows, others), (others, rows)):
                signs = pairs.signs(as_treated, as_control + size)
                totals += np.bincount(signs + 1, weights, 3)
        losses, ties, wins = totals / totals.sum()
        if math.isclose(wins, losses, rel_tol=1e-9):
            return 0.0
        if measure == "net_benefit":
            return float(wins - losses)
        shared = ties / 2 if measure == "win_odds" else 0
        return math.log(max(wins + shared, 1e-12) / max(losses + shared, 1e-12))

    @classmethod
    def truth_in_words(cls, endpoint: Any) -> str:
        return (
            "the measure of wins and losses within any strata of the design, to about three "
            "decimals,"
        )


class _Part(Section):
    """The base class of the simulated components of a hierarchy."""

    slope: float = 1
    """Multiplies the linear predictor, and so the effect, for this component."""

    @abstractmethod
    def keys_of(self, column: str) -> dict[str, Any]:
        """The spec keys of an endpoint that holds this component in `column`."""

    @abstractmethod
    def outcome(self, predictor: Floats, chance: Floats, other: Floats) -> Outcome:
        """The simulated outcome, rising with `predictor` and `chance`.

        `other` decides what is seen of it.
        """

    def until(self, outcome: Outcome, end: Floats) -> Outcome:
        """What is seen of the `outcome` of subjects who leave at the `end`."""
        return outcome.until(end)

    @abstractmethod
    def in_words(self) -> str:
        """Describe the component, in words that follow "The component has"."""


class Timed(_Part):
    """An exponential time, whose log hazard falls by the linear predictor."""

    type: Literal["time"]
    median: float = Field(gt=0)
    """The median time of a trial control with average covariates."""
    follow_up: float = Field(gt=0)
    """The least time for which anyone is followed."""
    accrual: float = Field(default=0, ge=0)
    """Subjects are followed for up to so much longer, evenly."""

    def keys_of(self, column: str) -> dict[str, Any]:
        event = {"column": f"{column} event", "value": 1}
        return {"type": "hazard_ratio", "time": column, "event": event}

    def outcome(self, predictor: Floats, chance: Floats, other: Floats) -> Outcome:
        time = -np.log1p(-chance) * self.median / math.log(2) * np.exp(predictor)
        end = self.follow_up + self.accrual * other
        return FollowUp.seen(np.minimum(time, end), time <= end)

    def in_words(self) -> str:
        longest = f" to {stated(self.follow_up + self.accrual)}" if self.accrual else ""
        return (
            f"exponential times with the median {stated(self.median)}, followed for "
            f"{stated(self.follow_up)}{longest}"
        )


class Measured(_Part):
    """A normal value, which the linear predictor shifts by so many standard deviations."""

    type: Literal["continuous"]
    sd: float = Field(default=1, gt=0)
    """The standard deviation, given the covariates."""
    missing: float = Field(default=0, ge=0, le=0.9)
    """The share that is missing, completely at random."""
    at: float = added(0, ge=0)
    """The time of the measurement. It is missing for whoever has dropped out before."""
    visits: Measurements | None = added()
    """In place of `missing` and `at`: makes the value the last of these measurements. An analysis
    can then have `imputation`."""

    def keys_of(self, column: str) -> dict[str, Any]:
        return {"type": "continuous", "column": column}

    def outcome(self, predictor: Floats, chance: Floats, other: Floats) -> Outcome:
        if self.visits:
            measured = self.sd * self.visits.drawn(predictor, scipy.special.ndtri(chance), other[0])
            return replace(Outcome.of(measured[:, -1]), source=measured)
        values = self.sd * (predictor + scipy.special.ndtri(chance))
        return Outcome.of(np.where(other < self.missing, np.nan, values))

    def until(self, outcome: Outcome, end: Floats) -> Outcome:
        return outcome.without(end < self.at)

    def in_words(self) -> str:
        missing = f", of which {percent(self.missing)} are missing" if self.missing else ""
        when = f", measured at the time {stated(self.at)}" if self.at else ""
        when = f", at {self.visits.in_words()}" if self.visits else when
        return f"normal values with the standard deviation {stated(self.sd)}{missing}{when}"


class Counted(_Part):
    """Events at a subject's own constant rate, whose logarithm rises by the linear predictor."""

    type: Literal["count"]
    rate: float = Field(gt=0, le=10)
    """The mean count, over the whole `follow_up`, of a trial control with average covariates."""
    follow_up: float = Field(gt=0)
    """The longest exposure."""
    dispersion: float = Field(default=0, ge=0, le=100)
    """k in the variance m + km², given the covariates."""
    ends_with: str | None = None
    """A component of the type `time`, whose event or censoring ends the exposure."""
    event_times: bool = True
    """Whether the events' times are recorded."""

    def keys_of(self, column: str) -> dict[str, Any]:
        times = [f"{column} time {at + 1}" for at in range(_MOST_EVENTS * self.event_times)]
        keys = {"column": column, "exposure": f"{column} exposure", "event_times": times}
        return {"type": "count", **keys}

    def outcome(self, predictor: Floats, chance: Floats, other: Floats) -> Outcome:
        means, shape = self.rate * np.exp(predictor), 1 / max(self.dispersion, 1e-6)
        drawn = scipy.stats.nbinom.ppf(chance, shape, shape / (shape + means))
        counts = np.minimum(drawn, _MOST_EVENTS)
        # Each event needs a number of its own, so the first subject's seeds them all.
        shares = streams.uniforms(int(other[0] * 2**53), "events", range(_MOST_EVENTS), len(other))
        happens = np.arange(_MOST_EVENTS) < counts[:, None]
        times = np.where(happens, shares.T * self.follow_up, np.nan)
        exposure = np.full(len(counts), self.follow_up)
        return Counts(counts, np.isnan(counts), exposure=exposure, times=np.sort(times, axis=1))

    def until(self, outcome: Outcome, end: Floats) -> Outcome:
        assert isinstance(outcome, Counts) and outcome.times is not None
        seen = outcome.times <= end[:, None]
        return Counts(
            seen.sum(axis=1, dtype=float),
            outcome.missing,
            exposure=np.minimum(outcome.exposure, end),
            times=np.where(seen, outcome.times, np.nan) if self.event_times else None,
        )

    def in_words(self) -> str:
        ending = f" or to the end of {self.ends_with}" if self.ends_with else ""
        return (
            f"negative binomial counts with the mean {stated(self.rate)} and the dispersion "
            f"{stated(self.dispersion)}, followed for {stated(self.follow_up)}{ending}, "
            f"{'with' if self.event_times else 'without'} their events' times"
        )


class Graded(_Part):
    """Levels 1, 2, ... with proportional odds. It stands for a binary outcome too."""

    type: Literal["ordinal"] = "ordinal"
    probabilities: Chances
    """The probability of each level, the lowest first, for a trial control with average
    covariates."""

    def keys_of(self, column: str) -> dict[str, Any]:
        levels = list(range(1, len(self.probabilities) + 1))
        return {"type": "ordinal", "column": column, "levels": levels}

    def outcome(self, predictor: Floats, chance: Floats, other: Floats) -> Outcome:
        cuts = scipy.special.logit(np.cumsum(self.probabilities)[:-1])
        return Outcome.of(1.0 + np.searchsorted(cuts, predictor + scipy.special.logit(chance)))

    def in_words(self) -> str:
        each = listed(map(percent, self.probabilities))
        return f"proportional odds, and for an average trial control the probabilities {each}"


class HierarchicalGenerator(OfWins):
    """A hierarchy, on each of whose components the linear predictor acts towards the better."""

    type: Literal["hierarchical"]
    components: dict[
        str, Annotated[Timed | Measured | Counted | Graded, Field(discriminator="type")]
    ] = Field(min_length=1, max_length=MOST_COMPONENTS)
    """The simulated components, by the names that the endpoint's `components` use."""
    concordance: float = Field(default=0, ge=0, lt=1)
    """The correlation of the components' normal scores, given the covariates."""
    dropout: float = added(0, ge=0)
    """The hazard of leaving, which censors every time and ends every exposure."""
    treated_dropout: float | None = added(ge=0)
    """The hazard of leaving under treatment, if it differs. The true effect is that under `dropout`
    in both arms."""

    scale = "components' own scales"

    def in_a_spec(self, name: str, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
        parts = {key: part.keys_of(f"({key})") for key, part in self.components.items()}
        for key, visits in self._visits().items():
            parts |= visits.endpoints(key, parts[key])
        return parts | {name: keys}

    def _visits(self) -> dict[str, Measurements]:
        """The measurements of each component that is derived from some."""
        parts = {name: part for name, part in self.components.items() if isinstance(part, Measured)}
        return {name: part.visits for name, part in parts.items() if part.visits}

    def _leaving(self, *, treated: bool) -> Self:
        """The generator whose measurements have the dropout of the `treated`, or else none."""
        parts = dict(self.components)
        for name, visits in self._visits().items():
            own = visits.leaving(visits.treated_dropout if treated else 0)
            parts[name] = parts[name].model_copy(update={"visits": own})
        return self.model_copy(update={"components": parts})

    def true_effect(
        self, endpoint: Any, points: Points, measure: str, sizes: tuple[int, int]
    ) -> float:
        return OfWins.true_effect(self._leaving(treated=False), endpoint, points, measure, sizes)

    def faults(self, endpoint: HierarchicalEndpoint) -> Iterator[Fault]:
        for name in sorted(set(endpoint.component_names()) - self.components.keys()):
            yield Fault(("generator", "components"), f"lacks the endpoint's component `{name}`.")
        for number, name in enumerate(self._visits()):
            if number or any(self.components[name].model_dump(include={"at", "missing"}).values()):
                message = "one component at most can have these, in place of `missing` and `at`."
                yield Fault(("generator", "components", name, "visits"), message)
        for name, ending in self._endings().items():
            if not isinstance(self.components.get(ending), Timed):
                place = ("generator", "components", name, "ends_with")
                yield Fault(place, f"`{ending}` is no component of the type `time`.")

    def _endings(self) -> dict[str, str]:
        """For each count with `ends_with`, the time component that ends its exposure."""
        counts = {name: part for name, part in self.components.items() if isinstance(part, Counted)}
        return {name: part.ends_with for name, part in counts.items() if part.ends_with}

    def noises(self) -> int:
        return 2 + 2 * len(self.components)

    def outcomes(self, endpoint: Any, drawn: Drawn) -> tuple[Outcome, Outcome]:
        treated, control = super().outcomes(endpoint, drawn)
        own = self._leaving(treated=True)
        if self.treated_dropout is not None:
            own = own.model_copy(update={"dropout": self.treated_dropout})
        if own != self:
            treated = OfWins.outcomes(own, endpoint, drawn)[0]
        return treated, control

    def subjects(
        self, endpoint: HierarchicalEndpoint, predictor: Floats, chances: Floats
    ) -> Hierarchy:
        signs, parts = {step.endpoint: step.sign for step in endpoint.components}, {}
        shared = math.sqrt(self.concordance) * scipy.special.ndtri(chances[0])
        for at, (name, part) in enumerate(sorted(self.components.items())):
            own = math.sqrt(1 - self.concordance) * scipy.special.ndtri(chances[1 + 2 * at])
            chance = np.clip(scipy.special.ndtr(signs[name] * (shared + own)), 1e-16, 1 - 1e-16)
            shift = signs[name] * part.slope * predictor
            parts[name] = part.outcome(shift, chance, chances[2 + 2 * at])
        leaving = np.full(len(predictor), np.inf)
        if self.dropout:
            leaving = -np.log1p(-np.maximum(chances[-1], 2.0**-54)) / self.dropout
        ends = {name: parts[ending].comparable()[0] for name, ending in self._endings().items()}
        for name, part in self.components.items():
            parts[name] = part.until(parts[name], np.minimum(leaving, ends.get(name, np.inf)))
        in_order = [parts[key] for key in endpoint.component_names()]
        source = next((parts[name].source for name in self._visits()), None)
        return replace(Hierarchy.of_parts(endpoint.components, in_order), source=source)

    def in_words(self) -> str:
        parts = " ".join(
            f"The component {name} has {part.in_words()}; the linear predictor acts on it with the "
            f"slope {stated(part.slope)}."
            for name, part in sorted(self.components.items())
        )
        treated = self.dropout if self.treated_dropout is None else self.treated_dropout
        if self.dropout or treated:
            parts += (
                f" Subjects drop out at random, with the hazard {stated(treated)} under treatment "
                f"and {stated(self.dropout)} without."
            )
        concordance = stated(self.concordance)
        return f"{parts} Given the covariates, their normal scores correlate by {concordance}."


Generator = HierarchicalGenerator
