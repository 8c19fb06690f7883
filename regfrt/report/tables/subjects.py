"""Tables of the subjects' flow, baseline covariates, balance and observed outcomes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from regfrt.report import balance, wording
from regfrt.report.by_group import SHARE, ByGroup, decimals_of, share
from regfrt.report.context import Context, Group
from regfrt.report.endpoint import exhibits_of, of_all_endpoints
from regfrt.report.exhibits import COUNT, INDENT, NUMBER, Table
from regfrt.spec.filters import filter_steps
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.support.numbers import NOT_APPLICABLE, count, named, number, percent, tagged_rows
from regfrt.support.text import capital, listed


def subject_flow(context: Context) -> Table:
    rows = []
    sources = {TRIAL: "Trial"} | {
        source.name: f"External source: {source.name}" for source in context.spec.data.external
    }
    for source, heading in sources.items():
        rows.append([heading])
        rows += [[INDENT + label, *figures] for label, *figures in _steps(context, source)]
    rows.append(["Analysed"])
    rows += [[INDENT + group.heading, "", context.size(group)] for group in context.groups]
    for key, endpoint in context.spec.endpoints.items():
        if who := endpoint.analysed_subjects():
            rows.append([f"Analysed for {context.label(key).text} ({who})"])
            rows += [_complete_cases(context, key, group) for group in context.groups]
    width = max(map(len, rows))
    return Table(
        title="Subject flow",
        population="all subjects read",
        columns=["Step", "Removed", "Remaining", "Their records"][:width],
        rows=[row + [""] * (width - len(row)) if row[1:] else row for row in rows],
        align="lrrr"[:width],
        footnotes=["Every removal follows a rule of the spec."],
    )


def _complete_cases(context: Context, key: str, group: Group) -> list[str]:
    label = INDENT + group.heading
    if context.results is None:
        return [label, COUNT, COUNT]
    data = context.results.data
    missing = data.missing_outcomes.loc[group.among(data.subjects), key]
    return [label, count(int(missing.sum())), count(int((~missing).sum()))]


def _steps(context: Context, source: str) -> list[list[str]]:
    if context.results:
        rows: list[list[str]] = []
        for step in context.results.data.flow:
            if step.source == source:
                removed = count(step.removed) if rows else ""
                records = [count(step.records)] if step.records else []
                rows.append([capital(step.label), removed, count(step.remaining), *records])
        return rows
    spec, plan = context.spec, context.spec.data.every_source()[source]
    labels = [label for label, *_ in filter_steps(plan.where)]
    if source == TRIAL and spec.idle_arms:
        labels.append("Randomized to another arm")
    labels += [capital(rule.reason) for rule in plan.exclude]
    labels += [
        f"Missing {key}"
        for key, covariate in spec.covariates.items()
        if covariate.missing == "exclude"
    ]
    if source != TRIAL and spec.matching:
        labels += [f"Outside the trial's range of {key}" for key in spec.matching.common_range]
        labels += ["Not matched"] if spec.matching.ratio else []
    return [["Rows read", "", COUNT], *([label, COUNT, COUNT] for label in labels)]


def baseline(context: Context, *, pooled: bool = False) -> Table:
    groups, rows = ByGroup(context, pooled=pooled), []
    for key, covariate in context.spec.covariates.items():
        if covariate.type == "numeric":
            rows += [[context.variable(key)], *tagged_rows(groups.numeric_rows(key), variable=key)]
            continue
        rows.append([f"{context.variable(key)}, n (%)"])
        for position, level in enumerate(covariate.levels):
            row = groups.row(spell(level), SHARE, partial(_at_level, key, position))
            rows += tagged_rows([row], variable=key, within=(key, spell(level)))
    imputed = [
        context.label(key).text
        for key, covariate in context.spec.covariates.items()
        if covariate.missing in ("median", "mode")
    ]
    notes = [f"Includes any imputed values of {listed(imputed)}."] if imputed else []
    title = "Demographic and baseline characteristics"
    return groups.table(title, rows, [*notes, "SD: standard deviation."])


def completeness(context: Context) -> Table:
    """The table of missing outcomes by endpoint, for all arms of the trial together."""
    groups = ByGroup(context, pooled=True)

    def row(key: str) -> list[str]:
        return groups.share_row(context.label(key).text, lambda data: data.outcomes[key].missing)

    rows = [["Without an outcome, n (%)"], *map(row, context.spec.endpoints)]
    return replace(groups.table("Missing outcomes", rows, []), footnotes=[])


def _at_level(key: str, position: int, rows: pd.DataFrame) -> str:
    return share(rows[key].cat.codes == position)


def summarised(context: Context) -> list[str]:
    """The columns that some join makes from several records of a subject."""
    joins = (join for source in context.spec.data.sources().values() for join in source.join)
    return list(dict.fromkeys(column for join in joins for column in join.counts()))


def records(context: Context, columns: list[str]) -> Table:
    groups, rows = ByGroup(context), []
    found = context.results.data.records if context.results else pd.DataFrame()

    def row(label: str, shell: str, column: str, cell: Callable[[pd.Series], str]) -> list[str]:
        def of_group(subjects: pd.DataFrame) -> str:
            counts = found.reindex(subjects.index, columns=[column])[column].dropna()
            return cell(counts) if len(counts) else NOT_APPLICABLE

        return groups.row(label, shell, of_group)

    def span(counts: pd.Series) -> str:
        return f"{number(counts.min(), 0)} to {number(counts.max(), 0)}"

    for column in columns:
        rows += [
            [f"Records of {column} for each subject"],
            row("Mean", "x.x", column, lambda counts: number(counts.mean(), 1)),
            row("Range", "x to x", column, span),
            row("None, n (%)", SHARE, column, lambda counts: share(counts == 0)),
        ]
    note = (
        "The values, such as visits, from which each subject's summary is made. Where one arm has "
        "fewer, its summaries cover another period. A dash marks a source without that summary."
    )
    return groups.table("Records behind each summary, by group", rows, [note])


def outcomes(context: Context) -> Table:
    groups, endpoints = ByGroup(context), context.spec.endpoints
    rows = [row for key in endpoints for row in _outcome_rows(context, groups, key)]
    notes = [
        " ".join(
            [
                "Descriptive and unadjusted. SD: standard deviation.",
                *of_all_endpoints(context, "outcome_notes"),
            ]
        )
    ]
    if any(endpoint.intercurrent_events for endpoint in endpoints.values()):
        notes[0] += " Outcomes are as the strategies for intercurrent events leave them."
    if any(endpoint.missing not in ("refuse", "at_random") for endpoint in endpoints.values()):
        notes[0] += (
            " A missing outcome enters the other rows only if the spec states a value for it."
        )
    return groups.table("Outcomes by group", rows, notes)


def _outcome_rows(context: Context, groups: ByGroup, key: str) -> Iterator[list[str]]:
    exhibits = exhibits_of(context, key)
    yield [wording.with_unit(exhibits.outcome_heading(), context.unit(key))]
    yield from exhibits.missing_row(groups)
    yield from exhibits.outcome_rows(groups)


def intercurrent_events(context: Context, keys: list[str]) -> Table:
    groups, rows, notes = ByGroup(context), [], []
    for key in keys:
        found = context.results.data.intercurrent[key] if context.results else pd.DataFrame()
        events = sorted(context.spec.endpoints[key].intercurrent_events.items())
        for position, (name, event) in enumerate(events):
            label, strategy = event.label or name, event.strategy.replace("_", " ")
            rows.append([f"{context.label(key).text}: {label}, {strategy}"])
            rows += tagged_rows(_event_rows(groups, found, position), variable=key)
            if context.results and (unrecorded := found[position].isna()).any():
                sources = listed(context.results.data.subjects["source"][unrecorded].unique())
                notes.append(
                    f"{capital(label)} is not recorded in {sources}, whose outcomes stand as they "
                    "are."
                )
    meaning = (
        "Events after the last assessment, or the end of follow-up, are not counted. Of a "
        "subject's events one decides: the earliest that is not ignored. Set aside: observed "
        "values, or events of the endpoint, that the strategy replaced or left out."
    )
    return groups.table("Intercurrent events by group", rows, [meaning, *dict.fromkeys(notes)])


def _event_rows(groups: ByGroup, found: pd.DataFrame, position: int) -> list[list[str]]:
    def row(label: str, shell: str, cell: Callable[[pd.DataFrame], str]) -> list[str]:
        def of_group(members: pd.DataFrame) -> str:
            recorded = found.loc[members.index].dropna(subset=[position])
            return cell(recorded) if len(recorded) else "Not recorded"

        return groups.row(label, shell, of_group)

    def set_aside(own: pd.DataFrame) -> str:
        return named("set_aside", count(int(own["set_aside"][own["counting"] == position].sum())))

    return [
        row("Occurred, n (%)", SHARE, lambda own: share(own[position])),
        row("Decided, n (%)", SHARE, lambda own: share(own["counting"] == position)),
        row("Set aside, n", COUNT, set_aside),
    ]


def covariate_balance(context: Context) -> Table:
    terms, stages = balance.terms(context), balance.stages(context)
    sizes = [COUNT] * (1 + len(stages))
    rows = [[name, NUMBER, *[f"{NUMBER} [x.xx]"] * len(stages)] for *_, name in terms]
    if results := context.results:
        trial = results.population.treated + results.population.control
        sizes = list(map(count, [trial, *map(len, balance.external_sets(context, results))]))
        rows = []
        for (key, position, name), means, differences in zip(
            terms, *balance.compared(context, results), strict=True
        ):
            shown = [
                number(mean, decimals_of(context, key)) if position is None else percent(mean, 1)
                for mean in means
            ]
            pairs = zip(shown[1:], differences, strict=True)
            rows.append([name, shown[0], *(f"{mean} [{number(gap, 2)}]" for mean, gap in pairs)])
    notes = [
        f"Means or percentages, with standardised differences in brackets. {balance.DEFINITION}",
        balance.stage_note(context),
    ]
    groups = zip(["Trial", *stages], sizes, strict=True)
    return Table(
        title="Covariate balance between the trial and the external controls",
        population=balance.POPULATION,
        columns=["Covariate", *(f"{name}\n(N = {size})" for name, size in groups)],
        rows=rows,
        footnotes=notes,
    )
