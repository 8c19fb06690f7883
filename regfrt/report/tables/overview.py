"""The synopsis's table: the key results in their order of testing, and the sensitivity analyses."""

import math
from collections.abc import Iterator

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.report.findings import repeated_level
from regfrt.report.reported_tests import WITHHELD
from regfrt.report.tables.questions import inverted_interval, title
from regfrt.spec.analyses import Analysis
from regfrt.spec.questions import in_order_of_testing, is_key_result, questions
from regfrt.spec.rules.tables import table_keys
from regfrt.support.numbers import count, number, p_value, percent, stated
from regfrt.support.text import capital, listed


def checks_of_the_primary(context: Context) -> list[Analysis]:
    """The sensitivity analyses and any other of the primary question, its own endpoint's first."""
    spec = context.spec
    own = next(question for question in questions(spec) if spec.primary in question.main)
    further = [analysis for method in own.further for analysis in method]
    ordered = (other for other in in_order_of_testing(spec) if not is_key_result(spec, other))
    found = [other for other in ordered if other.role == "sensitivity" or other in further]
    return sorted(found, key=lambda other: other.endpoint != spec.primary.endpoint)


def overview(context: Context, tables: dict[str, Table], lines: float) -> Table:
    """The table, cut down to about so many `lines`. Its footnote says where the rest is."""
    spec, keys = context.spec, table_keys(context.spec)
    tested = [own for own in in_order_of_testing(spec) if is_key_result(spec, own)]
    checks = checks_of_the_primary(context)
    primary = spec.contrast_of(spec.primary), spec.primary.subgroup
    alike = [own for own in checks if (spec.contrast_of(own), own.subgroup) == primary]
    for method in (method for own in questions(spec) for method in (own.main, *own.further)):
        if not any(own in alike for own in method):  # It lacks the primary's arms, as a trend.
            others = [own for own in method if own in checks and not own.subgroup]
            alike += sorted(others, key=spec.contrast_of)
    # The first two checks come before the secondary results that are only nominal.
    claims = [analysis for analysis in tested if context.decides(analysis)]
    wanted = [*claims, *alike[:2], *(own for own in tested if own not in claims), *alike[2:]]

    def rows_of(some: list[Analysis]) -> Iterator[list[str]]:
        for every, name in ((tested, _key_result), (alike, _check)):
            last = None
            for analysis in (own for own in every if own in some):
                heading, label = name(context, analysis)
                yield from [[heading]] * (heading != last)
                yield [label, *_cells(context, analysis), str(tables[keys[analysis.id]].number)]
                last = heading

    while wanted[1:] and sum(map(_lines, rows_of(wanted))) > lines:
        wanted.pop()
    rows = list(rows_of(wanted))
    notes = [f"P-values are {context.sidedness(wanted)}."]
    notes += ["* Nominal: not controlled for multiplicity."] * any(
        own not in claims for own in wanted
    )
    notes += ["† Mind the warning by its table."] * any(
        context.result(own).warnings for own in wanted
    )
    for kind, every in (("secondary", tested), ("sensitivity", checks)):
        rest = (analysis for analysis in every if analysis not in wanted)
        if numbers := list(dict.fromkeys(str(tables[keys[own.id]].number) for own in rest)):
            notes.append(
                f"Further {kind} results: Table{'s' * bool(numbers[1:])} {listed(numbers)}."
            )
    looked = any(context.result(analysis).look for analysis in wanted)
    estimate = f"Estimate ({'CI' if looked else context.ci_heading(wanted)})"
    if looked and (others := [own for own in wanted if not context.result(own).look]):
        notes.append(f"An interval that is not repeated is a nominal {context.ci_heading(others)}.")
    columns = ["", "n, treated\n/ control", estimate, "p (guarantee)", "Null\nhypothesis", "Table"]
    return Table(title="Key results", columns=columns, rows=rows, footnotes=[" ".join(notes)])


def _lines(row: list[str]) -> float:
    """The height of a row, in lines of the synopsis's text."""
    first = -(-min(len(row[0]), 150) // (30 if row[1:] else 100))
    return 0.25 + 0.9 * max(first, *(cell.count("\n") + 1 for cell in row))


def _measure(context: Context, analysis: Analysis) -> str:
    """The effect measure, unless it is a plain difference, and any margin."""
    plain = analysis.measure == "difference" and not estimator_of(analysis).effect_name
    parts = [context.measure(analysis)] * (not plain)
    return ", ".join(parts + [f"against {stated(analysis.null_effect)}"] * bool(analysis.null))


def _key_result(context: Context, analysis: Analysis) -> tuple[str, str]:
    """The heading and the label of the row of a primary or a secondary result."""
    whom = context.set_label(analysis.analysis_set) if analysis.analysis_set else ""
    heading, parts = (
        "Primary and secondary results, in the order of testing",
        [title(context, analysis), whom],
    )
    if context.spec.several_arms:
        heading, parts = "; ".join(filter(None, parts)), [context.compared(analysis)]
    label = capital("; ".join(filter(None, [*parts, _measure(context, analysis)])))
    return heading, label + " (primary)" * (analysis.role == "primary")


def _check(context: Context, analysis: Analysis) -> tuple[str, str]:
    """The heading of the sensitivity analyses, and what sets one apart from the primary."""

    def parts(own: Analysis) -> list[str]:
        whom = context.whom(own) or context.everyone
        about = [title(context, own), context.compared(own), _measure(context, own)]
        return [context.short_name(own), whom, *about]

    apart = [part for part in parts(analysis) if part and part not in parts(context.spec.primary)]
    return "Sensitivity and supplementary analyses", capital("; ".join(apart) or analysis.id)


def _cells(context: Context, analysis: Analysis) -> list[str]:
    result, validity = context.result(analysis), context.validity(analysis)
    sizes = f"{count(result.population.treated)} / {count(result.population.control)}"
    estimate = number(result.estimate, context.decimals(analysis))
    if validity.withheld:
        return [sizes, estimate, WITHHELD, WITHHELD]
    limits, p, more = one_interval(context, analysis)[0], context.p(analysis, result.p_value), ""
    if look := result.look:
        level = repeated_level(context, analysis, look)
        limits = f"{context.limits(result, look.repeated_ci)}\nrepeated, {level}"
        p, more = p_value(look.p_value, look.alpha_spent), "\nstage-wise"
    elif result.p_adjusted is not None:
        more = f"\nadjusted: {context.p(analysis, result.p_adjusted)}"
    guarantee = f"({wording.BRIEF[validity.guarantee]})"
    return [
        sizes,
        estimate + ("\n" if len(estimate + limits) > 24 else " ") + limits,
        p + ("\n" if len(guarantee) > 13 else " ") + guarantee + more,
        wording.verdict(result)
        + "*" * (not context.decides(analysis))
        + "†" * bool(result.warnings),
    ]


def one_interval(context: Context, analysis: Analysis) -> tuple[str, str]:
    """The confidence interval that a publication would quote, and its kind; empty if none."""
    result, test = context.result(analysis), context.test(analysis)
    inverted = result.exact_ci_search is not None and context.redraws(analysis)
    if inverted and not (
        result.ci and test.estimator.quotes_interval(test.endpoint, inverted=True)
    ):
        kind, level = (
            context.interval_kind(analysis, inverted=True),
            context.inverted_level(analysis),
        )
        one_sided = f", one-sided {percent(level)}" * (not math.isclose(level, result.ci_level))
        return inverted_interval(context, result), kind + one_sided
    if result.ci is None or context.withheld(analysis):
        return "", ""
    return context.limits(result, result.ci), context.interval_kind(analysis)
