"""Whether the arms differ in how often and how soon their subjects had an intercurrent event."""

from collections.abc import Iterator

import numpy as np

from regfrt.analysis.estimation.approximation import hinges_on
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.inference.conclusion import Conclusion
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.data.outcome import Outcome
from regfrt.data.survival import log_rank_scores
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import Caution
from regfrt.spec.intercurrent import Strategy
from regfrt.support.arrays import Flags, Floats

_CONSEQUENCES: dict[Strategy, str] = {
    "composite": "Under the composite strategy that difference is part of the effect, so the "
    "result does not show that treatment changes the outcome itself.",
    "while_on_treatment": "Under the while-on-treatment strategy the arms are then observed for "
    "different lengths of time, so a treatment that subjects merely stop sooner can seem "
    "effective. Compare the result with one under treatment policy.",
    "hypothetical": "Under the hypothetical strategy the arms then lose different subjects, and "
    "the result rests on what is assumed of the outcomes that were set aside.",
}
"""What unequal events mean under each strategy. Treatment policy ignores them, so is absent."""


def about_intercurrent_events(
    trial: HybridTrial, analysis: Analysis, main: Conclusion
) -> Iterator[Caution]:
    """A warning for each event, of the endpoint or its components, that the arms have unequally.

    The difference must be beyond chance. Under the while-on-treatment strategy it is also enough
    that the conclusion hinges on it, since a modest difference escapes the test and still misleads.
    """
    spec, subjects = trial.spec, trial.subjects
    rows = np.flatnonzero(subjects.in_trial & subjects.in_subgroup(spec, analysis))
    treated = subjects.treated[rows]
    for key in spec.parts_of(str(analysis.endpoint)):
        if (outcome := subjects.outcomes.get(key)) is None or outcome.onsets is None:
            continue
        outcome = outcome[rows]
        for position, (name, event) in enumerate(outcome.intercurrent.items()):
            had, times = outcome.times_to_intercurrent_event(position)
            if event.strategy not in _CONSEQUENCES or not had.any():
                continue
            if (p := trial.arms_differ_in(log_rank_scores(times, had), rows)) is not None:
                evidence = f"log-rank p = {p:.2g}"
            elif (
                event.strategy == "while_on_treatment"
                and key == analysis.endpoint
                and isinstance(main.wald, Wald)
                and (shift := _share_of_the_estimate(outcome, treated, had, times, main))
                and hinges_on(shift, main.wald, analysis, spec.inference_of(analysis))
            ):
                evidence = "this may be chance, but it is enough to decide the conclusion"
            else:
                continue
            ours, theirs = (f"{had[arm].sum():,} of {arm.sum():,}" for arm in (treated, ~treated))
            yield Caution(
                "intercurrent_events_differ",
                f"The arms differ in how often or how soon they had the intercurrent event "
                f"“{event.label or name}”: {ours} treated subjects and {theirs} controls had it "
                f"({evidence}). {_CONSEQUENCES[event.strategy]}",
            )


def _share_of_the_estimate(
    outcome: Outcome, treated: Flags, had: Flags, times: Floats, main: Conclusion
) -> float:
    """What a difference in means loses when it is adjusted for the event and its time."""
    if not main.comparison.estimator.has_means:
        return 0.0
    known, values = outcome.analysed, outcome.stand_ins
    terms = np.column_stack([treated, np.ones(len(had)), had, had * times])[known]
    plain, adjusted = (np.linalg.lstsq(terms[:, :count], values[known])[0][0] for count in (2, 4))
    return float(plain - adjusted)
