"""The combinations that a scenario cannot simulate, beyond those that no spec can analyse."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from regfrt.simulation.generators import Categorical, Resample
from regfrt.spec import Spec
from regfrt.spec import randomization as designs
from regfrt.spec.analyses import Sensitivity
from regfrt.spec.document import Fault

if TYPE_CHECKING:
    from regfrt.simulation.plan import Plan

LARGEST_LOG_RATIO = 10
_OUTCOMES = {
    "continuous": "continuous",
    "binary": "binary",
    "rmst": "survival",
    "survival_probability": "survival",
}


def scenario_faults(plan: Plan, described: Spec | None) -> Iterator[Fault]:
    """`described` is the spec of the data that are resampled."""
    yield from _outcome_faults(plan, described)
    yield from _shift_faults(plan)
    if plan.scenario.losses and plan.endpoint.missing == "refuse":
        advice = "Give the `endpoint` `missing: complete_cases`, or a value."
        yield Fault(("losses",), f"the endpoint refuses missing outcomes. {advice}")
    yield from _covariate_faults(plan, described)
    yield from _design_faults(plan, described)
    yield from _size_faults(plan)
    yield from _analysis_faults(plan)


def _outcome_faults(plan: Plan, described: Spec | None) -> Iterator[Fault]:
    generator, outcome = plan.scenario.generator, str(plan.scenario.generator.type)
    if isinstance(generator, Resample) and described:
        name = generator.endpoint or str(described.primary.endpoint)
        if not described.data.external:
            yield Fault(("generator", "spec"), "names no external source to resample.")
        if name not in described.endpoints:
            known = ", ".join(described.endpoints)
            yield Fault(("generator", "endpoint"), f"{generator.spec} has only {known}.")
            return
        outcome = _OUTCOMES[described.endpoints[name].type]
    if outcome != _OUTCOMES[plan.endpoint.type]:
        yield Fault(
            ("generator", "type"),
            f"gives a {outcome} outcome, but the endpoint is of type {plan.endpoint.type}.",
        )


def _shift_faults(plan: Plan) -> Iterator[Fault]:
    scenario = plan.scenario
    if plan.endpoint.type == "continuous":
        return
    for key in ("effect", "hidden_bias"):
        shifts = {"grid": getattr(scenario.grid, key)}
        shifts["target_power"] = [getattr(scenario.target_power, key, 0)]
        for section, values in shifts.items():
            if max(map(abs, values), default=0) > LARGEST_LOG_RATIO:
                yield Fault(
                    (section, key),
                    "is the logarithm of a ratio for this endpoint, and must lie within "
                    f"{LARGEST_LOG_RATIO} of zero.",
                )


def _simulated(plan: Plan, described: Spec | None) -> dict[str, str]:
    """The type of every covariate that the generator makes, measured or not."""
    generator = plan.scenario.generator
    if isinstance(generator, Resample):
        return {name: one.type for name, one in (described or plan.spec).covariates.items()}
    return {
        one.name: "categorical" if isinstance(one, Categorical) else "numeric"
        for one in generator.covariates
    }


def _covariate_faults(plan: Plan, described: Spec | None) -> Iterator[Fault]:
    simulated = _simulated(plan, described)
    for name, covariate in plan.spec.covariates.items():
        if simulated.get(name) != covariate.type:
            yield Fault(
                ("generator",),
                f"makes no {covariate.type} covariate {name!r}, which the frozen spec adjusts for.",
            )


def _design_faults(plan: Plan, described: Spec | None) -> Iterator[Fault]:
    design, generator = plan.spec.randomization, plan.scenario.generator
    place = ("randomization",)
    if isinstance(design, designs.AssignmentFile):
        yield Fault(
            place,
            "a file of assignments belongs to one trial. Give the scenario the design that the "
            "randomization system follows.",
        )
    if isinstance(design, designs.Clusters):
        if isinstance(generator, Resample) or not generator.clusters:
            yield Fault(place, "a cluster design needs a parametric generator with `clusters`.")
        if design.strata:
            yield Fault(place, "strata of clusters cannot be simulated; leave `strata` out.")
        return
    columns = [
        plan.spec.covariates[name].column if name in plan.spec.covariates else name
        for name, kind in _simulated(plan, described).items()
        if kind == "categorical"
    ]
    for column in [*getattr(design, "strata", []), *getattr(design, "factors", [])]:
        if column not in columns:
            yield Fault(place, f"reads {column!r}, which is no categorical simulated covariate.")


def _size_faults(plan: Plan) -> Iterator[Fault]:
    design, unit = plan.spec.randomization, plan.scenario.unit_size
    share = _share_treated(design)
    for index, sizes in enumerate(plan.scenario.grid.sizes):
        place, total = ("grid", "sizes", index), sizes.treated + sizes.control
        slack = 0 if isinstance(design, designs.MatchedPairs) else 0.5 + 1e-9
        if share is not None and abs(share * total - sizes.treated) > slack:
            yield Fault(
                place,
                f"treats {sizes.treated} of {total}, but the design treats {share:.1%}.",
            )
        if isinstance(design, designs.Clusters) and (sizes.treated % unit or sizes.control % unit):
            yield Fault(place, f"each arm must hold whole clusters of {unit}.")


def _share_treated(design: designs.Design) -> float | None:
    """None where the design takes it from the arm sizes."""
    if isinstance(design, designs.Bernoulli):
        return design.probability
    if isinstance(design, designs.PermutedBlocks):
        return design.ratio.treated / (design.ratio.treated + design.ratio.control)
    return 0.5 if isinstance(design, designs.MatchedPairs | designs.Adaptive) else None


def _analysis_faults(plan: Plan) -> Iterator[Fault]:
    for index, analysis in enumerate(plan.scenario.analyses):
        if analysis.sensitivity != Sensitivity():
            yield Fault(
                ("analyses", index, "sensitivity"),
                "is not simulated. List each variant as an analysis of its own.",
            )
    target, known = plan.scenario.target_power, [one.id for one in plan.spec.analyses]
    if target is None:
        return
    for name in target.analyses or []:
        if name not in known:
            yield Fault(("target_power", "analyses"), f"{name!r} is none of {', '.join(known)}.")
    if target.power <= plan.spec.inference.alpha:
        yield Fault(("target_power", "power"), "must exceed the level of the test.")
