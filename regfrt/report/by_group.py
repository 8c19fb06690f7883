"""Tables with a column for each group of subjects, filled or as shells."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.data.prepared import Prepared
from regfrt.report import balance, wording
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, Table
from regfrt.spec.analyses import Analysis
from regfrt.spec.sources import Arms
from regfrt.support.numbers import NOT_APPLICABLE, composed, count, decimals_for, number, percent

SHARE = "xx (xx.x%)"
Values = Callable[[Prepared], ArrayLike]
"""A function that gives a value for each analysed subject; NaN leaves one out."""


class ByGroup:
    """Builds a table with a column for each group of subjects."""

    def __init__(self, context: Context, *, pooled: bool = False) -> None:
        """Split the subjects into their groups or, if `pooled`, keep the whole trial as one."""
        self.context, results = context, context.results
        self.analyses: Sequence[Analysis] = ()
        """The analyses that the table shows."""
        self._arms: list[Arms] = [(code,) for code in context.arm_order]
        self.groups = {context.arm_name(*arms): self._in(arms) for arms in self._arms}
        """The rows of the analysis data under each column heading; None in a shell."""
        if pooled:
            self.groups = {"Trial": self._in(context.arm_order)}
        elif context.spec.data.registries:
            external = results.data.subjects.query("group == 'external'") if results else None
            self.groups[wording.EXTERNAL] = external
            if context.spec.primary.traits.selects:
                self.groups["Borrowed"] = balance.borrowed(context, results) if results else None

    @classmethod
    def of(cls, context: Context, analyses: Sequence[Analysis], *, external: bool = True) -> Self:
        """The groups of some analyses of one set of subjects: their arms, and any pooled ones."""
        self, spec, first = cls(context), context.spec, analyses[0]
        outside = self.groups.get(wording.EXTERNAL)
        contrasts = list(map(spec.contrast_of, analyses))
        used = {code for arms, control, _ in contrasts for code in (*arms, control)}
        self.analyses = analyses
        self._arms = [own for own in self._arms if own[0] in used or first.all_arms]
        self._arms += dict.fromkeys(arms for arms, _, trend in contrasts if arms[1:] and not trend)
        self.groups = {context.arm_name(*arms): self._in(arms) for arms in self._arms}
        if external and first.traits.pools and spec.data.registries:
            self.groups[wording.EXTERNAL] = outside
        return self.among(lambda data: in_subgroup(spec, data, first))

    def _in(self, arms: Arms) -> pd.DataFrame | None:
        results = self.context.results
        return results.data.subjects[self.context.in_arms(arms)] if results else None

    def position(self, arms: Arms) -> int:
        """The place among the groups of an arm, or of several that are pooled."""
        return self._arms.index(arms)

    def among(self, flags: Values) -> Self:
        """The same groups, with only the subjects who are flagged."""
        fewer, kept = copy(self), self._column(flags)
        fewer.groups = {
            name: None if members is None else members[kept[members.index]]
            for name, members in self.groups.items()
        }
        return fewer

    def where(self, covariate: str, level: str) -> Self:
        return self.among(lambda data: data.subjects[covariate] == level)

    def _column(self, values: Values) -> pd.Series:
        return pd.Series(values(self.context.results.data) if self.context.results else [])

    def table(self, title: str, rows: list[list[str]], notes: list[str]) -> Table:
        sizes = {
            name: COUNT if members is None else count(len(members))
            for name, members in self.groups.items()
        }
        first = self.analyses[0] if self.analyses else None
        whom = self.context.whom(first) if first else ""
        whom = (
            whom
            if first and first.analysis_set
            else f"{self.context.everyone}; {whom}".rstrip("; ")
        )
        return Table(
            title=title,
            population=whom,
            columns=["", *(heading(name, size) for name, size in sizes.items())],
            rows=rows,
            footnotes=[*notes, balance.borrowed_note(self.context) * ("Borrowed" in sizes)],
            analyses=[analysis.id for analysis in self.analyses],
        )

    def row(self, label: str, shell: str, cell: Callable[[pd.DataFrame], str]) -> list[str]:
        return [INDENT + label] + [
            shell if members is None else cell(members) if len(members) else NOT_APPLICABLE
            for members in self.groups.values()
        ]

    def subheading(self, label: str) -> list[str]:
        """A row that only names the indented rows beneath it."""
        return [label, *[""] * len(self.groups)]

    def share_row(self, label: str, flags: Values) -> list[str]:
        """A row of counts and percentages, from a flag for each subject."""
        column = self._column(flags)
        return self.row(label, SHARE, lambda members: share(column[members.index].dropna()))

    def numeric_rows(self, key: str, *, logged: bool = False) -> list[list[str]]:
        """Rows for the mean and the median of a column of the analysis data."""
        decimals = decimals_of(self.context, key, logged=logged)
        return list(self.summary(lambda data: data.subjects[key], decimals, logged=logged))[1:]

    def summary(
        self, values: Values, decimals: int, *, logged: bool = False
    ) -> Iterator[list[str]]:
        """Rows for the number of values, their mean and SD, and their median and range.

        `logged` values are transformed back, and their mean and SD are geometric.
        """
        column = self._column(values).astype(float)
        plain = column.map(np.exp) if logged else column
        whole = decimals * bool((plain.dropna().round(9) % 1).any())

        def moments(own: pd.Series) -> str:
            if logged:
                mean, sd = number(np.exp(own.mean()), decimals), number(np.exp(own.std()), 2)
                return composed(
                    "{geometric_mean} ({geometric_sd})", geometric_mean=mean, geometric_sd=sd
                )
            mean, sd = number(own.mean(), decimals), number(own.std(), decimals + 1)
            return composed("{mean} ({sd})", mean=mean, sd=sd)

        def order(own: pd.Series) -> str:
            median, ends = number(own.median(), decimals), (own.min(), own.max())
            low, high = (number(end, whole) for end in ends)
            return composed("{median} ({min}; {max})", median=median, min=low, max=high)

        def row(
            label: str, shell: str, of: pd.Series, cell: Callable[[pd.Series], str]
        ) -> list[str]:
            def of_group(members: pd.DataFrame) -> str:
                return cell(own) if len(own := of[members.index].dropna()) else NOT_APPLICABLE

            return self.row(label, shell, of_group)

        yield self.row("n", COUNT, lambda own: composed("{n}", n=count(column[own.index].count())))
        yield row(
            "Geometric mean (geometric SD)" if logged else "Mean (SD)",
            "xx.x (xx.xx)",
            column,
            moments,
        )
        yield row("Median (min; max)", "xx.x (xx; xx)", plain, order)


def heading(name: str, size: str) -> str:
    """The heading of a column of so many subjects."""
    return composed("{name}\n(N = {N})", name=name, N=size)


def share(flags: pd.Series) -> str:
    if flags.empty:
        return NOT_APPLICABLE
    return composed("{n} ({percent})", n=count(int(flags.sum())), percent=percent(flags.mean(), 1))


def decimals_of(context: Context, key: str, *, logged: bool = False) -> int:
    """The decimal places that give a variable's typical value three digits, and its SD two."""
    if context.results is None:
        return 0
    if logged:
        return decimals_for([np.exp(context.results.data.subjects[key].mean())])
    typical, spread = context.magnitude(key), context.results.data.subjects[key].std()
    return max(decimals_for([typical]), decimals_for([spread], 2, magnitude=typical))
