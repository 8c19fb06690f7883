"""What the documents show and say of a time to event."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd
from markupsafe import Markup

from regfrt.data.prepared import Prepared
from regfrt.endpoints.time_to_event.arm_table import by_arm, lines, time_decimals
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.endpoints.time_to_event.spec import AtHorizon, TimeToEvent
from regfrt.report.balance import is_weighted
from regfrt.report.by_group import ByGroup, decimals_of
from regfrt.report.endpoint import ArmRow, EndpointExhibits, Unadjusted
from regfrt.report.exhibits import Figure, Table
from regfrt.report.findings import shown
from regfrt.report.wording import with_unit
from regfrt.results import AnalysisResult, Results
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats
from regfrt.support.numbers import NOT_APPLICABLE, count, number
from regfrt.support.text import listed


class Exhibits(EndpointExhibits[TimeToEvent]):
    section = "survival/", "Times to event by arm"

    def _takes_pseudo_observations(self, analyses: list[Analysis]) -> bool:
        curves = all(analysis.estimator == "kaplan_meier" for analysis in analyses)
        return isinstance(self.endpoint, AtHorizon) and not curves

    @property
    def _any_competing(self) -> bool:
        endpoints = self.context.spec.endpoints.values()
        return any(isinstance(other, TimeToEvent) and other.competing for other in endpoints)

    def outcome_heading(self) -> str:
        at_a_horizon = isinstance(self.endpoint, AtHorizon)
        return self.label.text + (f": {self.context.summary(self.key)}" if at_a_horizon else "")

    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        for label, chosen in _endings(self.endpoint).items():
            yield groups.share_row(f"{label}, n (%)", partial(_among_followed, self.key, chosen))
        if self._takes_pseudo_observations(self.analyses):
            # Their median would be mistaken for the median survival time.
            yield groups.numeric_rows(self.key)[0]
            yield groups.row("Range", "xx.x to xx.x", self._range)

    def _range(self, members: pd.DataFrame) -> str:
        values, decimals = members[self.key], decimals_of(self.context, self.key)
        return f"{number(values.min(), decimals)} to {number(values.max(), decimals)}"

    def title(self, analysis: Analysis) -> str:
        return self.outcome_heading().replace(": ", ", ")

    def described(self, groups: ByGroup) -> Iterator[list[str]]:
        yield groups.subheading("Follow-up")
        yield from self.missing_row(groups)
        yield from islice(self.outcome_rows(groups), len(_endings(self.endpoint)))

    def estimated(self, analysis: Analysis) -> Iterator[ArmRow]:
        """Each arm's median, rates and restricted mean from its curve, and any model's mean."""
        context = self.context
        found = context.result(analysis).survival if context.results else None
        for label, shell, cell in lines(context, analysis, self.endpoint, found):
            if label != "Subjects" and not label.endswith("n (%)"):
                blank = NOT_APPLICABLE if context.results else shell
                cells = (cell(found.treated), cell(found.control)) if found else (blank, blank)
                yield ArmRow(label, *cells, modelled=False)
        if isinstance(self.endpoint, AtHorizon):
            yield from super().estimated(analysis)

    def outcome_notes(self) -> Iterator[str]:
        if self._takes_pseudo_observations(self.analyses):
            yield "Mean and range of a time to event are those of its pseudo-observations."

    def analysed_value(self) -> str:
        name = "Pseudo-observation" if isinstance(self.endpoint, AtHorizon) else "Log-rank score"
        return with_unit(name, self.context.unit(self.key))

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        # Results of version 1 have no curves, and their tables keep their numbers.
        if self.context.results is None or self.context.result(analyses[0]).guarantee:
            yield f"survival/{analyses[0].id}", by_arm(self.context, self.endpoint, analyses)

    def figures(self, results: Results) -> Iterator[tuple[str, Figure]]:
        from regfrt.endpoints.time_to_event.figures import figures, weighted_curves

        pseudo = self._takes_pseudo_observations(self.analyses)
        for figure in figures(self.context, results, self.key, self.endpoint, pseudo=pseudo):
            yield "outcomes", figure
        if self._is_weighted:
            yield "outcomes", weighted_curves(self.context, results, self.key)

    @property
    def _is_weighted(self) -> bool:
        pools = any(analysis.traits.pools for analysis in self.analyses)
        return pools and is_weighted(self.context) and not self.endpoint.competing

    def planned_figures(self) -> Iterator[str]:
        yield f"{'survival or incidence' if self._any_competing else 'Kaplan-Meier'} curves"
        if self._takes_pseudo_observations(self.analyses):
            yield "pseudo-observations"
        if self._is_weighted:
            yield "the weighted curve of the external controls"
        if not isinstance(self.endpoint, AtHorizon):
            yield "a plot to judge proportional hazards"

    def preparation(self, was: str, were: str) -> Iterator[Markup]:
        endpoint, context = self.endpoint, self.context
        if not self.analyses:  # A hierarchy compares the times themselves.
            return
        if not isinstance(endpoint, AtHorizon):
            yield Markup(
                "For “{}”, each subject {} given a <em>log-rank score</em>: 1 for an event and 0 "
                "for none, less the Nelson-Aalen hazard over the subject's time at risk. That "
                "hazard is of both arms together, within each data source{}."
            ).format(self.label.text, was, " and stratum" if endpoint.strata_names() else "")
        elif self._takes_pseudo_observations(self.analyses):
            strata = listed(context.texts(endpoint.censoring_strata))
            cap = f" They {were} capped at {'1' if endpoint.probability else 'the horizon'}."
            yield Markup.escape(
                f"“{self.label.text}” {was} analysed through leave-one-out pseudo-observations of "
                f"the {endpoint.curve} {context.summary(self.key)}, computed within each data "
                f"source{f' and stratum of {strata}' if strata else ''}"
                f"{', before matching' if context.spec.matching else ''}."
                f"{cap if endpoint.cap else ''} The arms are pooled, so an estimate from them "
                "assumes that censoring is independent of the event time, the arm and the "
                f"covariates within each {'stratum' if strata else 'source'}."
            )

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        context = self.context
        if (found := result.survival) is None:
            return ""
        if not isinstance(self.endpoint, AtHorizon):
            decimals, arms = time_decimals(context, self.key), []
            for name, arm in (("treatment", found.treated), ("control", found.control)):
                median, events = "not reached", f"{count(arm.events)} of {count(arm.subjects)}"
                if arm.median is not None:
                    median = f"{number(arm.median, decimals)} {self.label.unit or ''}"
                arms.append(f"{events} with {name} (median {median.strip()})")
            return f"Events were seen in {listed(arms)}."
        if not (found.at_horizon and self._takes_pseudo_observations([analysis])):
            return ""
        treated, control = found.at_horizon
        values = treated, control, treated - control
        figures = [shown(context, analysis, value) for value in values]
        return (
            f"Each arm's own {self.endpoint.curve} curve, unadjusted, gives {figures[0]} with "
            f"treatment and {figures[1]} with control: a difference of {figures[2]}."
        )

    def unadjusted(self, analyses: list[Analysis]) -> Unadjusted | None:
        """The estimates from each arm's own curve, to follow those from pseudo-observations."""
        if not (isinstance(self.endpoint, AtHorizon) and self._takes_pseudo_observations(analyses)):
            return None
        label = f"{self.endpoint.curve} by arm"
        if self.context.results is None:
            return Unadjusted(label)
        found = self.context.result(analyses[0]).survival
        return Unadjusted(label, found.at_horizon, found.difference_se) if found else None


def _endings(endpoint: TimeToEvent) -> dict[str, Callable[[FollowUp], Flags]]:
    """The table rows on how follow-up began and ended, each with a function that flags whom."""
    limited, horizon = isinstance(endpoint, AtHorizon), endpoint.end
    rows: dict[str, Callable[[FollowUp], Flags]] = {}
    if endpoint.entry:
        rows["Entered late"] = lambda seen: seen.entry > 0
    event = "Event by the horizon" if limited else "Event"
    rows[event] = lambda seen: seen.event & (seen.time <= horizon)
    if endpoint.competing:
        rows["Competing event by then"] = lambda seen: seen.competing & (seen.time <= horizon)
    censored = "Censored before it" if limited else "Censored"
    rows[censored] = lambda seen: seen.censored_before(horizon)
    return rows


def _among_followed(key: str, chosen: Callable[[FollowUp], Flags], data: Prepared) -> Floats:
    follow_up = cast(FollowUp, data.outcomes[key])
    return np.where(follow_up.missing, np.nan, chosen(follow_up))
