"""The plan's analyses, grouped by the table of the study report that shows them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from regfrt.spec.analyses import Analysis
from regfrt.spec.model import Spec

ROLES = ("primary", "secondary", "sensitivity", "supplementary")
_WITHIN_A_TABLE = {
    *("id", "role", "label", "treated", "control", "trend", "all_arms"),
    *("exact_ci", "sensitivity", "spending"),
}
"""The keys in which the comparisons of one method may differ."""

Comparisons = list[Analysis]
"""Analyses by one method that differ only in the arms that they compare."""


class Question(NamedTuple):
    """An endpoint in one set of subjects, with the methods by which the plan analyses it."""

    main: Comparisons
    further: list[Comparisons]
    """The sensitivity and supplementary analyses."""

    @property
    def first(self) -> Analysis:
        return self.main[0]

    @property
    def analyses(self) -> list[Analysis]:
        return [analysis for method in (self.main, *self.further) for analysis in method]


def together(analyses: Iterable[Analysis], key: Callable[[Analysis], object]) -> list[Comparisons]:
    """Group the analyses that have the same `key`, in order of first appearance."""
    groups = defaultdict(list)
    for analysis in analyses:
        groups[key(analysis)].append(analysis)
    return list(groups.values())


def is_key_result(spec: Spec, analysis: Analysis) -> bool:
    """Whether an analysis is primary, secondary or under control of multiplicity."""
    tested = spec.multiplicity.analyses if spec.multiplicity else ()
    return analysis.role in ROLES[:2] or analysis.id in tested


def in_order_of_testing(spec: Spec) -> list[Analysis]:
    """The analyses: the primary ones, the family in its order, and then the others by role."""
    places = {analysis.id: place for place, analysis in enumerate(spec.family)}

    def rank(analysis: Analysis) -> tuple[bool, int, int]:
        ahead = analysis.role == "primary" and analysis.id not in places
        return not ahead, places.get(analysis.id, len(places)), ROLES.index(analysis.role)

    return sorted(spec.analyses, key=rank)


def questions(spec: Spec) -> list[Question]:
    """The plan's questions, in the order of testing. Each key result leads one of its own."""
    repeats: dict[object, int] = defaultdict(int)

    def method(analysis: Analysis) -> object:
        key = analysis.model_dump_json(exclude=_WITHIN_A_TABLE), analysis.all_arms or analysis.trend
        repeats[key, spec.contrast_of(analysis)] += 1
        return key, repeats[key, spec.contrast_of(analysis)]

    found, by_subjects = [], dict[object, Question]()
    for comparisons in together(in_order_of_testing(spec), method):
        first = comparisons[0]
        subjects = first.endpoint, first.analysis_set, first.subgroup
        if subjects in by_subjects and not is_key_result(spec, first):
            by_subjects[subjects].further.append(comparisons)
        else:
            found.append(Question(comparisons, []))
            by_subjects.setdefault(subjects, found[-1])
    return found
