"""`regfrt run`, and the results as the console prints them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from regfrt.commands.console import ConsoleProgress, plain_signs, say, say_table, warn, warn_of
from regfrt.commands.options import Jobs, NoReport, SpecPath

if TYPE_CHECKING:
    from regfrt.report import Rendered
    from regfrt.report.context import Context
    from regfrt.results import Results
    from regfrt.spec.analyses import Analysis

_SIDES = {"two_sided": "two-sided", "greater": "one-sided, greater", "less": "one-sided, less"}


def run(
    spec: SpecPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to create.")],
    draft: Annotated[
        bool, typer.Option("--draft", help="Run the spec as it stands, marked DRAFT on every page.")
    ] = False,
    jobs: Jobs = None,
    no_report: NoReport = False,
    engine: Annotated[
        Literal["core", "reference"], typer.Option(help="The compiled code, or the plain one.")
    ] = "core",
    look: Annotated[
        int | None, typer.Option(metavar="N", help="With `interim`: the look to take.")
    ] = None,
    earlier: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run folder of the look before.")
    ] = None,
    reason: Annotated[
        str | None,
        typer.Option(help="For the ledger: why a look is taken again, or the trial ends short."),
    ] = None,
    continue_because: Annotated[
        str | None, typer.Option(help="For the closed report: why it goes on past a boundary.")
    ] = None,
    show_results: Annotated[
        bool, typer.Option("--show-results", help="Print the results of an interim look.")
    ] = False,
) -> None:
    """Run a frozen spec, and write the results, the report and the audit trail."""
    from regfrt import pipeline

    progress = ConsoleProgress()
    done = pipeline.run(
        spec,
        out,
        draft=draft,
        report=not no_report,
        engine=engine,
        jobs=jobs,
        progress=progress,
        look=look,
        earlier=earlier,
        reason=reason,
        continue_because=continue_because,
    )
    if draft:
        say("DRAFT: not the run of a frozen plan.")
    stages = done.results.summary.looks
    if stages:
        from regfrt.report.wording import stage

        say(f"{stage(done.results.spec, stages[-1])}.")
    if done.retakes:
        warn(" ".join(done.retakes))
    closed = bool(stages) and not stages[-1].last
    if show_results or not closed:
        say_results(done.results)
    say(f"{'Closed run' if closed else 'Run'} folder: {out}")
    say_report(out, done.report)
    if stages and done.report:
        say(f"Open report, with nothing by arm: {out / 'open'}")


def say_report(out: Path, report: Rendered | None) -> None:
    """Print the paths of the report's files in the folder `out`, and why any PDF is missing."""
    if report is not None:
        written = [file for file in (report.pdf, report.html) if file is not None]
        say("Report: " + " and ".join(str(out / file.name) for file in written))
        if report.word:
            say(f"Its tables and figures, for Word: {out / report.word.name}")
        if report.problem:
            warn(report.problem)


def say_results(results: Results) -> None:
    """Print a table of every analysis's results, followed by remarks and warnings."""
    from regfrt.report.context import Context

    spec, size, context = results.spec, results.population, Context(results.spec, results)
    simulated = " (simulated data)" if spec.study.simulated else ""
    sizes = f"{size.treated:,} treated, {size.control:,} control and {size.external:,} external"
    sizes = context.sizes() if spec.several_arms else f"{sizes} subjects"
    say(f"{spec.study.id}{simulated}: {sizes}\n")
    shown = context.with_counterparts(spec.analyses)
    sides = [_SIDES[context.inference(analysis).alternative] for analysis in shown]
    mixed = len(set(sides)) > 1
    tested = "" if mixed else f" ({sides[0]})"
    p_heading = context.p_heading(shown) + tested
    interval = context.ci_heading(shown)
    if spec.interim:
        p_heading, interval = "Nominal p", f"Nominal {interval}"
    header = [
        "Analysis",
        "Treated",
        "Estimate",
        p_heading,
        "Side",
        "Adjusted p",
        "Test",
        interval,
        "Kind of CI",
    ]
    rows = [_row(context, reported, shown) for reported in shown]
    for row, side in zip(rows, sides, strict=True):
        row.insert(4, side if mixed else "")
    columns = list(zip([*header, "Borrowed"], *rows, strict=True))
    if spec.interim:
        columns[2:2] = _columns_of_the_look(context, shown, tested)
    filled = [column for column in columns if any(column[1:])]
    heading, *lines = ([plain_signs(cell) for cell in row] for row in zip(*filled, strict=True))
    say_table(heading, lines)
    say()
    if spec.interim:
        say("The boundaries decide. Nominal figures ignore the looks, and decide nothing.")
    for analysis in shown:
        for remark in filter(None, _remarks(context, analysis)):
            say(f"{context.tag(analysis)}: {plain_signs(remark)}")
    warn_of(results.summary.warnings())


def _columns_of_the_look(
    context: Context, shown: list[Analysis], tested: str
) -> Iterator[tuple[str, ...]]:
    """The console's columns for a look: decision, stage-wise p-value and repeated interval."""
    from regfrt.report.findings import repeated_level
    from regfrt.report.reported_tests import WITHHELD
    from regfrt.report.wording import DECISIONS
    from regfrt.support.numbers import p_value

    looks = [(analysis, context.result(analysis).look) for analysis in shown]
    levels = {
        repeated_level(context, analysis, look)
        for analysis, look in looks
        if look and look.repeated_ci
    }
    shared = f"{levels.pop()} " if len(levels) == 1 else ""
    rows = [("Decision", f"Stage-wise p{tested}", f"Repeated {shared}CI")]
    for analysis, look in looks:
        if look is None:
            rows.append(("No boundaries", "", ""))
            continue
        p = p_value(look.p_value, look.alpha_spent) if look.level else ""
        if look.statistic is None and look.decision != "efficacy":
            p = WITHHELD
        limits = ""
        if look.repeated_ci:
            limits = context.limits(context.result(analysis), look.repeated_ci)
            limits += "" if shared else f", {repeated_level(context, analysis, look)}"
            limits += "" if look.trial_only_estimate is None else ", trial alone"
        rows.append((DECISIONS[look.decision], p, limits))
    return zip(*rows, strict=True)


def _row(context: Context, analysis: Analysis, shown: list[Analysis]) -> list[str]:
    from regfrt.report.tables.effects import borrowed
    from regfrt.report.tables.overview import one_interval
    from regfrt.support.numbers import number, percent

    result, validity = context.result(analysis), context.validity(analysis)
    decimals, (limits, kind) = context.decimals(analysis), one_interval(context, analysis)
    if limits and context.ci_heading(shown) == "CI":
        limits += f", {percent(result.ci_level)}"
    arms = context.treated(analysis) if analysis.control is None else context.compared(analysis)
    plain = all(context.validity(other).guarantee == "exact" for other in shown)
    return [
        context.tag(analysis) + (" (primary)" if analysis.role == "primary" else ""),
        arms if context.spec.several_arms else "",
        number(result.estimate, decimals),
        context.p(analysis, result.p_value),
        "" if result.p_adjusted is None else context.p(analysis, result.p_adjusted),
        "" if plain else validity.label,
        limits,
        kind,
        borrowed(result).lower(),
    ]


def _remarks(context: Context, analysis: Analysis) -> Iterator[str]:
    from regfrt.report import findings
    from regfrt.report.deciding import exhibits_of_test
    from regfrt.report.endpoint import exhibits_of
    from regfrt.support.numbers import stated

    result, validity = context.result(analysis), context.validity(analysis)
    if analysis.null and not context.withheld(analysis):
        null = stated(analysis.null_effect)
        yield f"the p-value tests an effect of {null}, not {int(analysis.is_ratio)}."
    if result.look:
        yield findings.at_the_look(context, analysis, result.look)
    if validity.guarantee != "exact" and validity.reason not in result.warnings:
        yield validity.reason
    if result.exact_ci_search and validity.interval == "approximate":
        yield validity.interval_reason
    if analysis != context.planned(analysis):
        return
    yield (of_the_test := exhibits_of_test(context, analysis)).remark
    if analysis.assumes or analysis.traits.scored:
        yield of_the_test.borrowed()
    # Analyses of one endpoint and subgroup share what each arm's own data show.
    alike = next(group for group in context.grouped(context.spec.analyses) if analysis in group)
    exhibits = exhibits_of(context, analysis.endpoint)
    told = (other for other in alike if exhibits.by_arm(other, context.result(other)))
    if analysis == next(told, None):
        yield exhibits.by_arm(analysis, result)
    yield findings.turning_point(context, analysis)
    yield from result.notes
