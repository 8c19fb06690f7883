"""What a document is made from, and what it calls the study's variables and analyses."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import assert_never

import pandas as pd

from regfrt.data.prepared import Label
from regfrt.report import wording
from regfrt.report.numbers import count, decimals_for, p_value, percent, stated
from regfrt.results import Population, Results
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import GUARANTEES, Basis
from regfrt.spec.values import spell
from regfrt.spec.variables import TimeToEvent
from regfrt.support.text import capital, listed

WITHHELD = GUARANTEES["none"]
_PRIMARY = " (primary)"


@dataclass(frozen=True)
class Context:
    """Without results, tables come out as the empty shells of the plan."""

    spec: Spec
    results: Results | None = None

    def analyses(self, wanted: Callable[[Analysis], object]) -> list[Analysis]:
        return [analysis for analysis in self.spec.analyses if wanted(analysis)]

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

    @property
    def timed(self) -> list[str]:
        """The endpoints that are times to an event."""
        return [key for key, one in self.spec.endpoints.items() if one.traits.timed]

    def basis(self, analysis: Analysis) -> Basis:
        """What its conclusion rests on: as planned or, with results, as run."""
        if self.results is None:
            return self.spec.basis_of(analysis)
        result = self.results[analysis.id]
        basis = self.spec.basis_of(analysis, result.warning_codes)
        if result.guarantee is None and basis.test == "score":
            # Results of version 1 shifted the outcomes by any margin.
            reason = "The test is approximate, because this outcome cannot be shifted by a margin."
            return Basis("randomization", "approximate", reason)
        return basis

    def withheld(self, analysis: Analysis) -> bool:
        return self.basis(analysis).test == "withheld"

    def redraws(self, analysis: Analysis) -> bool:
        """Whether a randomization test decides it."""
        return self.basis(analysis).test == "randomization"

    @property
    def enumerated(self) -> bool:
        return self.results is not None and any(one.enumerated for one in self.results.analyses)

    def all_exact(self, analyses: Iterable[Analysis]) -> bool:
        return all(self.basis(analysis).exact for analysis in analyses)

    def p_heading(self, analyses: Iterable[Analysis]) -> str:
        """`Exact p`, `Approximate p`, or a plain `p` for tests of several kinds."""
        names = {self.basis(analysis).p_name.removesuffix("-value") for analysis in analyses}
        return capital(names.pop()) if len(names) == 1 and names != {"p"} else "p"

    def interval_heading(self, analyses: Iterable[Analysis]) -> str:
        """Of the intervals that invert the test: `Exact 95% interval`."""
        kinds = {self.basis(one).interval_name.removesuffix("interval") for one in analyses}
        kind = kinds.pop() if len(kinds) == 1 else ""
        return capital(f"{kind}{percent(1 - self.spec.inference.alpha)} interval")

    def p(self, analysis: Analysis, value: float | None) -> str:
        """One of its p-values, at the spec's level."""
        return WITHHELD if self.withheld(analysis) else p_value(value, self.spec.inference.alpha)

    def is_binary(self, analysis: Analysis) -> bool:
        return self.spec.endpoint_of(analysis).traits.binary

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

    def horizon(self, key: str) -> str:
        """`3 years`, or `time 3` where no unit is known."""
        endpoint, unit = self.spec.endpoints[key], self.label(key).unit
        assert isinstance(endpoint, TimeToEvent)
        time = stated(endpoint.horizon)
        return f"{time} {unit}" if unit else f"time {time}"

    def unit(self, key: str) -> str | None:
        """Of an endpoint's mean. A probability has none, though its horizon may."""
        return self.label(key).unit if self.spec.endpoints[key].traits.shift else None

    def summary(self, key: str) -> str:
        """What is averaged within an arm: `restricted mean to 3 years`."""
        kind = self.spec.endpoints[key].type
        match kind:
            case "continuous":
                return "mean"
            case "binary":
                return "risk"
            case "rmst":
                return f"restricted mean to {self.horizon(key)}"
            case "survival_probability":
                return f"event-free probability at {self.horizon(key)}"
        assert_never(kind)

    def measure(self, analysis: Analysis) -> str:
        """`difference in restricted mean to 3 years`, `risk ratio`."""
        if analysis.measure == "difference":
            summary = self.summary(str(analysis.endpoint))
            return "difference in means" if summary == "mean" else f"difference in {summary}"
        return str(analysis.measure).replace("_", " ")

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
        """Analyses of one endpoint, measure and subgroup together, in order of appearance."""
        groups = defaultdict(list)
        for analysis in analyses:
            groups[analysis.endpoint, analysis.measure, analysis.subgroup].append(analysis)
        return list(groups.values())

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
        return list(wording.GROUPS)[: 3 if self.spec.data.external else 2]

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

    def magnitude(self, key: str) -> float:
        """The typical size of a variable, beside which a figure may be only a rounding error."""
        return float(self.results.data.subjects[key].abs().mean()) if self.results else 0
