"""`regfrt run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from regfrt.commands.console import ConsoleProgress, plain_signs, say, say_table, warn
from regfrt.commands.options import Jobs, NoReport, SpecPath

if TYPE_CHECKING:
    from regfrt.report import Rendered
    from regfrt.report.context import Context
    from regfrt.results import AnalysisResult, Results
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
) -> None:
    """Run a frozen spec, and write the results, the report and the audit trail."""
    from regfrt import pipeline

    progress = ConsoleProgress()
    done = pipeline.run(
        spec, out, draft=draft, report=not no_report, engine=engine, jobs=jobs, progress=progress
    )
    if draft:
        say("DRAFT: not the run of a frozen plan.")
    say_results(done.results)
    say(f"Run folder: {out}")
    say_report(out, done.report)


def say_report(out: Path, report: Rendered | None) -> None:
    """Where the report is, now that its folder has become `out`."""
    if report is not None:
        written = [file for file in (report.pdf, report.html) if file is not None]
        say("Report: " + " and ".join(str(out / file.name) for file in written))
        if report.problem:
            warn(report.problem)


def say_results(results: Results) -> None:
    from regfrt.report.context import Context
    from regfrt.report.numbers import stated

    spec, size, context = results.spec, results.population, Context(results.spec, results)
    simulated = " (simulated data)" if spec.study.simulated else ""
    say(
        f"{spec.study.id}{simulated}: {size.treated:,} treated, {size.control:,} control and "
        f"{size.external:,} external subjects\n"
    )
    inverted = context.analyses(lambda one: results[one.id].exact_ci_search)
    header = ["Analysis", "Estimate"]
    header += [f"{context.p_heading(spec.analyses)} ({_SIDES[spec.inference.alternative]})"]
    header += ["Adjusted p", "Test", context.interval_heading(inverted), "Borrowed"]
    rows = [_row(context, one, results[one.id], inverted) for one in spec.analyses]
    filled = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    heading, *lines = ([plain_signs(cell) for cell in row] for row in zip(*filled, strict=True))
    say_table(heading, lines)
    say()
    for analysis in spec.analyses:
        basis, result = context.basis(analysis), results[analysis.id]
        remarks = []
        if analysis.null and not context.withheld(analysis):
            null = plain_signs(stated(analysis.null_effect))
            remarks.append(f"the p-value tests an effect of {null}, not {int(analysis.is_ratio)}.")
        if basis.guarantee != "exact" and basis.reason not in result.warnings:
            remarks.append(basis.reason)
        if analysis in inverted and basis.interval == "approximate":
            remarks.append(basis.interval_reason)
        for remark in remarks + result.notes:
            say(f"{analysis.id}: {remark}")
    for one in results.analyses:
        for warning in one.warnings:
            warn(f"{one.id}: {warning}")


def _row(
    context: Context, analysis: Analysis, result: AnalysisResult, inverted: list[Analysis]
) -> list[str]:
    from regfrt.report.numbers import interval, number

    basis, decimals, limits = context.basis(analysis), context.decimals(analysis), ""
    if search := result.exact_ci_search:
        limits = interval(result.exact_ci, decimals, apart_from=analysis.null_effect)
        limits = {"empty": "empty", "broken": f"{limits}, broken"}.get(search.shape, limits)
        if len({context.basis(one).interval_name for one in inverted}) > 1:
            limits += f", {basis.interval_name}"
    plain = all(context.basis(one).guarantee == "exact" for one in context.spec.analyses)
    return [
        analysis.id + (" (primary)" if analysis.role == "primary" else ""),
        number(result.estimate, decimals),
        context.p(analysis, result.p_value),
        "" if result.p_adjusted is None else context.p(analysis, result.p_adjusted),
        "" if plain else basis.label,
        limits,
        f"{result.borrowed:,}",
    ]
