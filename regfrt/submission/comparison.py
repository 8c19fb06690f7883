"""What a reanalysis compares, and on which scale."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from regfrt.analysis.trial.arm_comparison import comparison_class
from regfrt.data.prepared import Prepared
from regfrt.results import AnalysisResult, Results, Summary
from regfrt.runfolder.files import scores_table
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ADDED_WARNING_CODES
from regfrt.submission.datasets import design_datasets
from regfrt.submission.stored import Package, Stored
from regfrt.submission.summaries import summary_tables
from regfrt.submission.tally import Scale, Tally, flattened

_SUBJECT = ["source", "subject"]
_TIES = 1e-9

_WORDING = {"warnings", "notes", "reason"}
_OF_LEARNING = {"prognostic", "notes", "reason"}
_OF_THE_ENGINE = {"cross_check"}
_NEEDS_EXTRAS = {
    *("exact_ci", "exact_ci_two_sided", "exact_ci_search", "interval_guarantee", "sensitivity"),
    *("look", "earlier_looks", "subgroups"),
    *("warnings", "warning_codes", "notes"),
}
_NEEDS_ALL_DRAWS = {
    *("p_exact", "p_exact_two_sided", "p_exact_greater", "p_exact_less", "p_exact_interval"),
    *("p_value", "p_tuned_once", "p_adjusted", "rejected", "draws", "enumerated", "fallbacks"),
    *("p_values", "monte_carlo"),
}
_STATISTICS = {"statistic_two_sided", "statistic_greater", "statistic_less"}


@dataclass(frozen=True)
class Scope:
    """Which parts of the stored results a reanalysis recomputed, and so can compare."""

    rows: int | None = None
    """How many draws were recomputed, the observed one included; None for all."""
    extras: bool = True
    """Whether exact intervals and sensitivity analyses were recomputed."""
    wording: bool = True
    """Whether sentences are compared. Another release may word the same thing differently."""
    stored_scores: str | None = None
    """Why the tests were redone on the stored prognostic scores, if they were."""

    def of(self, draws: pd.DataFrame) -> pd.DataFrame:
        """The rows of a stored table of draws that were recomputed."""
        if self.rows is None or "draw" not in draws:
            return draws
        return draws[~(draws["draw"] >= self.rows)].reset_index(drop=True)

    def skipped(self) -> set[str]:
        """The fields of a result that are not compared."""
        return _OF_THE_ENGINE.union(
            () if self.rows is None else _NEEDS_ALL_DRAWS,
            () if self.extras else _NEEDS_EXTRAS,
            () if self.wording else _WORDING,
            _OF_LEARNING if self.stored_scores else (),
        )

    def omissions(self) -> Iterator[str]:
        if self.rows is not None:
            yield (
                f"The draws after the first {self.rows - 1:,}, and what needs them all: the "
                "p-values from draws, the decisions, the counts of fallbacks and the combined "
                "test's ranks. The randomization p-values were only recounted from the stored "
                "draws."
            )
        if not self.extras:
            yield (
                "Randomization intervals, sensitivity analyses, levels under `by`, warnings, "
                "notes and boundaries."
            )
        if not self.wording:
            yield "The wording of warnings, notes and reasons, since other source code wrote them."
        if self.stored_scores:
            yield f"The learning of the prognostic score, with its notes. {self.stored_scores}"


def compare_data(stored: Stored, subjects: pd.DataFrame) -> Tally:
    def spread(column: str) -> float:
        return _spread(subjects[column]) if subjects[column].dtype.kind == "f" else 0.0

    tally = Tally(part="analysis data")
    tally.tables(stored.table("analysis_data"), subjects, _SUBJECT, spread)
    return tally


def compare_results(stored: Stored, results: Results, scope: Scope) -> Iterator[Tally]:
    def of_the_study(summary: Summary) -> dict[str, Any]:
        left_out = {"results_version", "intersections"} if scope.rows else {"results_version"}
        ids = [result.id for result in summary.analyses]
        return flattened(summary.model_dump(exclude=left_out) | {"analyses": ids})

    study = Tally(part="study")
    old, new = of_the_study(stored.summary), of_the_study(results.summary)
    study.values(old, new, lambda place: float(place.endswith("statistic")))
    yield study

    assignments = Tally(part="assignments")
    keys = ["treated", "draw"][not results.spec.several_arms :]
    assignments.tables(scope.of(stored.table("assignments")), results.assignments, keys, _no_scale)
    yield assignments

    if results.intersections is not None:
        closed, drawn = Tally(part="draws of Dunnett's test"), stored.table("intersections")
        closed.tables(scope.of(drawn), results.intersections, ["analyses", "draw"], lambda _: 1.0)
        yield closed

    if "paths" in results.looks:
        paths, keys = Tally(part="paths of the looks"), ["id", "look", "draw"]
        unit = max(result.look.tolerance for result in results.analyses if result.look) / _TIES
        both = stored.looks["paths"], results.looks["paths"]
        paths.tables(*both, keys, lambda place: unit * (place == "statistic"))
        yield paths

    yield compare_scores(stored, results)
    claimed = {result.id: result for result in stored.summary.analyses}
    for analysis in results.spec.analyses:
        values = results.data.subjects[analysis.endpoint].dropna()
        spread = comparison_class(analysis).spread_of(values.to_numpy(), _spread(values))
        scale = partial(_scale, analysis, spread)
        if analysis.id in claimed:
            yield _result(stored, claimed[analysis.id], results[analysis.id], scope, scale)
        yield _selection(stored, results, analysis, scope, scale)
        yield _draws(stored, results, analysis, scope, scale)
        if analysis.imputation:
            imputed = Tally(part=f"imputed values of {analysis.id}", analysis=analysis.id)
            kept = stored.table(f"imputed/{analysis.id}")
            again = results.imputed.get(analysis.id, pd.DataFrame())
            imputed.tables(kept, again, ["subject", "imputation", "visit"], scale)
            yield imputed
        if analysis.id in claimed and claimed[analysis.id].draws and scope.rows is not None:
            yield _recount(claimed[analysis.id], stored, results, scale)


def compare_scores(stored: Stored, results: Results) -> Tally:
    tally, new = Tally(part="prognostic scores"), scores_table(results)
    spread = _spread(new["score"]) if len(new) else 0.0
    tally.tables(stored.table("scores"), new, ["id", "subject"], lambda _: spread)
    return tally


def compare_copies(stored: Package, data: Prepared) -> Iterator[Tally]:
    """Compare a package's data sets of results and settings with its `results.json` and spec."""
    tally = Tally(part="results data sets against results.json")
    for name, table in summary_tables(stored.summary).items():
        copy = stored.table(name)
        tally.tables(copy, _in_its_format(stored, copy, table), list(table)[:1], _no_scale)
    yield tally
    if stored.index.package_version > 1:
        tally = Tally(part="settings data sets against the spec")
        _, *datasets = design_datasets(stored.spec, data.tidy or stored.tidy(), data, stored.scores)
        for dataset in datasets:
            copy = stored.table(dataset.table)
            tally.tables(copy, _in_its_format(stored, copy, dataset.frame), dataset.keys, _no_scale)
        yield tally


def _in_its_format(stored: Package, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`new` without the columns that later formats of a package added."""
    return _without(new, set(new) - set(old)) if stored.index.package_version < 4 else new


def _result(
    stored: Stored, old: AnalysisResult, new: AnalysisResult, scope: Scope, scale: Scale
) -> Tally:
    tally = Tally(part=f"results of {new.id}", analysis=new.id)
    undecided = {"rejected"} if stored.spec.interim and not scope.extras else set()
    skipped = scope.skipped() | undecided
    left_out: dict[str, Any] = dict.fromkeys(skipped, True) | {"tests": {"__all__": skipped}}
    sides = [result.model_dump(exclude=left_out) for result in (old, new)]
    if stored.earlier_release:
        if codes := sides[1].get("warning_codes"):
            version = stored.summary.results_version
            sides[1]["warning_codes"] = [
                code for code in codes if ADDED_WARNING_CODES.get(code, 0) <= version
            ]
        written = next(entry for entry in stored.written["analyses"] if entry["id"] == old.id)
        sides = [_as_far_as(written, side) for side in sides]
    tally.values(flattened(sides[0]), flattened(sides[1]), scale)
    return tally


def _as_far_as(written: Any, fields: Any) -> Any:
    """Drop from `fields`, at any depth, the keys that an earlier release's `written` lacks."""
    if isinstance(written, dict) and isinstance(fields, dict):
        return {key: _as_far_as(written[key], fields[key]) for key in fields if key in written}
    if isinstance(written, list) and isinstance(fields, list) and len(written) == len(fields):
        return list(map(_as_far_as, written, fields))
    return fields


def _known(stored: Stored, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`new` without the columns that were added since an earlier release wrote `old`."""
    return _without(new, set(new) - set(old)) if stored.earlier_release else new


def _selection(
    stored: Stored, results: Results, analysis: Analysis, scope: Scope, scale: Scale
) -> Tally:
    tally = Tally(part=f"selection of {analysis.id}", analysis=analysis.id)
    logs = stored.table(f"selection/{analysis.id}"), results.selection[analysis.id]
    old, new = (_without(log, scope.skipped() & {"reason"}) for log in logs)
    tally.tables(old, _known(stored, old, new), _SUBJECT, scale)
    return tally


def _draws(
    stored: Stored, results: Results, analysis: Analysis, scope: Scope, scale: Scale
) -> Tally:
    skipped = set()
    if scope.rows is not None:
        skipped = {"probability"} | (_STATISTICS if analysis.combined else set())
    tally = Tally(part=f"draws of {analysis.id}", analysis=analysis.id)
    old = stored.table(f"draws/{analysis.id}")[: scope.rows]
    new = _known(stored, old, results.draws[analysis.id])
    tally.tables(_without(old, skipped), _without(new, skipped), ["draw"], scale)
    return tally


def _recount(claimed: AnalysisResult, stored: Stored, results: Results, scale: Scale) -> Tally:
    """Compare the stored p-values with a recount of the stored draws, if not all are redone."""
    draws = stored.table(f"draws/{claimed.id}").reindex(columns=["probability", *_STATISTICS])
    numbers = draws.apply(pd.to_numeric, errors="coerce")
    counted = {}
    for column in sorted(_STATISTICS):
        observed = numbers[column][:1].sum()
        extreme = numbers[column] >= observed - _TIES * scale(column)
        counted[column.replace("statistic", "p_exact")] = float(numbers.probability[extreme].sum())
    counted["p_exact"] = counted[f"p_exact_{results[claimed.id].alternative}"]
    tally = Tally(part=f"p-values of {claimed.id} against its stored draws")
    tally.values({name: getattr(claimed, name) for name in counted}, counted, _no_scale)
    return tally


def _scale(analysis: Analysis, outcome: float, place: str) -> float:
    """The scale of the number at `place`, for its tolerance.

    It is the outcome's spread for a number in that unit, 0 for a ratio of counts, and otherwise 1.
    """
    effect = 1.0 if analysis.is_ratio else outcome
    statistic = effect if analysis.statistic == "estimate" else 1.0
    scales = {
        r"p_(exact\w*|tuned_once|adjusted)$|conformal_p|probability|threshold": 0.0,
        r"(tried|screened).*\[1\]$": 0.0,
        r"_mean$|^value$": outcome,
        r"(squared_bias|variance|mse)$|matrix": effect**2,
        r"^statistic_": 1.0 if analysis.combined else statistic,
        r"^at_": statistic,
        r"(estimate|se|resolution)$|(ci|two_sided)\[|tried|screened": effect,
    }
    return next((scale for names, scale in scales.items() if re.search(names, place)), 1.0)


def _no_scale(_: str) -> float:
    return 0.0


def _spread(values: pd.Series) -> float:
    spread = float(values.std())
    return spread if spread > 0 else 1.0


def _without(table: pd.DataFrame, columns: set[str]) -> pd.DataFrame:
    return table.drop(columns=list(columns), errors="ignore")
