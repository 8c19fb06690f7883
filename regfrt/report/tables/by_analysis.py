"""Tables with a row for each analysis, filled or as shells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import INDENT, NUMBER, P_VALUE, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import NOT_APPLICABLE, joined, named, number, of_analysis, p_value


@dataclass(frozen=True)
class Column:
    """A column of a table that has a row for each analysis. `shell` is its placeholder text."""

    heading: str
    shell: str
    cell: Callable[[AnalysisResult, int], str]
    """Formats the cell from a result and the decimal places of its estimate."""
    applies: Callable[[Analysis], object] = lambda analysis: True
    concludes: bool = False
    """Whether the column states a conclusion, and so is withheld with it."""
    beneath: Callable[[Analysis], str] | None = None
    """Gives a second line for the cell, which shells show too."""
    unadjusted: Callable[[tuple[float, float], float | None], float | None] | None = None
    """Gives the unadjusted row's value, from the two arms' estimates and their difference's SE."""


ESTIMATE = Column(
    "Estimate",
    NUMBER,
    lambda result, decimals: number(result.estimate, decimals),
    unadjusted=lambda arms, _: arms[0] - arms[1],
)


def p_column(context: Context, analyses: Sequence[Analysis]) -> Column:
    """The column of the deciding p-values. If the tests differ in kind, each cell names its own."""
    heading = context.p_heading(analyses)
    return Column(
        "p of\nthe test" if heading == "p" else heading.replace(" ", "\n"),
        P_VALUE,
        lambda result, _: named("p", p_value(result.p_value, context.alpha(result))),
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
        return joined(text, "\n" * bool(text), column.beneath(analysis)) if column.beneath else text

    return [of_analysis(cell(column), analysis.id) for column in columns]


def named_row(context: Context, analysis: Analysis) -> str:
    """An analysis's name beneath the heading of its endpoint, with its id on a second line."""
    primary = " (primary)" * (analysis.role == "primary")
    return f"{context.short_name(analysis)}{primary}\n[{analysis.id}]".replace(
        f" [{analysis.id}]", ""
    )


def analysis_table(
    context: Context,
    analyses: Sequence[Analysis],
    columns: Sequence[Column],
    *,
    title: str,
    footnotes: Sequence[str],
    methods: bool = False,
) -> Table:
    """A table with a row for each analysis, under headings for endpoint, measure and subgroup.

    With `methods`, each row names its method. A column that applies to no analysis is left out.
    """
    columns = [column for column in columns if any(map(column.applies, analyses))]
    rows = []
    for group in context.grouped(analyses):
        sizes = context.sizes(group[0])
        fewer = context.whom(group[0]) or sizes != context.sizes()
        rows.append([context.heading(group[0]) + (f"\n({sizes})" if fewer else "")])
        for analysis in group:
            name = INDENT + named_row(context, analysis)
            if methods and context.planned(analysis).label:
                name += f"\n{wording.method(context.test(analysis))}"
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
    found = exhibits_of(context, analyses[0].endpoint).unadjusted(analyses)
    if found is None or not any(column.unadjusted for column in columns):
        return []

    def cell(column: Column) -> str:
        if not (column.unadjusted and found.arms):
            return column.shell if column.unadjusted else ""
        return number(column.unadjusted(found.arms, found.se), context.decimals(analyses[0]))

    return [[f"{INDENT}{found.label}\nUnadjusted, descriptive", *map(cell, columns)]]
