"""`regfrt run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from regfrt.commands.console import ConsoleProgress, plain_signs, say, say_table, warn
from regfrt.commands.options import Jobs, NoReport
from regfrt.commands.plans import SpecPath

if TYPE_CHECKING:
    from regfrt.report import Rendered
    from regfrt.results import AnalysisResult, Results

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
    from regfrt.report.numbers import number, p_value, percent, stated

    spec, size = results.spec, results.population
    simulated = " (simulated data)" if spec.study.simulated else ""
    say(
        f"{spec.study.id}{simulated}: {size.treated:,} treated, {size.control:,} control and "
        f"{size.external:,} external subjects\n"
    )
    context = Context(spec, results)
    decimals = {one.id: context.decimals(one) for one in spec.analyses}
    rows = [
        [
            one.id + (" (primary)" if one.role == "primary" else ""),
            number(one.estimate, decimals[one.id]),
            p_value(one.p_exact, spec.inference.alpha),
            p_value(one.p_adjusted, spec.inference.alpha) if one.p_adjusted is not None else "",
            _exact_interval(one, decimals[one.id]),
            f"{one.borrowed:,}",
        ]
        for one in results.analyses
    ]
    level = percent(1 - spec.inference.alpha)
    header = ["Analysis", "Estimate", f"Exact p ({_SIDES[spec.inference.alternative]})"]
    header += ["Adjusted p", f"Exact {level} interval", "Borrowed"]
    filled = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    heading, *lines = ([plain_signs(cell) for cell in row] for row in zip(*filled, strict=True))
    say_table(heading, lines)
    say()
    for analysis in spec.analyses:
        if analysis.null_effect:
            null = plain_signs(stated(analysis.null_effect))
            say(f"{analysis.id}: the p-value tests an effect of {null}, not 0.")
        for note in results[analysis.id].notes:
            say(f"{analysis.id}: {note}")
    for one in results.analyses:
        for warning in one.warnings:
            warn(f"{one.id}: {warning}")


def _exact_interval(result: AnalysisResult, decimals: int) -> str:
    from regfrt.report.numbers import interval

    if (search := result.exact_ci_search) is None:
        return ""
    if search.shape == "empty":
        return "empty"
    return interval(result.exact_ci, decimals) + (", broken" if search.shape == "broken" else "")
