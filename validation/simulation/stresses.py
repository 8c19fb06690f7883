"""The settings of the stress study: each makes one thing hard, on every kind of endpoint.

A new kind of endpoint needs its entry in `KINDS`; the methods come from the spec's own rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.spec.intercurrent import ASSUMPTIONS

WEIBULL = {"type": "survival", "median": 2, "shape": 1.2, "dropout": 0.1}
VISITS = {"type": "repeated_measures", "persistent": 0.3, "dropout": 0.25, "dropout_slope": -1}
DEATH_AND_FUNCTION = {
    "death": {"type": "time", "median": 5, "follow_up": 1, "accrual": 1, "slope": 0.5},
    "walk": {"type": "continuous", "missing": 0.1},
}
BY_A_HALF = {"better": "higher", "threshold": 0.5}
FIRTH = {"id": "logistic.firth", "borrowing": "none", "estimator": "logistic", "firth": True}


@dataclass(frozen=True)
class Kind:
    generator: dict
    endpoint: dict = field(default_factory=dict)
    bound: float = 0.05
    """The bias bound, and the prior's heterogeneity; for a ratio, their logarithm."""
    methods: tuple[dict, ...] = ()
    """Its own, which take long."""
    comparators: tuple[dict, ...] = ()
    brief: bool = False
    """Its margin's test and warnings are those of its interval, so that one case shows both."""


def imputed(assumption, method="conditional_mean", borrowing="none"):
    imputation = {"assumption": assumption, "method": method}
    imputation |= {"imputations": 20} if method == "multiple" else {}
    name = f"{borrowing}.{method}.{assumption}".removeprefix("none.")
    return {"id": name, "borrowing": borrowing, "imputation": imputation}


def by_arm(method):
    """The same method of repeated measures, with a covariance for each arm."""
    return method | {"id": f"{method['id']}.by_arm", "mmrm": {"covariance_by_arm": True}}


def predictive(scale):
    prior = {"weight": 0.8, "heterogeneity": {"half_normal": scale}}
    return {"id": "robust_prior.half_normal", "borrowing": "robust_prior", "prior": prior}


KINDS = {
    "continuous": Kind({"type": "continuous"}, methods=(predictive(0.5),)),
    "binary": Kind({"type": "binary", "risk": 0.5}, bound=0.02, methods=(predictive(1), FIRTH)),
    "rmst": Kind(WEIBULL, {"horizon": 3}),
    "survival_probability": Kind(WEIBULL, {"horizon": 1.5}, 0.02),
    "cumulative_incidence": Kind(WEIBULL | {"competing": 0.2}, {"horizon": 2}, 0.02),
    "hazard_ratio": Kind(WEIBULL | {"follow_up": 2, "accrual": 2}),
    "repeated_measures": Kind(
        VISITS,
        {"visits": [1, 2, 3, 4], "times": [1, 2, 3, 4]},
        methods=(
            imputed("jump_to_reference"),
            imputed("missing_at_random", "multiple"),
            by_arm({"id": "none", "borrowing": "none"}),
        ),
        comparators=(
            *map(imputed, ("missing_at_random", "copy_reference", "copy_increments")),
            *(imputed(one, "multiple") for one in ASSUMPTIONS if one != "missing_at_random"),
            imputed("jump_to_reference", borrowing="prognostic"),
            *(by_arm(imputed(one)) for one in ("jump_to_reference", "copy_reference")),
            by_arm(imputed("copy_increments", "multiple")),
            by_arm({"id": "prognostic", "borrowing": "prognostic"}),
            by_arm({"id": "bias_bound", "borrowing": "full", "bias_bound": 0.05}),
            by_arm(
                {
                    "id": "robust_prior",
                    "borrowing": "robust_prior",
                    "prior": {"weight": 0.5, "heterogeneity": 0.05},
                }
            ),
        ),
    ),
    "count": Kind(
        {"type": "count", "rate": 2, "dispersion": 0.5, "dropout": 0.3},
        brief=True,
    ),
    "ordinal": Kind(
        {"type": "ordinal", "probabilities": [0.1, 0.3, 0.4, 0.2]},
        brief=True,
    ),
    "hierarchical": Kind(
        {"type": "hierarchical", "components": DEATH_AND_FUNCTION, "concordance": 0.3},
        {"components": [{"endpoint": "death"}, {"endpoint": "walk", **BY_A_HALF}]},
        brief=True,
    ),
}


def covariates(slope=0.5, **first):
    """Two normal ones, a little higher in the trial than outside. `first` changes the first."""
    shared = {"distribution": "normal", "slope": slope, "selection": 0.2}
    return [{"name": "x1", **shared, **first}, {"name": "x2", **shared}]


def sites(slope):
    chances = [1 / 24] * 24
    site = {"name": "site", "distribution": "categorical", "probabilities": chances}
    return [*covariates(), site | {"slope": slope, "measured": False}]


@dataclass(frozen=True)
class Stress:
    words: str
    sizes: tuple[int, int, int] = (50, 25, 100)
    """Treated, controls and external controls."""
    effect: float = -0.5
    """Where there is one: in standard deviations, log odds or minus the log hazard."""
    generator: dict = field(default_factory=dict)
    by_type: dict | None = None
    """The generators that it applies to, each with further changes. By default, all."""
    scenario: dict = field(default_factory=dict)
    endpoint: dict = field(default_factory=dict)
    analysis: dict = field(default_factory=dict)
    """Keys that every analysis gets."""
    missing: object = None
    twist: Callable | None = None
    """Changes a simulated trial's data in a way that no scenario can state."""
    twin: dict | None = None
    mix: Callable | None = None
    """Changes them by the same subjects' data under the stress that has the changes in `twin`."""
    stopping: object = None
    """An intercurrent event, with its strategy."""
    wanted: Callable = lambda analysis: True
    """Of the cells, by the keys of their analysis, with its `case` and `endpoint`."""
    methods: tuple[dict, ...] = ()
    """Further ones, for the kinds that accept them."""
    comparators: bool = False
    """Also every other estimator under each way of borrowing."""
    own_methods: bool = False
    """Also the kind's own."""
    all_measures: bool = False
    """Also the win odds and the net benefit, which share their test with the win ratio."""
    bias: float = 0
    diluted: float = 1
    """The share of the effect that is left in the outcome as it is analysed."""
    estimand: float = 1
    """The share of the effect that is left in the estimand, and so in the margin too."""
    constant: bool = True
    """An effect on a continuous outcome is the same for every subject."""
    sharp: bool = True
    """Without an effect the arms are alike in every way, so that an exact test is exact."""
    true_alarms: tuple[str, ...] = ()
    """The checks of the data that are right to warn here."""


def trial_alone(analysis):
    return analysis["borrowing"] in ("none", "prognostic")


def no_selection(analysis):
    return analysis["borrowing"] not in ("conformal", "adaptive_lasso")


def from_times(analysis):
    return analysis.get("estimator") in ("kaplan_meier", "log_rank") or (
        analysis["measure"] == "hazard_ratio"
    )


def without(data, lost):
    """The data with no outcome for the trial's `lost` subjects."""
    return replace(data, outcome=data.outcome.without(np.append(lost, np.zeros_like(data.biased))))


def uneven_clusters(data, dice):
    """Of 5 to 30 subjects, with the idle x2 alike in each, and opening on different dates."""
    units = data.assignments.units
    size, first = len(units), np.unique(units, return_index=True)[1]
    x2 = data.covariates["x2"].copy()
    x2[:size] = x2[first][units]
    data = replace(data, covariates=data.covariates | {"x2": x2})
    if isinstance(times := data.outcome, FollowUp):
        end = np.full(len(x2), np.inf)
        end[:size] = (1 + 5 * dice.uniforms("opening", len(first)))[units]
        seen, time = times.time <= end, np.minimum(times.time, end)
        times = FollowUp.seen(time, times.event & seen, competing=times.competing & seen)
        data = replace(data, outcome=times)
    kept = 5 + 26 * dice.uniforms("sizes", len(first)) ** 2
    return without(data, np.arange(size) - first[units] >= kept[units])


def entering_late(share):
    """That share enters within half the median, and is never seen if follow-up ended before."""

    def twist(data, dice):
        size, entry = data.assignments.treated.shape[1], np.zeros(len(data.outcome.time))
        entry[:size] = dice.uniforms("entry", size) * (dice.uniforms("late", size) < share)
        data = replace(data, outcome=replace(data.outcome, entry=entry))
        return without(data, (data.outcome.time <= entry)[:size])

    return twist


def with_gaps(data, dice):
    values = data.outcome.by_visit
    missed = dice.uniforms("gaps", values.size).reshape(values.shape) < 1 / 7
    outcome = data.outcome.measured(np.where(missed, np.nan, values), data.outcome.at)
    return replace(data, outcome=outcome)


def published(kind, studies):
    """The studies agree with the trial's controls, and are the same in every trial."""
    return {
        "sizes": (24, 8, 0),
        "generator": {"covariates": []},
        "by_type": {kind: {}},
        "scenario": {"summaries": studies},
        "wanted": lambda analysis: "prior" in analysis,
        "own_methods": True,
    }


def strata_of(slope):
    return {
        "sizes": (60, 60, 100),
        "generator": {"covariates": sites(slope)},
        "scenario": {"randomization": {"design": "stratified", "strata": ["site"]}},
    }


CLUSTERS = {"randomization": {"design": "clusters", "cluster": "cluster"}}
POPULATIONS = {
    "usual": Stress("50:25", comparators=True, own_methods=True, all_measures=True),
    "3:1": Stress("90:30, with a strong benefit", (90, 30, 100), 1.2, all_measures=True),
    "1:3": Stress("30:90, with a strong benefit", (30, 90, 100), 1.2, own_methods=True),
    "tiny": Stress(
        "20:10, and 40 external controls", (20, 10, 40), own_methods=True, all_measures=True
    ),
    "large": Stress(
        "1000:500, with a strong benefit and strong covariates",
        (1000, 500, 500),
        1.8,
        {"covariates": covariates(0.8)},
        wanted=no_selection,
    ),
    "few-events": Stress(
        "60:30, and a tenth have the event",
        (60, 30, 100),
        by_type={
            "binary": {"risk": 0.1},
            "survival": {"median": 14},
            "count": {"rate": 0.12},
            "ordinal": {"probabilities": [0.03, 0.07, 0.9]},
        },
        methods=(FIRTH,),
    ),
    "skewed": Stress(
        "60:20, with a skewness or a dispersion of 3, or a steeply falling hazard",
        (60, 20, 100),
        by_type={
            "continuous": {"skewness": 3},
            "survival": {"shape": 0.4, "median": 6},
            "repeated_measures": {"skewness": 3},
            "count": {"dispersion": 3},
        },
        own_methods=True,
    ),
    "curved": Stress(
        "A curved outcome, and 500 external controls who are shifted and wider",
        (50, 25, 500),
        generator={
            "covariates": covariates(sd=1.6, selection=0.6, selection_square=-0.35),
            "curves": [
                {"shape": "square", "of": ["x1"], "coefficient": -0.3},
                {"shape": "absolute", "of": ["x2"], "coefficient": 0.5},
            ],
        },
        wanted=lambda analysis: no_selection(analysis) or "estimator" not in analysis,
        comparators=True,
        true_alarms=("unbalanced_covariates",),
    ),
    "shifted": Stress(
        "A strong covariate that is one standard deviation lower in 1,000 external controls",
        (100, 50, 1000),
        generator={"covariates": covariates(1, selection=1)},
        wanted=lambda analysis: no_selection(analysis) and not trial_alone(analysis),
    ),
    "biased": Stress(
        "Half the external controls are biased by 1",
        bias=1,
        wanted=lambda analysis: analysis["borrowing"] != "none",
    ),
    "few-clusters": Stress(
        "4:4 clusters of 25",
        (100, 100, 100),
        generator={"clusters": {"size": 25, "sd": 0.5}},
        scenario=CLUSTERS,
        wanted=no_selection,
        own_methods=True,
    ),
    "uneven-clusters": Stress(
        "10:5 clusters of 5 to 30, with a covariate and an opening date each",
        (300, 150, 100),
        generator={
            "clusters": {"size": 30, "sd": 0.5},
            "covariates": [covariates()[0], {"name": "x2", "distribution": "normal"}],
        },
        scenario=CLUSTERS,
        missing="complete_cases",
        twist=uneven_clusters,
        wanted=trial_alone,
    ),
    "pairs": Stress(
        "12 matched pairs",
        (12, 12, 100),
        scenario={"randomization": {"design": "matched_pairs", "pair": "pair"}},
        own_methods=True,
        wanted=no_selection,
    ),
    "small-strata": Stress("120 subjects in 24 idle strata", **strata_of(0), wanted=no_selection),
    "strong-strata": Stress(
        "The same strata, which predict the outcome",
        **strata_of(0.12),
        wanted=trial_alone,
        true_alarms=("unadjusted_strata",),
    ),
    "filled-in": Stress(
        "A fifth of the trial's outcomes are imputed with a poor value",
        effect=-1,
        by_type={"continuous": {}},
        scenario={"losses": {"treated": 0.2, "control": 0.2}},
        missing={"value": -2},
        diluted=0.8,
        wanted=lambda analysis: "bias_bound" not in analysis and "prior" not in analysis,
    ),
    "unequal-censoring": Stress(
        "The controls drop out five times as fast",
        by_type={"survival": {"dropout": 0.25, "treated_dropout": 0.05}},
        wanted=trial_alone,
        sharp=False,
        true_alarms=("censoring_differs_by_arm", "censoring_allowed_for"),
    ),
    "late-entry": Stress(
        "80:40, of whom three in five enter late",
        (80, 40, 100),
        by_type={"survival": {}},
        missing="complete_cases",
        twist=entering_late(0.6),
        wanted=from_times,
    ),
    "thin-entry": Stress(
        "The same, and all enter late",
        (80, 40, 100),
        by_type={"survival": {}},
        missing="complete_cases",
        twist=entering_late(1),
        wanted=from_times,
    ),
    "longer-follow-up": Stress(
        "The external controls are followed for ten years, and the trial for two to four",
        by_type={"survival": {"external_follow_up": 10}},
        wanted=lambda analysis: analysis["measure"] == "hazard_ratio" and not trial_alone(analysis),
    ),
    "published-risks": Stress(
        "24:8, and four published risks",
        **published("binary", [{"subjects": 60, "events": one} for one in (24, 29, 31, 36)]),
    ),
    "published-means": Stress(
        "24:8, and four published means",
        **published(
            "continuous", [{"subjects": 60, "mean": one, "sd": 1} for one in (-0.2, 0, 0, 0.2)]
        ),
    ),
    "poisson-counts": Stress(
        "100:100 counts without overdispersion",
        (100, 100, 100),
        by_type={"count": {"dispersion": 0}},
        wanted=lambda analysis: analysis.get("estimator") in ("poisson", "quasi_poisson"),
    ),
    "three-arms": Stress(
        "40:40:40 in one regression, and the third arm has twice the effect",
        (40, 40, 100),
        by_type={"binary": {}, "ordinal": {}, "survival": {}},
        scenario={"arms": [{"name": "low", "effect": 1}, {"name": "high", "effect": 2}]},
        analysis={"all_arms": True},
    ),
    "logarithms": Stress(
        "50:25, with `transform: log` and a ratio of geometric means",
        by_type={"continuous": {}},
        endpoint={"transform": "log"},
        analysis={"measure": "geometric_mean_ratio"},
        wanted=lambda analysis: analysis["id"] in ("least_squares", "full"),
    ),
    "unequal-spread": Stress(
        "The controls are twice as variable as the treated",
        by_type={"repeated_measures": {"treated_sd": 0.5}},
        own_methods=True,
        sharp=False,
        true_alarms=("dropout_differs_by_arm",),
    ),
    "unequal-dropout": Stress(
        "Half the controls leave, and a tenth of the treated",
        by_type={"repeated_measures": {"dropout": 0.5, "treated_dropout": 0.1}},
        own_methods=True,
        sharp=False,
        true_alarms=("dropout_differs_by_arm",),
    ),
    "many-visits": Stress(
        "24:16 at eight visits, of which a seventh are missed besides",
        (24, 16, 100),
        by_type={"repeated_measures": {}},
        endpoint={"visits": list(range(1, 9)), "times": list(range(1, 9))},
        twist=with_gaps,
        methods=(by_arm({"id": "none", "borrowing": "none"}),),
        wanted=lambda analysis: analysis["borrowing"] == "none",
    ),
}
