"""Whether the covariates leave a rate ratio without a finite estimate."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from regfrt.analysis.checks.diagnostics import EndpointDiagnostics
from regfrt.analysis.trial.model_frame import independent_columns, model_frame
from regfrt.endpoints.count.estimators import OfCounts
from regfrt.endpoints.count.fitting.negative_binomial import regress
from regfrt.endpoints.count.fitting.rate_ratio import fit_rate_ratio
from regfrt.endpoints.count.outcome import Counts
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import Fallback, Fit


class Diagnostics(EndpointDiagnostics):
    def why_no_interval(self, fit: Fit) -> str | None:
        separated = Fallback.bounded_ratio in fit.fallbacks and fit.treated_mean is None
        if not separated or fit.se:
            return None
        return (
            "the rate ratio has no finite estimate: wherever the covariates let the arms be "
            "compared, one arm has no events. The ratio shown is a bound, for which the subjects "
            "without events share half of one. A randomization test of no effect is not affected. "
            "Merge rare levels of the covariates, or pre-specify `estimator: ancova`"
        )

    def past_errors(self) -> Iterator[str]:
        spec, subjects, analysis = self.spec, self.subjects, self.analysis
        rows = subjects.used(spec, analysis) & subjects.in_trial
        counts, treated = cast(Counts, subjects.outcome(analysis))[rows], subjects.arms["treated"]
        if not (counts.values.any() and isinstance(estimator_of(analysis), OfCounts)):
            return
        covariates, order = subjects.model_columns(spec, analysis, rows), np.arange(rows.sum())
        if analysis.estimator == "ancova":
            covariates = covariates[:, :0]
        frame = model_frame(covariates, counts.values, order, binary=False, seed=spec.seed)
        columns = np.vstack([np.ones(len(order)), frame.covariates.T, treated[rows]])
        *terms, last = independent_columns(columns)
        if last < len(columns) - 1:  # The covariates determine the arm.
            return
        design = columns[terms].T
        found = fit_rate_ratio(design, treated[rows], counts)
        if found.separated:
            yield "separated_counts"
        elif found.model.restarted or regress(design, counts.values, counts.exposure).restarted:
            yield "unfinished_count_fit"
