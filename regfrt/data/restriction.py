"""The spec's `matching` section, applied to the external sources."""

import numpy as np
import pandas as pd

from regfrt.data.cohort import Cohort, covariate_frame
from regfrt.data.identifiers import natural_order
from regfrt.data.matching import match, outside_range
from regfrt.spec.variables import Matching
from regfrt.words import counted


def apply_common_range(matching: Matching, trial: Cohort, externals: list[Cohort]) -> None:
    for name in matching.common_range:
        known = trial.covariate(name, trial.included)
        reason = f"Outside the trial's range of {name} ({known.min():g} to {known.max():g})"
        for cohort in externals:
            outside = np.zeros(len(cohort.table), dtype=bool)
            outside[cohort.included] = outside_range(known, cohort.covariate(name, cohort.included))
            cohort.exclusions.remove(outside, reason)


def apply_matching(
    ratio: int, exact: list[str], trial: Cohort, externals: list[Cohort], eligible: pd.DataFrame
) -> list[str]:
    """Exclude the unmatched among the `eligible` covariates' subjects, and return the notes."""
    offered = [np.flatnonzero(cohort.exclusions.kept) for cohort in externals]
    rank = None
    if len(externals) > 1:
        names = pd.concat([cohort.subjects[cohort.exclusions.kept] for cohort in externals])
        rank = np.argsort(natural_order(names.tolist()))
    seekers = covariate_frame(trial.spec, [(trial, trial.included)])
    matches = match(seekers, eligible, ratio, exact, rank)
    parts = np.split(matches.kept, np.cumsum([len(rows) for rows in offered])[:-1])
    for cohort, rows, kept in zip(externals, offered, parts, strict=True):
        unmatched = np.ones(len(cohort.table), dtype=bool)
        unmatched[rows[kept]] = False
        cohort.exclusions.remove(unmatched, "Not matched")
    notes = []
    if matches.separated:
        notes.append(
            "Matching: the covariates separate some subjects of the trial or the external sources "
            "from all the others, so the sampling score was fitted with a ridge penalty."
        )
    if matches.short:
        notes.append(
            f"Matching: the external subjects ran out for {counted(matches.short, 'trial subject')}"
            f" at a ratio of {ratio}. No trial subject was dropped."
        )
    return notes
