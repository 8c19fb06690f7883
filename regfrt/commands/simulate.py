"""`regfrt simulate`: run a scenario, and print its operating characteristics."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from regfrt.commands.console import ConsoleProgress, say, say_table, warn
from regfrt.commands.options import Jobs, NoReport
from regfrt.commands.run import say_report

if TYPE_CHECKING:
    from regfrt.simulation.pipeline import Simulation

_MOST_ROWS = 40


def simulate(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario's YAML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to create.")],
    replicates: Annotated[
        int | None,
        typer.Option(metavar="N", help="Trials in each cell; overrides the scenario's number."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    no_report: NoReport = False,
) -> None:
    """Find type I error, power, bias and sample size by simulation.

    If it is stopped, the same command resumes.
    """
    from regfrt import simulation

    done = simulation.simulate(
        scenario,
        out,
        replicates=replicates,
        jobs=jobs,
        scheduler=scheduler,
        report=not no_report,
        progress=ConsoleProgress(),
    )
    _say_results(done)
    say(f"Simulation folder: {out}")
    say_report(out, done.report)


def _say_results(done: Simulation) -> None:
    from regfrt.simulation.characteristics import on_own_sides
    from regfrt.simulation.findings import cautions, sample_size_sentences, worst_error_sentences
    from regfrt.support.numbers import unrounded

    plan = done.plan
    draft = " (draft: not a frozen scenario)" if done.draft else ""
    say(f"{plan.spec.study.id}{draft}: {plan.scenario.replicates:,} simulated trials per cell\n")
    if len(done.characteristics) <= _MOST_ROWS:
        header = ["Sizes", "Effect", "Hidden bias", "Share", "Analysis", "Bias", "MSE"]
        rows = [
            [
                f"{row['treated']}/{row['control']}/{row['external']}",
                *(f"{row[name]:g}" for name in ("effect", "hidden_bias", "biased_share")),
                row["analysis"],
                f"{unrounded(row['bias'], row['sd']):.3g}",
                f"{row['mse']:.3g}",
                f"{row['reject_own']:.1%} ({row['reject_own_mcse']:.1%})",
            ]
            for row in on_own_sides(plan.spec, done.characteristics).to_dict("records")
        ]
        say_table([*header, "Rejects (MC error)"], rows)
        say()
    for sentence in sample_size_sentences(done.sample_sizes):
        say(sentence)
    for sentence in worst_error_sentences(plan, done.characteristics):
        say(sentence)
    for caution in cautions(plan, done.characteristics):
        warn(caution)
