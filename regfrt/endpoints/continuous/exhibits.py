"""What the documents show and say of a continuous endpoint."""

from collections.abc import Iterator

from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.report.by_group import ByGroup
from regfrt.report.endpoint import EndpointExhibits
from regfrt.report.findings import shown
from regfrt.report.measurements import with_baseline
from regfrt.results import AnalysisResult
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import number


class Exhibits(EndpointExhibits[ContinuousEndpoint]):
    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        yield from groups.numeric_rows(self.key, logged=self.endpoint.logged)

    def described(self, groups: ByGroup) -> Iterator[list[str]]:
        yield from with_baseline(self, groups, self.key, self.endpoint.column)

    def by_arm(self, analysis: Analysis, result: AnalysisResult) -> str:
        if result.details is None:
            return ""
        treated, control = (
            shown(self.context, analysis, result.details[arm]["median"])
            for arm in ("treated", "control")
        )
        text = f"The median was {treated} with treatment and {control} with control."
        if pairs := result.details.get("pairs"):
            text += (
                " The Mann-Whitney probability that a treated subject has a higher value than a "
                f"control, with a tie as a half, is {number(pairs['mann_whitney_probability'], 3)}."
            )
        return text
