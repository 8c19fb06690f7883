"""What the visits of one analysis allow, and its figures at each of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, cast

import numpy as np

from regfrt.analysis.checks.diagnostics import EndpointDiagnostics
from regfrt.analysis.estimation.approximation import hinges_on, wald
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.checks.arm_checks import shares_differ
from regfrt.designs import Assignments
from regfrt.endpoints.repeated_measures.fitting.imputation import (
    ConditionalMeanComparison,
    ImputedSets,
    Imputer,
    MultipleImputationComparison,
)
from regfrt.endpoints.repeated_measures.fitting.random_slope import SlopeComparison, lines_of
from regfrt.endpoints.repeated_measures.fitting.usual_figures import FittedModel
from regfrt.endpoints.repeated_measures.outcome import Visits, last_seen
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.engine import Fallback, Fit
from regfrt.errors import DataError
from regfrt.results import Covariance, Imputed, SensitivityPoint, Visit
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis, Mmrm
from regfrt.spec.guarantee import Caution
from regfrt.spec.intercurrent import ASSUMPTIONS
from regfrt.spec.values import spell
from regfrt.support.arrays import Flags, Integers

MOST_COLUMNS = 400
"""The most columns that the MMRM's design matrix may have. A draw's time grows with their cube."""
_FEWEST_TO_SPARE = 10
"""The fewest values beyond the columns for which no residual variance at a visit is no accident."""
_VALUES_PER_VISIT = 5
"""The values that an arm needs at the last visit compared, for each visit of its own covariance.
With three, the standard error was a tenth too small and one side erred in nearly 5%."""
_FARTHEST_FITS = 0.3
"""The largest difference, in standard errors, between the estimates with one covariance and with
one for each arm. A bias of this size takes an interval's coverage from 95% to 94%."""
_SUSPICION = 0.05
"""The significance level of the test of equal covariances. That test misses differences that bias
the estimate, so a conclusion that hinges on the covariance is warned of whatever the test says."""
_AT_RANDOM = (
    "values being missing at random: that those who left would have gone on like those of their "
    "arm who stayed, given the covariates and the values seen"
)
_BOUNDARIES = (
    "both variances are estimated as 0",
    "one variance is estimated as 0, or their correlation as 1 or -1",
)
"""What is true of a random intercept and slope, by the rank of their fitted covariance."""


class Diagnostics(EndpointDiagnostics):
    def __init__(self, spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
        super().__init__(spec, subjects, analysis)
        self.endpoint = cast(RepeatedMeasuresEndpoint, spec.endpoint_of(analysis))
        self.outcome = cast(Visits, subjects.outcome(analysis))
        self.analysed = subjects.used(spec, analysis) & subjects.in_trial

    def _counts(self, values: Flags) -> dict[str, Integers]:
        """For each arm, how many analysed subjects have one of the `values` at each visit."""
        arms = self.subjects.arms.items()
        return {name: values[self.analysed & arm].sum(axis=0) for name, arm in arms}

    def refuse_the_impossible(self) -> None:
        if self.outcome.times is not None:
            self._refuse_without_a_slope()
            return
        analysis, visits = self.analysis, self.endpoint.visits
        modelled = self._counts(self.outcome.modelled)
        for position, visit in enumerate(visits):
            empty = [name for name, counts in modelled.items() if not counts[position]]
            if empty[1:] or (empty and position in self.outcome.at):
                who = "trial subject" if empty[1:] else f"subject of the {empty[0]} arm"
                after = (self.outcome.seen & ~self.outcome.modelled)[self.analysed, position].any()
                but = ", but for values after an intercurrent event, to which no model is fitted"
                raise DataError(
                    f"Analysis {analysis.id!r}: no {who} has a value at {visit_name(visit)}"
                    f"{but if after else ''}. Check the data, or "
                    f"`endpoints.{analysis.endpoint}.visits` and `at`."
                )
        self._refuse_a_baseline()
        names = self.subjects.column_names(self.spec, analysis, self.analysed)
        crossed = analysis.mmrm and analysis.mmrm.by_visit
        columns = sum(len(visits) if crossed is None or name in crossed else 1 for name in names)
        if (columns := columns + (2 + analysis.traits.scored) * len(visits)) > MOST_COLUMNS:
            raise DataError(
                f"Analysis {analysis.id!r}: its MMRM has {columns:,} columns, and may have "
                f"{MOST_COLUMNS}. Cross fewer covariates with the visit, in `mmrm.by_visit`."
            )

    def _refuse_without_a_slope(self) -> None:
        """Refuse data that leave an arm no slope, or the model no residual variance."""
        later = self.outcome.seen & (self.outcome.times != 0)
        for arm, counts in self._counts(later).items():
            if not counts.any():
                raise DataError(
                    f"Analysis {self.analysis.id!r}: no subject of the {arm} arm has a value after "
                    f"time 0. Check the data, or `endpoints.{self.analysis.endpoint}.times`."
                )
        if lines_of(self.outcome[self.analysed]).straight:
            raise DataError(
                f"Analysis {self.analysis.id!r}: every subject's values lie on a straight line, as "
                "they do if nobody has three. The residual variance cannot then be told from that "
                "of the slopes. Check the data, or use `estimator: mmrm`."
            )
        self._refuse_a_baseline()

    def _refuse_a_baseline(self) -> None:
        """Refuse a visit that the covariates determine: no unstructured covariance would fit."""
        columns = self.subjects.model_columns(self.spec, self.analysis, self.analysed)
        columns = np.column_stack([np.ones(len(columns)), columns - columns.mean(axis=0)])
        outcome, determined = self.outcome[self.analysed], []
        for position, seen in enumerate(outcome.modelled.T):
            terms, values = columns[seen], outcome.by_visit[seen, position]
            residuals = values - terms @ np.linalg.lstsq(terms, values)[0]
            enough = len(values) >= terms.shape[1] + _FEWEST_TO_SPARE
            if enough and np.abs(residuals).max() <= 1e-6 * outcome.scale:
                determined.append(position)
        if determined and not set(determined) & set(outcome.at):
            raise DataError(
                f"Analysis {self.analysis.id!r}: given the covariates, the values at "
                f"{visit_name(self.endpoint.visits[determined[0]])} do not vary, as at baseline, "
                "so the covariance of the visits cannot be fitted. Take that visit out of "
                f"`endpoints.{self.analysis.endpoint}.visits`, which lists the visits after "
                "baseline, and out of a long file with `where`. A baseline belongs among the "
                "covariates."
            )

    def why_rough(self, *, decides: bool) -> str | None:
        if not (self.analysis.mmrm and self.analysis.mmrm.covariance_by_arm):
            return None
        visits, at = self.endpoint.visits, self.outcome.at[-1]
        for arm, counts in self._counts(self.outcome.modelled).items():
            if counts[at] < _VALUES_PER_VISIT * len(visits):
                return (
                    f"the {arm} arm has a covariance of its own over {len(visits)} visits, but "
                    f"only {counts[at]} of its subjects have a value at {visit_name(visits[at])}"
                )
        return None

    def blind_cautions(self, assignments: Assignments) -> Iterator[Caution]:
        """Warn of a level of a covariate, or a stratum, that has no value where one is needed.

        Such a level has no coefficient, and takes that of whichever level comes first.
        """
        if self.analysis.mmrm is None:
            return
        rows, seen = self.analysed, self.outcome.modelled[self.analysed]
        crossed = self.analysis.mmrm and self.analysis.mmrm.by_visit
        factors: dict[str, np.ndarray] = {
            name: self.subjects.covariates[name][rows]
            for name in self.spec.covariates_of(self.analysis)
            if name in self.spec.categorical_columns().values()
        }
        if assignments.design_strata is not None:
            factors["the design's strata"] = assignments.design_strata[rows[self.subjects.in_trial]]
        for name, levels in factors.items():
            by_visit = name in self.spec.covariates and (crossed is None or name in crossed)
            known = seen[:, list(self.outcome.at)] if by_visit else seen.sum(axis=1)[:, None] > 0
            if not all(known[levels == level].any(axis=0).all() for level in np.unique(levels)):
                harm = (
                    "imputed values, and so the estimate,"
                    if self.analysis.imputation
                    else "least-squares means, but not their difference,"
                )
                yield Caution(
                    "too_many_covariates",
                    f"A level of {name} has no value "
                    f"{self.endpoint.when if by_visit else 'at all'}. The {harm} then depend on "
                    "the order of the levels. Merge rare levels, or leave the covariate out of "
                    "`mmrm.by_visit`.",
                )

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        subjects, at = self.subjects, self.outcome.at[-1]
        rows = subjects.in_trial & subjects.in_subgroup(self.spec, self.analysis)
        lost, treated = ~self.outcome.seen[:, at], subjects.arms["treated"]
        if shares_differ(lost[rows], treated[rows]) and assignments.confirm_difference(
            np.where(rows, lost, np.nan)[subjects.in_trial]
        ):
            treated_lost, control_lost = (
                f"{(lost & rows & arm).sum():,} of {(rows & arm).sum():,}"
                for arm in subjects.arms.values()
            )
            assumed = _AT_RANDOM
            if self.analysis.imputation:
                assumed = f"the assumption of the imputation: {self.analysis.imputation.name}"
            yield Caution(
                "dropout_differs_by_arm",
                f"Dropout differs between the arms: {treated_lost} treated subjects and "
                f"{control_lost} controls have no value at "
                f"{visit_name(self.endpoint.visits[at])}. Treatment then changes "
                "who leaves, so the test is of a mean effect, and controls the type I error only "
                f"in large samples. Like the estimate, it depends on {assumed}.",
            )

    def cautions_of_the_model(self, comparison: ArmComparison, fit: Fit) -> Iterator[Caution]:
        if isinstance(comparison, SlopeComparison):
            return self._about_the_random_effects(comparison, fit)
        return self._about_one_covariance(comparison, fit)

    def _about_the_random_effects(self, comparison: SlopeComparison, fit: Fit) -> Iterator[Caution]:
        """Warn of a singular fit, and where each arm's own covariance gives another slope."""
        if comparison.model and (rank := comparison.model[0].rank) < 2:
            yield Caution(
                "variance_on_its_boundary",
                f"Of the random intercept and slope, {_BOUNDARIES[rank]}: the fit is singular. It "
                "is reported as it is, and its degrees of freedom take that value as known, so "
                "they may be too many. The randomization test is not affected.",
            )
        if comparison.others is not None:
            comparison = comparison.of_its_own_arms()
        if comparison.frame.whole_as(Visits).seen.all() or not (se := comparison.reported(fit).se):
            return
        if found := comparison.with_a_covariance_by_arm():
            yield from self._if_the_fits_differ(Wald(found[0], se), found[1], lambda: found[2])

    def _about_one_covariance(self, comparison: ArmComparison, fit: Fit) -> Iterator[Caution]:
        """Warn where a covariance for each arm gives another estimate than one for both."""
        if comparison.others is not None:  # The compared arms alone can each have their own.
            comparison = comparison.of_its_own_arms()
            fit = comparison.fit()
        model = comparison.analysis.mmrm or Mmrm()
        complete = comparison.frame.whole_as(Visits).modelled.all()
        if model.covariance_by_arm or complete or not fit.se or fit.structure is None:
            return
        if not (structure := model.covariance[fit.structure : fit.structure + 1]):
            return
        model = model.model_copy(update={"covariance": structure, "covariance_by_arm": True})
        other = replace(comparison, analysis=comparison.analysis.model_copy(update={"mmrm": model}))
        if Fallback.covariance_failed in (by_arm := other.fit()).fallbacks:
            return
        yield from self._if_the_fits_differ(
            Wald(fit.estimate, fit.se),
            by_arm.estimate,
            lambda: FittedModel(other, by_arm).against(FittedModel(comparison, fit)),
        )

    def _if_the_fits_differ(
        self, fit: Wald, by_arm: float, p_of_equal: Callable[[], float]
    ) -> Iterator[Caution]:
        """Warn if the estimate `by_arm`, with a covariance for each, is far from that of `fit`."""
        shift, inference = fit.estimate - by_arm, self.spec.inference_of(self.analysis)
        hinges = hinges_on(shift, fit, self.analysis, inference)
        if not hinges and abs(shift) <= _FARTHEST_FITS * fit.se:
            return
        if (p := p_of_equal()) < _SUSPICION or hinges:
            pooled, apart = map(self.analysis.reported, (fit.estimate, by_arm))
            alone = " of the trial alone" * self.analysis.assumes
            yield Caution(
                "covariance_differs_by_arm",
                f"The estimate{alone} is {pooled:#.3g} with one covariance for both arms, "
                f"but {apart:#.3g} with one for each"
                f"{', which is enough to decide the conclusion' * hinges}. The likelihood ratio "
                f"test of equal covariances gives p = {p:.2g}. If the covariances differ, dropout "
                "biases the first estimate even where values are missing at random, and its test "
                "can reject without any effect on the mean. The remedy is "
                f"{'the MMRM, with ' * (not self.analysis.mmrm)}"
                "`mmrm: {covariance_by_arm: true}`.",
            )

    def past_errors(self) -> Iterator[str]:
        """Yield the error of release 0.3.0 in reference-based imputation, if it applies here.

        That release applied the assumption of the event that counts, after the last value.
        """
        outcome, plan = self.outcome[self.analysed], self.analysis.imputation
        if plan is None or outcome.assumed is None:
            return
        assumed = np.array(list(ASSUMPTIONS))[outcome.assumed]
        differs = outcome.departure != last_seen(outcome.seen) + 1
        differs |= (assumed == "copy_reference") & (outcome.seen.sum(axis=1) < outcome.departure)
        if outcome.counting is not None:
            names = [*outcome.intercurrent, ""]
            former = np.array([plan.by_event.get(name, plan.assumption) for name in names])
            differs |= assumed != former[outcome.counting]
        reached = outcome.departure < len(self.endpoint.visits)
        if (reached & differs).any():
            yield "reference_from_the_event"

    def description(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if isinstance(comparison, SlopeComparison):
            return found
        if fit.covariance is not None and fit.structure is not None:
            names: list[Any] = [*(self.analysis.mmrm or Mmrm()).covariance, "independent"]
            matrices = fit.covariance.tolist() if fit.covariance.ndim == 3 else None
            control, treated = matrices or (fit.covariance.tolist(), None)
            found["covariance"] = Covariance(
                structure=names[fit.structure], matrix=control, treated_matrix=treated
            )
        if self.analysis.imputation:
            return found | {"imputation": self._imputation(comparison, fit)}
        model = FittedModel(comparison, fit) if found else None
        tested = isinstance(wald(comparison, fit), Wald)
        seen, replaced = self._counts(self.outcome.seen), self._counts(self.outcome.replaced)
        visits = [
            Visit(
                visit=visit,
                treated=int(seen["treated"][position]),
                control=int(seen["control"][position]),
                treated_replaced=int(replaced["treated"][position]),
                control_replaced=int(replaced["control"][position]),
                **(self._figures(model, position, tested=tested) if model else {}),
            )
            for position, visit in enumerate(self.endpoint.visits)
        ]
        return found | {"visits": visits}

    def _imputation(self, comparison: ArmComparison, fit: Fit) -> Imputed:
        imputed = np.isnan(comparison.frame.whole_as(Visits).values)
        treated = comparison.assignments[0]
        found = Imputed(treated=int(imputed[treated].sum()), control=int(imputed[~treated].sum()))
        if (sets := self._sets(comparison, fit)) is None:
            return found
        (estimates,), (variances,), *_ = sets.analysed(comparison)
        between = float(estimates.var(ddof=1))
        return Imputed(
            treated=found.treated,
            control=found.control,
            within_variance=float(variances.mean()),
            between_variance=between,
            monte_carlo_se=(between / len(estimates)) ** 0.5,
            resamples_without_a_fit=sets.without_a_fit,
        )

    def _sets(self, comparison: ArmComparison, fit: Fit) -> ImputedSets | None:
        """The multiple imputations, if any were drawn; none are if there is no standard error."""
        if not isinstance(comparison, MultipleImputationComparison):
            return None
        return comparison.sets if isinstance(wald(comparison, fit), Wald) else None

    def imputed(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        if not self.analysis.imputation or fit.covariance is None:
            return {}
        outcome, visits = comparison.frame.whole_as(Visits), np.arange(fit.covariance.shape[-1])
        if sets := self._sets(comparison, fit):
            visits, values = np.array(outcome.at), sets.values
        elif isinstance(wald(comparison, fit), Wald):
            values = Imputer(comparison).completed(fit.covariance)[None]
        else:
            return {}
        number, row, place = np.nonzero(np.broadcast_to(~outcome.seen[:, visits], values.shape))
        names = np.array([spell(visit) for visit in self.endpoint.visits], object)
        columns = {
            "row": comparison.rows[row],
            "imputation": number + bool(sets),
            "visit": names[visits[place]],
        }
        return columns | {"value": values[number, row, place]} if len(row) else {}

    def with_deltas(self, comparison: ArmComparison) -> list[SensitivityPoint]:
        analysis, plan = self.analysis, self.analysis.sensitivity.delta
        assert plan and isinstance(comparison, ConditionalMeanComparison)
        outcome = comparison.frame.whole_as(Visits)
        side = self.spec.inference_of(analysis).alternative
        pairs = list(product(plan.treated, plan.control))
        missed = (~outcome.seen[:, list(outcome.at)]).mean(axis=1)
        offsets = np.array([missed * np.where(comparison.assignments[0], *pair) for pair in pairs])
        comparison = replace(comparison, frame=replace(comparison.frame, offsets=offsets))
        if self.spec.validity_of(analysis).redraws:
            found = comparison.test_each_offset(side)
        else:
            fit = comparison.fit()
            tests = comparison.walds if isinstance(wald(comparison, fit), Wald) else []
            found = [
                (test.estimate, test.p_value(analysis.null, side))
                if isinstance(test, Wald)
                else (fit.estimate, 1.0)
                for test in tests or ["withheld"] * len(pairs)
            ]
        return [
            SensitivityPoint(
                kind="delta",
                treated_value=treated,
                control_value=control,
                estimate=estimate,
                p_exact=p,
                borrowed=0,
            )
            for (treated, control), (estimate, p) in zip(pairs, found, strict=True)
        ]

    def _figures(self, model: FittedModel, position: int, *, tested: bool) -> dict[str, Any]:
        """One visit's least-squares means and difference, with standard errors if `tested`."""
        if not model.design.has_arm[position]:
            return {}
        inference = self.spec.inference_of(self.analysis)
        (treated, control) = model.design.means[:, position]
        figures: dict[str, Any] = {}
        for value, error, contrast in (
            ("treated_mean", "treated_se", treated),
            ("control_mean", "control_se", control),
            ("estimate", "se", treated - control),
        ):
            test = model.wald(contrast) if tested else None
            figures[value] = self.analysis.reported(model.value(contrast))
            figures[error] = test.se if isinstance(test, Wald) else None
        if isinstance(test, Wald) and test.se:
            limits = map(self.analysis.reported, test.interval(inference.two_sided_alpha))
            figures["df"], figures["ci"] = test.df, tuple(limits)
            figures["p_asymptotic"] = test.p_value(self.analysis.null, inference.alternative)
        return figures
