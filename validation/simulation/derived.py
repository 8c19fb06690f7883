"""Stresses of the endpoints that are derived from imputed repeated measures."""

from stresses import DEATH_AND_FUNCTION, Stress

VISITS = {"count": 3, "dropout": 0.3, "dropout_slope": -1}
IMPUTATION = {"method": "multiple", "assumption": "missing_at_random", "imputations": 10}
TRIED = {
    ("none", "risk_difference"),
    ("none", "win_ratio"),
    ("difference_in_means", "risk_ratio"),
    ("difference_in_means", "odds_ratio"),
}
"""The methods with their measures. Every set is analysed anew, so that all would take too long."""


def derived(words, sizes, visits=None, risk=0.5, ranks=True, cases=("no effect", "margin"), **more):
    """A responder and, with `ranks`, a joint rank. Those with low values tend to leave."""
    visits = VISITS | (visits or {})
    walk = {"type": "continuous", "visits": visits}
    by_type = {"binary": {"risk": risk, "visits": visits}}
    by_type |= (
        {"hierarchical": {"components": DEATH_AND_FUNCTION | {"walk": walk}}} if ranks else {}
    )
    return Stress(
        words,
        (*sizes, 0),
        by_type=by_type,
        missing="complete_cases",
        analysis={"imputation": IMPUTATION},
        wanted=lambda cell: (cell["id"], cell["measure"]) in TRIED and cell["case"] in cases,
        **more,
    )


DERIVED = {
    "derived": derived("50:25, and the outcome is derived from an imputed visit", (50, 25)),
    "derived-unequal-dropout": derived(
        "The same at 60:60; half the controls leave, and a tenth of the treated",
        (60, 60),
        {"dropout": 0.5, "treated_dropout": 0.1},
        cases=("no effect",),
        sharp=False,
        true_alarms=("dropout_differs_by_arm", "losses_differ_by_arm"),
    ),
    "derived-few-responders": derived(
        "The same at 60:30, and a tenth respond", (60, 30), risk=0.1, ranks=False
    ),
}
