"""The subject flow, from the rows read to the subjects analysed."""

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.exhibits import INDENT, Table
from regfrt.report.numbers import count
from regfrt.report.tables.layout import COUNT
from regfrt.spec.sources import TRIAL, filter_in_words
from regfrt.words import capital


def subject_flow(context: Context) -> Table:
    rows = []
    sources = {TRIAL: "Trial"} | {
        source.name: f"External source: {source.name}" for source in context.spec.data.external
    }
    for source, heading in sources.items():
        rows.append([heading])
        rows += [[INDENT + label, *figures] for label, *figures in _steps(context, source)]
    rows.append(["Analysed"])
    for group in context.groups:
        size = count(getattr(context.results.population, group)) if context.results else COUNT
        rows.append([INDENT + wording.GROUPS[group], "", size])
    for key, endpoint in context.spec.endpoints.items():
        if endpoint.missing == "complete_cases":
            rows.append([f"Analysed for {context.label(key).text} (complete cases)"])
            rows += [_complete_cases(context, key, group) for group in context.groups]
    return Table(
        title="Subject flow",
        population="all subjects read",
        columns=["Step", "Removed", "Remaining"],
        rows=rows,
        align="lrr",
        footnotes=[f"Every removal follows a rule of the spec. {context.arms}"],
    )


def _complete_cases(context: Context, key: str, group: str) -> list[str]:
    label = INDENT + wording.GROUPS[group]
    if context.results is None:
        return [label, COUNT, COUNT]
    data = context.results.data
    missing = data.missing_outcomes.loc[data.subjects["group"] == group, key]
    return [label, count(int(missing.sum())), count(int((~missing).sum()))]


def _steps(context: Context, source: str) -> list[list[str]]:
    if context.results:
        steps = [step for step in context.results.data.flow if step.source == source]
        return [
            [
                capital(step.label),
                count(step.removed) if position else "",
                count(step.remaining),
            ]
            for position, step in enumerate(steps)
        ]
    spec, plan = context.spec, context.spec.data.sources()[source]
    labels = [f"Not in this source (kept: {filter_in_words(plan.where)})"] * bool(plan.where)
    labels += ["Randomized to another arm"] * bool(source == TRIAL and spec.data.arm.other)
    labels += [capital(rule.reason) for rule in plan.exclude]
    labels += [f"Missing {key}" for key, one in spec.covariates.items() if one.missing == "exclude"]
    if source != TRIAL and spec.matching:
        labels += [f"Outside the trial's range of {key}" for key in spec.matching.common_range]
        labels += ["Not matched"] * bool(spec.matching.ratio)
    return [["Rows read", "", COUNT], *([label, COUNT, COUNT] for label in labels)]
