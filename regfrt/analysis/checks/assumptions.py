"""The assumptions that the data can contradict before any estimate is made."""

from collections.abc import Iterator

import numpy as np

from regfrt.analysis.checks.diagnostics import diagnose
from regfrt.analysis.estimation.approximation import too_many_columns
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.checks.arm_checks import shares_differ, unequal_losses
from regfrt.data.outcome import Outcome
from regfrt.endpoints.estimators import estimator_of
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.cautions import plan_cautions
from regfrt.spec.endpoint import StatedValue
from regfrt.spec.guarantee import ALARM, Caution
from regfrt.spec.rules.variables import outcome_columns
from regfrt.spec.sources import TRIAL, Contrast
from regfrt.spec.values import fold_text
from regfrt.support.arrays import Flags, Floats, Integers
from regfrt.support.text import counted, listed

_FARTHEST = 5
"""How far a stated value may lie from the mean, in ranges of the measured outcomes."""


def refuse_the_impossible(spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
    """Raise a `DataError` if an arm is empty, or the data contradict the endpoint's keys."""
    used = subjects.used(spec, analysis)
    population = subjects.population(used)
    if not (population.treated and population.control):
        raise DataError(
            f"Analysis {analysis.id!r} has {population.treated} treated and "
            f"{population.control} control subjects with an outcome"
            + (f" in subgroup {analysis.subgroup!r}" if analysis.subgroup else "")
            + (f" in the set {analysis.analysis_set!r}" if analysis.analysis_set else "")
            + ". It needs both arms: check the data, or amend the spec."
        )
    diagnose(spec, subjects, analysis).refuse_the_impossible()


def blind_cautions(trial: HybridTrial, analysis: Analysis) -> Iterator[Caution]:
    """Yield the warnings that show no outcome by arm, and so belong in `check` too."""
    spec, subjects = trial.spec, trial.subjects
    used = subjects.used(spec, analysis)
    yield from _losses(trial, analysis)
    yield from _membership(trial, analysis)
    yield from _outcome_among_covariates(spec, analysis)
    if analysis.statistic == "normal_scores":
        yield from _extreme_stated_value(subjects.outcome(analysis)[used & subjects.in_trial])
    yield from _too_many_covariates(spec, subjects, analysis, used)
    yield from _ignored_strata(trial, analysis, used & subjects.in_trial)
    if analysis.traits.pools:
        yield from _no_overlap(spec, subjects, analysis, used)
        yield from _filled_unequally(
            subjects.outcome(analysis).missing[used], subjects.in_trial[used]
        )
    yield from plan_cautions(spec, analysis)
    if analysis.assumes:
        yield from _bias_by_the_spec(spec, subjects, analysis, used)
    yield from trial.diagnostics(analysis).blind_cautions(trial.assignments)


def _outcome_columns(spec: Spec, analysis: Analysis, source: str) -> set[str]:
    """The endpoint's columns and those they are derived from, except a baseline or a start."""
    derived = {
        fold_text(name): derivation for name, derivation in spec.data.derivations(source).items()
    }
    found = [name for place, name in outcome_columns(spec) if place[1] == analysis.endpoint]
    for name in found:
        if made := derived.pop(fold_text(name), None):  # Once, however many others read it.
            found += (
                [made.duration.to]
                if made.duration
                else made.inputs()[: 1 if made.operands else None]
            )
    return {fold_text(name) for name in found if "base" not in fold_text(name)}


def _outcome_among_covariates(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    outcomes = _outcome_columns(spec, analysis, TRIAL)
    for name in spec.covariates_of(analysis) if estimator_of(analysis).uses_covariates else []:
        if fold_text(str(spec.covariates[name].column)) in outcomes:
            yield Caution(
                "outcome_as_covariate",
                f"The endpoint is derived from {name}, which is also a covariate. If it was "
                "measured after randomization, adjusting for it removes the effect of treatment.",
            )


def _bias_by_the_spec(
    spec: Spec, subjects: Subjects, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    """Warn of rules that bias the external outcomes, on which a bias bound or a prior relies."""
    harm = "That biases the external controls, on whose mean this conclusion rests."
    if filled := int((used & ~subjects.in_trial & subjects.outcome(analysis).missing).sum()):
        words = f"The stated value stands in for {counted(filled, 'external outcome')}."
        yield Caution("biased_by_the_spec", f"{words} {harm}")
    for source in spec.data.registries:
        outcomes = _outcome_columns(spec, analysis, source.name)
        read = [*source.where, *(column for rule in source.exclude for column in rule.where)]
        if chosen := [repr(column) for column in read if fold_text(column) in outcomes]:
            words = f"Source {source.name!r} picks its subjects by the outcome, {listed(chosen)}."
            yield Caution("biased_by_the_spec", f"{words} {harm}")


def _extreme_stated_value(outcome: Outcome) -> Iterator[Caution]:
    """Warn of a stated value that lies far outside the measured outcomes.

    Normal scores rank residuals, so the size of a value that is meant as a worst rank counts.
    """
    measured, stated = outcome.values[~outcome.by_the_spec], outcome.values[outcome.by_the_spec]
    if len(measured) and (np.abs(stated - measured.mean()) > _FARTHEST * np.ptp(measured)).any():
        yield Caution(
            "extreme_stated_value",
            "A value that the spec states lies far outside the measured outcomes. `normal_scores` "
            "ranks residuals, so its size drowns the other outcomes, in the test as in the "
            "estimate. For a worst rank, use `estimator: wilcoxon` or a hierarchy.",
        )


def _filled_unequally(filled: Flags, in_trial: Flags) -> Iterator[Caution]:
    if shares_differ(filled, in_trial):
        yield Caution(
            "biased_by_the_spec",
            f"The stated value stands in for {filled[in_trial].mean():.0%} of the trial's outcomes "
            f"and {filled[~in_trial].mean():.0%} of the external ones. That biases an estimate "
            "which pools them, and its asymptotic confidence interval. An exact test is not "
            "affected.",
        )


def _losses(trial: HybridTrial, analysis: Analysis) -> Iterator[Caution]:
    spec, subjects = trial.spec, trial.subjects
    rows = subjects.in_trial & subjects.in_subgroup(spec, analysis)
    stated = analysis.imputation or isinstance(spec.endpoint_of(analysis).missing, StatedValue)
    what = f"The outcome is missing, and {'imputed' if stated else 'not analysed'}, for"
    lost, treated = subjects.outcome(analysis).missing[rows], subjects.arms["treated"][rows]
    values = np.where(rows, subjects.outcome(analysis).missing, np.nan)[subjects.in_trial]
    if (text := unequal_losses(what, lost, treated)) and trial.assignments.confirm_difference(
        values
    ):
        yield Caution("losses_differ_by_arm", text)


def _membership(trial: HybridTrial, analysis: Analysis) -> Iterator[Caution]:
    """Warn if the analysis set leaves out more of one arm than of the other."""
    spec, name = trial.spec, analysis.analysis_set
    if not (name and trial.part_of and spec.set_may_change(analysis)):
        return
    whole, contrast = trial.part_of[0], spec.contrast_of(analysis)
    for pair in [Contrast((arm,)) for arm in contrast.arms] if contrast.trend else [contrast]:
        redrawn = whole.comparing(pair)
        outside, treated = ~redrawn.subjects.sets[name], redrawn.subjects.treated
        if shares_differ(outside, treated) and redrawn.assignments.confirm_difference(
            outside.astype(float)
        ):
            first, second = (
                f"{(~outside[rows]).sum():,} of {rows.sum():,} in {spec.data.arm.name_of(*arms)}"
                for rows, arms in ((treated, pair.arms), (~treated, (pair.control,)))
            )
            yield Caution(
                "set_differs_by_arm",
                f"The analysis set `{name}` holds {first}, but {second}. Treatment thus seems to "
                "change who belongs to it, so its arms are not comparable, the estimate may be "
                "biased and no test of them is exact. Rely on an analysis of everyone randomized.",
            )


def _too_many_covariates(
    spec: Spec, subjects: Subjects, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    trial = used & subjects.in_trial
    size, rows = int(trial.sum()), used if analysis.traits.pools else trial
    columns = subjects.model_columns(spec, analysis, rows).shape[1]
    smaller = min(int((used & arm).sum()) for arm in subjects.arms.values())
    found = f"The covariates make {counted(columns, 'column')} for {size:,} trial subjects"
    remedy = "Use fewer covariates or levels, or `estimator: ancova`."
    if too_many_columns(analysis, columns, size):
        yield Caution(
            "too_many_covariates",
            f"{found}. With more than one for every four the estimate is noisy, and the "
            f"asymptotic figures are withheld. {remedy}",
        )
    elif estimator_of(analysis).outcome_model and columns and smaller < columns + 2:
        yield Caution(
            "too_many_covariates",
            f"{found}, too many for the smaller arm of {smaller}, whose own model can use none of "
            f"them. {remedy}",
        )


def _ignored_strata(trial: HybridTrial, analysis: Analysis, rows: Flags) -> Iterator[Caution]:
    """Warn of strata that predict the outcome, and that the standard error ignores."""
    spec, subjects, clusters = trial.spec, trial.subjects, trial.assignments.units
    if not subjects.factors:
        return
    from scipy.special import fdtrc

    estimator = estimator_of(analysis)
    absorbed = getattr(spec.randomization, "strata", []) if estimator.within_strata else []
    modelled = estimator.freedom_lost(1) > 0
    known = subjects.model_columns(spec, analysis, rows)[:, : None if modelled else 0]
    known = np.column_stack([np.ones(len(known)), known - known.mean(axis=0)])
    outcome = subjects.outcome(analysis).stand_ins[rows]
    members = np.flatnonzero(rows)
    if clusters is not None:  # Clusters were randomized, and their subjects may be alike.
        _, first, codes = np.unique(clusters[members], return_index=True, return_inverse=True)
        means = _means(np.column_stack([known, outcome]), codes)
        known, outcome, members = means[:, :-1], means[:, -1], members[first]
    outcome = outcome - outcome.mean()
    before, free = _residual_squares(known, outcome)
    ignored = []
    for column, codes in subjects.factors.items():
        after, left = _residual_squares(known, outcome, codes[members])
        if column not in absorbed and 0 < left < free and before > 1e-12 * (outcome @ outcome):
            ratio = (before - after) / (free - left) / max(after / left, 1e-300)
            if fdtrc(free - left, left, max(ratio, 0)) < ALARM:
                ignored.append(repr(column))
    if ignored:
        yield Caution(
            "unadjusted_strata",
            f"The design balanced the arms by {listed(ignored)}, on which the outcome depends, but "
            "the estimate is not adjusted for that. Its asymptotic standard error is then off; "
            "a randomization test is not affected. `estimator: ancova` adjusts for strata, and "
            "for what is listed as a covariate.",
        )


def _residual_squares(
    columns: Floats, outcome: Floats, levels: Integers | None = None
) -> tuple[float, int]:
    """The residual sum of squares on `columns` and the levels, and its degrees of freedom."""
    table, absorbed = np.column_stack([columns, outcome]), 0
    table = table / np.maximum(np.abs(table).max(axis=0), 1e-300)
    if levels is not None:
        levels = np.unique(levels, return_inverse=True)[1]
        means = _means(table, levels)
        table, absorbed = table - means[levels], len(means)
    basis, sizes, _ = np.linalg.svd(table[:, :-1], full_matrices=False)
    basis = basis[:, sizes > 1e-8]
    residuals = (table[:, -1] - basis @ (basis.T @ table[:, -1])) * np.abs(outcome).max()
    return float(residuals @ residuals), len(outcome) - basis.shape[1] - absorbed


def _means(table: Floats, groups: Integers) -> Floats:
    """(groups, columns) each group's means of `table`. The group codes must have no gaps."""
    return np.column_stack(
        [np.bincount(groups, column) / np.bincount(groups) for column in table.T]
    )


def _no_overlap(
    spec: Spec, subjects: Subjects, analysis: Analysis, used: Flags
) -> Iterator[Caution]:
    trial, external = used & subjects.in_trial, used & ~subjects.in_trial
    inside = {}
    for name in spec.covariates_of(analysis):
        ours, theirs = subjects.covariates[name][trial], subjects.covariates[name][external]
        if spec.covariates[name].type == "categorical":
            inside[f"levels of {name}"] = np.isin(theirs, ours)
        else:
            words = f"range of {name} ({ours.min():g} to {ours.max():g})"
            inside[words] = (theirs >= ours.min()) & (theirs <= ours.max())
    if len(inside) > 1:
        inside["ranges of all covariates at once"] = np.all(list(inside.values()), axis=0)
    for words, rows in inside.items():
        if rows.sum() < min(5, len(rows) / 10):
            who = f"Only {rows.sum()} of {len(rows):,} external subjects lie" if rows.any() else ""
            yield Caution(
                "no_overlap",
                f"{who or 'No external subject lies'} in the trial's {words}. Borrowing them "
                "depends on extrapolating the working models, which the data cannot check.",
            )
            return
