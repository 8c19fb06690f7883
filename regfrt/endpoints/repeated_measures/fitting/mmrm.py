"""The MMRM's usual test, and the external controls' discrepancy at the compared visits."""

from dataclasses import replace

import numpy as np

from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.external.discrepancy import Groups, WithDiscrepancy
from regfrt.analysis.external.means import Mean, standardised_mean
from regfrt.analysis.external.standardization import Balance
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.repeated_measures.estimators import MixedModel
from regfrt.endpoints.repeated_measures.fitting.usual_figures import FittedModel
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.engine import Fit, ModelFrame
from regfrt.support.arrays import Flags, Floats


class MmrmComparison(WithDiscrepancy):
    serves = MixedModel

    def usual_wald(self, fit: Fit) -> Wald | str:
        model = FittedModel(self, fit)
        found = model.wald(model.contrast)
        return found if isinstance(found, str) else Wald(fit.estimate, found.se, found.df)

    def errors_of_means(self, fit: Fit) -> tuple[float, float] | None:
        model, at = FittedModel(self, fit), list(self.frame.whole_as(Visits).at)
        treated, control = (model.wald(means[at].mean(axis=0)) for means in model.design.means)
        if isinstance(treated, str) or isinstance(control, str):
            return None
        return treated.se, control.se

    def groups(
        self, alone: ArmComparison, fit: Fit, sources: list[tuple[Flags, Balance]]
    ) -> Groups | None:
        """The means of both arms and of each external source, at the trial's covariates.

        The arms share the sandwich variance of their contrast.
        """
        treated, outcome = alone.assignments[0], alone.frame.whole_as(Visits)
        seen = [int(outcome.known_at_the_end()[arm].sum()) for arm in (treated, ~treated)]
        if fit.covariance is None or min(seen) < 2:
            return None
        model = FittedModel(alone, fit)
        parts = model.parts_of_the_variance()
        variances = [float(parts[arm].sum()) for arm in (treated, ~treated)]
        if min(variances) <= (1e-7 * outcome.scale) ** 2:
            return None
        control = float(model.fitted().mean()) - fit.estimate * float(treated.mean())
        external = []
        for rows, balanced in sources:
            if (values := _completed(alone, self, rows)) is None:
                return None
            mean = standardised_mean(balanced.terms, values, balanced.weights, probability=False)
            external.append(mean)
        return Groups(
            Mean(control + fit.estimate, variances[0], seen[0] - 1),
            Mean(control, variances[1], seen[1] - 1),
            external,
            vague=int((~treated).sum()) * variances[1],
        )


def _completed(alone: ArmComparison, pooled: ArmComparison, rows: Flags) -> Floats | None:
    """For the external `rows`, values whose mean is the model's, whatever visits they missed.

    The model is the analysis's MMRM, of these subjects against the trial's controls, with every
    covariate crossed with the visit.
    """
    frame, members = pooled.frame, np.append(~pooled.assignments[0], rows)
    theirs = np.flatnonzero(members) >= frame.trial_size
    controls = ModelFrame(
        covariates=frame.covariates[members],
        outcome=frame.outcome[members],
        trial_size=len(theirs),
        binary=False,
        scale=frame.scale,
        seed=frame.seed,
        whole=frame.whole_as(Visits)[members],
    )
    comparison = replace(alone, frame=controls, assignments=theirs[None], filled=None)
    fit = comparison.fit()
    return None if fit.covariance is None else FittedModel(comparison, fit).linearised(theirs)
