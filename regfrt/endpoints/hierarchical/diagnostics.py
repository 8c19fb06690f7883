"""What the data of a hierarchy's components say against its test."""

from collections.abc import Iterator

from regfrt.analysis.diagnostics import EndpointDiagnostics, diagnose
from regfrt.designs import Assignments
from regfrt.spec.guarantee import Caution


class Diagnostics(EndpointDiagnostics):
    def cautions_by_arm(self, assignments: Assignments) -> Iterator[Caution]:
        """Those of each component's own family, such as censoring that differs by arm."""
        for name in dict.fromkeys(self.spec.endpoint_of(self.analysis).component_names()):
            if name in self.subjects.outcomes:  # A simulated trial keeps none apart.
                own = self.analysis.model_copy(update={"endpoint": name})
                for code, text in diagnose(self.spec, self.subjects, own).cautions_by_arm(
                    assignments
                ):
                    yield Caution(code, f"Component {name!r}: {text}")
