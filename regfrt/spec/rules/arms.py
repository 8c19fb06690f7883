"""Rules on the arms that each analysis compares, and on their doses."""

from collections.abc import Iterator

from regfrt.spec.analyses import Analysis
from regfrt.spec.document import Fault
from regfrt.spec.hints import suggest
from regfrt.spec.model import Spec
from regfrt.spec.randomization import AssignmentFile
from regfrt.spec.sources import CONTROL
from regfrt.spec.values import as_list, spell

MOST_DOSES = 10
"""The most arms in a trend. A stored assignment has one character for each subject's arm."""


def arm_faults(spec: Spec) -> Iterator[Fault]:
    arm, design = spec.data.arm, spec.randomization
    for index, analysis in enumerate(spec.analyses):
        place = ("analyses", index, "treated")
        named = [] if analysis.treated is None else as_list(analysis.treated)
        codes = list(map(arm.code_of, named))
        for at, (value, code) in enumerate(zip(map(spell, named), codes, strict=True)):
            if code is None:
                known = map(spell, [arm.treated, *arm.other])
                yield Fault(place, f"`{value}` is no arm of `data.arm`. {suggest(value, known)}")
            elif code == CONTROL:
                yield Fault(place, f"`{value}` is the trial's control, so it cannot be `treated`.")
            elif code in codes[:at]:
                yield Fault(place, f"`{value}` is listed twice.")
        for key, message in _contrast_faults(spec, analysis):
            yield Fault(("analyses", index, key), message)
        if isinstance(design, AssignmentFile) and spec.arms_of(analysis) != spec.active_arms:
            yield Fault(
                place,
                "the draws of an assignment file reassign all arms at once, so their test covers "
                "only the hypothesis that no arm has any effect, and says nothing of a single one. "
                f"Pool all of {arm.name_of(*spec.active_arms)} in every analysis, or state a "
                "design that can be redrawn within some arms.",
            )
    yield from _dose_faults(spec)
    for value in (value for value in arm.labels if arm.code_of(value) is None):
        advice = suggest(value, map(spell, arm.values()))
        yield Fault(
            ("data", "arm", "labels", value), f"`{value}` is no arm of `data.arm`. {advice}"
        )
    if arm.labels and len(set(arm.labels.values())) != len(arm.values()):
        yield Fault(("data", "arm", "labels"), "needs a name of its own for every arm.")
    if not spec.several_arms:
        return
    if why := design.why_not_several():
        yield Fault(("randomization",), f"with several arms, {why}.")
    for section in ("covariates", "endpoints"):
        for name in getattr(spec, section):
            if name.casefold() == "arm":
                message = "with several arms, the analysis data have a column of that name."
                yield Fault((section, name), f"{message} Choose another.")


def _contrast_faults(spec: Spec, analysis: Analysis) -> Iterator[tuple[str, str]]:
    """Yield each key of an analysis that does not fit its arms, with the reason."""
    arm, contrast, design = spec.data.arm, spec.contrast_of(analysis), spec.randomization
    if analysis.control is not None:
        name, known = spell(analysis.control), map(spell, arm.values())
        if arm.code_of(analysis.control) is None:
            yield "control", f"`{name}` is no arm of `data.arm`. {suggest(name, known)}"
        elif analysis.trend:
            yield "control", "a trend is over all arms, and has no control. Remove this."
        elif contrast.control in contrast.arms:
            yield "control", f"`{name}` is also `treated`. Name another arm in one of the two."
        elif contrast.control != CONTROL and analysis.in_dunnett(spec.multiplicity):
            yield "control", "Dunnett's test compares each arm with `data.arm.control`. Use `holm`."
    if analysis.trend:
        if analysis.treated is not None:
            yield "treated", "a trend is over all arms, so none is named. Remove this."
        if not (3 <= len(arm.values()) <= MOST_DOSES and arm.doses):
            yield "trend", f"needs 3 to {MOST_DOSES} arms, each with its dose in `data.arm.doses`."
        elif spec.interim or isinstance(design, AssignmentFile):
            what = "the paths of `interim`" if spec.interim else "the draws of an assignment file"
            yield "trend", f"redraws every arm, and {what} tell only two apart. Remove it."
    for key in ("trend", "all_arms") if getattr(design, "cluster", None) else ():
        if getattr(analysis, key):
            yield key, "needs subjects who were randomized one by one, and not in clusters."


def _dose_faults(spec: Spec) -> Iterator[Fault]:
    arm, place = spec.data.arm, ("data", "arm", "doses")
    codes = {value: arm.code_of(value) for value in arm.doses}
    for value in (value for value, code in codes.items() if code is None):
        known = map(spell, arm.values())
        yield Fault((*place, value), f"`{value}` is no arm of `data.arm`. {suggest(value, known)}")
    if codes and None not in codes.values():
        if len(set(codes.values())) < len(codes) or len(codes) < len(arm.values()):
            yield Fault(place, "needs one dose for each arm, the control included.")
        elif len(set(arm.doses.values())) < 2:
            yield Fault(place, "are all the same, so the outcome can have no slope on them.")
