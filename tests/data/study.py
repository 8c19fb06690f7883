"""A small simulated study, and ways to prepare it."""

import numpy as np
import pandas as pd
import pytest

from regfrt import DataError, load_spec
from regfrt.data import prepare

COVARIATES = {
    "age": {"type": "numeric", "min": 18, "max": 110},
    "weight": {"type": "numeric", "missing": "median"},
    "region": {"type": "categorical", "levels": ["NA", "None", "Zürich"]},
    "stage": {"type": "categorical", "levels": [1, 2]},
}
SURVIVAL = {"type": "rmst", "time": "time", "event": {"column": "died", "value": 1}, "horizon": 3}
ENDPOINTS = {"score": {"type": "continuous", "column": "y"}, "survival": SURVIVAL}
ARM = {"column": "arm", "treated": "Active", "control": "Placebo"}


def simulate(count, seed, trial=True):
    random = np.random.default_rng(seed)
    treated = (np.arange(count) % 2 == 0) & trial
    frame = pd.DataFrame(
        {
            "id": ["007", *map(str, range(2, count + 1))],
            "arm": np.where(treated, "Active", "Placebo"),
            "age": random.integers(40, 80, count).astype(float),
            "weight": random.normal(75, 10, count).round(1),
            "region": random.choice(["NA", "None", "Zürich"], count),
            "stage": random.integers(1, 3, count),
            "y": (random.normal(0, 1, count) + 2 * treated).round(2),
            "time": random.exponential(3, count).round(2),
            "died": random.integers(0, 2, count),
        }
    )
    frame.loc[2, "weight"] = np.nan
    return frame


def trial():
    return simulate(30, seed=1)


def registry():
    return simulate(80, seed=2, trial=False)


def plan(trial=None, external=None, arm=ARM, **sections):
    """A spec as a mapping; `trial` and `external` are the settings of those sources."""
    sources = [] if external is None else [{"name": "registry", **external}]
    sections = {"covariates": COVARIATES, "endpoints": ENDPOINTS, **sections}
    analyses = [
        {"id": name, "endpoint": name, "borrowing": "none"}
        for name in sorted(sections["endpoints"])
    ]
    analyses[0] |= {"id": "main", "role": "primary"}
    return {
        "spec_version": 1,
        "study": {"id": "SIMULATED", "simulated": True},
        "data": {"subject": "id", "arm": arm, "trial": trial or {}, "external": sources},
        "analyses": analyses,
        **sections,
    }


def from_frames(frame, outside=None, **settings):
    if outside is not None:
        settings.setdefault("external", {})
    return prepare(load_spec(plan(**settings)), trial=frame, external=outside)


def from_file(content, name="trial.csv", options=None, files=None, **settings):
    """Prepare a trial that is saved as `content`."""
    content = content.encode() if isinstance(content, str) else content
    spec = load_spec(plan({"file": name, **(options or {})}, **settings))
    return prepare(spec, files={name: content, **(files or {})})


def as_csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_cells(frame, **columns):
    """A copy with some cells replaced: `age={row: value}`."""
    frame = frame.astype(dict.fromkeys(columns, object))
    for name, cells in columns.items():
        for row, value in cells.items():
            frame.loc[row, name] = value
    return frame


def refusal(prepare, *arguments, **settings):
    with pytest.raises(DataError) as caught:
        prepare(*arguments, **settings)
    return str(caught.value)


def notes(data):
    return "\n".join(data.notes)


def assert_same(first, second):
    """Bit for bit, in all that the statistics receive."""
    names = ["subjects", "randomized", "external", "design_values", "eligible_covariates"]
    for name in [*names, "missing_outcomes"]:
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)
    for name, times in first.follow_up.items():
        pd.testing.assert_frame_equal(times, second.follow_up[name], check_exact=True)


def tidy_values(tidy):
    """Every value of the tidy tables, in a form in which missing numbers are equal."""
    return [
        (source, name, column.fillna(np.inf).tolist() if column.dtype == float else column.tolist())
        for source, table in tidy.tables.items()
        for name, column in table.sort_index(axis=1).items()
    ]
