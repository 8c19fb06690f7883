"""The variables of a linear model but for the arm, and where least-squares means take them."""

from typing import NamedTuple, Self

import numpy as np

from regfrt.core.vectors import ordered_sum
from regfrt.engine import ModelFrame
from regfrt.support.arrays import Flags, Floats, Integers


def standardized(columns: Floats) -> Floats:
    """Each of `columns` (columns, subjects) with mean 0 and mean square 1, or else zero."""
    size = columns.shape[1]
    means = ordered_sum(columns)[:, None] / size
    spreads = np.sqrt(ordered_sum(np.square(columns - means))[:, None] / size)
    varies = spreads > 1e-13 * np.abs(means)
    return np.divide(columns - means, spreads, out=np.zeros(columns.shape), where=varies)


class LinearTerms(NamedTuple):
    """The intercept, the design's strata, the chances, the score and the covariates."""

    table: Floats
    """(variables, subjects)"""
    crossed: Flags
    """(variables,) with the visit, where there are visits."""
    levels: Integers
    """(variables,) of the factor that an indicator belongs to; 0 for any other."""

    @classmethod
    def of(cls, frame: ModelFrame) -> Self:
        size, covariates = frame.trial_size, frame.covariates.shape[1]
        codes = np.zeros(size, np.int64) if frame.design_strata is None else frame.design_strata
        strata = np.unique(codes)
        levels = np.zeros(covariates, np.int64) if frame.levels is None else frame.levels
        crossed = np.ones(covariates, bool) if frame.by_visit is None else frame.by_visit
        variables = [(np.ones(size), True, 0)]
        variables += [(1.0 * (codes == code), False, len(strata)) for code in strata[1:]]
        for column, by_visit in ((frame.chances, False), (frame.score, True)):
            if column is not None:
                variables.append((standardized(column[None])[0], by_visit, 0))
        variables += zip(frame.covariates[:size].T, crossed, levels, strict=True)
        return cls(*(np.array(part) for part in zip(*variables, strict=True)))

    def at_their_means(self, records: Integers) -> Floats:
        """(variables,) over so many records of each subject, but with a factor's levels alike."""
        low, high = self.table.min(axis=1), self.table.max(axis=1)
        alike = low + (high - low) / np.maximum(self.levels, 1)
        return np.where(self.levels > 0, alike, ordered_sum(self.table * records) / records.sum())
