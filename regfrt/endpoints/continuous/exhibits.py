"""What the documents show of a continuous endpoint."""

from collections.abc import Iterator

from regfrt.endpoints.continuous.spec import ContinuousEndpoint
from regfrt.report.endpoint import EndpointExhibits
from regfrt.report.tables.by_group import ByGroup


class Exhibits(EndpointExhibits[ContinuousEndpoint]):
    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        yield from groups.numeric_rows(self.key)
