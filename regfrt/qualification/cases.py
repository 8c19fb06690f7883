"""The stored reference cases: data sets with values computed in R by intFRT."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from regfrt.analysis.estimation.asymptotics import wald_p
from regfrt.analysis.trial.model_frame import model_frame
from regfrt.endpoints import KINDS
from regfrt.endpoints.estimators import fill_defaults
from regfrt.engine import Fit, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags
from regfrt.support.package import REFERENCE_CASES, SPECS

SIMULATED = ("small", "correlated", "binary")
"""The cases whose data are shipped."""

FILES = {"actg": ("actg036.csv", "actg019.csv"), "lung": ("lungcancer.csv",)}
"""The cases whose data the user supplies, with the names of their files."""

NAMES = (*SIMULATED, *FILES, "nsw")

TOLERANCE = 1e-6
"""The largest difference allowed from a stored value, relative to max(1, |expected|)."""


@dataclass(frozen=True)
class Case:
    """A reference data set with its values from R. Folds follow the row order, as they did in R."""

    name: str
    frame: ModelFrame
    treated: Flags
    stored: dict[str, Any]

    def analysis(self, **settings: Any) -> Analysis:
        """An analysis of this case's data with the given settings, and the defaults written out."""
        return analysis_of(self.frame, {"id": self.name, **settings})

    def estimates(self) -> list[tuple[Analysis, dict[str, float]]]:
        """Each stored analysis, with the expected values of `figures`."""
        entries = self.stored["analyses"]
        return [(self.analysis(**entry["analysis"]), entry["expected"]) for entry in entries]

    def conformal_p_values(self) -> list[tuple[Analysis, list[float]]]:
        """Each stored conformal method, with the expected p-value of every external subject."""
        found = []
        for entry in self.stored.get("conformal_p", []):
            conformal = {"method": entry["method"], "score": entry["score"]}
            analysis = self.analysis(borrowing="conformal", conformal=conformal, threshold=1)
            p_values = [numerator / entry["denominator"] for numerator in entry["numerators"]]
            found.append((analysis, p_values))
        return found


def analysis_of(frame: ModelFrame, settings: dict[str, Any], kind: str | None = None) -> Analysis:
    """An analysis with the defaults of its `kind` of endpoint, or else of the frame's values."""
    analysis = Analysis.model_validate({"id": "compared", **settings})
    fill_defaults(analysis, KINDS[kind or ("binary" if frame.binary else "continuous")])
    return analysis


def figures(fit: Fit) -> dict[str, float]:
    """The numbers of a fit, under the names that the stored values have."""
    return {
        "estimate": fit.estimate,
        "se": fit.se,
        "p_asymptotic": wald_p(fit.estimate / fit.se, "two_sided"),
        "borrowed": int(fit.borrowed.sum()),
        "effective_borrowed": fit.effective_borrowed,
    }


def stored_values(name: str) -> dict[str, Any]:
    return json.loads((REFERENCE_CASES / f"{name}.json").read_text(encoding="utf-8"))


def named_case(name: str, folder: Path | None = None) -> Case:
    """Load the reference case `name`, one of `NAMES`. Those of `FILES` are read from `folder`."""
    if name in FILES:
        return {"actg": actg_case, "lung": lung_case}[name](folder or Path())
    return nsw_case() if name == "nsw" else simulated_case(name)


def simulated_case(name: str) -> Case:
    """Load the shipped reference case `name`, one of `SIMULATED`."""
    table = pd.read_csv(REFERENCE_CASES / f"{name}.csv")
    in_trial = table["source"] == "trial"
    return _case(name, table[in_trial], table[~in_trial], arm="arm", outcome="y")


def nsw_case() -> Case:
    """The NSW experiment with its survey controls. Needs the package `causaldata`."""
    from causaldata import cps_mixtape, nsw_mixtape

    trial, external = nsw_mixtape.load_pandas().data, cps_mixtape.load_pandas().data
    return _case("nsw", trial, external, arm="treat", outcome="re78")


def actg_case(folder: Path) -> Case:
    """ACTG 036 with the placebo arm of ACTG 019, from their CSV files in `folder`."""
    trial, earlier = (pd.read_csv(folder / file) for file in FILES["actg"])
    placebo = earlier[earlier["treatment"] == 0]
    return _case("actg", trial, placebo, arm="treatment", outcome="outcome")


def lung_case(folder: Path) -> Case:
    """The matched lung data, prepared from `lungcancer.csv` in `folder` by the example spec."""
    from regfrt.data import prepare
    from regfrt.spec import load_spec

    table = prepare(load_spec(SPECS / "lung.yaml"), folder).subjects
    table = table.assign(treated=table["group"] == "treated")
    in_trial = table["group"] != "external"
    return _case("lung", table[in_trial], table[~in_trial], arm="treated", outcome="survival")


def _case(
    name: str, trial: pd.DataFrame, external: pd.DataFrame, *, arm: str, outcome: str
) -> Case:
    stored = stored_values(name)
    table = pd.concat([trial, external])
    frame = model_frame(
        table[stored["covariates"]].astype(float).to_numpy(),
        table[outcome].to_numpy(float),
        np.arange(len(trial)),
        binary=stored["endpoint"] == "binary",
        seed=1,
    )
    return Case(name, frame, (trial[arm] == 1).to_numpy(), stored)
