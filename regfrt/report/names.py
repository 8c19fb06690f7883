"""What the documents call the study's variables, arms and analyses."""

from collections.abc import Callable, Iterable
from functools import cached_property

from regfrt.data.prepared import Label
from regfrt.data.reading.labels import with_visit_labels
from regfrt.endpoints.estimators import estimator_of
from regfrt.report import wording
from regfrt.report.reported_tests import ReportedTests
from regfrt.spec.analyses import Analysis
from regfrt.spec.questions import together
from regfrt.spec.sources import CONTROL, TREATED
from regfrt.spec.values import is_number, spell
from regfrt.support.numbers import stated
from regfrt.support.text import capital, listed

_PRIMARY = " (primary)"
_LONGEST_MENTION = 240
_YES_OR_NO = ("true", "false", "Y", "N")


class Names(ReportedTests):
    """The names of a spec's parts. Labels from the data files need the results."""

    def name(self, analysis: Analysis) -> str:
        """An analysis's name, which stands alone: its label, or else its subjects and method."""
        name = self.short_name(analysis)
        if not self.planned(analysis).label:
            apart = [part(analysis) for part in self._telling]
            name = ", ".join(filter(None, apart)) + ": " * any(apart) + name
        elif len(self.analyses(lambda other: other.label == analysis.label)) > 1:
            name = f"{name} [{analysis.id}]"
        primary = analysis.role == "primary" and "primary" not in name.lower()
        return name + _PRIMARY if primary else name

    def short_name(self, analysis: Analysis) -> str:
        """An analysis's name beneath a heading that gives its endpoint, subjects and arms."""
        planned = self.planned(analysis)
        name = planned.label or self._methods[planned.id]
        if self.has_counterpart(planned) and not self.has_counterpart(analysis):
            name += f", {self.test(planned).counterpart_name}"
        labels = self.results.data.labels if self.results else {}
        return with_visit_labels(name, str(analysis.endpoint), labels)

    @cached_property
    def _telling(self) -> list[Callable[[Analysis], str]]:
        """The parts of a name, other than the method, in which some of the analyses differ."""
        parts: list[Callable[[Analysis], str]] = [
            lambda analysis: self.label(str(analysis.endpoint)).text,
            self.whom,
            self.compared,
        ]
        return [part for part in parts if len(set(map(part, self.spec.analyses))) > 1]

    @cached_property
    def _methods(self) -> dict[str, str]:
        """Each analysis's method by id, with whatever sets it apart from others of its question."""

        def settings(analysis: Analysis) -> list[str]:
            covariates = listed(self.texts(self.spec.covariates_of(analysis)))
            own = [self.measure(analysis), *wording.settings(self.test(analysis)).split("; ")[1:]]
            own += [wording.covariance(analysis.mmrm)] if analysis.mmrm else []
            return [*own, f"adjusted for {covariates}" if covariates else "unadjusted"]

        def question(analysis: Analysis) -> object:
            subjects = analysis.endpoint, self.whom(analysis), self.spec.contrast_of(analysis)
            return subjects, wording.brief_method(self.test(analysis))

        found = {}
        for alike in together(self.spec.analyses, question):
            each = [settings(analysis) for analysis in alike]
            each = [
                [part for part in own if any(part not in other for other in each)] for own in each
            ]
            for analysis, own in zip(alike, each, strict=True):
                name = ", ".join([capital(wording.brief_method(self.test(analysis))), *own])
                found[analysis.id] = name + f" [{analysis.id}]" * (each.count(own) > 1)
        return found

    def mention(self, analyses: Iterable[Analysis]) -> str:
        """List analyses for use in a sentence: by name or, if that takes many lines, by id."""
        analyses = list(analyses)
        names = listed(f"“{self.name(analysis).removesuffix(_PRIMARY)}”" for analysis in analyses)
        if len(names) <= _LONGEST_MENTION or not analyses[1:]:
            return names
        return listed(f"“{self.tag(analysis)}”" for analysis in analyses)

    def tag(self, analysis: Analysis) -> str:
        """An analysis's id, which for a counterpart is followed by that one's name."""
        planned = self.planned(analysis)
        beside = self.has_counterpart(planned) and not self.has_counterpart(analysis)
        return analysis.id + f", {self.test(planned).counterpart_name}" * beside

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

    @property
    def everyone(self) -> str:
        """The subjects of an analysis that names no set."""
        rules = [covariate.missing == "exclude" for covariate in self.spec.covariates.values()]
        excludes = self.spec.data.trial.exclude or any(rules)
        return "all randomized subjects" + " who are not excluded" * bool(excludes)

    def whom(self, analysis: Analysis) -> str:
        """An analysis's set and subgroup; empty if it has everyone."""
        parts = [self.set_label(analysis.analysis_set)] if analysis.analysis_set else []
        parts += [self.subgroup(analysis.subgroup)] if analysis.subgroup else []
        return "; ".join(parts)

    def heading(self, analysis: Analysis) -> str:
        arms = self.compared(analysis) if self.spec.several_arms else ""
        return "; ".join(filter(None, [self.effect(analysis), arms, self.whom(analysis)]))

    def treated(self, analysis: Analysis) -> str:
        """The heading of an analysis's treated arm."""
        return "All doses" if analysis.trend else self.arm_name(*self.spec.arms_of(analysis))

    def control(self, analysis: Analysis) -> str:
        """The heading of the arm with which an analysis compares."""
        return self.arm_name(self.spec.contrast_of(analysis).control)

    def arm_name(self, *codes: int) -> str:
        """The name of the arms with these codes, pooled.

        Of two arms that are coded by numbers, each is named by its part. Of more, a number follows
        the name of its column: `dose 2`.
        """
        arm = self.spec.data.arm
        labels = {arm.code_of(value): label for value, label in arm.labels.items()}
        if all(code in labels for code in codes):
            return " + ".join(labels[code] for code in codes)
        coded = all(is_number(value) or value in _YES_OR_NO for value in map(arm.name_of, codes))
        if coded and not arm.other:
            return {TREATED: "Treated", CONTROL: "Control"}[codes[0]]
        return f"{arm.column} " * coded + arm.name_of(*codes)

    def compared(self, analysis: Analysis) -> str:
        """The arms that an analysis compares, such as `Low against Placebo`."""
        if analysis.trend:
            return "trend over all arms"
        return f"{self.treated(analysis)} against {self.control(analysis)}"
