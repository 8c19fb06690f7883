"""A scenario together with everything that it takes from other files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from regfrt import data
from regfrt.analysis.trial.subjects import covariate_arrays
from regfrt.audit.disk import read_file
from regfrt.audit.freezing import require_frozen
from regfrt.data.studies import Studies
from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import estimator_of, fill_defaults
from regfrt.errors import DataError, SpecError
from regfrt.simulation import rules
from regfrt.simulation.generators import Categorical, Resample
from regfrt.simulation.parametric import ParametricPopulation
from regfrt.simulation.population import Population
from regfrt.simulation.resampling import Pool
from regfrt.simulation.scenario import (
    Cell,
    FrozenSpec,
    Scenario,
    SimulatedEndpoint,
    Sizes,
    generator_of,
)
from regfrt.simulation.setting import LIMIT, OUTCOME, Setting, question
from regfrt.spec import Spec, load_spec, spec_sha256
from regfrt.spec.analyses import Analysis, Sensitivity
from regfrt.spec.document import Document, Fault
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.rules import spec_faults
from regfrt.spec.sources import CONTROL, TREATED, Contrast
from regfrt.spec.traits import OF_SLOPES
from regfrt.spec.values import spell
from regfrt.support.text import counted, listed


@dataclass(frozen=True)
class Plan:
    """A scenario that is ready to run."""

    scenario: Scenario
    spec: Spec
    """The spec under which a real trial with the simulated variables would be analysed."""
    frozen: Spec | None = None
    """The frozen spec that supplied the analyses."""
    pool: Pool | None = None
    """The external data that are resampled."""
    notes: list[str] = field(default_factory=list)
    """Notes on how the resampled data were read."""
    inputs: dict[str, bytes] = field(default_factory=dict)
    """Every other file read, by its path relative to the scenario."""
    cells: list[Cell] = field(default_factory=list)
    """The cells of the grid, including those at the boundaries of the null hypotheses."""
    studies: Studies | None = None
    _populations: dict[float, ParametricPopulation] = field(default_factory=dict)

    @property
    def endpoint(self) -> Endpoint:
        return self.spec.endpoints[OUTCOME]

    def alpha(self, analysis_id: str) -> float:
        by_id = {analysis.id: analysis for analysis in self.spec.analyses}
        return self.spec.inference_of(by_id[analysis_id]).alpha

    def setting(self, cell: Cell) -> Setting:
        return Setting.of(self.scenario, self.spec, self._population(cell), cell, self.studies)

    def _population(self, cell: Cell) -> Population:
        generator = self.scenario.generator
        if isinstance(generator, Resample):
            assert self.pool is not None
            return self.pool
        trial = sum(self.scenario.arm_sizes(cell))
        share = trial / (trial + cell.external)
        if share not in self._populations:
            population = ParametricPopulation.with_trial_share(generator, self.endpoint, share)
            names = self.spec.categorical_columns()
            strata = (
                names.get(stratum, stratum)
                for stratum in getattr(self.spec.randomization, "strata", [])
            )
            self._populations[share] = replace(population, strata=tuple(strata))
        return replace(self._populations[share], drift=cell.hidden_bias if self.studies else 0.0)


def make_plan(scenario: Scenario, document: Document, base: Path) -> Plan:
    """Read what `scenario` names in the folder `base`. Faults are placed in its `document`."""
    generator, inputs = scenario.generator, {}
    frozen, described, analyses, endpoint = None, None, scenario.analyses, scenario.endpoint
    if source := scenario.frozen_spec:
        inputs[source.file] = read_file(base / source.file)
        frozen = require_frozen(base / source.file, Spec, inputs[source.file]).plan(Spec)
        _check_pin(frozen, source.sha256, document, "frozen_spec")
        analyses = _chosen_analyses(frozen, source, document)
        analyses = _in_the_arms(scenario, frozen, analyses, document)
        for name in {analysis.analysis_set for analysis in analyses} - {
            None,
            *scenario.analysis_sets,
        }:
            problem = f"must say what shares of the treated and the controls belong to `{name}`."
            raise document.refusal([Fault(("analysis_sets",), problem)])
        endpoint = endpoint or SimulatedEndpoint.of(frozen.endpoint_of(analyses[0]))
    if isinstance(generator, Resample):
        inputs[generator.spec] = read_file(base / generator.spec)
        described = load_spec(base / generator.spec)
        _check_pin(described, generator.sha256, document, "generator")
    assert endpoint is not None
    studies = _stated_studies(scenario)
    if frozen and source and frozen.data.published and not studies:
        folder = Path(source.file).parent
        tidy = data.read_tidy(frozen, base / folder, only_external=True)
        studies = Studies.of(tidy.summaries)
        inputs |= {(folder / path).as_posix(): file.content for path, file in tidy.inputs.items()}
    spec = _analysis_spec(scenario, endpoint, analyses, frozen, described, studies)
    if faults := [*spec_faults(spec), *rules.scenario_faults(scenario, spec, described)]:
        raise document.refusal(faults)
    for analysis in spec.analyses:  # One spelling, so that analyses of the same arms can be paired.
        arms = spec.arms_of(analysis)
        analysis.treated = (
            None
            if arms == (TREATED,) or analysis.trend
            else [spec.data.arm.values()[at] for at in arms]
        )
    plan = Plan(
        scenario,
        _with_limit(spec) if scenario.limit else spec,
        frozen,
        inputs=inputs,
        studies=studies,
    )
    if isinstance(generator, Resample) and described:
        pool, plan = _with_pool(plan, generator, described, base)
        if faults := list(rules.pool_faults(scenario, pool)):
            raise document.refusal(faults)

    def boundaries(sizes: Sizes) -> list[float]:
        nulls = {question(planned): planned for planned in spec.analyses if scenario.grid.boundary}
        return [_boundary(plan, sizes, planned, document) for planned in nulls.values()]

    return replace(plan, cells=scenario.grid.cells(boundaries))


def _stated_studies(scenario: Scenario) -> Studies | None:
    if not (rows := [summary.model_dump(exclude_none=True) for summary in scenario.summaries]):
        return None
    names = [f"Study {number}" for number in range(1, len(rows) + 1)]
    return Studies(names, **{key: [row[key] for row in rows] for key in rows[0]})


def _boundary(plan: Plan, sizes: Sizes, analysis: Analysis, document: Document) -> float:
    """The generator's effect at which the true effect is the one that `analysis` tests."""
    from scipy.optimize import brentq

    def setting(effect: float) -> Setting:
        return plan.setting(Cell(sizes.treated, sizes.control, sizes.external, effect, 0, 0))

    def excess(effect: float) -> float:
        return setting(effect).true_effect(analysis) - analysis.null

    if setting(0).null_holds(analysis):
        return 0.0
    in_units = not generator_of(plan.endpoint).logarithmic
    reach = 100 * abs(analysis.null) + 1 if in_units else rules.LARGEST_LOG_RATIO
    if excess(-reach) * excess(reach) < 0:
        effect = float(f"{brentq(excess, -reach, reach, xtol=1e-14):.12g}")
        if setting(effect).null_holds(analysis):
            return effect
    problem = f"no effect of the generator gives {analysis.id!r} the true effect that it tests"
    raise document.refusal([Fault(("grid", "boundary"), f"{problem}, {analysis.null_effect:g}.")])


def _with_pool(plan: Plan, generator: Resample, described: Spec, base: Path) -> tuple[Pool, Plan]:
    """Read the external sources, which together are the subjects to resample."""
    folder, name = Path(generator.spec).parent, generator.endpoint or described.primary.endpoint
    prepared = data.derive(described, data.read_tidy(described, base / folder, only_external=True))
    kind = generator_of(plan.endpoint).pool
    assert kind is not None
    outcome = kind.collected(prepared.outcomes[str(name)], generator.spec, str(name))
    known, notes = ~outcome.missing, list(prepared.notes)
    if not known.all():
        notes.append(f"{counted(int((~known).sum()), 'subject')} without {name}: never drawn.")
    covariates = covariate_arrays(described, prepared.subjects[known])
    files = {(folder / path).as_posix(): file.content for path, file in prepared.inputs.items()}
    pool = kind(plan.endpoint, covariates, outcome[known], generator.replacement)
    if generator.trial_source:
        own = (prepared.subjects["source"] == generator.trial_source).to_numpy()[known]
        pool = replace(pool.only(own), registry=pool.only(~own))
    if any(
        len(np.unique(source_pool.outcome.values)) < 2
        for source_pool in (pool, pool.registry or pool)
    ):
        raise DataError(
            f"The subjects to draw from {generator.spec} have fewer than two different values of "
            f"{name}, so there is nothing to resample."
        )
    return pool, replace(plan, pool=pool, notes=notes, inputs=plan.inputs | files)


def _with_limit(spec: Spec) -> Spec:
    """Add the analysis `limit`: the primary hypothesis, adjusted for the true score alone.

    Its statistic is not studentised, if the estimator allows that.
    """
    asked = spec.primary.model_dump(
        include={"endpoint", "subgroup", "treated", "measure", "null_effect", "alternative"}
        | {"analysis_set", "control", "trend"}
    )
    limit = Analysis(id=LIMIT, borrowing="prognostic", covariates=[], **asked)
    of_a_slope = limit.trend or limit.measure == OF_SLOPES
    limit.estimator = spec.primary.estimator if of_a_slope else None
    fill_defaults(limit, type(spec.endpoint_of(limit)))
    if "estimate" in estimator_of(limit).statistics:
        limit.statistic = "estimate"
    return spec.model_copy(update={"analyses": [*spec.analyses, limit]})


def _check_pin(spec: Spec, pinned: str | None, document: Document, section: str) -> None:
    if pinned not in (None, found := spec_sha256(spec)):
        raise document.refusal([Fault((section, "sha256"), f"the spec's hash is {found}.")])


def _chosen_analyses(frozen: Spec, source: FrozenSpec, document: Document) -> list[Analysis]:
    def refusal(problem: str) -> SpecError:
        return document.refusal([Fault(("frozen_spec", "analyses"), problem)])

    known = [analysis.id for analysis in frozen.analyses]
    if unknown := [name for name in source.analyses or [] if name not in known]:
        raise refusal(f"{source.file} has no {unknown[0]!r}; it has {', '.join(known)}.")
    chosen = [
        analysis.model_copy()
        for analysis in frozen.analyses
        if analysis.id in (source.analyses or known)
    ]
    possible = [analysis.id for analysis in chosen if analysis.endpoint == chosen[0].endpoint]
    if len(possible) < len(chosen):
        raise refusal(
            "a scenario simulates one endpoint. List the analyses to take, such as "
            f"[{', '.join(possible)}]."
        )
    alone = {"sensitivity": Sensitivity(), "by": []}
    for analysis in chosen:  # The simulated endpoint has no `baseline` to choose covariates by.
        modelled = estimator_of(analysis).uses_covariates or frozen.derives(analysis)
        if modelled and frozen.covariates_of(analysis) != frozen.adjustable:
            analysis.covariates = frozen.covariates_of(analysis)
    return [analysis.model_copy(update=alone) for analysis in chosen]


def _in_the_arms(
    scenario: Scenario, frozen: Spec, analyses: list[Analysis], document: Document
) -> list[Analysis]:
    """Check that the scenario lists the frozen spec's arms, and return the analyses to simulate.

    It need list none if only the first active arm is analysed.
    """
    arm = frozen.data.arm
    analyses = [
        analysis.model_copy(update={"control": None})
        if frozen.contrast_of(analysis).control == CONTROL
        else analysis
        for analysis in analyses
    ]
    first_alone = {*map(frozen.contrast_of, analyses)} == {Contrast((TREATED,))}
    if not scenario.arms and first_alone and not (arm.other and any(a.all_arms for a in analyses)):
        return [analysis.model_copy(update={"treated": None}) for analysis in analyses]
    names = list(map(spell, [arm.treated, *arm.other]))
    if [spell(simulated.name) for simulated in scenario.arms] != names:
        problem = (
            f"must give the effects of the frozen spec's arms, in this order: {listed(names)}."
        )
        raise document.refusal([Fault(("arms",), problem)])
    return analyses


def _analysis_spec(
    scenario: Scenario,
    endpoint: SimulatedEndpoint,
    analyses: list[Analysis],
    frozen: Spec | None,
    described: Spec | None,
    studies: Studies | None,
) -> Spec:
    """Build the spec of a simulated trial, so that the rules and text for specs serve a scenario.

    Its own columns stand in brackets, which no simulated covariate's name can.
    """
    primary = next((analysis for analysis in analyses if analysis.role == "primary"), analyses[0])
    shared = {
        key: getattr(scenario, key) or getattr(frozen, key, None)
        for key in ("matching", "randomization", "inference", "interim")
    }
    subgroups = scenario.subgroups or (frozen.subgroups if frozen else {})
    shared["subgroups"] = {
        name: subgroup
        for name, subgroup in subgroups.items()
        if name in {a.subgroup for a in analyses}
    }
    shared["analysis_sets"] = {
        name: {"where": {f"({name})": "Y"}} for name in scenario.analysis_sets
    }
    family = frozen.multiplicity if frozen else None
    if family and not set(family.analyses) <= {analysis.id for analysis in analyses}:
        family = None
    shared["multiplicity"] = scenario.multiplicity or family
    source: dict[str, Any] = {"name": "external"}
    arms: dict[str, Any] = {"treated": 1, "control": 0}
    if names := [arm.name for arm in scenario.arms]:
        arms = {"treated": names[0], "control": "(control)", "other": names[1:]}
        doses = [scenario.arms[0].dose, 0, *(arm.dose for arm in scenario.arms[1:])]
        if None in doses and frozen and frozen.data.arm.doses:
            doses = [*frozen.data.arm.dose_list()]
        if None not in doses:
            arms["doses"] = dict(zip([names[0], "(control)", *names[1:]], doses, strict=True))
    if studies:
        source["summaries"] = {key: key for key, given in vars(studies).items() if given}
    generator, keys = scenario.generator, endpoint.in_a_spec() | {"label": "Outcome"}
    endpoints = {OUTCOME: keys}
    if isinstance(generator, generator_of(KINDS[endpoint.type])):
        endpoints = generator.in_a_spec(OUTCOME, keys)
    spec = Spec.model_validate(
        {
            "spec_version": 1,
            "study": scenario.study.model_copy(update={"simulated": True}),
            "seed": scenario.seed,
            "data": {
                "subject": "(subject)",
                "arm": {"column": "(arm)", **arms},
                "external": [source],
            },
            "covariates": _covariates(scenario, frozen or described),
            "endpoints": endpoints,
            "analyses": [
                analysis.model_dump()
                | {"endpoint": OUTCOME, "exact_ci": analysis.exact_ci is True}
                # A frozen spec's co-primary analyses may be simulated without their family.
                | ({"role": "secondary"} if frozen and analysis.role == "primary" else {})
                | ({"role": "primary"} if analysis is primary else {})
                for analysis in analyses
            ],
            **shared,
        }
    )
    if frozen and not spec.matching:  # Matching takes every covariate.
        spec.covariates = {name: spec.covariates[name] for name in _needed_covariates(spec)}
    return spec


def _needed_covariates(spec: Spec) -> list[str]:
    """The covariates that an analysis, a subgroup, the endpoint or the design reads."""
    endpoint = spec.endpoint_of(spec.primary)
    needed = {name for analysis in spec.analyses for name in spec.covariates_of(analysis)}
    needed |= {analysis.prognostic.covariate for analysis in spec.analyses if analysis.prognostic}
    needed |= {subgroup.covariate for subgroup in spec.subgroups.values()}
    needed = needed.union(endpoint.strata_names(), *endpoint.covariate_lists().values())
    balanced = spec.randomization.balanced()
    needed |= {name for name, covariate in spec.covariates.items() if covariate.column in balanced}
    return [name for name in spec.covariates if name in needed]


def _covariates(scenario: Scenario, spec: Spec | None) -> dict[str, Any]:
    """The covariates of the working models: a spec's, or else the generator's measured ones."""
    if spec or isinstance(scenario.generator, Resample):
        return dict(spec.covariates) if spec else {}
    return {
        covariate.name: {"type": "categorical", "levels": list(range(len(covariate.probabilities)))}
        if isinstance(covariate, Categorical)
        else {"type": "numeric"}
        for covariate in scenario.generator.covariates
        if covariate.measured
    }
