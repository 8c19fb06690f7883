"""The spec as a whole."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from regfrt.endpoints import AnyEndpoint
from regfrt.endpoints.estimators import estimator_of, fill_defaults
from regfrt.spec.analyses import Analysis, Inference, Mmrm, Multiplicity, Sensitivity
from regfrt.spec.base import Section, Value, added
from regfrt.spec.deciding import DecidingTest, PooledMargin, PooledSets, Validity, deciding_test
from regfrt.spec.derivations import with_inputs
from regfrt.spec.derived import DerivedFrom, source_of
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.interim import Interim, Spending
from regfrt.spec.randomization import Complete, Randomization
from regfrt.spec.sources import CONTROL, TREATED, TRIAL, Arms, Contrast, Data
from regfrt.spec.values import as_list
from regfrt.spec.variables import AnalysisSet, Covariate, Matching, Subgroup


class Study(Section):
    """What the documents call the study."""

    id: str = Field(min_length=1)
    """The study's short name, such as the protocol number."""
    title: str | None = None
    """The study's title."""
    sponsor: str | None = None
    """The study's sponsor."""
    simulated: bool = False
    """Label every document as based on simulated data."""


class Estimand(Section):
    """The five attributes of ICH E9(R1), in words."""

    treatment: str | None = None
    """The treatment conditions compared."""
    population: str | None = None
    """The patients whom the question concerns."""
    variable: str | None = None
    """The outcome obtained for each patient."""
    intercurrent_events: str | None = None
    """The strategy for each intercurrent event."""
    summary: str | None = None
    """The population-level summary."""


class Objectives(Section):
    """The trial's objectives, in the protocol's words."""

    primary: list[str] = Field(default_factory=list)
    """The primary objectives."""
    secondary: list[str] = Field(default_factory=list)
    """The secondary objectives."""


class TableHeading(Section):
    """The number and the title of a table of the study report."""

    number: Annotated[str, Field(pattern=r"^\d[\w.-]{0,19}$")] | None = None
    """The table's number as text, such as `"14.2.1.1"` or `14-3.01`. It begins with a digit."""
    title: str | None = None
    """The table's title."""


class Spec(Section):
    """An analysis plan. Once loaded, every default is written out."""

    spec_version: Literal[1]
    """The version of this format."""
    study: Study
    """What the documents call the study."""
    seed: int = Field(default=1, ge=0, lt=2**53)
    """Fixes every random choice: draws, folds, resamples and learners."""
    objectives: Objectives | None = added()
    """The objectives. Without them, the plan writes its own from the analyses."""
    estimand: Estimand | None = None
    """The estimand, in words."""
    data: Data
    """The trial and its external controls."""
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    """Baseline covariates by name. All enter every analysis that does not choose its own."""
    endpoints: dict[str, AnyEndpoint] = Field(min_length=1)
    """Endpoints by name."""
    matching: Matching | None = None
    """Restricts the external subjects before any analysis."""
    randomization: Randomization = Field(default_factory=Complete)
    """How the trial assigned its subjects. If it is left out, the documents say that complete
    randomization was assumed."""
    inference: Inference = Field(default_factory=Inference)
    """The settings that all tests share."""
    analysis_sets: dict[str, AnalysisSet] = added({})
    """Analysis sets by name, such as the per-protocol set. An analysis that names none has everyone
    whom the trial's `where` and `exclude` leave."""
    subgroups: dict[str, Subgroup] = Field(default_factory=dict)
    """Pre-specified subgroups by name."""
    analyses: list[Analysis] = Field(min_length=1)
    """The analyses, in the order in which they are reported."""
    multiplicity: Multiplicity | None = None
    """Control of the family-wise error rate."""
    interim: Interim | None = added()
    """Interim analyses."""
    tables: dict[str, TableHeading] = added({})
    """Numbers and titles of tables. A key is the id of an analysis that the table shows, `ID/NAME`
    for a variable under its `by`, or `analysis_sets`, `disposition` or `baseline`."""

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        # Key order must not matter, so whatever iterates over these mappings sees them sorted.
        self.covariates = dict(sorted(self.covariates.items()))
        self.endpoints = dict(sorted(self.endpoints.items()))
        self.subgroups = dict(sorted(self.subgroups.items()))
        self.analysis_sets = dict(sorted(self.analysis_sets.items()))
        for name, covariate in self.covariates.items():
            covariate.column = covariate.column or name
        outcomes = [
            column
            for endpoint in self.endpoints.values()
            for column in (reading.column for reading in endpoint.all_readings())
        ]
        columns = [str(covariate.column) for covariate in self.covariates.values()]
        self.data.derive_for([*outcomes, *columns, *self.set_columns()])
        if len(self.analyses) == 1 and "role" not in self.analyses[0].model_fields_set:
            self.analyses[0].role = "primary"
        wholes = list(self.endpoints.keys() - self._components())
        for analysis in self.analyses:
            if analysis.endpoint is None and len(wholes) == 1:
                analysis.endpoint = wholes[0]
            if self.derives(analysis):
                analysis.mmrm = analysis.mmrm or Mmrm()
            if analysis.endpoint in self.endpoints:
                as_z = analysis.is_read_as_z(self.multiplicity, with_looks=bool(self.interim))
                endpoint = self.endpoint_of(analysis)
                fill_defaults(analysis, type(endpoint), studentized=as_z, logged=endpoint.logged)
            if self.data.published and analysis.traits.prior and analysis.covariates is None:
                analysis.covariates = []  # Summaries have none.
        imputed = {name for name in self.endpoints if set(self.imputed_in(name)) == {True}}
        for component in map(self.endpoints.__getitem__, self.mere_components() | imputed):
            if component.missing == "refuse" and "missing" not in component.model_fields_set:
                component.missing = "complete_cases"  # The dead, say, have no later value.
        return self

    @property
    def primary(self) -> Analysis:
        return next(analysis for analysis in self.analyses if analysis.role == "primary")

    @property
    def assumed_design(self) -> str:
        """The documents' notice that complete randomization is assumed; empty if one is stated."""
        if "randomization" in self.model_fields_set:
            return ""
        return (
            "The spec does not state its randomization, so complete randomization is assumed. No "
            "claim of exactness holds if the trial's design is at odds with that, and no p-value "
            "holds if the arms are not randomized, as when a single-arm trial and its external "
            "controls share one file."
        )

    def describe_design(self) -> str:
        """The documents' paragraph on the randomization design."""
        design = self.randomization
        if isinstance(design, Complete) and self.assumed_design:
            return f"{self.assumed_design} {design.redraw}"
        return design.describe()

    def _components(self) -> set[str]:
        return {part for name in self.endpoints for part in self.parts_of(name)[1:]}

    def parts_of(self, name: str) -> list[str]:
        """An endpoint's name, and those of its components and of what they are derived from."""
        names = [name, *self.endpoints[name].component_names()]
        names += [source.endpoint for source in self.sources_of(name).values()]
        return [part for part in dict.fromkeys(names) if part in self.endpoints]

    def sources_of(self, name: str | None) -> dict[int, DerivedFrom]:
        """The source of each derived component of an endpoint, by position, or its own under 0."""
        if name not in self.endpoints:
            return {}
        parts = map(self.endpoints.get, self.endpoints[name].component_names() or [name])
        return {at: source for at, source in enumerate(map(source_of, parts)) if source}

    def derives(self, analysis: Analysis) -> bool:
        """Whether an analysis imputes repeated measures, and derives its endpoint from them."""
        return bool(analysis.imputation and self.sources_of(analysis.endpoint))

    def imputed_in(self, name: str) -> list[bool]:
        """For each analysis that reads a derived endpoint, whether it imputes."""
        return [
            self.derives(analysis)
            for analysis in self.analyses
            if source_of(self.endpoints[name]) and analysis.endpoint in self.endpoints
            if name in self.parts_of(analysis.endpoint)
        ]

    def imputing(self, analysis: Analysis) -> Analysis:
        """The analysis of repeated measures that imputes for one that `derives` its endpoint."""
        own = {
            "endpoint": next(iter(self.sources_of(analysis.endpoint).values())).endpoint,
            "covariates": self.covariates_of(analysis),
            "sensitivity": Sensitivity(),
        }
        usual = {"estimator": "mmrm", "measure": "difference", "statistic": "studentized"}
        return analysis.model_copy(update=own | usual | {"null_effect": 0})

    def mere_components(self) -> set[str]:
        """The endpoints that are parts of another, and have no analysis of their own."""
        return self._components() - {analysis.endpoint for analysis in self.analyses}

    def endpoint_of(self, analysis: Analysis) -> Endpoint:
        return self.endpoints[str(analysis.endpoint)]

    def arms_of(self, analysis: Analysis) -> Arms:
        """The codes of the arms that an analysis compares with its control."""
        if analysis.trend:
            return self._all_arms
        if analysis.treated is None:
            return (TREATED,)
        codes = set(map(self.data.arm.code_of, as_list(analysis.treated)))
        return tuple(sorted(code for code in codes if code is not None and code != CONTROL))

    def contrast_of(self, analysis: Analysis) -> Contrast:
        control = None if analysis.control is None else self.data.arm.code_of(analysis.control)
        return Contrast(
            self.arms_of(analysis), CONTROL if control is None else control, analysis.trend
        )

    @property
    def _all_arms(self) -> Arms:
        return (TREATED, *range(CONTROL + 1, len(self.data.arm.values())))

    @property
    def active_arms(self) -> Arms:
        """The codes of `data.arm.treated` and of every other arm that some analysis uses."""
        if any(analysis.all_arms for analysis in self.analyses):
            return self._all_arms
        used = ((*arms, control) for arms, control, _ in map(self.contrast_of, self.analyses))
        return tuple(sorted({TREATED}.union(*used) - {CONTROL}))

    @property
    def idle_arms(self) -> list[Value]:
        """The values of the arms that are not analysed."""
        analysed = (CONTROL, *self.active_arms)
        return [value for code, value in enumerate(self.data.arm.values()) if code not in analysed]

    @property
    def several_arms(self) -> bool:
        return len(self.active_arms) > 1

    def each_arm(self) -> Iterator[tuple[int, "Spec"]]:
        """Yield each active arm's code with a spec in which that arm is `data.arm.treated`.

        The data are checked once with each of these specs.
        """
        arm = self.data.arm
        yield TREATED, self
        for code in self.active_arms[1:]:
            values = arm.values()
            values[TREATED], values[code] = values[code], values[TREATED]
            swapped = arm.model_copy(update={"treated": values[TREATED], "other": values[2:]})
            data = self.data.model_copy(update={"arm": swapped})
            yield code, self.model_copy(update={"data": data})

    @property
    def family(self) -> list[Analysis]:
        """The analyses under control of multiplicity, in the order given there."""
        by_id = {analysis.id: analysis for analysis in self.analyses}
        names = self.multiplicity.analyses if self.multiplicity else []
        return [by_id[name] for name in names if name in by_id]

    @property
    def intersections(self) -> list[tuple[Analysis, ...]]:
        """The intersection hypotheses of Dunnett's closed test, the largest first.

        Each is a set of two or more analyses of the family. Other methods have none.
        """
        family = [analysis for analysis in self.family if analysis.in_dunnett(self.multiplicity)]
        return [some for size in range(len(family), 1, -1) for some in combinations(family, size)]

    def inference_of(self, analysis: Analysis) -> Inference:
        """The significance level and side of an analysis's test. Read them only through this."""
        if analysis.alternative is None:
            return self.inference
        return self.inference.model_copy(update={"alternative": analysis.alternative})

    def first_level(self, analysis: Analysis) -> float:
        """An analysis's initial share of the significance level; all of it if it starts at 0."""
        family = self.multiplicity
        weights = family.weights_within(family.analyses) if family else {}
        return self.inference_of(analysis).alpha * (weights.get(analysis.id) or 1)

    def spending_of(self, analysis: Analysis) -> Spending:
        assert self.interim
        return analysis.spending or self.interim.spending

    @property
    def sequential(self) -> list[Analysis]:
        """The analyses with interim boundaries: those that a randomization test decides."""
        drawn = (analysis for analysis in self.analyses if self.validity_of(analysis).redraws)
        return list(drawn) if self.interim else []

    @property
    def trend_analysis(self) -> Analysis:
        """The analysis whose estimate conditional power takes for the effect from a look on."""
        name = self.interim and self.interim.futility and self.interim.futility.analysis
        return next((analysis for analysis in self.analyses if analysis.id == name), self.primary)

    def covariates_of(self, analysis: Analysis) -> list[str]:
        """An analysis's covariates, sorted by name whatever the order in which it lists them."""
        if analysis.covariates is not None:
            return [name for name in self.covariates if name in analysis.covariates]
        names = [source.endpoint for source in self.sources_of(analysis.endpoint).values()]
        own = map(self.endpoints.get, [str(analysis.endpoint), *names])
        others = {endpoint.baseline for endpoint in self.endpoints.values()}
        others -= {endpoint.baseline for endpoint in own if endpoint}
        return [name for name in self.adjustable if name not in others]

    @property
    def adjustable(self) -> list[str]:
        """The covariates that may enter a model or the matching."""
        return [name for name, covariate in self.covariates.items() if covariate.adjust]

    def logged_baseline(self, analysis: Analysis) -> str | None:
        """The covariate that enters an analysis's models as its logarithm, if any does."""
        endpoint = self.endpoint_of(analysis)
        covariate = self.covariates.get(name := str(endpoint.baseline))
        return name if endpoint.logged and covariate and covariate.type == "numeric" else None

    def set_columns(self) -> list[str]:
        """The trial's columns that define the analysis sets."""
        return [column for members in self.analysis_sets.values() for column in members.where]

    def adjusted_for(self, analysis: Analysis) -> set[str]:
        """The covariates that an analysis's models read, with any supplied score."""
        modelled = estimator_of(analysis).uses_covariates or analysis.uses_external
        modelled |= self.derives(analysis)
        supplied = [analysis.prognostic.covariate] if analysis.prognostic else []
        return {*(self.covariates_of(analysis) if modelled else []), *supplied}

    def set_inputs(self, name: str) -> set[str]:
        """The columns of the trial's files by which an analysis set is chosen."""
        derived = self.data.derivations(TRIAL)
        return with_inputs(self.analysis_sets[name].where, derived) - derived.keys()

    def set_may_change(self, analysis: Analysis) -> bool:
        """Whether treatment could change who is in an analysis's set, for all that the spec shows.

        It cannot if only covariates, the design's columns or ADaM's flags of the randomized decide.
        """
        if analysis.analysis_set not in self.analysis_sets:
            return False
        known = [str(covariate.column) for covariate in self.covariates.values()]
        known += [*self.randomization.columns(), "ITTFL", "RANDFL"]
        fixed = with_inputs(known, self.data.derivations(TRIAL))
        return not self.set_inputs(analysis.analysis_set) <= fixed

    def categorical_columns(self) -> dict[str, str]:
        """The name of each categorical covariate, by its column."""
        levelled = (item for item in self.covariates.items() if item[1].type == "categorical")
        return {str(covariate.column): name for name, covariate in levelled}

    def test_of(self, analysis: Analysis) -> DecidingTest:
        """The test that the plan has decide an analysis."""
        facts = self.data.published is not None, self.set_may_change(analysis)
        if self.derives(analysis):
            kind = PooledMargin if analysis.null else PooledSets
            return kind(analysis, self.endpoint_of(analysis), *facts)
        return deciding_test(analysis, self.endpoint_of(analysis), *facts)

    def validity_of(self, analysis: Analysis, codes: Iterable[str] = ()) -> Validity:
        """An analysis's test and guarantee: as planned or, given warning `codes`, as run."""
        return self.test_of(analysis).validity(codes)
