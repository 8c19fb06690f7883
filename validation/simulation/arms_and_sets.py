"""Stresses of the analyses that leave subjects aside: by an analysis set, or by their arm."""

from dataclasses import replace

import numpy as np
from side_effects import drug_changes, without_an_effect
from stresses import Stress, trial_alone

ARMS = {
    "arms": [{"name": "high", "effect": 1, "dose": 3}, {"name": "low", "effect": 0.5, "dose": 1}]
}
CONTROL, LOW = 1, 2
TREND = {"trend": True, "estimator": "least_squares"}


def in_a_set(words, share, **more):
    sets = {"analysis_sets": {"set": {"treated": share, "control": share}}}
    return Stress(words, (66, 33, 100), scenario=sets, analysis={"analysis_set": "set"}, **more)


def without_the_lowest(treated, control):
    """The set lacks these shares of the arms, mostly those with the lowest outcomes."""

    def twist(data, dice):
        arm = data.assignments.treated[0]
        values = np.nan_to_num(data.outcome[: len(arm)].values)
        keys = values + values.std() * dice.uniforms("membership", len(arm))
        ranks = np.argsort(np.argsort(keys)) / len(arm)
        return replace(data, sets={"set": ranks >= np.where(arm, treated, control)})

    return twist


def unlike_the_rest(arm, words, changes, **more):
    """Three arms, of which `arm` comes from a generator with these `changes`, by its type."""

    def mix(data, twin, dice):
        size = len(data.outcome.values)
        own = np.append(data.assignments.several.observed == arm, np.zeros_like(data.biased))
        return replace(
            data, outcome=data.outcome.followed_by(twin.outcome)[np.arange(size) + size * own]
        )

    twin, alike = {"by_type": changes}, {kind: {} for kind in changes}
    return Stress(words, (30, 30, 100), by_type=alike, twin=twin, mix=mix, scenario=ARMS, **more)


ARMS_AND_SETS = {
    "set": in_a_set(
        "66:33, of whom a random quarter are outside the analysis set",
        0.75,
        wanted=lambda cell: cell["case"] == "no effect" and cell["borrowing"] != "adaptive_lasso",
    ),
    "set-by-outcome": in_a_set(
        "The quarter with the lowest outcomes are outside the set, in either arm",
        1,
        twist=without_the_lowest(0.25, 0.25),
        by_type={"continuous": {}, "binary": {}, "count": {}},
        wanted=without_an_effect,
    ),
    "set-by-the-drug": in_a_set(
        "The set lacks the lowest two fifths of the treated, and no control",
        1,
        twist=without_the_lowest(0.4, 0),
        by_type={"continuous": {}, "binary": {}, "count": {}},
        wanted=without_an_effect,
        sharp=False,
        true_alarms=("set_differs_by_arm", "exposure_differs_by_arm", "unbalanced_covariates"),
    ),
    "dose-against-dose": Stress(
        "30:30:30, and the high dose is compared with the low one",
        (30, 30, 100),
        scenario=ARMS,
        analysis={"control": "low"},
        wanted=trial_alone,
    ),
    "wild-placebo": unlike_the_rest(
        CONTROL,
        "One model for all arms compares the doses; placebo has another mean, and thrice the noise",
        {
            "continuous": {"mean": 2, "sd": 3},
            "repeated_measures": {"mean": 2, "sd": 3},
            "count": {"rate": 6, "dispersion": 2},
        },
        analysis={"all_arms": True, "control": "low"},
    ),
    "steady-other-arm": unlike_the_rest(
        LOW,
        "One model for all arms, and the arm outside the comparison has half the noise",
        {
            "continuous": {"sd": 0.5},
            "repeated_measures": {"sd": 0.5},
            "count": {"dispersion": 0.01},
        },
        analysis={"all_arms": True},
    ),
    "trend": Stress("A trend over 30:30:30", (30, 30, 100), scenario=ARMS, analysis=TREND),
    "skewed-trend": Stress(
        "A trend over 10:10:20, with a skewness of 3",
        (10, 20, 100),
        by_type={"continuous": {"skewness": 3}},
        scenario=ARMS,
        analysis=TREND,
    ),
    "spread-and-trend": drug_changes(
        "A trend over 40:40:20, and both doses halve the noise",
        {"continuous": {"sd": 0.5}},
        sizes=(40, 20, 100),
        scenario=ARMS,
        analysis=TREND,
    ),
}
