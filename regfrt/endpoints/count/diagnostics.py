"""When the negative binomial model's standard error is rough."""

from regfrt.analysis.diagnostics import EndpointDiagnostics

_FEWEST_SUBJECTS = 20


class Diagnostics(EndpointDiagnostics):
    def why_rough(self, *, decides: bool) -> str | None:
        used = self.subjects.population(self.subjects.used(self.spec, self.analysis))
        fewer = min(used.treated, used.control)
        if not self.analysis.estimator_traits.penalised and fewer < _FEWEST_SUBJECTS:
            return f"the smaller arm has only {fewer} subjects"
        return None
