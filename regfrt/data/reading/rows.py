"""Choosing the rows of a file, and explaining a choice that fails."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regfrt.data.formats import Content, read_table
from regfrt.data.formats.table import Column, Request
from regfrt.data.reading.derived_records import DTYPE
from regfrt.data.reading.roles import Role
from regfrt.data.values.cells import days_of, decided_by_ties, distinct, holds, judge
from regfrt.data.values.conversion import Converter, find_reading, readings
from regfrt.data.values.cut_offs import CUT_OFF_TIES
from regfrt.data.values.dates import DATE_ADVICE, PLACEHOLDER, PLACEHOLDER_ADVICE, placeholders
from regfrt.data.values.identifiers import (
    EXPONENTIAL,
    alike_pairs,
    misspelt,
    pairs_in_words,
    read_identifiers,
)
from regfrt.data.values.numbers import Notation, find_notation
from regfrt.data.wording import SHOWN, first_few, quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec.adam import PARAMETER
from regfrt.spec.base import Value
from regfrt.spec.filters import Condition, filter_steps, named_values
from regfrt.spec.sources import DataFile, ExternalSource, FileOptions, Join, Source
from regfrt.spec.values import Vocabulary, as_list, spell
from regfrt.support.arrays import Flags, Positions
from regfrt.support.text import counted
from regfrt.support.ties import typical_size


@dataclass(frozen=True)
class Sifting:
    """The result of applying a file's `where` to all of its rows."""

    request: Request
    subjects: pd.Series
    arm: Column | None
    conditions: dict[str, tuple[Column, Flags]]
    """For each column that `where` names: its cells, and the rows that meet its condition."""
    unknown: dict[str, Flags]
    """For each column with a range or a negation, the rows that have no value to judge by."""

    @property
    def kept(self) -> Flags:
        return np.asarray(np.all([holds for _, holds in self.conditions.values()], axis=0))


@dataclass
class Sieve:
    """The evaluation of a file's `where`, on values as the file spells them and in its units."""

    file: DataFile
    source: Source
    request: Request
    subject: str
    roles: dict[str, Role]
    rows: Positions

    def judge(
        self, columns: dict[str, Column], any_locale: bool
    ) -> tuple[dict[str, Flags], dict[str, Flags], list[int]]:
        """Return the rows that meet each entry, those unknown, and how many each step leaves.

        The steps are those of `filter_steps`.
        """
        chosen, held, unknown, left = np.ones(len(self.rows), dtype=bool), {}, {}, []
        for _, names, only_missing in filter_steps(self.file.where):
            # The parameter goes first, so that a message lists the visits which that one has.
            for name in sorted(names, key=lambda name: (name != PARAMETER, "AVISIT" not in name)):
                wanted, column = self.file.where[name], columns[name]
                if not isinstance(wanted, Condition):
                    held[name] = self._plain(name, column, as_list(wanted))
                elif name not in held:
                    held[name], unknown[name] = self._condition(
                        name, column, wanted, chosen, any_locale
                    )
                passes = ~unknown[name] if only_missing else held[name]
                may_be_empty = self.request.may_be_empty or getattr(self.file, "any", None)
                if not ((chosen & passes).any() or may_be_empty):
                    raise self._nobody_left(name, column, chosen)
                if name == self.file.visit and self.request.key.startswith("endpoints."):
                    self._refuse_absent_visits(name, column.take(np.flatnonzero(chosen)))
                chosen = chosen & passes
            left.append(int(chosen.sum()))
        order = (name for _, names, _ in filter_steps(self.file.where) for name in names)
        return {name: held[name] for name in order}, unknown, left

    def _refuse_absent_visits(self, name: str, column: Column) -> None:
        """Refuse a visit of an endpoint with a `dataset` at which its parameter has no record."""
        present = sorted({text.strip() for text in column.distinct()[0]} - {""})
        known = Vocabulary(reading for text in present for reading in readings(text, column))
        visits = named_values(self.file.where.get(name, []))
        if absent := [spell(visit) for visit in visits if known.find(visit) is None]:
            raise self.request.refusal(
                f"{self.request.option('where')} have no visit {quoted_list(absent)}; their "
                f"{name} holds {quoted_list(present, 12)}. Correct the endpoint's `visits`."
            )

    def _plain(self, name: str, column: Column, values: list[Value]) -> Flags:
        if name == self.subject:
            return self._by_identifier(column, values)[0]
        return _holds(name, column, values, self.file, self.request)

    def _by_identifier(
        self, column: Column, wanted: list[Value] | Condition
    ) -> tuple[Flags, Flags]:
        subjects, where = read_identifiers(column, self.request), self.request.option("where")
        named = pd.Series(map(spell, named_values(wanted)), dtype="str")
        if pairs := misspelt(named, subjects):
            raise self.request.refusal(
                f"{where} spells subject identifiers differently from the file: {pairs}. Write "
                "them as the file does, in quotes."
            )
        if len(unseen := named[~named.isin(subjects) & (named != "")]):
            self.request.note(f"`where` found no subject {quoted_list(unseen)}")
        return judge(subjects, wanted, exactly=True)

    def _condition(
        self, name: str, column: Column, wanted: Condition, chosen: Flags, any_locale: bool
    ) -> tuple[Flags, Flags]:
        """Return the rows that meet a range or a negation, and those without a value to judge by.

        Codes for missing are missing here too, and a range reads recoded numbers.
        """
        if name == self.subject:
            return self._by_identifier(column, wanted)
        recode = self.source.recode.get(name, {})
        if not wanted.limits:
            recode = {old: new for old, new in recode.items() if new is None}
        converter = Converter(name, self.request, self.file.missing_values, recode)
        levels = self.roles.get(name, Role()).values
        if wanted.limits and not wanted.on_dates:
            notation = notation_of([column], self.file, any_locale)
            values = pd.Series(converter.to_numbers(column, notation))
            self._refuse_unreadable(name, column, np.isinf(values.to_numpy()) & chosen, "number")
            if name in self.source.rescale:
                self.request.note(f"`where` compared {quoted(name)} as it stands, before `rescale`")
            # The rows of other parameters may be on quite another scale.
            typical = typical_size(values.to_numpy()[chosen])
            if (decided_by_ties(values, wanted, typical) & chosen).any():
                self.request.mend(CUT_OFF_TIES)
            return judge(values, wanted, typical=typical)
        named = [value for value in wanted.barred if value != ""]
        role = Role(values=named + levels, na_is_missing=True, date=wanted.on_dates)
        values = pd.Series(converter.to_text(column, role))
        if wanted.on_dates:
            self._refuse_unreadable(name, column, np.isinf(days_of(values)) & chosen, "date")
            self._refuse_placeholders(name, values, chosen)
        listed = Vocabulary([] if name in self.source.recode else levels)
        if unseen := [v for v in named if not (listed.find(v) or holds(values, [v]).any())]:
            _caution_unseen(self.request, name, list(map(spell, unseen)), distinct(values)[0])
        return judge(values, wanted)

    def _refuse_unreadable(self, name: str, column: Column, rows: Flags, kind: str) -> None:
        if rows.any():
            cells = sorted(filter(None, column.take(np.flatnonzero(rows)).distinct()[0]))
            number = "Correct it, list it in `{file}.missing_values`, or set `{file}.decimal`."
            advice = (DATE_ADVICE if kind == "date" else number).replace("{file}", self.request.key)
            raise self.request.refusal(
                f"column {quoted(name)} has no readable {kind} for {self.request.option('where')} "
                f"in {counted(int(rows.sum()), 'row')}: {quoted_list(cells)}. {advice}"
            )

    def _refuse_placeholders(self, name: str, dates: pd.Series, chosen: Flags) -> None:
        odd = placeholders(days_of(dates), self.source.recode.get(name, {}).values()) & chosen
        if len(places := np.flatnonzero(odd)):
            cases = [f"{self.rows[place]} ({dates.iloc[place]})" for place in places[:SHOWN]]
            raise self.request.refusal(
                f"column {quoted(name)} is read by {self.request.option('where')}, and has "
                f"{PLACEHOLDER} in rows {first_few(cases, len(places))}. "
                + PLACEHOLDER_ADVICE.replace("{file}", self.request.key)
            )

    def _nobody_left(self, name: str, column: Column, chosen: Flags) -> DataError:
        present = {text.strip() for text in column.take(np.flatnonzero(chosen)).distinct()[0]}
        wanted = self.file.where[name]
        asked = (
            f"a value {wanted.describe()}"
            if isinstance(wanted, Condition)
            else quoted_list(map(spell, as_list(wanted)))
        )
        return self.request.refusal(
            f"no row is left by {self.request.option('where')}: it asks for {asked} in column "
            f"{quoted(name)}, and the rows hold {quoted_list(sorted(present), 12)}."
        )


def notation_of(columns: list[Column], file: FileOptions, any_locale: bool) -> Notation:
    if file.decimal:
        return Notation(file.decimal, groups=True)
    return find_notation([column.text for column in columns if column.text is not None], any_locale)


def _caution_unseen(request: Request, name: str, unseen: list[str], others: list[str]) -> None:
    text = (
        f"{request.file}: {request.option('where')} names {quoted_list(unseen)} in column "
        f"{quoted(name)}, which no row holds; there are {quoted_list(sorted(others), 12)}. Check "
        "the spelling."
    )
    request.cautions.append(("rule_matches_nobody", text))


def _holds(
    name: str, column: Column, values: list[Value], file: DataFile, request: Request
) -> Flags:
    stored, codes = column.distinct()
    vocabulary = Vocabulary(values)
    found = [find_reading(vocabulary, readings(text.strip(), column)) for text in stored]
    converter = Converter(name, request, file.missing_values)
    for place, text in enumerate(stored) if "" in values else []:
        # Among other text, NA may be a value, such as a region.
        if found[place] is None and converter.is_missing(
            readings(text.strip(), column), na_is_missing=name == DTYPE
        ):
            found[place] = ""
            request.mend("missing_in_where")
    pairs = zip(stored, found, strict=True)
    if loose := sorted({text for text, value in pairs if value not in (None, text)}):
        request.note(f"in column {quoted(name)}, `where` also took {quoted_list(loose)}")
    if unseen := sorted(vocabulary.spellings.keys() - set(found)):
        request.note(f"in column {quoted(name)}, `where` found no {quoted_list(unseen)}")
        if None in found:
            _caution_unseen(request, name, unseen, stored)
    left_out = [text for text, value in zip(stored, found, strict=True) if value is None]
    if near := sorted(text for text in left_out if vocabulary.find(_without_slips(text))):
        text = (
            f"{request.file}: {request.option('where')} leaves out the rows with "
            f"{quoted_list(near)} in column {quoted(name)}, which differs from a value that it "
            "takes only by a closing stop or the width of its letters. Correct it, or list it too."
        )
        request.cautions.append(("rule_matches_nobody", text))
        request.mend("near_miss_in_where")
    return np.array([value is not None for value in found], dtype=bool)[codes]


def _without_slips(text: str) -> str:
    """Text in letters of ordinary width, and without a closing stop. Signs such as + stay."""
    return unicodedata.normalize("NFKC", text).rstrip(".,;: ")


def joining(subjects: pd.Series, among: pd.Series, request: Request, needed: bool = True) -> Flags:
    """Flag the records of a joined file whose subjects are `among` those of its source."""
    joins = pd.Index(among).get_indexer(subjects) >= 0
    if needed and not joins.any():
        raise request.refusal(
            "has none of the subjects of the main file: its identifiers look like "
            f"{quoted(subjects.iloc[0])}, and the main file's like {quoted(among.iloc[0])}. Check "
            f"{request.option('where')} and the column of identifiers."
        )
    if unused := int((~joins).sum()):
        request.note(
            f"did not join {counted(unused, 'record')} of subjects outside the source "
            f"({request.key})"
        )
    return joins


def refuse_look_alikes(strangers: pd.Series, among: pd.Series, request: Request) -> None:
    """Refuse a joined file whose unmatched identifiers, the `strangers`, look like misspellings.

    A subject who is misspelt there would seem to lack records.
    """
    advice = (
        "Their records would be lost. Export the files with the identifiers as text, written "
        f"alike. If these are other people, leave them out with {request.option('where')}."
    )
    if pairs := misspelt(strangers, among):
        raise request.refusal(
            "has identifiers that match those of the main file but for leading zeros, letter case "
            f"or punctuation: {pairs}. {advice}"
        )
    if len(cut := strangers[strangers.str.fullmatch(EXPONENTIAL)].unique()):
        raise request.refusal(
            f"has identifiers that were saved as rounded numbers: {quoted_list(cut)}. {advice}"
        )


def refuse_split_subjects(
    subjects: pd.Series, visits: Positions, records: pd.DataFrame, request: Request
) -> None:
    """Refuse a main file in which one subject's records stand under two spellings.

    That would add a subject. Identifiers that look alike are two people only if their `records` of
    one visit differ.
    """
    owners, distinct_names = pd.factorize(subjects)
    names = pd.Series(distinct_names)
    if not len(pairs := alike_pairs(names)):
        return
    contents = pd.util.hash_pandas_object(records, index=False).to_numpy()
    rows = pd.DataFrame({"visit": visits, "content": contents}, index=owners)
    first, second = (pd.DataFrame({"owner": side}).join(rows, on="owner") for side in pairs.T)
    both = first.reset_index(names="pair").merge(
        second.reset_index(names="pair"), on=["pair", "visit"]
    )
    apart = np.isin(np.arange(len(pairs)), both["pair"][both["content_x"] != both["content_y"]])
    if not apart.all():
        raise request.refusal(
            "has identifiers that match but for leading zeros, letter case or punctuation: "
            f"{pairs_in_words(names, pairs[~apart])}. One subject would be analysed as two. Export "
            "the file with the identifiers as text, written alike. If these are other people, give "
            "them clearly different identifiers."
        )
    request.note(
        "took identifiers that look alike for different people, since their records disagree: "
        + pairs_in_words(names, pairs).replace("' for '", "' and '")
    )


def differing_columns(
    groups: pd.Series, rows: Positions, content: Content, request: Request
) -> list[str]:
    """The file's columns that vary within some group of these rows."""
    # What tells the records apart is seldom among the columns that the spec uses.
    whole = read_table(content, replace(request, all_columns=True, notes=[]))
    positions = pd.Index(whole.rows).get_indexer(rows)
    owners, positions = pd.factorize(groups)[0][positions >= 0], positions[positions >= 0]
    return [
        name
        for name, column in whole.columns.items()
        if pd.Series(column.take(positions).distinct()[1]).groupby(owners).nunique().max() > 1
    ]


def describe_repeats(
    subjects: pd.Series, rows: Positions, differing: list[str], request: Request
) -> str:
    """Name the subjects who have several records, and the columns in which those differ."""
    names = subjects.unique()
    cases = [
        f"{name} (rows {first_few([str(row) for row in rows[(subjects == name).to_numpy()]])})"
        for name in names[:SHOWN]
    ]
    summary = ". Subjects without such a record are left out, and counted in the subject flow"
    if isinstance(request.options, Join):
        summary = ", or combine the records with `summarize` or `any`"
    elif not isinstance(request.options, ExternalSource):
        summary = (
            ". A subject without such a record was still randomized, so set the endpoint's "
            "`missing` rule. To summarise the records, `join` them to a file with one row for each "
            "subject"
        )
    advice = (
        f"They differ in {quoted_list(differing, 20)}. Choose one record for each subject with "
        f"{request.option('where')}{summary}. For repeated measures, name the column of visits in "
        f"{request.option('visit')}."
        if differing
        else "They are identical; delete the copies."
    )
    return (
        f"{request.file}: more than one record for {counted(len(names), 'subject')}: "
        f"{first_few(cases, len(names))}. {advice}"
    )
