"""Rules on interim analyses: what exact boundaries do not cover."""

from collections.abc import Iterator

from regfrt.spec.document import Fault
from regfrt.spec.hints import suggest
from regfrt.spec.interim import Interim
from regfrt.spec.model import Spec
from regfrt.spec.randomization import AssignmentFile, PermutedBlocks

LARGEST_FAMILY = 10

_WITHOUT_BOUNDARIES = {
    "dunnett": "Use `holm` or `graph`.",
    "hochberg": "Use `holm` or `graph`.",
    "co_primary": (
        "A trial stops on one primary analysis, whether or not the others have crossed. Plan a "
        "single analysis, or use `fixed_sequence` and claim success only if all are rejected."
    ),
}
"""The multiplicity procedures that cannot be used with looks, and what to do about each."""


def interim_faults(spec: Spec) -> Iterator[Fault]:
    """Yield the faults of the interim analyses, for a spec that has no other fault."""
    if (plan := spec.interim) is None:
        for index in (at for at, analysis in enumerate(spec.analyses) if analysis.spending):
            yield Fault(("analyses", index, "spending"), "needs the section `interim`.")
        return
    yield from _design_faults(spec)
    endpoint = spec.endpoint_of(spec.primary)
    if plan.information == "events" and not endpoint.has_events:
        message = f"the primary endpoint is {endpoint.noun}. Write `information: subjects`."
        yield Fault(("interim", "information"), message)
    if len({plan.due(look + 1) for look in range(len(plan.looks))}) < len(plan.looks):
        yield Fault(
            ("interim", "looks"), f"two of them are due at the same number of {plan.planned}."
        )
    if (family := spec.multiplicity) and (remedy := _WITHOUT_BOUNDARIES.get(family.method)):
        message = f"`{family.method}` has no boundaries for `interim`. {remedy}"
        yield Fault(("multiplicity", "method"), message)
    if len(spec.family) > LARGEST_FAMILY:
        message = f"with `interim`, a family may have {LARGEST_FAMILY} analyses."
        yield Fault(("multiplicity", "analyses"), message)
    yield from _futility_faults(spec, plan)


def _design_faults(spec: Spec) -> Iterator[Fault]:
    design = spec.randomization
    holds_arms = any(
        len(spec.arms_of(analysis)) <= len(spec.data.arm.other) for analysis in spec.analyses
    )
    why = "A later look must extend the earlier draws, and"
    if isinstance(design, AssignmentFile):
        message = f"{why} a file's draws cannot be extended. State the design that they follow."
        yield Fault(("randomization", "design"), message)
    elif isinstance(design, PermutedBlocks) and design.block_sizes[1:] and holds_arms:
        yield Fault(
            ("randomization", "block_sizes"),
            f"{why} the later subjects of a held arm would tell where earlier blocks ended. Write "
            "`design: stratified`, with each subject's block among the `strata`.",
        )


def _futility_faults(spec: Spec, plan: Interim) -> Iterator[Fault]:
    if not (plan.futility and (name := plan.futility.analysis)):
        return
    place = ("interim", "futility", "analysis")
    by_id = {analysis.id: analysis for analysis in spec.analyses}
    if name not in by_id:
        yield Fault(place, f"no analysis has the id `{name}`. {suggest(name, by_id)}")
        return
    own, primary = (
        (analysis.endpoint, analysis.measure, analysis.subgroup, spec.contrast_of(analysis))
        for analysis in (by_id[name], spec.primary)
    )
    if own != primary:
        yield Fault(
            place, f"`{name}` must have the primary's endpoint, measure, subgroup and arms."
        )
