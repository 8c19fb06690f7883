"""The estimators `least_squares` and `ancova`, whose ridge penalty is chosen blind to the arms."""

import math
from dataclasses import replace
from typing import NamedTuple, assert_never

import numpy as np

from regfrt.core import contrast, flags
from regfrt.core.compiling import inner, kernel
from regfrt.core.contrast import Rows, Units
from regfrt.core.elementary import take_normal_quantiles
from regfrt.core.linear_terms import standardized
from regfrt.core.trial_only import TrialOnly
from regfrt.core.vectors import as_numbers, assign, between, dot, ordered_sum, total
from regfrt.engine import Fit, ModelFrame
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers

PENALTIES = (math.inf, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01)

ESTIMATE, EFFECT, ERROR, RANKED, WEIGHT, CONTROL_MEAN, SQUARES, ADDED = range(8)
"""The columns of one assignment's figures: g(μ1) - g(μ0), the effect t, its standard error √Σψ², t
of the normal scores, c'a, μ0, Σφ², and the variance that bounded means add. The last two are
computed only with `inference`."""
FIGURES = 8


class Residuals(NamedTuple):
    """The matrix M that takes a vector to its residuals, given the strata and the covariates.

    It is kept as the map v -> v - (the stratum's mean of v) - Σ q q'v over the directions q.
    """

    strata: Integers
    """(subjects,) the stratum's code, from 0 and without gaps."""
    sizes: Floats
    """(strata,) the number of subjects in each stratum."""
    directions: Floats
    """(directions, subjects) the vectors q."""

    def of(self, vectors: Floats) -> Floats:
        """Multiply each of `vectors` (vectors, subjects) by M."""
        results = np.zeros(vectors.shape)
        _apply(self, np.array(vectors, order="C"), np.zeros(len(self.sizes)), results)
        return results

    def without(self, columns: Floats, ridge: float) -> "Residuals":
        """Adjust for `columns` Z (columns, subjects) too: return M - Z (Z'Z + ridge I)^-1 Z'.

        Z must already be residuals of M. Ridge regression is least squares with one more row for
        each column, so the directions are the first entries of an orthonormal basis of the longer
        columns.
        """
        count, size = columns.shape
        longer = np.ascontiguousarray(np.hstack([columns, math.sqrt(ridge) * np.eye(count)]))
        _orthonormalize(longer, 1e-9 * size)
        kept = longer[longer.any(axis=1), :size]
        return self._replace(directions=np.ascontiguousarray(np.vstack([self.directions, kept])))

    def trace(self) -> float:
        lengths = ordered_sum(self.directions * self.directions)
        return len(self.strata) - len(self.sizes) - float(ordered_sum(lengths))

    def trace_of_square(self) -> float:
        overlaps = np.array(
            [ordered_sum(self.directions * direction) for direction in self.directions]
        ).ravel()
        free = len(self.strata) - len(self.sizes)
        return 2 * self.trace() - free + float(ordered_sum(overlaps * overlaps))


@inner
def _residuals(matrix: Residuals, vector: Floats, sums: Floats, result: Floats) -> None:
    """Write the residuals M `vector` to `result`. `sums` (strata,) is scratch space."""
    strata, sizes, directions = matrix
    size = len(vector)
    if len(sums) == 1:
        sums[0] = total(vector, 0, size)
    else:
        assign(0.0, sums, 0, len(sums))
        for i in between(0, size):
            sums[np.uint64(strata[i])] += vector[i]
    for stratum in range(len(sums)):
        sums[stratum] /= sizes[stratum]
    for i in between(0, size):
        result[i] = vector[i] - sums[np.uint64(strata[i])]
    for row in range(len(directions)):
        direction = directions[row]
        length = dot(direction, vector, 0, size)
        for i in between(0, size):
            result[i] -= length * direction[i]


@kernel("the residuals of ancova")
def _apply(matrix: Residuals, vectors: Floats, sums: Floats, results: Floats) -> None:
    for row in range(len(vectors)):
        _residuals(matrix, vectors[row], sums, results[row])


@kernel("the penalty of ancova")
def _orthonormalize(vectors: Floats, least: float) -> None:
    """Orthonormalise the rows of `vectors` in place, by Gram and Schmidt's method.

    A vector whose squared length falls to `least` becomes zero.
    """
    size = vectors.shape[1]
    for row in range(len(vectors)):
        vector = vectors[row]
        for earlier in range(row):
            overlap = dot(vectors[earlier], vector, 0, size)
            for i in between(0, size):
                vector[i] -= overlap * vectors[earlier, i]
        square = dot(vector, vector, 0, size)
        factor = 1 / math.sqrt(square) if square > least else 0.0
        for i in between(0, size):
            vector[i] *= factor


def _normal_scores(values: Floats, tie: float) -> Floats:
    order = np.argsort(values, kind="stable")
    group = np.append(0, np.cumsum(np.diff(values[order]) > tie))
    counts = np.bincount(group)
    quantiles = (np.cumsum(counts) - (counts - 1) / 2) / (len(values) + 1)
    take_normal_quantiles(quantiles)
    scores = np.empty(len(values))
    scores[order] = quantiles[group]
    return scores


class Ancova(TrialOnly):
    """The ANCOVA of one outcome. Its residual matrix M is computed once, for all assignments."""

    penalty: float | None

    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        size = frame.trial_size
        self._outcome = frame.outcome[:size]
        codes = np.zeros(size, np.int64) if frame.design_strata is None else frame.design_strata
        _, strata, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        means = Residuals(strata, sizes.astype(float), np.zeros((0, size)))
        free = [column for column in (frame.chances, frame.score) if column is not None]
        if in_full := analysis.estimator == "least_squares":
            free += [*frame.covariates[:size].T]
        unpenalised = means.without(means.of(standardized(np.reshape(free, (-1, size)))), 0)
        self._aliased = len(unpenalised.directions) < len(free)
        self.penalty, self._matrix = (None, unpenalised) if in_full else self._choose(unpenalised)
        residuals = ranked = self._matrix.of(self._outcome[None])[0]
        if analysis.statistic == "normal_scores":
            ranked = self._matrix.of(_normal_scores(residuals, 1e-9 * self.scale)[None])[0]
        self._mean = float(ordered_sum(self._outcome)) / size
        self._vectors = np.array([self._outcome - self._mean, residuals, ranked])

    def _choose(self, unpenalised: Residuals) -> tuple[float, Residuals]:
        """The penalty with the least generalised cross-validation error, and its M."""
        size, covariates = len(self._outcome), self._frame.covariates
        if not covariates.shape[1] or unpenalised.trace() < 0.5:
            return math.inf, unpenalised
        columns = unpenalised.of(standardized(covariates[:size].T))
        matrices = [unpenalised, *(unpenalised.without(columns, size * L) for L in PENALTIES[1:])]
        residuals = np.vstack([matrix.of(self._outcome[None]) for matrix in matrices])
        traces = np.array([matrix.trace() for matrix in matrices])
        errors = size * ordered_sum(residuals * residuals) / (traces * traces)
        best = int(np.argmax(errors <= errors.min() + 1e-9 * self.scale * self.scale))
        return PENALTIES[best], matrices[best]

    def figures(self, assignments: Flags, *, inference: bool = False) -> tuple[Floats, Integers]:
        """Return the ANCOVA's figures (assignments, FIGURES) and fallbacks (assignments,)."""
        figures = np.zeros((len(assignments), FIGURES))
        fallbacks = np.full(len(assignments), flags.ALIASED_COLUMNS if self._aliased else 0)
        _figures(
            assignments,
            self._matrix,
            self._vectors,
            self._mean,
            contrast.link_of(self._analysis),
            inference,
            contrast.units_of(self._frame),
            np.zeros(len(self._matrix.sizes)),
            np.zeros(self._vectors.shape),
            figures,
            fallbacks,
        )
        return figures, fallbacks

    def rows(self, assignments: Flags) -> Rows:
        figures, fallbacks = self.figures(assignments)
        return Rows(figures[:, ESTIMATE], self.statistics(figures), figures[:, ERROR], fallbacks)

    def statistics(self, figures: Floats) -> Floats:
        """The test statistic of each assignment, before any division by its standard error."""
        match self._analysis.statistic:
            case "estimate":
                return figures[:, ESTIMATE]
            case "studentized":
                return figures[:, EFFECT]
            case "normal_scores":
                return figures[:, RANKED]
            case unknown:
                assert_never(unknown)

    def complete(self, fit: Fit, treated: Flags) -> Fit:
        figures = self.figures(treated[None], inference=True)[0][0].tolist()
        return replace(
            fit,
            se=math.sqrt(self.inflation(treated) * figures[SQUARES] + figures[ADDED]),
            treated_mean=figures[CONTROL_MEAN] + figures[EFFECT],
            control_mean=figures[CONTROL_MEAN],
            penalty=self.penalty,
        )

    def inflation(self, treated: Flags) -> float:
        """The small-sample factor of the sandwich variance."""
        size, strata = len(treated), len(self._matrix.sizes)
        units = np.arange(size) if self._frame.units is None else self._frame.units
        count, fewer = len(np.unique(units)), min(len(set(units[treated == arm])) for arm in (0, 1))
        between_units = count / max(count - strata, 1)
        return between_units * self.freedom_lost(strata) * (fewer + 2) / max(fewer - 1, 1)

    def freedom_lost(self, strata: int) -> float:
        """The residual degrees of freedom after `strata` means alone, over those that M leaves."""
        return max(len(self._outcome) - strata, 1) / max(self._matrix.trace_of_square(), 1)

    def fitted(self) -> Floats:
        """(subjects,) the fitted values y - My of the model without the arm."""
        return self._outcome - self._vectors[1]


class Trend(Ancova):
    """The least-squares slope on the dose. An assignment gives the code of each subject's arm."""

    def figures(self, assignments: Flags, *, inference: bool = False) -> tuple[Floats, Integers]:
        figures = np.zeros((len(assignments), FIGURES))
        fallbacks = np.full(len(assignments), flags.ALIASED_COLUMNS if self._aliased else 0)
        sums, scratch = np.zeros(len(self._matrix.sizes)), np.zeros(self._vectors.shape)
        doses, residuals = np.array(self._frame.doses), self._vectors[1]
        _slopes(assignments, doses, self._matrix, residuals, sums, scratch, figures, fallbacks)
        return figures, fallbacks

    def complete(self, fit: Fit, treated: Flags) -> Fit:
        return replace(fit, se=float(self.figures(treated[None])[0][0, ERROR]))


@kernel("the trend")
def _slopes(
    assignments: Flags,
    doses: Floats,
    matrix: Residuals,
    residuals: Floats,
    sums: Floats,
    scratch: Floats,
    results: Floats,
    fallbacks: Integers,
) -> None:
    """Fill `results` with each assignment's slope and its sandwich error, from My."""
    dose, weights, terms, size = scratch[0], scratch[1], scratch[2], assignments.shape[1]
    for row in range(len(assignments)):
        treated = 0
        for i in range(size):
            dose[i] = doses[assignments[row, i]]
            treated += assignments[row, i] > 0
        _residuals(matrix, dose, sums, weights)
        weight = dot(weights, dose, 0, size)
        if treated == 0 or treated == size:
            fallbacks[row] = flags.EMPTY_ARM
        elif weight <= 1e-9 * size:
            fallbacks[row] = flags.ALIASED_ARM
        else:
            slope = dot(dose, residuals, 0, size) / weight
            for i in between(0, size):
                terms[i] = weights[i] * (residuals[i] - slope * weights[i])
            results[row, ESTIMATE] = results[row, EFFECT] = slope
            results[row, ERROR] = math.sqrt(dot(terms, terms, 0, size)) / weight


@kernel("ancova")
def _figures(
    assignments: Flags,
    matrix: Residuals,
    vectors: Floats,
    mean: float,
    link: int,
    inference: bool,
    units: Units,
    sums: Floats,
    scratch: Floats,
    results: Floats,
    fallbacks: Integers,
) -> None:
    """Fill `results` (assignments, FIGURES) and `fallbacks` with each assignment's ANCOVA.

    `vectors` holds y less its `mean`, My, and M times the normal scores.
    """
    centred, residuals, ranked = vectors[0], vectors[1], vectors[2]
    arm, weights, terms, size = scratch[0], scratch[1], scratch[2], assignments.shape[1]
    for row in range(len(assignments)):
        figures, treated = results[row], as_numbers(assignments[row], arm)
        if treated == 0 or treated == size:
            fallbacks[row] = flags.EMPTY_ARM
            continue
        _residuals(matrix, arm, sums, weights)
        weight, share = dot(weights, arm, 0, size), treated / size
        if weight <= 1e-9 * size:
            figures[CONTROL_MEAN], fallbacks[row] = mean, flags.ALIASED_ARM
            continue
        effect = dot(arm, residuals, 0, size) / weight
        for i in between(0, size):
            terms[i] = weights[i] * (residuals[i] - effect * weights[i])
        figures[ERROR] = math.sqrt(contrast.squares_within(units, terms)) / weight
        figures[EFFECT], figures[WEIGHT] = effect, weight
        figures[RANKED] = dot(arm, ranked, 0, size) / weight
        figures[CONTROL_MEAN] = mean0 = mean - effect * share
        value1, slope1, added1 = contrast.link(link, mean0 + effect, treated, size - treated)
        value0, slope0, added0 = contrast.link(link, mean0, size - treated, treated)
        figures[ESTIMATE] = effect if link == contrast.DIFFERENCE else value1 - value0
        fallbacks[row] |= flags.BOUNDED_RISK if added1 + added0 > 0 else 0
        if inference:
            of_effect = (slope1 * (1 - share) + slope0 * share) / weight
            for i in range(size):
                of_mean = (centred[i] - effect * (arm[i] - share)) / size
                terms[i] = (slope1 - slope0) * of_mean + of_effect * terms[i]
            figures[SQUARES] = contrast.squares_within(units, terms)
            figures[ADDED] = added1 + added0
