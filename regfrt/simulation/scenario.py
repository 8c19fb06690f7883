"""A scenario: which trials to simulate, and how to analyse them."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import product
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, create_model, model_validator

from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import fill_defaults
from regfrt.simulation.generators import Parametric, Resample, Sha256
from regfrt.spec.analyses import Analysis, Inference, Multiplicity
from regfrt.spec.base import Section, Value, added
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.hints import either
from regfrt.spec.interim import Interim
from regfrt.spec.model import Study
from regfrt.spec.randomization import Complete, Randomization
from regfrt.spec.values import first_repeat
from regfrt.spec.variables import Matching, Subgroup

DEFAULT_DRAWS = 999
MOST_CELLS = 1000
MOST_REPLICATES = 1_000_000
LARGEST_ARM = 100_000
_IN_THE_FIRST_RELEASE = ("horizon", "censoring_strata", "cap")
"""The keys of `endpoint` that a scenario's canonical form always has."""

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
    """The subjects in the trial's treated arm, or in each of `arms` without a `size` of its own."""
    control: int = Field(ge=1, le=LARGEST_ARM)
    """The subjects in the trial's control arm."""
    external: int = Field(ge=0, le=1_000_000)
    """The external controls, before any matching."""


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
            raise ValueError(f"the grid has {count:,} cells, and may have at most {MOST_CELLS:,}")
        for name, values in self:
            if name != "boundary" and (twice := first_repeat(map(str, values))) is not None:
                raise ValueError(f"{name} lists {twice} twice")
        return self

    def cells(self, boundaries: Callable[[Sizes], Iterable[float]] = lambda _: ()) -> list[Cell]:
        """Every cell of the grid. The effects from `boundaries` precede those listed."""
        return [
            Cell(sizes.treated, sizes.control, sizes.external, effect, bias, share)
            for sizes in self.sizes
            for share, bias, effect in product(
                self.biased_share,
                self.hidden_bias,
                dict.fromkeys([*boundaries(sizes), *self.effect]),
            )
        ]


class SimulatedArm(Section):
    """An active arm of a trial with several."""

    name: Value
    """The arm's name, as an analysis gives it in `treated`."""
    effect: float
    """The arm's effect, as a multiple of the grid's: 0 for an arm that does not work."""
    size: float = Field(default=1, gt=0, le=10)
    """The arm's number of subjects, as a multiple of the grid's `treated`."""
    dose: float | None = added()
    """The arm's dose, for a `trend`. The control's is 0. By default the frozen spec's."""


class SimulatedSet(Section):
    """An analysis set, whose members are drawn at random."""

    treated: float = Field(gt=0, le=1)
    """The probability that a subject of an active arm belongs to the set."""
    control: float = Field(gt=0, le=1)
    """The probability that a subject of the control arm belongs to the set."""


class Calendar(Section):
    """The timing of a trial with looks. Any unit serves; with a time to event, use that time's."""

    accrual: float = Field(default=1, ge=0)
    """How long enrolment takes, at an even pace. A survival generator's `accrual` overrides it."""
    delay: float = Field(default=0, ge=0)
    """With `information: subjects`: the time from enrolment to the outcome."""


class Losses(Section):
    """Each subject's probability of having no outcome. It depends on nothing but the group."""

    treated: Loss = 0
    """The probability of a missing outcome in the trial's treated arm."""
    control: Loss = 0
    """The probability of a missing outcome in the trial's control arm."""
    external: Loss = 0
    """The probability of a missing outcome among the external controls."""


class PublishedStudy(Section):
    """A control group that is known by its summary, and is the same in every simulated trial."""

    subjects: int = Field(ge=1, le=1_000_000)
    """The number of subjects in the control group."""
    events: int | None = Field(default=None, ge=0)
    """The number of subjects with the event, for a binary endpoint."""
    mean: float | None = None
    """The mean outcome, for a continuous endpoint."""
    sd: float | None = Field(default=None, gt=0)
    """The standard deviation of the outcome, given with `mean`."""

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        if (self.events or 0) > self.subjects:
            raise ValueError("has more `events` than `subjects`")
        return self


class _EndpointKeys(Section):
    """How the simulated outcome is analysed: a spec's endpoint, without the keys of its columns."""

    if TYPE_CHECKING:
        type: Any

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        kind = KINDS[self.type]
        for key in self._stated().keys() - {"type", *kind.simulated_keys}:
            homes = [name for name, other in KINDS.items() if key in other.simulated_keys]
            raise ValueError(f"type {self.type} takes no `{key}`, which belongs to {either(homes)}")
        for key in kind.simulated_keys:
            if kind.model_fields[key].is_required() and getattr(self, key) is None:
                raise ValueError(f"an endpoint of type {self.type} needs `{key}`")
        return self

    @classmethod
    def of(cls, endpoint: Endpoint) -> Self:
        return cls.model_validate(endpoint.model_dump(include={"type", *endpoint.simulated_keys}))

    def in_a_spec(self) -> dict[str, Any]:
        return self._stated() | KINDS[self.type].simulated_columns

    def _stated(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)


def _endpoint_fields() -> dict[str, Any]:
    """The fields of `SimulatedEndpoint`: each kind's own, with their limits and descriptions.

    A field that a kind requires may be None here.
    """
    fields: dict[str, Any] = {"type": (Literal[tuple(KINDS)], Field(description="As in a spec."))}
    for kind in KINDS.values():
        for key in kind.simulated_keys:
            own = kind.model_fields[key]
            takes: Any = Annotated[own.annotation, Field(), *own.metadata]
            default = None if own.is_required() else own.get_default(call_default_factory=True)
            declare = Field if key in _IN_THE_FIRST_RELEASE else added
            fields[key] = (
                takes | None if default is None else takes,
                declare(default, description=own.description),
            )
    return fields


def generator_of(endpoint: Endpoint | type[Endpoint]) -> type[Parametric]:
    """The parametric generator class of an endpoint's family."""
    found: type[Parametric] = endpoint.part("simulate").Generator
    return found


if TYPE_CHECKING:
    SimulatedEndpoint = _EndpointKeys
    Generator = Parametric | Resample
else:
    SimulatedEndpoint = create_model(
        "SimulatedEndpoint",
        __base__=_EndpointKeys,
        __doc__=_EndpointKeys.__doc__,
        __module__=__name__,
        **_endpoint_fields(),
    )
    _GENERATORS = [*map(generator_of, KINDS.values()), Resample]
    Generator = Annotated[reduce(or_, _GENERATORS), Field(discriminator="type")]


class FrozenSpec(Section):
    """A frozen spec whose analyses are simulated."""

    file: str
    """The path of the frozen spec, relative to the scenario."""
    sha256: Sha256 | None = None
    """The SHA-256 that the spec must have; any other is refused."""
    analyses: list[str] | None = Field(default=None, min_length=1)
    """The analyses to take, all of one endpoint. By default all."""


class TargetPower(Section):
    """A search for the smallest trial at which the test has this power.

    The allocation ratio and the number of external controls are those of the first `grid.sizes`.
    """

    power: float = Field(gt=0, lt=1)
    """The power wanted of the test that `inference` names."""
    effect: float
    """The effect at which to reach the power, on the scale of `grid.effect`."""
    hidden_bias: float = 0
    """The hidden bias during the search, as in `grid.hidden_bias`."""
    biased_share: Share = 1
    """The share of external controls who are biased during the search."""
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
    """The random seed, which fixes every simulated trial and its analysis."""
    replicates: int = Field(default=1000, ge=2, le=MOST_REPLICATES)
    """Simulated trials in each cell of the grid."""
    trials_per_registry: int = added(1, ge=1)
    """How many consecutive trials share their external subjects, and the score learnt from them."""
    generator: Generator
    """Where the subjects come from."""
    grid: Grid
    """The sizes, effects and biases."""
    arms: list[SimulatedArm] = added([], max_length=9)
    """Several active arms. The first is that of an analysis without `treated`."""
    losses: Losses | None = added()
    """The probabilities of missing outcomes."""
    summaries: list[PublishedStudy] = added([], max_length=200)
    """Published studies in place of external subjects; by default those of the frozen spec. They
    stay as they are, so the hidden bias is added to the trial's subjects instead."""
    frozen_spec: FrozenSpec | None = None
    """A frozen spec to take the analyses from, and the keys of a spec that are left out here."""
    endpoint: SimulatedEndpoint | None = None
    """The simulated endpoint. It may be left out if the generator's type is a type of endpoint."""
    matching: Matching | None = None
    """The matching of external controls, as in a spec."""
    randomization: Randomization | None = None
    """The design, as in a spec. Its order, pair and cluster columns may have any name."""
    inference: Inference | None = None
    """The settings of the tests, as in a spec, but with 999 draws by default."""
    analysis_sets: dict[str, SimulatedSet] = added({})
    """How many subjects belong to each set that an analysis names."""
    subgroups: dict[str, Subgroup] = added({})
    """The subgroups, as in a spec."""
    multiplicity: Multiplicity | None = added()
    """The control of multiplicity, as in a spec."""
    interim: Interim | None = added()
    """The interim analyses, as in a spec."""
    calendar: Calendar | None = added()
    """With `interim`: when subjects enrol, and when their outcomes are known."""
    analyses: list[Analysis] = Field(default_factory=list)
    """The analyses, as in a spec. An exact interval is computed only for `exact_ci: true`."""
    limit: bool = added(False)
    """Add the analysis `limit`, whose prognostic score is the generator's true function."""
    target_power: TargetPower | None = None
    """Also search for the sample size that reaches a target power."""
    early_stopping: bool = True
    """Stop a test's draws once its decisions are certain. It changes no result."""

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        if bool(self.analyses) == bool(self.frozen_spec):
            raise ValueError("give either `analyses` or a `frozen_spec` to take them from")
        given = {tuple(summary.model_dump(exclude_none=True)) for summary in self.summaries}
        if given and given not in ({("subjects", "events")}, {("subjects", "mean", "sd")}):
            raise ValueError("give all `summaries` either `events`, or both `mean` and `sd`")
        if len(self.arms) == 1 or first_repeat(arm.name for arm in self.arms) is not None:
            raise ValueError("`arms` needs two or more active arms, each with a name of its own")
        if self.frozen_spec:
            return self
        if self.endpoint is None:
            if self.generator.type not in KINDS:
                raise ValueError(f"the {self.generator.type} generator needs an `endpoint`")
            self.endpoint = SimulatedEndpoint(type=self.generator.type)
        self.randomization = self.randomization or Complete()
        self.inference = self.inference or Inference()
        if "draws" not in self.inference.model_fields_set:
            self.inference.draws = DEFAULT_DRAWS
        logged = "transform" in self.endpoint.in_a_spec()
        for analysis in self.analyses:
            as_z = analysis.is_read_as_z(self.multiplicity, with_looks=bool(self.interim))
            fill_defaults(analysis, KINDS[self.endpoint.type], studentized=as_z, logged=logged)
        return self

    def arm_sizes(self, sizes: Cell | Sizes) -> list[int]:
        """The size of each arm, in the order of codes: first active arm, control, the rest."""
        unit = self.unit_size
        own = [max(round(arm.size * sizes.treated / unit), 1) * unit for arm in self.arms]
        first, *others = own or [sizes.treated]
        return [first, sizes.control, *others]

    def arm_effects(self, cell: Cell) -> list[float]:
        """The effect of each arm, in the order of `arm_sizes`; the control's is 0."""
        first, *others = [arm.effect * cell.effect for arm in self.arms] or [cell.effect]
        return [first, 0.0, *others]

    @property
    def unit_size(self) -> int:
        """The subjects in a cluster; 1 without clusters."""
        clusters = None if isinstance(self.generator, Resample) else self.generator.clusters
        return clusters.size if clusters else 1
