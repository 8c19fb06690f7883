"""The assumptions that the data can contradict before any estimate is made."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regfrt.analysis.conclusion import too_many_columns
from regfrt.analysis.subjects import Subjects
from regfrt.data.arm_checks import unequal_losses
from regfrt.data.survival import cell_rows, endpoint_column
from regfrt.errors import DataError
from regfrt.results import Survival
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import WarningCode
from regfrt.spec.variables import AtHorizon, StatedValue, TimeToEvent
from regfrt.support.arrays import Flags, Floats, Integers
from regfrt.support.text import counted, listed

_ALARM = 0.01
"""The level of each check, and so the share of clean studies that it troubles."""
_FARTHEST_HORIZON = 4
"""In longest follow-ups. No two usual units of time are closer than weeks and months."""


class Caution(NamedTuple):
    code: WarningCode
    text: str


def refuse_the_impossible(spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
    used = subjects.used(spec, analysis)
    population = subjects.population(used)
    if not (population.treated and population.control):
        raise DataError(
            f"Analysis {analysis.id!r} has {population.treated} treated and "
            f"{population.control} control subjects with an outcome"
            + (f" in subgroup {analysis.subgroup!r}" if analysis.subgroup else "")
            + ". It needs both arms: check the data, or amend the spec."
        )
    if not isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        return
    times = subjects.times(analysis, subjects.in_trial)
    # A pseudo-observation leaves one subject out, so the last but one can end the curve too.
    last = times[np.argsort(times.time, kind="stable")[-2:]]
    open_ended = last.censored_before(endpoint.horizon).any()
    if open_ended and endpoint.horizon > _FARTHEST_HORIZON * last.time[-1]:
        raise DataError(
            f"`endpoints.{analysis.endpoint}.horizon` is {endpoint.horizon:g}, but the longest "
            f"follow-up in the trial is {last.time[-1]:.4g}, so nearly all of the result would be "
            f"extrapolation. Give the horizon in the unit of column {endpoint.time!r}."
        )


def blind_cautions(spec: Spec, subjects: Subjects, analysis: Analysis) -> Iterator[Caution]:
    """Those that show no outcome by arm, and so belong in `check` too."""
    used = subjects.used(spec, analysis)
    yield from _losses(spec, subjects, analysis)
    yield from _entry(subjects, analysis, used)
    yield from _too_many_covariates(spec, subjects, analysis, used)
    yield from _ignored_strata(spec, subjects, analysis, used & subjects.in_trial)
    if analysis.traits.pools:
        yield from _no_overlap(spec, subjects, analysis, used)
        yield from _risky_pooling(spec, analysis)
    if isinstance(endpoint := spec.endpoint_of(analysis), AtHorizon):
        yield from _capped(subjects, analysis, endpoint)
        groups = {"the trial": subjects.in_trial}
        for position, source in enumerate(spec.data.external if analysis.traits.pools else []):
            groups[f"source {source.name!r}"] = subjects.in_source(position)
        yield from _short_follow_up(subjects, analysis, endpoint, used, groups)


def cautions_by_arm(
    spec: Spec, subjects: Subjects, analysis: Analysis, curves: Survival | None
) -> Iterator[Caution]:
    """Those that must wait for the run."""
    endpoint, used = spec.endpoint_of(analysis), subjects.used(spec, analysis)
    if curves and isinstance(endpoint, TimeToEvent):
        yield from _censoring(subjects, analysis, endpoint, used, curves)
    if not isinstance(endpoint, AtHorizon):
        return
    if not subjects.times(analysis, used & subjects.in_trial).open_before(endpoint.horizon):
        arms = {f"the {name} arm": arm for name, arm in subjects.arms.items()}
        yield from _short_follow_up(subjects, analysis, endpoint, used, arms)


def _risky_pooling(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    if spec.basis_of(analysis).test != "randomization":
        return
    if analysis.statistic == "studentized":
        yield Caution(
            "studentized_borrowing",
            "With borrowed controls, studentising does not make the test valid for the average "
            "effect. If the effect varies and the external controls are biased, it can reject "
            "far too often where the average effect is nil.",
        )
    if analysis.role == "primary" and spec.inference.alternative != "two_sided":
        yield Caution(
            "one_sided_pooling",
            "In a one-sided randomization test, pooling external controls with the trial's gains "
            "nothing over a good adjustment for covariates, and biased ones cost power. For a "
            "primary analysis, consider `borrowing: prognostic`.",
        )


def _losses(spec: Spec, subjects: Subjects, analysis: Analysis) -> Iterator[Caution]:
    rows = subjects.in_trial & subjects.in_subgroup(spec, analysis)
    stated = isinstance(spec.endpoint_of(analysis).missing, StatedValue)
    what = f"The outcome is missing, and {'filled in' if stated else 'not analysed'}, for"
    lost, treated = subjects.is_missing(analysis)[rows], subjects.arms["treated"][rows]
    if text := unequal_losses(what, lost, treated):
        yield Caution("losses_differ_by_arm", text)


def _entry(subjects: Subjects, analysis: Analysis, used: Flags) -> Iterator[Caution]:
    if analysis.endpoint not in subjects.follow_up:
        return
    one, other = (subjects.times(analysis, used & arm).entry for arm in subjects.arms.values())
    if one is None or other is None or not (len(one) and len(other) and (one.any() or other.any())):
        return
    from scipy.stats import mannwhitneyu

    if (p := mannwhitneyu(one, other, method="asymptotic").pvalue) < _ALARM:
        yield Caution(
            "entry_differs_by_arm",
            f"The arms came under observation at different times: on average at {one.mean():.4g} "
            f"with treatment and at {other.mean():.4g} without (rank test, p = {p:.2g}). If "
            "treatment decides when a subject enters, the arms are not comparable.",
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
    elif analysis.estimator_traits.outcome_model and columns and smaller < columns + 2:
        yield Caution(
            "too_many_covariates",
            f"{found}, too many for the smaller arm of {smaller}, whose own model can use none of "
            f"them. {remedy}",
        )


def _ignored_strata(
    spec: Spec, subjects: Subjects, analysis: Analysis, trial: Flags
) -> Iterator[Caution]:
    """Strata that predict the outcome, and that the standard error knows nothing of."""
    if not subjects.factors:
        return
    from scipy.special import fdtrc

    traits = analysis.estimator_traits
    modelled = traits.outcome_model or traits.penalised
    absorbed = getattr(spec.randomization, "strata", []) if traits.penalised else []
    known = subjects.model_columns(spec, analysis, trial)[:, : None if modelled else 0]
    known = np.column_stack([np.ones(len(known)), known - known.mean(axis=0)])
    outcome = subjects.outcome(analysis)[trial]
    outcome = outcome - outcome.mean()
    before, free = _residual_squares(known, outcome)
    ignored = []
    for column, codes in subjects.factors.items():
        levels = codes[trial[: len(codes)]]
        after, left = _residual_squares(known, outcome, levels)
        if column not in absorbed and 0 < left < free and before > 1e-12 * (outcome @ outcome):
            ratio = (before - after) / (free - left) / max(after / left, 1e-300)
            if fdtrc(free - left, left, max(ratio, 0)) < _ALARM:
                ignored.append(repr(column))
    if ignored:
        yield Caution(
            "unadjusted_strata",
            f"The design balanced the arms by {listed(ignored)}, on which the outcome depends, but "
            "the estimate is not adjusted for that. Its asymptotic standard error is too large; "
            "the randomization test is not affected. `estimator: ancova` adjusts for strata, and "
            "for what is listed as a covariate.",
        )


def _residual_squares(
    columns: Floats, outcome: Floats, levels: Integers | None = None
) -> tuple[float, int]:
    """The residual sum of squares on `columns` and the levels, and its degrees of freedom."""
    table, absorbed = np.column_stack([columns, outcome]), 0
    table = table / np.maximum(np.abs(table).max(axis=0), 1e-300)
    if levels is not None:
        _, levels, counts = np.unique(levels, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(levels, column) / counts for column in table.T])
        table, absorbed = table - means[levels], len(counts)
    basis, sizes, _ = np.linalg.svd(table[:, :-1], full_matrices=False)
    basis = basis[:, sizes > 1e-8]
    residuals = (table[:, -1] - basis @ (basis.T @ table[:, -1])) * np.abs(outcome).max()
    return float(residuals @ residuals), len(outcome) - basis.shape[1] - absorbed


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
                "rests on extrapolating the working models, which the data cannot check.",
            )
            return


def _capped(subjects: Subjects, analysis: Analysis, endpoint: AtHorizon) -> Iterator[Caution]:
    rows = subjects.in_trial & ~subjects.is_missing(analysis)
    if not endpoint.cap or analysis.estimator_traits.curves or not rows.any():
        return
    times, cells = subjects.times(analysis, rows), subjects.cells(endpoint.censoring_strata)[rows]
    free = endpoint.model_copy(update={"cap": False})
    uncapped = endpoint_column(free, times.time, times.event, cells, times.competing).mean()
    capped = subjects.outcome(analysis)[rows]
    # A tenth of a standard error of the trial's mean.
    if uncapped - capped.mean() > max(0.1 * capped.std() / len(capped) ** 0.5, 1e-9 * uncapped):
        yield Caution(
            "capped_outcome",
            f"Capping the pseudo-observations lowers the trial's mean from {uncapped:.4g} to "
            f"{capped.mean():.4g}, and tends to pull the estimate towards no effect. Without `cap` "
            "the estimate has no such bias.",
        )


def _short_follow_up(
    subjects: Subjects,
    analysis: Analysis,
    endpoint: AtHorizon,
    used: Flags,
    groups: dict[str, Flags],
) -> Iterator[Caution]:
    for name, group in groups.items():
        if (times := subjects.times(analysis, used & group)).open_before(endpoint.horizon):
            yield Caution(
                "short_follow_up",
                f"Follow-up in {name} ends at {times.time.max():.4g}, before the horizon of "
                f"{endpoint.horizon:g}. The data say nothing of survival after that time, so the "
                "estimate is an extrapolation.",
            )


def _censoring(
    subjects: Subjects, analysis: Analysis, endpoint: TimeToEvent, used: Flags, curves: Survival
) -> Iterator[Caution]:
    traits = analysis.estimator_traits
    pooled = endpoint.traits.pseudo_observations and not traits.curves
    rows = used & subjects.in_trial & ~subjects.is_missing(analysis)
    horizon = getattr(endpoint, "horizon", math.inf)
    cells = subjects.cells(getattr(endpoint, "censoring_strata", []) if pooled else [])
    times, treated = subjects.follow_up[str(analysis.endpoint)], subjects.arms["treated"]
    excess = variance = 0.0
    for members in cell_rows(cells, rows):
        # The log-rank test of the times to censoring.
        stratum, ours = times[members], times[members[treated[members]]]
        moments, leaving = np.unique(
            stratum.time[stratum.censored_before(horizon)], return_counts=True
        )
        everyone = stratum.at_risk_of_censoring(moments)
        share = ours.at_risk_of_censoring(moments) / everyone
        excess += float(ours.censored_before(horizon).sum() - leaving @ share)
        spread = share * (1 - share) * (everyone - leaving) / np.maximum(everyone - 1, 1)
        variance += float(leaving @ spread)
    if not variance or (p := math.erfc(abs(excess) / math.sqrt(2 * variance))) >= _ALARM:
        return
    counts = [
        f"{times[rows & arm].censored_before(horizon).sum():,} of {(rows & arm).sum():,} {name}"
        for name, arm in subjects.arms.items()
    ]
    code: WarningCode = "censoring_differs_by_arm"
    harm = "This statistic can then miss its level; `statistic: studentized` allows for it."
    if pooled and curves.at_horizon:
        one, other = curves.at_horizon
        harm = (
            f"Pseudo-observations pool the arms, so the estimate is biased. Arm by arm, the curves "
            f"give {one:#.4g} against {other:#.4g}, a difference of {one - other:#.4g}. The remedy "
            "is `estimator: kaplan_meier`."
        )
    elif not pooled and analysis.statistic == "studentized":
        code, harm = "censoring_allowed_for", "This analysis allows for that, in large samples."
    when = " before the horizon" if horizon < math.inf else ""
    yield Caution(
        code,
        f"Censoring differs between the arms: {listed(counts)} subjects were censored{when} "
        f"(log-rank p = {p:.2g}). {harm}",
    )
