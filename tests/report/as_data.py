"""Checks of `ard.csv` and `ars.json` against the text of the tables and against `results.json`."""

import csv
import io
import json
import math
import re
from collections import Counter

from regfrt.report.ard import STATISTICS
from regfrt.report.context import Context
from regfrt.report.tables.contents import keys_in, numbered_tables

NUMBER = re.compile(
    r"[<>]?[-\N{MINUS SIGN}]?(?:\N{INFINITY}|\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+\N{MINUS SIGN}]\d+)?)"
)
LABELS = {"multiplicity": 2, "tipping_point": 2, "delta": 2}
"""How many columns of a table label its rows, where that is more than one."""
REFERENCES = {
    "analysisSetId": "analysisSets",
    "dataSubsetId": "dataSubsets",
    "methodId": "methods",
    "groupingId": "analysisGroupings",
    "analysisId": "analyses",
    "outputId": "outputs",
    "sponsorTermId": "sponsorTerms",
}


def check(results, files):
    """Make all checks, and return the rows of `ard.csv`."""
    rows = list(csv.DictReader(io.StringIO(files["ard.csv"].decode())))
    assert {row["statistic"] for row in rows} <= STATISTICS.keys()
    keys = [tuple(row[name] for name in row if name not in ("value", "text")) for row in rows]
    assert len(set(keys)) == len(keys)
    every_number_is_found(results, rows)
    the_values_are_those_of_the_results(json.loads(results.to_json()), rows)
    the_event_is_whole(json.loads(files["ars.json"]), rows)
    return rows


def rounds_to(value, printed):
    plain = printed.translate({0x2212: "-", 0x221E: "inf", ord(","): None})
    if plain[0] in "<>":
        return value < float(plain[1:]) if plain[0] == "<" else value > float(plain[1:])
    digits, _, exponent = plain.partition("e")
    step = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return value == float(plain) or abs(value - float(plain)) <= step * (0.5 + 1e-9)


def every_number_is_found(results, rows):
    """Each printed number takes up one row of its table, in reading order, and no row is left."""
    context = Context(results.spec, results)
    tables = numbered_tables(context)
    for key in (*keys_in(tables, "14.1."), *keys_in(tables, "14.2.")):
        table, labels = tables[key], LABELS.get(key.partition("/")[0], 1)
        found = iter([row for row in rows if row["table"] == table.number])
        names = sorted(
            filter(None, {row["group"].removeprefix("'") for row in rows}), key=len, reverse=True
        )
        headings = [re.sub("|".join(map(re.escape, names)), "", text) for text in table.columns]
        for cells in [[""] * labels + headings[labels:], *table.rows]:
            for printed in NUMBER.findall(" | ".join(cells[labels:])):
                row = next(found, None)
                assert row, (key, cells, printed)
                assert rounds_to(float(row["value"]), printed), (key, cells, printed, row)
                assert row["text"].removesuffix("%") == printed
                # The numbers that label the row, such as a visit or a delta, stand beside it.
                beside = " ".join([row["row"], row["level_1"], row["level_2"]])
                settings = cells[: 1 if key == "multiplicity" else labels]
                for setting in NUMBER.findall(re.sub(r"\[\d\]", "", " ".join(settings))):
                    assert setting.replace("\N{MINUS SIGN}", "-") in beside.replace(
                        "\N{MINUS SIGN}", "-"
                    )
        assert next(found, None) is None, key


def _stored(result, row):
    """The part of an analysis's entry in `results.json` that a row is about."""
    factor, level = row["by_1"], row["level_1"]
    if not factor:
        return result | result["tests"][1] if row["counterpart"] else result
    parts = {
        "visit": {str(own["visit"]).removesuffix(".0"): own for own in result["visits"] or []},
        "look": {
            str(own["number"]): own for own in [*result["earlier_looks"], result["look"]] if own
        },
    }
    levels = {own["level"]: own for own in result["subgroups"] if own["variable"] == factor}
    return (levels or parts.get(factor, {})).get(level, {})


def the_values_are_those_of_the_results(summary, rows):
    results, checked = {result["id"]: result for result in summary["analyses"]}, 0
    for row in (row for row in rows if row["analysis"]):
        stored, name = _stored(results[row["analysis"]], row), row["statistic"]
        name = "p_value" if name in ("p", "posterior_probability_against") else name
        field, _, end = name.rpartition("_")
        if field in ("ci", "repeated_ci") and stored.get(field):
            expected = stored[field][end == "upper"]
            expected = (math.inf if end == "upper" else -math.inf) if expected is None else expected
        elif (expected := stored.get(name)) is None:
            continue
        assert float(row["value"]) == expected, row
        assert name != "p_value" or row["guarantee"] == stored["guarantee"], row
        checked += 1
    assert checked >= len(results)


def _items(node, key=None):
    """Every object in a document, with the key of the list or field that holds it."""
    if isinstance(node, dict):
        yield key, node
    for name, child in node.items() if isinstance(node, dict) else ((key, own) for own in node):
        if isinstance(child, dict | list):
            yield from _items(child, name)


def the_event_is_whole(event, rows):
    """Its references resolve, no two results have the same groups, and it has every row."""
    items = list(_items(event))
    identified = [(kind, item) for kind, item in items if "id" in item]
    kinds, by_id = ({pair[1]["id"]: pair[at] for pair in identified} for at in (0, 1))
    assert len(by_id) == len(identified)
    for _, item in items:
        for field in item.keys() & REFERENCES.keys():
            assert kinds[item[field]] == REFERENCES[field]
    figures = Counter()
    for listed in event["mainListOfContents"]["contentsList"]["listItems"]:
        table = by_id[listed["outputId"]]["label"].removeprefix("Table ")
        for analysis in (by_id[own["analysisId"]] for own in listed["sublist"]["listItems"]):
            operations, seen = by_id[analysis["methodId"]]["operations"], set()
            for result in analysis["results"]:
                operation, groups = by_id[result["operationId"]], result["resultGroups"]
                assert operation in operations
                for planned, group in zip(analysis["orderedGroupings"], groups, strict=True):
                    assert group["groupingId"] == planned["groupingId"]
                    assert ("groupId" in group) == planned["resultsByGroup"]
                    own = [None, *by_id[group["groupingId"]]["groups"]]
                    assert by_id.get(group.get("groupId"), group.get("groupId")) in own
                seen.add((operation["id"], str(groups)))
                figures[
                    table, operation["label"], result["rawValue"], result["formattedValue"]
                ] += 1
            assert len(seen) == len(analysis["results"]), analysis["name"]
    assert figures == Counter(
        (row["table"], row["statistic"], row["value"], row["text"]) for row in rows
    )
