"""What the documents show and say of wins and losses."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from markupsafe import Markup

from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.endpoints.hierarchical.spec import ComparedInPairs, HierarchicalEndpoint
from regfrt.report.by_group import SHARE, ByGroup
from regfrt.report.endpoint import EndpointExhibits
from regfrt.report.exhibits import Table
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ALARM
from regfrt.spec.questions import Question
from regfrt.support.numbers import count, joined, named, percent, tagged_rows

Kind = TypeVar("Kind", bound=ComparedInPairs)

_PAIRS = ("wins", "losses", "ties", "ties_missing")
_IN_ORDER = (
    "In a <em>hierarchy</em>, the first component on which two subjects differ decides. Times are "
    "compared over the follow-up that both share (Gehan's rule). A pair ties on a component that "
    "either subject lacks, and goes on to the next."
)
_COUNTS = {
    True: "A <em>count with event times</em> is compared over the follow-up that both subjects "
    "share: only the events up to the shorter of their two exposures count.",
    False: "A <em>count without event times</em> is compared as a rate over each subject's own "
    "exposure. A brief exposure seldom has an event, so the conclusion is withheld if exposure "
    f"differs between the arms, at the {percent(ALARM, 0)} level, among the pairs that reach "
    "the count.",
}


class OfWins(EndpointExhibits[Kind]):
    section = "wins/", "Wins and losses"

    def steps(self) -> list[str]:
        """The name of each component."""
        return [self.label.text]

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        """Yield one table of wins and losses for all measures, since they count the same pairs."""
        context, first = self.context, analyses[0]
        alike = (
            other.id
            for other in self.analyses
            if other.measure in ComparedInPairs.measures
            and (context.compared(other), context.whom(other))
            == (context.compared(first), context.whom(first))
        )
        if first.id != next(alike, None):
            return
        names = [*self.steps(), "All components"]
        cells = [[SHARE] * 4 for _ in names]
        if context.results:
            cells = tagged_rows(_cells(context.result(first), len(names)), analysis=first.id)
        rows = [[name, *row] for name, row in zip(names, cells, strict=True)]
        stratified = getattr(context.spec.randomization, "strata", None)
        table = Table(
            title=f"{self.label.text}: wins, losses and ties, {context.compared(first)}",
            population=context.population(first),
            analyses=[first.id],
            columns=["Component", "Wins", "Losses", "Ties", "Of those, for a\nmissing value"],
            rows=rows if len(rows) > 2 else rows[:1],
            footnotes=[
                "Pairs of a treated subject and a control, n (% of all pairs). "
                + "They are means over the imputed sets. " * bool(first.imputation)
                + "A component's ties go on to the next. " * (len(rows) > 2)
                + "Only pairs within a stratum of the design count. They are not weighted "
                "here, as they are in the estimates. " * bool(stratified)
            ],
        )
        yield f"wins/{first.id}", table

    def results_tables(self, question: Question) -> Iterator[tuple[str, Table | None]]:
        yield from ((f"wins/{analysis.id}", None) for analysis in question.analyses)

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        if not result.details:
            return ""
        wins, losses, ties = _totals(result.details)
        return (
            f"Of {count(wins + losses + ties)} pairs, the treated subject won {count(wins)} and "
            f"lost {count(losses)}."
        )


def _totals(details: dict[str, dict[str, float]]) -> tuple[int, int, int]:
    steps = list(details.values())
    wins, losses = (round(sum(step[name] for step in steps)) for name in ("wins", "losses"))
    return wins, losses, round(steps[-1]["ties"])


def _cells(result: AnalysisResult, rows: int) -> list[list[str]]:
    if not result.details:  # No stratum had both arms.
        return [[named(name, count(0)) for name in _PAIRS]] * rows
    totals = _totals(result.details)

    def shares(counts: Sequence[float]) -> list[str]:
        return [
            joined(
                named(name, count(round(pairs))),
                " (",
                named(f"{name}_percent", percent(pairs / sum(totals), 1)),
                ")",
            )
            for name, pairs in zip(_PAIRS, counts, strict=False)
        ]

    steps = (shares(list(step.values())) for step in result.details.values())
    return [*steps, [*shares(totals), ""]]


class Exhibits(OfWins[HierarchicalEndpoint]):
    def steps(self) -> list[str]:
        return [
            f"{self.context.label(component.endpoint).text}: {component.in_words()}"
            for component in self.endpoint.components
        ]

    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        names = self.endpoint.component_names()
        yield groups.share_row(
            "With every component, n (%)",
            lambda data: np.all([data.outcomes[name].analysed for name in names], axis=0),
        )

    def analysed_value(self) -> str:
        return "Share of wins less losses"

    def comparing(self) -> Iterator[Markup]:
        yield Markup(_IN_ORDER)
        if any(analysis.imputation for analysis in self.analyses):
            yield Markup("No component is imputed for a subject with the event of an earlier one.")
        parts = map(self.context.spec.endpoints.get, self.endpoint.component_names())
        timed = {bool(part.event_times) for part in parts if isinstance(part, CountEndpoint)}
        yield from (Markup(words) for kind, words in _COUNTS.items() if kind in timed)
