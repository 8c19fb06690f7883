"""The checks of `regfrt qualify`: the values stored from R, and one engine against the other."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from random import Random
from typing import Literal

import numpy as np

from regfrt.analysis.experiment import Experiment
from regfrt.audit.formats import Stored
from regfrt.errors import RefusedError
from regfrt.progress import Progress
from regfrt.qualification import cases, engine_cases
from regfrt.qualification.agreement import disagreements
from regfrt.qualification.cases import Case
from regfrt.support.text import listed

DRAWS = 2
GENERATED = 40


class Check(Stored):
    kind: Literal["stored values", "engines"]
    data: str
    comparisons: int
    """Numbers compared with stored ones, or analyses run on both engines."""
    largest_difference: float | None = None
    """From a stored value, relative to max(1, |value|); None if one is not a number."""
    failures: list[str]


def available_cases(folder: Path | None) -> tuple[list[Case], list[str]]:
    """The reference cases whose data are at hand, and why each of the others is not."""
    found, absent = [cases.simulated_case(name) for name in cases.SIMULATED], []
    if find_spec("causaldata"):
        found.append(cases.nsw_case())
    else:
        absent.append("nsw: its data come with the package causaldata, which is not installed.")
    for name, files in cases.FILES.items():
        if folder and all((folder / file).is_file() for file in files):
            found.append(cases.named_case(name, folder))
        else:
            absent.append(f"{name}: needs --data with a folder holding {listed(files)}.")
    if folder and not any(case.name in cases.FILES for case in found):
        raise RefusedError(f"{folder} holds no reference data.\n  " + "\n  ".join(absent[-2:]))
    return found, absent


def check_stored_values(case: Case, progress: Progress) -> Check:
    differences = list(_differences(case, progress))
    gaps = [gap for _, gap in differences]
    return Check(
        kind="stored values",
        data=case.name,
        comparisons=len(differences),
        largest_difference=max(gaps) if np.isfinite(gaps).all() else None,
        failures=[what for what, gap in differences if not gap <= cases.TOLERANCE],
    )


def _differences(case: Case, progress: Progress) -> Iterator[tuple[str, float]]:
    def compare(name: str, found: float, expected: float) -> tuple[str, float]:
        what = f"{name}: {found!r}, expected {expected!r}"
        return what, abs(found - expected) / max(1, abs(expected))

    for number, (analysis, expected) in enumerate(case.estimates(), start=1):
        fit = Experiment(case.problem, analysis, case.treated[None], progress=progress).fit()
        found = cases.figures(fit)
        for name, value in expected.items():
            yield compare(f"analysis {number}, {name}", found[name], value)
    for number, (analysis, p_values) in enumerate(case.conformal_p_values(), start=1):
        fit = Experiment(case.problem, analysis, case.treated[None], progress=progress).fit()
        for subject, p in enumerate(np.asarray(fit.conformal_p).tolist()):
            yield compare(f"conformal method {number}, subject {subject + 1}", p, p_values[subject])


def comparisons() -> dict[str, dict[str, Experiment]]:
    """For each kind of data, the analyses on which the engines are compared."""
    groups = {}
    for case in map(cases.simulated_case, ("small", "binary")):
        groups[case.name] = {
            name: engine_cases.experiment(case.problem, case.treated, settings, DRAWS)
            for name, settings in engine_cases.methods(case.problem.binary).items()
        }
    generated = {f"case {n}": engine_cases.generated(Random(n)) for n in range(GENERATED)}
    return groups | {"generated": generated}


def check_engines(data: str, experiments: dict[str, Experiment], progress: Progress) -> Check:
    failures = []
    with progress.task(f"Both engines on {data}", len(experiments)) as advance:
        for name, experiment in experiments.items():
            failures += [f"{name}: {line}" for line in disagreements(experiment)]
            advance(1)
    return Check(kind="engines", data=data, comparisons=len(experiments), failures=failures)
