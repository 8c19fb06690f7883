"""What a document is made from, and what it calls the study's variables and analyses."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from regfrt.data.prepared import Label
from regfrt.data.reading.labels import with_visit_labels
from regfrt.endpoints.estimators import estimator_of
from regfrt.report import wording
from regfrt.report.reported_tests import ReportedTests
from regfrt.results import AnalysisResult, LearntScore
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.sources import CONTROL
from regfrt.spec.values import is_number, spell
from regfrt.support.arrays import Flags
from regfrt.support.numbers import count, decimals_for, interval, stated
from regfrt.support.text import capital, listed

_PRIMARY = " (primary)"


class Group(NamedTuple):
    """An arm of the trial, or the external controls."""

    role: str
    """The group's value in the analysis data's column `group`."""
    heading: str
    style: int
    """The index of the group's colour and line style: always 1 for control and 2 for external."""
    arm: str | None = None
    """The group's value in the analysis data's column `arm`, if there are several active arms."""

    @property
    def word(self) -> str:
        """The words that follow a count of the group's subjects: `treated`, or `in Low`."""
        return f"in {self.heading}" if self.arm else self.role

    def among(self, subjects: pd.DataFrame) -> Flags:
        """Whether each row of `subjects` belongs to this group."""
        found = subjects["group"] == self.role if self.arm is None else subjects["arm"] == self.arm
        return np.asarray(found)


def together(
    analyses: Iterable[Analysis], key: Callable[[Analysis], object]
) -> list[list[Analysis]]:
    """Group the analyses that have the same `key`, in order of first appearance."""
    groups = defaultdict(list)
    for analysis in analyses:
        groups[key(analysis)].append(analysis)
    return list(groups.values())


class Context(ReportedTests):
    """The spec and results behind a document, with its names for variables and analyses.

    Without results, tables come out as the empty shells of the analysis plan.
    """

    def name(self, analysis: Analysis) -> str:
        """An analysis's name: its label or else its id, and both if the label is ambiguous."""
        name = analysis.label or analysis.id
        if len(self.analyses(lambda other: (other.label or other.id) == name)) > 1:
            name = f"{name} [{analysis.id}]"
        if self.results:
            name = with_visit_labels(name, str(analysis.endpoint), self.results.data.labels)
        primary = analysis.role == "primary" and "primary" not in name.lower()
        return name + _PRIMARY if primary else name

    def mention(self, analyses: Iterable[Analysis]) -> str:
        """The quoted names of the analyses, listed for use in a sentence."""
        return listed(f"“{self.name(analysis).removesuffix(_PRIMARY)}”" for analysis in analyses)

    def remarks(self) -> list[tuple[str, list[str], list[str]]]:
        """The names of some analyses, their warnings and their notes, for each such group.

        A warning that several analyses share is listed once.
        """
        assert self.results
        warned = defaultdict(list)
        for text, ids in self.results.summary.warnings().items():
            warned[tuple(ids)].append(text)
        noted: dict[tuple[str, ...], list[str]] = {
            (result.id,): result.notes for result in self.results.analyses if result.notes
        }
        names = {analysis.id: self.name(analysis) for analysis in self.spec.analyses}
        place = list(names).index
        concerned = sorted({*warned, *noted}, key=lambda ids: list(map(place, ids)))
        return [
            ("; ".join(names[analysis_id] for analysis_id in ids), warned[ids], noted.get(ids, []))
            for ids in concerned
        ]

    @property
    def overall(self) -> list[Analysis]:
        """The analyses of the main results table."""
        return self.analyses(
            lambda analysis: analysis.subgroup is None or analysis.role == "primary"
        )

    @property
    def by_subgroup(self) -> list[Analysis]:
        return self.analyses(lambda analysis: analysis.subgroup and analysis.role != "primary")

    @property
    def family(self) -> list[Analysis]:
        """The analyses under control of multiplicity, in the order given there."""
        return self.spec.family

    def said_of(self, analyses: Sequence[Analysis], words: Callable[[Inference], str]) -> str:
        """Describe the significance level or side by `words`, naming analyses if they differ."""
        groups = together(
            analyses or [self.spec.primary], lambda analysis: words(self.inference(analysis))
        )
        texts = [words(self.inference(group[0])) for group in groups]
        if len(groups) == 1:
            return texts[0]
        return ", and ".join(
            f"{text} for {self.mention(group)}" for text, group in zip(texts, groups, strict=True)
        )

    def sidedness(self, analyses: Sequence[Analysis]) -> str:
        return self.said_of(analyses, wording.sidedness)

    def level(self, analyses: Sequence[Analysis]) -> str:
        return self.said_of(analyses, wording.level)

    @property
    def by_score(self) -> list[list[Analysis]]:
        """The analyses that have a prognostic score, grouped by the score that they share."""

        def score(analysis: Analysis) -> object:
            supplied = analysis.prognostic and analysis.prognostic.covariate
            return analysis.endpoint, supplied or tuple(self.spec.covariates_of(analysis))

        return together(self.analyses(lambda analysis: analysis.traits.scored), score)

    def learnt(self, analysis: Analysis) -> LearntScore | None:
        score = self.results[analysis.id].prognostic if self.results else None
        return score.learnt if score else None

    def is_logistic(self, analysis: Analysis) -> bool:
        return self.spec.endpoint_of(analysis).zero_or_one

    def log(self, analysis: Analysis) -> pd.DataFrame:
        """An analysis's selection log, for the subjects left after exclusions and matching."""
        assert self.results
        return self.results.selection[analysis.id][self.results.data.external["reason"] == ""]

    def texts(self, keys: Iterable[str]) -> list[str]:
        return [self.label(key).text for key in keys]

    def label(self, key: str) -> Label:
        """The label and unit of a covariate or endpoint. Data files' labels need the results."""
        if self.results and key in self.results.data.labels:
            return self.results.data.labels[key]
        variable = self.spec.covariates.get(key) or self.spec.endpoints[key]
        return Label(variable.label or key, variable.unit)

    def variable(self, key: str) -> str:
        """The label of a covariate or an endpoint, with its unit."""
        return wording.with_unit(self.label(key).text, self.label(key).unit)

    def unit(self, key: str) -> str | None:
        """The unit of an endpoint's mean. A probability has none, and nor has a logarithm."""
        endpoint = self.spec.endpoints[key]
        return self.label(key).unit if endpoint.has_unit and not endpoint.logged else None

    def summary(self, key: str) -> str:
        """The name of what is estimated within an arm, such as `restricted mean to 3 years`."""
        words = self.spec.endpoints[key].summary(self.label(key).unit)
        return with_visit_labels(words, key, self.results.data.labels if self.results else {})

    def measure(self, analysis: Analysis) -> str:
        """The name of an analysis's effect measure: `difference in means`, `risk ratio`."""
        if name := estimator_of(analysis).effect_name:
            return name
        if analysis.measure == "difference":
            summary = self.summary(str(analysis.endpoint))
            return "difference in means" if summary == "mean" else f"difference in {summary}"
        return str(analysis.measure).replace("_", " ")

    def measures(self, analyses: Iterable[Analysis]) -> list[str]:
        return list(dict.fromkeys(map(self.measure, analyses)))

    def effect(self, analysis: Analysis) -> str:
        """An analysis's endpoint with its effect measure and unit, for a heading."""
        key = str(analysis.endpoint)
        measure = wording.with_unit(self.measure(analysis), self.unit(key))
        return f"{self.label(key).text}: {measure}"

    def estimate_heading(self, analysis: Analysis) -> str:
        if analysis.measure != "difference" or analysis.trend:
            return capital(self.measure(analysis))
        return wording.with_unit("Difference", self.unit(str(analysis.endpoint)))

    def subgroup_rule(self, key: str) -> str:
        subgroup = self.spec.subgroups[key]
        bounds = [
            f"{word} {stated(bound)}"
            for word, bound in (("at least", subgroup.min), ("below", subgroup.below))
            if bound is not None
        ]
        rule = " and ".join(bounds) or listed(map(spell, subgroup.levels or []), "or")
        return f"{self.variable(subgroup.covariate)} is {rule}"

    def subgroup(self, key: str) -> str:
        return self.spec.subgroups[key].label or self.subgroup_rule(key)

    def set_label(self, key: str) -> str:
        return self.spec.analysis_sets[key].label or key

    def whom(self, analysis: Analysis) -> str:
        """An analysis's set and subgroup, as in `set: Per protocol`; empty if it has everyone."""
        parts = [f"set: {self.set_label(analysis.analysis_set)}"] if analysis.analysis_set else []
        parts += [f"subgroup: {self.subgroup(analysis.subgroup)}"] if analysis.subgroup else []
        return "; ".join(parts)

    def heading(self, analysis: Analysis) -> str:
        arms = self.compared(analysis) if self.spec.several_arms else ""
        return "; ".join(filter(None, [self.effect(analysis), arms, self.whom(analysis)]))

    def treated(self, analysis: Analysis) -> str:
        """The heading of an analysis's treated arm."""
        if not self.spec.several_arms:
            return wording.GROUPS["treated"]
        return "All doses" if analysis.trend else self._arm_heading(*self.spec.arms_of(analysis))

    def control(self, analysis: Analysis) -> str:
        """The heading of the arm with which an analysis compares."""
        if not self.spec.several_arms:
            return wording.GROUPS["control"]
        return self._arm_heading(self.spec.contrast_of(analysis).control)

    def _arm_heading(self, *codes: int) -> str:
        """The heading of the arms with these codes. A number follows its column: `dose 2`."""
        arm = self.spec.data.arm
        coded = all(is_number(arm.values()[code]) for code in codes)
        return f"{arm.column} " * coded + arm.name_of(*codes)

    def compared(self, analysis: Analysis) -> str:
        """The arms that an analysis compares, such as `Low against Placebo`."""
        arms, control, trend = self.spec.contrast_of(analysis)
        return (
            "all arms"
            if trend
            else f"{self._arm_heading(*arms)} against {self._arm_heading(control)}"
        )

    def row_name(self, analysis: Analysis) -> str:
        """An analysis's name, after that of its arm if there are several and the name omits it."""
        name = self.name(analysis)
        if not self.spec.several_arms:
            return name
        told = re.findall(r"[^\W_]+", name.casefold())
        arm = self.treated(analysis) if analysis.control is None else self.compared(analysis)
        return (
            name if set(re.findall(r"[^\W_]+", arm.casefold())) <= set(told) else f"{arm}: {name}"
        )

    def grouped(self, analyses: Iterable[Analysis]) -> list[list[Analysis]]:
        """Group the analyses that share an endpoint, effect measure, set, subgroup and arms."""
        return together(
            analyses,
            lambda analysis: (
                analysis.endpoint,
                self.measure(analysis),
                analysis.analysis_set,
                analysis.subgroup,
                self.spec.contrast_of(analysis),
            ),
        )

    def sizes(self, analysis: Analysis | None = None) -> str:
        """The group sizes of the study or of an analysis: `50 treated, 25 control, 50 external`."""
        if analysis is None:
            sizes = {group.word: self.size(group) for group in self.groups}
        else:
            found = self.results[analysis.id].population if self.results else None
            sizes = {
                group.role: count(getattr(found, group.role)) if found else "xx"
                for group in self.groups
                if group.role != "external" or analysis.uses_external
            }
        return ", ".join(f"{size} {word}" for word, size in sizes.items())

    def size(self, group: Group) -> str:
        return count(int(group.among(self.results.data.subjects).sum())) if self.results else "xx"

    def population(self, analysis: Analysis | None = None) -> str:
        """The analysis set in words, with its group sizes, as printed under an exhibit's title."""
        whom = "analysed subjects"
        if analysis and analysis.analysis_set:
            whom += f" of the set “{self.set_label(analysis.analysis_set)}”"
        if analysis and analysis.subgroup:
            whom += f" of the subgroup “{self.subgroup(analysis.subgroup)}”"
        return f"{whom} ({self.sizes(analysis)})"

    @property
    def groups(self) -> list[Group]:
        """The active arms, the control, and any external controls."""
        groups = [Group(*item, style) for style, item in enumerate(wording.GROUPS.items())]
        if self.spec.several_arms:
            arm, active = self.spec.data.arm, self.spec.active_arms
            groups[:2] = [
                *(
                    Group("treated", self._arm_heading(code), at and at + 2, arm.name_of(code))
                    for at, code in enumerate(active)
                ),
                Group("control", self._arm_heading(CONTROL), 1, arm.name_of(CONTROL)),
            ]
        return groups if self.spec.data.registries else groups[:-1]

    def group_of(self, role: str) -> Group:
        """The first group with the given role: `treated`, `control` or `external`."""
        return next(group for group in self.groups if group.role == role)

    @property
    def arms(self) -> str:
        """The footnote that says which values of the data's arm column are treated and control."""
        arm = self.spec.data.arm
        treated = listed((f"“{arm.name_of(code)}”" for code in self.spec.active_arms), "or")
        treated += ", as each analysis states," * self.spec.several_arms
        control = f"“{spell(arm.control)}”"
        control += ", unless a row names another," * bool(
            self.analyses(lambda own: own.control is not None)
        )
        return f"Treated is {treated} and control is {control} in column {arm.column}."

    def decimals(self, analysis: Analysis, digits: int = 3) -> int:
        """The decimal places for all estimates of an endpoint, from analyses without subgroups."""
        if self.results is None or analysis.is_ratio:
            return digits
        alike = self.analyses(
            lambda other: (
                (other.endpoint, other.trend) == (analysis.endpoint, analysis.trend)
                and not other.is_ratio
            )
        )
        whole = [other for other in alike if other.subgroup is None] or alike
        found = [self.results[other.id] for other in whole]
        figures = (value for result in found for value in (result.estimate, result.se))
        return decimals_for(figures, digits, self.magnitude(str(analysis.endpoint)))

    def limits(self, result: AnalysisResult, limits: Sequence[float | None] | None) -> str:
        """Format a confidence interval of `result`, with no limit rounded onto the null effect."""
        analysis = self.planned(result)
        if limits and limits[0] is None and analysis.is_ratio:
            limits = 0, limits[1]
        return interval(limits, self.decimals(analysis), analysis.reported(analysis.null))

    def magnitude(self, key: str) -> float:
        """A variable's mean absolute value: the scale on which to recognise a rounding error."""
        return float(self.results.data.subjects[key].abs().mean()) if self.results else 0
