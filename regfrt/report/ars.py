"""The study report's tables as a reporting event of CDISC's Analysis Results Standard 1.0.

An analysis of the standard has one method and one set of groupings. So an analysis of the spec
becomes several: its estimates by arm, its comparison of the arms, and each of those by visit.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from regfrt.audit import contents
from regfrt.audit.trail import Trail
from regfrt.report import wording
from regfrt.report.ard import ARD_VERSION, STATISTICS, Entry, data_set, entries_of
from regfrt.report.context import Context
from regfrt.report.exhibits import Table
from regfrt.report.tables.contents import keys_in, numbered_tables
from regfrt.results import Results
from regfrt.runfolder.csv_files import to_csv
from regfrt.spec.analyses import Analysis
from regfrt.spec.filters import Condition, Filter, filter_in_words
from regfrt.spec.sources import TRIAL, Arms
from regfrt.spec.values import as_list, spell
from regfrt.support.text import capital

Json = dict[str, Any]

_ANALYSIS_DATA = "analysis_data"
_COMPARATORS = {"min": "GE", "above": "GT", "max": "LE", "below": "LT"}
_PURPOSES = {"primary": "PRIMARY OUTCOME MEASURE", "secondary": "SECONDARY OUTCOME MEASURE"}
_SPONSOR_TERMS = {
    "AnalysisReasonEnum": {
        "not_prespecified": "The run was a draft, or departed from the frozen spec.",
    },
    "AnalysisPurposeEnum": {
        "sensitivity": "A sensitivity analysis in the sense of ICH E9(R1).",
        "supplementary": "A supplementary analysis in the sense of ICH E9(R1).",
        "subjects": "A description of the subjects, which measures no outcome.",
    },
}


def results_as_data(results: Results, trail: Trail) -> dict[str, bytes]:
    """`ard.csv` and `ars.json` by name, made from the report's tables of subjects and results."""
    context = Context(results.spec, results)
    numbered = numbered_tables(context)
    tables = [numbered[key] for stem in ("14.1.", "14.2.") for key in keys_in(numbered, stem)]
    figures = [list(entries_of(context, table)) for table in tables]
    event = _Event(context, prespecified=not (trail.draft or trail.departures))
    text = json.dumps(event.of(tables, figures), indent=1)
    return {
        contents.ARD: to_csv(data_set(context, [entry for own in figures for entry in own])),
        contents.ARS: f"{text}\n".encode(),
    }


class _Event:
    """Builds the reporting event, and defines each set, grouping and method on its first use."""

    def __init__(self, context: Context, *, prespecified: bool) -> None:
        self.context, self.spec, self.prespecified = context, context.spec, prespecified
        self.defined: dict[str, dict[str, Json]] = defaultdict(dict)
        pooled = [self.spec.arms_of(analysis) for analysis in self.spec.analyses]
        singles = [(code,) for code in context.arm_order]
        self.arms: dict[str, Arms] = {"Total": context.arm_order}
        self.arms |= {context.arm_name(*codes): codes for codes in (*singles, *pooled)}

    def of(self, tables: list[Table], figures: list[list[Entry]]) -> Json:
        assert self.context.results
        study, outputs, items = self.spec.study, list[Json](), []
        for table, entries in zip(tables, figures, strict=True):
            outputs.append(output := _output(table, f"Out{len(outputs) + 1}"))
            analyses = map(self._analysis, _analyses_in(entries))
            inner = ({"name": own["name"], "level": 2, "analysisId": own["id"]} for own in analyses)
            item = {"name": output["name"], "level": 1, "outputId": output["id"]}
            items.append(item | {"sublist": {"listItems": _ordered(inner)}})
        data = {"id": "ARD", "name": "Analysis results data", "location": contents.ARD}
        return {
            "id": self.context.results.spec_sha256,
            "name": f"{study.id}: statistical report" + " (SIMULATED DATA)" * study.simulated,
            "description": study.title or study.id,
            "referenceDocuments": [data | {"label": f"ard_version {ARD_VERSION}"}],
            "terminologyExtensions": list(_terminology()),
            "mainListOfContents": {
                "name": "Tables and their analyses",
                "contentsList": {"listItems": _ordered(items)},
            },
            "outputs": outputs,
            **{kind: list(each.values()) for kind, each in sorted(self.defined.items())},
        }

    def _define(self, kind: str, stem: str, content: Json, parts: str = "") -> Json:
        """The item of a list of the event that has this content. It and its `parts` get ids."""
        known, key = self.defined[kind], json.dumps(content)
        if key not in known:
            known[key] = item = {"id": f"{stem}{len(known) + 1}", **content}
            if parts:
                item[parts] = [
                    {"id": f"{item['id']}_{part['order']}", **part}
                    for part in _ordered(item[parts])
                ]
        return known[key]

    def _analysis(self, entries: list[Entry]) -> Json:
        first, about = entries[0], entries[0].about
        method, groupings = self._method(entries), list(self._groupings(entries))
        operations = {operation["label"]: operation["id"] for operation in method["operations"]}
        role = about.role if about else "subjects"
        analysis: Json = {
            "name": self._name(entries),
            "description": f"Table {first.table.number}: {first.table.title}",
            "reason": {"controlledTerm": "SPECIFIED IN SAP"}
            if self.prespecified
            else {"sponsorTermId": "not_prespecified"},
            "purpose": {"controlledTerm": _PURPOSES[role]}
            if role in _PURPOSES
            else {"sponsorTermId": role},
            "analysisSetId": self._set(first)["id"],
            "methodId": method["id"],
            "orderedGroupings": _ordered(
                {"groupingId": grouping["id"], "resultsByGroup": bool(names)}
                for grouping, names in groupings
            ),
        }
        if first.analysis:
            analysis |= {"label": first.analysis.id, "variable": first.analysis.endpoint}
        elif first.statistic.variable in self.spec.covariates:
            analysis["variable"] = first.statistic.variable
        if "variable" in analysis:
            analysis["dataset"] = _ANALYSIS_DATA
        if about and about.subgroup:
            analysis["dataSubsetId"] = self._subset(about.subgroup)["id"]
        analysis["results"] = [
            {
                "operationId": operations[entry.statistic.name],
                "resultGroups": [
                    _result_group(grouping, names[at] if names else None)
                    for grouping, names in groupings
                ],
                "rawValue": repr(entry.value),
                "formattedValue": entry.statistic.text,
            }
            for at, entry in enumerate(entries)
        ]
        return self._define("analyses", "An", analysis)

    def _name(self, entries: list[Entry]) -> str:
        first, context = entries[0], self.context
        factors = " and ".join(factor for factor, _ in first.statistic.within)
        if analysis := first.analysis:
            arms = context.compared(analysis) if first.compares else "by arm"
            parts = [context.short_name(analysis), arms]
        else:
            rows = {entry.row or "Subjects in each group" for entry in entries}
            parts = [*_blocks(first), *(rows if len(rows) == 1 else ())]
            parts = parts or list(
                first.headings[: bool(first.statistic.variable)] or [first.table.title]
            )
        return ", ".join(parts) + f", by {factors}" * bool(factors)

    def _method(self, entries: list[Entry]) -> Json:
        first, context = entries[0], self.context
        method: Json = {"name": "Descriptive statistics"}
        if analysis := first.analysis:
            method["name"] = capital(wording.brief_method(context.test(analysis)))
            if first.compares:
                test, inference = context.validity(analysis).by, context.inference(analysis)
                method["description"] = (
                    f"Effect: {context.measure(analysis)}. Test: {test.name}, at "
                    f"the {wording.level(inference)}. Usual interval: "
                    f"{context.interval_label(analysis, inverted=False)}."
                )
        guarantees: dict[str, dict[str, None]] = defaultdict(dict)
        for entry in entries:
            guarantees[entry.statistic.name][entry.statistic.guarantee] = None
        method["operations"] = [
            {"name": STATISTICS.get(name, name), "label": name}
            | ({"description": f"Guarantee: {' or '.join(own)}"} if any(own) else {})
            for name, own in guarantees.items()
        ]
        return self._define("methods", "Mth", method, "operations")

    def _groupings(self, entries: list[Entry]) -> Iterator[tuple[Json, list[str]]]:
        """Each grouping, with the group of every figure; with none if the figures span them all."""
        first = entries[0]
        if first.analysis and first.compares:
            yield self._by_arm(self._compared(first.analysis)), []
        elif first.statistic.group:
            groups = [entry.statistic.group for entry in entries]
            yield self._by_arm(groups), groups
        for at, (factor, level) in enumerate(first.statistic.within):
            levels = [entry.statistic.within[at][1] for entry in entries] if level else []
            yield self._by_factor(factor, levels), levels
        if _categories(entries):
            rows = [entry.row for entry in entries]
            yield self._grouping("Category", {row: {} for row in rows}), rows

    def _compared(self, analysis: Analysis) -> list[str]:
        if analysis.trend:
            return list(map(self.context.arm_name, self.context.arm_order))
        return [self.context.treated(analysis), self.context.control(analysis)]

    def _by_arm(self, names: list[str]) -> Json:
        """The grouping by arms, pooled arms and any external controls, who are in no arm."""
        arm, groups = self.spec.data.arm, {name: dict[str, Any]() for name in names}
        for name in groups.keys() & self.arms.keys():
            values = [arm.name_of(code) for code in self.arms[name]]
            groups[name] = _where(TRIAL, {arm.column: list(values)})
        source = {"groupingDataset": TRIAL, "groupingVariable": arm.column}
        return self._grouping("Treatment", groups, source if all(groups.values()) else None)

    def _by_factor(self, factor: str, levels: list[str]) -> Json:
        stated = getattr(self.spec.covariates.get(factor), "levels", [])
        if not set(levels) <= set(map(spell, stated)):  # It is a visit, a look or a setting.
            return self._grouping(factor, {level: {} for level in levels})
        groups = {spell(level): _where(_ANALYSIS_DATA, {factor: level}) for level in stated}
        source = {"groupingDataset": _ANALYSIS_DATA, "groupingVariable": factor}
        return self._grouping(factor, groups, source)

    def _grouping(self, name: str, groups: dict[str, Json], source: Json | None = None) -> Json:
        each = [{"name": group, "level": 1, **where} for group, where in groups.items()]
        grouping = {"name": name, "dataDriven": False, **(source or {}), "groups": each}
        return self._define("analysisGroupings", "Grp", grouping, "groups")

    def _set(self, entry: Entry) -> Json:
        found: Json = {"name": "All analysed subjects"}
        if entry.about is None:
            found = {"name": capital(entry.table.population)}
        elif key := entry.about.analysis_set:
            where = self.spec.analysis_sets[key].where
            found = {"name": self.context.set_label(key), "label": key, **_where(TRIAL, where)}
            found["description"] = f"The analysed subjects whose {filter_in_words(where)}."
        return self._define("analysisSets", "Set", found | {"level": 1, "order": 1})

    def _subset(self, key: str) -> Json:
        subgroup = self.spec.subgroups[key]
        wanted = subgroup.levels or Condition(min=subgroup.min, below=subgroup.below)
        found = {"name": self.context.subgroup(key), "label": key, "level": 1, "order": 1}
        where = _where(_ANALYSIS_DATA, {subgroup.covariate: wanted})
        return self._define("dataSubsets", "Sub", found | where)


def _blocks(entry: Entry) -> tuple[str, ...]:
    """The headings of a descriptive figure, without the outer ones that name a factor's level."""
    return entry.headings[len(entry.statistic.within) :]


def _analyses_in(entries: list[Entry]) -> Iterable[list[Entry]]:
    """Split the figures of a table into analyses of the standard."""
    blocks = defaultdict(list)
    for entry in entries:
        own = entry.statistic
        whose = (own.analysis, own.counterpart, entry.compares) if own.analysis else _blocks(entry)
        factors = tuple((factor, bool(level)) for factor, level in own.within)
        blocks[whose, own.variable, factors, bool(entry.row)].append(entry)
    for figures in blocks.values():
        repeated = _categories(figures)
        for categories in (False, True):
            if some := [entry for entry in figures if (entry.row in repeated) == categories]:
                yield some


def _categories(entries: list[Entry]) -> set[str]:
    """The labels of the rows whose figures nothing else tells apart, such as reasons to leave."""
    alike = defaultdict(list)
    for entry in entries:
        alike[entry.statistic.name, entry.statistic.group, entry.statistic.within].append(entry.row)
    return {row for rows in alike.values() if rows[1:] for row in rows}


def _result_group(grouping: Json, name: str | None) -> Json:
    ids = ({"groupId": group["id"]} for group in grouping["groups"] if group["name"] == name)
    return {"groupingId": grouping["id"], **next(ids, {})}


def _ordered(items: Iterable[Json]) -> list[Json]:
    return [item | {"order": order} for order, item in enumerate(items, 1)]


def _where(dataset: str, where: Filter) -> Json:
    """A filter as the condition or compound expression of a where clause."""

    def condition(column: str, comparator: str, values: Sequence[object]) -> Json:
        own = {"dataset": dataset, "variable": column, "comparator": comparator}
        return {"condition": own | {"value": list(map(spell, values))}}

    clauses = []
    for column, wanted in sorted(where.items()):
        if not isinstance(wanted, Condition):
            values = as_list(wanted)
            clauses.append(condition(column, "IN" if values[1:] else "EQ", values))
            continue
        parts = [condition(column, _COMPARATORS[key], [to]) for key, to in wanted.limits.items()]
        if barred := wanted.barred:
            parts.append(condition(column, "NOTIN" if barred[1:] else "NE", barred))
        met, missing = _compound("AND", parts), condition(column, "EQ", [])
        clauses.append(_compound("OR", [met, missing]) if wanted.or_missing else met)
    return _with_levels(_compound("AND", clauses), 1)


def _compound(operator: str, clauses: list[Json]) -> Json:
    expression = {"logicalOperator": operator, "whereClauses": _ordered(clauses)}
    return {"compoundExpression": expression} if clauses[1:] else clauses[0]


def _with_levels(clause: Json, level: int) -> Json:
    for inner in clause.get("compoundExpression", {}).get("whereClauses", ()):
        _with_levels(inner, level + 1)
    clause["level"] = level
    return clause


def _output(table: Table, key: str) -> Json:
    name = f"Table {table.number}"
    sections = {
        "Title": [name, table.title, capital(table.population)],
        "Rowlabel Header": [table.columns[0]],
        "Legend": table.warnings,
        "Footnote": table.footnotes,
        "Footer": [table.source],
    }
    display = {"id": f"{key}_Disp", "name": name, "displayTitle": table.title}
    shown = [
        {
            "sectionType": kind,
            "orderedSubSections": _ordered(
                {"subSection": {"id": f"{key}_{kind.split()[0]}_{at}", "text": text}}
                for at, text in enumerate(filter(None, texts), 1)
            ),
        }
        for kind, texts in sections.items()
        if any(texts)
    ]
    displays = _ordered([{"display": display | {"displaySections": shown}}])
    return {"id": key, "name": table.title, "label": name, "displays": displays}


def _terminology() -> Iterator[Json]:
    for enumeration, terms in _SPONSOR_TERMS.items():
        each = [
            {"id": key, "submissionValue": key.replace("_", " ").upper(), "description": text}
            for key, text in terms.items()
        ]
        yield {"id": f"Ext_{enumeration}", "enumeration": enumeration, "sponsorTerms": each}
