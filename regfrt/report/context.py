"""What a document is made from, and what it calls the study's variables and analyses."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from regfrt.data.prepared import Label
from regfrt.report import wording
from regfrt.report.reported_tests import ReportedTests
from regfrt.results import AnalysisResult, LearntScore, Population
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.values import spell
from regfrt.support.numbers import count, decimals_for, interval, stated
from regfrt.support.text import capital, listed

if TYPE_CHECKING:
    from regfrt.report.endpoint import EndpointExhibits

_PRIMARY = " (primary)"


def together(
    analyses: Iterable[Analysis], key: Callable[[Analysis], object]
) -> list[list[Analysis]]:
    """Those with the same key, in order of appearance."""
    groups = defaultdict(list)
    for analysis in analyses:
        groups[key(analysis)].append(analysis)
    return list(groups.values())


class Context(ReportedTests):
    """Without results, tables come out as the empty shells of the plan."""

    def name(self, analysis: Analysis) -> str:
        """Its label or else its id, and both where the label alone is ambiguous."""
        name = analysis.label or analysis.id
        if len(self.analyses(lambda other: (other.label or other.id) == name)) > 1:
            name = f"{name} [{analysis.id}]"
        primary = analysis.role == "primary" and "primary" not in name.lower()
        return name + _PRIMARY if primary else name

    def mention(self, analyses: Iterable[Analysis]) -> str:
        """Their names as they stand in a sentence."""
        return listed(f"“{self.name(one).removesuffix(_PRIMARY)}”" for one in analyses)

    @property
    def overall(self) -> list[Analysis]:
        """The analyses of the main results table."""
        return self.analyses(lambda one: one.subgroup is None or one.role == "primary")

    @property
    def by_subgroup(self) -> list[Analysis]:
        return self.analyses(lambda one: one.subgroup and one.role != "primary")

    @property
    def family(self) -> list[Analysis]:
        """The analyses under control of multiplicity, in the order given there."""
        by_id = {analysis.id: analysis for analysis in self.spec.analyses}
        plan = self.spec.multiplicity
        return [by_id[name] for name in plan.analyses] if plan else []

    def exhibits(self, key: str) -> "EndpointExhibits":
        """What an endpoint's own family shows and says of it."""
        found: EndpointExhibits = self.spec.endpoints[key].part("exhibits").Exhibits(self, key)
        return found

    def exhibits_of(self, analysis: Analysis) -> "EndpointExhibits":
        return self.exhibits(str(analysis.endpoint))

    def of_all_endpoints(self, words: str, *arguments: object) -> list[str]:
        """What that method of each endpoint's exhibits yields, without repeats."""
        each = (getattr(self.exhibits(key), words)(*arguments) for key in self.spec.endpoints)
        return list(dict.fromkeys(text for texts in each for text in texts))

    def said_of(self, analyses: Sequence[Analysis], words: Callable[[Inference], str]) -> str:
        """Words on the level or the side, with the names of the analyses where they differ."""
        groups = together(analyses or [self.spec.primary], lambda one: words(self.inference(one)))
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
        """The analyses that have a prognostic score, together where it is the same."""

        def score(one: Analysis) -> object:
            supplied = one.prognostic and one.prognostic.covariate
            return one.endpoint, supplied or tuple(self.spec.covariates_of(one))

        return together(self.analyses(lambda one: one.traits.scored), score)

    def learnt(self, analysis: Analysis) -> LearntScore | None:
        score = self.results[analysis.id].prognostic if self.results else None
        return score.learnt if score else None

    def is_logistic(self, analysis: Analysis) -> bool:
        return self.spec.endpoint_of(analysis).zero_or_one

    def log(self, analysis: Analysis) -> pd.DataFrame:
        """Its selection log, for the external subjects left after exclusions and matching."""
        assert self.results
        return self.results.selection[analysis.id][self.results.data.external["reason"] == ""]

    def texts(self, keys: Iterable[str]) -> list[str]:
        return [self.label(key).text for key in keys]

    def label(self, key: str) -> Label:
        """Of a covariate or an endpoint. Only with results are the data files' labels known."""
        if self.results and key in self.results.data.labels:
            return self.results.data.labels[key]
        variable = self.spec.covariates.get(key) or self.spec.endpoints[key]
        return Label(variable.label or key, variable.unit)

    def variable(self, key: str) -> str:
        return wording.with_unit(self.label(key).text, self.label(key).unit)

    def unit(self, key: str) -> str | None:
        """Of an endpoint's mean. A probability has none, though its horizon may."""
        return self.label(key).unit if self.spec.endpoints[key].has_unit else None

    def summary(self, key: str) -> str:
        """What is estimated within an arm: `restricted mean to 3 years`."""
        return self.spec.endpoints[key].summary(self.label(key).unit)

    def measure(self, analysis: Analysis) -> str:
        """`difference in restricted mean to 3 years`, `risk ratio`."""
        if name := analysis.estimator_traits.effect_name:
            return name
        if analysis.measure == "difference":
            summary = self.summary(str(analysis.endpoint))
            return "difference in means" if summary == "mean" else f"difference in {summary}"
        return str(analysis.measure).replace("_", " ")

    def measures(self, analyses: Iterable[Analysis]) -> list[str]:
        return list(dict.fromkeys(map(self.measure, analyses)))

    def effect(self, analysis: Analysis) -> str:
        """The endpoint with the measure and its unit."""
        key = str(analysis.endpoint)
        measure = wording.with_unit(self.measure(analysis), self.unit(key))
        return f"{self.label(key).text}: {measure}"

    def estimate_heading(self, analysis: Analysis) -> str:
        if analysis.measure != "difference":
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

    def heading(self, analysis: Analysis) -> str:
        subgroup = f"; subgroup: {self.subgroup(analysis.subgroup)}" if analysis.subgroup else ""
        return self.effect(analysis) + subgroup

    def grouped(self, analyses: Iterable[Analysis]) -> list[list[Analysis]]:
        """Analyses of one endpoint, measure and subgroup together."""
        return together(analyses, lambda one: (one.endpoint, self.measure(one), one.subgroup))

    def sizes(self, analysis: Analysis | None = None) -> str:
        """`50 treated, 25 control, 50 external`: of one analysis, or of the study."""
        population: Population | None = None
        if self.results:
            population = (self.results[analysis.id] if analysis else self.results).population
        return ", ".join(
            f"{count(getattr(population, group)) if population else 'xx'} {group}"
            for group in self.groups
        )

    def population(self, analysis: Analysis | None = None) -> str:
        whom = "analysed subjects"
        if analysis and analysis.subgroup:
            whom += f" of the subgroup “{self.subgroup(analysis.subgroup)}”"
        return f"{whom} ({self.sizes(analysis)})"

    @property
    def groups(self) -> list[str]:
        return list(wording.GROUPS)[: 3 if self.spec.data.registries else 2]

    @property
    def arms(self) -> str:
        """The footnote that ties the roles to the data's own labels."""
        arm = self.spec.data.arm
        treated, control = spell(arm.treated), spell(arm.control)
        return f"Treated is “{treated}” and control is “{control}” in column {arm.column}."

    def decimals(self, analysis: Analysis, digits: int = 3) -> int:
        """One precision for all estimates of an endpoint, set by its analyses without subgroups."""
        if self.results is None or analysis.is_ratio:
            return digits
        alike = self.analyses(
            lambda other: other.endpoint == analysis.endpoint and not other.is_ratio
        )
        whole = [other for other in alike if other.subgroup is None] or alike
        found = [self.results[other.id] for other in whole]
        figures = (value for one in found for value in (one.estimate, one.se))
        return decimals_for(figures, digits, self.magnitude(str(analysis.endpoint)))

    def limits(self, result: AnalysisResult, limits: Sequence[float | None] | None) -> str:
        """An interval of that result, with no limit rounded onto the null effect."""
        analysis = self.planned(result)
        return interval(limits, self.decimals(analysis), analysis.reported(analysis.null))

    def magnitude(self, key: str) -> float:
        """The typical size of a variable, beside which a figure may be only a rounding error."""
        return float(self.results.data.subjects[key].abs().mean()) if self.results else 0
