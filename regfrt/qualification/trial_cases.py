"""The stored cases of the estimators that see the trial alone, with values computed in R."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regfrt.analysis.estimation.asymptotics import wald_p
from regfrt.analysis.trial.arm_comparison import ArmComparison, comparison_class
from regfrt.analysis.trial.model_frame import model_frame
from regfrt.endpoints import KINDS
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.qualification.cases import analysis_of, stored_values
from regfrt.support.package import REFERENCE_CASES

SIMULATED = "follow_up"
"""The case whose data are shipped."""

SUPPLIED = ("e1690", "actg175")
"""The cases whose data the user supplies, each as a CSV file of its name."""

Entry = dict[str, Any]


def stored_analyses(name: str, folder: Path | None = None) -> list[tuple[ArmComparison, Entry]]:
    """Each stored analysis of a case, under the observed assignment, with its expected values."""
    home = folder if folder and name in SUPPLIED else REFERENCE_CASES
    table, stored = pd.read_csv(home / f"{name}.csv"), stored_values(name)
    entries = [stored | entry for entry in stored.pop("analyses")]
    return [(_comparison(table, entry), entry) for entry in entries]


def figures(comparison: ArmComparison) -> dict[str, float]:
    """The analysis's results under the names that the stored values have."""
    fit = comparison.fit()
    z = fit.estimate / fit.se if fit.z is None else fit.z
    return {
        "estimate": comparison.analysis.reported(fit.estimate),
        "se": fit.se,
        "p_asymptotic": wald_p(z, "two_sided"),
        "treated_mean": fit.means[0],
        "control_mean": fit.means[1],
        "penalty": fit.penalty or 0,
        "studentized": float(comparison.test()[0].statistics[0, 0]),
    }


def _comparison(table: pd.DataFrame, entry: Entry) -> ArmComparison:
    table = table.query(entry["rows"]) if "rows" in entry else table
    timed = entry.get("follow_up")

    def column(settings: Entry, key: str) -> Any:
        return table[settings[key]].to_numpy() if key in settings else None

    frame = model_frame(
        table[entry.get("covariates", [])].to_numpy(float),
        column(entry, "time" if timed else "outcome"),
        np.arange(len(table)),
        binary=False,
        seed=1,
        units=column(entry, "units"),
    )
    frame = replace(frame, score=column(entry, "score"))
    if timed:
        status, columns = column(entry, "status"), ("entry", "strata")
        settings = timed | {key: column(timed, key) for key in columns}
        settings["functional"] = getattr(KINDS[settings.pop("summary")], "functional", None)
        follow_up = FollowUp.seen(frame.outcome, status == 1, competing=status == 2, **settings)
        frame = replace(frame, whole=follow_up)
    settings = {"borrowing": "none", **entry["analysis"]}
    analysis = analysis_of(frame, settings, timed and timed["summary"])
    treated = column(entry, "arm") == entry["treated"]
    return comparison_class(analysis)(frame, analysis, treated[None])
