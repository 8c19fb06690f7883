"""Recomputing a run or a package from its data, and comparing."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import pandas as pd
from pydantic import BaseModel

from regfrt.analysis import analyze_prepared
from regfrt.analysis.interim.looks import History
from regfrt.audit.environment import Environment, current_environment
from regfrt.audit.ledger import now
from regfrt.audit.sealed import failure
from regfrt.data.limits import check_draws
from regfrt.errors import RefusedError, RegfrtError, VerificationError
from regfrt.progress import SILENT, Progress
from regfrt.results import Results, Summary
from regfrt.spec import Spec
from regfrt.spec.loading import read_document, validate
from regfrt.spec.rules import spec_faults
from regfrt.spec.traits import BORROWINGS
from regfrt.spec.values import spell
from regfrt.submission.comparison import (
    Scope,
    compare_copies,
    compare_data,
    compare_results,
    compare_scores,
)
from regfrt.submission.corrections import Explanation, as_failure, explain
from regfrt.submission.stored import Package, Stored, open_stored
from regfrt.submission.tally import TOLERANCE, Tally
from regfrt.support.arrays import Floats
from regfrt.support.text import listed

Outcome = Literal["reproduced", "reproduced_in_part", "not_prespecified", "failed"]
_LEARNING = ("scikit-learn", "numpy", "scipy")


class Record(BaseModel):
    """The content of `reanalysis.json`."""

    reanalysis_version: Literal[2] = 2
    outcome: Outcome
    prespecified: bool
    departures: list[str]
    """The settings changed from the frozen spec."""
    kind: str
    draft: bool
    spec_sha256: str
    time: str
    engine: str
    first_draws: int | None
    tolerance: float = TOLERANCE
    faults: list[str]
    """The faults that verification of the folder found."""
    comparisons: list[Tally]
    explanations: list[Explanation]
    """The errors of an earlier release that can account for differences."""
    not_compared: list[str]
    stored_environment: Environment
    environment: Environment
    results: Summary | None
    """The recomputed results; None with `first_draws`, whose p-values are not the plan's."""


@dataclass(frozen=True)
class Reanalysis:
    record: Record
    stored: Stored
    results: Results
    scope: Scope

    @property
    def verdict(self) -> str:
        record = self.record
        compared = sum(tally.compared for tally in record.comparisons)
        if record.outcome == "failed":
            differing = sum(tally.differing for tally in record.comparisons)
            return (
                f"NOT REPRODUCED. Faults in verification: {len(record.faults):,}. "
                f"Differences: {differing:,} in {compared:,} values compared.{self._account}"
            )
        if record.outcome == "not_prespecified":
            return (
                f"NOT PRE-SPECIFIED: {'; '.join(record.departures)}. This is no reproduction of "
                f"the plan. The {record.kind} is intact and its analysis data were reproduced."
            )
        whole = "REPRODUCED" if record.outcome == "reproduced" else "REPRODUCED IN PART"
        return f"{whole}: the {record.kind} is intact, and all {compared:,} values compared agree."

    @property
    def _account(self) -> str:
        record = self.record
        if not record.explanations:
            return ""
        explained = {part for explanation in record.explanations for part in explanation.parts}
        rest = [tally.part for tally in record.comparisons if tally.differing]
        rest = [part for part in rest if part not in explained]
        return (
            f" Release {self.stored.earlier_release} computed these results, and errors that have "
            "since been corrected can "
            f"account for {f'all but those in the {listed(rest)}' if rest else 'the differences'}. "
            "Run the spec again with this release, and report both runs."
        )


def reanalyse(
    folder: Path,
    *,
    engine: str = "core",
    first: int | None = None,
    seed: int | None = None,
    threshold: float | str | None = None,
    draws: int | None = None,
    jobs: int | None = None,
    progress: Progress = SILENT,
) -> Reanalysis:
    """Recompute a run or a package from its data, and compare. Nothing is written.

    A folder that fails verification is recomputed too, to name the changed numbers.
    """
    if first is not None and (seed, threshold, draws) != (None, None, None):
        raise RefusedError(
            "--first compares with the stored draws, so it cannot go with --seed, --threshold or "
            "--draws. For a short trial of other settings, use a small --draws."
        )
    if engine == "core" and find_spec("numba") is None:
        raise RefusedError(
            "The core engine needs Numba, which is not installed. Add --engine reference."
        )
    stored = open_stored(folder, verified=False)
    for note in stored.sealed.findings.notes:
        progress.note(f"Note: {note}")
    faults = stored.sealed.findings.faults
    if faults:
        progress.note(f"{failure(folder, faults)}\nRecomputing, to see which numbers differ.")
    spec, departures = _varied(stored.spec, seed=seed, threshold=threshold, draws=draws)
    if departures and spec.interim:
        raise RefusedError(
            "A look depends on the stored draws of the earlier ones, so it cannot be redone with "
            "--seed, --threshold or --draws."
        )
    with _blaming_damage(stored), as_failure(stored):
        prepared = stored.prepared()
        recomputed = [compare_data(stored, prepared.subjects)]
        copies = list(compare_copies(stored, prepared)) if isinstance(stored, Package) else []
    check_draws(spec.inference.draws, len(prepared.randomized))
    look, searches = prepared.look, (result.exact_ci_search for result in stored.summary.analyses)
    analyze = partial(
        analyze_prepared,
        spec,
        prepared,
        engine=engine,
        jobs=jobs,
        progress=progress,
        first_draws=first,
        former_search=any(search and search.screened is None for search in searches),
        history=History.before(look, stored.summary, stored.looks) if look else None,
    )
    scope = _scope(stored, first)
    with _blaming_damage(stored), nullcontext() if departures else as_failure(stored):
        results = analyze()
        if not departures and (why := why_other_scores(stored, results)):
            progress.note(why)
            results = analyze(scores=with_stored_scores(stored, results))
            scope = replace(scope, stored_scores=why)
    if departures:
        not_compared = ["The results, selections and draws, since the settings are not the plan's."]
    else:
        with _blaming_damage(stored):
            recomputed += compare_results(stored, results, scope)
        not_compared = list(scope.omissions())
    comparisons = [*recomputed, *copies]
    record = Record(
        outcome=_outcome(faults, comparisons, departures, scope),
        prespecified=not departures,
        departures=departures,
        kind=stored.sealed.record.kind,
        draft=stored.sealed.record.draft,
        spec_sha256=stored.sealed.record.spec_sha256,
        time=now(),
        engine=engine,
        first_draws=first,
        faults=faults,
        comparisons=[tally for tally in comparisons if tally.compared or tally.differing],
        explanations=explain(stored, results, recomputed),
        not_compared=not_compared,
        stored_environment=stored.environment,
        environment=current_environment(),
        results=results.summary if first is None else None,
    )
    return Reanalysis(record, stored, results, scope)


@contextmanager
def _blaming_damage(stored: Stored) -> Iterator[None]:
    """Report an error as a failed verification if the folder is damaged.

    A changed file can break any step. In an intact folder, the error is a defect of regfrt.
    """
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        if isinstance(error, RegfrtError) or stored.sealed.findings.intact:
            raise
        raise VerificationError(
            f"{stored.sealed.path} is too damaged to be recomputed and compared "
            f"({type(error).__name__}). Restore the files that fail verification from another copy."
        ) from None


def _scope(stored: Stored, first: int | None) -> Scope:
    cut = first is not None and any(
        first < pd.to_numeric(stored.table(name).get("draw", pd.Series([0])), "coerce").max()
        for name in ("assignments", "intersections")
    )
    return Scope(
        rows=first + 1 if first and cut else None,
        extras=first is None,
        wording=stored.environment.source_sha256 == current_environment().source_sha256,
    )


def _outcome(
    faults: list[str], comparisons: list[Tally], departures: list[str], scope: Scope
) -> Outcome:
    if faults or any(tally.differing for tally in comparisons):
        return "failed"
    if departures:
        return "not_prespecified"
    return "reproduced" if scope.extras and not scope.stored_scores else "reproduced_in_part"


def _varied(
    spec: Spec, *, seed: int | None, threshold: float | str | None, draws: int | None
) -> tuple[Spec, list[str]]:
    """The changed spec and its departures in words; the spec itself if nothing changes."""
    content, departures = spec.model_dump(mode="json"), []

    def change(section: dict, key: str, value: object, name: str) -> bool:
        if value is None or value == section[key]:
            return False
        departures.append(f"{name} {spell(value)} in place of {spell(section[key])}")
        section[key] = value
        return True

    change(content, "seed", seed, "seed")
    change(content["inference"], "draws", draws, "number of draws")
    conformal = [entry for entry in content["analyses"] if BORROWINGS[entry["borrowing"]].conformal]
    if threshold is not None and not conformal:
        raise RefusedError("--threshold applies to conformal borrowing, which no analysis uses.")
    for analysis in conformal:
        if change(analysis, "threshold", threshold, f"analysis {analysis['id']}: threshold"):
            analysis["tuning"] = None
    if not departures:
        return spec, []
    # A plan that an earlier release froze is not held to the rules added since.
    return validate(read_document(content), Spec, rules=not any(spec_faults(spec))), departures


def why_other_scores(stored: Stored, results: Results) -> str | None:
    """Sentences on why relearnt scores differ, if rounding or other software can account for it."""
    tally = compare_scores(stored, results)
    if not tally.differing or not any(analysis.learns_score for analysis in stored.spec.analyses):
        return None
    if _differ_by_rounding(stored.scores, results.scores):
        return (
            "Learning it again gave the stored scores only to six digits, as another processor "
            "may. The tests were redone on the stored scores."
        )
    old, new = _learners(stored.environment), _learners(current_environment())
    changes = [
        f"{name} {new[name]} in place of {old[name]}" for name in new if old[name] != new[name]
    ]
    if not changes:
        return None
    return (
        f"Learning it again, with {listed(changes)}, gave other scores. The tests were redone on "
        "the stored scores. That these never saw a trial outcome is taken on trust; the versions "
        "that made the run can show it."
    )


def _differ_by_rounding(old: dict[str, Floats], new: dict[str, Floats]) -> bool:
    return old.keys() == new.keys() and all(
        len(old[name]) == len(values) and abs(old[name] - values).max() <= 1e-6 * values.std()
        for name, values in new.items()
    )


def _learners(environment: Environment) -> dict[str, str]:
    libraries = {name: environment.packages.get(name, "none") for name in _LEARNING}
    source = f"{environment.regfrt} ({environment.source_sha256[:8]})"
    return libraries | {"regfrt": source, "platform": environment.platform}


def with_stored_scores(stored: Stored, results: Results) -> dict[str, Floats]:
    """The scores for redoing the tests: learnt ones as stored, and supplied ones as recomputed.

    A supplied score is a covariate, and no library can change it.
    """
    scores, size = {}, results.population.treated + results.population.control
    for analysis in stored.spec.analyses:
        origin = stored.scores if analysis.learns_score else results.scores
        if analysis.id in origin:
            scores[analysis.id] = origin[analysis.id]
    if any(len(values) != size for values in scores.values()):
        raise VerificationError(
            f"{stored.sealed.path} lacks a score for some trial subjects. Restore its scores from "
            "another copy."
        )
    return scores
