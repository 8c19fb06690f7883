"""The analysis results data set: a row for each figure of the study report's tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.spec.analyses import Analysis
from regfrt.support.numbers import Statistic, statistics_of

ARD_VERSION = 1


def _limits(name: str, interval: str) -> dict[str, str]:
    return {f"{name}_{end}": f"{end.title()} limit of the {interval}" for end in ("lower", "upper")}


def _with_limits(name: str, meaning: str) -> dict[str, str]:
    return {name: meaning} | _limits(f"{name}_ci", f"confidence interval of the {meaning.lower()}")


def _of_pairs(name: str, pairs: str) -> dict[str, str]:
    return {name: f"Pairs {pairs}", f"{name}_percent": f"Pairs {pairs}, as a percentage of all"}


OF_A_GROUP = {
    "N": "Subjects in the group",
    "n": "Number of subjects",
    "n_replaced": "Subjects whose value was stated or carried forward",
    "percent": "Percentage of subjects",
    "mean": "Mean",
    "sd": "Standard deviation",
    "geometric_mean": "Geometric mean",
    "geometric_sd": "Geometric standard deviation",
    "slope": "Estimated slope",
    "median": "Median",
    "min": "Minimum",
    "max": "Maximum",
    "events": "Number of events",
    "rate": "Crude rate",
    "set_aside": "Values or events that a strategy replaced or left out",
    "estimated_mean": "Estimated mean or risk",
    "estimated_mean_se": "Standard error of the estimated mean",
    "estimated_rate": "Estimated rate",
    **_with_limits("median_time", "Median time"),
    **_with_limits("event_free_percent", "Percentage free of the event"),
    **_with_limits("incidence_percent", "Cumulative incidence in percent"),
    **_with_limits("restricted_mean", "Restricted mean time"),
    "median_follow_up": "Median follow-up",
}
"""The statistics that describe one group of subjects. All others of an analysis compare arms."""

STATISTICS = OF_A_GROUP | {
    "estimate": "Estimate of the effect",
    "se": "Standard error of the estimate; for a ratio, of its logarithm",
    "df": "Degrees of freedom",
    **_limits("ci", "confidence or credible interval"),
    **_limits("exact_ci", "confidence interval that inverts the test"),
    **_limits("repeated_ci", "repeated confidence interval"),
    "ci_level_percent": "Confidence level in percent",
    "alpha": "Significance level",
    "p": "P-value of the test that decides, not adjusted for multiplicity or looks",
    "posterior_probability_against": "Posterior probability against the alternative",
    "p_adjusted": "P-value adjusted for multiplicity",
    "p_stagewise": "Stage-wise p-value",
    "p_asymptotic": "P-value of the model",
    "p_adjusted_asymptotic": "Normal-theory p-value adjusted for multiplicity",
    "p_interaction": "P-value of the interaction",
    "borrowed": "External controls borrowed",
    **_of_pairs("wins", "that the treated subject wins"),
    **_of_pairs("losses", "that the treated subject loses"),
    **_of_pairs("ties", "that tie"),
    **_of_pairs("ties_missing", "that tie for a missing value"),
    "randomized": "Subjects randomized by the look",
    "reached": "Events or subjects reached at the look",
    "planned": "Events or subjects planned for the look",
    "information_percent": "Information in percent",
    "corrections": "Values corrected since the look before",
    "alpha_spent": "Alpha spent so far",
    "test_statistic": "Test statistic on the side tested",
    "boundary": "Exact boundary",
    "boundary_asymptotic": "Normal boundary",
    "conditional_power_percent": "Conditional power in percent",
}
"""The meaning of each statistic by its name. Programs rely on the names, so they never change."""

_OF_THE_DECIDING_TEST = ("p", "posterior_probability_against", "p_adjusted", "p_stagewise")
_FOOTNOTE_MARK = re.compile(r" \[\d\]$", re.MULTILINE)


@dataclass(frozen=True)
class Entry:
    """A figure of a table, with all that the table and the spec say about it."""

    table: Table
    headings: tuple[str, ...]
    """The headings above the figure's row, from the outermost."""
    row: str
    """The row's label; empty for a figure in a column's heading."""
    statistic: Statistic
    """The figure, with its name, group and guarantee filled in."""
    analysis: Analysis | None
    """The analysis or counterpart whose result the figure is; None if it is descriptive."""
    about: Analysis | None
    """An analysis of the same endpoint and subjects; None in a table of the subjects."""

    @property
    def compares(self) -> bool:
        """Whether the figure is of a comparison between arms, and not of one group."""
        return self.analysis is not None and self.statistic.name not in OF_A_GROUP

    @property
    def value(self) -> int | float:
        value = self.statistic.value
        return int(value) if isinstance(value, Integral) else float(value)


def entries_of(context: Context, table: Table) -> Iterator[Entry]:
    """The figures of a table's column headings, and then those of its cells row by row."""
    planned = {analysis.id: analysis for analysis in context.spec.analyses}
    groups = [
        heading.rpartition("\n")[0] * any(own.name == "N" for own in statistics_of(heading))
        for heading in table.columns
    ]
    for headings, label, cells in [((), "", table.columns), *_under_headings(table.rows)]:
        for group, cell in zip(groups, cells, strict=True):
            # A number without a name is a setting that labels its row.
            for statistic in filter(lambda own: own.name, statistics_of(cell)):
                analysis = planned.get(statistic.analysis)
                if analysis and statistic.counterpart:
                    analysis = context.counterpart(analysis)
                about = analysis or next(map(planned.get, table.analyses), None)
                filled = statistic._replace(group=statistic.group or group)
                if analysis and statistic.name not in OF_A_GROUP:
                    filled = _of_a_comparison(context, analysis, filled)
                yield Entry(table, headings, label, filled, analysis, about)


def _under_headings(
    rows: Sequence[Sequence[str]],
) -> Iterator[tuple[tuple[str, ...], str, Sequence[str]]]:
    """Each row of figures, after the headings that stand over it and its own label.

    A row of one cell heads all rows up to the next such row. A row whose other cells are empty
    heads those that are indented beneath it.
    """
    above: dict[int, str] = {}
    for row in rows:
        depth = len(row[0]) - len(row[0].lstrip(" ")) if row[1:] else -1
        label = " ".join(_FOOTNOTE_MARK.sub("", row[0]).split())
        above = {level: text for level, text in above.items() if level < depth}
        if any(row[1:]):
            yield tuple(above.values()), label, row
        else:
            above[depth] = label


def _of_a_comparison(context: Context, analysis: Analysis, statistic: Statistic) -> Statistic:
    validity, name, guarantee = context.validity(analysis), statistic.name, ""
    if name == "p" and validity.test == "posterior":
        name = "posterior_probability_against"
    if name in _OF_THE_DECIDING_TEST:
        guarantee = statistic.guarantee or validity.guarantee
    elif name.startswith("p_"):
        guarantee = "asymptotic"
    elif name.startswith("exact_ci"):
        guarantee = validity.interval or ""
    return statistic._replace(name=name, group=context.treated(analysis), guarantee=guarantee)


def data_set(context: Context, entries: Sequence[Entry]) -> pd.DataFrame:
    """The content of `ard.csv`. Its cells are Python's own, so that a count stays whole."""
    return pd.DataFrame([_record(context, entry) for entry in entries], dtype=object)


def _record(context: Context, entry: Entry) -> dict[str, object]:
    statistic, about = entry.statistic, entry.about
    variable = statistic.variable or (about and about.endpoint)
    paired = entry.analysis if entry.compares else None
    outer, inner = statistic.within + (("", ""),) * (2 - len(statistic.within))
    return {
        "ard_version": ARD_VERSION,
        "table": entry.table.number,
        "title": entry.table.title,
        "population": entry.table.population,
        "analysis": statistic.analysis,
        "counterpart": statistic.counterpart,
        "endpoint": variable if variable in context.spec.endpoints else "",
        "covariate": variable if variable in context.spec.covariates else "",
        "analysis_set": about and about.analysis_set,
        "subgroup": about and about.subgroup,
        **dict(zip(("by_1", "level_1", "by_2", "level_2"), outer + inner, strict=True)),
        "heading": " / ".join(entry.headings),
        "row": entry.row,
        "group": statistic.group,
        "versus": context.control(paired) if paired and not paired.trend else "",
        "statistic": statistic.name,
        "value": entry.value,
        "text": str(statistic.text),
        "guarantee": statistic.guarantee,
    }
