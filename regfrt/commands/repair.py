"""`regfrt repair`."""

from regfrt.commands.console import say
from regfrt.commands.plans import PlanPath
from regfrt.errors import RefusedError


def repair(spec: PlanPath) -> None:
    """Close a ledger whose last line a crash cut short. The fragment is kept, in a new entry."""
    from regfrt.audit.ledger import StudyLedger

    ledger = StudyLedger(spec)
    if not ledger.path.is_file():
        raise RefusedError(f"There is no ledger {ledger.path}.")
    if entry := ledger.repair():
        say(f"Entry {entry.sequence} of {ledger.path} now quotes the incomplete line.")
    else:
        say(f"{ledger.path} is sound, and was left as it is.")
