"""Tables with a row for each analysis, filled or as shells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import INDENT, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, number, p_value

# What a shell shows in place of each kind of figure.
COUNT, NUMBER, P_VALUE, INTERVAL = "xx", "x.xxx", "x.xxxx", "(x.xxx, x.xxx)"


@dataclass(frozen=True)
class Column:
    heading: str
    shell: str
    cell: Callable[[AnalysisResult, int], str]
    """From a result and the decimals of its estimate."""
    applies: Callable[[Analysis], object] = lambda analysis: True
    concludes: bool = False
    """It is withheld with the conclusion."""
    beneath: Callable[[Analysis], str] | None = None
    """A second line, in shells too."""
    unadjusted: Callable[[tuple[float, float], float | None], float | None] | None = None
    """Its counterpart from the arms' unadjusted figures, and their difference's standard error."""


ESTIMATE = Column(
    "Estimate",
    NUMBER,
    lambda one, decimals: number(one.estimate, decimals),
    unadjusted=lambda arms, _: arms[0] - arms[1],
)


def p_column(context: Context, analyses: Sequence[Analysis]) -> Column:
    """The p-value that decides. Where the heading cannot say what it rests on, each cell does."""
    heading = context.p_heading(analyses)
    return Column(
        "p of\nthe test" if heading == "p" else heading.replace(" ", "\n"),
        P_VALUE,
        lambda one, _: p_value(one.p_value, context.alpha(one)),
        concludes=True,
        beneath=(lambda analysis: context.validity(analysis).label) if heading == "p" else None,
    )


def cells(context: Context, analysis: Analysis, columns: Sequence[Column]) -> list[str]:
    def cell(column: Column) -> str:
        if not column.applies(analysis):
            return NOT_APPLICABLE
        if column.concludes and context.withheld(analysis):
            return WITHHELD
        text = column.shell
        if context.results:
            text = column.cell(context.result(analysis), context.decimals(analysis))
        return f"{text}\n{column.beneath(analysis)}".lstrip() if column.beneath else text

    return [cell(column) for column in columns]


def analysis_table(
    context: Context,
    analyses: Sequence[Analysis],
    columns: Sequence[Column],
    *,
    title: str,
    footnotes: Sequence[str],
    methods: bool = False,
) -> Table:
    """Analyses under a heading for each endpoint, measure and subgroup, with `methods` named.

    A column that applies to none of them is left out.
    """
    columns = [column for column in columns if any(map(column.applies, analyses))]
    rows = []
    for group in context.grouped(analyses):
        sizes = context.sizes(group[0])
        fewer = group[0].subgroup or sizes != context.sizes()
        rows.append([context.heading(group[0]) + (f"\n({sizes})" if fewer else "")])
        for analysis in group:
            method = f"\n{wording.method(analysis)}" if methods else ""
            name = INDENT + context.name(analysis) + method
            rows.append([name, *cells(context, analysis, columns)])
        rows += _unadjusted(context, group, columns)
    return Table(
        title=title,
        population=context.population(),
        columns=["Analysis", *(column.heading for column in columns)],
        rows=rows,
        footnotes=footnotes,
    )


def _unadjusted(
    context: Context, analyses: list[Analysis], columns: Sequence[Column]
) -> list[list[str]]:
    found = context.exhibits_of(analyses[0]).unadjusted(analyses)
    if found is None or not any(column.unadjusted for column in columns):
        return []

    def cell(column: Column) -> str:
        if not (column.unadjusted and found.arms):
            return column.shell if column.unadjusted else ""
        return number(column.unadjusted(found.arms, found.se), context.decimals(analyses[0]))

    return [[f"{INDENT}{found.label}\nUnadjusted, descriptive", *map(cell, columns)]]
