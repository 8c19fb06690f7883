"""`regfrt freeze`, `amend` and `repair`: the commands that keep a spec's ledger."""

from pathlib import Path
from typing import Annotated

import typer

from regfrt.commands.console import say, warn
from regfrt.commands.options import PlanPath, model_of
from regfrt.errors import RefusedError


def freeze(spec: PlanPath) -> None:
    """Freeze a spec: write its lock and start its ledger, beside the file. Needs no data."""
    from regfrt.audit import freezing
    from regfrt.audit.ledger import ledger_path
    from regfrt.spec.lock import lock_path

    entry = freezing.freeze(spec, model_of(spec))
    if entry.action == "freeze":
        say(f"Froze {spec} at {entry.time}.")
    else:
        say(f"{spec} was already frozen, and is unchanged.")
    say(f"SHA-256: {entry.spec_sha256}")
    say(f"Keep {lock_path(spec).name} and {ledger_path(spec).name} with the spec.")
    _warn_of_the_plan(spec)


def amend(
    spec: PlanPath,
    reason: Annotated[str, typer.Option(help="Why the plan changes; printed in the report.")],
) -> None:
    """Freeze an edited spec as a new version, and keep the earlier one."""
    from regfrt.audit import freezing
    from regfrt.audit.chain import up_to
    from regfrt.audit.ledger import FileLedger
    from regfrt.audit.trail import amendments

    entry = freezing.amend(spec, reason, model_of(spec))
    *earlier, amendment = amendments(up_to(FileLedger(spec).read(), entry))
    say(f"Amended {spec} at {entry.time}:")
    for change in amendment.changes:
        say(f"  {change}")
    say(f"SHA-256: {entry.spec_sha256}")
    say(f"The earlier version is kept as {freezing.version_path(spec, len(earlier) + 1)}.")
    say("Signatures and time stamps of earlier versions do not cover this one.")
    if amendment.after_look:
        warn(
            f"this amendment comes after look {amendment.after_look}. The report will flag it. Its "
            "authors must be blind to that look's results. The next look refuses any change that "
            "would alter the re-randomization or the alpha already spent."
        )
    elif amendment.runs_before:
        warn(
            f"data had been analysed before this amendment (runs started: "
            f"{amendment.runs_before}). The report will say so."
        )
    _warn_of_the_plan(spec)


def _warn_of_the_plan(path: Path) -> None:
    """Print a spec's warnings now: before any data are analysed, an amendment costs nothing."""
    from regfrt.audit.freezing import plan_and_trail
    from regfrt.spec import Spec
    from regfrt.spec.cautions import design_warnings, plan_warnings

    if model_of(path) is Spec:
        plan, _ = plan_and_trail(path)
        for text in [*plan_warnings(plan), *design_warnings(plan)]:
            warn(text)


def repair(spec: PlanPath) -> None:
    """Repair a ledger whose last line a crash cut short. A new entry quotes the fragment."""
    from regfrt.audit.ledger import FileLedger

    ledger = FileLedger(spec)
    if not ledger.path.is_file():
        raise RefusedError(f"There is no ledger {ledger.path}, so there is nothing to repair.")
    if entry := ledger.repair():
        say(f"Entry {entry.sequence} of {ledger.path} now quotes the incomplete line.")
    else:
        say(f"{ledger.path} is sound, and was left as it is.")
