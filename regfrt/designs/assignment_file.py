"""Redraws from the trial's own system: a CSV row for each draw, a column for each subject."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from statistics import NormalDist

import numpy as np

from regfrt.data.formats.encoding import marked_encoding, open_text
from regfrt.data.prepared import InputFile
from regfrt.data.wording import quoted_list
from regfrt.designs.enrolment import Enrolment
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.randomization import AssignmentFile
from regfrt.spec.sources import CONTROL
from regfrt.spec.values import Vocabulary, spell
from regfrt.support.arrays import Flags, Floats, Integers


def read_draws(
    spec: Spec,
    design: AssignmentFile,
    file: InputFile,
    subjects: Sequence[str],
    enrolment: Enrolment,
) -> Flags:
    """(1 + draws, analysed subjects): the observed assignment, then the file's first draws."""
    if design.sha256 not in (None, file.sha256):
        raise DataError(
            f"{file.path} has the SHA-256 {file.sha256}, but randomization.sha256 pins "
            f"{design.sha256}. Use the file that the spec was written for."
        )
    rows = _rows(file)
    columns = _columns(file.path, next(rows, ("", []))[1], subjects)
    reader = _Reader(spec, design, subjects, enrolment, columns)
    treated = np.empty((spec.inference.draws + 1, enrolment.analysed.sum()), dtype=np.bool_)
    treated[0] = np.isin(enrolment.arms[enrolment.analysed], spec.active_arms)
    count = 0
    for count, (place, cells) in enumerate(islice(rows, spec.inference.draws), 1):
        treated[count] = np.isin(reader.arms(place, cells)[enrolment.analysed], spec.active_arms)
    if count < spec.inference.draws:
        raise DataError(
            f"{file.path} holds {count} draws, but inference.draws is {spec.inference.draws}. "
            "Have the randomization system make more, or lower inference.draws."
        )
    return treated


def unequal_chances(treated: Flags) -> Floats | None:
    """Each subject's share of the rows, or None if Monte Carlo error explains their differences.

    The observed row counts like any other, or the statistic would depend on which row it is.
    """
    (rows, subjects), counts = treated.shape, treated.sum(axis=0)
    chances, mean = counts / rows, int(counts.sum()) / treated.size
    allowed = NormalDist().inv_cdf(1 - 0.0005 / subjects) * np.sqrt(mean * (1 - mean) / rows)
    return chances if np.abs(chances - mean).max() > allowed else None


def _rows(file: InputFile) -> Iterator[tuple[str, list[str]]]:
    """The file and line, and the cells of each row that is not empty."""
    text = open_text(file.content, marked_encoding(file.content) or "utf-8")
    try:
        # The header begins with `draw`, so the first separator in it is the file's.
        separator = next((mark for mark in text.read(100) if mark in ",;\t"), ",")
        text.seek(0)
        reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
        for cells in reader:
            if any(cells):
                yield f"{file.path}, line {reader.line_num}", cells
    except (UnicodeError, csv.Error) as error:
        raise DataError(f"{file.path} is not a CSV file in UTF-8 or UTF-16: {error}.") from None


def _columns(path: str, header: list[str], subjects: Sequence[str]) -> list[int]:
    """Check the file's header, and return the position of each subject's column."""
    if not header or header[0].strip().lower() != "draw":
        raise DataError(
            f"{path} must begin with a header of `draw` and then the identifier of each "
            "randomized subject, and have one row for each draw."
        )
    names = [name.strip() for name in header[1:]]
    columns = {name: column for column, name in enumerate(names, 1)}
    faults = {
        "repeats the subjects": [name for name, count in Counter(names).items() if count > 1],
        "lacks the randomized subjects": [name for name in subjects if name not in columns],
        "names subjects who are not in the trial:": sorted(set(names) - set(subjects)),
    }
    found = [f"{fault} {quoted_list(names)}" for fault, names in faults.items() if names]
    if found:
        raise DataError(f"The header of {path} {'; it '.join(found)}.")
    return [columns[subject] for subject in subjects]


class _Reader:
    """Turns a row into arm codes, and refuses one that cannot be a redraw of this trial."""

    def __init__(
        self,
        spec: Spec,
        design: AssignmentFile,
        subjects: Sequence[str],
        enrolment: Enrolment,
        columns: list[int],
    ) -> None:
        arm = spec.data.arm
        self._names = [spell(value) for value in (arm.treated, arm.control, *arm.other)]
        vocabulary = Vocabulary(self._names)
        codes: dict[str | None, int] = {name: code for code, name in enumerate(self._names)}
        self._code = cache(lambda cell: codes.get(vocabulary.find(cell), -1))
        self._subjects, self._columns, self._observed = subjects, columns, enrolment.arms
        clusters = enrolment.codes([design.cluster]) if design.cluster else np.arange(len(subjects))
        self._first_of_cluster = np.unique(clusters, return_index=True)[1][clusters]
        self._labels: set[str] = set()
        self._compared = (CONTROL, *spec.active_arms)

    def arms(self, place: str, cells: list[str]) -> Integers:
        if len(cells) != len(self._columns) + 1:
            raise DataError(
                f"{place} has {len(cells)} cells, but the header has {len(self._columns) + 1}. "
                "Give each draw its number and one arm for each subject."
            )
        if (label := cells[0].strip()) in self._labels:
            raise DataError(f"{place} repeats draw {label!r}. Each draw needs its own number.")
        self._labels.add(label)
        arms = np.array(list(map(self._code, cells)))[self._columns]
        compared = np.isin([arms, self._observed], self._compared).all(axis=0)
        moved = (arms != self._observed) & ~compared
        faults = (
            (arms < 0, f"which is not one of the arms {', '.join(self._names)}"),
            (moved, "but every draw must leave the arms of data.arm.other as they were observed"),
            (arms != arms[self._first_of_cluster], "unlike another subject of the same cluster"),
        )
        for wrong, reason in faults:
            if wrong.any():
                row = int(wrong.argmax())
                cell = cells[self._columns[row]]
                raise DataError(f"{place}: subject {self._subjects[row]} has {cell!r}, {reason}.")
        return arms
