"""What the data of a hierarchy's components say against its test."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from regfrt.analysis.checks.diagnostics import EndpointDiagnostics, diagnose
from regfrt.analysis.estimation.asymptotics import wald_p
from regfrt.designs import Assignments
from regfrt.endpoints.count.spec import CountEndpoint
from regfrt.endpoints.hierarchical.outcome import Hierarchy, Pairs
from regfrt.endpoints.hierarchical.spec import Component
from regfrt.endpoints.time_to_event.diagnostics import Diagnostics as TimeDiagnostics
from regfrt.endpoints.time_to_event.spec import TimeToEvent
from regfrt.spec.guarantee import ALARM, Caution
from regfrt.support.arrays import Floats, Positions, cell_rows, means_within

_SUSPICION = 0.05
"""The significance level for a warning about rates. A difference in exposure that `ALARM` misses
still biases them."""
_REMEDY = (
    "Give the count its `exposure` and `event_times`, so that each pair is compared over the "
    "follow-up that both share"
)
_NOT_IF_GROWING = 'It does not for a component that grows with follow-up, such as "any event".'
_CENSORING = ("censoring_allowed_for", "censoring_differs_by_arm")


class _Imbalance(NamedTuple):
    """How the arms differ in some number, in the pairs that reach a component."""

    z: float
    scores: Floats
    """(analysed,) each subject's share of pairs in which its number is larger, minus the share in
    which it is smaller."""

    @property
    def p(self) -> float:
        return wald_p(self.z, "two_sided")

    def of_exposure(self, count: str) -> str:
        return (
            f"exposure differs between the arms: in the pairs that reach the count {count!r}, that "
            f"of the {'treated' if self.z < 0 else 'control'} arm is shorter (p = {self.p:.2g})"
        )


class Diagnostics(EndpointDiagnostics):
    @cached_property
    def _rows(self) -> Positions:
        return np.flatnonzero(self.subjects.used(self.spec, self.analysis) & self.subjects.in_trial)

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        return cast(Hierarchy, self.subjects.outcome(self.analysis))[self._rows]

    @cached_property
    def _places(self) -> dict[str, int]:
        """The position at which each component first comes."""
        names = self.spec.endpoint_of(self.analysis).component_names()
        return {name: names.index(name) for name in names}

    @cached_property
    def _times(self) -> list[int]:
        """The positions of the components that are times to an event."""
        names = self.spec.endpoint_of(self.analysis).component_names()
        endpoints = self.spec.endpoints
        return [at for at, name in enumerate(names) if isinstance(endpoints[name], TimeToEvent)]

    @cached_property
    def _exposures(self) -> dict[str, _Imbalance]:
        """The imbalance between the arms in the exposure of each count component.

        For a count without an exposure, the censoring of the first time to an event stands in.
        """
        found, hierarchy = {}, self._hierarchy
        for name, at in self._places.items():
            if isinstance(count := self.spec.endpoints[name], CountEndpoint):
                exposure, before = hierarchy.exposure[:, at], list(range(at))
                if not count.exposure and self._times:
                    exposure, before = hierarchy.parts[:, self._times[0]], [self._times[0], *before]
                known = np.where(np.isnan(hierarchy.parts[:, at]), np.nan, exposure)
                found[name] = self._imbalance(before, known)
        return found

    def _biased_rates(self, level: float) -> list[str]:
        """The counts without event times whose exposure differs between the arms."""
        differing = (name for name, found in self._exposures.items() if found.p < level)
        return [name for name in differing if not self._hierarchy.timed[self._places[name]]]

    def why_unsupported(self) -> str | None:
        names = self._biased_rates(ALARM)
        return self._exposures[names[0]].of_exposure(names[0]) if names else None

    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        for name, found in self._exposures.items():
            if name in self._biased_rates(_SUSPICION):
                then = (
                    "Whoever is followed briefly seldom has an event, so these wins and losses are "
                    f"biased, and can show an effect where there is none. {_REMEDY}."
                )
            elif self._confirmed(assignments, found):
                then = (
                    "Each pair is compared over the follow-up that both share. With `statistic: "
                    "studentized` that allows for the difference in large samples, provided that "
                    "leaving says nothing of a subject's risk."
                )
            else:
                continue
            yield Caution("exposure_differs_by_arm", f"The {found.of_exposure(name)}. {then}")
        for name, at in self._places.items():
            for code, text in self._of_its_family(name, assignments):
                yield Caution(code, f"Component {name!r}: {text}")
            if self._confirmed(assignments, found := self._missing(at)):
                yield Caution(
                    "dropout_differs_by_arm",
                    f"Component {name!r}: in the pairs that reach it, the "
                    f"{'treated' if found.z > 0 else 'control'} subject lacks it more often (p = "
                    f"{found.p:.2g}). Those pairs tie on it, which favours neither arm only if "
                    "being missing says nothing of the value.",
                )

    def past_errors(self) -> Iterator[str]:
        subjects, analysis = self.subjects, self.analysis
        rows = subjects.used(self.spec, analysis) if analysis.uses_external else self._rows
        if cast(Hierarchy, subjects.outcome(analysis))[rows].decided_by_rounding():
            yield "rounded_wins"
        if self._biased_rates(_SUSPICION):
            yield "count_by_exposure"
        if any(self._missing(at).p < ALARM for at in self._places.values()):
            yield "missing_component"

    def _missing(self, at: int) -> _Imbalance:
        """The imbalance between the arms in missing values of the component at position `at`.

        Subjects with the event of an earlier component are left out: the dead have no later value.
        """
        hierarchy, earlier = self._hierarchy, [time for time in self._times if time < at]
        expected = hierarchy.censored[:, earlier].all(axis=1)
        lacking = np.isnan(hierarchy.parts[:, at])
        return self._imbalance(list(range(at)), np.where(expected, lacking, np.nan))

    def _imbalance(self, before: list[int], numbers: Floats) -> _Imbalance:
        """Test `numbers` as wins are tested, as a component that follows those in `before`.

        A death shortens exposure, but decides its pairs earlier. Here it does so without its
        threshold, so that no effect on survival passes for one on follow-up.
        """
        hierarchy, scores = self._hierarchy, np.zeros(len(numbers))
        if len(np.unique(numbers[~np.isnan(numbers)])) < 2:
            return _Imbalance(0.0, scores)
        steps = [
            step.model_copy(update={"threshold": 0}) if at in self._times else step
            for at, step in enumerate(hierarchy.components)
        ]
        earlier = replace(
            hierarchy,
            parts=np.column_stack([hierarchy.parts[:, before], numbers]),
            censored=np.column_stack([hierarchy.censored[:, before], np.zeros(len(numbers), bool)]),
            exposure=hierarchy.exposure[:, before],
            times=hierarchy.times[:, before],
            components=(*(steps[at] for at in before), Component(endpoint="")),
            timed=(*(hierarchy.timed[at] for at in before), False),
        )
        pairs, strata = Pairs(earlier), self.design_strata()[self._rows]
        for rows in cell_rows(strata):
            for piece, position, larger, smaller in pairs.decided(rows, rows):
                if position == len(before):
                    scores[rows[piece]] = (larger.sum(axis=1) - smaller.sum(axis=1)) / len(rows)
        treated = self.subjects.treated[self._rows].astype(float)
        terms = scores * (treated - means_within(strata, treated))
        return _Imbalance(terms.sum() / math.sqrt(terms @ terms) if terms.any() else 0.0, scores)

    def _confirmed(self, assignments: Assignments, found: _Imbalance) -> bool:
        scores = np.full(len(self.subjects.treated), np.nan)
        scores[self._rows] = found.scores
        return found.p < ALARM and assignments.confirm_difference(scores)

    def _of_its_family(self, name: str, assignments: Assignments) -> Iterator[Caution]:
        """Yield the warnings that a component would get as an endpoint of its own.

        A remedy for censoring holds only for that component's time, so its wording is qualified.
        """
        if name not in self.subjects.outcomes:  # A simulated trial keeps none apart.
            return
        changes = {"endpoint": name, "imputation": None}
        own, timed = self.analysis.model_copy(update=changes), self._hierarchy.timed
        others = any(not (at in self._times or timed[at]) for at in self._places.values())
        diagnostics = diagnose(self.spec, self.subjects, own)
        for code, text in diagnostics.cautions_by_arm(assignments):
            if code in _CENSORING and (biased := self._biased_rates(_SUSPICION)):
                finding = cast(TimeDiagnostics, diagnostics).unequal_censoring(assignments)
                harm = f"That biases the comparison of the count {biased[0]!r}."
                yield Caution("censoring_differs_by_arm", f"{finding} {harm}")
            elif code in _CENSORING and others:
                yield Caution(code, f"{text} {_NOT_IF_GROWING}")
            else:
                yield Caution(code, text)
