"""What the follow-up of a time to event can contradict: horizon, cap, entry and censoring."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from regfrt.analysis.checks.diagnostics import FEW_EVENTS, EndpointDiagnostics
from regfrt.analysis.estimation.asymptotics import LINKS, TwoProbabilities
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.survival import kaplan_meier, log_rank_scores
from regfrt.designs import Assignments
from regfrt.endpoints.time_to_event.curves import by_arm
from regfrt.endpoints.time_to_event.outcome import FollowUp, analysed_values
from regfrt.endpoints.time_to_event.spec import (
    AtHorizon,
    RmstEndpoint,
    SurvivalProbabilityEndpoint,
    TimeToEvent,
)
from regfrt.engine import Fit
from regfrt.errors import DataError
from regfrt.results import Survival
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ALARM, Caution, WarningCode
from regfrt.spec.randomization import MatchedPairs
from regfrt.support.arrays import Flags, Floats, Positions, cell_rows
from regfrt.support.text import counted, listed

_FARTHEST_HORIZON = 4
"""The farthest horizon accepted, as a multiple of the longest follow-up. No two usual units of time
are closer than weeks and months."""
_MOST_SKEWNESS_OF_EVENTS = 0.15
"""The largest skewness of a log hazard ratio that passes without a warning. Its test errs where an
arm has more events than expected, and so seems less skewed than it is; the limit is therefore half
of what Edgeworth's expansion gives."""
_FEW_AT_RISK = 10
_COLLAPSING = 5
"""The number at risk below which one event takes a quarter or more off a curve."""
_LATER_START = (
    "Give the endpoint a `start` by which enough subjects have entered; its curves are then "
    "conditional on being free of the event at that time"
)


class Diagnostics(EndpointDiagnostics):
    def __init__(self, spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
        super().__init__(spec, subjects, analysis)
        self.endpoint = cast(TimeToEvent, spec.endpoint_of(analysis))
        self.follow_up = cast(FollowUp, subjects.outcome(analysis))
        self.followed = subjects.used(spec, analysis) & ~self.follow_up.missing

    @cached_property
    def arms(self) -> dict[str, FollowUp]:
        arms = self.subjects.arms.items()
        return {name: self.follow_up[self.followed & arm] for name, arm in arms}

    def refuse_the_impossible(self) -> None:
        times = self.follow_up[self.subjects.in_trial & ~self.follow_up.missing]
        # A pseudo-observation leaves one subject out, so the last but one can end the curve too.
        last, horizon = times[np.argsort(times.time, kind="stable")[-2:]], self.endpoint.end
        open_ended = math.isfinite(horizon) and last.censored_before(horizon).any()
        if open_ended and horizon > _FARTHEST_HORIZON * last.time[-1]:
            raise DataError(
                f"`endpoints.{self.analysis.endpoint}.horizon` is {horizon:g}, but the longest "
                f"follow-up in the trial is {last.time[-1]:.4g}, so nearly all of the result would "
                f"be extrapolation. Give the horizon in the unit of column {self.endpoint.time!r}."
            )

    def why_unsupported(self) -> str | None:
        if isinstance(self.endpoint, AtHorizon) and (why := _collapse(self.arms, self.endpoint)):
            return f"{why}. {_LATER_START}"
        if isinstance(self.endpoint, RmstEndpoint) and self.analysis.null:
            return self._why_too_few_events(self.endpoint.horizon)
        return None

    def _why_too_few_events(self, horizon: float) -> str | None:
        """Why there are too few events to test a margin on the restricted mean, or None.

        Few events cannot show how much time the unseen ones would cost. The margin must then also
        pass the score test of the restricted means as shares of the horizon. That takes every event
        to cost all of it, which gives the largest variance that a mean allows.
        """
        events = [arm.events() for arm in self.arms.values()]
        if min(events) >= FEW_EVENTS:
            return None
        treated, control = (
            kaplan_meier(arm.time, arm.event, arm.entry).restricted_mean(horizon) / horizon
            for arm in self.arms.values()
        )
        if min(sizes := self.subjects.informative(self.spec, self.analysis)):
            worst = TwoProbabilities(LINKS["difference"], (treated, control), sizes)
            level = self.spec.inference_of(self.analysis).two_sided_alpha
            if worst.p_value(self.analysis.null / horizon, "two_sided") <= level:
                return None
        return (
            f"{counted(events[0], 'event')} with treatment and {events[1]} without, by the "
            "horizon, are too few to test the margin: early events that chance left out could "
            "outweigh it"
        )

    def why_rough(self, *, decides: bool) -> str | None:
        if not self.analysis.is_ratio:
            return None
        treated, control = (arm.events() for arm in self.arms.values())
        skewness = (treated**-2 - control**-2) / (1 / treated + 1 / control) ** 1.5
        uneven = decides and abs(skewness) > _MOST_SKEWNESS_OF_EVENTS
        return f"the arms have {treated} and {control} events" if uneven else None

    def blind_cautions(self, assignments: Assignments) -> Iterator[Caution]:
        yield from self._entry(assignments)
        if isinstance(self.endpoint, AtHorizon):
            yield from self._capped(self.endpoint)
            yield from _thin_risk_sets(self.arms, self.endpoint)
            groups = {"the trial": self.subjects.in_trial}
            sources = self.spec.data.registries if self.analysis.traits.pools else []
            for position, source in enumerate(sources):
                groups[f"source {source.name!r}"] = self.subjects.in_source(position)
            yield from self._short_follow_up(groups)
        elif self.analysis.traits.selects:
            yield from self._follow_up_of_the_sources()

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        yield from self._censoring(assignments)
        trial = self.followed & self.subjects.in_trial
        if not isinstance(self.endpoint, AtHorizon):
            if why := _collapse(self.arms, self.endpoint):
                text = f"The ratio stands, but not the medians and rates: {why}. {_LATER_START}."
                yield Caution("thin_risk_set", text)
        elif not self.follow_up[trial].open_before(self.endpoint.end):
            arms = {f"the {name} arm": arm for name, arm in self.subjects.arms.items()}
            yield from self._short_follow_up(arms)

    def description(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        return {"survival": self._curves()}

    def past_errors(self) -> Iterator[str]:
        analysis, design = self.analysis, self.spec.randomization
        yield "near_ties"
        if analysis.null_effect and isinstance(self.endpoint, SurvivalProbabilityEndpoint):
            yield "landmark_margin"
        units = isinstance(design, MatchedPairs) or getattr(design, "cluster", None)
        if analysis.is_ratio and (units or analysis.estimator == "ancova"):
            yield "hazard_ratio_variance"

    def _curves(self) -> Survival | None:
        alpha = self.spec.inference_of(self.analysis).two_sided_alpha
        return by_arm(self.endpoint, list(self.arms.values()), alpha)

    def _entry(self, assignments: Assignments) -> Iterator[Caution]:
        treated, control = (arm.entry for arm in self.arms.values())
        if not (len(treated) and len(control) and (treated.any() or control.any())):
            return
        from scipy.stats import mannwhitneyu, rankdata

        if (p := mannwhitneyu(treated, control, method="asymptotic").pvalue) >= ALARM:
            return
        rows, ranks = self.followed & self.subjects.in_trial, np.full(len(self.followed), np.nan)
        ranks[rows] = rankdata(self.follow_up.entry[rows])
        if assignments.confirm_difference(ranks[self.subjects.in_trial]):
            yield Caution(
                "entry_differs_by_arm",
                f"The arms came under observation at different times: on average at "
                f"{treated.mean():.4g} with treatment and at {control.mean():.4g} without "
                f"(rank test, p = {p:.2g}). If treatment decides when a subject enters, the arms "
                "are not comparable.",
            )

    def _follow_up_of_the_sources(self) -> Iterator[Caution]:
        """Warn of each external source whose follow-up is shorter than the trial's.

        A source that is followed for longer is censored as the trial is, and needs no warning.
        """
        trial = self.followed & self.subjects.in_trial
        last = float(self.follow_up.time[trial].max())
        times = replace(self.follow_up.until(last), horizon=last)
        for position, source in enumerate(self.spec.data.registries):
            theirs = self.followed & self.subjects.in_source(position)
            p, scores = _log_rank_of_censoring(times, trial, iter([np.flatnonzero(trial | theirs)]))
            if p < 2 * ALARM and scores[theirs].sum() > 0:
                shares = [times[group].censored_before(last).mean() for group in (theirs, trial)]
                yield Caution(
                    "follow_up_differs",
                    f"Source {source.name!r} is followed for less long than the trial: "
                    f"{shares[0]:.0%} of it are censored before the trial's last time, against "
                    f"{shares[1]:.0%}. That alone can decide who is borrowed, and bias the "
                    "estimate; the exact test is not affected. Give the endpoint an "
                    "`end_of_follow_up` that most of both reach.",
                )

    def _capped(self, endpoint: AtHorizon) -> Iterator[Caution]:
        rows = self.subjects.in_trial & ~self.follow_up.missing
        if not endpoint.cap or self.analysis.estimator == "kaplan_meier" or not rows.any():
            return
        times, cells = self.follow_up[rows], self.subjects.cells(endpoint.censoring_strata)[rows]
        uncapped = analysed_values(endpoint.model_copy(update={"cap": False}), times, cells).mean()
        capped = times.values
        # A tenth of a standard error of the trial's mean.
        if uncapped - capped.mean() > max(0.1 * capped.std() / len(capped) ** 0.5, 1e-9 * uncapped):
            yield Caution(
                "capped_outcome",
                f"Capping the pseudo-observations lowers the trial's mean from {uncapped:.4g} to "
                f"{capped.mean():.4g}, and tends to pull the estimate towards no effect. Without "
                "`cap` the estimate has no such bias.",
            )

    def _short_follow_up(self, groups: dict[str, Flags]) -> Iterator[Caution]:
        for name, group in groups.items():
            if (times := self.follow_up[self.followed & group]).open_before(self.endpoint.end):
                yield Caution(
                    "short_follow_up",
                    f"Follow-up in {name} ends at {times.time.max():.4g}, before the horizon of "
                    f"{self.endpoint.end:g}. The data say nothing of survival after that time, so "
                    "the estimate is an extrapolation.",
                )

    def unequal_censoring(self, assignments: Assignments) -> str | None:
        """A sentence on how censoring differs between the arms, or None if it does not."""
        subjects, endpoint, times = self.subjects, self.endpoint, self.follow_up
        pooled = self._pools_the_arms
        cells = subjects.cells(endpoint.covariate_lists()["censoring_strata"] if pooled else [])
        rows, horizon = self.followed & subjects.in_trial, endpoint.end
        if endpoint.start:  # Events before it stand as censorings.
            rows &= times.time > endpoint.start
        p, scores = _log_rank_of_censoring(times, subjects.arms["treated"], cell_rows(cells, rows))
        if p >= ALARM or not assignments.confirm_difference(scores[subjects.in_trial]):
            return None
        counts = [
            f"{times[rows & arm].censored_before(horizon).sum():,} of {(rows & arm).sum():,} {name}"
            for name, arm in subjects.arms.items()
        ]
        when = " before the horizon" if horizon < math.inf else ""
        return (
            f"Censoring differs between the arms: {listed(counts)} subjects were censored{when} "
            f"(log-rank p = {p:.2g})."
        )

    @property
    def _pools_the_arms(self) -> bool:
        return isinstance(self.endpoint, AtHorizon) and self.analysis.estimator != "kaplan_meier"

    def _censoring(self, assignments: Assignments) -> Iterator[Caution]:
        if not (finding := self.unequal_censoring(assignments)):
            return
        pooled = self._pools_the_arms
        code: WarningCode = "censoring_differs_by_arm"
        harm = "That can inflate the type I error; `statistic: studentized` allows for it."
        if pooled and (curves := self._curves()) and curves.at_horizon:
            treated, control = curves.at_horizon
            harm = (
                "Pseudo-observations pool the arms, so the estimate is biased. Arm by arm, the "
                f"curves give {treated:#.4g} against {control:#.4g}, a difference of "
                f"{treated - control:#.4g}. The remedy is `estimator: kaplan_meier`."
            )
        elif not pooled and self.analysis.statistic == "studentized":
            code, harm = "censoring_allowed_for", "This analysis allows for that, in large samples."
        yield Caution(code, f"{finding} {harm}")


def _log_rank_of_censoring(
    times: FollowUp, treated: Flags, strata: Iterator[Positions]
) -> tuple[float, Floats]:
    """The log-rank p-value of censoring by arm, and each subject's score (NaN outside `strata`)."""
    excess, variance, scores = 0.0, 0.0, np.full(len(treated), np.nan)
    for members in strata:
        stratum, ours = times[members], times[members[treated[members]]]
        censored = stratum.censored_before(times.horizon)
        moments, leaving = np.unique(stratum.time[censored], return_counts=True)
        everyone = stratum.at_risk_of_censoring(moments)
        share = ours.at_risk_of_censoring(moments) / everyone
        excess += float(censored[treated[members]].sum() - leaving @ share)
        spread = share * (1 - share) * (everyone - leaving) / np.maximum(everyone - 1, 1)
        variance += float(leaving @ spread)
        scores[members] = log_rank_scores(stratum.time, censored, stratum.entry)
    return math.erfc(abs(excess) / math.sqrt(2 * variance)) if variance else 1.0, scores


def _collapse(arms: dict[str, FollowUp], endpoint: TimeToEvent) -> str | None:
    """Describe an event that drops an arm's curve while few are at risk and more enter later."""
    for name, times in arms.items():
        if not times.entry.any():
            continue
        curve = kaplan_meier(times.time, times.ended, times.entry)
        waiting = len(times.entry) - np.searchsorted(np.sort(times.entry), curve.time)
        thin = (curve.events > 0) & (curve.at_risk < _COLLAPSING) & (waiting > curve.at_risk)
        if (found := np.flatnonzero(thin & (curve.time <= endpoint.end))).size:
            at = found[0]
            return (
                f"the {name} arm's curve falls to {curve.survival[at]:.2g} at time "
                f"{curve.time[at]:.4g}, when {curve.at_risk[at]:.0f} of its subjects "
                f"{'was' if curve.at_risk[at] == 1 else 'were'} at risk and {waiting[at]:,} had "
                "yet to enter"
            )
    return None


def _thin_risk_sets(arms: dict[str, FollowUp], endpoint: AtHorizon) -> Iterator[Caution]:
    last = -math.inf
    for times in arms.values():
        entries = np.sort(times.entry)
        entered = np.searchsorted(entries, entries)
        at_risk = entered - np.searchsorted(np.sort(times.time), entries)
        thin = (at_risk < _FEW_AT_RISK) & (len(entries) - entered > at_risk)
        counts = (entries > (endpoint.start or 0)) & (entries < endpoint.horizon)
        last = max(last, entries[thin & counts].max(initial=last))
    if last > 0:
        yield Caution(
            "thin_risk_set",
            f"As late as time {last:.4g}, an arm has fewer than {_FEW_AT_RISK} subjects at risk "
            "while more have yet to enter. What happens to those few sets the height of its whole "
            f"curve, and the standard error cannot show that. {_LATER_START}.",
        )
