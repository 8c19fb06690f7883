"""`regfrt check`."""

from typing import Annotated

import typer

from regfrt.commands.console import say, say_table, warn
from regfrt.commands.options import SpecPath
from regfrt.errors import RefusedError
from regfrt.support.text import counted, listed


def check(
    spec: SpecPath,
    external_only: Annotated[
        bool,
        typer.Option("--external-only", help="Read no trial data, as when planning the trial."),
    ] = False,
) -> None:
    """Validate a spec and its data. Shows no outcome by arm, and writes nothing."""
    from regfrt.analysis.plan import check_prepared, expected_scores
    from regfrt.data import derive, read_tidy
    from regfrt.spec import load_spec

    plan = load_spec(spec)
    if external_only and not plan.data.external:
        raise RefusedError(f"{spec} lists no source under `data.external`.")
    data = derive(plan, read_tidy(plan, spec.parent, only_external=external_only))
    warnings: dict[str, list[str]] = {text: [] for _, text in data.cautions}
    if not external_only:
        warnings = check_prepared(plan, data)

    steps = [
        [step.source, step.label, f"{step.removed:,}", f"{step.remaining:,}"] for step in data.flow
    ]
    say_table(["Source", "Step", "Removed", "Remaining"], steps)
    if data.notes:
        say("\nData notes:")
        for note in data.notes:
            say(f"- {note}")
    say()
    bases = [(one, plan.basis_of(one)) for one in plan.analyses]
    say_table(
        ["Analysis", "Test", "As planned"], [[one.id, b.test_name, b.label] for one, b in bases]
    )
    for name, forecast in expected_scores(plan, data).items():
        say(f"\n{name}: {forecast}")
    for text, analyses in warnings.items():
        warn(f"{', '.join(analyses)}: {text}" if analyses else text)
    size = data.subjects["group"].value_counts()
    verdict = f"can be analysed, with {counted(len(warnings), 'warning')}"
    groups = ("external",) if external_only else ("treated", "control", "external")
    say(
        f"\n{spec} and its data {verdict if warnings else 'pass all checks'}: "
        f"{listed(f'{size.get(group, 0):,} {group}' for group in groups)} subjects."
    )
