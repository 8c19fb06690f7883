"""`regfrt check`."""

from regfrt.commands.console import say, say_table
from regfrt.commands.plans import SpecPath


def check(spec: SpecPath) -> None:
    """Validate a spec and its data. Shows no outcome by arm, and writes nothing."""
    from regfrt.core.designs import check_assignment
    from regfrt.data import prepare
    from regfrt.spec import load_spec

    plan = load_spec(spec)
    data = prepare(plan, spec.parent)
    check_assignment(plan, data)

    steps = [
        [step.source, step.label, f"{step.removed:,}", f"{step.remaining:,}"] for step in data.flow
    ]
    say_table(["Source", "Step", "Removed", "Remaining"], steps)
    if data.notes:
        say("\nData notes:")
        for note in data.notes:
            say(f"- {note}")
    size = data.subjects["group"].value_counts()
    say(
        f"\n{spec} and its data pass all checks: {size['treated']:,} treated, "
        f"{size['control']:,} control and {size.get('external', 0):,} external subjects."
    )
