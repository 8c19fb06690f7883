"""The synopsis's table: the key results in their order of testing, and the sensitivity analyses."""

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.report.tables.questions import inverted_interval, title
from regfrt.spec.analyses import Analysis
from regfrt.spec.questions import in_order_of_testing, is_key_result, questions
from regfrt.spec.rules.tables import table_keys
from regfrt.support.numbers import count, number, p_value, stated
from regfrt.support.text import capital, listed

_MOST_ROWS = 9
_FEWEST_CHECKS = 3


def checks_of_the_primary(context: Context) -> list[Analysis]:
    """The analyses that show how far the primary conclusion depends on its method.

    They are the sensitivity analyses, and any other of its question. Those of its arms come first.
    """
    spec = context.spec
    own = next(question for question in questions(spec) if spec.primary in question.main)
    further = [analysis for method in own.further for analysis in method]
    ordered = in_order_of_testing(spec)
    found = [other for other in ordered if other.role == "sensitivity" or other in further]
    found = [other for other in found if not is_key_result(spec, other)]
    return sorted(
        found, key=lambda other: spec.contrast_of(other) != spec.contrast_of(spec.primary)
    )


def overview(context: Context, tables: dict[str, Table]) -> Table:
    spec, keys = context.spec, table_keys(context.spec)
    tested = [own for own in in_order_of_testing(spec) if is_key_result(spec, own)]
    checks = checks_of_the_primary(context)
    room = _MOST_ROWS - min(len(checks), _FEWEST_CHECKS)
    shown = tested[:room], checks[: _MOST_ROWS - len(tested[:room])]
    rows, notes = [], []
    headings = (
        "Primary and secondary results, in the order of testing",
        "Sensitivity of the primary result",
    )
    for heading, every, some in zip(headings, (tested, checks), shown, strict=True):
        rows += [[heading]] * bool(some)
        for analysis in some:
            name = _name(context, analysis, with_the_method=every is checks)
            rows.append([name, *_cells(context, analysis), str(tables[keys[analysis.id]].number)])
        if rest := every[len(some) :]:
            numbers = dict.fromkeys(str(tables[keys[analysis.id]].number) for analysis in rest)
            kind = "sensitivity" if every is checks else "secondary"
            notes.append(
                f"Further {kind} results: Table{'s' * (len(numbers) > 1)} {listed(numbers)}."
            )
    every = [*shown[0], *shown[1]]
    notes.insert(
        0, f"P-values are {context.sidedness(every)}. Nominal: not controlled for multiplicity."
    )
    return Table(
        title="Key results",
        columns=[
            *("", "n, treated\n/ control", f"Estimate\n({context.ci_heading(every)})"),
            *("p\n(guarantee)", "Null\nhypothesis", "Table"),
        ],
        rows=rows,
        footnotes=[" ".join(notes)],
    )


def _name(context: Context, analysis: Analysis, *, with_the_method: bool) -> str:
    """What sets an analysis apart; for a sensitivity analysis, apart from the primary one."""

    def parts(own: Analysis) -> list[str]:
        arms = context.compared(own) * context.spec.several_arms
        whom = context.set_label(own.analysis_set) if own.analysis_set else ""
        return [title(context, own), whom, arms, context.measure(own)]

    own, primary = parts(analysis), parts(context.spec.primary)
    if with_the_method:
        own = [context.short_name(analysis), *(part for part in own if part not in primary)]
    elif own[1] == primary[1]:
        del own[1]
    own += [f"null effect {stated(analysis.null_effect)}"] * bool(analysis.null)
    return capital("; ".join(filter(None, own))) + " (primary)" * (analysis.role == "primary")


def _cells(context: Context, analysis: Analysis) -> list[str]:
    result, validity = context.result(analysis), context.validity(analysis)
    sizes = f"{count(result.population.treated)} / {count(result.population.control)}"
    estimate = number(result.estimate, context.decimals(analysis))
    if validity.withheld:
        return [sizes, estimate, WITHHELD, WITHHELD]
    limits, p = one_interval(context, analysis)[0], context.p(analysis, result.p_value)
    if look := result.look:
        limits = f"{context.limits(result, look.repeated_ci)}\nrepeated"
        p = f"{p_value(look.p_value, look.alpha_spent)}, stage-wise"
    elif result.p_adjusted is not None:
        p += f"; adj. {context.p(analysis, result.p_adjusted)}"
    verdict = wording.verdict(result) + "\n(nominal)" * (not context.decides(analysis))
    return [sizes, f"{estimate}\n{limits}", f"{p}\n({wording.BRIEF[validity.guarantee]})", verdict]


def one_interval(context: Context, analysis: Analysis) -> tuple[str, str]:
    """The confidence interval that a publication would quote, and its kind; empty if none."""
    result, test = context.result(analysis), context.test(analysis)
    inverted = result.exact_ci_search is not None and context.redraws(analysis)
    if inverted and not (
        result.ci and test.estimator.quotes_interval(test.endpoint, inverted=True)
    ):
        return inverted_interval(context, result), context.interval_kind(analysis, inverted=True)
    if result.ci is None or context.withheld(analysis):
        return "", ""
    return context.limits(result, result.ci), context.interval_kind(analysis)
