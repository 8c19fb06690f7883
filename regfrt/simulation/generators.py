"""The `generator` section of a scenario: where the simulated subjects come from."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from regfrt.spec.base import SHA256_PATTERN, Identifier, Section, added

Sha256 = Annotated[str, Field(pattern=SHA256_PATTERN)]


class Baseline(Section):
    """What all simulated covariates share. Each acts through its distance from its trial mean."""

    name: Identifier
    """Its name, by which the design, the matching and the censoring strata refer to it."""
    slope: float = 0
    """Its coefficient in the linear predictor of the outcome."""
    external_slope: float | None = added()
    """The same among the external controls, if it differs."""
    modifier: float = 0
    """What treatment adds to that coefficient."""
    selection: float = 0
    """Its coefficient in the log odds of being in the trial and not external."""
    selection_square: float = added(0)
    """The same for its square. Below 0, the trial has a narrower range than the external source."""
    measured: bool = True
    """Whether the working models see it."""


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
    """Its mean."""
    sd: float = Field(default=1, gt=0)
    """Its standard deviation."""


class Categorical(Baseline):
    """A covariate with the levels 0, 1, ...; its coefficients multiply the level's number."""

    distribution: Literal["categorical"]
    probabilities: list[Annotated[float, Field(gt=0)]] = Field(min_length=2, max_length=100)
    """The probability of each level."""

    @model_validator(mode="after")
    def _check_total(self) -> Self:
        if abs((total := math.fsum(self.probabilities)) - 1) > 1e-6:
            raise ValueError(f"the probabilities must sum to 1, not to {total:g}")
        return self


SimulatedCovariate = Annotated[Uniform | Normal | Categorical, Field(discriminator="distribution")]


class Curve(Section):
    """A term of the linear predictor that no linear working model has, less its trial mean."""

    shape: Literal["linear", "square", "absolute", "sine"]
    """The function that is applied."""
    of: list[str] = Field(min_length=1)
    """The covariates to whose product it is applied."""
    frequency: float = 1
    """Multiplies that product first."""
    coefficient: float = 1
    """Multiplies the result."""


class Clusters(Section):
    """Groups of consecutive trial subjects who share a random intercept."""

    size: int = Field(ge=1)
    """The subjects in each cluster."""
    sd: float = Field(default=0, ge=0)
    """The standard deviation of the clusters' normal intercepts in the linear predictor."""


class Parametric(Section):
    """What the parametric generators share."""

    covariates: list[SimulatedCovariate] = Field(default_factory=list, max_length=100)
    """The baseline covariates, as distributed over trial and external subjects together."""
    curves: list[Curve] = added([], max_length=100)
    """Curved terms and interactions, alike in the trial and outside."""
    correlation: float = Field(default=0, gt=-1, lt=1)
    """Covariates k places apart in the list have normal scores with this correlation to the k."""
    sharp_null: bool = True
    """Switch the modifiers off where the effect is 0, so that treatment changes no outcome."""
    clusters: Clusters | None = None
    """Clusters of trial subjects; a cluster design needs them."""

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


class Continuous(Parametric):
    """The linear predictor plus noise."""

    type: Literal["continuous"]
    mean: float = 0
    """The mean outcome of the trial's controls."""
    sd: float = Field(default=1, gt=0)
    """The standard deviation of the noise in the trial."""
    treated_sd: float | None = added(gt=0)
    """The same under treatment, if it differs. The effect is then not constant."""
    external_sd: float | None = Field(default=None, gt=0)
    """The same among the external controls. Defaults to `sd`."""
    skewness: float = Field(default=0, ge=-10, le=10)
    """0 gives normal noise; another value a centred gamma distribution with that skewness."""

    @model_validator(mode="after")
    def _fill_defaults(self) -> Self:
        self.external_sd = self.external_sd or self.sd
        return self


class Binary(Parametric):
    """A logistic model: the linear predictor is the log odds of the event."""

    type: Literal["binary"]
    risk: float = Field(gt=0, lt=1)
    """The risk of a trial control with average covariates."""


class Survival(Parametric):
    """A Weibull model: the linear predictor is minus the log hazard ratio."""

    type: Literal["survival"]
    median: float = Field(gt=0)
    """The median time to the event of a trial control with average covariates."""
    shape: float = Field(default=1, ge=0.1, le=10)
    """The Weibull shape; 1 is a constant hazard."""
    dropout: float = Field(default=0, ge=0)
    """The constant hazard of being lost to follow-up."""
    treated_dropout: float | None = added(ge=0)
    """The same under treatment, if it differs."""
    follow_up: float | None = added(gt=0)
    """How long the last subject to enrol is followed. By default follow-up has no end."""
    accrual: float = added(0, ge=0)
    """How long enrolment takes, at an even pace; earlier subjects are followed that much longer."""
    competing: float = added(0, ge=0)
    """The constant hazard of a competing event, alike for everyone."""

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.accrual and self.follow_up is None:
            raise ValueError("accrual does nothing unless `follow_up` ends")
        return self


class Resample(Section):
    """Trial and external subjects alike are drawn from real external data."""

    type: Literal["resample"]
    spec: str
    """A spec, frozen or not, that describes the data; its path is relative to the scenario. Only
    its external sources are read."""
    sha256: Sha256 | None = None
    """That spec's hash; any other is refused."""
    endpoint: str | None = None
    """Its endpoint. Defaults to that of its primary analysis."""
    trial_source: str | None = added()
    """The source from which the trial is drawn; the others then supply the external controls."""
    replacement: bool = added(True)
    """Whether a subject can be drawn twice for one simulated study."""


Generator = Annotated[Continuous | Binary | Survival | Resample, Field(discriminator="type")]
