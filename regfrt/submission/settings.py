"""Each analysis's settings, covariates and subjects as flat tables, which `check-r.txt` reads."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from regfrt.analysis.subjects import Subjects
from regfrt.analysis.trial import Trial
from regfrt.data.prepared import Prepared
from regfrt.designs import draw_assignments
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.variables import HazardRatioEndpoint
from regfrt.submission.columns import Meaning
from regfrt.submission.meanings import ANALYSIS, POINT

_PLANNED = "As in the spec."

PLAN = {
    "id": ANALYSIS,
    "type": Meaning("ENDTYPE", "Type of the Endpoint", _PLANNED),
    "outcome": Meaning("OUTCOME", "Variable of ADANL With the Outcome", "The endpoint's."),
    "terms": Meaning("NTERMS", "Rows in ADTERM", "Their count for this analysis."),
    "borrowing": Meaning("BORROW", "Way of Borrowing", _PLANNED),
    "estimator": Meaning("ESTIMATR", "Estimator", _PLANNED),
    "measure": Meaning("MEASURE", "Effect Measure", _PLANNED),
    "statistic": Meaning("STATIST", "Test Statistic", _PLANNED),
    "alternative": Meaning("ALTERNAT", "Alternative Hypothesis", _PLANNED),
    "null_effect": Meaning("NULLEFF", "Effect Under the Null Hypothesis", _PLANNED),
    "ratio_cap": Meaning("VRCAP", "Largest Variance Ratio", _PLANNED),
    "ratio_fixed": Meaning("VRFIXED", "Fixed Variance Ratio", _PLANNED),
    "ties": Meaning("TIES", "Handling of Tied Events", _PLANNED),
    "selects": Meaning("SELECTFL", "Selection Flag", "Y if the outcomes decide who is borrowed."),
    "combined": Meaning("COMBINFL", "Combined Test Flag", "Y if the test combines all thresholds."),
    "learners": Meaning("LEARNFL", "Learner Flag", "Y if a working model is not a GLM."),
    "scored": Meaning("SCOREFL", "Prognostic Score Flag", "Y if ADSCORE has a score for it."),
    "assumes": Meaning("ASSUMEFL", "Assumption Flag", "Y under a bias bound or a prior."),
}

TERMS = {
    "id": ANALYSIS,
    "point": POINT,
    "variable": Meaning("VARIABLE", "Variable of ADANL", "A covariate of the analysis."),
    "level": Meaning(
        "LEVEL", "Level", "In the spec's order; the first that occurs is the reference."
    ),
}

USE = {
    "filled": Meaning(
        "FILLEDFL", "Outcome Filled In Flag", "Y if the spec's stated value is used."
    ),
    "stratum": Meaning(
        "STRATUM", "Stratum of Allocation", "A code; -1 outside the trial's strata."
    ),
    "design_stratum": Meaning("DSTRATUM", "Stratum of the Design", "A code, in the trial."),
    "unit": Meaning("UNIT", "Cluster or Pair", "A code, in the trial."),
    "chance": Meaning("CHANCE", "Probability of Treatment", "The share of the file's assignments."),
    "time": Meaning("TIME", "Time of Event or Censoring", "As read, with near ties merged."),
    "event": Meaning("EVENTFL", "Event Flag", "Y if follow-up ended in the event."),
    "entry": Meaning("ENTRY", "Time of Entry", "0 unless the endpoint has delayed entry."),
    "hazard_stratum": Meaning("HSTRATUM", "Stratum of the Baseline Hazard", "A code."),
}


def settings_tables(
    spec: Spec, data: Prepared, scored: Collection[str], variable_of: Callable[[str], str]
) -> dict[str, pd.DataFrame]:
    """`plan`, `terms` and each `use/<id>`. `variable_of` names a column as ADANL does."""
    trial = Trial(spec, Subjects.of(spec, data), draw_assignments(spec, data), spec.seed)
    plans, terms, tables = [], [], {}
    for analysis in spec.analyses:
        own = [
            {"variable": variable_of(name), "level": level}
            for name in spec.covariates_of(analysis)
            for level in _levels(data.subjects[name])
        ]
        terms += [{"id": analysis.id, "point": at} | term for at, term in enumerate(own, 1)]
        outcome = variable_of(str(analysis.endpoint))
        plans.append(_plan(spec, analysis, outcome, len(own), scored=analysis.id in scored))
        tables[f"use/{analysis.id}"] = _use(trial, data, analysis)
    return {"plan": pd.DataFrame(plans), "terms": pd.DataFrame(terms)} | tables


def _levels(values: pd.Series) -> list[str]:
    return list(values.cat.categories) if isinstance(values.dtype, pd.CategoricalDtype) else [""]


def _plan(
    spec: Spec, analysis: Analysis, outcome: str, terms: int, *, scored: bool
) -> dict[str, Any]:
    endpoint, ratio = spec.endpoint_of(analysis), analysis.variance_ratio
    return {
        "id": analysis.id,
        "type": endpoint.type,
        "outcome": outcome,
        "terms": terms,
        **analysis.model_dump(include={"borrowing", "estimator", "measure", "statistic"}),
        "alternative": spec.inference.alternative,
        "null_effect": float(analysis.null_effect),
        "ratio_cap": float(ratio.cap or np.nan),
        "ratio_fixed": float(ratio.fixed or np.nan),
        "ties": endpoint.ties if isinstance(endpoint, HazardRatioEndpoint) else "",
        "selects": analysis.traits.selects,
        "combined": analysis.combined,
        "learners": analysis.models.uses_learners,
        "scored": scored,
        "assumes": analysis.assumes,
    }


def _use(trial: Trial, data: Prepared, analysis: Analysis) -> pd.DataFrame:
    subjects, design = trial.subjects, trial.assignments
    table = data.subjects[["subject", "source"]].assign(filled=subjects.is_missing(analysis))
    of_the_design = {
        "stratum": trial.strata(),
        "design_stratum": design.design_strata,
        "unit": design.units,
        "chance": design.chances,
    }
    for name, values in of_the_design.items():
        if values is not None:
            table[name] = pd.Series(values, dtype=float)  # Missing beyond the trial.
    if isinstance(trial.spec.endpoint_of(analysis), HazardRatioEndpoint):
        times = data.follow_up[str(analysis.endpoint)]
        table[["time", "event"]] = times[["time", "event"]]
        table["entry"] = times.get("entry", 0.0)
        table["hazard_stratum"] = times.get("stratum", 0)
    used = subjects.used(trial.spec, analysis) & (subjects.in_trial | analysis.traits.pools)
    return table[used].reset_index(drop=True)
