"""A scenario: which trials to simulate, and how to analyse them."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from regfrt.simulation.generators import Binary, Continuous, Generator, Resample, Sha256
from regfrt.spec.analyses import Analysis, Inference, Multiplicity
from regfrt.spec.base import Section, added
from regfrt.spec.model import Study
from regfrt.spec.randomization import Complete, Randomization
from regfrt.spec.traits import ENDPOINTS, EndpointTraits, EndpointType
from regfrt.spec.values import first_repeat
from regfrt.spec.variables import Matching, StatedValue, Subgroup

DEFAULT_DRAWS = 999
MOST_CELLS = 1000
MOST_REPLICATES = 1_000_000
LARGEST_ARM = 100_000

Share = Annotated[float, Field(ge=0, le=1)]
Loss = Annotated[float, Field(ge=0, le=0.9)]


class Cell(NamedTuple):
    """One point of the grid."""

    treated: int
    control: int
    external: int
    effect: float
    hidden_bias: float
    biased_share: float


class Sizes(Section):
    """The numbers of subjects."""

    treated: int = Field(ge=1, le=LARGEST_ARM)
    """In the trial's treated arm."""
    control: int = Field(ge=1, le=LARGEST_ARM)
    """In the trial's control arm."""
    external: int = Field(ge=0, le=1_000_000)
    """External controls, before any matching."""


class Grid(Section):
    """Every combination of these values is simulated."""

    sizes: list[Sizes] = Field(min_length=1)
    """The numbers of subjects."""
    effect: list[float]
    """What treatment adds to the outcome, its log odds or minus its log hazard."""
    boundary: bool = added(False)
    """Also simulate each effect at which the null hypothesis of an analysis is just true."""
    hidden_bias: list[float] = Field(default=[0.0], min_length=1)
    """What is subtracted, on the same scale, from the biased external controls."""
    biased_share: list[Share] = Field(default=[1.0], min_length=1)
    """The share of external controls who are biased, rounded to whole subjects."""

    @model_validator(mode="after")
    def _check_cells(self) -> Self:
        if not (self.effect or self.boundary):
            raise ValueError("list an `effect`, or write `boundary: true`")
        effects = len(self.effect) + self.boundary
        count = len(self.sizes) * effects * len(self.hidden_bias) * len(self.biased_share)
        if count > MOST_CELLS:
            raise ValueError(f"the grid has {count:,} cells, and may have {MOST_CELLS:,}")
        for name, values in self:
            if name != "boundary" and (twice := first_repeat(map(str, values))) is not None:
                raise ValueError(f"{name} lists {twice} twice")
        return self

    def cells(self, boundaries: Callable[[Sizes], Iterable[float]] = lambda _: ()) -> list[Cell]:
        """`boundaries` gives the effects that precede those listed."""
        return [
            Cell(sizes.treated, sizes.control, sizes.external, effect, bias, share)
            for sizes in self.sizes
            for share, bias, effect in product(
                self.biased_share,
                self.hidden_bias,
                dict.fromkeys([*boundaries(sizes), *self.effect]),
            )
        ]


class Losses(Section):
    """Each subject's chance of having no outcome. It depends on nothing but the group."""

    treated: Loss = 0
    """In the trial's treated arm."""
    control: Loss = 0
    """In the trial's control arm."""
    external: Loss = 0
    """Among the external controls."""


class SimulatedEndpoint(Section):
    """How the simulated outcome is analysed."""

    type: EndpointType
    """As in a spec."""
    horizon: float | None = Field(default=None, gt=0)
    """For a time to event, unless it is a hazard ratio: the restriction or landmark time."""
    censoring_strata: list[str] = Field(default_factory=list)
    """For a time to event: categorical covariates within which pseudo-observations are made."""
    cap: bool = False
    """For a time to event: limit the pseudo-observations to the horizon, or to 1."""
    strata: list[str] = added([])
    """For a hazard ratio: categorical covariates, with a baseline hazard for each level."""
    ties: Literal["breslow", "efron"] = added("breslow")
    """For a hazard ratio, as in a spec."""
    missing: Literal["refuse", "complete_cases"] | StatedValue = added("refuse")
    """As in a spec; a scenario with `losses` needs one of the last two."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.traits.pseudo_observations and self.horizon is None:
            raise ValueError(f"an endpoint of type {self.type} needs a horizon")
        at_a_horizon = self.horizon or self.censoring_strata or self.cap
        if at_a_horizon and not self.traits.pseudo_observations:
            raise ValueError(f"type {self.type} takes no horizon, censoring_strata or cap")
        if not self.is_hazard_ratio and (self.strata or self.ties != "breslow"):
            raise ValueError("strata and ties belong to a hazard ratio")
        return self

    @property
    def traits(self) -> EndpointTraits:
        return ENDPOINTS[self.type]

    @property
    def is_hazard_ratio(self) -> bool:
        return self.traits.timed and not self.traits.pseudo_observations

    @property
    def required_horizon(self) -> float:
        assert self.horizon is not None
        return self.horizon


class FrozenSpec(Section):
    """A frozen spec whose analyses are simulated."""

    file: str
    """Its path, relative to the scenario."""
    sha256: Sha256 | None = None
    """Its hash; any other is refused."""
    analyses: list[str] | None = Field(default=None, min_length=1)
    """The analyses to take, all of one endpoint. By default all."""


class TargetPower(Section):
    """A search for the smallest trial at which the test has this power.

    The allocation ratio and the number of external controls are those of the first `grid.sizes`.
    """

    power: float = Field(gt=0, lt=1)
    """The power wanted of the test that `inference` names."""
    effect: float
    """As in the grid."""
    hidden_bias: float = 0
    """As in the grid."""
    biased_share: Share = 1
    """As in the grid."""
    analyses: list[str] | None = Field(default=None, min_length=1)
    """The analyses for which to search. By default all."""
    largest_trial: int = Field(default=2000, ge=2, le=LARGEST_ARM)
    """The search goes no further than this many trial subjects."""


class Scenario(Section):
    """A simulation study. Once loaded, every default is written out."""

    scenario_version: Literal[1]
    """The version of this format."""
    study: Study
    """What the report calls the study."""
    seed: int = Field(default=1, ge=0, lt=2**53)
    """Fixes every simulated trial and its analysis."""
    replicates: int = Field(default=1000, ge=2, le=MOST_REPLICATES)
    """Simulated trials in each cell of the grid."""
    trials_per_registry: int = added(1, ge=1)
    """So many consecutive trials have the same external subjects, and share the score learnt."""
    generator: Generator
    """Where the subjects come from."""
    grid: Grid
    """The sizes, effects and biases."""
    losses: Losses | None = added()
    """Missing outcomes."""
    frozen_spec: FrozenSpec | None = None
    """Supplies the analyses, and each of the next six keys that the scenario leaves out."""
    endpoint: SimulatedEndpoint | None = None
    """The continuous and binary generators imply it."""
    matching: Matching | None = None
    """As in a spec."""
    randomization: Randomization | None = None
    """As in a spec. The columns for order, pair and cluster are simulated under any name."""
    inference: Inference | None = None
    """As in a spec, but with 999 draws by default."""
    subgroups: dict[str, Subgroup] = added({})
    """As in a spec."""
    multiplicity: Multiplicity | None = added()
    """As in a spec."""
    analyses: list[Analysis] = Field(default_factory=list)
    """As in a spec. An exact interval is computed only for `exact_ci: true`."""
    limit: bool = added(False)
    """Add the analysis `limit`, whose prognostic score is the generator's true function."""
    target_power: TargetPower | None = None
    """Also find the sample size."""
    early_stopping: bool = True
    """Stop a test's draws once its decisions are certain. It changes no result."""

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        if bool(self.analyses) == bool(self.frozen_spec):
            raise ValueError("give either `analyses` or a `frozen_spec` to take them from")
        if self.frozen_spec:
            return self
        if self.endpoint is None:
            if not isinstance(self.generator, Continuous | Binary):
                raise ValueError(f"the {self.generator.type} generator needs an `endpoint`")
            self.endpoint = SimulatedEndpoint(type=self.generator.type)
        self.randomization = self.randomization or Complete()
        self.inference = self.inference or Inference()
        if "draws" not in self.inference.model_fields_set:
            self.inference.draws = DEFAULT_DRAWS
        for analysis in self.analyses:
            analysis.fill_defaults(self.endpoint.type)
        return self

    @property
    def unit_size(self) -> int:
        """The subjects in a cluster; 1 without clusters."""
        clusters = None if isinstance(self.generator, Resample) else self.generator.clusters
        return clusters.size if clusters else 1
