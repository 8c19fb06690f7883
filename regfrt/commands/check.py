"""`regfrt check`: validate a spec and its data before a run."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from regfrt.commands.console import say, say_table, warn, warn_of
from regfrt.commands.options import SpecPath
from regfrt.errors import RefusedError, RegfrtError, SpecError
from regfrt.support.text import counted, listed

if TYPE_CHECKING:
    from regfrt.data.prepared import FlowStep
    from regfrt.spec import Spec

_DIRECTIONS = {"two_sided": "another", "greater": "a higher", "less": "a lower"}


def _plan(path: Path) -> "Spec":
    """Load the spec. If frozen and unchanged, it is accepted even where a later rule refuses it."""
    from regfrt.audit.freezing import require_frozen
    from regfrt.spec import Spec, load_spec

    frozen = None
    with suppress(RegfrtError):
        frozen = require_frozen(path).plan(Spec)
    try:
        stated = load_spec(path)
    except SpecError as refusal:
        if frozen is None:
            raise
        warn(f"The frozen plan still runs, but could not be frozen today. {refusal}")
        return frozen
    return frozen or stated


def _say_flow(flow: "list[FlowStep]") -> None:
    header = ["Source", "Step", "Removed", "Remaining"]
    by_record = any(step.records for step in flow)
    rows = [
        [step.source, step.label, f"{step.removed:,}", f"{step.remaining:,}"]
        + ([f"{step.records:,}" if step.records else ""] if by_record else [])
        for step in flow
    ]
    say_table([*header, "Their records"] if by_record else header, rows)


def check(
    spec: SpecPath,
    external_only: Annotated[
        bool,
        typer.Option("--external-only", help="Read no trial data, as when planning the trial."),
    ] = False,
) -> None:
    """Validate a spec and its data. Shows no outcome by arm, and writes nothing."""
    from regfrt.analysis.all_analyses import check_prepared, expected_scores
    from regfrt.data import derive, read_tidy
    from regfrt.spec.cautions import design_warnings, plan_warnings

    plan = _plan(spec)
    if external_only and not plan.data.external:
        raise RefusedError(
            f"{spec} lists no source under `data.external`. Add one, or leave out --external-only."
        )
    data = derive(plan, read_tidy(plan, spec.parent, only_external=external_only))
    if external_only:
        texts = [*(text for _, text in data.cautions), *plan_warnings(plan)]
        warnings: dict[str, list[str]] = {text: [] for text in texts}
        information = None
    else:
        warnings, information = check_prepared(plan, data)
    warnings |= {text: [] for text in design_warnings(plan)}

    _say_flow(data.flow)
    for name, members in data.sets.items():
        say(f"The analysis set {name} holds {members.sum():,} of {len(members):,} trial subjects.")
    if data.notes:
        say("\nData notes:")
        for note in data.notes:
            say(f"- {note}")
    say()
    rows = []
    for analysis in plan.analyses:
        validity = plan.validity_of(analysis)
        way = _DIRECTIONS[plan.inference_of(analysis).alternative]
        sought = f"{way} {plan.endpoint_of(analysis).level}"
        rows.append([analysis.id, validity.test_name, sought, validity.label])
    say_table(["Analysis", "Test", "Looks for, with treatment", "As planned"], rows)
    if (interim := plan.interim) and information is not None:
        due = listed(f"{interim.due(look + 1):,}" for look in range(len(interim.looks)))
        say(f"\nThe data hold {information:,} {interim.information}. Looks are due at {due}.")
    for name, forecast in expected_scores(plan, data).items():
        say(f"\n{name}: {forecast}")
    warn_of(warnings)
    size = data.subjects["group"].value_counts()
    verdict = f"can be analysed, with {counted(len(warnings), 'warning')}"
    groups = ("external",) if external_only else ("treated", "control", "external")
    counts = [f"{size.get(group, 0):,} {group}" for group in groups]
    if plan.several_arms and not external_only:
        arms = data.subjects["arm"].value_counts()
        names = map(plan.data.arm.name_of, plan.active_arms)
        counts[0] += f" ({listed(f'{arms[name]:,} in {name}' for name in names)})"
    found = f"{listed(counts)} subjects"
    if data.summaries is not None:
        found += f", and the summaries of {counted(len(data.summaries), 'control group')}"
    say(f"\n{spec} and its data {verdict if warnings else 'pass all checks'}: {found}.")
