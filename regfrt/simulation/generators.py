"""The `generator` section of a scenario: where the simulated subjects come from."""

import builtins
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from regfrt.data.outcome import Outcome
from regfrt.simulation.population import Cases, Drawn, Points, contrast
from regfrt.simulation.resampling import Pool
from regfrt.spec.base import SHA256_PATTERN, Identifier, Section, added
from regfrt.spec.document import Fault
from regfrt.support.arrays import Floats

Sha256 = Annotated[str, Field(pattern=SHA256_PATTERN)]


def _summing_to_one(probabilities: list[float]) -> list[float]:
    if abs((total := math.fsum(probabilities)) - 1) > 1e-6:
        raise ValueError(f"the probabilities must sum to 1, not to {total:g}")
    return probabilities


Chances = Annotated[
    list[Annotated[float, Field(gt=0)]],
    Field(min_length=2, max_length=100),
    AfterValidator(_summing_to_one),
]


class Baseline(Section):
    """The keys of any simulated covariate, which acts through its distance from its trial mean."""

    name: Identifier
    """The covariate's name, as the design, the matching and the censoring strata refer to it."""
    slope: float = 0
    """The covariate's coefficient in the linear predictor of the outcome."""
    external_slope: float | None = added()
    """The covariate's coefficient among the external controls, if it differs from `slope`."""
    modifier: float = 0
    """What treatment adds to the covariate's coefficient, `slope`."""
    selection: float = 0
    """The covariate's coefficient in the log odds of being in the trial rather than external."""
    selection_square: float = added(0)
    """The coefficient of the covariate's square in the log odds of being in the trial.

    Below 0, the trial has a narrower range than the external source.
    """
    measured: bool = True
    """Whether the analyses' working models see the covariate."""


class Uniform(Baseline):
    """A covariate that is uniform between two limits."""

    distribution: Literal["uniform"]
    min: float
    """The lower limit."""
    max: float
    """The upper limit."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        return self


class Normal(Baseline):
    """A normal covariate."""

    distribution: Literal["normal"]
    mean: float = 0
    """The covariate's mean."""
    sd: float = Field(default=1, gt=0)
    """The covariate's standard deviation."""


class Categorical(Baseline):
    """A covariate with the levels 0, 1, ...; its coefficients multiply the level's number."""

    distribution: Literal["categorical"]
    probabilities: Chances
    """The probability of each level."""


SimulatedCovariate = Annotated[Uniform | Normal | Categorical, Field(discriminator="distribution")]


class Curve(Section):
    """A term of the linear predictor that no linear working model has, less its trial mean."""

    shape: Literal["linear", "square", "absolute", "sine"]
    """The function that is applied to the product of the covariates."""
    of: list[str] = Field(min_length=1)
    """The covariates whose product is the function's argument."""
    frequency: float = 1
    """A factor on the product, applied before the function."""
    coefficient: float = 1
    """A factor on the function's value."""


class Clusters(Section):
    """Groups of consecutive trial subjects who share a random intercept."""

    size: int = Field(ge=1)
    """The number of subjects in each cluster."""
    sd: float = Field(default=0, ge=0)
    """The standard deviation of the clusters' normal intercepts in the linear predictor."""


class Parametric(Section):
    """The base class of the parametric generators.

    Each family of endpoints has a subclass, `Generator`, in its `simulate.py`. The argument
    `endpoint` of the methods is an endpoint of that family.
    """

    covariates: list[SimulatedCovariate] = Field(default_factory=list, max_length=100)
    """The baseline covariates, as distributed over trial and external subjects together."""
    curves: list[Curve] = added([], max_length=100)
    """Curved terms and interactions, alike in the trial and outside."""
    correlation: float = Field(default=0, gt=-1, lt=1)
    """The correlation of adjacent covariates' normal scores; k places apart, its k-th power."""
    sharp_null: bool = True
    """Switch the modifiers off where the effect is 0, so that treatment changes no outcome."""
    clusters: Clusters | None = None
    """Clusters of trial subjects; a cluster design needs them."""

    if TYPE_CHECKING:
        type: Any

    scale: ClassVar[str]
    """The name of the linear predictor's scale, on which the effect and the hidden bias act."""
    timed: ClassVar[bool] = False
    """Whether the simulated outcomes have `event_times`."""
    logarithmic: ClassVar[bool] = True
    """Whether the linear predictor is on a logarithmic scale, and not the outcome's own."""
    pool: ClassVar[builtins.type[Pool] | None] = None
    """The class that resamples real subjects of the family, if they can be resampled."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [covariate.name for covariate in self.covariates]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two covariates are named {name!r}")
        for name in (name for curve in self.curves for name in curve.of):
            if name not in names:
                raise ValueError(f"a curve is of {name!r}, which is not under `covariates`")
        return self

    @abstractmethod
    def outcomes(self, endpoint: Any, drawn: Drawn) -> tuple[Outcome, Outcome]:
        """Simulate outcomes as collected: the trial's with treatment, and everyone's without."""

    @abstractmethod
    def expected(self, endpoint: Any, predictor: Floats) -> Floats:
        """The endpoint's mean given the linear predictor, or else a quantity that rises with it."""

    @abstractmethod
    def in_words(self) -> str:
        """Sentences that describe the generator in the report."""

    def true_means(self, endpoint: Any, points: Points) -> tuple[float, float]:
        """The endpoint's means in the trial's population, with treatment and without."""
        treated, control = (points.mean(self.expected(endpoint, arm)) for arm in points.arms)
        return treated, control

    def true_effect(
        self, endpoint: Any, points: Points, measure: str, sizes: tuple[int, int]
    ) -> float:
        """The value that the measure's estimate tends to, with arms in the ratio of `sizes`."""
        return contrast(self.true_means(endpoint, points), measure)

    def cases(self, endpoint: Any, points: Points) -> list[Cases]:
        """The points' cases with treatment and without, if the family has a conditional effect."""
        raise NotImplementedError

    def in_a_spec(self, name: str, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """The `endpoints` of a spec for the simulated subjects, from the simulated one's keys."""
        return {name: keys}

    def faults(self, endpoint: Any) -> Iterator[Fault]:
        """The ways in which the generator does not suit the endpoint, placed in the scenario."""
        yield from ()

    @classmethod
    def preparation_in_words(cls, endpoint: Any) -> str:
        """Sentences on how simulated or resampled outcomes become the values analysed."""
        return ""

    @classmethod
    def truth_in_words(cls, endpoint: Any) -> str:
        """The definition of the true effect, worded to follow "The true effect is"."""
        return "the contrast of the endpoint's means, with treatment and without,"


class Resample(Section):
    """Trial and external subjects alike are drawn from real external data."""

    type: Literal["resample"]
    spec: str
    """The path, relative to the scenario, of a spec that describes the data.

    The spec need not be frozen. Only its external sources are read.
    """
    sha256: Sha256 | None = None
    """The SHA-256 that `spec` must have; any other is refused."""
    endpoint: str | None = None
    """The endpoint of `spec` to resample. Defaults to that of its primary analysis."""
    trial_source: str | None = added()
    """The source from which the trial is drawn; the others then supply the external controls."""
    replacement: bool = added(True)
    """Whether a subject can be drawn twice for one simulated study."""
