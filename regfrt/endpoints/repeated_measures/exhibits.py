"""What the documents show and say of repeated measures."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd

from regfrt.data.prepared import Prepared
from regfrt.data.reading.labels import with_visit_labels
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.report import footnotes, wording
from regfrt.report.by_group import ByGroup
from regfrt.report.endpoint import ArmRow, EndpointExhibits
from regfrt.report.exhibits import COUNT, INDENT, INTERVAL, NUMBER, P_VALUE, Figure, Table
from regfrt.report.findings import shown
from regfrt.report.measurements import (
    baseline_rows,
    column_of,
    decimals_with_baseline,
    with_baseline,
)
from regfrt.report.tables.by_analysis import ESTIMATE, Column, analysis_table
from regfrt.report.wording import with_unit
from regfrt.results import AnalysisResult, Imputed, Results, Visit
from regfrt.spec.analyses import Analysis, Mmrm
from regfrt.spec.base import Value
from regfrt.spec.intercurrent import Imputation
from regfrt.spec.questions import Question
from regfrt.spec.values import at_visit, spell
from regfrt.support.arrays import Flags
from regfrt.support.numbers import (
    NOT_APPLICABLE,
    composed,
    count,
    interval,
    joined,
    named,
    number,
    of_analysis,
    p_value,
    percent,
    tagged,
    tagged_rows,
)
from regfrt.support.text import capital

_MOST_PATTERNS = 12
_SEEN, _MISSED = "X", "O"


class Exhibits(EndpointExhibits[RepeatedMeasuresEndpoint]):
    section = "visits/", "Results by visit"
    without_an_outcome = "No value at any visit"

    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        for position, visit in enumerate(self.endpoint.visits):
            column, name = at_visit(self.key, visit), capital(self._visit(visit))
            yield groups.share_row(f"{name}: seen, n (%)", partial(self._has, position, False))
            if self._replacing:
                label = f"{name}: {self._replacing}, n (%)"
                yield groups.share_row(label, partial(self._has, position, True))
            what, *means = groups.numeric_rows(column, logged=self.endpoint.logged)[0]
            yield [
                f"{INDENT}{name}: {what.removeprefix(INDENT).lower().replace('sd', 'SD')}",
                *means,
            ]

    def title(self, analysis: Analysis) -> str:
        when = self._named(self.endpoint.when) if analysis.mmrm else "over time"
        return f"{self.label.text} {when}"

    def estimated(self, analysis: Analysis) -> Iterator[ArmRow]:
        if analysis.mmrm:
            yield from super().estimated(analysis)
            return
        context, cells = self.context, [NUMBER] * 2
        if context.results:
            arms, decimals = context.result(analysis).details or {}, context.decimals(analysis)
            slopes = (arms.get(arm, {}).get("slope") for arm in ("treated", "control"))
            cells = [named("slope", number(slope, decimals)) for slope in slopes]
        yield ArmRow(f"Slope per {self.endpoint.time_unit or 'unit of time'}", cells[0], cells[1])

    def described(self, groups: ByGroup) -> Iterator[list[str]]:
        decimals = decimals_with_baseline(self, self.key)
        yield from baseline_rows(self, groups, self.key)
        for position in self.endpoint.compared_at:
            visit = self.endpoint.visits[position]
            yield groups.subheading(with_unit(capital(self._visit(visit)), self.label.unit))
            values = column_of(at_visit(self.key, visit))
            rows = islice(groups.summary(values, decimals, logged=self.endpoint.logged), 2)
            yield from tagged_rows(rows, within=("visit", spell(visit)))

    def results_tables(self, question: Question) -> Iterator[tuple[str, Table | None]]:
        first = question.first
        if first.subgroup:
            return
        groups, rows = ByGroup.of(self.context, question.main), []
        for visit, column in zip(self.endpoint.visits, self.endpoint.column_names, strict=True):
            rows.append([capital(self._visit(visit))])
            values = with_baseline(self, groups, at_visit(self.key, visit), column)
            rows += tagged_rows(values, within=("visit", spell(visit)))
        notes = [
            f"Descriptive and unadjusted. {next(self.outcome_notes())} SD: standard deviation."
        ]
        yield f"course/{first.id}", groups.table(f"{self.label.text}: values by visit", rows, notes)
        yield from ((f"visits/{analysis.id}", None) for analysis in question.main)

    def _named(self, words: str) -> str:
        results = self.context.results
        return with_visit_labels(words, self.key, results.data.labels) if results else words

    def _visit(self, visit: Value) -> str:
        return self._named(visit_name(visit))

    def _has(self, position: int, replaced: bool, data: Prepared) -> Flags:
        """Flag who has a value at a visit: a measured one, or one that a strategy `replaced`."""
        outcome = cast(Visits, data.outcomes[self.key])
        return np.asarray((outcome.seen & (outcome.replaced == replaced))[:, position])

    @property
    def _replacing(self) -> str:
        """Words for the values that strategies put in place, such as `carried forward`; or none."""
        used = {event.strategy for event in self.endpoint.intercurrent_events.values()}
        done = {"composite": "stated", "while_on_treatment": "carried forward"}
        return " or ".join(words for strategy, words in done.items() if strategy in used)

    def outcome_notes(self) -> Iterator[str]:
        yield "A visit's mean is of those with a value there, who may differ from those who left."

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        if analyses[0] is self.analyses[0]:
            yield f"visits/{self.key}/patterns", self._patterns()
        for analysis in analyses:
            if analysis.mmrm and not analysis.imputation:
                yield f"visits/{analysis.id}", self._by_visit(self._with_the_model(analysis))
        if imputing := [analysis for analysis in analyses if analysis.imputation]:
            yield f"visits/{imputing[0].id}/imputation", self._imputations(imputing)

    def _with_the_model(self, analysis: Analysis) -> Analysis:
        """The analysis whose MMRM is shown: under a bound or a prior, that of the trial alone."""
        return self.context.counterpart(analysis) if analysis.assumes else analysis

    def _imputations(self, analyses: list[Analysis]) -> Table:
        context = self.context

        def assumption(analysis: Analysis) -> str:
            return capital(cast(Imputation, analysis.imputation).name)

        def is_multiple(analysis: Analysis) -> bool:
            return bool(context.spec.test_of(analysis).counterpart_name)

        def imputed(result: AnalysisResult) -> Imputed:
            return cast(Imputed, result.imputation)

        def monte_carlo_error(result: AnalysisResult, decimals: int) -> str:
            return number(imputed(result).monte_carlo_se, decimals + 1)

        columns = [
            Column("Assumption", "", lambda *_: "", beneath=assumption),
            Column("Imputed,\ntreated", COUNT, lambda result, _: count(imputed(result).treated)),
            Column("Imputed,\ncontrol", COUNT, lambda result, _: count(imputed(result).control)),
            ESTIMATE,
            Column("SE", NUMBER, lambda result, decimals: number(result.se, decimals)),
            Column("df", "xx.x", lambda result, _: number(result.df, 1), applies=is_multiple),
            Column("Monte Carlo\nerror", NUMBER, monte_carlo_error, applies=is_multiple),
        ]
        each = [context.result(analysis).imputation for analysis in analyses if context.results]
        unfitted = sum(found.resamples_without_a_fit or 0 for found in each if found)
        notes = [
            footnotes.effect(self.context, analyses[0]),
            f"Imputed: subjects who lack a value {self._named(self.endpoint.when)}. The "
            "conditional mean has the jackknife's standard error (SE). Multiple imputation has "
            "that of Rubin's rules, which is larger under a reference; its Monte Carlo error is "
            "that of the estimate.",
            f"{count(unfitted)} resamples allowed no fit; their sets took the whole trial's "
            "covariance."
            if unfitted
            else "",
        ]
        title = "Imputation of missing values"
        table = analysis_table(
            context, analyses, columns, title=title, footnotes=notes, methods=True
        )
        return replace(table, align="ll" + table.alignments[2:])

    def _patterns(self) -> Table:
        groups = ByGroup(self.context)
        results = self.context.results
        visits = len(self.endpoint.visits)
        found = [_SEEN * seen + _MISSED * (visits - seen) for seen in range(visits, -1, -1)]
        patterns = pd.Series(dtype="str")
        if results:
            seen = cast(Visits, results.data.outcomes[self.key]).seen
            patterns = pd.Series(["".join(row) for row in np.where(seen, _SEEN, _MISSED)])
            commonest = dict(Counter(sorted(patterns)).most_common(_MOST_PATTERNS))
            found = sorted(
                commonest,
                key=lambda pattern: (_MISSED + _SEEN in pattern, -pattern.count(_SEEN), pattern),
            )

        def row(label: str, members: pd.Series) -> list[str]:
            return groups.share_row(label, lambda _: members)

        rows = [
            ["Visits with a value, n (%)"],
            *(row(" ".join(pattern), patterns == pattern) for pattern in found),
        ]
        if not results or not patterns.isin(found).all():
            rows.append(row("Any other pattern", ~patterns.isin(found)))
        note = (
            f"{_SEEN}: a value{self._replacing and f', measured or {self._replacing}'}; "
            f"{_MISSED}: missing; at "
            f"{', '.join(map(self._visit, self.endpoint.visits))} in turn. Patterns of dropout "
            "stand before those with a gap."
        )
        return groups.table(f"Patterns of missing values: {self.label.text}", rows, [note])

    def _by_visit(self, analysis: Analysis) -> Table:
        context, model = self.context, analysis.mmrm or Mmrm()
        result = context.result(analysis) if context.results else None
        arm = f"{COUNT}\n{NUMBER} ({NUMBER})"
        shell = [arm, arm, f"{NUMBER} ({NUMBER})", INTERVAL, "xx.x", P_VALUE]
        cells = [shell] * len(self.endpoint.visits)
        fitted = f"The model has {wording.covariance(model)}."
        if result and result.visits:
            cells = [self._cells(analysis, visit) for visit in result.visits]
            fitted = ""
            if structure := result.covariance and result.covariance.structure:
                each = " for each arm" * (model.covariance_by_arm and structure != "independent")
                fitted = f"The covariance fitted{each} is {wording.STRUCTURES[structure]}."
        method = f"by the {wording.DEGREES_OF_FREEDOM[model.degrees_of_freedom]} method"
        if context.spec.randomization.design in ("clusters", "matched_pairs") or (
            result and "covariance_failed" in result.fallbacks_observed
        ):
            method = "from the sandwich formula"
        arms = context.treated(analysis), context.control(analysis)
        plus = self._replacing and f"; after the plus sign, those whose value is {self._replacing}"
        level = named("ci_level_percent", percent(1 - context.inference(analysis).two_sided_alpha))
        return Table(
            title=f"Least-squares means by visit \N{EN DASH} {context.name(analysis)}",
            population=context.population(analysis),
            analyses=[analysis.id],
            columns=[
                "Visit",
                *(f"{name}\nn; mean (SE)" for name in arms),
                f"{context.estimate_heading(analysis)}\n(SE)",
                of_analysis(joined(level, " CI"), analysis.id),
                "df",
                "Asymptotic\np",
            ],
            rows=[
                [capital(self._visit(visit)), *figures]
                for visit, figures in zip(self.endpoint.visits, cells, strict=True)
            ],
            footnotes=[
                footnotes.direction(context, [analysis]),
                f"MMRM by REML. {fitted} Standard errors (SE) and degrees of freedom (df) are "
                f"{method}. Means are at the mean of each numeric covariate, with equal weights "
                "for the levels of a categorical one and for the strata. n: subjects with a value "
                f"at the visit{plus}."
                + " Means are geometric, and each SE is of a logarithm."
                * self.endpoint.logged,
                f"P-values are {context.sidedness([analysis])}, nominal, and decide nothing. The "
                f"randomization test is of the difference {self._named(self.endpoint.when)}.",
            ],
        )

    def _cells(self, analysis: Analysis, visit: Visit) -> list[str]:
        context, decimals = self.context, self.context.decimals(analysis)

        def with_error(**figures: float | None) -> str:
            value, se = (named(name, number(own, decimals)) for name, own in figures.items())
            return value if value == NOT_APPLICABLE else joined(value, " (", se, ")")

        def arm(name: str, values: int, replaced: int, mean: float | None, se: float | None) -> str:
            form = "{n} + {n_replaced}" if self._replacing else "{n}"
            n = composed(form, n=count(values - replaced), n_replaced=count(replaced))
            means = with_error(estimated_mean=mean, estimated_mean_se=se)
            return tagged(joined(n, "\n", means), group=name)

        treated = visit.treated, visit.treated_replaced, visit.treated_mean, visit.treated_se
        control = visit.control, visit.control_replaced, visit.control_mean, visit.control_se
        cells = [
            arm(context.treated(analysis), *treated),
            arm(context.control(analysis), *control),
            with_error(estimate=visit.estimate, se=visit.se),
            named("ci", interval(visit.ci, decimals, analysis.reported(analysis.null))),
            named("df", number(visit.df, 1)),
            named("p_asymptotic", p_value(visit.p_asymptotic, context.inference(analysis).alpha)),
        ]
        counterpart = context.test(context.planned(analysis)).counterpart_name
        within = "visit", spell(visit.visit)
        return [
            tagged(cell, within, analysis=analysis.id, counterpart=counterpart) for cell in cells
        ]

    def figures(self, results: Results) -> Iterator[tuple[str, Figure]]:
        from regfrt.endpoints.repeated_measures.figures import means_over_time

        def rank(analysis: Analysis) -> tuple[bool, ...]:
            unfit = bool(analysis.imputation or not analysis.mmrm)
            return unfit, analysis.role != "primary", bool(analysis.subgroup)

        if self.analyses:  # It has none if it only serves to derive another endpoint.
            drawn = self._with_the_model(min(self.analyses, key=rank))
            yield "outcomes", means_over_time(self.context, results, self.endpoint, drawn)

    def planned_figures(self) -> Iterator[str]:
        if self.analyses:
            yield "means over the visits"

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        if not analysis.mmrm:
            slopes = (
                (result.details or {}).get("treated", {}),
                (result.details or {}).get("control", {}),
            )
            treated, control = (shown(self.context, analysis, arm.get("slope")) for arm in slopes)
            return (
                f"Per {self.endpoint.time_unit or 'unit of time'}, the slope was {treated} with "
                f"treatment and {control} with control. The estimate assumes that the means follow "
                "straight lines from one intercept, and that values are missing at random."
            )
        if analysis.imputation and (found := result.imputation):
            return (
                f"These are least-squares means after {analysis.imputation.method_name}, for "
                f"{count(found.treated)} of {count(result.population.treated)} treated subjects "
                f"and {count(found.control)} of {count(result.population.control)} controls, "
                f"under {analysis.imputation.name}."
            )
        last = (result.visits or [])[self.endpoint.compared_at[-1]]
        replaced = ""
        if last.treated_replaced or last.control_replaced:
            replaced = (
                f" For a further {count(last.treated_replaced)} and {count(last.control_replaced)} "
                f"it was {self._replacing} after an intercurrent event."
            )
        means = "" if analysis.assumes else "These are the MMRM's least-squares means. "
        return (
            f"{means}At {self._visit(last.visit)}, {count(last.treated - last.treated_replaced)} "
            f"of {count(result.population.treated)} treated subjects and "
            f"{count(last.control - last.control_replaced)} of "
            f"{count(result.population.control)} controls had a measured value.{replaced} "
            "The estimate assumes that values are missing at random."
        )
