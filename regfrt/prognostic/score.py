"""Learning a score: the learners' held-out predictions decide its blend, and whether to use it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.optimize import nnls

from regfrt.prognostic import learners
from regfrt.prognostic.terms import Terms
from regfrt.prognostic.training import Training, blocks
from regfrt.support.arrays import Columns, Floats, Integers

FEWEST_SUBJECTS = 20
SMALLEST_R_SQUARED = 0.01
_SAMPLE = 1000
"""The number of subjects on whom importances are measured."""


@dataclass(frozen=True)
class NoScore:
    """Why the external subjects give no score."""

    reason: Literal["too_few", "useless"]
    """`too_few` subjects, or `useless` if the covariates do not predict the outcome."""
    subjects: int
    r_squared: float | None = None
    """The cross-validated share of the variance explained, if anything was fitted."""

    @property
    def words(self) -> str:
        """The reason as a clause to follow "No score was learnt, because"."""
        if self.reason == "too_few":
            return f"it takes {FEWEST_SUBJECTS} external subjects and there are {self.subjects}"
        return (
            f"the covariates do not predict the outcomes of the {self.subjects:,} external "
            "subjects clearly better than their mean does"
        )


@dataclass(frozen=True)
class Score:
    """A learnt prediction of the control outcome."""

    subjects: int
    r_squared: float
    """The share of the outcome's variance within sources that the held-out predictions explain."""
    weights: dict[str, float]
    """Each learner that was tried, with its share of the blend."""
    calibration: Floats
    """(groups, 2): the mean held-out prediction and outcome, in tenths of the prediction."""
    _terms: Terms = field(repr=False)
    _coefficients: Floats = field(repr=False)
    _trees: list[tuple[float, Any]] = field(repr=False)
    _sample: Floats = field(repr=False)

    def predict(self, covariates: Floats) -> Floats:
        """Compute the prognostic score of some subjects.

        Args:
            covariates: (subjects, p) the covariates, coded as they were for `learn`.

        Returns:
            (subjects,) the scores, in the outcome's unit.

        Raises:
            ValueError: The number of columns is wrong, or a value is missing or infinite.
        """
        covariates = np.asarray(covariates, float)
        if covariates.shape[1:] != self._sample.shape[1:] or not np.isfinite(covariates).all():
            raise ValueError(
                f"The score needs {self._sample.shape[1]} finite covariates for each subject, "
                "coded as they were for `learn`."
            )
        score = np.full(len(covariates), self._coefficients[0])
        with learners.one_thread():
            for rows in blocks(np.arange(len(score))):
                # Not a matrix product, whose rounding would depend on a row's position.
                design = self._terms.design(covariates[rows])
                score[rows] += (design * self._coefficients[1:]).sum(axis=1)
                for weight, model in self._trees:
                    score[rows] += weight * model.predict(covariates[rows])
        return score

    def importances(self, groups: Sequence[Any] | None = None) -> dict[Any, float]:
        """Each covariate's share in moving the score, the largest first.

        `groups` names the covariate behind each column, so that the indicators of a categorical
        one count together. Without it the keys are column numbers.
        """
        names = list(range(self._sample.shape[1]) if groups is None else groups)
        if len(names) != self._sample.shape[1]:
            raise ValueError(f"The score has {self._sample.shape[1]} columns, not {len(names)}.")
        score, changes = self.predict(self._sample), {}
        neighbours = np.roll(self._sample, 1, axis=0)  # The sample is in random order.
        for name in dict.fromkeys(names):
            swapped = np.where([other == name for other in names], neighbours, self._sample)
            changes[name] = float(((self.predict(swapped) - score) ** 2).sum())
        total = sum(changes.values()) or 1.0
        return {name: changes[name] / total for name in sorted(changes, key=lambda n: -changes[n])}


def learn(
    covariates: Floats | Columns, outcome: Floats, source: Integers, seed: int, jobs: int = 1
) -> Score | NoScore:
    """Learn a prognostic score from external subjects.

    Neither the subjects' order nor `jobs` changes a bit of the score.

    Args:
        covariates: (subjects, p) the covariates, dummy coded, in any units.
        outcome: (subjects,) the outcomes.
        source: (subjects,) an integer code for each subject's source.
        seed: The seed of the cross-validation folds and of the boosted trees.
        jobs: The number of threads to use.

    Returns:
        A `Score`, or a `NoScore` if the subjects are too few or their covariates do not predict the
        outcome.

    Raises:
        ValueError: The shapes do not match, or a covariate or an outcome is missing or infinite.
    """
    covariates = covariates if isinstance(covariates, Columns) else np.asarray(covariates, float)
    outcome = np.asarray(outcome, float)
    if len(covariates.shape) != 2 or not outcome.shape == np.shape(source) == covariates.shape[:1]:
        raise ValueError(
            "A score needs a row of covariates, an outcome and a source for each subject, but "
            f"their shapes are {covariates.shape}, {outcome.shape} and {np.shape(source)}."
        )
    if not all(np.isfinite(column).all() for column in (outcome, *covariates.T)):
        raise ValueError("A score cannot be learnt from missing or infinite values.")
    if len(outcome) < FEWEST_SUBJECTS:
        return NoScore("too_few", len(outcome))
    with learners.one_thread():
        training = Training.of(covariates, outcome, source, seed)
        terms = Terms.of(training)
        if not (training.outcome.any() and np.isfinite(terms.spread).any()):
            return NoScore("useless", len(outcome))
        target = _target(training, terms)
        fits = learners.regressions(training, terms, target, jobs)
        if len(training) >= learners.FEWEST_FOR_TREES:
            fits["boosting"] = learners.boosting(training, target, seed, jobs)
        return _blend(training, terms, fits)


def _target(training: Training, terms: Terms) -> Floats:
    """The centred outcome, with what the covariates explain of the sources' levels put back.

    Centring takes away a source's bias, but also the worse prognosis of a source of older
    patients. Left so, the learners would see a flatter effect of age than any source has.
    """
    if not training.source.any():
        return training.outcome
    p, sizes = len(terms.mean), np.bincount(training.source)
    totals, squares, products = np.zeros((len(sizes), p)), np.zeros((p, p)), np.zeros(p)
    for subjects in blocks(np.arange(len(training))):
        x = terms.slopes(training.take(subjects))
        np.add.at(totals, training.source[subjects], x)
        squares += x.T @ x
        products += x.T @ training.outcome[subjects]
    means = totals / sizes[:, None]
    slopes = np.linalg.solve(squares - means.T @ totals + p * np.eye(p), products)
    return training.outcome + (means @ slopes)[training.source]


def _blend(training: Training, terms: Terms, fits: dict[str, learners.Fitted]) -> Score | NoScore:
    y = training.outcome
    held_out = np.column_stack([training.within_sources(fit.held_out) for fit in fits.values()])
    weights = nnls(held_out, y)[0]
    linear = np.zeros(len(fits))
    linear[0] = nnls(held_out[:, :1], y)[0][0]
    if not _clearly_smaller(y - held_out @ weights, y - held_out @ linear):
        weights = linear
    predicted = held_out @ weights
    r_squared = float(1 - ((y - predicted) ** 2).sum() / (y**2).sum())
    if r_squared < SMALLEST_R_SQUARED or not _clearly_smaller(y - predicted, y):
        return NoScore("useless", len(y), r_squared)

    coefficients, trees = np.zeros(1), []
    for weight, fit in zip(weights * training.scale, fits.values(), strict=True):
        if fit.coefficients is not None:
            coefficients = coefficients + weight * fit.coefficients
        trees += [(weight / len(fit.trees), model) for model in fit.trees if weight]
    coefficients[0] += training.mean
    tenths = np.array_split(np.argsort(predicted, kind="stable"), 10)
    calibration = np.array([(predicted[rows].mean(), y[rows].mean()) for rows in tenths])
    return Score(
        subjects=len(y),
        r_squared=r_squared,
        weights=dict(zip(fits, (weights / weights.sum()).tolist(), strict=True)),
        calibration=training.mean + training.scale * calibration,
        _terms=terms,
        _coefficients=coefficients,
        _trees=trees,
        _sample=training.take(np.arange(min(len(y), _SAMPLE))),
    )


def _clearly_smaller(errors: Floats, others: Floats) -> bool:
    """Whether `errors` have a smaller mean square than `others`, by more than a standard error."""
    gains = others**2 - errors**2
    return bool(gains.mean() > gains.std() / np.sqrt(len(gains)))
