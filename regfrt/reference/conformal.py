"""Conformal p-values of the external subjects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from regfrt.engine import Fallback, Flags, Integers
from regfrt.reference.sample import TIE, Sample
from regfrt.reference.scores import Scores
from regfrt.spec.analyses import Conformal, Models


@dataclass(frozen=True)
class ConformalP:
    """For each external subject, the p-value as a fraction."""

    numerators: Integers
    denominators: Integers

    def exceeds(self, threshold: float) -> Flags:
        limit = _to_nine_decimals(threshold)
        return self.numerators * limit.denominator > limit.numerator * self.denominators


def conformal_p(
    sample: Sample, settings: Conformal, models: Models, met: set[Fallback]
) -> ConformalP:
    controls, external = np.flatnonzero(sample.controls), np.flatnonzero(sample.external)
    p = ConformalP(np.ones(len(external), np.int64), np.ones(len(external), np.int64))
    if not (sample.has_both_arms and external.size):
        return p
    score = getattr(Scores(sample, models, met), str(settings.score))
    has_unit = settings.score in ("absolute_residual", "quantile")
    tie = TIE * (sample.problem.scale if has_unit else 1.0)
    for train, calibration, tested in _comparisons(controls, external, settings):
        scores = score(train, np.concatenate([calibration, tested]))
        at_least = scores[: len(calibration), None] >= scores[len(calibration) :] - tie
        counted = np.ones_like(at_least)
        if settings.label_conditional:
            counted = sample.outcome[calibration, None] == sample.outcome[tested]
        p.numerators[tested - external[0]] += (at_least & counted).sum(axis=0)
        p.denominators[tested - external[0]] += counted.sum(axis=0)
    return p


def _comparisons(
    controls: Integers, external: Integers, settings: Conformal
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """For each model: who trains it, who calibrates it, and which external subjects it tests."""
    size = len(controls)
    if settings.method == "full":
        for subject in external:
            yield np.append(controls, subject), controls, np.array([subject])
    elif settings.method == "split":
        calibrating = size - max(1, math.ceil(_to_nine_decimals(settings.training_share) * size))
        if calibrating:
            yield controls[calibrating:], controls[:calibrating], external
    elif size > 1:
        folds = np.arange(size) % (settings.folds if settings.method == "cv+" else size)
        for fold in np.unique(folds):
            yield controls[folds != fold], controls[folds == fold], external


def _to_nine_decimals(value: float) -> Fraction:
    return Fraction(round(value * 10**9), 10**9)
