"""Tables with a column for each group of subjects, filled or as shells."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from regfrt.data.prepared import Prepared
from regfrt.report import balance
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, Table
from regfrt.support.numbers import NOT_APPLICABLE, count, decimals_for, number, percent

SHARE = "xx (xx.x%)"


class ByGroup:
    """Builds a table with a column for each group of subjects."""

    def __init__(self, context: Context, *, pooled: bool = False) -> None:
        """Split the subjects into their groups or, if `pooled`, keep the whole trial as one."""
        self.context, self.pooled, results = context, pooled, context.results
        subjects = results.data.subjects if results else None
        self.groups = {
            group.heading: None if subjects is None else subjects[group.among(subjects)]
            for group in context.groups
        }
        """The rows of the analysis data under each column heading; None in a shell."""
        if pooled:
            trial = None if subjects is None else subjects.query("group != 'external'")
            self.groups = {"Trial": trial}
        elif context.spec.primary.traits.selects:
            self.groups["Borrowed"] = balance.borrowed(context, results) if results else None

    def table(self, title: str, rows: list[list[str]], notes: list[str]) -> Table:
        who = "" if self.pooled else f"{self.context.arms} {balance.borrowed_note(self.context)}"
        sizes = {
            name: COUNT if members is None else count(len(members))
            for name, members in self.groups.items()
        }
        return Table(
            title=title,
            population="analysed subjects",
            columns=["", *(f"{name}\n(N = {size})" for name, size in sizes.items())],
            rows=rows,
            footnotes=[*notes, f"SD: standard deviation. {who}"],
        )

    def row(self, label: str, shell: str, cell: Callable[[pd.DataFrame], str]) -> list[str]:
        return [INDENT + label] + [
            shell if members is None else cell(members) if len(members) else NOT_APPLICABLE
            for members in self.groups.values()
        ]

    def share_row(self, label: str, flags: Callable[[Prepared], ArrayLike]) -> list[str]:
        """A row of counts and percentages, from a flag for each subject; NaN leaves one out."""
        results = self.context.results
        column = pd.Series(flags(results.data) if results else [])
        return self.row(label, SHARE, lambda members: share(column[members.index].dropna()))

    def numeric_rows(self, key: str, *, logged: bool = False) -> list[list[str]]:
        """Rows for the mean, the median and the range of a column of the analysis data.

        The figures of a `logged` column are transformed back, and so the mean and SD are geometric.
        """
        decimals = decimals_of(self.context, key)
        if logged and self.context.results:
            decimals = max(
                decimals_for([np.exp(self.context.results.data.subjects[key].mean())]), 2
            )

        def figure(values: pd.Series, name: str) -> float:
            if logged and name in ("mean", "std"):
                return float(np.exp(values.agg(name)))
            return float((values.map(np.exp) if logged else values).agg(name))

        def row(label: str, shell: str, form: str, *statistics: str) -> list[str]:
            def cell(members: pd.DataFrame) -> str:
                figures = (number(figure(members[key], name), decimals) for name in statistics)
                return form.format(*figures)

            return self.row(label, shell, cell)

        return [
            row(
                "Geometric mean (geometric SD)" if logged else "Mean (SD)",
                "xx.x (xx.x)",
                "{} ({})",
                "mean",
                "std",
            ),
            row("Median", "xx.x", "{}", "median"),
            row("Range", "xx.x to xx.x", "{} to {}", "min", "max"),
        ]


def share(flags: pd.Series) -> str:
    if flags.empty:
        return NOT_APPLICABLE
    return f"{count(int(flags.sum()))} ({percent(flags.mean(), 1)})"


def decimals_of(context: Context, key: str) -> int:
    """The decimal places that give a variable's typical value three digits, and its SD two."""
    if context.results is None:
        return 0
    typical, spread = context.magnitude(key), context.results.data.subjects[key].std()
    return max(decimals_for([typical]), decimals_for([spread], 2, magnitude=typical))
