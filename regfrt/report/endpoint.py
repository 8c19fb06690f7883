"""The base class of `Exhibits`, which each family of endpoints defines in its `exhibits.py`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

from markupsafe import Markup

from regfrt.endpoints.estimators import estimator_of
from regfrt.report.by_group import ByGroup
from regfrt.report.context import Context
from regfrt.report.exhibits import NUMBER, Figure, Table
from regfrt.report.wording import with_unit
from regfrt.results import AnalysisResult, Results
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Endpoint
from regfrt.spec.questions import Question
from regfrt.support.numbers import composed, number

Kind = TypeVar("Kind", bound=Endpoint)


class Unadjusted(NamedTuple):
    """A table row of unadjusted estimates, beneath the analyses'. In a shell it has no numbers."""

    label: str
    arms: tuple[float, float] | None = None
    se: float | None = None


class ArmRow(NamedTuple):
    """A table row of what an analysis estimates for each of its two arms."""

    label: str
    treated: str
    control: str
    modelled: bool = True
    """Whether the figures come from the analysis's model, and so can differ between comparisons."""


class EndpointExhibits(ABC, Generic[Kind]):
    """The tables, figures and sentences that are particular to one endpoint.

    Without results, the tables are shells. Only `figures` may import Matplotlib.
    """

    section: ClassVar[tuple[str, str] | None] = None
    """The prefix of the keys that `tables` yields, and their section's heading in the report."""
    without_an_outcome: ClassVar[str] = "Missing"

    def __init__(self, context: Context, key: str) -> None:
        self.context, self.key = context, key
        self.endpoint = cast(Kind, context.spec.endpoints[key])
        self.label = context.label(key)

    @property
    def analyses(self) -> list[Analysis]:
        return self.context.analyses(lambda analysis: analysis.endpoint == self.key)

    @abstractmethod
    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        """The endpoint's rows of the outcomes table, below its heading and missing count."""

    def title(self, analysis: Analysis) -> str:
        """What a table of an analysis of this endpoint is about, with its time."""
        return self.label.text

    def described(self, groups: ByGroup) -> Iterator[list[str]]:
        """The descriptive rows with which the table of a question opens."""
        yield groups.subheading(with_unit("Observed", self.context.unit(self.key)))
        yield from self.missing_row(groups)
        yield from self.outcome_rows(groups)

    def missing_row(self, groups: ByGroup) -> Iterator[list[str]]:
        if self.endpoint.missing != "refuse":
            label = f"{self.without_an_outcome}, n (%)"
            yield groups.share_row(label, lambda data: data.outcomes[self.key].missing)

    def estimated(self, analysis: Analysis) -> Iterator[ArmRow]:
        """The rows of an analysis's estimates for its two arms, beneath the descriptive ones."""
        context, estimator = self.context, estimator_of(analysis)
        if not estimator.has_means:
            return
        errors = bool(estimator.mean_name) and not (analysis.assumes or analysis.imputation)
        label = (
            f"{'Posterior' if analysis.traits.prior else 'Estimated'} {context.summary(self.key)}"
        )
        cells = [f"{NUMBER} ({NUMBER})" if errors else NUMBER] * 2
        if context.results:
            own, decimals = context.result(analysis), context.decimals(analysis)
            cells = [
                composed(
                    "{estimated_mean}" + " ({estimated_mean_se})" * errors,
                    estimated_mean=number(mean, decimals),
                    estimated_mean_se=number(se, decimals),
                )
                for mean, se in (
                    (own.treated_mean, own.treated_se),
                    (own.control_mean, own.control_se),
                )
            ]
        label = label if analysis.assumes else estimator.mean_name or label
        if self.endpoint.logged:
            label = label.replace("squares mean", "squares geometric mean")
        yield ArmRow(
            label + f" (SE{' of its logarithm' * self.endpoint.logged})" * errors,
            cells[0],
            cells[1],
        )

    def results_tables(self, question: Question) -> Iterator[tuple[str, Table | None]]:
        """The further tables of a question in the study report, by key.

        None takes a table that `tables` yields under that key out of the appendices.
        """
        yield from ()

    def outcome_heading(self) -> str:
        return self.context.variable(self.key) if self.endpoint.logged else self.label.text

    def outcome_notes(self) -> Iterator[str]:
        yield from ()

    def analysed_value(self) -> str:
        """A label for the values in the endpoint's column of the analysis data."""
        if self.endpoint.logged:
            return f"Logarithm of {self.context.variable(self.key)}"
        return with_unit(self.label.text, self.context.unit(self.key))

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        """The endpoint's own tables with their keys, for analyses of one measure and subgroup."""
        yield from ()

    def figures(self, results: Results) -> Iterator[tuple[str, Figure]]:
        """The endpoint's own figures, each with the key of the table that it follows.

        The first of those under `outcomes` follows the endpoint's first table of results instead.
        """
        yield from ()

    def planned_figures(self) -> Iterator[str]:
        """The words with which the analysis plan announces the endpoint's own figures."""
        yield from ()

    def preparation(self, was: str, were: str) -> Iterator[Markup]:
        """Text on how the endpoint's values are prepared, once and without regard to assignment."""
        yield from ()

    def comparing(self) -> Iterator[Markup]:
        """Text on how two subjects are compared, to follow that on the estimators."""
        if self.endpoint.logged:
            yield Markup(
                "For a <em>ratio of geometric means</em>, every model and test takes the natural "
                "logarithms as the outcomes. Means, their difference and its confidence limits are "
                "transformed back; standard errors stay on the log scale. A margin is a ratio, "
                "whose logarithm is the effect tested."
            )

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        """A sentence on each arm's own data, to follow the estimate."""
        return ""

    def unadjusted(self, analyses: list[Analysis]) -> Unadjusted | None:
        """The unadjusted row, if any, to show beneath analyses of one measure and subgroup."""
        return None


def exhibits_of(context: Context, key: str | None) -> EndpointExhibits[Endpoint]:
    """The object that supplies the tables, figures and sentences particular to an endpoint."""
    family = context.spec.endpoints[str(key)].part("exhibits")
    return cast(EndpointExhibits[Endpoint], family.Exhibits(context, key))


def of_all_endpoints(context: Context, words: str, *arguments: object) -> list[str]:
    """The texts that the method named `words` yields for all endpoints' exhibits, each once."""
    each = (getattr(exhibits_of(context, key), words)(*arguments) for key in context.spec.endpoints)
    return list(dict.fromkeys(text for texts in each for text in texts))
