"""Says beforehand how long the analyses that are not compiled will take."""

import time

from regfrt.analysis.inference.interval import TYPICAL_TESTS, is_wanted
from regfrt.analysis.inference.sensitivity import count_points
from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.analysis.trial.hybrid_trial import HybridTrial
from regfrt.engine import GRID
from regfrt.progress import SILENT
from regfrt.spec.analyses import Analysis


def announce_duration(trial: HybridTrial, *, extras: bool) -> None:
    """Time one draw of each such analysis, and tell the user what all of the work will take."""
    slow = [
        analysis
        for analysis in trial.spec.analyses
        if analysis.models.uses_learners or trial.engine == "reference"
    ]
    if not slow or trial.progress is SILENT:
        return
    minutes = (
        sum(_seconds(trial.of(analysis), analysis, extras) for analysis in slow) / trial.jobs / 60
    )
    if minutes < 1:
        about = "less than a minute"
    else:
        about = f"about {minutes:.0f} min" if minutes < 120 else f"about {minutes / 60:.0f} hours"
    names = ", ".join(analysis.id for analysis in slow)
    cores = "1 core" if trial.jobs == 1 else f"{trial.jobs} cores"
    trial.progress.note(
        f"The analyses that are not compiled ({names}) will take {about} on {cores}."
    )


def _seconds(trial: HybridTrial, analysis: Analysis, extras: bool) -> float:
    analysis = trial.spec.test_of(analysis).counterpart()
    if not trial.spec.validity_of(analysis).redraws:
        return 0
    comparison = trial.comparison(analysis)
    tests = 1.0
    if extras:
        searches = 1 if trial.spec.inference_of(analysis).alternative == "two_sided" else 1.5
        tests += count_points(trial, analysis) + searches * TYPICAL_TESTS * is_wanted(comparison)
    samples = float(tests * len(comparison.assignments))
    if tuning := analysis.tuning:
        retuned = tuning.test == "retuned"
        samples += tuning.resamples * (1 + (samples if retuned else 0))
        # One fixed threshold stands in for the grid, which would need its whole bootstrap.
        analysis = analysis.model_copy(update={"threshold": 0.5, "tuning": None})
        samples *= len(GRID) / 2
    samples += comparison.estimator.resamples
    observed = comparison.assignments[:1]
    probe = type(comparison)(comparison.frame, analysis, observed, engine="reference")
    return samples * min(_time(probe), _time(probe))  # The first timing includes imports.


def _time(probe: ArmComparison) -> float:
    start = time.perf_counter()
    probe.test()
    return time.perf_counter() - start
