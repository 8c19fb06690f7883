"""What the documents show and say of a count."""

from collections.abc import Iterator

import pandas as pd

from regfrt.endpoints.count.outcome import Counts
from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.report.by_group import ByGroup
from regfrt.report.endpoint import ArmRow, EndpointExhibits
from regfrt.report.exhibits import COUNT, NUMBER, Table
from regfrt.report.tables.by_analysis import ESTIMATE, Column, analysis_table
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, named, number


def _rates(result: AnalysisResult) -> list[str]:
    """The treated and the control rate, with the same decimals."""
    rates = result.treated_mean, result.control_mean
    return [named("estimated_rate", number(rate, decimals_for(rates))) for rate in rates]


def _events(result: AnalysisResult, arm: str) -> str:
    if not result.details:
        return NOT_APPLICABLE
    own = result.details[arm]
    return f"{count(int(own['events']))} in {number(own['exposure'], 1)}"


def _dispersion(result: AnalysisResult, _: int) -> str:
    return number((result.details or {}).get("model", {}).get("dispersion"), 3)


class Exhibits(EndpointExhibits[CountEndpoint]):
    section = "rates/", "Rates by arm"

    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        def counts(members: pd.DataFrame) -> Counts:
            assert self.context.results
            found = self.context.results.data.outcomes[self.key][members.index.to_numpy()]
            assert isinstance(found, Counts)
            return found[found.analysed]

        def crude(members: pd.DataFrame) -> str:
            own = counts(members)
            return named(
                "rate", number(own.events() / own.exposure.sum() if len(own.values) else None)
            )

        yield from groups.numeric_rows(self.key)
        yield groups.row("Events", COUNT, lambda own: named("events", count(counts(own).events())))
        yield groups.row(f"Rate {self.endpoint.rate_unit}", NUMBER, crude)

    def estimated(self, analysis: Analysis) -> Iterator[ArmRow]:
        if not analysis.assumes:
            rates = _rates(self.context.result(analysis)) if self.context.results else [NUMBER] * 2
            yield ArmRow(f"Estimated rate {self.endpoint.rate_unit}", rates[0], rates[1])

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        totals = f"{COUNT} in xx.x"
        columns = [
            Column("Events,\ntreated", totals, lambda result, _: _events(result, "treated")),
            Column("Events,\ncontrol", totals, lambda result, _: _events(result, "control")),
            Column("Rate,\ntreatment", NUMBER, lambda result, _: _rates(result)[0]),
            Column("Rate,\ncontrol", NUMBER, lambda result, _: _rates(result)[1]),
            Column("Dispersion", NUMBER, _dispersion),
            ESTIMATE,
        ]
        notes = [
            f"Events: their number, in so much exposure. Rate: {self.endpoint.rate_unit}, as "
            "estimated had all analysed trial subjects received that arm. Dispersion: k in the "
            "variance m + km²; 0 for Poisson's model."
            + " Under a bias bound or a prior, the rates are those of the trial alone."
            * any(analysis.assumes for analysis in analyses),
        ]
        title = f"Events and rates: {self.label.text}"
        table = analysis_table(self.context, analyses, columns, title=title, footnotes=notes)
        yield f"rates/{analyses[0].id}", table

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        if analysis.assumes or not result.details or result.treated_mean is None:
            return ""
        treated, control = _rates(result)
        return (
            f"The estimated rate {self.endpoint.rate_unit} was {treated} with treatment and "
            f"{control} with control."
        )
