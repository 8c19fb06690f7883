"""`regfrt amend`."""

from typing import Annotated

import typer

from regfrt.commands.console import say, warn
from regfrt.commands.plans import PlanPath, model_of


def amend(
    spec: PlanPath,
    reason: Annotated[str, typer.Option(help="Why the plan changes; printed in the report.")],
) -> None:
    """Freeze an edited spec as a new version, and keep the earlier one."""
    from regfrt.audit import freezing
    from regfrt.audit.chain import up_to
    from regfrt.audit.history import amendments
    from regfrt.audit.ledger import StudyLedger

    entry = freezing.amend(spec, reason, model_of(spec))
    *earlier, amendment = amendments(up_to(StudyLedger(spec).read(), entry))
    say(f"Amended {spec} at {entry.time}:")
    for change in amendment.changes:
        say(f"  {change}")
    say(f"SHA-256: {entry.spec_sha256}")
    say(f"The earlier version is kept as {freezing.version_path(spec, len(earlier) + 1)}.")
    say("Signatures and time stamps of earlier versions do not cover this one.")
    if amendment.runs_before:
        warn(
            f"data had been analysed before this amendment (runs started: "
            f"{amendment.runs_before}). The report will say so."
        )
