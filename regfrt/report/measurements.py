"""The descriptive rows of a measured outcome: its baseline, its value and its change."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from regfrt.data.outcome import transformed
from regfrt.data.prepared import Prepared
from regfrt.report.by_group import ByGroup, Values, decimals_of
from regfrt.report.endpoint import EndpointExhibits
from regfrt.report.wording import with_unit
from regfrt.spec.sources import TRIAL
from regfrt.support.arrays import Floats


def column_of(key: str) -> Values:
    return lambda data: data.subjects[key]


def _baseline(exhibits: EndpointExhibits[Any]) -> str | None:
    """The numeric covariate that holds the endpoint's baseline, if it names one."""
    covariate = exhibits.context.spec.covariates.get(exhibits.endpoint.baseline)
    return exhibits.endpoint.baseline if covariate and covariate.type == "numeric" else None


def decimals_with_baseline(exhibits: EndpointExhibits[Any], key: str) -> int:
    """The decimal places of an outcome, which are those of its baseline if it has one."""
    baseline = _baseline(exhibits)
    return decimals_of(
        exhibits.context, baseline or key, logged=exhibits.endpoint.logged and not baseline
    )


def baseline_rows(exhibits: EndpointExhibits[Any], groups: ByGroup, key: str) -> list[list[str]]:
    """The baseline of those analysed for the endpoint `key`, or with a value at the visit `key`."""
    if not (baseline := _baseline(exhibits)):
        return []
    endpoint = exhibits.endpoint

    def values(data: Prepared) -> Floats:
        known = data.outcomes[key].analysed if key in data.outcomes else data.subjects[key].notna()
        return np.where(
            known, transformed(endpoint, data.subjects[baseline].to_numpy(float)), np.nan
        )

    rows = groups.summary(values, decimals_with_baseline(exhibits, key), logged=endpoint.logged)
    return [groups.subheading(with_unit("Baseline", exhibits.context.label(baseline).unit)), *rows]


def with_baseline(
    exhibits: EndpointExhibits[Any], groups: ByGroup, key: str, source: str
) -> Iterator[list[str]]:
    """The rows of the analysis data's column `key`, which was read from the trial's `source`.

    If that is ADaM's CHG, or a difference from the baseline, the value itself is shown too.
    """
    spec, baseline, unit = exhibits.context.spec, _baseline(exhibits), exhibits.label.unit
    decimals, name = decimals_with_baseline(exhibits, key), source.partition("[")[0]
    derived = spec.data.derivations(TRIAL).get(source)
    less = derived.difference[1] if derived and derived.difference else None
    logged = exhibits.endpoint.logged
    change = (
        baseline
        and not logged
        and (name.rpartition(".")[2] == "CHG" or less == spec.covariates[baseline].column)
    )
    rows = baseline_rows(exhibits, groups, key)
    if change:
        rows.append(groups.subheading(with_unit("Value", unit)))
        rows += groups.summary(lambda data: data.subjects[key] + data.subjects[baseline], decimals)
    rows.append(
        groups.subheading(with_unit("Change from baseline" if change else "Observed", unit))
    )
    rows += groups.summary(column_of(key), decimals, logged=logged)
    # All these rows are of the same subjects, who are counted once.
    counts = [row for row in rows if row[0].strip() == "n"]
    yield ["Subjects with a value, n", *counts[0][1:]]
    yield from (row for row in rows if row not in counts)
