"""The combinations that a scenario cannot simulate, beyond those that no spec can analyse."""

from collections.abc import Iterator
from typing import get_args

from regfrt.simulation.generators import Categorical, Resample
from regfrt.simulation.resampling import Pool
from regfrt.simulation.scenario import Scenario, generator_of
from regfrt.simulation.setting import LIMIT
from regfrt.spec import Spec
from regfrt.spec import randomization as designs
from regfrt.spec.analyses import Sensitivity
from regfrt.spec.document import Fault, Place
from regfrt.spec.endpoint import Endpoint

LARGEST_LOG_RATIO = 10


def scenario_faults(scenario: Scenario, spec: Spec, described: Spec | None) -> Iterator[Fault]:
    """The reasons why a scenario cannot be simulated.

    `spec` is that of a simulated trial, and `described` that of the data that are resampled.
    """
    endpoint = spec.endpoint_of(spec.primary)
    simulated = _covariate_levels(scenario, described or spec)
    yield from _outcome_faults(scenario, endpoint, described)
    if generator_of(endpoint).logarithmic:
        yield from _shift_faults(scenario)
    if scenario.losses and endpoint.missing == "refuse":
        advice = "Set `endpoint.missing` to `complete_cases` or to a `value`."
        yield Fault(("losses",), f"the endpoint refuses missing outcomes. {advice}")
    if scenario.losses and spec.sources_of(spec.primary.endpoint):
        yield Fault(("losses",), "do not go with the generator's `visits`. Use their `dropout`.")
    for name in endpoint.strata_names():
        if not simulated.get(name):
            yield Fault(("endpoint", "strata"), f"{name!r} is no categorical simulated covariate.")
    if isinstance(scenario.generator, Resample) and described:
        yield from _resampling_faults(scenario.generator, spec, described)
    if spec.data.published:
        yield from _summaries_faults(scenario, spec)
    yield from _covariate_faults(spec, simulated)
    yield from _design_faults(scenario, spec, simulated)
    yield from _size_faults(scenario, spec.randomization)
    yield from _analysis_faults(scenario, spec)
    yield from _interim_faults(scenario, spec)


def pool_faults(scenario: Scenario, pool: Pool) -> Iterator[Fault]:
    """The faults of sizes that need more subjects than `pool` can give without replacement."""
    if pool.replacement:
        return
    wanted: dict[Place, tuple[int, int]] = {
        ("grid", "sizes", index): (sum(scenario.arm_sizes(sizes)), sizes.external)
        for index, sizes in enumerate(scenario.grid.sizes)
    }
    if target := scenario.target_power:
        external = scenario.grid.sizes[0].external
        wanted["target_power", "largest_trial"] = target.largest_trial, external
    for place, (trial, external) in wanted.items():
        needs = [(trial + external, pool)]
        if pool.registry:
            needs = [(trial, pool), (external, pool.registry)]
        for number, source in needs:
            if number > source.size:
                message = (
                    f"needs {number:,} subjects, but only {source.size:,} can be resampled without "
                    "replacement. Ask for fewer."
                )
                yield Fault(place, message)


def _summaries_faults(scenario: Scenario, spec: Spec) -> Iterator[Fault]:
    grid = scenario.grid
    if isinstance(scenario.generator, Resample):
        yield Fault(("generator",), "must be parametric where the external controls are summaries.")
    for index, sizes in enumerate(grid.sizes):
        if sizes.external:
            message = "must be 0, since summaries take the place of external subjects."
            yield Fault(("grid", "sizes", index, "external"), message)
    if grid.biased_share != [1]:
        yield Fault(
            ("grid", "biased_share"),
            "does not apply to `summaries`, since the hidden bias affects all published studies "
            "alike. Remove it.",
        )
    drifts = any(grid.hidden_bias) and generator_of(spec.endpoint_of(spec.primary)).logarithmic
    if grid.boundary and drifts and any(analysis.null for analysis in spec.analyses):
        message = (
            "the effect at a margin moves with the trial's risk, which `hidden_bias` changes here. "
            "Simulate each `risk` in a scenario of its own."
        )
        yield Fault(("grid", "boundary"), message)


def _resampling_faults(generator: Resample, spec: Spec, described: Spec) -> Iterator[Fault]:
    sources = [source.name for source in described.data.registries]
    if generator.trial_source and (generator.trial_source not in sources or len(sources) < 2):
        problem = f"must be one of two or more external sources, and {generator.spec} has"
        yield Fault(("generator", "trial_source"), f"{problem} {', '.join(sources)}.")
    if generator.replacement and any(analysis.learns_score for analysis in spec.analyses):
        yield Fault(
            ("generator", "replacement"),
            "must be false where a prognostic score is learnt. A subject drawn twice could be in "
            "both the score's training data and the trial, which would overstate the power.",
        )


def _outcome_faults(
    scenario: Scenario, endpoint: Endpoint, described: Spec | None
) -> Iterator[Fault]:
    generator, needed = scenario.generator, generator_of(endpoint)
    if isinstance(generator, Resample):
        assert described is not None
        name = generator.endpoint or str(described.primary.endpoint)
        if not described.data.registries:
            yield Fault(("generator", "spec"), "names no external source to resample.")
        if name not in described.endpoints:
            known = ", ".join(described.endpoints)
            yield Fault(("generator", "endpoint"), f"{generator.spec} has only {known}. Name one.")
            return
        given = generator_of(described.endpoints[name])
    else:
        given = type(generator)
    place = ("generator", "type")
    if given is not needed:
        (outcome,) = get_args(given.model_fields["type"].annotation)
        yield Fault(
            place, f"gives a {outcome} outcome, but the endpoint is of type {endpoint.type}."
        )
    elif not isinstance(generator, Resample):
        yield from generator.faults(endpoint)
    elif needed.pool is None:
        yield Fault(place, f"{endpoint.noun} cannot be resampled. Use a parametric generator.")
    elif described and (why := needed.pool.why_not(endpoint, described.endpoints[name])):
        yield Fault(place, why)


def _shift_faults(scenario: Scenario) -> Iterator[Fault]:
    for key in ("effect", "hidden_bias"):
        most = max((abs(arm.effect) for arm in scenario.arms if key == "effect"), default=1)
        shifts = {"grid": getattr(scenario.grid, key)}
        shifts["target_power"] = [getattr(scenario.target_power, key, 0)]
        for section, values in shifts.items():
            if most * max(map(abs, values), default=0) > LARGEST_LOG_RATIO:
                yield Fault(
                    (section, key),
                    "is the logarithm of a ratio for this endpoint, and must lie within "
                    f"{LARGEST_LOG_RATIO} of zero.",
                )


def _covariate_levels(scenario: Scenario, described: Spec) -> dict[str, int]:
    """The number of levels of each simulated covariate, measured or not; 0 if it is numeric."""
    if isinstance(scenario.generator, Resample):
        return {
            name: len(getattr(covariate, "levels", []))
            for name, covariate in described.covariates.items()
        }
    return {
        covariate.name: len(covariate.probabilities) if isinstance(covariate, Categorical) else 0
        for covariate in scenario.generator.covariates
    }


def _covariate_faults(spec: Spec, simulated: dict[str, int]) -> Iterator[Fault]:
    dividing = {subgroup.covariate for subgroup in spec.subgroups.values()}
    for name, covariate in spec.covariates.items():
        levels = len(getattr(covariate, "levels", []))
        if name not in simulated or bool(simulated[name]) != bool(levels):
            yield Fault(
                ("generator",),
                f"makes no {covariate.type} covariate {name!r}, which the frozen spec adjusts for.",
            )
        elif name in dividing and simulated[name] != levels:
            yield Fault(
                ("generator",),
                f"gives {name!r} {simulated[name]} levels, but a subgroup needs the spec's "
                f"{levels} levels.",
            )


def _design_faults(scenario: Scenario, spec: Spec, simulated: dict[str, int]) -> Iterator[Fault]:
    design, generator = spec.randomization, scenario.generator
    place = ("randomization",)
    if isinstance(design, designs.AssignmentFile):
        yield Fault(
            place,
            "a file of assignments belongs to one trial, and cannot randomize simulated trials. "
            "State the design that the randomization system follows.",
        )
    if scenario.arms and (why := design.why_not_several()):
        yield Fault(place, f"with several arms, {why}.")
    if isinstance(design, designs.Clusters):
        if isinstance(generator, Resample) or not generator.clusters:
            yield Fault(place, "a cluster design needs a parametric generator with `clusters`.")
        if design.strata:
            yield Fault(place, "strata of clusters cannot be simulated; leave `strata` out.")
        return
    columns = [
        spec.covariates[name].column if name in spec.covariates else name
        for name, levels in simulated.items()
        if levels
    ]
    for column in [*getattr(design, "strata", []), *getattr(design, "factors", [])]:
        if column not in columns:
            yield Fault(place, f"reads {column!r}, which is no categorical simulated covariate.")


def _size_faults(scenario: Scenario, design: designs.Design) -> Iterator[Fault]:
    share, unit = None if scenario.arms else _share_treated(design), scenario.unit_size
    for index, sizes in enumerate(scenario.grid.sizes):
        place, total = ("grid", "sizes", index), sizes.treated + sizes.control
        slack = 0 if isinstance(design, designs.MatchedPairs) else 0.5 + 1e-9
        if share is not None and abs(share * total - sizes.treated) > slack:
            found = f"treats {sizes.treated} of {total} subjects, but the design treats {share:.1%}"
            yield Fault(place, f"{found}. Change the sizes or `randomization`.")
        if scenario.arms and isinstance(design, designs.PermutedBlocks):
            own, parts = scenario.arm_sizes(sizes), design.ratio.parts
            shares = (part * sum(own) / sum(parts) for part in parts)
            if any(abs(size - due) >= 1 for size, due in zip(own, shares, strict=False)):
                found = ":".join(map(str, own))
                yield Fault(place, f"the arm sizes {found} miss the design's ratio {design.ratio}.")
        if isinstance(design, designs.Clusters) and (sizes.treated % unit or sizes.control % unit):
            yield Fault(place, f"each arm must hold whole clusters of {unit} subjects.")


def _share_treated(design: designs.Design) -> float | None:
    """The share of subjects that the design treats; None if it takes that from the arm sizes."""
    if isinstance(design, designs.Bernoulli):
        return design.probability
    if isinstance(design, designs.PermutedBlocks):
        return design.ratio.treated / (design.ratio.treated + design.ratio.control)
    return 0.5 if isinstance(design, designs.MatchedPairs | designs.Adaptive) else None


def _interim_faults(scenario: Scenario, spec: Spec) -> Iterator[Fault]:
    if spec.interim is None:
        if scenario.calendar:
            yield Fault(("calendar",), "needs `interim`. Add that section, or remove this one.")
        return
    if scenario.target_power:
        message = (
            "cannot search for a sample size with `interim`, since `interim.planned` is fixed. "
            "Simulate each size in a scenario of its own."
        )
        yield Fault(("target_power",), message)
    timed = generator_of(spec.endpoint_of(spec.primary)).timed
    if spec.interim.information == "events" and not timed:
        message = "the simulated events have no times. Use `information: subjects`."
        yield Fault(("interim", "information"), message)
    if any(analysis.exact_ci for analysis in spec.analyses):
        message = "with `interim`, the repeated confidence interval is used. Remove `exact_ci`."
        yield Fault(("analyses",), message)
    for index, sizes in enumerate(scenario.grid.sizes):
        if (size := sum(scenario.arm_sizes(sizes))) < spec.interim.planned:
            message = f"has {size:,} subjects, but `interim` plans {spec.interim.planned:,}."
            yield Fault(("grid", "sizes", index), message)


def _analysis_faults(scenario: Scenario, spec: Spec) -> Iterator[Fault]:
    for index, analysis in enumerate(scenario.analyses):
        if analysis.sensitivity != Sensitivity():
            message = "is not simulated. List each variant as an analysis of its own."
            yield Fault(("analyses", index, "sensitivity"), message)
        if analysis.by:
            message = "is not simulated. Give each level an analysis with a `subgroup`."
            yield Fault(("analyses", index, "by"), message)
    for index, analysis in enumerate(spec.analyses):
        if analysis.imputation and analysis.imputation.by_event:
            message = (
                "`by_event` cannot be simulated, since simulated dropouts have no intercurrent "
                "event. Give each assumption an analysis of its own."
            )
            yield Fault(("analyses", index, "imputation"), message)
    target, known = scenario.target_power, [planned.id for planned in spec.analyses]
    if scenario.limit:
        if isinstance(scenario.generator, Resample):
            message = "needs the true prognostic function, unknown for resampled data. Remove it."
            yield Fault(("limit",), message)
        if LIMIT in known:
            message = f"adds an analysis with the id `{LIMIT}`, which is taken. Rename that one."
            yield Fault(("limit",), message)
        known.append(LIMIT)
    if target is None:
        return
    for name in target.analyses or []:
        if name not in known:
            yield Fault(("target_power", "analyses"), f"{name!r} is none of {', '.join(known)}.")
    if target.power <= spec.inference_of(spec.primary).alpha:
        yield Fault(("target_power", "power"), "must exceed the significance level of the test.")
