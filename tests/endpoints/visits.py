"""Simulated visits in a long file, and the spec that reads them."""

import numpy as np
import pandas as pd

VISITS = [4, 8, 12]


def long_file(subjects=48, seed=1, missed=0.15, start=0):
    random, shape = np.random.default_rng(seed), (subjects, len(VISITS))
    who, visit = np.indices(shape)
    base, site = random.normal(20, 4, subjects), random.choice(["A", "B", "C"], subjects)
    change = (
        random.normal(size=shape).cumsum(axis=1) + np.abs(base[who] - 20) / 2 + who % 2 * visit / 2
    )
    columns = {
        "id": who + start,
        "arm": np.where(who % 2, "drug", "placebo"),
        "week": np.array(VISITS)[visit],
        "site": site[who],
        "pair": who // 2,
        "clinic": who // 8 * 2 + who % 2,
        "base": base[who].round(1),
        "chg": change.round(2),
    }
    table = pd.DataFrame({name: column.ravel() for name, column in columns.items()})
    return table[(table["week"] == 4) | (random.random(len(table)) >= missed)].reset_index(
        drop=True
    )


def spec_of(*analyses, trial=(), endpoint=(), data=(), **sections):
    analyses = [
        {"id": f"a{at}", "role": "secondary" if at else "primary", "borrowing": "none"}
        | {"exact_ci": False, **one}
        for at, one in enumerate(analyses or [{}])
    ]
    return {
        "spec_version": 1,
        "study": {"id": "visits", "simulated": True},
        "data": {
            "subject": "id",
            "arm": {"column": "arm", "treated": "drug", "control": "placebo"},
            "trial": {"visit": "week", **dict(trial)},
            **dict(data),
        },
        "covariates": {"base": {"type": "numeric"}},
        "endpoints": {
            "y": {"type": "repeated_measures", "column": "chg", "visits": VISITS, **dict(endpoint)}
        },
        "inference": {"draws": 19},
        "analyses": analyses,
    } | sections
