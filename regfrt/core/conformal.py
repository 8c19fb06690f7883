"""Conformal p-values of the external subjects, from the scores that rest on a regression."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regfrt.core import scores as score_of
from regfrt.core.compiling import inner, kernel
from regfrt.core.folds import FULL, Fold, Plan, calibrating, count_folds, is_single, plan_of
from regfrt.core.linear import add_subject, copy_matrix, set_products
from regfrt.core.samples import Samples
from regfrt.core.scores import Whole, new_whole
from regfrt.core.vectors import assign, between, gather, new_table
from regfrt.engine import ModelFrame
from regfrt.spec.analyses import Conformal
from regfrt.support.arrays import Flags, Floats, Integers

_BLOCK = 512
"""How many external subjects all folds score in turn, while they are in the processor's cache."""


class Work(NamedTuple):
    """Scratch space for the conformal p-values of one sample."""

    controls: Floats
    """The table of the trial's controls, with room for one external subject after them."""
    all_products: Floats
    products: Floats
    whole: Whole
    planes: Floats
    """(folds, 2, k) the coefficients of each fold's fit."""
    moved: Flags
    """(folds,) whether a fold has coefficients of its own, and not those of `whole`."""
    bars: Floats
    """(controls,) the held-out scores, each plus the tolerance for ties."""
    scores: Floats
    """(2, subjects) the conformal scores, and a spare row."""


@inner
def _tally(scores: Floats, bars: Floats, many: int, start: int, stop: int, counts: Floats) -> None:
    """Add to each subject's count how many of bars[:many] its score does not exceed."""
    while many >= 4:
        many -= 4
        a, b, c, d = bars[many], bars[many + 1], bars[many + 2], bars[many + 3]
        for i in between(start, stop):
            first = (1.0 if scores[i] <= a else 0.0) + (1.0 if scores[i] <= b else 0.0)
            counts[i] += first + (1.0 if scores[i] <= c else 0.0) + (1.0 if scores[i] <= d else 0.0)
    for at in range(many):
        bar = bars[at]
        for i in between(start, stop):
            counts[i] += 1.0 if scores[i] <= bar else 0.0


@inner
def _same(first: Floats, second: Floats) -> bool:
    differences = 0
    for row in range(len(first)):
        for column in range(first.shape[1]):
            differences += first[row, column] != second[row, column]
    return differences == 0


def _compile(name: str, prepare: Any, fit: Any, score: Any) -> dict[bool, Callable[..., None]]:
    """Build the kernels of one score: for full conformal (True) and the other methods (False)."""

    @inner
    def by_folds(
        table: Floats, size: int, plan: Plan, tie: float, work: Work, space: Any, counts: Floats
    ) -> int:
        controls, all_products, products, whole, planes, moved, bars, scores = work
        folds, stop, fallbacks = count_folds(plan, size), calibrating(plan, size), 0
        # Leaving out one control seldom moves a quantile plane. Such folds share their scores.
        shared = False
        for fold in range(folds):
            training = Fold(size, fold, stop, folds)
            essential = whole.essential[0, fold] or whole.essential[1, fold]
            moved[fold] = essential or not is_single(training)
            if moved[fold]:
                copy_matrix(all_products, products)
                for i in range(fold, stop, folds):
                    add_subject(controls, i, -1.0, products)
                fallbacks |= fit(controls, training, products, space, planes[fold])
                moved[fold] = not _same(planes[fold], whole.planes)
            shared |= not moved[fold]
        if shared:
            score(controls, 0, stop, whole.planes, scores)
        sharing = 0
        for fold in range(folds):
            for i in range(fold, 0 if moved[fold] else stop, folds):
                bars[sharing] = scores[0, i] + tie
                sharing += 1
        # The bars of the folds with planes of their own follow, fold by fold.
        end = sharing
        for fold in range(folds):
            for i in range(fold, stop if moved[fold] else 0, folds):
                score(controls, i, i + 1, planes[fold], scores)
                bars[end] = scores[0, i] + tie
                end += 1
        for first in range(0, len(counts), _BLOCK):
            last, end = min(first + _BLOCK, len(counts)), sharing
            if shared:
                score(table, first, last, whole.planes, scores)
                _tally(scores[0], bars, sharing, first, last, counts)
            for fold in range(folds):
                if moved[fold]:
                    held_out = len(range(fold, stop, folds))
                    score(table, first, last, planes[fold], scores)
                    _tally(scores[0], bars[end:], held_out, first, last, counts)
                    end += held_out
        return fallbacks

    @inner
    def by_refits(
        table: Floats, size: int, plan: Plan, tie: float, work: Work, space: Any, counts: Floats
    ) -> int:
        controls, all_products, products, _, planes, _, _, scores = work
        fallbacks = 0
        for subject in range(len(counts)):
            for row in range(len(controls)):
                controls[row, size] = table[row, subject]
            copy_matrix(all_products, products)
            add_subject(controls, size, 1.0, products)
            fallbacks |= fit(controls, Fold(size + 1, 0, 0, 1), products, space, planes[0])
            score(controls, 0, size + 1, planes[0], scores)
            bar, count = scores[0, size] - tie, 0
            for i in range(size):
                count += scores[0, i] >= bar
            counts[subject] += count
        return fallbacks

    def over_samples(purpose: str, count: Any) -> Callable[..., None]:
        @kernel(purpose)
        def p_values(
            table: Floats,
            external: Floats,
            samples: Samples,
            plan: Plan,
            tie: float,
            work: Work,
            space: Any,
            results: Floats,
            fallbacks: Integers,
        ) -> None:
            for sample in range(len(results)):
                treated, result = samples.treated[sample], results[sample]
                size = samples.sizes[sample] - treated
                assign(1.0, result, 0, len(result))
                if treated == 0 or calibrating(plan, size) == 0:
                    continue
                gather(table, samples.subjects[sample], treated, treated + size, work.controls)
                set_products(work.controls, 0, size, work.all_products)
                prepare(work.controls, size, work.all_products, space)
                fallbacks[sample] = count(external, size, plan, tie, work, space, result)
                denominator = calibrating(plan, size) + 1.0
                for i in range(len(result)):
                    result[i] /= denominator

        return p_values

    return {
        True: over_samples(f"full conformal p-values with {name}", by_refits),
        False: over_samples(f"conformal p-values with {name}", by_folds),
    }


_UNPREPARED = score_of.no_preparation
_SCORES: dict[str, tuple[Callable[[int, int, float], Any], dict[bool, Callable[..., None]]]] = {
    "absolute_residual": (
        score_of.linear_space,
        _compile("absolute residuals", _UNPREPARED, score_of.fit_mean, score_of.absolute_residual),
    ),
    "risk_residual": (
        score_of.newton_space,
        _compile("logistic residuals", _UNPREPARED, score_of.fit_risk, score_of.risk_residual),
    ),
    "scaled_residual": (
        score_of.newton_space,
        _compile(
            "scaled residuals", _UNPREPARED, score_of.fit_mean_and_scale, score_of.scaled_residual
        ),
    ),
    "quantile": (
        score_of.quantile_space,
        _compile(
            "quantile regression",
            score_of.prepare_quantiles,
            score_of.fit_quantiles,
            score_of.quantile_score,
        ),
    ),
}


def regression_p_values(
    frame: ModelFrame, conformal: Conformal, table: Floats, samples: Samples
) -> tuple[Floats, Integers]:
    """Return the conformal p-values (samples, external) and the fallbacks (samples,)."""
    name = "risk_residual" if frame.binary else str(conformal.score)
    new_space, kernels = _SCORES[name]
    plan, offered = plan_of(conformal), table.shape[1] - frame.trial_size
    external = new_table(len(table), offered)
    external[:, :offered] = table[:, frame.trial_size :]
    k, room = len(table) - 1, int((samples.sizes - samples.treated).max()) + 1
    space = new_space(k, room, frame.scale)
    work = Work(
        controls=new_table(k + 1, room),
        all_products=np.zeros((k + 1, k)),
        products=np.zeros((k + 1, k)),
        whole=getattr(space, "whole", None) or new_whole(k, room),
        planes=np.zeros((min(room, plan.folds), 2, k)),
        moved=np.zeros(room, bool),
        bars=np.zeros(room),
        scores=new_table(2, max(room, offered)),
    )
    results = np.empty((len(samples.sizes), offered))
    fallbacks = np.zeros(len(results), np.int64)
    tie = 1e-9 * (1 if name == "scaled_residual" else frame.scale)
    kernels[plan.method == FULL](
        table, external, samples, plan, tie, work, space, results, fallbacks
    )
    return results, fallbacks
