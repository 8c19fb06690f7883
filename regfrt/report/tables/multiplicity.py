"""Tables of the adjusted p-values of a multiplicity family, and of Dunnett's closed test."""

from regfrt.endpoints.estimators import estimator_of
from regfrt.report import footnotes, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, NUMBER, P_VALUE, Table
from regfrt.report.tables.by_analysis import Column, cells, p_column
from regfrt.spec.analyses import Multiplicity
from regfrt.support.numbers import count, named, number, p_value
from regfrt.support.text import listed

_REMARKS = {
    "fixed_sequence": " Analyses stand in the order of testing.",
    "hochberg": " The procedure assumes independent or non-negatively dependent p-values.",
    "co_primary": " The analyses are co-primary: no hypothesis is rejected unless all are.",
}


def adjusted(context: Context, plan: Multiplicity) -> Table:
    columns = [
        p_column(context, context.family),
        Column(
            "Adjusted p",
            P_VALUE,
            lambda result, _: named(
                "p_adjusted", p_value(result.p_adjusted, context.alpha(result))
            ),
            concludes=True,
        ),
        Column(
            "Null hypothesis",
            "xxxxxxxx",
            lambda result, _: wording.verdict(result),
            concludes=True,
        ),
    ]
    del columns[1 : 1 + bool(context.spec.interim)]
    family, first = context.family, context.family[0]
    normal = estimator_of(first).has_normal_dunnett(context.spec.endpoint_of(first))
    if usual := plan.method == "dunnett" and normal:
        columns.insert(
            1,
            Column(
                "Normal-theory\nadjusted p",
                P_VALUE,
                lambda result, _: named(
                    "p_adjusted_asymptotic",
                    p_value(result.p_adjusted_asymptotic, context.alpha(result)),
                ),
                concludes=True,
            ),
        )
    return Table(
        title=f"Control of multiplicity by the {wording.MULTIPLICITY[plan.method]}",
        population=context.population(),
        columns=["Analysis", "Effect", *(column.heading for column in columns)],
        rows=[
            [context.name(analysis), context.heading(analysis), *cells(context, analysis, columns)]
            for analysis in family
        ],
        align="ll" + "c" * len(columns),
        footnotes=[
            footnotes.p_in_brief(context, family)
            + " A withheld conclusion counts as one that is not rejected."
            * any(map(context.withheld, family)),
            "Each hypothesis spends the share of the significance level that it holds, over the "
            "looks."
            if context.spec.interim
            else "Adjusted p: the smallest family-wise level at which the procedure rejects. "
            f"Decisions are at the {context.level(family)}.{_REMARKS.get(plan.method, '')}",
            "Normal-theory adjusted p: Dunnett's step-down test in one linear model of all these "
            "arms, with one variance. It decides nothing."
            if usual
            else "",
        ],
    )


def closed_test(context: Context) -> Table:
    alpha, rows = context.inference(context.family[0]).alpha, []
    for at, members in enumerate(context.spec.intersections):
        figures = [NUMBER, COUNT, P_VALUE]
        if context.results:
            found = context.results.summary.intersections[at]
            draws = "All " * found.enumerated + count(found.draws)
            figures = [number(found.statistic, 3), draws, p_value(found.p_value, alpha)]
        rows.append([listed(map(context.treated, members)), *figures])
    return Table(
        title="Hypotheses of the closed Dunnett test",
        population=context.population(),
        columns=["No effect in any of", "Largest\nstatistic", "Assignments", "p"],
        rows=rows,
        footnotes=[
            "Each row redraws the assignment among the control and its own arms. Its statistic is "
            "the largest of their studentised statistics, and its p is "
            f"{context.sidedness(context.family)}. An arm's adjusted p is the largest of its own "
            "p and those of the rows that name it.",
            footnotes.reasons(context, context.family),
        ],
    )
