"""Rules on the list of analyses, and on what each needs from the other sections."""

import re
from collections.abc import Iterator

from regfrt.spec.analyses import Analysis, TippingPoint
from regfrt.spec.document import Fault, Place
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.hints import suggest
from regfrt.spec.model import Spec
from regfrt.spec.rules.arms import arm_faults
from regfrt.spec.rules.external import external_faults
from regfrt.spec.rules.methods import method_faults
from regfrt.spec.rules.multiplicity import multiplicity_faults
from regfrt.spec.rules.variables import repeats

_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9])(\..*)?", re.IGNORECASE)


def plan_faults(spec: Spec) -> Iterator[Fault]:
    yield from _id_faults(spec.analyses)
    yield from _primary_faults(spec)
    yield from arm_faults(spec)
    yield from multiplicity_faults(spec)
    yield from external_faults(spec)
    for index, analysis in enumerate(spec.analyses):
        known = analysis.endpoint in spec.endpoints
        faults = list(method_faults(spec, analysis)) if known else []
        for fault in [*faults, *_reference_faults(spec, analysis)]:
            yield Fault(("analyses", index, *fault.place), fault.message)


def unused_faults(spec: Spec) -> Iterator[Fault]:
    """Refuse endpoints and subgroups that no analysis uses, lest that show after unblinding."""
    endpoints = spec.endpoints.keys() - spec.mere_components()
    for key, declared in (("endpoint", endpoints), ("subgroup", set(spec.subgroups))):
        for name in sorted(declared - {getattr(analysis, key) for analysis in spec.analyses}):
            message = f"no analysis uses it. Add one with `{key}: {name}`, or remove it."
            yield Fault((f"{key}s", name), message)


def _id_faults(analyses: list[Analysis]) -> Iterator[Fault]:
    ids: list[tuple[Place, str]] = [(("analyses", i, "id"), a.id) for i, a in enumerate(analyses)]
    for place, name in repeats(ids):
        message = f"`{name}` is taken. Ids name files, so they must differ by more than case."
        yield Fault(place, message)
    for place, name in ids:
        if _WINDOWS_DEVICE.fullmatch(name):
            yield Fault(place, f"ids name files, and Windows reserves `{name}`. Choose another.")


def _primary_faults(spec: Spec) -> Iterator[Fault]:
    analyses, family = spec.analyses, spec.multiplicity
    joint = family.analyses if family and family.method == "co_primary" else []
    primary = [index for index, analysis in enumerate(analyses) if analysis.role == "primary"]
    if not primary:
        yield Fault(("analyses",), "none is primary. Give exactly one `role: primary`.")
    for index in primary[1:]:
        if not {analyses[primary[0]].id, analyses[index].id} <= set(joint):
            yield Fault(
                ("analyses", index, "role"),
                f"`{analyses[primary[0]].id}` is already primary, and only one may be. Did you "
                "mean `secondary`? If both must reject, list both under `multiplicity`, with "
                "`method: co_primary`.",
            )


def _reference_faults(spec: Spec, analysis: Analysis) -> Iterator[Fault]:
    if (name := analysis.endpoint) not in spec.endpoints:
        problem = f"`{name}` is not under `endpoints`" if name else "is needed among several"
        yield Fault(("endpoint",), f"{problem}. {suggest(name or '', spec.endpoints)}")
    elif tipping := analysis.sensitivity.tipping_point:
        yield from _tipping_faults(tipping, name, spec.endpoints[name])
    for index, name in enumerate((analysis.mmrm and analysis.mmrm.by_visit) or []):
        if name not in spec.covariates_of(analysis):
            yield Fault(("mmrm", "by_visit", index), f"`{name}` is no covariate of this analysis.")
    for index, name in enumerate(analysis.by_time):
        if name not in spec.covariates_of(analysis):
            yield Fault(("by_time", index), f"`{name}` is no covariate of this analysis.")
    if (name := analysis.analysis_set) is not None and name not in spec.analysis_sets:
        message = f"`{name}` is not under `analysis_sets`. {suggest(name, spec.analysis_sets)}"
        yield Fault(("analysis_set",), message)
    if analysis.by and analysis.subgroup:
        yield Fault(
            ("by",), "does not divide a `subgroup` further. Use an `analysis_set` for that."
        )
    if (name := analysis.subgroup) is not None and name not in spec.subgroups:
        message = f"`{name}` is not under `subgroups`. {suggest(name, spec.subgroups)}"
        yield Fault(("subgroup",), message)
    if analysis.learns_score and not spec.covariates_of(analysis):
        message = (
            "a score is learnt from covariates, and there are none. Add some, or write `none`."
        )
        yield Fault(("borrowing",), message)
    elif analysis.uses_external and not spec.data.external:
        message = "`data.external` lists nothing to borrow from. Add a source, or write `none`."
        yield Fault(("borrowing",), message)
    elif analysis.sensitivity.leave_one_source_out and len(spec.data.external) < 2:
        message = "needs two or more external sources. Add an analysis with `borrowing: none`."
        yield Fault(("sensitivity", "leave_one_source_out"), message)


def _tipping_faults(tipping: TippingPoint, name: str, endpoint: Endpoint) -> Iterator[Fault]:
    place = ("sensitivity", "tipping_point")
    if endpoint.missing == "refuse":
        advice = "Give it `missing: complete_cases` or a value."
        yield Fault(place, f"`{name}` refuses missing outcomes. {advice}")
    for arm, values in tipping:
        for index, value in enumerate(values):
            if why := endpoint.why_no_outcome(value):
                yield Fault((*place, arm, index), why)
