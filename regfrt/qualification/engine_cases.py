"""What the two engines are compared on: a list of methods, and a generator of awkward data."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from random import Random
from typing import Any

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison, comparison_class
from regfrt.analysis.trial.model_frame import model_frame
from regfrt.endpoints import of_means
from regfrt.endpoints.time_to_event.estimators import KaplanMeier, LogRank
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.engine import ModelFrame
from regfrt.qualification.cases import analysis_of
from regfrt.support.arrays import Flags, Floats, Integers

Settings = dict[str, Any]

BOOTSTRAP_ESTIMATORS = ("outcome_model", "ipw", "normalized_ipw", "calibration")
ESTIMATORS = ("aipw", "augmented_calibration", "pooled", *BOOTSTRAP_ESTIMATORS)
CONFORMAL_METHODS = ("split", "cv+", "jackknife+", "full")
DESIGNS = ("complete", "strata", "clusters", "pairs")
RATIOS = ("risk_ratio", "odds_ratio")
RESAMPLES = 3
_QUICK: Settings = {"bootstrap": RESAMPLES}


def scores(binary: bool) -> list[Settings]:
    if not binary:
        return [{"score": name} for name in ("absolute_residual", "quantile", "scaled_residual")]
    plain = [{"score": name} for name in ("absolute_residual", "nearest_neighbor")]
    return [*plain, {"score": "nearest_neighbor", "label_conditional": True}]


def methods(binary: bool) -> dict[str, Settings]:
    """Analysis settings that cover the methods and their options, each under a descriptive name."""
    return dict(_methods(binary))


def _methods(binary: bool) -> Iterator[tuple[str, Settings]]:
    for estimator in ("difference_in_means", "aipw", "outcome_model", "ipw", "normalized_ipw"):
        yield f"none {estimator}", {"borrowing": "none", "estimator": estimator}
    selective: Settings = {"borrowing": "conformal", "threshold": 0.3}
    for estimator in ESTIMATORS:
        yield f"full {estimator}", {"borrowing": "full", "estimator": estimator}
        yield f"conformal {estimator}", selective | {"estimator": estimator}
    for method, score in product(CONFORMAL_METHODS, scores(binary)):
        name = f"{method} {score['score']}" + (" by label" if "label_conditional" in score else "")
        yield name, selective | {"conformal": {"method": method, **score}}
    for test in ("combined", "retuned"):
        tuning = {"test": test, "resamples": RESAMPLES}
        yield f"adaptive {test}", {"borrowing": "conformal", "tuning": tuning}
    for statistic in of_means.Ancova.statistics:
        settings = {"borrowing": "none", "estimator": "ancova", "statistic": statistic}
        yield f"ancova {statistic}", settings
    yield "adaptive lasso", {"borrowing": "adaptive_lasso"}
    for limit in ("cap", "fixed"):
        yield f"variance ratio {limit}", {"borrowing": "full", "variance_ratio": {limit: 0.5}}
    unadjusted: Settings = {"borrowing": "none", "estimator": "difference_in_means"}
    for name, settings in {"unadjusted": unadjusted, "conformal": selective}.items():
        yield f"studentized {name}", settings | {"statistic": "studentized"}
        for measure in RATIOS if binary else ():
            yield f"{measure} {name}", settings | {"measure": measure}


def comparison(frame: ModelFrame, treated: Flags, settings: Settings, draws: int) -> ArmComparison:
    """An analysis of `frame` under the assignment `treated` and `draws` permutations of it."""
    rng = np.random.default_rng(frame.seed)
    assignments = np.array([treated, *(rng.permutation(treated) for _ in range(draws))])
    return ArmComparison(frame, analysis_of(frame, _QUICK | settings), assignments)


def generated(random: Random, design: str | None = None) -> ArmComparison:
    """A small simulated study with ties, aliased columns, rare levels and events, or tiny arms."""
    rng = np.random.default_rng(random.randrange(2**16))
    design = design or random.choice(DESIGNS)
    trial_size = random.choice((24, 40, 16, 12, 8, 5, 3, 2))
    size = trial_size + random.choice((12, 30, 8, 6, 5, 3, 1, 0))
    covariates = _covariates(random, rng, size, trial_size)
    binary = random.choice((False, True))
    outcome = (_binary if binary else _continuous)(random, rng, covariates, trial_size)
    strata = units = None
    if design == "strata":
        strata = np.append(rng.integers(3, size=trial_size), rng.integers(-1, 3, size - trial_size))
    elif design == "clusters":
        units = rng.integers(max(trial_size // 2, 1), size=trial_size)
    elif design == "pairs":
        units = rng.permutation(trial_size) // 2
    frame = model_frame(
        covariates,
        outcome,
        np.arange(trial_size),
        binary=binary,
        seed=int(rng.integers(2**16)),
        strata=strata,
        units=units,
        paired=design == "pairs",
    )
    share = random.choice((0.5, 0.7, 0.3, 0.9, 0.1))
    assignments = np.array([_assignment(rng, frame, share) for _ in range(4)])
    probabilities = rng.dirichlet(np.ones(4)) if random.choice((False, True)) else None
    if strata is None and random.choice((False, False, True)):
        frame = replace(frame, chances=rng.choice([0.5, 0.75, 0.75, 0.2, 1], trial_size))
    if random.choice((False, True)):
        settings = _settings(random, binary)
    else:
        frame, settings = _for_the_trial_alone(random, rng, frame)
    analysis = analysis_of(frame, _QUICK | settings)
    return comparison_class(analysis)(frame, analysis, assignments, probabilities)


def _covariates(random: Random, rng: np.random.Generator, size: int, trial_size: int) -> Floats:
    columns: list[Floats] = []
    external = np.arange(size) >= trial_size
    for _ in range(random.choice((2, 1, 3, 4, 0))):
        kinds = {
            "normal": rng.normal(size=size),
            "shifted": rng.normal(size=size) + 2 * external,
            "tied": rng.integers(3, size=size),
            "level": rng.random(size) < 0.5,
            "rare level": rng.random(size) < 0.08,
            "external level": external & (rng.random(size) < 0.5),
            "skewed": rng.lognormal(size=size).round(1),
            "constant": np.full(size, 0.1),
            "collinear": sum(columns, np.ones(size)),
        }
        columns.append(kinds[random.choice(list(kinds))].astype(float))
    return np.array(columns).reshape(len(columns), size).T


def _binary(random: Random, rng: np.random.Generator, x: Floats, trial_size: int) -> Floats:
    signal = x.sum(axis=1) - np.median(x.sum(axis=1))
    kinds = {
        "common": signal + rng.logistic(size=len(x)) > 0,
        "rare": rng.random(len(x)) < 0.08,
        "nearly all": rng.random(len(x)) < 0.92,
        "separated": signal > 0,
        "external only": (np.arange(len(x)) >= trial_size) & (rng.random(len(x)) < 0.5),
        "none": np.zeros(len(x)),
    }
    return kinds[random.choice(list(kinds))].astype(float)


def _continuous(random: Random, rng: np.random.Generator, x: Floats, trial_size: int) -> Floats:
    biased = (np.arange(len(x)) >= trial_size) & (rng.random(len(x)) < 0.4)
    noisy = x.sum(axis=1) + rng.normal(size=len(x)) + 2 * biased
    kinds = {
        "noisy": noisy,
        "tied": noisy.round() / 10,
        "capped": np.minimum(noisy, np.quantile(noisy, 0.4)),
        "mostly zero": np.abs(noisy) * (rng.random(len(x)) < 0.2),
        "exactly linear": x.sum(axis=1) + biased,
        "constant": np.full(len(x), 3.0),
    }
    return kinds[random.choice(list(kinds))] * random.choice((1, 1e4, 1e-4))


def _assignment(rng: np.random.Generator, frame: ModelFrame, share: float) -> Flags:
    """Draw an assignment by independent coin tosses, so that an arm can be empty."""
    units: Integers = np.arange(frame.trial_size) if frame.units is None else frame.units
    if not frame.paired:
        return (rng.random(units.max() + 1) < share)[units]
    first = np.isin(np.arange(len(units)), np.unique(units, return_index=True)[1])
    return (rng.random(units.max() + 1) < 0.5)[units] == first


def _settings(random: Random, binary: bool) -> Settings:
    borrowing = random.choice(("conformal", "full", "conformal", "adaptive_lasso", "none"))
    settings: Settings = {"borrowing": borrowing}
    if borrowing == "none":
        settings["estimator"] = random.choice(("difference_in_means", "aipw", "outcome_model"))
    elif borrowing != "adaptive_lasso":
        settings["estimator"] = random.choice(ESTIMATORS)
    if borrowing != "none":
        settings["variance_ratio"] = random.choice(({}, {}, {"cap": 0.5}, {"fixed": 2}))
    if binary:
        settings["measure"] = random.choice(("risk_difference", *RATIOS))
    if settings.get("estimator") not in BOOTSTRAP_ESTIMATORS:
        settings["statistic"] = random.choice(("estimate", "studentized"))
    if borrowing == "conformal":
        settings["conformal"] = random.choice(scores(binary)) | {
            "method": random.choice(CONFORMAL_METHODS),
            "folds": random.choice((3, 2, 10)),
            "training_share": random.choice((0.75, 0.5, 0.55, 0.1)),
        }
        settings["threshold"] = random.choice((0.25, "adaptive", 0.5, 0.1, 0, 1))
        if settings["threshold"] == "adaptive":
            test = random.choice(("combined", "retuned"))
            settings["tuning"] = {"test": test, "resamples": RESAMPLES}
    return settings


def _for_the_trial_alone(
    random: Random, rng: np.random.Generator, frame: ModelFrame
) -> tuple[ModelFrame, Settings]:
    size = frame.trial_size
    covariates, outcome = frame.covariates[:size], frame.outcome[:size]
    kinds = (None, rng.normal(size=size) + outcome / frame.scale, np.ones(size), *covariates.T)
    strata = (None, 2 * rng.integers(3, size=size), rng.permutation(size) // 2)
    frame = replace(frame, score=random.choice(kinds), design_strata=random.choice(strata))
    planned = random.choice((of_means.Ancova, KaplanMeier, LogRank, of_means.Ancova))
    estimator, statistics = planned.key, planned.statistics
    settings: Settings = {"borrowing": "none", "estimator": estimator}
    settings["statistic"] = random.choice(statistics)
    if estimator == "ancova" and random.choice((True, True, False)):
        if frame.binary:
            settings["measure"] = random.choice(("risk_difference", *RATIOS))
        return frame, settings
    curves = estimator == "kaplan_meier"
    follow_up = _follow_up(random, rng, covariates.sum(axis=1), curves)
    shift = random.choice((0, 0.3)) if curves else 0
    settings["measure"] = "difference" if curves else "hazard_ratio"
    return replace(frame, binary=False, whole=follow_up, shift=shift), settings


def _follow_up(random: Random, rng: np.random.Generator, risk: Floats, curves: bool) -> FollowUp:
    size = len(risk)
    time = rng.exponential(3 * np.exp(-risk / 2)).round(random.choice((3, 0)))
    event = rng.random(size) < random.choice((0.7, 1, 0.15, 0))
    late = time * rng.choice([0, 0.5, 0.9], size)
    follow_up = FollowUp.seen(time, event, entry=random.choice((None, late)))
    if not curves:
        strata = random.choice((None, 2 * rng.integers(3, size=size)))
        return replace(follow_up, strata=strata, ties=random.choice(("breslow", "efron")))
    follow_up = replace(follow_up, horizon=random.choice((3.0, 1.0, 20.0)))
    if random.choice((False, False, True)):
        competing = ~event & (rng.random(size) < 0.5)
        return replace(follow_up, functional="incidence", competing=competing)
    return replace(follow_up, functional=random.choice(("area", "height")))
