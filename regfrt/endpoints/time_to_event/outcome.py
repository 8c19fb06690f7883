"""The follow-up of a time to event, and each subject's pseudo-observation or log-rank score."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from regfrt.data import survival
from regfrt.data.outcome import Course, Outcome, differ
from regfrt.data.wording import first_few, quoted
from regfrt.endpoints.estimators import estimator_of
from regfrt.endpoints.time_to_event.spec import (
    AtHorizon,
    Functional,
    HazardRatioEndpoint,
    TimeToEvent,
)
from regfrt.errors import DataError
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import CategoricalCovariate
from regfrt.support.arrays import Flags, Floats, Integers, Positions, cell_codes, cell_rows
from regfrt.support.text import counted, listed

if TYPE_CHECKING:
    from regfrt.data.derivation.cohort import Cohort

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, kw_only=True)
class FollowUp(Outcome):
    """The outcome of a time to event: each subject's follow-up and how it ended.

    Its `strata` have a baseline hazard each, and their codes may have gaps.
    """

    time: Floats
    """The time of each subject's event or censoring; NaN where missing."""
    event: Flags
    competing: Flags
    """Whether each subject's follow-up ended in a competing event."""
    entry: Floats
    """When each subject came under observation: 0, or before `time`."""
    functional: Functional | None = None
    """The summary that is taken from the curve; None for a hazard ratio."""
    horizon: float = math.inf
    ties: Literal["breslow", "efron"] = "breslow"

    @classmethod
    def seen(cls, time: Floats, event: Flags, **more: Any) -> Self:
        """Build the follow-up as it was collected, with the times as its `values`."""
        size = len(time)
        plain = {"competing": np.zeros(size, bool), "entry": np.zeros(size)}
        given = {name: value for name, value in more.items() if value is not None}
        return cls(time, np.isnan(time), time=time, event=event, **plain | given)

    def of_endpoint(self, endpoint: TimeToEvent) -> Self:
        ties = endpoint.ties if isinstance(endpoint, HazardRatioEndpoint) else self.ties
        return replace(self, functional=endpoint.functional, horizon=endpoint.end, ties=ties)

    @property
    def ended(self) -> Flags:
        """Whether each subject's follow-up ended in an event of any kind, competing ones too."""
        return self.event | self.competing

    @property
    def scale(self) -> float:
        return self.horizon if self.functional == "area" else 1.0

    def comparable(self) -> tuple[Floats, Flags]:
        return self.time, ~self.event

    def _after(self, endpoint: TimeToEvent, course: Course) -> Self:
        acted = (course.counting >= 0) & ~course.under("treatment_policy")
        time, known = np.where(acted, course.onset, self.time), ~np.isnan(self.time)
        horizon = endpoint.horizon if isinstance(endpoint, AtHorizon) else None
        time[known] = survival.merge_near_ties(time[known], horizon)
        rival = course.under("while_on_treatment") & endpoint.competing
        return replace(
            self,
            time=time,
            event=np.where(acted, course.under("composite"), self.event),
            competing=np.where(acted, rival, self.competing),
        )

    def times_to_intercurrent_event(self, position: int) -> tuple[Flags, Floats]:
        assert self.onsets is not None
        had = self.onsets[:, position] <= self.time * survival.AT_HORIZON
        return had, np.where(had, self.onsets[:, position], np.nan_to_num(self.time))

    def censored_before(self, horizon: float) -> Flags:
        return ~self.ended & (self.time < horizon)

    def open_before(self, horizon: float) -> bool:
        """Whether the longest follow-up ends before `horizon`, in a censoring."""
        return bool(self.censored_before(horizon)[self.time == self.time.max(initial=0)].any())

    def at_risk_of_censoring(self, moments: Floats) -> Integers:
        """How many could be censored at each moment. At equal times events come first."""
        ended = np.searchsorted(np.sort(self.time[self.ended]), moments, side="right")
        left = np.searchsorted(np.sort(self.time[~self.ended]), moments, side="left")
        late = np.sort(self.entry[self.entry > 0])
        return len(self.time) - ended - left - (len(late) - np.searchsorted(late, moments))

    def without(self, lost: Flags) -> Self:
        return replace(
            super().without(lost),
            time=np.where(lost, np.nan, self.time),
            event=self.event & ~lost,
            competing=self.competing & ~lost,
        )

    def until(self, end: float | Floats) -> Self:
        """A copy censored at `end`. Whoever has not entered by then is never at risk."""
        beyond = self.time > end * survival.AT_HORIZON
        return replace(
            self,
            time=np.where(beyond, np.maximum(end, self.entry), self.time),
            event=self.event & ~beyond,
            competing=self.competing & ~beyond,
        )

    def pooled(self, sources: Integers, *, to_select: bool) -> Floats:
        """The log-rank scores of all sources together, up to the trial's last time.

        They are scaled so that a difference of their means is a log hazard ratio to first order.
        """
        ends, scores = np.full(len(sources), self.time[sources < 0].max()), np.zeros(len(sources))
        for source in np.unique(sources[sources >= 0]) if to_select else ():
            ends[sources == source] = self[sources == source]._ends_as_in(self[sources < 0])
        seen = self.until(ends)
        cells = np.zeros(len(scores), np.int64) if self.strata is None else self.strata
        for rows in cell_rows(cells):
            time, event, entry = seen.time[rows], seen.event[rows], seen.entry[rows]
            scores[rows] = survival.log_rank_scores(time, event, entry)
        return scores * (len(scores) / max(seen.events(), 1))

    def _ends_as_in(self, trial: Self) -> Floats:
        """Times at which to censor a source, so that it is followed no longer than the trial.

        Scores spread with the length of follow-up, and selection would take that for a difference.
        The subjects' quantiles are multiples of the golden ratio, which spread more evenly than
        random numbers and need no seed.
        """
        ours, theirs = (
            survival.kaplan_meier(cohort.time, ~cohort.event, cohort.entry)
            for cohort in (trial, self)
        )
        followed = np.append(1, theirs.survival)[np.searchsorted(theirs.time, ours.time, "right")]
        ratios = np.divide(ours.survival, followed, out=np.ones(len(followed)), where=followed > 0)
        kept = np.minimum.accumulate(np.append(1, ratios))
        levels = np.arange(1, len(self.time) + 1) * _GOLDEN % 1
        levels *= kept[np.searchsorted(ours.time, self.entry, "right") * (self.entry > 0)]
        places = np.searchsorted(-kept[1:], -levels, "right")
        return ours.time[np.minimum(places, len(followed) - 1)]

    def why_no_estimate(self) -> str | None:
        return f"it has only {counted(self.events(), 'event')}" if self.events() < 5 else None

    def scored(
        self, endpoint: TimeToEvent, covariates: Mapping[str, Floats], in_trial: Flags
    ) -> Self:
        names = endpoint.strata_names()
        strata = cell_codes((covariates[name] for name in names), len(in_trial))
        if isinstance(endpoint, AtHorizon):
            names = endpoint.censoring_strata
        cells = cell_codes([in_trial, *(covariates[name] for name in names)], len(in_trial))
        values = analysed_values(endpoint, self, cells)
        return replace(self.of_endpoint(endpoint), values=values, strata=strata)

    def among_themselves(self, endpoint: TimeToEvent, covariates: Mapping[str, Floats]) -> Self:
        cells = self.strata
        if isinstance(endpoint, AtHorizon) or cells is None:
            names = endpoint.censoring_strata if isinstance(endpoint, AtHorizon) else []
            cells = cell_codes((covariates[name] for name in names), len(self.time))
        return replace(self, values=analysed_values(endpoint, self, cells)).filled(endpoint)

    @classmethod
    def to_learn(cls, sources: Sequence[Self]) -> Floats:
        """The values from which a prognostic score is learnt.

        Where delayed entry rules pseudo-observations out, these are log-rank scores, signed to
        point the same way.
        """
        if not (sources[0].functional and any(source.entry.any() for source in sources)):
            return super().to_learn(sources)
        return np.concatenate([source._scores_by_the_horizon() for source in sources])

    def _scores_by_the_horizon(self) -> Floats:
        scores, known = np.full(len(self.time), np.nan), ~np.isnan(self.time)
        in_time = self.event & (self.time <= self.horizon * survival.AT_HORIZON)
        scores[known] = survival.log_rank_scores(
            self.time[known], in_time[known], self.entry[known]
        )
        return scores if self.functional == "incidence" else -scores

    def columns(self) -> dict[str, Any]:
        own = {name: self.arrays[name] for name in ("time", "event", "competing", "entry")}
        return own | {"hazard_stratum": self.strata}

    def events(self) -> int:
        return int((self.event & (self.time <= self.horizon)).sum())

    def complete(self) -> Flags:
        return super().complete() if self.functional else self.analysed

    def contradicts(self, earlier: Self) -> Flags:
        ends = (self.event != earlier.event) | (self.competing != earlier.competing)
        moved = differ(self.time, earlier.time)
        shortened = moved & ~(self.time > earlier.time)
        changed = np.where(earlier.ended, ends | moved, shortened)
        return ~earlier.missing & (changed | differ(self.entry, earlier.entry))

    def in_words(self, row: int) -> str:
        otherwise = "competing event" if self.competing[row] else "censored"
        how = "event" if self.event[row] else otherwise
        entry = f", entered at {self.entry[row]:.10g}" if self.entry[row] else ""
        return "missing" if self.missing[row] else f"{how} at {self.time[row]:.10g}{entry}"

    def event_times(self) -> Floats:
        return np.where(self.event & (self.time <= self.horizon), self.time, np.inf)

    def counts(self) -> dict[str, int]:
        counts = {f"had the event{' by the horizon' if self.functional else ''}": self.events()}
        if self.functional in ("height", "incidence"):
            known = self.known_at_the_end() & ~self.missing
            counts["stayed free of the event"] = int(known.sum()) - self.events()
        return counts

    def known_at_the_end(self) -> Flags:
        return ~self.censored_before(self.horizon)


def analysed_values(endpoint: TimeToEvent, follow_up: FollowUp, cells: Positions) -> Floats:
    """Each subject's analysed value, computed within its cell; NaN where the time is missing.

    The value is a pseudo-observation, or for a hazard ratio the log-rank score.
    """
    values = np.full(len(cells), np.nan)
    for rows in cell_rows(cells, ~np.isnan(follow_up.time)):
        values[rows] = _in_a_cell(endpoint, follow_up[rows])
    return values


def _in_a_cell(endpoint: TimeToEvent, cell: FollowUp) -> Floats:
    """The pseudo-observations or log-rank scores of one cell: a stratum of one source.

    With delayed entry the jackknife is infinitesimal: its mean is right, but no analysis may take
    its values for outcomes.
    """
    time, event, horizon, late = cell.time, cell.event, endpoint.end, cell.entry.any()
    if not isinstance(endpoint, AtHorizon):
        return survival.log_rank_scores(time, event, cell.entry if late else None)
    if endpoint.competing and late:
        incidence = survival.aalen_johansen(time, event, cell.competing, cell.entry)
        return incidence.incidence_at(horizon) + len(time) * incidence.influence(horizon)
    if endpoint.competing:
        return survival.incidence_pseudo_observations(
            time, event, cell.competing, horizon, cap=endpoint.cap
        )
    measure: survival.Measure = "survival_probability" if endpoint.probability else "rmst"
    if late:
        return survival.linearized(time, event, cell.entry, horizon, measure)
    return survival.pseudo_observations(time, event, horizon, measure, cap=endpoint.cap)


def derive(cohort: Cohort, name: str, endpoint: TimeToEvent, missing: Flags) -> FollowUp:
    observed, column = cohort.included & ~missing, endpoint.event.column
    events = cohort.events(name, endpoint.event_codes(), missing)
    time, entry = _times(cohort, name, endpoint, observed)
    _note_censorings(cohort, name, endpoint, observed)
    cells = strata = np.zeros(len(time), dtype=np.intp)
    strata[cohort.included] = cohort.strata(endpoint.strata_names())
    competing = cohort.holds(column, endpoint.event.competing) & observed
    follow_up = FollowUp.seen(time, events, competing=competing, entry=entry, strata=strata)
    if endpoint.intercurrent_events:
        follow_up = _after_intercurrent_events(cohort, name, endpoint, follow_up)
    if endpoint.censored_at < math.inf:
        follow_up = _at_a_common_end(cohort, name, endpoint.censored_at, follow_up)
    if endpoint.start:
        follow_up = _without_early_events(cohort, name, endpoint.start, follow_up)
    if isinstance(endpoint, AtHorizon):
        if entry.any():
            _refuse_late_entry(cohort, name, entry > 0)
        cells = np.zeros_like(strata)
        cells[observed] = _censoring_cells(cohort, name, endpoint, follow_up[observed], observed)
    values = analysed_values(endpoint, follow_up, cells)
    return replace(follow_up.of_endpoint(endpoint), values=values, missing=missing)


def _times(cohort: Cohort, name: str, endpoint: TimeToEvent, observed: Flags) -> Floats:
    """(2, subjects) the times of follow-up's end and of entry. The end is NaN if not `observed`."""
    table = cohort.table
    stated = np.zeros((2, len(table)))
    stated[0] = table[endpoint.time]
    if endpoint.entry in table:
        stated[1] = table[endpoint.entry]
    elif endpoint.entry:
        cohort.note(f"without a column {quoted(endpoint.entry)}, everyone enters {name} at time 0")
    time, entry = times = np.where(observed, stated, [[np.nan], [0.0]])
    known = np.array([observed, entry > 0])
    horizon = endpoint.horizon if isinstance(endpoint, AtHorizon) else None
    times[known] = survival.merge_near_ties(times[known], horizon)
    if (times != stated)[known].any():
        cohort.note(f"took times of {name} that differ only by rounding as equal")
        cohort.mended.add("near_ties")
    problem = f"{quoted(endpoint.time)} is not after {quoted(str(endpoint.entry))}"
    advice = "Count both from the same start, or leave them out with `exclude`."
    _refuse_never_at_risk(cohort, (entry > 0) & (entry >= time), problem, advice)
    return times


def _refuse_never_at_risk(cohort: Cohort, who: Flags, problem: str, advice: str) -> None:
    if who.any():
        raise DataError(
            f"Source {quoted(cohort.name)}: {problem} for {cohort.name_subjects(who)}, who were "
            f"thus never at risk. {advice}"
        )


def _after_intercurrent_events(
    cohort: Cohort, name: str, endpoint: TimeToEvent, follow_up: FollowUp
) -> FollowUp:
    """Apply the strategies for intercurrent events to the follow-up.

    At equal times the endpoint's own event comes first, and a censoring last.
    """
    time, tie = np.nan_to_num(follow_up.time, nan=-1), survival.AT_HORIZON
    course = cohort.course(name, np.where(follow_up.ended, time / tie - 1e-300, time * tie))
    acted = (course.counting >= 0) & ~course.under("treatment_policy")
    unseen = acted & (follow_up.entry > 0) & (course.onset <= follow_up.entry)
    problem = f"an intercurrent event ends {name} before entry"
    _refuse_never_at_risk(cohort, unseen, problem, "See `exclude`.")
    cohort.record_events(name, course, acted & follow_up.event)
    return follow_up.with_strategies(endpoint, course)


def _at_a_common_end(cohort: Cohort, name: str, end: float, follow_up: FollowUp) -> FollowUp:
    problem = f"entry into {name} is not before its end of follow-up"
    _refuse_never_at_risk(cohort, follow_up.entry >= end, problem, "See `exclude`.")
    ended = follow_up.until(end)
    if longer := int((ended.time < follow_up.time).sum()):
        cohort.note(
            f"the end of follow-up for {name} at {end:g} censors {counted(longer, 'subject')}, and "
            f"sets aside {counted(follow_up.events() - ended.events(), 'later event')}"
        )
    return ended


def _note_censorings(cohort: Cohort, name: str, endpoint: TimeToEvent, observed: Flags) -> None:
    event = endpoint.event
    met = [code for code in event.censored if cohort.holds(event.column, [code])[observed].any()]
    if len(met) > 1 and isinstance(endpoint, AtHorizon) and not endpoint.competing:
        cohort.note(
            f"{name} takes {listed(map(spell, met))} as censored. If one of them is a competing "
            "event, that overstates the risk; `type: cumulative_incidence` does not"
        )


def _without_early_events(cohort: Cohort, name: str, start: float, follow_up: FollowUp) -> FollowUp:
    """Turn the events up to `start` into censorings, which leave the later curve as it is."""
    early = follow_up.ended & (follow_up.time <= start * survival.AT_HORIZON)
    if early.any():
        cohort.note(
            f"{name} ended in an event by the start at {start:g} for "
            f"{cohort.name_subjects(early)}; such an event does not count, and is shown as a "
            "censoring"
        )
    event, competing = follow_up.event & ~early, follow_up.competing & ~early
    return replace(follow_up, event=event, competing=competing)


def _censoring_cells(
    cohort: Cohort, name: str, endpoint: AtHorizon, follow_up: FollowUp, observed: Flags
) -> Positions:
    """The censoring strata of those `observed`; notes each whose follow-up ends too early."""
    strata = {key: cohort.covariate(key, observed) for key in endpoint.censoring_strata}
    cells, flat = cell_codes(strata.values(), len(follow_up.time)), []
    for rows in cell_rows(cells):
        if (cell := follow_up[rows]).open_before(endpoint.horizon):
            flat.append(f"{_stratum_in_words(cohort, strata, rows[0])} (at {cell.time.max():g})")
    if flat:
        cohort.note(
            f"follow-up for {name} ends before the horizon {endpoint.horizon:g} in "
            f"{first_few(sorted(flat))}; the Kaplan-Meier curve was kept flat from there"
        )
    return cells


def _refuse_late_entry(cohort: Cohort, name: str, late: Flags) -> None:
    """Refuse delayed entry if an analysis takes this source's pseudo-observations as outcomes."""
    in_trial = cohort.name == TRIAL
    for analysis in cohort.spec.analyses:
        if analysis.endpoint == name and (
            not estimator_of(analysis).whole_outcome if in_trial else analysis.traits.pools
        ):
            remedy = "`estimator: kaplan_meier`" if in_trial else "`borrowing: prognostic`"
            raise DataError(
                f"Source {quoted(cohort.name)}: entry into {name} is delayed for "
                f"{cohort.name_subjects(late)}. Analysis `{analysis.id}` needs their "
                "pseudo-observations, which cannot honour that: whoever enters late is known to "
                f"have survived so far, and would bias it. Use {remedy}, or `type: hazard_ratio`."
            )


def _stratum_in_words(cohort: Cohort, strata: dict[str, Positions], row: int) -> str:
    words = [
        f"{name} = {spell(covariate.levels[codes[row]])!r}"
        for name, codes in strata.items()
        if isinstance(covariate := cohort.spec.covariates[name], CategoricalCovariate)
    ]
    return f"the stratum {' and '.join(words)}" if words else "the whole source"
