"""The checks of `regfrt qualify`: the values stored from R, and one engine against the other."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from importlib.util import find_spec
from operator import getitem
from pathlib import Path
from random import Random
from typing import Any, Literal

import numpy as np
import pandas as pd

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.audit.formats import Stored
from regfrt.errors import RefusedError
from regfrt.pipeline import analyze
from regfrt.progress import Progress
from regfrt.qualification import cases, engine_cases, trial_cases
from regfrt.qualification.agreement import disagreements
from regfrt.support.package import REFERENCE_CASES
from regfrt.support.text import listed

DRAWS = 2
GENERATED = 80

FROM_SPECS = (
    "endpoints",
    "visits_after_events",
    "doses",
    "arms",
    "looks",
    "regressions",
    "slopes",
    "logs",
)
"""The simulated cases that store whole specs, and so take the path of a user's analysis."""

Compared = tuple[str, float, float]
"""What is compared, the value found, and the value stored."""


class Check(Stored):
    """The outcome of one kind of qualification check on one data set."""

    kind: Literal["stored values", "engines"]
    data: str
    comparisons: int
    """How many numbers were compared with stored ones, or analyses run on both engines."""
    largest_difference: float | None = None
    """The largest difference from a stored value, over max(1, |value|); None if not finite."""
    failures: list[str]


def available_cases(folder: Path | None) -> tuple[list[str], list[str]]:
    """The reference cases whose data are at hand, and why each of the others is not."""
    found, absent = [*cases.SIMULATED, trial_cases.SIMULATED, *FROM_SPECS], []
    if find_spec("causaldata"):
        found.append("nsw")
    else:
        absent.append("nsw: its data come with the package causaldata, which is not installed.")
    supplied = cases.FILES | {name: (f"{name}.csv",) for name in trial_cases.SUPPLIED}
    for name, files in supplied.items():
        if folder and all((folder / file).is_file() for file in files):
            found.append(name)
        else:
            absent.append(f"{name}: needs --data with a folder holding {listed(files)}.")
    if folder and not supplied.keys() & found:
        needs = "\n  ".join(absent[-len(supplied) :])
        raise RefusedError(f"{folder} holds no reference data.\n  {needs}")
    return found, absent


def check_stored_values(name: str, folder: Path | None, progress: Progress) -> Check:
    """Compare each value that R computed for the case `name` with regfrt's."""
    compared = _of_specs(name, progress) if name in FROM_SPECS else _of_fits(name, folder, progress)
    differences = [
        (f"{what}: {found!r}, expected {expected!r}", abs(found - expected) / max(1, abs(expected)))
        for what, found, expected in compared
    ]
    gaps = [gap for _, gap in differences]
    return Check(
        kind="stored values",
        data=name,
        comparisons=len(differences),
        largest_difference=max(gaps) if np.isfinite(gaps).all() else None,
        failures=[what for what, gap in differences if not gap <= cases.TOLERANCE],
    )


def _of_fits(name: str, folder: Path | None, progress: Progress) -> Iterator[Compared]:
    """Fit each stored analysis of a case in the compiled engine, without a spec."""
    if name not in cases.NAMES:
        for number, (comparison, entry) in enumerate(trial_cases.stored_analyses(name, folder), 1):
            found = trial_cases.figures(replace(comparison, progress=progress))
            yield from _paired(f"analysis {number}", found, entry["expected"])
        return
    case = cases.named_case(name, folder)
    for number, (analysis, expected) in enumerate(case.estimates(), start=1):
        fit = ArmComparison(case.frame, analysis, case.treated[None], progress=progress).fit()
        yield from _paired(f"analysis {number}", cases.figures(fit), expected)
    for number, (analysis, p_values) in enumerate(case.conformal_p_values(), start=1):
        fit = ArmComparison(case.frame, analysis, case.treated[None], progress=progress).fit()
        for subject, p in enumerate(np.asarray(fit.conformal_p).tolist()):
            yield f"conformal method {number}, subject {subject + 1}", p, p_values[subject]


def _of_specs(name: str, progress: Progress) -> Iterator[Compared]:
    """Analyse each stored spec of a case. `validation/reference/runs.R` describes the format."""
    table = pd.read_csv(REFERENCE_CASES / f"{name}.csv")
    for number, run in enumerate(cases.stored_values(name)["runs"], start=1):
        results: Any = None
        try:
            for look, rows in enumerate(run["looks"], start=1):
                given = {source: table.query(query) for source, query in rows.items()}
                given |= {"look": look, "earlier": results} if "interim" in run["spec"] else {}
                results = analyze(run["spec"], **given, jobs=1, progress=progress)
            for analysis, expected in run["expected"].items():
                found = results[analysis].model_dump()
                yield from _paired(f"run {number}, {analysis}", found, expected)
        except Exception as error:  # A faulty installation must still get its report.
            yield f"run {number} stopped with {error!r}", np.nan, np.nan


def _paired(what: str, found: Any, expected: dict[str, float]) -> Iterator[Compared]:
    """Pair each expected value with the one found under its path, such as `ci.0`."""
    for path, value in expected.items():
        keys = [int(key) if key.isdigit() else key for key in path.split(".")]
        yield f"{what}, {path}", float(reduce(getitem, keys, found)), value


def comparisons() -> dict[str, dict[str, ArmComparison]]:
    """For each kind of data, the analyses on which the engines are compared."""
    groups = {}
    for case in map(cases.simulated_case, ("small", "binary")):
        groups[case.name] = {
            name: engine_cases.comparison(case.frame, case.treated, settings, DRAWS)
            for name, settings in engine_cases.methods(case.frame.binary).items()
        }
    generated = {f"case {n}": engine_cases.generated(Random(n)) for n in range(GENERATED)}
    return groups | {"generated": generated}


def check_engines(data: str, comparisons: dict[str, ArmComparison], progress: Progress) -> Check:
    failures = []
    with progress.task(f"Both engines on {data}", len(comparisons)) as advance:
        for name, comparison in comparisons.items():
            failures += [f"{name}: {line}" for line in disagreements(comparison)]
            advance(1)
    return Check(kind="engines", data=data, comparisons=len(comparisons), failures=failures)
