"""What a document is made from: the spec and its results, by group and by analysis."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.report import wording
from regfrt.report.names import Names
from regfrt.results import AnalysisResult, LearntScore
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.guarantee import GUARANTEES
from regfrt.spec.questions import questions, together
from regfrt.spec.sources import CONTROL, TREATED, Arms
from regfrt.spec.values import spell
from regfrt.support.arrays import Flags
from regfrt.support.numbers import count, decimals_for, interval, percent
from regfrt.support.text import listed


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


class Context(Names):
    """The spec and results behind a document, with its names for variables and analyses.

    Without results, tables come out as the empty shells of the analysis plan.
    """

    def remarks(self) -> list[tuple[str, list[str]]]:
        """The name of each analysis that has notes, with those notes."""
        noted = (analysis for analysis in self.spec.analyses if self.result(analysis).notes)
        return [(self.name(analysis), self.result(analysis).notes) for analysis in noted]

    def decides(self, analysis: Analysis) -> bool:
        """Whether an analysis's decision is a claim of the trial, and not only nominal."""
        return analysis.role == "primary" or analysis in self.family

    def interval_kind(self, analysis: Analysis, *, inverted: bool = False) -> str:
        """What gives an analysis's usual confidence interval, or the one that inverts its test."""
        if inverted:
            return f"test inversion, {GUARANTEES[self.validity(analysis).interval or 'none']}"
        test = self.test(analysis)
        return test.interval_method or ("Student's t" if test.estimator.uses_t else "Wald")

    def interval_label(self, analysis: Analysis, *, inverted: bool) -> str:
        """The label of a confidence interval's row, such as `95% CI (Wald)`."""
        level = 1 - self.inference(analysis).two_sided_alpha
        level = self.inverted_level(analysis) if inverted else level
        return f"{percent(level)} CI ({self.interval_kind(analysis, inverted=inverted)})"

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
        names = self.arm_name(TREATED), self.arm_name(CONTROL), wording.EXTERNAL
        groups = [
            Group(*item, style)
            for style, item in enumerate(zip(wording.GROUPS, names, strict=True))
        ]
        if self.spec.several_arms:
            arm, active = self.spec.data.arm, self.spec.active_arms
            groups[:2] = [
                *(
                    Group("treated", self.arm_name(code), at and at + 2, arm.name_of(code))
                    for at, code in enumerate(active)
                ),
                Group("control", self.arm_name(CONTROL), 1, arm.name_of(CONTROL)),
            ]
        return groups if self.spec.data.registries else groups[:-1]

    @property
    def arm_order(self) -> Arms:
        """The codes of the analysed arms as tables show them: the control, and then by any dose."""
        arm, active = self.spec.data.arm, self.spec.active_arms
        return CONTROL, *(sorted(active, key=arm.dose_list().__getitem__) if arm.doses else active)

    def in_arms(self, codes: Arms) -> Flags:
        """Whether each analysed subject was randomized to one of these arms."""
        assert self.results
        subjects, name_of = self.results.data.subjects, self.spec.data.arm.name_of
        if self.spec.several_arms:
            return np.asarray(subjects["arm"].isin(list(map(name_of, codes))))
        roles = ["control" if code == CONTROL else "treated" for code in codes]
        return np.asarray(subjects["group"].isin(roles))

    def plotted(self, key: str) -> tuple[Flags, str]:
        """Who is in the figures of an endpoint, which follow its first table, and words for them.

        The words are empty if that table has everyone.
        """
        assert self.results
        firsts = [own.first for own in questions(self.spec) if own.first.endpoint == key]
        if not firsts:
            return np.ones(len(self.results.data.subjects), bool), ""
        whom = self.whom(firsts[0])
        return in_subgroup(self.spec, self.results.data, firsts[0]), whom and f"{whom}: "

    def group_of(self, role: str) -> Group:
        """The first group with the given role: `treated`, `control` or `external`."""
        return next(group for group in self.groups if group.role == role)

    @property
    def arms(self) -> str:
        """A sentence on which values of the data's arm column are treated and control."""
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
