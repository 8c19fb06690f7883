"""What a reanalysis does when a prognostic score, learnt again, is not the stored one."""

from regfrt.audit.environment import Environment, current_environment
from regfrt.errors import VerificationError
from regfrt.results import Results
from regfrt.submission.comparison import compare_scores
from regfrt.submission.stored import Stored
from regfrt.support.arrays import Floats
from regfrt.support.text import listed

_LEARNING = ("scikit-learn", "numpy", "scipy")


def why_other_scores(stored: Stored, results: Results) -> str | None:
    """If other software can account for learnt scores that are not the stored ones, in words."""
    tally = compare_scores(stored, results)
    if not tally.differing or not any(one.learns_score for one in stored.spec.analyses):
        return None
    if _differ_by_rounding(stored.scores, results.scores):
        return (
            "Learning it again gave the stored scores only to six digits, as another processor "
            "may. The tests were redone on the stored scores."
        )
    old, new = (_learners(one) for one in (stored.environment, current_environment()))
    changes = [
        f"{name} {new[name]} in place of {old[name]}" for name in new if old[name] != new[name]
    ]
    if not changes:
        return None
    return (
        f"Learning it again, with {listed(changes)}, gave other scores. The tests were redone on "
        "the stored scores. That these never saw a trial outcome is taken on trust; the versions "
        "that made the run can show it."
    )


def _differ_by_rounding(old: dict[str, Floats], new: dict[str, Floats]) -> bool:
    return old.keys() == new.keys() and all(
        len(old[name]) == len(values) and abs(old[name] - values).max() <= 1e-6 * values.std()
        for name, values in new.items()
    )


def _learners(environment: Environment) -> dict[str, str]:
    libraries = {name: environment.packages.get(name, "none") for name in _LEARNING}
    source = f"{environment.regfrt} ({environment.source_sha256[:8]})"
    return libraries | {"regfrt": source, "platform": environment.platform}


def with_stored_scores(stored: Stored, results: Results) -> dict[str, Floats]:
    """A supplied score is a covariate, and no library can change it."""
    scores, size = {}, results.population.treated + results.population.control
    for analysis in stored.spec.analyses:
        origin = stored.scores if analysis.learns_score else results.scores
        if analysis.id in origin:
            scores[analysis.id] = origin[analysis.id]
    if any(len(values) != size for values in scores.values()):
        raise VerificationError(f"{stored.sealed.path} lacks a score for each trial subject.")
    return scores
