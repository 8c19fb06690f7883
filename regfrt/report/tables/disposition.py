"""Tables of everyone randomized: the analysis sets, and the reasons for leaving the trial."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from regfrt.data.prepared import Prepared
from regfrt.report.by_group import SHARE, heading, share
from regfrt.report.context import Context
from regfrt.report.exhibits import COUNT, INDENT, Table
from regfrt.spec.filters import filter_in_words
from regfrt.support.numbers import count
from regfrt.support.text import capital


def analysis_sets(context: Context) -> Table:
    spec, data = context.spec, context.results and context.results.data
    sets: dict[str, ArrayLike] = dict.fromkeys(spec.analysis_sets, ())
    analysed: ArrayLike = ()
    if data:
        analysed = (data.randomized["reason"] == "").to_numpy()
        for key in sorted(sets, key=lambda key: -data.sets[key].sum()):
            del sets[key]
            sets[key] = of_the_randomized(data, data.sets[key])
    rows = [("Not excluded" if sets else "Analysed", analysed)]
    rows += [(context.set_label(key), members) for key, members in sets.items()]
    excluded = f"{rows[0][0]}: no exclusion of the spec applies."
    rules = (
        f"{context.set_label(key)}: {filter_in_words(spec.analysis_sets[key].where)}."
        for key in sets
    )
    return _table(context, "Analysis sets", rows, " ".join([excluded, *rules]))


def of_the_randomized(data: Prepared, flags: ArrayLike) -> np.ndarray:
    """Extend a flag of the trial's analysed subjects to everyone randomized."""
    analysed = (data.randomized["reason"] == "").to_numpy(copy=True)
    analysed[analysed] = np.asarray(flags)[: analysed.sum()]
    return analysed


def disposition(context: Context) -> Table:
    reasons = pd.Series(["xxxxxxxx"])
    if context.results:
        reasons = context.results.data.disposition
    rows: list[tuple[str, ArrayLike]] = [("Completed", reasons == ""), ("Left", reasons != "")]
    rows += [(INDENT + capital(why), reasons == why) for why in by_frequency(reasons).index]
    note = (
        f"The reasons are those of the column {context.spec.data.disposition}. Completed: no "
        "reason for leaving is recorded, which includes anyone who is still in the trial."
    )
    return _table(context, "Disposition of subjects, by reason", rows, note)


def by_frequency(reasons: pd.Series) -> pd.Series:
    """The number of subjects with each reason that is not empty, the commonest first."""
    counts = reasons[reasons != ""].value_counts().sort_index()
    return counts.sort_values(ascending=False, kind="stable")


def _table(context: Context, title: str, rows: list[tuple[str, ArrayLike]], note: str) -> Table:
    arm, codes = context.spec.data.arm, context.arm_order
    columns = {context.arm_name(code): [arm.name_of(code)] for code in codes}
    columns["Total"] = [arm.name_of(code) for code in codes]
    sizes, cells = [COUNT] * len(columns), [[SHARE] * len(columns) for _ in rows]
    if context.results:
        arms = context.results.data.randomized["arm"]
        members = [arms.isin(names).to_numpy() for names in columns.values()]
        sizes = [count(int(own.sum())) for own in members]
        cells = [[share(pd.Series(np.asarray(flags)[own])) for own in members] for _, flags in rows]
    return Table(
        title=title,
        population="all randomized subjects" + " of these arms" * bool(context.spec.idle_arms),
        columns=["n (%)", *map(heading, columns, sizes)],
        rows=[[label, *own] for (label, _), own in zip(rows, cells, strict=True)],
        footnotes=[note],
    )
