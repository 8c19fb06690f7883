"""The design matrices of the MMRM and of the ANCOVA after imputation, with least-squares means."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import ModelFrame
from regfrt.reference.ancova import standardized
from regfrt.reference.sample import TIE
from regfrt.support.arrays import Flags, Floats, Integers

Resample = Integers | slice
"""Positions in the trial, which may repeat."""
EVERYONE = slice(None)


@dataclass(frozen=True)
class Design:
    matrix: Floats
    """(subjects, visits, kept columns) the design, zero in the rows of values that are not
    modelled."""
    at_every_visit: Floats
    """(subjects, visits, kept columns) as `matrix`, but with those rows filled in."""
    arm_effects: Floats
    """(visits, kept columns): times β, the arm's coefficient at each visit, or 0 if dropped."""
    means: Floats
    """(2, visits, kept columns): times β, the least-squares means of treated and control."""
    has_arm: Flags
    """(visits,) whether the arm's column of that visit was kept."""


@dataclass(frozen=True)
class Term:
    """A variable of the model, before it is crossed with the visit."""

    values: Floats
    """(subjects,) the variable's values."""
    typical: float | tuple[float, float]
    """The variable's value in the least-squares means: of both arms, or of treated and control."""
    crossed: Sequence[int] | None
    """The visits in the order of their columns. None for one column that all visits share."""

    def pattern(self, visits: int) -> Floats:
        """(visits, its columns) 1 where a column holds the variable."""
        if self.crossed is None:
            return np.ones((visits, 1))
        return np.eye(visits)[:, self.crossed]


def design_of(frame: ModelFrame, treated: Flags | None, resample: Resample = EVERYONE) -> Design:
    """The MMRM's design for the assignment `treated` (trial_size,); without the arm if None.

    A `resample` keeps the whole trial's variables and typical values, but drops its own columns.
    """
    outcome = frame.whole_as(Visits)
    return _design(frame, treated, outcome.modelled[: frame.trial_size], outcome.at, resample)


def uncrossed_design(frame: ModelFrame, treated: Flags, resample: Resample = EVERYONE) -> Design:
    """The design of the ANCOVA, which is the MMRM's for a single visit that nobody missed."""
    return _design(frame, treated, np.ones((frame.trial_size, 1), bool), [0], resample)


def ancova_design(frame: ModelFrame, treated: Flags) -> tuple[Floats, Floats]:
    """The ANCOVA's design matrix, and the row that gives the control arm's least-squares mean.

    The matrix is (subjects, kept columns) with the arm last, and the row is (kept columns,). The
    arm must be neither empty nor aliased.
    """
    design = uncrossed_design(frame, treated)
    if not design.has_arm.all():
        raise ValueError("the ANCOVA has no column for the arm, which is empty or aliased")
    return design.matrix[:, 0], design.means[1, 0]


def _design(
    frame: ModelFrame, treated: Flags | None, seen: Flags, at: Sequence[int], resample: Resample
) -> Design:
    visits = seen.shape[1]
    terms = list(_baseline_terms(frame, seen))
    arm_order = sorted(range(visits), key=lambda visit: visit in at)
    if treated is not None:
        terms.append(Term(treated.astype(float), (1.0, 0.0), arm_order))

    pairs = [(term, term.pattern(visits)) for term in terms]
    matrix = np.dstack([np.multiply.outer(term.values, pattern) for term, pattern in pairs])
    means = np.dstack(
        [np.multiply.outer(np.full(2, term.typical), pattern) for term, pattern in pairs]
    )

    matrix, seen = matrix[resample], seen[resample]
    kept = _independent_columns(matrix[seen], TIE * len(seen))
    matrix, means = matrix.compress(kept, axis=2), means.compress(kept, axis=2)
    arm_effects = means[0] - means[1]
    return Design(
        matrix=np.where(seen[:, :, None], matrix, 0.0),
        at_every_visit=matrix,
        arm_effects=arm_effects,
        means=means,
        has_arm=np.asarray(arm_effects.any(axis=1)),
    )


def _baseline_terms(frame: ModelFrame, seen: Flags) -> Iterator[Term]:
    """Yield the intercept, strata, probability of treatment, prognostic score and covariates.

    Least-squares means weight a factor's levels equally, and take a number's mean over the values
    `seen`.
    """
    subjects, every_visit = len(seen), range(seen.shape[1])
    shares = seen.sum(axis=1) / seen.sum()
    yield Term(np.ones(subjects), 1.0, every_visit)

    if frame.design_strata is not None:
        strata = np.unique(frame.design_strata)
        for stratum in strata[1:]:
            yield Term((frame.design_strata == stratum).astype(float), 1 / len(strata), None)

    for column, crossed in ((frame.chances, None), (frame.score, every_visit)):
        if column is not None:
            values = standardized(column)
            yield Term(values, float(shares @ values), crossed)

    for index, values in enumerate(frame.covariates[:subjects].T):
        levels = 0 if frame.levels is None else frame.levels[index]
        typical = values.min() + np.ptp(values) / levels if levels else shares @ values
        by_visit = frame.by_visit is None or frame.by_visit[index]
        yield Term(values, float(typical), every_visit if by_visit else None)


def _independent_columns(matrix: Floats, tolerance: float) -> Flags:
    """Flag the columns whose residual sum of squares on those kept before exceeds `tolerance`."""
    short = np.array(np.linalg.qr(matrix, mode="r"))  # The same sums of products, in fewer rows.
    kept = np.zeros(matrix.shape[1], bool)
    for index, column in enumerate(short.T):
        squares = column @ column
        if squares > tolerance:
            kept[index] = True
            later = short[:, index + 1 :]
            later -= np.outer(column, column @ later / squares)
    return kept
