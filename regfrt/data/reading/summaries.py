"""A source whose rows are published studies: read, and checked by a pandera schema."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.checks.schema import UNREADABLE_NUMBER, Rule, report_failures, schema_of
from regfrt.data.formats import Frame
from regfrt.data.prepared import ReadingLog
from regfrt.data.reading.inputs import Inputs
from regfrt.data.reading.roles import Role
from regfrt.data.reading.sources import SourceReader
from regfrt.data.values.cells import is_missing
from regfrt.data.values.identifiers import alike_pairs, pairs_in_words
from regfrt.data.wording import quoted
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.sources import Summaries
from regfrt.support.arrays import Flags, Floats

MOST_STUDIES, MOST_SUBJECTS = 200, 1_000_000
_TOTAL = r"\b(?:total|overall|all|sum|pooled|combined)\b"
_CORRECT = "Correct it, or leave the study out with `{source}.where`."
_THOUSANDS = 'If a point separates thousands, set `{file}.decimal` to ",".'


def read_summaries(
    spec: Spec, frame: Frame | None, inputs: Inputs, faults: Faults, log: ReadingLog
) -> pd.DataFrame:
    """Read and check the published studies: a row each, in natural order.

    The columns are named by the keys of the source's `summaries`.
    """
    source = spec.data.published
    assert source and source.summaries
    keys, figures = source.summaries, source.summaries.figures()
    # To the reader of files, a study's name is an identifier that may repeat, as in a long file.
    rows = source.model_copy(update={"summaries": None, "visit": keys.source})
    data = spec.data.model_copy(update={"identifiers": keys.source, "external": [rows]})
    reader = SourceReader(spec.model_copy(update={"data": data}), source.name, inputs, faults, log)
    file = reader.file_reader(rows, reader.key, frame)
    records = file.read({column: Role(numeric=True) for column in figures.values()})
    if not records.columns.keys() >= set(figures.values()):
        return pd.DataFrame()
    table = pd.DataFrame({key: records.columns[column] for key, column in figures.items()})
    table.insert(0, "source", records.subjects.astype("str").reset_index(drop=True))
    origins = {key: records.origins[column] for key, column in figures.items()}
    origins["source"] = Origin(file.request.file, reader.key, keys.source, records.rows)
    check_summaries(spec, table, origins, faults)
    log.flow += reader.flow(replace(records, flow=[]))
    return table


def restore_summaries(spec: Spec, stored: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Check a table of published studies that was stored elsewhere, and return it."""
    source = spec.data.published
    assert source and source.summaries
    name = f"The stored table of source {quoted(source.name)}"
    types = {"source": "str"} | dict.fromkeys(source.summaries.figures(), "float")
    try:
        table = stored[list(types)].astype(types)
    except (KeyError, ValueError) as error:
        raise DataError(f"{name} lacks a column, or has text for a number: {error}.") from None
    origins = {key: Origin(name, "data.external[1]", key) for key in types}
    check_summaries(spec, table, origins, faults)
    return table


def check_summaries(
    spec: Spec, table: pd.DataFrame, origins: dict[str, Origin], faults: Faults
) -> None:
    source = spec.data.published
    assert source and source.summaries
    if len(table) > MOST_STUDIES:
        faults.add(
            f"{origins['source'].file}: has {len(table):,} rows, but `summaries` takes at most "
            f"{MOST_STUDIES} studies. If the rows are subjects, remove `summaries`."
        )
        return
    numeric = dict.fromkeys(source.summaries.figures(), Role(numeric=True))
    rules, everyone = _rules(spec, source.summaries, table), np.ones(len(table), bool)
    schema = schema_of(source.name, {"source": Role()} | numeric, rules, everyone)
    report_failures(schema, table, "source", origins, faults, noun="row")


def listed_twice(source: str, table: pd.DataFrame) -> str | None:
    """A caution if the names of two studies look like two spellings of one."""
    if not len(pairs := alike_pairs(table["source"])):
        return None
    return (
        f"Source {quoted(source)} has names of studies that match but for letter case, punctuation "
        f"or leading zeros: {pairs_in_words(table['source'], pairs)}. A study that is listed twice "
        "counts twice, and makes the prior too narrow. Delete the repeat or, if the studies "
        "differ, give them names that do."
    )


def _totals(names: pd.Series, table: pd.DataFrame) -> Flags:
    """Flag a total: a row with all the others' subjects, and a total's name or their events."""
    sums = 2 * table.filter(["subjects", "events"]) == table.filter(["subjects", "events"]).sum()
    named = names.str.contains(_TOTAL, case=False)
    return np.asarray(sums["subjects"] & (named | (len(table) > 3) & sums.get("events", False)))


def _rules(spec: Spec, keys: Summaries, table: pd.DataFrame) -> Iterator[Rule]:
    def broken(test: Callable[[Floats], Flags], column: pd.Series) -> Flags:
        values = column.to_numpy()
        with np.errstate(invalid="ignore"):
            return np.asarray(np.isfinite(values) & test(values))

    yield Rule(
        "source",
        lambda names: names.duplicated().to_numpy() | is_missing(names),
        "a missing or repeated name",
        "Give each study one row.",
    )
    yield Rule(
        "source",
        lambda names: _totals(names, table),
        "the total of the other rows",
        "It would count their subjects twice. Leave it out with `{source}.where`.",
    )
    for key in keys.figures():
        yield Rule(key, is_missing, "no number", _CORRECT)
        yield Rule(key, lambda values: np.isinf(values.to_numpy()), UNREADABLE_NUMBER, _CORRECT)
    fewest, sizes = 1 if keys.events else 2, table["subjects"].to_numpy()
    tests: dict[tuple[str, str], Callable[[Floats], Flags]] = {
        ("subjects", f"no whole number from {fewest} to {MOST_SUBJECTS:,}"): lambda n: (
            (n % 1 != 0) | (n < fewest) | (n > MOST_SUBJECTS)
        ),
        ("events", "no count from 0 to the study's size"): lambda r: (
            (r % 1 != 0) | (r < 0) | (r > sizes)
        ),
        ("sd", "no positive standard deviation"): lambda sd: sd <= 0,
    }
    for (key, problem), test in tests.items():
        if key in table:
            advice = _CORRECT if key == "sd" else f"{_CORRECT} {_THOUSANDS}"
            yield Rule(key, partial(broken, test), problem, advice)
    for analysis in spec.analyses if keys.mean else ():
        if analysis.traits.prior:
            why = spec.endpoint_of(analysis).why_no_outcome
            outside = np.vectorize(lambda mean, why=why: bool(why(mean)), otypes=[bool])
            problem = f"a mean outside the range of {analysis.endpoint}"
            yield Rule("mean", partial(broken, outside), problem, _CORRECT)
