"""`regfrt check`."""

from regfrt.commands.console import say, say_table, warn
from regfrt.commands.options import SpecPath
from regfrt.support.text import counted


def check(spec: SpecPath) -> None:
    """Validate a spec and its data. Shows no outcome by arm, and writes nothing."""
    from regfrt.analysis.plan import check_prepared
    from regfrt.data import prepare
    from regfrt.spec import load_spec

    plan = load_spec(spec)
    data = prepare(plan, spec.parent)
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
    for text, analyses in warnings.items():
        warn(f"{', '.join(analyses)}: {text}" if analyses else text)
    size = data.subjects["group"].value_counts()
    verdict = f"can be analysed, with {counted(len(warnings), 'warning')}"
    say(
        f"\n{spec} and its data {verdict if warnings else 'pass all checks'}: "
        f"{size['treated']:,} treated, {size['control']:,} control and "
        f"{size.get('external', 0):,} external subjects."
    )
