"""How far the external subjects' covariates lie from the trial's."""

import numpy as np
import pandas as pd

from regfrt.report.context import Context
from regfrt.results import Results
from regfrt.spec.values import spell

POPULATION = "analysed trial subjects and eligible external subjects"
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
    return names + (["Borrowed"] if context.spec.primary.traits.selects else [])


def stage_note(context: Context) -> str:
    matched = "Before matching: external subjects eligible after exclusions and any common range. "
    matched += "After matching: those analysed. "
    return (matched if _matches(context) else "") + borrowed_note(context)


def borrowed_note(context: Context) -> str:
    note = "Borrowed: the external controls selected by the primary analysis."
    return note if context.spec.primary.traits.selects else ""


def external_sets(context: Context, results: Results) -> list[pd.DataFrame]:
    external = results.data.subjects.query("group == 'external'")
    sets = [results.data.eligible_covariates, external] if _matches(context) else [external]
    if context.spec.primary.traits.selects:
        sets.append(external[context.log(context.spec.primary)["borrowed"].to_numpy(bool)])
    return sets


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
