"""Conditional mean imputation from the MMRM, and the ANCOVA of the completed outcomes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regfrt.core import flags
from regfrt.core.compiling import inner, kernel
from regfrt.core.contrast import Rows, Units, squares_within, units_of
from regfrt.core.linear import Columns, factorize, new_columns, solve
from regfrt.core.mmrm import (
    Model,
    RepeatedMeasures,
    Subjects,
    add_columns,
    by_visit,
    fit_assignment,
    set_products,
)
from regfrt.core.reml import Patterns, Search, Solution
from regfrt.core.vectors import as_numbers, assign, between, copy, dot
from regfrt.endpoints.repeated_measures.outcome import Visits, last_seen
from regfrt.engine import Fit, ModelFrame, Refits
from regfrt.spec.analyses import Analysis
from regfrt.support.arrays import Flags, Floats, Integers

AT_RANDOM, JUMP, COPY, INCREMENTS = range(4)


class Imputing(NamedTuple):
    assumed: Integers
    """(subjects,)"""
    last: Integers
    """(patterns,) the last visit seen, or -1."""
    shares: Floats
    """(T,) of the visits in the estimand."""
    offsets: Floats
    """(offsets, subjects) in units of the scale."""
    typical: Floats
    """(variables,) where the control arm's least-squares mean takes them."""


class Space(NamedTuple):
    """Scratch space."""

    design: Floats
    """(variables, subjects) of the ANCOVA, with the arm last."""
    by_subject: Floats
    """(6, subjects) as named below."""
    slopes: Floats
    """(patterns, 1 + 4, T) of the completed outcome: in the residuals, and then under each
    assumption in the arm's coefficients, beyond what missing at random gives."""
    residuals: Floats
    """(subjects, T)"""
    at_visits: Floats
    """(2, T + 1)"""
    of_columns: Floats
    """(2, columns) k, and Ck."""
    normal: Floats
    columns: Columns
    of_variables: Floats
    """(2, variables)"""
    units: Units


COMPLETED, WEIGHT, THROUGH_THE_MODEL, TERM, COUNTED, FACTOR = range(6)


class Found(NamedTuple):
    """For each assignment, in units of the scale."""

    estimates: Floats
    errors: Floats
    """Both (assignments, offsets)."""
    control_means: Floats
    covariances: Floats
    """Empty unless the assignments are resampled."""
    fallbacks: Integers


class ConditionalMean(RepeatedMeasures):
    def __init__(self, frame: ModelFrame, analysis: Analysis) -> None:
        super().__init__(frame, analysis)
        assumed, size = frame.whole_as(Visits).assumed, frame.trial_size
        assert assumed is not None
        self._imputing = Imputing(
            np.array(assumed, np.int64),
            last_seen(self._patterns.seen).astype(np.int64),
            self._shares,
            np.zeros((1, size))
            if frame.offsets is None
            else np.array(frame.offsets / self.scale, order="C"),
            np.append(self._terms.at_their_means(np.ones(size, np.int64)), 0.0),
        )

    def _analyse(self, assignments: Flags, counts: Floats | None = None) -> Found:
        (count, visits), (rows, size) = self._patterns.seen.shape, assignments.shape
        variables, offsets = len(self._imputing.typical), len(self._imputing.offsets)
        space = Space(
            np.vstack([self._terms.table, np.zeros(size)]).copy(),
            np.zeros((6, size)),
            np.zeros((count, 5, visits)),
            np.zeros((size, visits)),
            np.zeros((2, visits + 1)),
            np.zeros((2, len(self._patterns.variable))),
            np.zeros((variables, variables)),
            new_columns(variables),
            np.zeros((2, variables)),
            units_of(self._frame),
        )
        counts = np.zeros((0, size)) if counts is None else counts
        found = Found(
            np.zeros((rows, offsets)),
            np.zeros((rows, offsets)),
            np.zeros(rows),
            np.zeros((len(counts), visits, visits)),
            np.zeros(rows, np.int64),
        )
        fitting = *self._own_copies(), self._model, *self.space()[:2]
        _analyse(assignments, counts, *fitting, self._imputing, space, found)
        return found

    def rows(self, assignments: Flags) -> Rows:
        found = self._analyse(assignments)
        estimates = found.estimates * self.scale
        return Rows(estimates, estimates.copy(), found.errors * self.scale, found.fallbacks)

    def complete(self, fit: Fit, treated: Flags) -> Fit:
        if (fit := super().complete(fit, treated)).covariance is None:
            return fit
        found = self._analyse(treated[None])
        control = float(self._offset + found.control_means[0] * self.scale)
        error = float(found.errors[0, 0] * self.scale)
        return replace(fit, se=error, treated_mean=control + fit.estimate, control_mean=control)

    def refits(self, treated: Flags, counts: Integers) -> Refits:
        found = self._analyse(
            np.tile(treated, (len(counts), 1)), np.array(counts, float, order="C")
        )
        undefined = found.fallbacks & (flags.EMPTY_ARM | flags.ALIASED_ARM) > 0
        found.estimates[undefined] = found.covariances[undefined] = np.nan
        return Refits(found.estimates * self.scale, found.covariances * self.scale**2)


@inner
def _set_slopes(imputing: Imputing, solution: Solution, slopes: Floats) -> None:
    visits = len(imputing.shares)
    for i in range(slopes.size):
        slopes.flat[i] = 0.0
    for pattern, last in enumerate(imputing.last):
        own = slopes[pattern]
        for t in range(visits):
            share = imputing.shares[t]
            late = share if t > last else 0.0
            for u in range(visits if share else 0):
                slope = 0.0
                for v in range(visits):
                    slope += solution.covariance[t, v] * solution.weights[v, u, pattern]
                own[0, u] += share * slope
                own[1 + COPY, u] += late * slope
            for assumption in range(JUMP, INCREMENTS + 1):
                own[1 + assumption, t] -= late
            if last >= 0:
                own[1 + INCREMENTS, last] += late


@inner
def _complete(
    subjects: Subjects, patterns: Patterns, imputing: Imputing, solution: Solution, space: Space
) -> float:
    """The residuals and the completed outcomes. Returns Σ|r|²."""
    arm, fitted, effects = space.design[-1], space.at_visits[0], space.at_visits[1]
    visits, columns, squares = len(imputing.shares), len(patterns.variable), 0.0
    for a in range(columns - visits, columns):
        effects[patterns.visit[a]] = solution.coefficients[a]
    for i in range(len(arm)):
        own, pattern, value = subjects.table[i], subjects.pattern[i], 0.0
        slopes, beyond = space.slopes[pattern, 0], space.slopes[pattern, 1 + imputing.assumed[i]]
        by_visit(own, arm[i], patterns, solution.coefficients, fitted)
        for t in range(visits):
            residual = own[len(own) - visits + t] - fitted[t] if patterns.seen[pattern, t] else 0.0
            value += imputing.shares[t] * fitted[t] + slopes[t] * residual
            value += arm[i] * beyond[t] * effects[t]
            squares += subjects.frequency[i] * residual * residual
            space.residuals[i, t] = residual
        space.by_subject[COMPLETED, i] = value
    return squares


@inner
def _set_weights(count: Floats, space: Space) -> None:
    """Factorise the ANCOVA, and find each subject's weight in its estimate."""
    design, (kept, factor), counted = space.design, space.columns, space.by_subject[COUNTED]
    unit, direction, size = space.of_variables[0], space.of_variables[1], len(count)
    for one in range(len(design)):
        kept[one], unit[one] = True, 1.0 if one == len(design) - 1 else 0.0
        for i in between(0, size):
            counted[i] = count[i] * design[one, i]
        for other in range(one + 1):
            space.normal[one, other] = dot(counted, design[other], 0, size)
    factorize(space.normal, kept, 1e-9 * size, factor)
    solve(factor, unit, direction)
    weights = space.by_subject[WEIGHT]
    assign(0.0, weights, 0, size)
    for one in range(len(design)):
        for i in between(0, size):
            weights[i] += direction[one] * design[one, i]


@inner
def _through_the_model(
    subjects: Subjects, patterns: Patterns, imputing: Imputing, solution: Solution, space: Space
) -> None:
    """Each subject's influence on the estimate by way of the MMRM's coefficients."""
    arm, along, slope = space.design[-1], space.at_visits[0], space.of_columns[0]
    visits, columns = len(imputing.shares), len(slope)
    assign(0.0, slope, 0, columns)
    for i in range(len(arm)):
        slopes, weight = space.slopes[subjects.pattern[i]], space.by_subject[WEIGHT, i]
        for t in range(visits):
            along[t] = weight * (imputing.shares[t] - slopes[0, t])
        add_columns(subjects.table[i], arm[i], patterns, along, slope)
        for a in range(columns - visits, columns):
            slope[a] += weight * arm[i] * slopes[1 + imputing.assumed[i], patterns.visit[a]]
    for a in range(columns):
        space.of_columns[1, a] = dot(solution.inverse[a], slope, 0, columns)
    for i in range(len(arm)):
        by_visit(subjects.table[i], arm[i], patterns, space.of_columns[1], along)
        value, pattern = 0.0, subjects.pattern[i]
        for t in range(visits):
            for u in range(visits):
                value += along[t] * solution.weights[t, u, pattern] * space.residuals[i, u]
        space.by_subject[THROUGH_THE_MODEL, i] = value


@inner
def _ancova(count: Floats, offsets: Floats, space: Space) -> float:
    """Of the completed outcomes plus the offsets. Leaves its coefficients, and returns its
    error."""
    design, by_subject, size = space.design, space.by_subject, len(count)
    terms, counted = by_subject[TERM], by_subject[COUNTED]
    right, coefficients = space.of_variables[0], space.of_variables[1]
    for i in between(0, size):
        terms[i] = by_subject[COMPLETED, i] + offsets[i]
        counted[i] = count[i] * terms[i]
    for one in range(len(design)):
        right[one] = dot(counted, design[one], 0, size)
    solve(space.columns.factor, right, coefficients)
    for one in range(len(design)):
        for i in between(0, size):
            terms[i] -= coefficients[one] * design[one, i]
    for i in between(0, size):
        terms[i] = by_subject[WEIGHT, i] * terms[i] + by_subject[THROUGH_THE_MODEL, i]
        terms[i] *= by_subject[FACTOR, i]
    return math.sqrt(squares_within(space.units, terms))


@kernel("the conditional mean")
def _analyse(
    assignments: Flags,
    counts: Floats,
    subjects: Subjects,
    patterns: Patterns,
    model: Model,
    solution: Solution,
    search: Search,
    imputing: Imputing,
    space: Space,
    found: Found,
) -> None:
    """`counts` is empty, or has a resample for each assignment. Its errors then mean nothing."""
    size, coefficients = assignments.shape[1], space.of_variables[1]
    for row in range(len(assignments)):
        if len(counts):
            copy(counts[row], subjects.frequency, 0, size)
            set_products(subjects, patterns)
        found.fallbacks[row], position = fit_assignment(
            assignments[row], subjects, patterns, model, solution, search
        )
        if position < 0:
            continue
        treated = as_numbers(assignments[row], space.design[-1])
        for i in range(size):
            alike = treated if assignments[row, i] else size - treated
            space.by_subject[FACTOR, i] = math.sqrt(alike / max(alike - 1, 1))
        _set_slopes(imputing, solution, space.slopes)
        squares = _complete(subjects, patterns, imputing, solution, space)
        _set_weights(subjects.frequency, space)
        _through_the_model(subjects, patterns, imputing, solution, space)
        for column in range(len(imputing.offsets)):
            found.errors[row, column] = _ancova(subjects.frequency, imputing.offsets[column], space)
            found.estimates[row, column] = coefficients[-1]
            if not column:
                found.control_means[row] = dot(coefficients, imputing.typical, 0, len(coefficients))
        if len(counts):
            factor = (
                squares / _freedom(patterns, solution) if position == len(model.structures) else 1.0
            )
            for i in range(solution.covariance.size):
                found.covariances[row].flat[i] = factor * solution.covariance.flat[i]


@inner
def _freedom(patterns: Patterns, solution: Solution) -> float:
    """The values less the columns, and at least 1."""
    free = 0.0
    for pattern in range(len(patterns.counts)):
        for seen in patterns.seen[pattern]:
            free += patterns.counts[pattern] * seen
    for kept in solution.columns.kept:
        free -= kept
    return max(free, 1.0)
