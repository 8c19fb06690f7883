"""For each kind of endpoint: how to simulate it, and how a user's file would hold it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from regfrt.simulation.simulated_trial import observe


def one_column(outcome):
    return {"(outcome)": outcome.values}


def times(outcome):
    return {"(time)": outcome.time, "(event)": outcome.event + 2 * outcome.competing}


def visits(outcome):
    return {f"(outcome)[{visit}]": values for visit, values in enumerate(outcome.by_visit.T, 1)}


def components(outcome):
    names = [f"({component.endpoint})" for component in outcome.components]
    return dict(zip(names, outcome.parts.T, strict=True)) | {
        "(death) event": 1 - outcome.censored[:, 0]
    }


@dataclass(frozen=True)
class Kind:
    generator: dict
    keys: dict = field(default_factory=dict)
    columns: Callable = one_column
    """From a simulated outcome to the columns that the kind's `simulated_columns` name."""
    in_a_unit: tuple[str, ...] = ()
    """The columns and keys that change with the unit."""
    analyses: tuple[dict, ...] = ()
    """Besides those of its estimators and measures."""


def with_margin(estimator, margin, **keys):
    keys |= {"estimator": estimator, "null_effect": margin, "alternative": "greater"}
    return {"id": f"{estimator}-{margin}", "borrowing": "none", **keys}


WEIBULL = {"type": "survival", "median": 2, "dropout": 0.1}
TIMED = ("(time)", "horizon")
EXAMPLES = {
    "continuous": Kind({"type": "continuous"}, in_a_unit=("(outcome)",)),
    "binary": Kind(
        {"type": "binary", "risk": 0.5},
        analyses=(
            with_margin("mantel_haenszel", -0.1),
            with_margin("mantel_haenszel", 0.8, measure="odds_ratio"),
            with_margin("logistic", 0.8, firth=True),
        ),
    ),
    "rmst": Kind(WEIBULL, {"horizon": 2}, times, TIMED),
    "survival_probability": Kind(WEIBULL, {"horizon": 2}, times, TIMED),
    "cumulative_incidence": Kind(WEIBULL | {"competing": 0.2}, {"horizon": 2}, times, TIMED),
    "hazard_ratio": Kind(WEIBULL | {"follow_up": 4}, {}, times, TIMED, (with_margin("cox", 0.5),)),
    "repeated_measures": Kind(
        {"type": "repeated_measures", "dropout": 0.2, "dropout_slope": -1},
        {"visits": [1, 2, 3], "times": [2, 4, 8]},
        visits,
        tuple(f"(outcome)[{visit}]" for visit in (1, 2, 3)),
        (
            {
                "id": "copy",
                "borrowing": "prognostic",
                "imputation": {"assumption": "copy_reference"},
            },
            {
                "id": "slope-margin",
                "borrowing": "none",
                "estimator": "random_slope",
                "null_effect": 0.1,
                "alternative": "less",
            },
        ),
    ),
    "count": Kind(
        {"type": "count", "rate": 2, "dispersion": 0.5, "dropout": 0.3},
        {},
        lambda outcome: {"(outcome)": outcome.values, "(exposure)": outcome.exposure},
        ("(exposure)",),
        (with_margin("poisson", 0.8), with_margin("quasi_poisson", 0.8)),
    ),
    "ordinal": Kind(
        {"type": "ordinal", "probabilities": [0.1, 0.3, 0.4, 0.2]},
        analyses=(
            {"id": "adjusted-net", "borrowing": "prognostic", "measure": "net_benefit"},
            with_margin("proportional_odds", 0.8),
        ),
    ),
    "hierarchical": Kind(
        {
            "type": "hierarchical",
            "components": {
                "death": {"type": "time", "median": 4, "follow_up": 1, "accrual": 1},
                "grade": {"type": "ordinal", "probabilities": [0.2, 0.7, 0.1]},
                "pain": {"type": "continuous", "missing": 0.1},
            },
            "concordance": 0.3,
        },
        {
            "components": [
                {"endpoint": "death"},
                {"endpoint": "pain", "better": "lower", "threshold": 1},
                {"endpoint": "grade"},
            ]
        },
        components,
        ("(death)",),
    ),
}
LOGGED = Kind(
    {"type": "continuous"},
    {"transform": "log"},
    in_a_unit=("(outcome)",),
    analyses=(
        {"id": "margin", "borrowing": "full", "null_effect": 0.8},
        {"id": "less", "borrowing": "none", "estimator": "least_squares", "alternative": "less"},
    ),
)
"""An endpoint with `transform: log`, and all the analyses that it meets."""


def as_data(setting, replicate, data=None):
    """The spec, the trial and the external controls of a simulated study, as a user has them."""
    data = data or observe(setting, replicate)
    size = data.assignments.treated.shape[1]
    columns = EXAMPLES[setting.endpoint.type].columns(data.outcome)
    if setting.endpoint.logged:
        columns = {name: np.exp(values) for name, values in columns.items()}
    table = pd.DataFrame(data.covariates | columns)
    table["(subject)"] = table["enrolled"] = range(1, len(table) + 1)
    several = data.assignments.several
    codes = several.observed if several else 1 - data.assignments.treated[0]
    trial = table[:size].assign(**{"(arm)": np.array(setting.spec.data.arm.values())[codes]})
    trial["unit"] = data.assignments.units
    return setting.spec.model_copy(update={"seed": data.seed}), trial, table[size:]
