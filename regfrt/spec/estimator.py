"""What every estimator tells the rest of regfrt before there are data: its rules and its words.

The estimators themselves are in `regfrt.endpoints`, and load without NumPy. One that computes
anything outside the engines does so in a subclass of `ArmComparison`, in its family's `fitting/`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from regfrt.spec.analyses import Analysis, EstimatorName, Option, Way
from regfrt.spec.document import Fault
from regfrt.spec.endpoint import Endpoint, StatedValue
from regfrt.spec.traits import Measure, Statistic

RoutineName = Literal[
    "of_means",
    "ancova",
    "log_rank",
    "adjusted_log_rank",
    "kaplan_meier",
    "mmrm",
    "conditional_mean",
    "trend",
]
WeakPoint = Literal[
    "skewness",
    "pairs",
    "small_arms",
    "fitted_terms",
    "one_variance",
    "one_dispersion",
    "unstudentized",
]
"""A cause of inaccuracy in an approximation, whose effect `analysis.checks.accuracy` forecasts."""

Statistics = tuple[Statistic, ...]
Options = tuple[Option, ...]

INFLUENCE = "the influence function"
WEIGHTED_TO_THE_TRIAL = (
    "Where there are covariates, it also assumes that weights take the external controls to the "
    "trial's population. They balance curves and products as far as the source is large enough."
)


@dataclass(frozen=True)
class Estimator:
    """The estimator of one analysis. The defaults are those of a plain comparison of means."""

    analysis: Analysis

    # Its row in the table of what goes together.
    key: ClassVar[EstimatorName]
    kinds: ClassVar[tuple[type[Endpoint], ...]]
    """The kinds of endpoint that it analyses."""
    measures: ClassVar[tuple[Measure, ...]] = ()
    """The effect measures that it gives, the default first; empty for all of its endpoint's."""
    ways: ClassVar[tuple[Way, ...]] = ("none",)
    statistics: ClassVar[Statistics] = ("estimate", "studentized")
    """The test statistics that it supports; the first is the default."""
    options: ClassVar[Options] = ()
    """The settings that it takes, of those that need a certain estimator."""

    # What it computes.
    routine: ClassVar[RoutineName]
    """The routine by which each engine computes it, unless `in_draws` gives another analysis."""
    alone: ClassVar[EstimatorName | None] = None
    """The estimator that replaces it when a pooling analysis is redone on the trial alone."""
    has_means: ClassVar[bool] = True
    """Whether it gives a mean for each arm, and the effect is their contrast."""
    whole_outcome: ClassVar[bool] = False
    """Whether it needs more of the outcome than one number for each subject."""
    within_strata: ClassVar[bool] = False
    """Whether it compares the arms within the design's strata."""
    outcome_model: ClassVar[bool] = False
    """Whether it fits a working model of the outcome to each arm."""
    weights: ClassVar[bool] = False
    """Whether it weights by the allocation and, when borrowing, by the propensity score."""
    small_sample_factor: ClassVar[bool] = True
    """Whether its standard error allows for few clusters or pairs, and needs no t distribution."""
    unseen_skewness: ClassVar[float] = 1
    """The factor by which an arm's observed skewness is inflated. A test errs just where a long
    tail is missing from the sample."""

    # Its words. Each is empty where there is nothing to say.
    title: ClassVar[str]
    """Its name, as written within a sentence."""
    description: ClassVar[str]
    """Its paragraphs in the plan and the report, in HTML and one to a line. They may have the
    field `{within_strata}`, which is filled where the allocation goes by stratum."""
    standard_error: ClassVar[str] = INFLUENCE
    """The source of its standard error, as written within a sentence."""
    effect_name: ClassVar[str] = ""
    """The name of the estimated effect, if that is not the measure's contrast of means."""
    mean_name: ClassVar[str] = ""
    """The name of an arm's estimated mean, if the usual software has one of its own."""
    statistic_name: ClassVar[str] = ""
    """The name of what `statistic: estimate` tests, if that is not the estimate."""
    alone_name: ClassVar[str] = ""
    """The name of the estimator of the trial alone, as written within a sentence."""
    also_unchanged: ClassVar[str] = ""
    """A sentence on what the sharp null hypothesis holds fixed besides the outcomes."""
    also_assumed: ClassVar[str] = ""
    """Sentences on what a bias bound or a prior also assumes with this estimator."""
    allocation_remedy: ClassVar[str] = "`estimator: ancova` avoids the bias."
    notes: ClassVar[dict[Literal["means", "selection", "tuning"], str]] = {}
    """What it adds to the footnote of the arms' means, to the warning that selection is ignored,
    and to the footnote of the choice of a threshold."""

    @classmethod
    def serves(cls, analysis: Analysis) -> bool:
        """Whether this class, of those that share its `key`, computes the analysis."""
        return any(analysis.measure in kind.measures for kind in cls.kinds)

    @property
    def name(self) -> str:
        """The estimator's name in this analysis, as written within a sentence."""
        return self.title

    def describe(self) -> list[str]:
        """The paragraphs on this analysis's estimator in the plan and the report, in HTML."""
        return self.description.splitlines()

    def margin_rule(self) -> str:
        """A paragraph in HTML on how a randomization test takes an effect other than none."""
        return bool(self.analysis.null) * (
            "A <em>non-zero null effect</em>, such as a non-inferiority margin, is tested by "
            "subtracting it from the observed outcomes of the subjects actually treated, and "
            "running the same test."
        )

    def fill_defaults(self) -> None:
        """Write out the defaults of the analysis's keys that belong to this estimator."""

    def faults(self, endpoint: Endpoint) -> Iterator[Fault]:
        """Refuse what the table of combinations allows only under a further condition."""
        yield from ()

    def in_draws(self) -> Analysis:
        """The analysis that the engines compute in each draw."""
        return self.analysis

    def trial_only(self) -> Analysis:
        """A copy of the analysis that uses nothing from outside the trial."""
        cleared = ("conformal", "threshold", "tuning", "prognostic", "bias_bound", "prior")
        changes = {"borrowing": "none", "estimator": self.alone or self.key}
        return self.analysis.model_copy(update=changes | dict.fromkeys(cleared))

    @property
    def uses_covariates(self) -> bool:
        return "covariates" in self.options

    @property
    def joins_controls(self) -> bool:
        """Whether external subjects join the trial's controls in this estimator's own fit."""
        if (way := self.analysis.way) == "bias_bound":
            return not self.whole_outcome
        return way in ("full", "conformal", "adaptive_lasso")

    @property
    def resamples(self) -> int:
        """The number of bootstrap resamples behind the standard error; 0 if it has a formula."""
        return 0

    @property
    def weak_points(self) -> set[WeakPoint]:
        """What can make its asymptotic figures rough; empty if the values' moments cannot tell."""
        return {"skewness", "small_arms"}

    @property
    def uses_t(self) -> bool:
        """Whether its usual test is Student's, with one variance for both arms."""
        return "one_variance" in self.weak_points

    @property
    def caveat(self) -> str | None:
        """A sentence to print with the p-value, where that shows less than it seems to."""
        return None

    def freedom_lost(self, columns: int) -> float:
        """The degrees of freedom that so many columns of covariates take from each arm."""
        return columns / 2 if self.uses_covariates else 0

    def corrects_allocation(self, *, by_strata: bool, adjusted: bool, weighable: bool) -> bool:
        """Whether the estimate is unbiased although the probability of treatment varies.

        It varies `by_strata`, or else by subject. `adjusted` says that the strata are among the
        covariates, and `weighable` that weights for the allocation would reach every control.
        """
        if self.uses_covariates:
            return self.within_strata or adjusted or (self.weights and weighable)
        return self.within_strata and by_strata

    def has_normal_dunnett(self, endpoint: Endpoint) -> bool:
        """Whether the usual software compares several arms in one linear model of the values."""
        return False

    def inverts(self, endpoint: Endpoint | type[Endpoint]) -> bool:
        """Whether the randomization test can test a non-zero effect, and so give an interval."""
        return bool(endpoint.shift) and "exact_ci" in self.options

    def quotes_interval(self, endpoint: Endpoint, *, inverted: bool) -> bool:
        """Whether a publication gives the asymptotic interval, given any that is `inverted`.

        Where stated values are not shifted, the interval by inversion is not of the estimate.
        """
        return isinstance(endpoint.missing, StatedValue) or not inverted

    def why_not_constant(self, endpoint: Endpoint) -> str | None:
        """Why the test of a constant non-zero effect is only approximate; follows "because"."""
        if endpoint.shift != "exact":
            return f"treatment cannot add the same amount to everyone's {endpoint.noun}"
        if isinstance(endpoint.missing, StatedValue):
            return (
                "only the observed outcomes are shifted. It is thus of the effect on the outcome "
                "as it would be measured, whereas the estimate and its asymptotic interval are of "
                "the outcome with the imputed values"
            )
        if endpoint.has_composite_value:
            return (
                "it is of the composite outcome as a whole, and treatment cannot add to the value "
                "that follows an intercurrent event"
            )
        return None


class OnScores(Estimator):
    """An estimator that is fitted once. Its exact test compares the arms' mean scores.

    The scores come from a model without the arm, so they are the same in every draw.
    """

    has_means = False

    def in_draws(self) -> Analysis:
        compared = "ancova" if self.key == "ancova" else "least_squares"
        return self.analysis.model_copy(update={"estimator": compared, "measure": "difference"})

    @property
    def weak_points(self) -> set[WeakPoint]:
        return {"skewness", "pairs", "small_arms"}


class Regression(OnScores):
    """A regression by maximum likelihood, on the arm, the covariates and any prognostic score."""

    ways, statistics = ("none", "prognostic"), ("studentized", "estimate")
    options: ClassVar[Options] = ("covariates", "all_arms")
    standard_error = "the information for a regression"
    statistic_name = "Effect on the regression's scores"

    def describe(self) -> list[str]:
        return [
            *super().describe(),
            "The <em>randomization test of a regression</em> fits it once without the arm. It "
            "compares the arms on the subjects' scores from that fit, adjusted by least squares "
            "for the same terms and the design's strata. A term that the others determine is left "
            "out. If the ratio has no finite estimate, a bound is reported that moves up to half "
            "an event to the empty side. It then has no confidence interval and no test of a "
            "margin, and nor has a fit that does not converge.",
        ]


class Conditional(Estimator):
    """An estimator of a ratio between subjects who are alike in what it adjusts for.

    Such a ratio of odds or hazards is not that of the whole population, even without confounding.
    """

    def describe(self) -> list[str]:
        return [
            *super().describe(),
            "A <em>conditional</em> ratio compares subjects who are alike in the analysis's "
            "covariates or strata. Where those predict the outcome, it lies further from 1 than "
            "the marginal ratio of the whole population.",
        ]


class LinearModel(Estimator):
    """The usual software's linear model of the arm, the design's strata and the covariates."""

    within_strata, mean_name = True, "Least-squares mean"
    notes: ClassVar = {
        "means": " Those of a linear model are least-squares means, with equal weights for a "
        "factor's levels, and with their standard errors in parentheses."
    }

    @property
    def weak_points(self) -> set[WeakPoint]:
        return {"skewness", "one_variance"}
