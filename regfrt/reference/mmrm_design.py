"""The design matrix of the mixed model for repeated measures, and its least-squares means."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import ModelFrame
from regfrt.reference.ancova import standardized
from regfrt.reference.sample import TIE
from regfrt.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Design:
    matrix: Floats
    """(subjects, visits, kept columns), zero in the rows of missed visits."""
    means: Floats
    """(2, visits, kept columns): times β, the least-squares means of treated and control."""
    has_arm: Flags
    """(visits,) whether the arm's column of that visit was kept."""


@dataclass(frozen=True)
class Term:
    """A variable of the model, before it is crossed with the visit."""

    values: Floats
    """(subjects,)"""
    typical: float | tuple[float, float]
    """Its value in the least-squares means: of both arms, or of treated and control."""
    crossed: Sequence[int] | None
    """The visits in the order of their columns. None for one column that all visits share."""

    def pattern(self, visits: int) -> Floats:
        """(visits, its columns) 1 where a column holds the variable."""
        if self.crossed is None:
            return np.ones((visits, 1))
        return np.eye(visits)[:, self.crossed]


def design_of(frame: ModelFrame, treated: Flags | None) -> Design:
    """For the assignment `treated` (trial_size,), or without the arm's columns if that is None."""
    outcome = frame.whole_as(Visits)
    seen = outcome.seen[: frame.trial_size]
    subjects, visits = seen.shape
    terms = list(_baseline_terms(frame, seen))
    arm_order = sorted(range(visits), key=lambda visit: visit in outcome.at)
    if treated is not None:
        terms.append(Term(treated.astype(float), (1.0, 0.0), arm_order))

    patterns = [term.pattern(visits) for term in terms]
    pairs = list(zip(terms, patterns, strict=True))
    matrix = np.dstack([np.multiply.outer(term.values, pattern) for term, pattern in pairs])
    matrix[~seen] = 0
    means = np.dstack(
        [np.multiply.outer(np.full(2, term.typical), pattern) for term, pattern in pairs]
    )

    kept = _independent_columns(matrix[seen], TIE * subjects)
    has_arm = np.zeros(visits, bool)
    if treated is not None:
        has_arm[arm_order] = kept[-visits:]
    return Design(matrix.compress(kept, axis=2), means.compress(kept, axis=2), has_arm)


def _baseline_terms(frame: ModelFrame, seen: Flags) -> Iterator[Term]:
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
    """Those whose residual sum of squares on the ones kept before exceeds `tolerance`."""
    short = np.array(np.linalg.qr(matrix, mode="r"))  # The same sums of products, in fewer rows.
    kept = np.zeros(matrix.shape[1], bool)
    for index, column in enumerate(short.T):
        squares = column @ column
        if squares > tolerance:
            kept[index] = True
            later = short[:, index + 1 :]
            later -= np.outer(column, column @ later / squares)
    return kept
