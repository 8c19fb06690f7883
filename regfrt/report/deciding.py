"""What the documents show and say of each deciding test."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from regfrt.report import findings, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import Figure, Table
from regfrt.report.findings import shown
from regfrt.report.tables import assumed
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.spec.deciding import BiasBound, DecidingTest, PosteriorRule
from regfrt.support.numbers import number, p_equals, p_value, stated


@dataclass(frozen=True)
class DecisionExhibits:
    """The tables, figures and sentences of the analyses that one kind of test decides.

    This base class serves the tests that have only a p-value. Only `figures` may import Matplotlib.
    """

    context: Context
    analyses: list[Analysis]
    """The analyses shown. The sentences are about the first."""

    estimated: ClassVar[str] = "estimated"
    """The adjective for the arms' means."""
    remark: ClassVar[str] = ""
    """What the console says of the figure in the column of p-values."""

    @property
    def analysis(self) -> Analysis:
        return self.analyses[0]

    @property
    def result(self) -> AnalysisResult:
        return self.context.result(self.analysis)

    def tables(self) -> Iterator[tuple[str, Table]]:
        """The test's own tables with their keys; without results, their shells."""
        yield from ()

    def figures(self) -> dict[str, list[Figure]]:
        """The test's own figures, by the key of the table that they follow."""
        return {}

    def planned_figures(self) -> Iterator[str]:
        """The words with which the analysis plan announces the test's own figures."""
        yield from ()

    def opening(self) -> str:
        """The words before the test's name, in the sentence that gives its decision."""
        return f"At the {wording.level(self.context.inference(self.analysis))}, the"

    def figure_name(self) -> str:
        """The label of the figure that decides, in a table's row."""
        return f"p, {self.context.test(self.analysis).name}"

    def evidence(self) -> str:
        """The figure that decides, as in `p = 0.012`."""
        return p_equals(self.result.p_value, self.context.inference(self.analysis).alpha)

    def interval_name(self, level: str) -> str:
        """The name of `ci` in a sentence, with what it rests on."""
        ignored = " and ignores the selection of external controls" * self.analysis.traits.selects
        return f"asymptotic {level} confidence interval, which is approximate{ignored}"

    def borrowed(self) -> str:
        """Sentences on what the analysis took from outside the trial, and what that changed."""
        context, analysis = self.context, self.analysis
        return "" if analysis.assumes else findings.borrowing(context, analysis, self.result)


class BoundExhibits(DecisionExhibits):
    def tables(self) -> Iterator[tuple[str, Table]]:
        yield "bounds", assumed.bounds(self.context, self.analyses)

    def figures(self) -> dict[str, list[Figure]]:
        from regfrt.report.figures.assumed import against_the_bound

        each = ((analysis, self.context.result(analysis).bounded) for analysis in self.analyses)
        return {"bounds": [against_the_bound(self.context, of, own) for of, own in each if own]}

    def planned_figures(self) -> Iterator[str]:
        yield "the p-value against the bias bound"

    def interval_name(self, level: str) -> str:
        return f"{level} confidence interval, under the same assumption"

    def borrowed(self) -> str:
        context, analysis, bounded = self.context, self.analysis, self.result.bounded
        assert bounded
        if bounded.tipping_point is not None:
            tipping = self._in_units(bounded.tipping_point)
            text = f"The tipping point is {tipping}: the test rejects under no larger bound."
        else:
            which = "every" if context.nominally_rejects(analysis) else "no"
            text = f"There is no tipping point: the test rejects under {which} bound."
        gap, se = bounded.control_difference, bounded.control_difference_se or 0
        if gap is not None and analysis.is_ratio:
            text += (
                " The observed ratio, external over trial controls, is "
                f"{shown(context, analysis, analysis.reported(gap))} (standard error of its "
                f"logarithm {shown(context, analysis, se)})."
            )
        elif gap is not None:
            text += (
                " The observed difference, external minus trial controls, is "
                f"{self._in_units(gap)} (standard error {self._in_units(se)})."
            )
        return text + " All this ignores the looks." * bool(context.spec.interim)

    def _in_units(self, value: float) -> str:
        """Format a difference of the control groups in the outcome's unit or percentage points."""
        if self.context.spec.endpoint_of(self.analysis).probability:
            return f"{number(100 * value, 1)} percentage points"
        return shown(self.context, self.analysis, value)


class PriorExhibits(DecisionExhibits):
    estimated = "posterior"
    remark = "In place of a p-value stands the posterior probability against the alternative."

    def tables(self) -> Iterator[tuple[str, Table]]:
        if self.context.spec.data.published:
            yield "studies", assumed.studies(self.context, self.analyses)
        yield "priors", assumed.priors(self.context, self.analyses)

    def figures(self) -> dict[str, list[Figure]]:
        from regfrt.report.figures.assumed import against_the_weight, control_mean, studies

        context, published = self.context, self.context.spec.data.published
        priors = [
            draw(context, analysis, posterior)
            for analysis in self.analyses
            if (posterior := context.result(analysis).posterior)
            for draw in (control_mean, against_the_weight)
        ]
        return {
            "priors": priors,
            "studies": [*studies(context, self.analyses)] if published else [],
        }

    def planned_figures(self) -> Iterator[str]:
        if self.context.spec.data.published:
            yield "a forest plot of the published studies"
        yield "the prior and posterior of the control mean"
        yield "the posterior probability against the prior's weight"

    def opening(self) -> str:
        return "The"

    def figure_name(self) -> str:
        return "Posterior probability against the alternative"

    def evidence(self) -> str:
        assert self.result.posterior
        inference = self.context.inference(self.analysis)
        greater = self.result.posterior.probability_greater
        below = inference.alternative == "less" or (inference.sides == 2 and greater < 0.5)
        chance = p_value(1 - greater if below else greater, least := assumed.needed(inference))
        side = "below" if below else "above"
        return f"{chance} for an effect {side} it; {stated(least)} is needed"

    def interval_name(self, level: str) -> str:
        return f"{level} credible interval, under the same assumption"

    def borrowed(self) -> str:
        posterior = self.result.posterior
        assert posterior
        turns = " The conclusion is the same at every prior weight." * bool(posterior.predictive)
        if (weight := posterior.tipping_point) is not None:
            turns = f" The conclusion turns at a prior weight of {number(weight, 2)}."
        return (
            f"The prior's effective sample size was {number(posterior.prior_subjects, 1)} trial "
            "controls. After the trial, the weight of the external controls is "
            f"{number(posterior.weight, 2)}.{turns}"
        )


_EXHIBITS: dict[type[DecidingTest], type[DecisionExhibits]] = {
    BiasBound: BoundExhibits,
    PosteriorRule: PriorExhibits,
}


def exhibits_of_tests(context: Context) -> Iterator[DecisionExhibits]:
    """The exhibits of each kind of test that the plan has, and that shows more than a p-value."""
    for test, exhibits in _EXHIBITS.items():
        if some := [own for own in context.spec.analyses if type(context.test(own)) is test]:
            yield exhibits(context, some)


def exhibits_of_test(context: Context, analysis: Analysis) -> DecisionExhibits:
    """The exhibits of an analysis's test as it was run. A withheld test has none of its own."""
    own = _EXHIBITS.get(type(context.validity(analysis).by), DecisionExhibits)
    return own(context, [analysis])
