"""What the documents ask of an endpoint's family. Its `exhibits.py` has a subclass, `Exhibits`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar, cast

from markupsafe import Markup

from regfrt.report.context import Context
from regfrt.report.exhibits import Figure, Table
from regfrt.report.tables.by_group import ByGroup
from regfrt.report.wording import with_unit
from regfrt.results import AnalysisResult, Results
from regfrt.spec.analyses import Analysis
from regfrt.spec.endpoint import Endpoint

Kind = TypeVar("Kind", bound=Endpoint)


class Unadjusted(NamedTuple):
    """A descriptive row beneath some estimates. In a shell it has no figures."""

    label: str
    arms: tuple[float, float] | None = None
    se: float | None = None


class EndpointExhibits(ABC, Generic[Kind]):
    """Without results, its tables are shells. Only `figures` may import Matplotlib."""

    section: ClassVar[tuple[str, str] | None] = None
    """What the keys of its `tables` begin with, and their heading in the report."""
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
        """Its rows in the table of outcomes by group, beneath the heading and the missing ones."""

    def outcome_heading(self) -> str:
        return self.label.text

    def outcome_notes(self) -> Iterator[str]:
        yield from ()

    def analysed_value(self) -> str:
        """What its column of the analysis data holds."""
        return with_unit(self.label.text, self.context.unit(self.key))

    def tables(self, analyses: list[Analysis]) -> Iterator[tuple[str, Table]]:
        """Its own, by key, for analyses of one measure and subgroup."""
        yield from ()

    def figures(self, results: Results) -> Iterator[tuple[str, Figure]]:
        """Its own, each with the key of the table that it follows."""
        yield from ()

    def planned_figures(self) -> Iterator[str]:
        """Those, as the plan announces them."""
        yield from ()

    def preparation(self, was: str, were: str) -> Iterator[Markup]:
        """What is done to it once, before any assignment is looked at."""
        yield from ()

    def estimators(self) -> Iterator[Markup]:
        """The plan's words on the estimators that only this family has."""
        yield from ()

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        """A sentence on each arm's own data, to follow the estimate."""
        return ""

    def unadjusted(self, analyses: list[Analysis]) -> Unadjusted | None:
        """For analyses of one measure and subgroup."""
        return None
