"""A data frame in an .rds or .rda file of R. Nothing in the file is evaluated.

rdata parses the file. Its own conversion to pandas would lose labels and dates, and fail on any
other object that lies beside the data frame.
"""

import warnings
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from regfrt.data.formats.encoding import note_western_encoding
from regfrt.data.formats.table import Column, Request, Table, cell_text
from regfrt.data.limits import check_limit
from regfrt.data.wording import choices, quoted, quoted_list
from regfrt.errors import DataError

_KIND = "an R data file"
_LATIN_1 = 4
"""The flag of a string in that encoding."""


def read_r(content: bytes, request: Request) -> Table:
    check_limit(request.file, len(content), "bytes of R data")
    try:
        return _Reader(request).table(_parse(content, request), content.startswith(b"RD"))
    except DataError:
        raise
    except Exception as error:  # The parser meets damage with whatever error comes first.
        raise request.damaged(_KIND, str(error) or type(error).__name__) from None


def _parse(content: bytes, request: Request) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    compact = dict(DEFAULT_ALTREP_MAP)

    def sequence(state: Any) -> Any:
        check_limit(request.file, int(state.value[0]), "rows")
        return DEFAULT_ALTREP_MAP[b"compact_realseq"](state)

    compact[b"compact_intseq"] = compact[b"compact_realseq"] = sequence
    # Numbers that R has yet to print stay numbers, so that a missing one stays missing.
    compact[b"deferred_string"] = compact[b"wrap_list"] = compact[b"wrap_real"]
    with warnings.catch_warnings(action="ignore"):
        return parse_data(content, altrep_constructor_dict=compact).object


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


class _Reader:
    def __init__(self, request: Request) -> None:
        self.request = request

    def table(self, root: Any, workspace: bool) -> Table:
        frame = self._choose(root, workspace)
        attributes = self._pairs(frame.attributes)
        header, vectors = self._texts(attributes["names"]), list(frame.value)
        row_names = self._cells(attributes["row.names"])
        numbered = len(row_names) == 2 and row_names[0] is None  # R's short form of 1, 2, ...
        count = abs(int(row_names[1])) if numbered else len(row_names)
        check_limit(self.request.file, count, "rows")
        if not numbered and count:
            header, vectors = ["", *header], [attributes["row.names"], *vectors]
        columns = {}
        for name, place in self.request.locate(header).items():
            vector = _resolved(vectors[place])
            if (
                vector.info.type.name in ("LGL", "INT", "REAL", "STR")
                and len(vector.value) == count
            ):
                columns[name] = self._column(vector)
            elif not self.request.all_columns:
                raise self.request.refusal(
                    f"column {quoted(name)} is a list or a matrix. Save it as a plain column."
                )
        return Table(header, columns, np.arange(count) + 1)

    def _choose(self, root: Any, workspace: bool) -> Any:
        request = self.request
        if self._is_frame(root):
            return root
        objects = self._pairs(root) if workspace else {}
        if not workspace and root.info.type.name == "VEC":
            names = self._texts(self._pairs(root.attributes).get("names"))
            objects = dict(zip(names, root.value, strict=False))
        frames = {name: one for name, one in objects.items() if self._is_frame(one)}
        if not frames:
            raise request.refusal("holds no data frame. Save one with saveRDS().")
        if (stated := request.options.object) is None:
            if len(frames) > 1:
                raise request.refusal(
                    f"holds the data frames {quoted_list(frames, 12)}. Name one in "
                    f"{request.option('object')}."
                )
            stated = next(iter(frames))
        elif stated not in frames:
            raise request.refusal(
                f"has no data frame {quoted(stated)} ({request.option('object')}); "
                f"{choices(stated, list(frames))}"
            )
        return frames[stated]

    def _is_frame(self, node: Any) -> bool:
        return "data.frame" in self._texts(self._pairs(node.attributes).get("class"))

    def _pairs(self, node: Any) -> dict[str, Any]:
        """A pairlist, in which R keeps attributes and the objects of a workspace."""
        pairs = {}
        while node is not None and node.info.type.name == "LIST":
            pairs[self._text(_resolved(node.tag).value)] = _resolved(node.value[0])
            node = node.value[1]
        return pairs

    def _text(self, string: Any) -> str:
        stored: bytes = string.value or b""
        if string.info.gp & _LATIN_1:
            return stored.decode("cp1252")
        try:
            return stored.decode()
        except UnicodeDecodeError:
            if not self.request.options.encoding:
                note_western_encoding(self.request)
            return stored.decode(self.request.options.encoding or "cp1252")

    def _cells(self, vector: Any) -> list[Any]:
        if vector.info.type.name == "STR":
            return list(map(self._text, vector.value))
        # R's NA is a NaN that signals, which arithmetic would warn of.
        return [cell if cell == cell else None for cell in vector.value.tolist()]

    def _texts(self, vector: Any) -> list[str]:
        return [] if vector is None else list(map(cell_text, self._cells(vector)))

    def _column(self, vector: Any) -> Column:
        attributes, cells = self._pairs(vector.attributes), self._cells(vector)
        classes = self._texts(attributes.get("class"))
        if "integer64" in classes:
            cells = [
                None if one == -(2**63) else one for one in vector.value.view(np.int64).tolist()
            ]
        elif classes:
            cells = self._by_class(classes, attributes, cells)
        labels = {}
        if "labels" in attributes:  # As haven keeps the value labels of SAS, SPSS and Stata.
            names = self._texts(self._pairs(attributes["labels"].attributes).get("names"))
            labels = dict(zip(self._texts(attributes["labels"]), names, strict=False))
        label = next(iter(self._texts(attributes.get("label"))), None)
        return replace(Column.of_cells(cells), label=label, value_labels=labels)

    def _by_class(
        self, classes: list[str], attributes: dict[str, Any], cells: list[Any]
    ) -> list[Any]:
        known = set(cells) - {None}
        meant: dict[Any, Any]
        if "factor" in classes:
            meant = dict(enumerate(self._texts(attributes["levels"]), 1))
        elif "Date" in classes:
            meant = {day: date(1970, 1, 1) + timedelta(day) for day in known if abs(day) < 7e5}
        elif "POSIXct" in classes:
            zone = next(iter(self._texts(attributes.get("tzone"))), "")
            if not zone:
                self.request.note("read times without a time zone as UTC")
            clock = ZoneInfo(zone) if zone not in ("", "UTC", "GMT") else UTC
            start = datetime(1970, 1, 1, tzinfo=UTC)
            meant = {one: (start + timedelta(seconds=one)).astimezone(clock) for one in known}
        else:
            return cells
        return [meant.get(cell, cell) for cell in cells]
