"""`regfrt freeze`."""

from regfrt.commands.console import say
from regfrt.commands.plans import PlanPath, model_of


def freeze(spec: PlanPath) -> None:
    """Fix a spec: write its lock and start its ledger, beside it. Needs no data."""
    from regfrt.audit import freezing
    from regfrt.audit.ledger import ledger_path
    from regfrt.spec.lock import lock_path

    entry = freezing.freeze(spec, model_of(spec))
    if entry.action == "freeze":
        say(f"Froze {spec} at {entry.time}.")
    else:
        say(f"{spec} was already frozen, and is unchanged.")
    say(f"SHA-256: {entry.spec_sha256}")
    say(f"Keep {lock_path(spec).name} and {ledger_path(spec).name} with it.")
