"""The tables of the study report: one for each question, with the arms as columns."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import footnotes, wording
from regfrt.report.by_group import ByGroup
from regfrt.report.context import Context
from regfrt.report.deciding import exhibits_of_test
from regfrt.report.endpoint import exhibits_of
from regfrt.report.exhibits import INDENT, INTERVAL, NUMBER, P_VALUE, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.report.tables.looks import rows_of_a_look
from regfrt.results import AnalysisResult, SubgroupLevel
from regfrt.spec.analyses import Analysis
from regfrt.spec.questions import Comparisons, Question, is_key_result, together
from regfrt.spec.values import spell
from regfrt.support.numbers import (
    NOT_APPLICABLE,
    composed,
    number,
    of_analysis,
    p_value,
    stated,
    tagged,
    tagged_rows,
)
from regfrt.support.text import capital

Line = tuple[str, str]
"""A row's label, and the cell that one comparison has in it."""
Rows = list[list[str]]


def title(context: Context, analysis: Analysis) -> str:
    """What an analysis is about: its endpoint with the time, and any subgroup."""
    about = exhibits_of(context, analysis.endpoint).title(analysis)
    return about + (f", {context.subgroup(analysis.subgroup)}" if analysis.subgroup else "")


def main(context: Context, question: Question) -> Table:
    """The arms' data, adjusted means, differences, intervals and p-values, by the main method."""
    first, groups = question.first, ByGroup.of(context, question.main)
    rows = list(exhibits_of(context, first.endpoint).described(groups))
    rows += _method(context, groups, question.main, marked=True)
    role = min(question.main, key=lambda analysis: analysis.role != "primary").role
    notes = [footnotes.method(context, question.main), footnotes.decision(context, question.main)]
    return _table(context, f"{title(context, first)}: {role} analysis", groups, rows, notes)


def further(context: Context, question: Question) -> Table:
    """The sensitivity and supplementary analyses of a question, each method under a heading."""
    analyses = question.analyses[len(question.main) :]
    groups, rows = ByGroup.of(context, analyses, external=False), []
    for comparisons in question.further:
        first = comparisons[0]
        rows.append([f"{context.short_name(first)} ({first.role})"])
        rows += _method(context, groups, comparisons, marked=False)
    roles = " and ".join(dict.fromkeys(analysis.role for analysis in analyses))
    name = (
        f"{title(context, question.first)}: {roles} analys{'e' if question.further[1:] else 'i'}s"
    )
    notes = [
        f"P-values are {context.sidedness(analyses)}, and not adjusted for multiplicity. A "
        f"randomization test is over {footnotes.assignments(context)}."
    ]
    return _table(context, name, groups, rows, notes, numbered=False)


def levels(context: Context, comparisons: Comparisons, variable: str) -> Table:
    """The same figures as `main` has, within every level of a variable under `by`."""
    first, groups, rows = comparisons[0], ByGroup.of(context, comparisons), []
    exhibits, name = exhibits_of(context, first.endpoint), context.label(variable).text
    values = list(map(spell, getattr(context.spec.covariates[variable], "levels", [])))
    for level in values:
        within = groups.where(variable, level)
        own = [[f"{name}: {level}"], *exhibits.described(within)]
        own += _compared(context, groups, comparisons, partial(_in_a_level, variable, level))
        rows += tagged_rows(own, within=(variable, level))
    rows.append([f"Interaction with {name}"])
    rows += _compared(context, groups, comparisons, partial(_interaction, variable, values[0]))
    notes = [
        f"{footnotes.method(context, comparisons)} Each level is analysed alone.",
        f"{capital(context.sidedness(comparisons))}, over {footnotes.assignments(context)}, and "
        "not adjusted for multiplicity.",
        "Asymptotic and two-sided. The test has little power, so a large p-value does not show "
        "that the effect is the same at all levels.",
    ]
    return _table(context, f"{title(context, first)}: by {name}", groups, rows, notes)


def _table(
    context: Context,
    name: str,
    groups: ByGroup,
    rows: Rows,
    notes: list[str],
    *,
    numbered: bool = True,
) -> Table:
    notes = [f"[{at}] {note}" for at, note in enumerate(notes, 1)] if numbered else notes
    dashed = any(NOT_APPLICABLE in cell for row in rows for cell in row[1:])
    last = (
        "Appendix A.3 says what each guarantee assumes. "
        + "A dash marks a figure that the data do not allow; appendix A.4 says why. " * dashed
        + "CI: confidence interval. SD: standard deviation. SE: standard error"
        + (", for a ratio of its logarithm." if groups.analyses[0].is_ratio else ".")
    )
    return groups.table(name, rows, [*notes, last][:3])


def _method(context: Context, groups: ByGroup, comparisons: Comparisons, *, marked: bool) -> Rows:
    """The rows of one method, and then those of its exact counterpart if it has one."""
    rows = _by_arm(context, groups, comparisons, " [1]" * marked)
    rows += _compared(context, groups, comparisons, partial(_effect, marked=marked))
    if others := [context.counterpart(own) for own in comparisons if context.has_counterpart(own)]:
        name = context.test(comparisons[0]).counterpart_name
        lines = _compared(context, groups, others, partial(_effect, marked=False))
        rows.append([f"For comparison: {name}", *[""] * len(groups.groups)])
        rows += [[INDENT + label, *cells] for label, *cells in tagged_rows(lines, counterpart=name)]
    return rows


def _by_arm(context: Context, groups: ByGroup, comparisons: Comparisons, mark: str) -> Rows:
    """The rows of what is estimated for each arm. Comparisons share a row if they share the fit."""
    rows: dict[str, list[str]] = {}
    pairs = [analysis for analysis in comparisons if not analysis.trend]
    for analysis in pairs:
        arms, control, _ = context.spec.contrast_of(analysis)
        for row in exhibits_of(context, analysis.endpoint).estimated(analysis):
            if not (mark or row.modelled):  # The question's main table has that row.
                continue
            label = row.label + mark * row.modelled
            if row.modelled and pairs[1:] and not (analysis.all_arms and len(arms) == 1):
                label += f"\n{context.compared(analysis)}"
            cells = rows.setdefault(label, [""] * len(groups.groups))
            for codes, cell in ((arms, row.treated), ((control,), row.control)):
                at = groups.position(codes)
                cells[at] = cells[at] or of_analysis(cell, analysis.id)
    return [[label, *cells] for label, cells in rows.items()]


def _compared(
    context: Context,
    groups: ByGroup,
    comparisons: Comparisons,
    lines: Callable[[Context, Analysis], Iterator[Line]],
) -> Rows:
    """The `lines` of each comparison in the column of its treated arm, under its control's name.

    A trend stands in the column of the highest dose.
    """
    rows, several = [], context.spec.several_arms
    for alike in together(comparisons, lambda own: own.trend or context.control(own)):
        first, found = alike[0], dict[str, list[str]]()
        for analysis in alike:
            arms = context.spec.arms_of(analysis)
            at = groups.position(context.arm_order[-1:] if analysis.trend else arms)
            for label, cell in lines(context, analysis):
                cells = found.setdefault(label, [""] * len(groups.groups))
                cells[at] = of_analysis(cell, analysis.id)
        if several:
            heading = "Trend over all arms" if first.trend else f"Against {context.control(first)}"
            rows.append([heading, *[""] * len(groups.groups)])
        rows += [[INDENT * several + label, *cells] for label, cells in found.items()]
    return rows


def _effect(context: Context, analysis: Analysis, *, marked: bool) -> Iterator[Line]:
    """The estimate of one comparison, its intervals and its p-values."""
    result = context.result(analysis) if context.results else None
    withheld, validity = context.withheld(analysis), context.validity(analysis)

    def cell(shell: str, filled: Callable[[AnalysisResult], str]) -> str:
        return WITHHELD if withheld else filled(result) if result else shell

    yield _estimate(context, analysis, result, " [1]" * marked)
    nominal = ", nominal" * bool(context.spec.interim)
    yield (
        context.interval_label(analysis, inverted=False) + nominal,
        cell(INTERVAL, lambda own: composed("{ci}", ci=context.limits(own, own.ci))),
    )
    if analysis.exact_ci and validity.redraws:
        label = context.interval_label(analysis, inverted=True) + nominal
        yield label, cell(INTERVAL, partial(inverted_interval, context))
    null = f", of {stated(analysis.null_effect)}" * bool(analysis.null)
    label = f"{exhibits_of_test(context, analysis).figure_name()}{null}{nominal}"
    yield (
        f"{label} ({wording.BRIEF[validity.guarantee]})" + " [2]" * marked,
        cell(P_VALUE, lambda own: composed("{p}", p=context.p(analysis, own.p_value))),
    )
    if analysis in context.spec.sequential:
        yield from rows_of_a_look(context, analysis)
    elif analysis in context.family:
        yield (
            "p, adjusted for multiplicity",
            cell(P_VALUE, lambda own: _p(context, analysis, "p_adjusted", own.p_adjusted)),
        )
    if validity.redraws:
        yield (
            f"p, model ({context.interval_kind(analysis)}){nominal}",
            cell(P_VALUE, lambda own: _p(context, analysis, "p_asymptotic", own.p_asymptotic)),
        )
    if is_key_result(context.spec, analysis) and context.decides(analysis):
        yield "Null hypothesis", cell("xxxxxxxx", wording.verdict)


def inverted_interval(context: Context, result: AnalysisResult) -> str:
    """The confidence interval that inverts the test, with its shape if that is unusual."""
    if (shape := result.inverted_shape) in (None, "empty"):
        return shape or "not computed"
    limits = context.limits(result, result.inverted_limits)
    return composed("{exact_ci}" + ", broken" * (shape == "broken"), exact_ci=limits)


def _p(context: Context, analysis: Analysis, name: str, value: float | None) -> str:
    return composed(f"{{{name}}}", **{name: p_value(value, context.inference(analysis).alpha)})


def _estimate(
    context: Context, analysis: Analysis, found: AnalysisResult | SubgroupLevel | None, mark: str
) -> Line:
    name = context.estimate_heading(analysis)
    if not context.spec.several_arms:
        plain = analysis.measure == "difference" and not estimator_of(analysis).effect_name
        name += f"{' from' if plain else ', against'} {context.control(analysis)}"
    if found is None:
        return f"{name} (SE){mark}", NOT_APPLICABLE if context.results else f"{NUMBER} ({NUMBER})"
    estimate, se = (
        number(value, context.decimals(analysis)) for value in (found.estimate, found.se)
    )
    form = "{estimate}" if found.estimate is None else "{estimate} ({se})"
    return f"{name} (SE){mark}", composed(form, estimate=estimate, se=se)


def level_of(
    context: Context, analysis: Analysis, variable: str, level: str
) -> SubgroupLevel | None:
    """An analysis's result within a level of a variable; None in a shell."""
    found: Sequence[SubgroupLevel] = context.result(analysis).subgroups if context.results else ()
    return next((row for row in found if (row.variable, row.level) == (variable, level)), None)


def _in_a_level(variable: str, level: str, context: Context, analysis: Analysis) -> Iterator[Line]:
    row, validity = level_of(context, analysis, variable, level), context.validity(analysis)
    limits, p, usual, label = INTERVAL, P_VALUE, P_VALUE, wording.BRIEF[validity.guarantee]
    if row:
        limits = context.limits(context.result(analysis), row.ci)
        limits = composed("{ci}" + ", rough" * row.rough, ci=limits)
        p = tagged(_p(context, analysis, "p", row.p_value), guarantee=row.guarantee or "")
        usual = _p(context, analysis, "p_asymptotic", row.p_asymptotic)
        label = wording.BRIEF[row.guarantee] if row.guarantee else label
    yield _estimate(context, analysis, row, " [1]")
    yield context.interval_label(analysis, inverted=False), limits
    null = f", of {stated(analysis.null_effect)}" * bool(analysis.null)
    yield f"p, {context.test(analysis).name}{null} ({label}) [2]", p
    if validity.redraws:
        yield f"p, model ({context.interval_kind(analysis)})", usual


def _interaction(variable: str, level: str, context: Context, analysis: Analysis) -> Iterator[Line]:
    row = level_of(context, analysis, variable, level)
    p = composed("{p_interaction}", p_interaction=p_value(row.p_interaction)) if row else P_VALUE
    yield "p, interaction (exploratory) [3]", tagged(p, (variable, ""))
