"""An endpoint's outcomes as arrays, whether they were read from files or simulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from regfrt.data.values.cut_offs import snap
from regfrt.spec.analyses import Analysis
from regfrt.spec.derived import DerivedFrom
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.intercurrent import IntercurrentEvent, Strategy
from regfrt.support.arrays import Flags, Floats, Integers, Positions


def differ(first: Floats, second: Floats) -> Flags:
    """Flag the values that differ by more than rounding. A missing value equals only another."""
    return ~np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True)


def transformed(endpoint: Endpoint, values: Floats | float) -> Floats:
    """Put measured or stated values on the scale on which the endpoint is analysed.

    Only an excluded subject's value can lack a logarithm, and that becomes NaN.
    """
    found = np.asarray(values)
    return np.log(np.where(found > 0, found, np.nan)) if endpoint.logged else found


def derived_values(source: DerivedFrom, values: Floats) -> Floats:
    """Derive an endpoint from the `values` at its visit: 1 for a response, if it has limits."""
    if not source.limits:
        return values
    values, (low, high) = snap(values, source.limits.values()), source.bounds
    within = (
        (low <= values) & (values <= high) & (values != source.above) & (values != source.below)
    )
    return np.where(np.isnan(values), np.nan, within)


@dataclass(frozen=True)
class Course:
    """The intercurrent events of one endpoint in one source, and which counts for each subject.

    Arrays are (subjects,) unless said otherwise. Events stand in the order of their names.
    """

    events: list[IntercurrentEvent]
    onsets: Floats
    """(subjects, events) a time, or the position of the first assessment affected. Infinite for a
    subject without the event, and NaN in a source that does not record it."""
    counting: Positions
    """The position of the event that counts: the earliest whose strategy is not treatment policy,
    or else the earliest of all, or else -1."""

    @property
    def onset(self) -> Floats:
        """The onset of each subject's event that counts; infinite without one."""
        padded = np.column_stack([self.onsets, np.full(len(self.onsets), np.inf)])
        return np.asarray(padded[np.arange(len(padded)), self.counting])

    @property
    def value(self) -> Floats:
        """The value stated for each subject's event that counts, if that is composite; else NaN."""
        values = [np.nan if event.value is None else event.value for event in self.events]
        return np.array([*values, np.nan])[self.counting]

    def under(self, strategy: Strategy) -> Flags:
        """Whether each subject's event that counts is handled by `strategy`."""
        return np.array([*(event.strategy == strategy for event in self.events), False])[
            self.counting
        ]


@dataclass(frozen=True)
class Outcome:
    """One analysed value for each subject. A family that needs more adds its own arrays.

    The first axis of every array runs over the subjects, and any other field holds for them all.
    """

    values: Floats
    """The analysed values: NaN for a missing complete-case outcome; a stated value is filled in."""
    missing: Flags
    strata: Integers | None = None
    """Codes of the endpoint's own strata, within which alone its values compare."""
    stated: Flags | None = None
    """Whether a composite strategy has stated each subject's value."""
    onsets: Floats | None = None
    """(subjects, events) when each intercurrent event came, as in `Course`."""
    intercurrent: Mapping[str, IntercurrentEvent] = field(default_factory=dict)
    """The intercurrent events by name, in the order of the columns of `onsets`."""
    source: Floats | None = None
    """(subjects, visits) of a simulated outcome, the repeated measures that it is derived from."""

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(values, np.isnan(values))

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def analysed(self) -> Flags:
        return ~np.isnan(self.values)

    @property
    def unobserved(self) -> Flags:
        """Flag who lacks the value that the estimand is about, whatever else is known of them."""
        return self.missing

    @property
    def by_the_spec(self) -> Flags:
        """Flag the subjects whose value, if analysed, is stated in the spec and not measured."""
        return self.missing if self.stated is None else self.missing | self.stated

    def with_strategies(self, endpoint: Any, course: Course) -> Self:
        """The outcomes as the strategies for the endpoint's intercurrent events leave them."""
        events = dict(sorted(endpoint.intercurrent_events.items()))
        return replace(self._after(endpoint, course), onsets=course.onsets, intercurrent=events)

    def _after(self, endpoint: Any, course: Course) -> Self:
        """Apply the strategies. A family with several values for each subject overrides this."""
        stated, set_aside = course.under("composite"), course.under("hypothetical")
        values = np.where(stated, transformed(endpoint, course.value), self.values)
        missing = self.missing & ~stated
        return replace(self, values=values, missing=missing | set_aside, stated=stated)

    def times_to_intercurrent_event(self, position: int) -> tuple[Flags, Floats]:
        """Return who had the intercurrent event at `position`, and each subject's time to it.

        For a subject without the event, the time is that until which it could have occurred.
        """
        assert self.onsets is not None
        had = np.isfinite(onsets := self.onsets[:, position])
        return had, np.where(had, onsets, onsets[had].max(initial=0) + 1)

    def for_analysis(self, analysis: Analysis) -> Self:
        """The outcomes with what `analysis` assumes of the missing values."""
        return self

    @property
    def imputable(self) -> Flags:
        """Flag the subjects whose outcome `completed` has filled in."""
        return self.missing

    def completed(self, parts: Mapping[int, Floats]) -> Self:
        """A copy in which derived values stand for the missing ones, which stay flagged.

        `parts` has those values by the position of their component, which is 0 without components.
        """
        return replace(self, values=np.where(self.missing, parts[0], self.values))

    @property
    def stand_ins(self) -> Floats:
        """A single number for each analysed subject: the `values`, as far as they are known."""
        return self.values

    def pooled(self, sources: Integers, *, to_select: bool) -> Floats:
        """A number for each subject that is comparable across `sources`; -1 is the trial."""
        return self.stand_ins

    def comparable(self) -> tuple[Floats, Flags]:
        """The values on which pairs of subjects are compared, and which of them are censored."""
        return self.values, np.zeros(len(self.values), bool)

    def why_no_estimate(self) -> str | None:
        """Why one source's subjects cannot stand for a control group; None if they can."""
        return None

    @property
    def at_visits(self) -> Floats:
        """(subjects, visits) the outcomes at each visit, if the endpoint has visits."""
        return np.zeros((len(self.values), 0))

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, **{name: array[rows] for name, array in self.arrays.items()})

    def followed_by(self, *others: Self) -> Self:
        """Concatenate these subjects' outcomes and those of `others`."""
        parts = [part.arrays for part in (self, *others)]
        joined: dict[str, Any] = {
            name: np.concatenate([part[name] for part in parts]) for name in parts[0]
        }
        return replace(self, **joined)

    def without(self, lost: Flags) -> Self:
        """A copy in which the `lost` subjects' outcomes are missing."""
        return replace(
            self, values=np.where(lost, np.nan, self.values), missing=self.missing | lost
        )

    def filled(self, endpoint: Endpoint) -> Self:
        """A copy with the endpoint's rule for missing outcomes applied to the values."""
        stated = endpoint.missing.value if isinstance(endpoint.missing, StatedValue) else np.nan
        values = np.where(self.missing, transformed(endpoint, stated), self.values)
        return replace(self, values=values)

    def less(self, amounts: Floats) -> Self:
        """A copy with `amounts` subtracted from the subjects' outcomes."""
        return replace(self, values=self.values - amounts)

    def scored(self, endpoint: Any, covariates: Mapping[str, Floats], in_trial: Flags) -> Self:
        """Give simulated outcomes, as collected, the values that the preparation would derive."""
        return self

    def among_themselves(self, endpoint: Any, covariates: Mapping[str, Floats]) -> Self:
        """The outcomes of a subset of the trial, with values that depend on no other subjects."""
        return self

    @classmethod
    def to_learn(cls, sources: Sequence[Self]) -> Floats:
        """The values that a prognostic score learns to predict, for the external `sources`."""
        return np.concatenate([source.stand_ins for source in sources])

    @property
    def scale(self) -> float | None:
        """The scale of the estimates; None where it is the standard deviation of the values."""
        return None

    def columns(self) -> dict[str, Any]:
        """The family's own arrays, as the columns of a table."""
        return {}

    def counts(self) -> dict[str, int]:
        """The counts on which a variance rests, keyed by words for what those subjects did."""
        return {}

    def events(self) -> int | None:
        """The number of events, where that measures a trial's information; else None."""
        return None

    def products_per_draw(self, columns: int) -> float:
        """Roughly how many multiplications a draw takes to refit a model of the whole outcome."""
        return 0

    def complete(self) -> Flags:
        """Flag the subjects who count towards a look's information, when that is in subjects."""
        return self.analysed & self.known_at_the_end()

    def contradicts(self, earlier: Self) -> Flags:
        """Flag the outcomes that differ from the `earlier` ones by more than added follow-up."""
        return ~earlier.missing & (self.missing | differ(self.values, earlier.values))

    def in_words(self, row: int) -> str:
        return "missing" if self.missing[row] else f"{self.values[row]:.10g}"

    def event_times(self) -> Floats | None:
        """The time from enrolment to each event that counts; None unless events are timed."""
        return None

    def until(self, end: float | Floats) -> Self:
        """The outcomes as known after a follow-up of `end`. Only timed events can be cut short."""
        return self

    def known_at_the_end(self) -> Flags:
        """Flag the subjects whose state is known at the time to which the endpoint refers."""
        return np.ones(len(self.values), bool)
