"""The data sets of a package: which there are, and what each holds."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PureWindowsPath
from typing import assert_never

import numpy as np
import pandas as pd

from regfrt.data.prepared import Prepared, Tidy
from regfrt.report.wording import with_unit
from regfrt.results import Results, Summary
from regfrt.runfolder.files import scores_table
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import (
    AtHorizon,
    BinaryEndpoint,
    ContinuousEndpoint,
    HazardRatioEndpoint,
    TimeToEvent,
)
from regfrt.submission import meanings, settings
from regfrt.submission.columns import Column, Meaning, encode
from regfrt.submission.ectd import escape
from regfrt.submission.summaries import summary_tables
from regfrt.submission.xpt import TEXT_LENGTH, Variable
from regfrt.support.text import capital, listed

STUDY_VARIABLE = "STUDYID"


@dataclass(frozen=True)
class Dataset:
    table: str
    """Its key in the package's index, such as `selection/primary`."""
    name: str
    label: str
    row: str
    """What each row is, as in `draw`."""
    keys: list[str]
    """The columns that identify a row."""
    frame: pd.DataFrame
    meanings: dict[str, Meaning]
    study: str

    @property
    def structure(self) -> str:
        return f"One row for each {self.row}"

    @property
    def file(self) -> str:
        return f"{self.name.lower()}.xpt"

    @property
    def columns(self) -> list[Column]:
        return self._encoded[0]

    @property
    def variables(self) -> list[Variable]:
        study = np.full(len(self.frame), escape(self.study)[:TEXT_LENGTH].encode())
        return [Variable(STUDY_VARIABLE, "Study Identifier", study), *self._encoded[1]]

    def variable_of(self, column: str) -> str:
        return next(one.variables[0] for one in self.columns if one.column == column)

    @cached_property
    def _encoded(self) -> tuple[list[Column], list[Variable]]:
        return encode(self.frame, self.meanings, reserved=[STUDY_VARIABLE])


_Make = Callable[..., Dataset]
"""`Dataset`, with the study filled in."""
_SUBJECT = ["source", "subject"]


def package_datasets(results: Results, tidy: Tidy) -> list[Dataset]:
    """From the data as read to the results. A data set without rows is left out."""
    make = partial(Dataset, study=results.spec.study.id)
    datasets = [
        *_sources(make, results.spec, tidy),
        *design_datasets(results.spec, results.data, results.scores),
        *_computed(make, results),
        *_summaries(make, results.summary),
    ]
    return [dataset for dataset in datasets if len(dataset.frame)]


def design_datasets(spec: Spec, data: Prepared, scored: Collection[str]) -> Iterator[Dataset]:
    """The analysis data, and what each analysis takes from them. `scored` have a score."""
    make = partial(Dataset, study=spec.study.id)
    described = meanings.SUBJECT | {"group": meanings.GROUP} | _variables(spec, data)
    names = "analysis_data", "ADANL", "Analysis Data"
    analysed = make(*names, "analysed subject", _SUBJECT, data.subjects, described)
    yield analysed
    tables = settings.settings_tables(spec, data, scored, analysed.variable_of)
    plan, terms = tables["plan"], tables["terms"]
    yield make("plan", "ADPLAN", "Settings", "analysis", ["id"], plan, settings.PLAN)
    rows, keys = "analysis, covariate and level", ["id", "point"]
    yield make("terms", "ADTERM", "Covariates", rows, keys, terms, settings.TERMS)
    for number, analysis in enumerate(spec.analyses, 1):
        table, name, label = f"use/{analysis.id}", f"ADUSE{number}", f"Subjects: {analysis.id}"
        described = meanings.SUBJECT | settings.USE
        yield make(table, name, label, "subject used", _SUBJECT, tables[table], described)


def _sources(make: _Make, spec: Spec, tidy: Tidy) -> Iterator[Dataset]:
    subject = spec.data.subject
    for number, (source, frame) in enumerate(tidy.tables.items()):
        described = {}
        for column in frame.columns:
            label = tidy.log.labels[column].text if column in tidy.log.labels else column
            derivation = _origin(spec, source, column)
            described[column] = Meaning(column, label, derivation)
        own = replace(meanings.SUBJECT["subject"], derivation=described.pop(subject).derivation)
        described = {subject: own} | described  # First, so that no other column takes its name.
        name, label = f"ADEXT{number}", f"External Subjects as Read: {source}"
        if source == TRIAL:
            name, label = "ADTRIAL", "Trial Subjects as Read"
        yield make(f"source/{source}", name, label, "subject read", [subject], frame, described)


def _origin(spec: Spec, name: str, column: str) -> str:
    """No predecessor in Define-XML's sense, since the file need not be submitted."""
    if made := spec.data.made_columns(name).get(column):
        return f"{capital(made)}."
    if column == spec.data.subject and spec.data.identifiers is None:
        return "The number of the subject's row in the sponsor's file."
    source = spec.data.sources()[name]
    file = next((join for join in source.join if column in join.columns), source)
    original = next((old for old, new in file.rename.items() if new == column), column)
    changed = column in source.recode or column in source.rescale
    return (
        f"Column {original} of the sponsor's file {PureWindowsPath(str(file.file)).name}, "
        f"{'recoded or rescaled as the spec says' if changed else 'as read'}."
    )


def _computed(make: _Make, results: Results) -> Iterator[Dataset]:
    label, drawn = "Observed and Redrawn Assignments", results.assignments
    yield make("assignments", "ADRAND", label, "draw", ["draw"], drawn, meanings.ASSIGNMENTS)
    rows, keys, scores = "analysis and trial subject", ["id", "subject"], scores_table(results)
    yield make("scores", "ADSCORE", "Prognostic Scores", rows, keys, scores, meanings.SCORES)
    for number, (name, log) in enumerate(results.selection.items(), 1):
        names = f"selection/{name}", f"ADSEL{number}", f"Selection Log: {name}"
        yield make(*names, "external subject read", _SUBJECT, log, meanings.SELECTION)
    for number, (name, draws) in enumerate(results.draws.items(), 1):
        names = f"draws/{name}", f"ADDRW{number}", f"Draws: {name}"
        yield make(*names, "draw", ["draw"], draws, meanings.DRAWS)


def _summaries(make: _Make, summary: Summary) -> Iterator[Dataset]:
    tables, described = summary_tables(summary), meanings.RESULTS | meanings.OF_A_METHOD
    yield make("results", "ADRES", "Results", "analysis", ["id"], tables["results"], described)
    for table, name, label, rows, described in (
        ("tuning", "ADTUNE", "Choice of the Threshold", "and threshold", meanings.TUNING),
        ("sensitivity", "ADSENS", "Sensitivity Analyses", "and setting", meanings.SENSITIVITY),
        ("survival", "ADSURV", "Times to Event by Arm", "and figure of an arm", meanings.SURVIVAL),
    ):
        keys = ["id", "point"]
        yield make(table, name, label, f"analysis {rows}", keys, tables[table], described)


def _variables(spec: Spec, data: Prepared) -> dict[str, Meaning]:
    """The covariates and endpoints."""
    labels = {name: with_unit(one.text, one.unit) for name, one in data.labels.items()}
    described = {}
    for name, covariate in spec.covariates.items():
        rule = {
            "refuse": "none is missing",
            "exclude": "subjects without a value are excluded",
        }.get(covariate.missing, f"a missing value is replaced by the {covariate.missing}")
        levels = list(map(spell, covariate.levels)) if covariate.type == "categorical" else []
        derivation = f"Column {covariate.column} as read; {rule}."
        described[name] = Meaning(name, labels[name], derivation, levels=levels)
    for name in spec.endpoints:
        described[name] = Meaning(name, labels[name], _endpoint(spec, name))
    return described


def _endpoint(spec: Spec, name: str) -> str:
    match endpoint := spec.endpoints[name]:
        case ContinuousEndpoint():
            text = f"Column {endpoint.column} as read."
        case BinaryEndpoint():
            text = f"1 if column {endpoint.column} is {_any_of(endpoint.events)}, and otherwise 0."
        case HazardRatioEndpoint():
            text = (
                f"Log-rank score {_follow_up(endpoint)}: the event indicator less the Nelson-Aalen "
                f"hazard of both arms together, within each {listed(['source', *endpoint.strata])}."
            )
        case AtHorizon():
            curve = "Aalen-Johansen cumulative incidence at"
            if not endpoint.traits.competing:
                landmark = endpoint.traits.probability
                curve = f"Kaplan-Meier {'survival at' if landmark else 'restricted mean up to'}"
            text = (
                f"Jackknife pseudo-observation of the {curve} {spell(endpoint.horizon)}, "
                f"{_follow_up(endpoint)}, within each "
                f"{listed(['source', *endpoint.censoring_strata])}, before matching"
                f"{'; capped' if endpoint.cap else ''}."
            )
        case _:
            assert_never(endpoint)
    if not isinstance(endpoint.missing, str):
        text += f" A missing outcome is replaced by {spell(endpoint.missing.value)}."
    return text


def _follow_up(endpoint: TimeToEvent) -> str:
    event = endpoint.event
    parts = [f"time {endpoint.time}", f"event {event.column} = {_any_of(event.events)}"]
    if event.competing:
        parts.append(f"competing event {_any_of(event.competing)}")
    if endpoint.entry:
        parts.append(f"entry {endpoint.entry}")
    return f"from {listed(parts)}"


def _any_of(values: list[Value]) -> str:
    return listed(map(spell, values), "or")
