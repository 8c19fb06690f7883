"""What the visits of one analysis allow, and its figures at each of them."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from regfrt.analysis.approximation import Wald, wald
from regfrt.analysis.arm_comparison import ArmComparison
from regfrt.analysis.diagnostics import EndpointDiagnostics
from regfrt.analysis.subjects import Subjects
from regfrt.data.arm_checks import shares_differ
from regfrt.designs import Assignments
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.endpoints.repeated_measures.spec import RepeatedMeasuresEndpoint, visit_name
from regfrt.endpoints.repeated_measures.usual_figures import FittedModel
from regfrt.engine import Fit
from regfrt.errors import DataError
from regfrt.results import Covariance, Visit
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import Caution

MOST_COLUMNS = 400
"""Of the design. A draw's time grows with their cube."""


class Diagnostics(EndpointDiagnostics):
    def __init__(self, spec: Spec, subjects: Subjects, analysis: Analysis) -> None:
        super().__init__(spec, subjects, analysis)
        self.endpoint = cast(RepeatedMeasuresEndpoint, spec.endpoint_of(analysis))
        self.outcome = cast(Visits, subjects.outcome(analysis))
        self.analysed = subjects.used(spec, analysis) & subjects.in_trial
        self.counts = {
            name: self.outcome.seen[self.analysed & arm].sum(axis=0)
            for name, arm in subjects.arms.items()
        }

    def refuse_the_impossible(self) -> None:
        analysis, visits = self.analysis, self.endpoint.visits
        for position, visit in enumerate(visits):
            empty = [name for name, counts in self.counts.items() if not counts[position]]
            if empty[1:] or (empty and position in self.outcome.at):
                who = "trial subject" if empty[1:] else f"subject of the {empty[0]} arm"
                raise DataError(
                    f"Analysis {analysis.id!r}: no {who} has a value at {visit_name(visit)}. Check "
                    f"the data, or `endpoints.{analysis.endpoint}.visits` and `at`."
                )
        names = self.subjects.column_names(self.spec, analysis, self.analysed)
        crossed = analysis.mmrm and analysis.mmrm.by_visit
        columns = sum(len(visits) if crossed is None or name in crossed else 1 for name in names)
        if (columns := columns + (2 + analysis.traits.scored) * len(visits)) > MOST_COLUMNS:
            raise DataError(
                f"Analysis {analysis.id!r}: its MMRM has {columns:,} columns, and may have "
                f"{MOST_COLUMNS}. Cross fewer covariates with the visit, in `mmrm.by_visit`."
            )

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        subjects, at = self.subjects, self.outcome.at[-1]
        rows = subjects.in_trial & subjects.in_subgroup(self.spec, self.analysis)
        lost, treated = ~self.outcome.seen[:, at], subjects.arms["treated"]
        if shares_differ(lost[rows], treated[rows]) and assignments.confirm_difference(
            np.where(rows, lost, np.nan)[subjects.in_trial]
        ):
            one, other = (
                f"{(lost & rows & arm).sum():,} of {(rows & arm).sum():,}"
                for arm in subjects.arms.values()
            )
            yield Caution(
                "dropout_differs_by_arm",
                f"Dropout differs between the arms: {one} treated subjects and {other} controls "
                f"have no value at {visit_name(self.endpoint.visits[at])}. Treatment then changes "
                "who leaves, so the test is of a mean effect, and holds its level only in large "
                "samples. Like the estimate, it rests on values being missing at random: that "
                "those who left would have gone on like those of their arm who stayed, given the "
                "covariates and the values seen.",
            )

    def description(self, comparison: ArmComparison, fit: Fit) -> dict[str, Any]:
        model = None if fit.covariance is None else FittedModel(comparison, fit)
        tested = isinstance(wald(comparison, fit), Wald)
        visits = [
            Visit(
                visit=visit,
                treated=int(self.counts["treated"][position]),
                control=int(self.counts["control"][position]),
                **(self._figures(model, position, tested=tested) if model else {}),
            )
            for position, visit in enumerate(self.endpoint.visits)
        ]
        if model is None or fit.covariance is None:
            return {"visits": visits}
        fitted = Covariance(
            structure=model.structure or "independent", matrix=fit.covariance.tolist()
        )
        return {"visits": visits, "covariance": fitted}

    def _figures(self, model: FittedModel, position: int, *, tested: bool) -> dict[str, Any]:
        """Standard errors are given only where the estimand has one."""
        if not model.design.has_arm[position]:
            return {}
        inference, (treated, control) = (
            self.spec.inference_of(self.analysis),
            model.design.means[:, position],
        )
        figures: dict[str, Any] = {}
        for value, error, contrast in (
            ("treated_mean", "treated_se", treated),
            ("control_mean", "control_se", control),
            ("estimate", "se", treated - control),
        ):
            test = model.wald(contrast) if tested else None
            figures[value] = model.value(contrast)
            figures[error] = test.se if isinstance(test, Wald) else None
        if isinstance(test, Wald) and test.se:
            figures["df"], figures["ci"] = test.df, test.interval(inference.two_sided_alpha)
            figures["p_asymptotic"] = test.p_value(self.analysis.null, inference.alternative)
        return figures
