"""The descriptive rows of a measured outcome: its baseline, its value and its change."""

from collections.abc import Iterator
from typing import Any

from regfrt.report.by_group import ByGroup, Values, decimals_of
from regfrt.report.endpoint import EndpointExhibits
from regfrt.report.wording import with_unit
from regfrt.spec.sources import TRIAL


def column_of(key: str) -> Values:
    return lambda data: data.subjects[key]


def _baseline(exhibits: EndpointExhibits[Any]) -> str | None:
    """The numeric covariate that holds the endpoint's baseline, if it names one."""
    covariate = exhibits.context.spec.covariates.get(exhibits.endpoint.baseline)
    return exhibits.endpoint.baseline if covariate and covariate.type == "numeric" else None


def decimals_with_baseline(exhibits: EndpointExhibits[Any], key: str) -> int:
    """The decimal places of an outcome, which are those of its baseline if it has one."""
    return decimals_of(exhibits.context, _baseline(exhibits) or key)


def baseline_rows(
    exhibits: EndpointExhibits[Any], groups: ByGroup, key: str
) -> Iterator[list[str]]:
    """The baseline of the subjects who have a value in the analysis data's column `key`."""
    if baseline := _baseline(exhibits):
        yield groups.subheading(with_unit("Baseline", exhibits.context.label(baseline).unit))
        yield from groups.summary(
            lambda data: data.subjects[baseline].where(data.subjects[key].notna()),
            decimals_with_baseline(exhibits, key),
        )


def with_baseline(
    exhibits: EndpointExhibits[Any], groups: ByGroup, key: str, source: str
) -> Iterator[list[str]]:
    """The rows of the analysis data's column `key`, which was read from the trial's `source`.

    If that is ADaM's CHG, or a difference from the baseline, the value itself is shown too.
    """
    spec, baseline, unit = exhibits.context.spec, _baseline(exhibits), exhibits.label.unit
    decimals, name = decimals_with_baseline(exhibits, key), source.partition("[")[0]
    yield from baseline_rows(exhibits, groups, key)
    derived = spec.data.derivations(TRIAL).get(source)
    less = derived.difference[1] if derived and derived.difference else None
    change = baseline and (
        name.rpartition(".")[2] == "CHG" or less == spec.covariates[baseline].column
    )
    if change:
        yield groups.subheading(with_unit("Value", unit))
        yield from groups.summary(
            lambda data: data.subjects[key] + data.subjects[baseline], decimals
        )
    yield groups.subheading(with_unit("Change from baseline" if change else "Observed", unit))
    yield from groups.summary(column_of(key), decimals)
