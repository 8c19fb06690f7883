"""The subjects' flow, baseline, balance and outcomes as observed."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from regfrt.report import balance, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import INDENT, Table
from regfrt.report.tables.by_analysis import COUNT, NUMBER
from regfrt.results import Results
from regfrt.spec.filters import filter_steps
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import AtHorizon, TimeToEvent
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, number, percent
from regfrt.support.text import capital, listed

Groups = dict[str, pd.DataFrame | None]
"""The rows of the analysis data under each column heading; None in a shell."""

_SHARE = "xx (xx.x%)"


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
    width = max(map(len, rows))
    return Table(
        title="Subject flow",
        population="all subjects read",
        columns=["Step", "Removed", "Remaining", "Their records"][:width],
        rows=[row + [""] * (width - len(row)) if row[1:] else row for row in rows],
        align="lrrr"[:width],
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
                *([count(step.records)] if step.records else []),
            ]
            for position, step in enumerate(steps)
        ]
    spec, plan = context.spec, context.spec.data.sources()[source]
    labels = [label for label, *_ in filter_steps(plan.where)]
    if source == TRIAL and spec.data.arm.other:
        labels.append("Randomized to another arm")
    labels += [capital(rule.reason) for rule in plan.exclude]
    labels += [f"Missing {key}" for key, one in spec.covariates.items() if one.missing == "exclude"]
    if source != TRIAL and spec.matching:
        labels += [f"Outside the trial's range of {key}" for key in spec.matching.common_range]
        labels += ["Not matched"] if spec.matching.ratio else []
    return [["Rows read", "", COUNT], *([label, COUNT, COUNT] for label in labels)]


def _groups(context: Context) -> Groups:
    results = context.results
    subjects = results.data.subjects if results else None
    groups: Groups = {
        wording.GROUPS[group]: None if subjects is None else subjects[subjects["group"] == group]
        for group in context.groups
    }
    if context.spec.primary.traits.selects:
        groups["Borrowed"] = balance.external_sets(context, results)[-1] if results else None
    return groups


def _by_group(context: Context, title: str, rows: list[list[str]], notes: list[str]) -> Table:
    groups = _groups(context)
    borrowed = balance.borrowed_note(context)
    sizes = {name: COUNT if one is None else count(len(one)) for name, one in groups.items()}
    return Table(
        title=title,
        population="analysed subjects",
        columns=["", *(f"{name}\n(N = {size})" for name, size in sizes.items())],
        rows=rows,
        footnotes=[*notes, f"SD: standard deviation. {context.arms} {borrowed}"],
    )


def _row(label: str, groups: Groups, shell: str, cell: Callable[[pd.DataFrame], str]) -> list[str]:
    return [INDENT + label] + [
        shell if rows is None else cell(rows) if len(rows) else NOT_APPLICABLE
        for rows in groups.values()
    ]


def _share(flags: pd.Series) -> str:
    if flags.empty:
        return NOT_APPLICABLE
    return f"{count(int(flags.sum()))} ({percent(flags.mean(), 1)})"


def _decimals(context: Context, key: str) -> int:
    """Three digits for the typical value, and two at least for the spread."""
    if context.results is None:
        return 0
    typical, spread = context.magnitude(key), context.results.data.subjects[key].std()
    return max(decimals_for([typical]), decimals_for([spread], 2, beside=typical))


def _numeric_rows(context: Context, groups: Groups, key: str) -> list[list[str]]:
    def show(value: float) -> str:
        return number(value, _decimals(context, key))

    return [
        _row(
            "Mean (SD)",
            groups,
            "xx.x (xx.x)",
            lambda rows: f"{show(rows[key].mean())} ({show(rows[key].std())})",
        ),
        _row("Median", groups, "xx.x", lambda rows: show(rows[key].median())),
        _row(
            "Range",
            groups,
            "xx.x to xx.x",
            lambda rows: f"{show(rows[key].min())} to {show(rows[key].max())}",
        ),
    ]


def _level_row(groups: Groups, key: str, position: int, level: str) -> list[str]:
    return _row(level, groups, _SHARE, lambda rows: _share(rows[key].cat.codes == position))


def baseline(context: Context) -> Table:
    groups, rows = _groups(context), []
    for key, covariate in context.spec.covariates.items():
        if covariate.type == "numeric":
            rows += [[context.variable(key)], *_numeric_rows(context, groups, key)]
            continue
        rows.append([f"{context.variable(key)}, n (%)"])
        for position, level in enumerate(covariate.levels):
            rows.append(_level_row(groups, key, position, spell(level)))
    imputed = [
        context.label(key).text
        for key, covariate in context.spec.covariates.items()
        if covariate.missing in ("median", "mode")
    ]
    notes = [f"Includes any imputed values of {listed(imputed)}."] if imputed else []
    return _by_group(context, "Baseline covariates by group", rows, notes)


def summarised(context: Context) -> list[str]:
    """The columns that some join makes from several records of a subject."""
    joins = (join for source in context.spec.data.sources().values() for join in source.join)
    return list(dict.fromkeys(column for join in joins for column in join.counts()))


def records(context: Context, columns: list[str]) -> Table:
    groups, rows = _groups(context), []
    found = context.results.data.records if context.results else pd.DataFrame()

    def row(label: str, shell: str, column: str, cell: Callable[[pd.Series], str]) -> list[str]:
        def of_group(subjects: pd.DataFrame) -> str:
            counts = found.reindex(subjects.index, columns=[column])[column].dropna()
            return cell(counts) if len(counts) else NOT_APPLICABLE

        return _row(label, groups, shell, of_group)

    for column in columns:
        rows += [
            [f"Records of {column} for each subject"],
            row("Mean", "x.x", column, lambda counts: number(counts.mean(), 1)),
            row(
                "Range", "x to x", column, lambda n: f"{number(n.min(), 0)} to {number(n.max(), 0)}"
            ),
            row("None, n (%)", _SHARE, column, lambda counts: _share(counts == 0)),
        ]
    note = (
        "The values, such as visits, from which each subject's summary is made. Where one arm has "
        "fewer, its summaries cover another period. A dash marks a source without that summary."
    )
    return _by_group(context, "Records behind each summary, by group", rows, [note])


def outcomes(context: Context) -> Table:
    groups, endpoints = _groups(context), context.spec.endpoints
    rows = [row for key in endpoints for row in _outcome_rows(context, groups, key)]
    notes = ["Descriptive and unadjusted."]
    if context.through_pseudo_observations:
        notes[0] += " Mean and range of a time to event are those of its pseudo-observations."
    if any(endpoint.missing != "refuse" for endpoint in endpoints.values()):
        notes[0] += (
            " A missing outcome enters the other rows only if the spec states a value for it."
        )
    return _by_group(context, "Outcomes by group", rows, notes)


def _outcome_rows(context: Context, groups: Groups, key: str) -> Iterator[list[str]]:
    endpoint, results = context.spec.endpoints[key], context.results
    summary = f": {context.summary(key)}" if endpoint.traits.pseudo_observations else ""
    yield [wording.with_unit(context.label(key).text + summary, context.unit(key))]

    def share_row(label: str, flags: Callable[[Results], pd.Series]) -> list[str]:
        column = flags(results) if results else pd.Series()
        return _row(label, groups, _SHARE, lambda rows: _share(column[rows.index].dropna()))

    if endpoint.missing != "refuse":
        yield share_row("Missing, n (%)", lambda found: found.data.missing_outcomes[key])
    if endpoint.traits.binary:
        yield share_row("Events, n (%)", lambda found: found.data.subjects[key])
        return
    if isinstance(endpoint, TimeToEvent):
        for label, chosen in _endings(endpoint).items():
            yield share_row(f"{label}, n (%)", partial(_followed, key, chosen))
        if key not in context.through_pseudo_observations:
            return
    mean, median, extent = _numeric_rows(context, groups, key)
    # The median of pseudo-observations would be mistaken for the median survival time.
    yield from (mean, extent) if key in context.timed else (mean, median, extent)


def _endings(endpoint: TimeToEvent) -> dict[str, Callable[[pd.DataFrame], pd.Series]]:
    """The lines on a time to event, each with whom it counts, given the follow-up."""
    limited = isinstance(endpoint, AtHorizon)
    horizon = endpoint.horizon if isinstance(endpoint, AtHorizon) else math.inf
    lines: dict[str, Callable[[pd.DataFrame], pd.Series]] = {}
    if endpoint.entry:
        lines["Entered late"] = lambda rows: rows["entry"] > 0
    event = "Event by the horizon" if limited else "Event"
    lines[event] = lambda rows: rows["event"] & (rows["time"] <= horizon)
    if endpoint.traits.competing:
        lines["Competing event by then"] = lambda rows: (
            rows["competing"] & (rows["time"] <= horizon)
        )
    censored = "Censored before it" if limited else "Censored"
    lines[censored] = lambda rows: ~(rows["event"] | rows["competing"]) & (rows["time"] < horizon)
    return lines


def _followed(key: str, chosen: Callable[[pd.DataFrame], pd.Series], results: Results) -> pd.Series:
    """NaN where the follow-up is missing."""
    flags = chosen(results.data.follow_up[key])
    return flags.astype(float).mask(results.data.missing_outcomes[key])


def covariate_balance(context: Context) -> Table:
    terms, stages = balance.terms(context), balance.stages(context)
    sizes = [COUNT] * (1 + len(stages))
    rows = [[name, NUMBER, *[f"{NUMBER} [x.xx]"] * len(stages)] for *_, name in terms]
    if results := context.results:
        trial = results.population.treated + results.population.control
        sizes = [
            count(trial),
            *(count(len(one)) for one in balance.external_sets(context, results)),
        ]
        rows = []
        for (key, position, name), means, differences in zip(
            terms, *balance.compared(context, results), strict=True
        ):
            shown = [
                number(mean, _decimals(context, key)) if position is None else percent(mean, 1)
                for mean in means
            ]
            pairs = zip(shown[1:], differences, strict=True)
            rows.append([name, shown[0], *(f"{mean} [{number(gap, 2)}]" for mean, gap in pairs)])
    notes = [
        f"Means or percentages, with standardised differences in brackets. {balance.DEFINITION}",
        balance.stage_note(context),
    ]
    return Table(
        title="Covariate balance between the trial and the external controls",
        population=balance.POPULATION,
        columns=[
            "Covariate",
            *(
                f"{name}\n(N = {size})"
                for name, size in zip(["Trial", *stages], sizes, strict=True)
            ),
        ],
        rows=rows,
        footnotes=notes,
    )
