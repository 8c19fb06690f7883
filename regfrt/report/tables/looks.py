"""Tables of the looks: as planned, as reached, their boundaries, and the values corrected."""

from collections.abc import Iterator

from regfrt.analysis.interim.monitoring import planned_boundaries
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, INTERVAL, NUMBER, P_VALUE, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.results import Look
from regfrt.spec.analyses import Analysis
from regfrt.spec.interim import Interim
from regfrt.support.numbers import (
    NOT_APPLICABLE,
    composed,
    count,
    named,
    number,
    p_value,
    percent,
    scientific,
    stated,
    tagged,
)
from regfrt.support.text import capital, listed

_MOST_CORRECTIONS = 200


def planned(context: Context, plan: Interim) -> Table:
    spec = context.spec
    level = spec.first_level(spec.primary)
    _, spent, normal = planned_boundaries(spec, spec.primary, level)
    rows = [
        [str(at + 1), count(plan.due(at + 1)), percent(share), _alpha(spent[at]), number(z, 3)]
        for at, (share, z) in enumerate(zip(plan.looks, normal, strict=True))
    ]
    counted = capital(plan.information)
    return Table(
        title="The looks as planned",
        columns=["Look", counted, "Information", "Alpha spent\nso far", "Normal\nboundary"],
        rows=rows,
        footnotes=[
            f"For the primary analysis, which spends {stated(level)} by the "
            f"{wording.spending(spec.spending_of(spec.primary))}. The normal boundaries are those "
            "of the usual software, and decide nothing."
        ],
    )


def reached(context: Context, plan: Interim) -> Table:
    """The table of the information reached at each look. It shows nothing by arm."""
    rows = [
        [str(at + 1), COUNT, COUNT, count(plan.due(at + 1)), "xx%", COUNT]
        for at in range(len(plan.looks))
    ]
    if context.results:
        rows = []
        for look in context.results.summary.looks:
            due = plan.due(min(look.number, len(plan.looks)))
            cells = _at_look(
                look.number,
                randomized=count(look.randomized),
                reached=count(look.reached),
                planned=count(due),
                information_percent=percent(look.information, 1),
                corrections=count(look.corrections) if look.number > 1 else NOT_APPLICABLE,
            )
            rows.append([str(look.number), *cells])
    counted = capital(plan.information)
    return Table(
        title="Information at each look",
        population="the trial's subjects, all arms together",
        columns=["Look", "Randomized", counted, "Planned", "Information", "Corrected\nvalues"],
        rows=rows,
        footnotes=[f"{counted}: those of the primary endpoint."],
    )


def _at_look(look: int, analysis: str = "", **cells: str) -> list[str]:
    """The cells of a look's row, each with its numbers named after its keyword."""
    within = "look", str(look)
    return [tagged(named(name, cell), within, analysis=analysis) for name, cell in cells.items()]


def boundaries(context: Context, plan: Interim) -> Table:
    rows, analyses = [], context.spec.sequential
    for analysis in analyses:
        rows.append([f"{context.name(analysis)}\n{context.heading(analysis)}"])
        if context.results is None:
            shell = [P_VALUE, NUMBER, NUMBER, NUMBER, NUMBER, INTERVAL, "xx%", "xxxxxxxx"]
            rows += [[f"{INDENT}{at + 1}", *shell] for at in range(len(plan.looks))]
            continue
        result = context.result(analysis)
        rows += [_row(context, analysis, look) for look in result.looks_so_far]
    return Table(
        title="Boundaries and decisions at each look",
        population="the subjects analysed at each look",
        columns=[
            *("Look", "Alpha\nspent", "Statistic", "Exact\nboundary", "Normal\nboundary"),
            *("Estimate", "Repeated\nCI", "Cond.\npower", "Decision"),
        ],
        rows=rows,
        align="ncccccccc",
        footnotes=[
            "Statistics and boundaries are on the side tested, so large values speak against the "
            "null hypothesis. A dash marks a look at which no assignment can cross. The normal "
            "boundary is for a z statistic, and decides nothing. Earlier looks stand as they were "
            "taken."
            + " A member of the family spends the share of the level that it holds."
            * bool(context.family),
            "Repeated CI: the asymptotic confidence interval at the nominal significance level of "
            "the exact boundary. All looks' intervals together cover the effect with about the "
            "planned confidence. Cond. power: the probability of crossing the last normal "
            "boundary, if the effect from now on is the estimate of "
            f"{context.mention([context.spec.trend_analysis])}.",
            f"{_of_pooling(context)} {footnotes.reasons(context, analyses)}",
        ],
    )


def rows_of_a_look(context: Context, analysis: Analysis) -> Iterator[tuple[str, str]]:
    """The labels and cells of an analysis's figures that allow for the looks."""
    p, limits = P_VALUE, INTERVAL
    if context.results and (look := (result := context.result(analysis)).look):
        p = p_value(look.p_value, look.alpha_spent) if look.level else NOT_APPLICABLE
        p = WITHHELD if look.statistic is None and look.decision != "efficacy" else p
        limits = context.limits(result, look.repeated_ci)
    alone = ", of the trial alone" * analysis.traits.pools
    yield f"Repeated CI{alone}", composed("{repeated_ci}", repeated_ci=limits)
    yield "p, stage-wise", composed("{p_stagewise}", p_stagewise=p)


def _of_pooling(context: Context) -> str:
    if not (pooling := [analysis for analysis in context.spec.sequential if analysis.traits.pools]):
        return ""
    results = map(context.result, pooling if context.results else [])
    former = {
        look.number: f"look {look.number}"
        for result in results
        for look in result.looks_so_far
        if look.repeated_ci and look.trial_only_estimate is None
    }
    text = (
        "Where external controls are pooled, the repeated interval is that of the trial alone, "
        "so it is not centred on the estimate."
    )
    if former:
        text += (
            f" The exception is {listed(former.values())}, taken with release 0.3.0: there the "
            "interval pools them, and assumes that they are unbiased."
        )
    return text


def _alpha(value: float) -> str:
    return number(value, 5) if value >= 1e-4 or not value else scientific(value)


def _row(context: Context, analysis: Analysis, look: Look) -> list[str]:
    cells = _at_look(
        look.number,
        analysis.id,
        alpha_spent=_alpha(look.alpha_spent),
        test_statistic=number(look.statistic, 3),
        boundary=number(look.boundary, 3),
        boundary_asymptotic=number(look.boundary_asymptotic if analysis.has_z else None, 3),
        estimate=number(look.estimate, context.decimals(analysis)),
        repeated_ci=context.limits(context.result(analysis), look.repeated_ci),
        conditional_power_percent=percent(look.conditional_power, 0),
    )
    return [f"{INDENT}{look.number}", *cells, wording.DECISIONS[look.decision]]


def corrections(context: Context) -> Table:
    rows, more = [["x", "xxxx", "xxxx", "xxxx", "xxxx"]], 0
    if context.results:
        rows = [["None"]]
        if (found := context.results.looks.get("corrections")) is not None:
            rows = found[:_MOST_CORRECTIONS].astype(str).values.tolist()
            more = len(found) - len(rows)
    return Table(
        title="Values corrected since the look before",
        population="the trial's subjects",
        columns=["Look", "Subject", "Variable", "Before", "After"],
        rows=rows,
        align="nllll",
        footnotes=[
            "Covariates, exclusions and outcomes that contradict the earlier data. Longer "
            "follow-up and values that were missing are not listed. The earlier statistics are "
            "not recomputed.",
            f"looks/corrections.csv has {count(more)} more." if more else "",
        ],
    )
