"""The tests that rest on an assumption about the external controls: a bias bound, or a prior.

Their own modules load SciPy's solvers, so they are imported when a plan needs them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from regfrt.analysis.checks.cautions import figure, unbalanced
from regfrt.analysis.estimation.approximation import why_unreliable
from regfrt.analysis.external.discrepancy import Groups, WithDiscrepancy, groups_of
from regfrt.analysis.external.means import Mean, external_mean
from regfrt.analysis.inference.conclusion import NO_VARIANCE, ClosedForm, Conclusion, Decider
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.engine import Fit
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import ALTERNATIVES
from regfrt.spec.guarantee import Caution
from regfrt.support.arrays import Flags

if TYPE_CHECKING:
    from regfrt.analysis.external.bounded import External
    from regfrt.analysis.external.posterior import RobustPrior

_NOT_STANDARDISED = "the external data cannot be taken to the trial's covariates"
_AT_ONE_PERCENT = 2.576

Decided = tuple[ClosedForm, Fit] | str
"""A test with the fit to report, or why there is none."""


class _UnderAnAssumption(Decider):
    def conclude(self, comparison: ArmComparison, computed: Fit | None) -> Conclusion:
        """Have the engines analyse the trial alone, and join the external controls to that."""
        alone = self.trial.comparison(comparison.estimator.trial_only())
        computed, blank = alone.fit(), np.full(len(comparison.sources), np.nan)
        nobody = np.zeros(len(blank), bool)
        fit = replace(alone.reported(computed), borrowed=nobody, weights=blank, sampling_odds=blank)
        found = self.why_withheld(comparison) or self._join(alone, comparison, fit)
        if isinstance(found, str):
            return Conclusion(alone, computed, fit, ClosedForm.withholding(found))
        closed, fit = found
        return Conclusion(alone, computed, fit, closed, (alone, computed), fit.se)

    def _join(self, alone: ArmComparison, pooled: ArmComparison, fit: Fit) -> Decided:
        raise NotImplementedError

    def _groups(
        self, alone: ArmComparison, fit: Fit, pooled: ArmComparison, sets: list[Flags]
    ) -> Groups | None:
        return groups_of(self.trial.spec.endpoint_of(self.analysis), alone, fit, pooled, sets)

    def _conflict(
        self, alone: ArmComparison, result: AnalysisResult, what: str, gap: float
    ) -> Caution:
        where = "at the trial's covariates, " if result.population.external else ""
        compared = str(self.analysis.measure).removesuffix("_ratio")
        contrast = f"{compared} over" if self.analysis.is_ratio else "mean less"
        return Caution(
            "external_conflict",
            f"The data speak against {what}: {where}the external controls' {contrast} the trial "
            f"controls' is {figure(alone, gap)}. Rely on the test of the trial alone.",
        )


def _with_estimate(
    pooled: ArmComparison, fit: Fit, treated: float, effect: float, se: float
) -> Fit:
    if pooled.estimator.has_means:
        fit = replace(fit, treated_mean=treated, control_mean=treated - effect)
    return replace(fit, estimate=effect, se=se)


class UnderABound(_UnderAnAssumption):
    def conclude(self, comparison: ArmComparison, computed: Fit | None) -> Conclusion:
        """Conclude by precision or, for an estimator of means, with the engine's pooled fit."""
        from regfrt.analysis.external.bounded import External

        if isinstance(comparison, WithDiscrepancy):
            return super().conclude(comparison, computed)
        full, frame = computed or comparison.fit(), comparison.frame

        def withheld(why: str) -> Conclusion:
            return Conclusion(comparison, full, full, ClosedForm.withholding(why))

        if why := self.why_withheld(comparison):
            return withheld(why)
        alone = self.trial.comparison(comparison.estimator.trial_only())
        computed, sets = alone.fit(), [full.borrowed] if full.borrowed.any() else []
        groups, external = self._groups(alone, computed, comparison, sets), None
        if groups is None or why_unreliable(comparison):
            return withheld(NO_VARIANCE)
        arms = groups.treated, groups.control
        for theirs in groups.external:
            if not frame.covariates.shape[1]:
                external = External.pooled(*arms, full, frame.trial_size)
            elif isinstance(theirs, Mean):
                external = External.standardised(*arms, theirs, full, frame.trial_size)
            else:
                return withheld(f"{_NOT_STANDARDISED}: {theirs}")
        closed, pooled = self._tested_twice(comparison, groups, external, full)
        fit = pooled if external and frame.covariates.shape[1] else full
        return Conclusion(comparison, full, fit, closed, (alone, computed))

    def _join(self, alone: ArmComparison, pooled: ArmComparison, fit: Fit) -> Decided:
        from regfrt.analysis.external.bounded import External

        everyone = np.ones(len(pooled.sources), bool)
        if (groups := self._groups(alone, fit, pooled, [everyone])) is None:
            return NO_VARIANCE
        if isinstance(theirs := groups.external[0], str):
            return f"{_NOT_STANDARDISED}: {theirs}"
        external = External.by_precision(groups.treated, groups.control, theirs)
        return self._tested_twice(pooled, groups, external, replace(fit, borrowed=everyone))

    def _tested_twice(
        self, pooled: ArmComparison, groups: Groups, external: "External | None", fit: Fit
    ) -> tuple[ClosedForm, Fit]:
        """The test under the bound, and `fit` with the estimate that borrows."""
        from regfrt.analysis.external.bounded import TwoTests

        analysis, inference, gap = self.analysis, self.trial.spec.inference_of(self.analysis), None
        test = TwoTests.of(groups.treated, groups.control, external)
        if external and isinstance(theirs := groups.external[0], Mean):
            control, share = groups.control, external.share
            gap = theirs.value - control.value, math.sqrt(theirs.variance + control.variance)
            controls = int((~pooled.assignments[0]).sum())
            squares = (1 - share) ** 2 / controls + share**2 * (theirs.weights @ theirs.weights)
            # As in the estimator's own fit, all controls' weights sum to this.
            total = pooled.frame.trial_size if pooled.estimator.has_means else controls
            fit = replace(
                _with_estimate(pooled, fit, groups.treated.value, test.full.estimate, test.full.se),
                weights=total * share * theirs.weights,
                effective_borrowed=max(float(1 / squares) - controls, 0.0),
            )
        closed = ClosedForm(
            {side: test.p_value(analysis.null, analysis.bound, side) for side in ALTERNATIVES},
            lambda alpha: test.interval(analysis.bound, alpha),
            lambda: {"bounded": test.result(analysis, inference, gap)},
        )
        return closed, fit

    def about_the_sources(self, pooled: ArmComparison) -> Iterator[Caution]:
        everyone = np.ones(len(pooled.sources), bool)
        beyond = "The test under the bound is withheld."
        return unbalanced(self.trial, pooled, everyone, flexible=True, if_extrapolated=beyond)

    def conflicts(self, alone: ArmComparison, result: AnalysisResult) -> Iterator[Caution]:
        """The estimate is that of full borrowing, but either part of the test can set a limit."""
        limits = result.bounded.ci if result.bounded else None
        if limits and not limits[0] <= result.estimate <= limits[1]:
            values = map(self.analysis.working, (result.estimate, *limits))
            estimate, lower, upper = (figure(alone, value) for value in values)
            yield Caution(
                "sign_conflict",
                f"The test and the estimate conflict: the estimate of {estimate} lies outside the "
                f"interval under the bias bound, {lower} to {upper}. The estimate is that of full "
                "borrowing, and the trial alone rules it out: the external controls differ from "
                "the trial's. Do not rely on the estimate.",
            )

    def about_the_assumption(
        self, alone: ArmComparison, result: AnalysisResult
    ) -> Iterator[Caution]:
        if (bounded := result.bounded) and (se := bounded.control_difference_se):
            gap = bounded.control_difference or 0.0
            if abs(gap) - self.analysis.bound > _AT_ONE_PERCENT * se or bounded.ci is None:
                yield self._conflict(alone, result, "the bias bound", gap)


class UnderAPrior(_UnderAnAssumption):
    def _join(self, alone: ArmComparison, pooled: ArmComparison, fit: Fit) -> Decided:
        analysis, studies = self.analysis, self.trial.subjects.studies
        if isinstance(found := self._model(alone, pooled, fit), str):
            return found
        model, used = found
        closed = ClosedForm(
            model.p_values(analysis.null),
            model.interval,
            lambda: {"posterior": model.result(analysis, self.trial.spec.inference_of(analysis))},
            normal=studies is None or studies.events is None,
        )
        fit = _with_estimate(pooled, fit, model.treated_mean(), *model.moments())
        return closed, replace(fit, borrowed=used, effective_borrowed=model.prior_subjects())

    def _model(
        self, alone: ArmComparison, pooled: ArmComparison, fit: Fit
    ) -> "tuple[RobustPrior, Flags] | str":
        """Return the Bayesian model and which external subjects enter it, or why there is none."""
        from regfrt.analysis.external.posterior import NormalMeans
        from regfrt.analysis.external.published_risks import PublishedRisks

        prior, studies = self.analysis.prior, self.trial.subjects.studies
        treated, used = alone.assignments[0], fit.borrowed.copy()
        assert prior
        if studies and studies.events is not None:
            events = alone.frame.outcome
            first, second = (
                (int(events[arm].sum()), int(arm.sum())) for arm in (treated, ~treated)
            )
            return PublishedRisks(prior, prior.weight, first, second, studies.counts()), used
        sets = self._sources(pooled)
        if (groups := self._groups(alone, fit, pooled, list(sets.values()))) is None:
            return NO_VARIANCE
        sources = {name: Mean(*own) for name, own in studies.means().items()} if studies else {}
        for (name, rows), mean in zip(sets.items(), groups.external, strict=True):
            if isinstance(mean, Mean):
                sources[name], used = mean, used | rows
        if not sources:
            return "no external source can enter the prior"
        return NormalMeans(prior, prior.weight, groups, int((~treated).sum()), sources), used

    def _sources(self, pooled: ArmComparison) -> dict[str, Flags]:
        """The external subjects of each source, by its name."""
        registries = enumerate(self.trial.spec.data.registries)
        return {source.name: pooled.sources == position for position, source in registries}

    def about_the_sources(self, pooled: ArmComparison) -> Iterator[Caution]:
        probability, kept = self.trial.spec.endpoint_of(self.analysis).probability, {}
        for name, rows in self._sources(pooled).items():
            if isinstance(mean := external_mean(pooled.frame, rows, probability=probability), str):
                yield Caution("no_overlap", f"Source {name!r} is left out of the prior: {mean}.")
            else:
                kept[f"The subjects of source {name!r}"] = rows
        for who, rows in kept.items():
            yield from unbalanced(self.trial, pooled, rows, who, flexible=True)

    def about_the_assumption(
        self, alone: ArmComparison, result: AnalysisResult
    ) -> Iterator[Caution]:
        if posterior := result.posterior:
            (_, centre, sd), (mean, se) = posterior.control_prior[0], posterior.control_data
            if abs(centre - mean) > _AT_ONE_PERCENT * math.hypot(sd, se):
                yield self._conflict(alone, result, "the informative prior", centre - mean)
