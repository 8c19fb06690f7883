"""What a document may claim for each analysis, and the results that it shows for it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from regfrt.results import AnalysisResult, Results
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis, Inference
from regfrt.spec.deciding import DecidingTest, Randomization, Validity
from regfrt.spec.guarantee import GUARANTEES
from regfrt.support.numbers import p_value, percent, rejects
from regfrt.support.text import capital

WITHHELD = GUARANTEES["none"]


@dataclass(frozen=True)
class ReportedTests:
    """Each analysis's tests as a document names them. Without results, they are the plan's."""

    spec: Spec
    results: Results | None = None

    def analyses(self, wanted: Callable[[Analysis], object]) -> list[Analysis]:
        return [analysis for analysis in self.spec.analyses if wanted(analysis)]

    def test(self, analysis: Analysis) -> DecidingTest:
        """The test that the plan has decide an analysis."""
        return self.spec.test_of(analysis)

    def counterpart(self, analysis: Analysis) -> Analysis:
        """The second analysis reported with one whose test has a counterpart. It keeps the id."""
        test = self.test(analysis)
        label = f"{analysis.label or analysis.id}, {test.counterpart_name}"
        return test.counterpart().model_copy(update={"label": label, "role": "supplementary"})

    def has_counterpart(self, analysis: Analysis) -> bool:
        return bool(self.test(analysis).counterpart_name)

    def planned(self, analysis: Analysis | AnalysisResult) -> Analysis:
        """The spec's analysis that has the id of the given analysis or result."""
        return self.analyses(lambda other: other.id == analysis.id)[0]

    def with_counterparts(self, analyses: Iterable[Analysis]) -> list[Analysis]:
        """The analyses, each followed by its counterpart if it has one."""
        pairs = (
            [analysis, self.counterpart(analysis)] if self.has_counterpart(analysis) else [analysis]
            for analysis in analyses
        )
        return [analysis for pair in pairs for analysis in pair]

    @property
    def tested(self) -> list[Analysis]:
        """The analyses to which `p_exact`, `exact_ci` and the draws belong."""
        return [
            self.counterpart(analysis) if self.has_counterpart(analysis) else analysis
            for analysis in self.spec.analyses
        ]

    def result(self, analysis: Analysis) -> AnalysisResult:
        """The result of an analysis or of its counterpart, which share one entry of the results."""
        assert self.results
        result = self.results[analysis.id]
        if not self.has_counterpart(self.planned(analysis)):
            return result
        return result.of_test(result.tests[0 if self.has_counterpart(analysis) else 1])

    def inference(self, analysis: Analysis) -> Inference:
        return self.spec.inference_of(analysis)

    def alpha(self, result: AnalysisResult) -> float:
        return self.inference(self.planned(result)).alpha

    def validity(self, analysis: Analysis) -> Validity:
        """The test that decides an analysis, with its guarantee: as run, or else as planned."""
        if self.results is None:
            return self.spec.validity_of(analysis)
        result = self.results[analysis.id]
        validity = self.spec.validity_of(self.planned(analysis), result.warning_codes)
        if validity.counterpart and not self.has_counterpart(analysis):
            withheld = result.tests[-1].test == "withheld"
            return (
                self.spec.validity_of(analysis, ["conclusion_withheld"])
                if withheld
                else validity.counterpart
            )
        if result.guarantee is None and validity.test == "score":
            # Results of version 1 shifted the outcomes by any margin.
            reason = "The test is approximate, because this outcome cannot be shifted by a margin."
            return Validity(Randomization(analysis, validity.by.endpoint), "approximate", reason)
        return validity

    def inexact(self, analyses: list[Analysis]) -> list[Analysis]:
        """The analyses that can reject, but not by an exact test."""
        return [
            analysis
            for analysis in analyses
            if not (self.validity(analysis).exact or self.withheld(analysis))
        ]

    def withheld(self, analysis: Analysis) -> bool:
        return self.validity(analysis).withheld

    def nominally_rejects(self, analysis: Analysis) -> bool:
        """Whether an analysis rejects by its own p-value, ignoring multiplicity and the looks."""
        return rejects(self.result(analysis).p_value, self.inference(analysis).alpha)

    def redraws(self, analysis: Analysis) -> bool:
        """Whether a randomization test decides the analysis."""
        return self.validity(analysis).redraws

    @property
    def enumerated(self) -> bool:
        return self.results is not None and any(
            result.enumerated for result in self.results.analyses
        )

    def all_exact(self, analyses: Iterable[Analysis]) -> bool:
        return all(self.validity(analysis).exact for analysis in analyses)

    def p_heading(self, analyses: Iterable[Analysis]) -> str:
        """The heading of the analyses' p-values: `Exact p`, `Approximate p`, or `p` if mixed."""
        names = {self.validity(analysis).p_name.removesuffix("-value") for analysis in analyses}
        return capital(names.pop()) if len(names) == 1 and names != {"p"} else "p"

    def one_sided(self, analyses: Iterable[Analysis]) -> bool:
        """Whether any of the analyses has a one-sided test."""
        return any(self.inference(analysis).alternative != "two_sided" for analysis in analyses)

    def interval_heading(self, analyses: Sequence[Analysis]) -> str:
        """The heading of the confidence intervals that invert the test, such as `Exact 95% CI`."""
        kinds = {
            self.validity(analysis).interval_name.removesuffix("confidence interval")
            for analysis in analyses
        }
        kind = kinds.pop() if len(kinds) == 1 else ""
        return capital(f"{kind}{_shared(set(map(self.inverted_level, analyses)))}CI")

    def inverted_level(self, analysis: Analysis) -> float:
        """The confidence level of the interval that inverts an analysis's test.

        Under a one-sided test, release 0.2.0 stored one limit only, and its level is one-sided.
        """
        inference = self.inference(analysis)
        search = self.results and self.result(analysis).exact_ci_search
        return 1 - (
            inference.alpha if search and not search.opposite else inference.two_sided_alpha
        )

    def p(self, analysis: Analysis, value: float | None) -> str:
        """Format a p-value against an analysis's significance level, unless it is withheld."""
        return (
            WITHHELD if self.withheld(analysis) else p_value(value, self.inference(analysis).alpha)
        )

    def ci_heading(self, analyses: Iterable[Analysis]) -> str:
        """The heading of the asymptotic confidence intervals, such as `95% CI`."""
        return (
            _shared({1 - self.inference(analysis).two_sided_alpha for analysis in analyses}) + "CI"
        )


def _shared(levels: set[float]) -> str:
    """The common confidence level, as in `95% `; empty if they differ and a footnote gives each."""
    return f"{percent(levels.pop())} " if len(levels) == 1 else ""
