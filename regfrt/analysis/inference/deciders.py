"""The class that computes each deciding test, and the tests that need only the estimate."""

import math
from dataclasses import replace

from regfrt.analysis.estimation.approximation import by_units, is_zero, wald, why_unreliable
from regfrt.analysis.estimation.asymptotics import LINKS, TwoProbabilities, Wald, wald_p
from regfrt.analysis.estimation.stratified import StratifiedScores, tables_of
from regfrt.analysis.external.deciders import UnderABound, UnderAPrior
from regfrt.analysis.inference.conclusion import NO_VARIANCE, ClosedForm, Conclusion, Decider
from regfrt.analysis.inference.derived import OverImputedSets
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Fallback, Fit
from regfrt.spec import deciding
from regfrt.spec.analyses import ALTERNATIVES, Analysis

_FEWEST_EVENTS = 10


class ByWald(Decider):
    def closed_form(self, comparison: ArmComparison, fit: Fit) -> ClosedForm:
        if not isinstance(test := wald(comparison, fit), Wald):
            return ClosedForm.withholding(test if fit.se == math.inf else NO_VARIANCE)
        p_values = {side: test.p_value(self.analysis.null, side) for side in ALTERNATIVES}
        return ClosedForm(p_values, test.interval, df=test.df)


class ByRubinsRules(ByWald):
    def conclude(self, comparison: ArmComparison, computed: Fit | None) -> Conclusion:
        """Report the pooled estimate and means, in place of the engine's conditional means."""
        found = super().conclude(comparison, computed)
        if found.withheld or not (isinstance(pooled := found.wald, Wald) and pooled.means):
            return found
        treated, control = pooled.means
        fit = replace(
            found.fit, estimate=pooled.estimate, treated_mean=treated, control_mean=control
        )
        return replace(found, fit=fit)


class ByScoreTest(Decider):
    def closed_form(self, comparison: ArmComparison, fit: Fit) -> ClosedForm:
        trial, analysis = self.trial, self.analysis
        treated, control = trial.subjects.informative(trial.spec, analysis)
        if why_unreliable(comparison) or min(treated, control) < 2:
            return ClosedForm.withholding(NO_VARIANCE)
        means = risks = (min(max(fit.means[0], 0), 1), min(max(fit.means[1], 0), 1))
        if (
            not analysis.is_ratio
        ):  # An adjusted mean can lie just outside, where a ratio has no value.
            means = fit.means
        sizes, (factor, df) = (treated, control + fit.effective_borrowed), by_units(comparison)
        test = TwoProbabilities(LINKS[str(analysis.measure)], means, sizes, df=df)
        # At a probability of 0 or 1, the data cannot show a departure from the binomial variance.
        inside = [1e-9 < mean < 1 - 1e-9 for mean in means]
        measurable = not is_zero(comparison, fit) and (all if analysis.is_ratio else any)(inside)
        measurable &= Fallback.bounded_risk not in fit.fallbacks
        if comparison.frame.units is not None and not (comparison.frame.paired or measurable):
            return ClosedForm.withholding(NO_VARIANCE)
        if measurable:
            design_effect = factor * fit.se**2 / test.binomial_variance(risks)
            # With few events, a gain from the covariates is more likely an overfit.
            rarest = min(min(risk, 1 - risk) * n for risk, n in zip(risks, test.sizes, strict=True))
            test = replace(test, design_effect=max(design_effect, float(rarest < _FEWEST_EVENTS)))
        p_values = {side: test.p_value(analysis.null, side) for side in ALTERNATIVES}
        return ClosedForm(p_values, test.interval, df=df)


class ByStratifiedScoreTest(Decider):
    def closed_form(self, comparison: ArmComparison, fit: Fit) -> ClosedForm:
        frame, analysis = comparison.frame, self.analysis
        tables = tables_of(frame.outcome, comparison.assignments[0], frame.stratum_codes)
        if not tables.sizes.size:
            return ClosedForm.withholding("no stratum has subjects of both arms")
        if why_unreliable(comparison):
            return ClosedForm.withholding(NO_VARIANCE)
        test = StratifiedScores.of(str(analysis.measure), tables)
        z = test.z(analysis.null)
        return ClosedForm({side: wald_p(z, side) for side in ALTERNATIVES}, test.interval)


_DECIDERS: dict[type[deciding.DecidingTest], type[Decider]] = {
    deciding.Randomization: Decider,
    deciding.ScoreTest: ByScoreTest,
    deciding.StratifiedScoreTest: ByStratifiedScoreTest,
    deciding.WaldTest: ByWald,
    deciding.RubinsRules: ByRubinsRules,
    deciding.PooledSets: OverImputedSets,
    deciding.PooledMargin: OverImputedSets,
    deciding.BiasBound: UnderABound,
    deciding.PosteriorRule: UnderAPrior,
}


def decider(trial: HybridTrial, analysis: Analysis) -> Decider:
    """Return the object that computes an analysis's deciding test on a trial."""
    return _DECIDERS[type(trial.spec.test_of(analysis))](trial, analysis)


def conclude(
    trial: HybridTrial,
    analysis: Analysis,
    comparison: ArmComparison | None = None,
    fit: Fit | None = None,
) -> Conclusion:
    """Estimate the effect and, unless that takes draws, test it.

    `comparison` is the analysis's own, unless one with other outcomes is given. `fit` is its
    fit, if that is known already.
    """
    return decider(trial, analysis).conclude(comparison or trial.comparison(analysis), fit)


def trial_alone(trial: HybridTrial, analysis: Analysis) -> Conclusion:
    """Estimate the effect of an analysis that borrows, without external controls or a score."""
    without = estimator_of(analysis).trial_only()
    if supplied := analysis.prognostic:
        others = set(trial.spec.covariates_of(analysis)) - {supplied.covariate}
        without = without.model_copy(update={"covariates": sorted(others)})
    comparison = trial.first(0).comparison(without)
    return Conclusion(comparison, computed := comparison.fit(), comparison.reported(computed), None)
