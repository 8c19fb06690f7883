"""How far the external subjects' covariates lie from the trial's."""

import numpy as np
import pandas as pd

from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.results import Results
from regfrt.spec.values import spell

POPULATION = "analysed trial subjects and eligible external subjects"
BORROWED = "Borrowed: the external controls selected by the primary analysis."
DEFINITION = (
    "Standardised difference: the trial's mean (both arms) minus the external mean, over the root "
    "of the average of their variances, taken from all eligible external subjects throughout. "
    "A level of a categorical covariate is scored 1 or 0."
)


def terms(context: Context) -> list[tuple[str, int | None, str]]:
    """Covariate, position of the level and name of each term. Two levels need one term."""
    found: list[tuple[str, int | None, str]] = []
    for key, covariate in context.spec.covariates.items():
        if covariate.type == "numeric":
            found.append((key, None, context.variable(key)))
            continue
        levels = list(enumerate(covariate.levels))
        found += [
            (key, position, f"{context.variable(key)}: {spell(level)}")
            for position, level in levels[len(levels) == 2 :]
        ]
    return found


def stages(context: Context) -> list[str]:
    """The sets of external subjects that are compared with the trial."""
    names = ["Before matching", "After matching"] if _matches(context) else ["External"]
    return names + (["Borrowed"] if wording.selects(context.spec.primary) else [])


def stage_note(context: Context) -> str:
    matched = "Before matching: external subjects eligible after exclusions and any common range. "
    matched += "After matching: those analysed. "
    return matched * _matches(context) + BORROWED * wording.selects(context.spec.primary)


def external_sets(context: Context, results: Results) -> list[pd.DataFrame]:
    subjects = results.data.subjects
    sets = [results.data.eligible_covariates] if _matches(context) else []
    sets.append(subjects[subjects["group"] == "external"])
    return sets + ([borrowed(results)] if wording.selects(context.spec.primary) else [])


def borrowed(results: Results) -> pd.DataFrame:
    """The rows of the analysis data that the primary analysis borrowed."""
    subjects, log = results.data.subjects, results.selection[results.spec.primary.id]
    taken = log.loc[results.data.external["reason"] == "", "borrowed"].to_numpy(bool)
    return subjects[subjects["group"] == "external"][taken]


def compared(context: Context, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Means (terms, 1 + stages), the trial first, and standardised differences (terms, stages)."""
    subjects = results.data.subjects
    sets = [subjects[subjects["group"] != "external"], *external_sets(context, results)]
    means, spreads = [], []
    for key, position, _ in terms(context):
        columns = [
            one[key] if position is None else (one[key].cat.codes == position).astype(float)
            for one in sets
        ]
        means.append([column.mean() for column in columns])
        spread = np.sqrt((columns[0].var() + columns[1].var()) / 2)
        spreads.append([spread if spread > 1e-12 * abs(means[-1][0]) else np.nan])
    table = np.array(means)
    return table, (table[:, :1] - table[:, 1:]) / np.array(spreads)


def _matches(context: Context) -> bool:
    """A common range alone leaves the eligible and the analysed subjects the same."""
    return bool(context.spec.matching and context.spec.matching.ratio)
