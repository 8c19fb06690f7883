"""The `randomization` section: how the trial assigned its subjects."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from regfrt.spec.base import SHA256_PATTERN, Section
from regfrt.support.text import listed


def _distinct(values: list[object]) -> list[object]:
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"{value} is listed twice")
    return values


def _within(strata: list[str]) -> str:
    return f" within each stratum of {listed(strata)}" if strata else ""


Columns = Annotated[list[str], AfterValidator(_distinct)]
Share = Annotated[int, Field(ge=1, le=1000)]
Weight = Annotated[float, Field(gt=0)]


class Ratio(Section):
    """The allocation ratio."""

    treated: Share = 1
    """The treated arm's part."""
    control: Share = 1
    """The control arm's part."""
    other: list[Share] = Field(default_factory=list)
    """The part of each arm of `data.arm.other`, in that order."""

    @property
    def parts(self) -> list[int]:
        return [self.treated, self.control, *self.other]

    def pooling(self, arms: tuple[int, ...]) -> "Ratio":
        """The allocation ratio when the arms with these codes are pooled as the treated arm."""
        others = [part for code, part in enumerate(self.parts) if code not in (1, *arms)]
        treated = sum(self.parts[code] for code in arms)
        return self.model_copy(update={"treated": treated, "other": others})

    def __str__(self) -> str:
        return ":".join(map(str, self.parts))

    def conflict(self, other_arms: int) -> str | None:
        if len(self.other) == other_arms:
            return None
        return (
            "randomization.ratio.other needs one part for each arm of data.arm.other: "
            f"it has {len(self.other)}, not {other_arms}"
        )


class Design(Section):
    """The base class of the randomization designs."""

    def columns(self) -> list[str]:
        """The columns of the trial's data that the design reads."""
        return []

    def balanced(self) -> list[str]:
        """The columns within whose values the design balances the arms: strata and factors."""
        return list(dict.fromkeys([*getattr(self, "strata", []), *getattr(self, "factors", [])]))

    def files(self) -> list[str]:
        """The input files that the design reads, relative to the spec."""
        return []

    def conflict(self, other_arms: int) -> str | None:
        """Why the design cannot serve a trial with this many further arms, if it cannot."""
        return None

    def why_not_several(self) -> str | None:
        """Why the design cannot be redrawn for each of several active arms, and what to do."""
        return None

    @abstractmethod
    def describe(self) -> str:
        """A paragraph on the design and its redraw, for the report and the analysis plan."""


class Complete(Design):
    """Every assignment with the observed arm sizes is equally likely."""

    design: Literal["complete"] = "complete"

    redraw: ClassVar[str] = (
        "Each redraw permutes the arms among the analysed trial subjects, so that every assignment "
        "with the observed arm sizes is equally likely."
    )

    def describe(self) -> str:
        return f"The design is complete randomization. {self.redraw}"


class Bernoulli(Design):
    """An independent coin for each subject."""

    design: Literal["bernoulli"]
    probability: float = Field(default=0.5, gt=0, lt=1)
    """The probability of the treated arm, for a subject in either of the two arms compared."""

    def why_not_several(self) -> str:
        return (
            "`bernoulli` states the probability of one arm only. Write `design: complete`, which "
            "is the same design given the arm sizes, so the test stays exact"
        )

    def describe(self) -> str:
        return (
            "The design is simple (Bernoulli) randomization. Each redraw assigns every analysed "
            "trial subject independently, to the treated arm with probability "
            f"{self.probability:.4g}, so that the arm sizes vary."
        )


class Stratified(Design):
    """Complete randomization within each stratum."""

    design: Literal["stratified"]
    strata: Columns = Field(min_length=1)
    """The columns whose values together make a stratum."""
    ratio: Ratio | None = None
    """If stated, a stratum whose arm sizes miss this ratio by more than rounding is refused."""

    def columns(self) -> list[str]:
        return self.strata

    def conflict(self, other_arms: int) -> str | None:
        return self.ratio.conflict(other_arms) if self.ratio else None

    def describe(self) -> str:
        return (
            "The design is stratified randomization. Each redraw permutes the arms among the "
            f"analysed trial subjects{_within(self.strata)}, keeping each stratum's arm sizes."
        )


class MatchedPairs(Design):
    """A fair coin decides which subject of each pair is treated."""

    design: Literal["matched_pairs"]
    pair: str
    """The column that names each subject's pair."""

    def columns(self) -> list[str]:
        return [self.pair]

    def why_not_several(self) -> str:
        return (
            "the matched sets hold more than two subjects, and are no pairs. Write `design: "
            f"stratified`, with `strata: [{self.pair}]`"
        )

    def describe(self) -> str:
        return (
            f"The design is randomization within matched pairs, named by {self.pair}. Each redraw "
            "tosses a fair coin for every pair to decide which of its two subjects is treated."
        )


class Clusters(Design):
    """Complete randomization of whole clusters, within strata if there are any."""

    design: Literal["clusters"]
    cluster: str
    """The column that names each subject's cluster."""
    strata: Columns = Field(default_factory=list)
    """The columns whose values together make a stratum of clusters."""

    def columns(self) -> list[str]:
        return list(dict.fromkeys([self.cluster, *self.strata]))

    def describe(self) -> str:
        return (
            f"The design is cluster randomization, with clusters named by {self.cluster}. Each "
            f"redraw permutes the arms among whole clusters{_within(self.strata)}, keeping the "
            "number of clusters in each arm."
        )


class Sequential(Design):
    """The base class of the designs that assign subjects one after another."""

    order: str | Annotated[Columns, Field(min_length=1)]
    """The column that gives the order of enrolment, as numbers or ISO 8601 dates or times; or
    several columns, each breaking the ties of those before it."""
    strata: Columns = Field(default_factory=list)
    """The columns whose values together make a stratum. Each stratum is assigned on its own."""

    @property
    def order_columns(self) -> list[str]:
        return [self.order] if isinstance(self.order, str) else self.order

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.order_columns, *self.strata]))

    def _redraw(self) -> str:
        return (
            "Each redraw repeats the procedure on all randomized subjects, those excluded later "
            f"included, in the order of {listed(self.order_columns, 'then')}."
        )


class PermutedBlocks(Sequential):
    """Successive blocks, each holding the arms in the allocation ratio and in random order."""

    design: Literal["permuted_blocks"]
    block_sizes: Annotated[list[Share], AfterValidator(_distinct)] = Field(min_length=1)
    """One size, or the sizes among which each block's is drawn. They count all arms."""
    size_weights: list[Weight] | None = None
    """The relative probability of each block size. By default they are equally likely."""
    ratio: Ratio = Field(default_factory=Ratio)
    """The allocation ratio."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.size_weights is None:
            self.size_weights = [1.0] * len(self.block_sizes)
        if len(self.size_weights) != len(self.block_sizes):
            raise ValueError("size_weights needs one weight for each of block_sizes")
        for size in self.block_sizes:
            if any(size * part % sum(self.ratio.parts) for part in self.ratio.parts):
                raise ValueError(f"a block of {size} cannot hold the ratio {self.ratio} exactly")
        return self

    def conflict(self, other_arms: int) -> str | None:
        return self.ratio.conflict(other_arms)

    def describe(self) -> str:
        arms = "treated to control" + (" to the other arms" if self.ratio.other else "")
        conditional = " It is conditional on who is in the arms that are not compared."
        return (
            f"The design is permuted blocks{_within(self.strata)}, in the ratio {self.ratio} "
            f"({arms}). {self._sizes()} The last block may be unfinished. {self._redraw()}"
            + (conditional if self.ratio.other else "")
        )

    def _sizes(self) -> str:
        sizes = f"Blocks hold {listed(self.block_sizes, 'or')} subjects"
        weights = self.size_weights or []
        if len(self.block_sizes) == 1:
            return f"{sizes}."
        chances = listed(f"{weight / sum(weights):.3g}" for weight in weights)
        return f"{sizes}, at random with probabilities {chances}."


class Adaptive(Sequential):
    """The base class of the designs that react to the arms of earlier subjects."""

    def conflict(self, other_arms: int) -> str | None:
        if not other_arms:
            return None
        return (
            "a biased coin or minimisation cannot be re-randomized without the arms of "
            "data.arm.other: each assignment depends on all earlier ones, so a test of two arms "
            "alone would not be exact. To test the active arms pooled, use an `assignment_file` "
            "from the trial's randomization system"
        )


class BiasedCoin(Adaptive):
    """Efron's biased coin, for two arms of equal size."""

    design: Literal["biased_coin"]
    probability: float = Field(default=2 / 3, gt=0.5, le=1)
    """The probability of the arm that has fewer subjects so far."""

    def describe(self) -> str:
        return (
            f"The design is Efron's biased coin{_within(self.strata)}: a subject joins the arm "
            f"that is smaller so far with probability {self.probability:.4g}, and a fair coin "
            f"decides when the arms are equal. {self._redraw()}"
        )


class Minimisation(Adaptive):
    """Pocock-Simon minimisation, for two arms of equal size."""

    design: Literal["minimisation"]
    factors: Columns = Field(min_length=1)
    """The columns whose levels are balanced."""
    weights: list[Weight] | None = None
    """The weight of each factor. By default they are equal."""
    imbalance: Literal["range", "variance"] = "range"
    """A level's imbalance: the absolute or the squared difference between its arm sizes."""
    probability: float = Field(gt=0.5, le=1)
    """The probability of the arm that gives the smaller total imbalance."""
    burn_in: int = Field(default=0, ge=0)
    """The number of first subjects, in each stratum, who are assigned by a fair coin."""

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        if self.weights is None:
            self.weights = [1.0] * len(self.factors)
        if len(self.weights) != len(self.factors):
            raise ValueError("weights needs one weight for each of factors")
        return self

    def columns(self) -> list[str]:
        return list(dict.fromkeys([*super().columns(), *self.factors]))

    def describe(self) -> str:
        weights = listed(f"{weight:g}" for weight in self.weights or [])
        weighted = f" (weights {weights})" if len(set(self.weights or [])) > 1 else ""
        difference = "absolute" if self.imbalance == "range" else "squared"
        burn_in = f", and for the first {self.burn_in} enrolled" if self.burn_in else ""
        return (
            f"The design is Pocock-Simon minimisation{_within(self.strata)} on "
            f"{listed(self.factors)}{weighted}. With probability {self.probability:.4g} a subject "
            f"joins the arm that gives the smaller sum of {difference} differences between the arm "
            f"sizes at the subject's levels. A fair coin decides ties{burn_in}. {self._redraw()}"
        )


class AssignmentFile(Design):
    """Redraws made by the trial's own randomization system."""

    design: Literal["assignment_file"]
    file: str
    """A CSV file, relative to the spec, with a row for each draw and a column for each subject."""
    sha256: str | None = Field(default=None, pattern=SHA256_PATTERN)
    """The file's SHA-256; any other content is refused."""
    cluster: str | None = None
    """The column that names each subject's cluster, if the system assigned whole clusters."""
    description: str | None = None
    """How the system assigns subjects; printed in the report."""

    def columns(self) -> list[str]:
        return [self.cluster] if self.cluster else []

    def files(self) -> list[str]:
        return [self.file]

    def describe(self) -> str:
        clusters = f" It assigns whole clusters, named by {self.cluster}." if self.cluster else ""
        return (
            f"The redraws come from the trial's own randomization system, in the file {self.file}."
            f"{clusters} The test is exact if they are independent runs of the procedure that "
            "assigned the trial, on the same subjects; regfrt cannot check that. "
            + (self.description or "")
        ).strip()


Randomization = Annotated[
    Complete
    | Bernoulli
    | Stratified
    | PermutedBlocks
    | MatchedPairs
    | Clusters
    | BiasedCoin
    | Minimisation
    | AssignmentFile,
    Field(discriminator="design"),
]
