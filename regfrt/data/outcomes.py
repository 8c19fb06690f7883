"""Each endpoint as one number for each subject."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from regfrt.data.cells import Mask, holds, is_missing
from regfrt.data.cohort import Cohort
from regfrt.data.roles import event_of, outcome_columns
from regfrt.data.survival import Floats, merge_near_ties, pseudo_observations
from regfrt.data.wording import first_few
from regfrt.spec.variables import (
    BinaryEndpoint,
    ContinuousEndpoint,
    RmstEndpoint,
    StatedValue,
    SurvivalProbabilityEndpoint,
)

NEAR_TIES = "that differ only by rounding as equal"


@dataclass(frozen=True)
class Outcomes:
    """For all rows of a cohort; only those of included subjects have a meaning."""

    values: Floats
    missing: Mask
    follow_up: pd.DataFrame | None


def derive_outcomes(cohort: Cohort, name: str) -> Outcomes:
    endpoint, table = cohort.spec.endpoints[name], cohort.table
    missing = np.any([is_missing(table[column]) for column in outcome_columns(endpoint)], axis=0)
    observed = cohort.included & ~missing
    events = np.zeros(len(table), dtype=bool)
    if event := event_of(endpoint):
        events = holds(table[event.column], [event.value]) & observed
        if observed.any() and not events.any():
            cohort.note(f"no subject has the event of {name}, {event.column} = {event.value}")
    follow_up = None
    if isinstance(endpoint, ContinuousEndpoint):
        values = table[endpoint.column].to_numpy(copy=True)
    elif isinstance(endpoint, BinaryEndpoint):
        values = events.astype(float)
    else:
        time = table[endpoint.time].where(~missing).to_numpy(copy=True)
        merged = merge_near_ties(time[observed], endpoint.horizon)
        if (merged != time[observed]).any():
            cohort.note(f"took times of {name} {NEAR_TIES}")
        time[observed] = merged
        follow_up = pd.DataFrame({"time": time, "event": events})
        values = _pseudo_observations(cohort, name, endpoint, follow_up, observed)
    stated = endpoint.missing.value if isinstance(endpoint.missing, StatedValue) else None
    values[missing] = np.nan if stated is None else stated
    if (cohort.included & missing).any():
        handling = (
            "its analyses use complete cases, which assumes that being missing depends on neither "
            "the arm nor, given the covariates, the outcome"
            if stated is None
            else f"the stated value {stated:g} was used"
        )
        who = cohort.name_subjects(cohort.included & missing)
        cohort.note(f"{name} is missing for {who}; {handling}")
    return Outcomes(values, missing, follow_up)


def _pseudo_observations(
    cohort: Cohort,
    name: str,
    endpoint: RmstEndpoint | SurvivalProbabilityEndpoint,
    follow_up: pd.DataFrame,
    observed: Mask,
) -> Floats:
    time, event = follow_up["time"].to_numpy(), follow_up["event"].to_numpy()
    values, flat, positions = np.full(len(time), np.nan), [], np.flatnonzero(observed)
    for stratum, members in _strata(cohort, endpoint.censoring_strata, observed).items():
        rows = positions[members]
        values[rows] = pseudo_observations(
            time[rows], event[rows], endpoint.horizon, endpoint.type, cap=endpoint.cap
        )
        last = time[rows].max()
        if last < endpoint.horizon and not event[rows][time[rows] == last].all():
            flat.append(f"{stratum} (at {last:g})")
    if flat:
        cohort.note(
            f"follow-up for {name} ends before the horizon {endpoint.horizon:g} in "
            f"{first_few(sorted(flat))}; the Kaplan-Meier curve was kept flat from there"
        )
    return values


def _strata(cohort: Cohort, names: list[str], observed: Mask) -> dict[str, np.ndarray]:
    """Positions among the observed subjects, by the stratum's description."""
    if not names:
        return {"the whole source": np.arange(observed.sum())} if observed.any() else {}
    frame = pd.DataFrame({name: cohort.covariate(name, observed) for name in names})
    strata = {}
    for levels, members in frame.groupby(names, observed=True):
        words = [f"{name} = {level!r}" for name, level in zip(names, levels, strict=True)]
        strata[f"the stratum {' and '.join(words)}"] = members.index.to_numpy()
    return strata
