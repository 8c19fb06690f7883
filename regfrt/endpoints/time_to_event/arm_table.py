"""A time to event arm by arm, as an oncology report tabulates it."""

from collections.abc import Callable, Iterator

import pandas as pd

from regfrt.endpoints.time_to_event.spec import AtHorizon, TimeToEvent, time_in
from regfrt.report import footnotes
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, INTERVAL, NUMBER, P_VALUE, Table
from regfrt.report.reported_tests import WITHHELD
from regfrt.report.tables.by_analysis import named_row
from regfrt.report.wording import with_unit
from regfrt.results import ArmSurvival, Estimate, Survival
from regfrt.spec.analyses import Analysis
from regfrt.spec.values import spell
from regfrt.support.numbers import (
    NOT_APPLICABLE,
    composed,
    count,
    decimals_for,
    interval,
    joined,
    named,
    number,
    p_equals,
    percent,
    stated,
    tagged,
)

NOT_REACHED = "NR"
_EXTRAPOLATED = "*"
_WITH_LIMITS = "xx.x (xx.x, xx.x)"


def time_decimals(context: Context, key: str) -> int:
    """The number of decimals for median times. A restricted mean gets one more."""
    times = context.results.data.outcomes[key].columns()["time"] if context.results else []
    return decimals_for([pd.Series(times, dtype=float).median()])


def by_arm(context: Context, endpoint: TimeToEvent, analyses: list[Analysis]) -> Table:
    """The table by arm for analyses of one endpoint and subgroup, which share their curves."""
    first = analyses[0]
    found = context.result(first).survival if context.results else None
    rows = [["By arm"]]
    for label, shell, cell in lines(context, first, endpoint, found):
        blank = [NOT_APPLICABLE if context.results else shell] * 2
        arms = [cell(found.treated), cell(found.control)] if found else blank
        rows.append([INDENT + label, *arms, ""])
    shown = context.with_counterparts(analyses)
    p = context.p_heading(shown).lower()
    rows.append([f"{context.estimate_heading(first)}, with {context.ci_heading(shown)} and {p}"])
    rows += [
        [INDENT + named_row(context, analysis), "", "", _comparison(context, analysis, shown)]
        for analysis in shown
    ]
    competing = endpoint.competing
    notes = [
        "Curves are Kaplan-Meier's, unadjusted and unstratified"
        + ("; incidences are Aalen and Johansen's" if competing else "")
        + (". Subjects are at risk from their entry" if endpoint.entry else "")
        + (f", and events count after time {stated(endpoint.start)}" if endpoint.start else "")
        + ". The limits of a median and a rate come from the standard error of the curve's "
        "logarithm. Median follow-up is by the reverse Kaplan-Meier curve.",
        f"CI: two-sided asymptotic confidence interval. {NOT_REACHED}: not reached. "
        f"{_EXTRAPOLATED} marks a time beyond the arm's follow-up, where its curve is taken to "
        "stay flat.",
        footnotes.direction(context, analyses),
        footnotes.p_values(context, shown),
        footnotes.asymptotic(context, shown),
    ]
    headings = context.treated(first), context.control(first)
    return Table(
        title=f"Time to event by arm \N{EN DASH} {context.heading(first)}",
        population="analysed trial subjects",
        columns=["", *headings, "Treated against\ncontrol"],
        rows=rows,
        footnotes=notes,
    )


def lines(
    context: Context, analysis: Analysis, endpoint: TimeToEvent, found: Survival | None
) -> Iterator[tuple[str, str, Callable[[ArmSurvival], str]]]:
    """Each line's label, its shell, and its cell for an arm."""
    key = str(analysis.endpoint)
    unit = context.label(key).unit
    ci = context.ci_heading([analysis])
    competing = endpoint.competing
    decimals = time_decimals(context, key)

    def share(part: int, arm: ArmSurvival) -> str:
        return f"{count(part)} ({percent(part / arm.subjects, 1)})"

    def time(value: float | None) -> str:
        return NOT_REACHED if value is None else number(value, decimals)

    def rate(position: int) -> Callable[[ArmSurvival], str]:
        name = "incidence_percent" if competing else "event_free_percent"

        def cell(arm: ArmSurvival) -> str:
            landmark = arm.landmarks[position]
            return tagged(
                _with_limits(name, landmark, 1, scale=100), ("time", spell(landmark.time))
            )

        return cell

    def median(arm: ArmSurvival) -> str:
        # Whole numbers may have commas of their own.
        form = "({lower}, {upper})" if decimals else "({lower}; {upper})"
        limits = composed(form, lower=time(arm.median_ci[0]), upper=time(arm.median_ci[1]))
        return composed(
            "{median_time} {median_time_ci}", median_time=time(arm.median), median_time_ci=limits
        )

    yield "Subjects", COUNT, lambda arm: count(arm.subjects)
    yield "Events, n (%)", "xx (xx.x%)", lambda arm: share(arm.events, arm)
    if competing:
        yield "Competing events, n (%)", "xx (xx.x%)", lambda arm: share(arm.competing, arm)
    yield "Censored, n (%)", "xx (xx.x%)", lambda arm: share(arm.censored, arm)
    to_any = " to any event" if competing else ""
    yield f"Median time{to_any} ({unit + '; ' if unit else ''}{ci})", _WITH_LIMITS, median
    landmarks, restricted = _times(endpoint, found)
    for position, landmark in enumerate(landmarks):
        what = "Incidence" if competing else "Event-free"
        yield f"{what} at {time_in(unit, landmark)} (%; {ci})", _WITH_LIMITS, rate(position)
    free = " free of any event" if competing else ""
    label = f"Restricted mean{free} to {time_in(unit, restricted)} ({ci})"
    yield (
        label,
        _WITH_LIMITS,
        lambda arm: _with_limits("restricted_mean", arm.restricted_mean, decimals + 1),
    )
    yield (
        with_unit("Median follow-up", unit),
        "xx.x",
        lambda arm: named("median_follow_up", time(arm.median_follow_up)),
    )


def _times(endpoint: TimeToEvent, found: Survival | None) -> tuple[list[str], str]:
    """The landmarks, and the end of the restricted mean. A plan may leave them to the data."""
    if found:
        end = found.treated.restricted_mean.time
        return [stated(landmark.time) for landmark in found.treated.landmarks], stated(end)
    landmarks = [stated(time) for time in sorted(set(endpoint.landmarks))]
    if isinstance(endpoint, AtHorizon):
        return landmarks or [stated(endpoint.horizon)], stated(endpoint.horizon)
    return landmarks or ["x"], landmarks[-1] if landmarks else "x"


def _with_limits(name: str, estimate: Estimate, decimals: int, scale: float = 1) -> str:
    limits = interval([scale * end for end in estimate.ci], decimals) if estimate.ci else ""
    mark = _EXTRAPOLATED if estimate.extrapolated else ""
    value = named(name, number(scale * estimate.value, decimals))
    return joined(value, mark, " " * bool(limits), named(f"{name}_ci", limits))


def _comparison(context: Context, analysis: Analysis, among: list[Analysis]) -> str:
    estimate, limits, p = NUMBER, INTERVAL, f"p = {P_VALUE}"
    if context.results:
        result, decimals = context.result(analysis), context.decimals(analysis)
        estimate, limits = number(result.estimate, decimals), context.limits(result, result.ci)
        p = p_equals(result.p_value, context.inference(analysis).alpha)
    if context.withheld(analysis):
        limits = p = WITHHELD
    elif context.p_heading(among) == "p":
        p += f", {context.validity(analysis).label}"
    return f"{estimate} {limits}\n{p}"
