"""The outcomes of a derived endpoint, once the repeated measures behind it are imputed."""

from dataclasses import replace

import numpy as np

from regfrt.analysis.trial.subjects import Subjects
from regfrt.data.outcome import Outcome, derived_values
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.spec import Spec
from regfrt.spec.derived import DerivedFrom
from regfrt.support.arrays import Floats


def _positions(spec: Spec, sources: dict[int, DerivedFrom]) -> list[int]:
    return sorted({source.position(spec.endpoints) for source in sources.values()})


def at_the_derived_visits(spec: Spec, name: str, subjects: Subjects) -> Subjects:
    """The subjects, with the visits that the endpoint `name` reads as its source's estimand."""
    sources = spec.sources_of(name)
    key, at = next(iter(sources.values())).endpoint, _positions(spec, sources)
    visits = subjects.outcomes[key]
    assert isinstance(visits, Visits)
    moved = replace(visits, at=tuple(at), values=Visits.measured(visits.by_visit, at).values)
    return replace(subjects, outcomes=subjects.outcomes | {key: moved})


def completed(
    spec: Spec, name: str, outcome: Outcome, values: Floats, spreads: Floats | None = None
) -> Outcome:
    """Derive the missing outcomes of the endpoint `name` from its source's completed `values`.

    Those are (subjects, visits that it reads). With `spreads` of that shape they are the means and
    standard deviations of normal distributions, and a response becomes its probability.
    """
    from scipy.special import ndtr

    sources, parts = spec.sources_of(name), {}
    positions = _positions(spec, sources)
    for part, source in sources.items():
        column = positions.index(source.position(spec.endpoints))
        parts[part] = derived_values(source, means := values[:, column])
        if source.limits and spreads is not None:
            low, high = np.subtract.outer(source.bounds, means) / spreads[:, column]
            parts[part] = ndtr(high) - ndtr(low)
    return outcome.completed(parts)
