"""The wrong results of release 0.1.0, and which of them account for a difference from its runs.

An account is no excuse: the reproduction still fails, since anyone can claim an earlier release.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pydantic import BaseModel

from regfrt.data.prepared import Prepared
from regfrt.designs import draw_assignments
from regfrt.errors import DataError, SpecError, VerificationError
from regfrt.results import Results
from regfrt.spec.analyses import Analysis
from regfrt.spec.randomization import AssignmentFile
from regfrt.spec.variables import StatedValue, SurvivalProbabilityEndpoint
from regfrt.submission.stored import Stored
from regfrt.submission.tally import Tally
from regfrt.support.text import listed

CORRECTIONS = {
    "single_precision": "It took 32-bit floats at their binary value, 0.3 as 0.30000001, which "
    "moved subjects across horizons and limits. They are now read as they were typed.",
    "near_ties": "It took times that differ only by rounding for different times. They are now "
    "tied.",
    "assignment_probabilities": "It gave every subject the trial's share of treated subjects, "
    "although the assignment file gives unequal probabilities. That biased the estimate. Each "
    "subject's probability now comes from the file.",
    "landmark_margin": "It tested a margin on landmark survival by shifting pseudo-observations, "
    "which could pass an inferior treatment. The margin now has a score test or, where external "
    "controls are selected, the conclusion is withheld.",
    "shifted_stated_value": "For a margin or an interval it also shifted the value that stands in "
    "for missing outcomes, so the test did not keep its level. Only observed outcomes are shifted "
    "now.",
    "withheld_conclusion": "It drew a conclusion that these data cannot support. The conclusion "
    "is now withheld, and the warnings say why.",
    "withheld_standard_error": "It gave a standard error, with its interval and p-value, where the "
    "approximation fails. They are now withheld, and the notes say why.",
    "compile_cache": "Its compile cache could run the code of one conformal score in place of "
    "another's. That may be the cause: if so, release 0.1.0 gives the recomputed values too, with "
    "an empty REGFRT_CACHE_DIR or with --engine reference.",
}
"""By code. Each text follows a sentence that names the release."""

_ASYMPTOTIC = {"se", "ci", "p_asymptotic", "trial_only_se"}
_OF_THE_FAMILY = {"p_adjusted", "rejected"}


class Explanation(BaseModel):
    """A correction, and the compared parts whose differences it can account for."""

    code: str
    text: str
    parts: list[str]

    def __str__(self) -> str:
        return f"An error of release 0.1.0 can account for the {listed(self.parts)}. {self.text}"


def known_errors(stored: Stored, data: Prepared) -> list[str]:
    """Those that the spec and the data show without recomputing, in words."""
    reached = defaultdict(list)
    for analysis in stored.spec.analyses if stored.predates_corrections else ():
        for code in _from_plan(stored, data, analysis):
            reached[code].append(analysis.id)
    return [
        f"An error of release 0.1.0 reaches {listed(names)}. {CORRECTIONS[code]} Run the spec "
        "again with this release."
        for code, names in reached.items()
    ]


def explain(stored: Stored, results: Results, tallies: Sequence[Tally]) -> list[Explanation]:
    """None for a folder with faults, whose differences may have any cause."""
    if not stored.predates_corrections or stored.sealed.findings.faults:
        return []
    differing = [tally for tally in tallies if tally.differing]
    causes = {one.id: _causes(stored, results, one, differing) for one in stored.spec.analyses}
    family = stored.spec.multiplicity.analyses if stored.spec.multiplicity else []
    parts = defaultdict(list)
    for tally in differing:
        codes = sorted(results.data.mended) if tally.analysis is None else causes[tally.analysis]
        if tally.analysis in family and tally.fields <= _OF_THE_FAMILY:
            codes = [code for member in family for code in causes[member]]
        for code in dict.fromkeys(codes):
            parts[code].append(tally.part)
    return [Explanation(code=code, text=CORRECTIONS[code], parts=parts[code]) for code in parts]


@contextmanager
def as_failure(stored: Stored) -> Iterator[None]:
    """Stored data that are refused are a failed reproduction, and no fault of the call."""
    try:
        yield
    except (DataError, SpecError) as error:
        lines = [f"The results of {stored.sealed.path} cannot be recomputed from its data: {error}"]
        if stored.predates_corrections and stored.sealed.findings.intact:
            lines.append(
                "The folder is intact. Release 0.1.0 computed its results and lacked this check, "
                "so they may be wrong. Mend the cause, and run the spec again."
            )
        raise VerificationError("\n".join(lines)) from None


def _from_plan(stored: Stored, data: Prepared, analysis: Analysis) -> Iterator[str]:
    endpoint = stored.spec.endpoint_of(analysis)
    if "single_precision" in data.mended:
        yield "single_precision"
    if "near_ties" in data.mended and endpoint.traits.timed:
        yield "near_ties"
    if analysis.null_effect and isinstance(endpoint, SurvivalProbabilityEndpoint):
        yield "landmark_margin"
    shifts = analysis.null_effect or analysis.exact_ci
    stated = isinstance(endpoint.missing, StatedValue)
    if shifts and stated and data.missing_outcomes[analysis.endpoint].any():
        yield "shifted_stated_value"
    from_file = isinstance(stored.spec.randomization, AssignmentFile)
    weighs = from_file and analysis.estimator_traits.weights
    if weighs and draw_assignments(stored.spec, data).chances is not None:
        yield "assignment_probabilities"


def _causes(
    stored: Stored, results: Results, analysis: Analysis, differing: Sequence[Tally]
) -> list[str]:
    """The cache, which leaves no trace, is named only where nothing else is a cause."""
    fields = set().union(*(one.fields for one in differing if one.analysis == analysis.id))
    causes = list(_from_plan(stored, results.data, analysis)) if fields - _OF_THE_FAMILY else []
    new = results[analysis.id]
    if new.test == "withheld" and "landmark_margin" not in causes:
        causes.append("withheld_conclusion")
    lost_error = "se" in fields and new.se is None
    if not causes and fields - _OF_THE_FAMILY - (_ASYMPTOTIC if lost_error else set()):
        if not _shared_a_symbol(stored, analysis):
            return []
        causes.append("compile_cache")
    return [*causes, "withheld_standard_error"] if lost_error else causes


def _shared_a_symbol(stored: Stored, analysis: Analysis) -> bool:
    """Whether the analysis ran one of the two kernels that could take each other's place."""
    if analysis.conformal is None or analysis.models.uses_learners or stored.engine != "core":
        return False
    binary = stored.spec.endpoint_of(analysis).traits.binary
    return analysis.conformal.score == ("absolute_residual" if binary else "scaled_residual")
