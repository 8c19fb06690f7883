"""The data sets of a package: which there are, and what each holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import PureWindowsPath
from typing import Any, assert_never

import numpy as np
import pandas as pd

from regfrt.data.prepared import Tidy
from regfrt.report.wording import with_unit
from regfrt.results import AnalysisResult, Results, Summary
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL, Source
from regfrt.spec.values import spell
from regfrt.spec.variables import (
    BinaryEndpoint,
    ContinuousEndpoint,
    RmstEndpoint,
    SurvivalProbabilityEndpoint,
)
from regfrt.submission import meanings
from regfrt.submission.columns import Column, Meaning, encode
from regfrt.submission.ectd import escape
from regfrt.submission.xpt import TEXT_LENGTH, Variable

STUDY_VARIABLE = "STUDYID"
_TEXT = ("subgroup", "source", "guarantee", "interval_guarantee")


@dataclass(frozen=True)
class Dataset:
    table: str
    """Its key in the package's index, such as `selection/primary`."""
    name: str
    label: str
    structure: str
    keys: list[str]
    """The columns that identify a row."""
    frame: pd.DataFrame
    meanings: dict[str, Meaning]
    study: str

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


def package_datasets(results: Results, tidy: Tidy) -> list[Dataset]:
    """From the data as read to the results. A data set without rows is left out."""
    make = partial(Dataset, study=results.spec.study.id)
    datasets = [
        *_sources(make, results.spec, tidy),
        *_analysed(make, results),
        *_summaries(make, results.summary),
    ]
    return [dataset for dataset in datasets if len(dataset.frame)]


def _sources(make: _Make, spec: Spec, tidy: Tidy) -> Iterator[Dataset]:
    subject = spec.data.subject
    for number, (source, frame) in enumerate(tidy.tables.items()):
        described = {}
        for column in frame.columns:
            plain = "Subject Identifier" if column == subject else column
            label = tidy.log.labels[column].text if column in tidy.log.labels else plain
            described[column] = _read_column(spec.data.sources()[source], column, label)
        name, label = f"ADEXT{number}", f"External Subjects as Read: {source}"
        if source == TRIAL:
            name, label = "ADTRIAL", "Trial Subjects as Read"
        yield make(
            f"source/{source}", name, label, "One row a subject read", [subject], frame, described
        )


def _read_column(source: Source, column: str, label: str) -> Meaning:
    file = next((join for join in source.join if column in join.columns), source)
    original = next((old for old, new in file.rename.items() if new == column), column)
    origin = f"{PureWindowsPath(str(file.file)).stem.upper()}.{original}"
    if column in source.recode or column in source.rescale:
        return Meaning(column, label, f"{origin}, recoded or rescaled as the spec says.")
    return Meaning(column, label, predecessor=origin)


def _analysed(make: _Make, results: Results) -> Iterator[Dataset]:
    subject, draw = ["source", "subject"], ["draw"]
    described = meanings.SUBJECT | {"group": meanings.GROUP} | _variables(results)
    yield make(
        "analysis_data",
        "ADANL",
        "Analysis Data",
        "One row an analysed subject",
        subject,
        results.data.subjects,
        described,
    )
    yield make(
        "assignments",
        "ADRAND",
        "Observed and Redrawn Assignments",
        "One row a draw",
        draw,
        results.assignments,
        meanings.ASSIGNMENTS,
    )
    for number, (name, log) in enumerate(results.selection.items(), 1):
        yield make(
            f"selection/{name}",
            f"ADSEL{number}",
            f"Selection Log: {name}",
            "One row an external subject read",
            subject,
            log,
            meanings.SELECTION,
        )
    for number, (name, draws) in enumerate(results.draws.items(), 1):
        yield make(
            f"draws/{name}",
            f"ADDRW{number}",
            f"Draws: {name}",
            "One row a draw",
            draw,
            draws,
            meanings.DRAWS,
        )


def _summaries(make: _Make, summary: Summary) -> Iterator[Dataset]:
    tables = summary_tables(summary)
    yield make(
        "results",
        "ADRES",
        "Results",
        "One row an analysis",
        ["id"],
        tables["results"],
        meanings.RESULTS,
    )
    yield make(
        "tuning",
        "ADTUNE",
        "Choice of the Threshold",
        "One row an analysis and threshold",
        ["id", "threshold"],
        tables["tuning"],
        meanings.TUNING,
    )
    varied = ["id", "kind", "threshold", "shift", "source", "treated_value", "control_value"]
    yield make(
        "sensitivity",
        "ADSENS",
        "Sensitivity Analyses",
        "One row an analysis and setting",
        varied,
        tables["sensitivity"],
        meanings.SENSITIVITY,
    )


def _variables(results: Results) -> dict[str, Meaning]:
    """The covariates and endpoints."""
    labels = {name: with_unit(one.text, one.unit) for name, one in results.data.labels.items()}
    described = {}
    for name, covariate in results.spec.covariates.items():
        rule = {
            "refuse": "none is missing",
            "exclude": "subjects without a value are excluded",
        }.get(covariate.missing, f"a missing value is replaced by the {covariate.missing}")
        levels = list(map(spell, covariate.levels)) if covariate.type == "categorical" else []
        derivation = f"Column {covariate.column} as read; {rule}."
        described[name] = Meaning(name, labels[name], derivation, levels=levels)
    for name in results.spec.endpoints:
        described[name] = Meaning(name, labels[name], _endpoint(results.spec, name))
    return described


def _endpoint(spec: Spec, name: str) -> str:
    match endpoint := spec.endpoints[name]:
        case ContinuousEndpoint():
            text = f"Column {endpoint.column} as read."
        case BinaryEndpoint():
            text = f"1 if column {endpoint.column} is {spell(endpoint.event)}, and otherwise 0."
        case RmstEndpoint() | SurvivalProbabilityEndpoint():
            probability = endpoint.traits.probability
            text = (
                "Jackknife pseudo-observation of the Kaplan-Meier "
                f"{'survival probability at' if probability else 'restricted mean up to'} "
                f"{spell(endpoint.horizon)}, from time {endpoint.time} and event "
                f"{endpoint.event.column} = {spell(endpoint.event.value)}, within each "
                f"{', '.join(['source', *endpoint.censoring_strata])}, before matching"
                f"{'; capped' if endpoint.cap else ''}."
            )
        case _:
            assert_never(endpoint)
    if not isinstance(endpoint.missing, str):
        text += f" A missing outcome is replaced by {spell(endpoint.missing.value)}."
    return text


def summary_tables(summary: Summary) -> dict[str, pd.DataFrame]:
    """`results`, `tuning` and `sensitivity`."""
    rows = {
        "results": [_flat(result) for result in summary.analyses],
        **{
            part: [
                {"id": result.id} | point.model_dump()
                for result in summary.analyses
                for point in getattr(result, part) or []
            ]
            for part in ("tuning", "sensitivity")
        },
    }
    return {table: _frame(records) for table, records in rows.items()}


def _flat(result: AnalysisResult) -> dict[str, Any]:
    values = dict(result) | dict(result.population)
    for interval in ("ci", "exact_ci"):
        values[f"{interval}_lower"], values[f"{interval}_upper"] = values[interval] or (None, None)
    values["warning_codes"] = " ".join(result.warning_codes)
    return {column: values[column] for column in meanings.RESULTS}


def _frame(records: list[dict[str, Any]]) -> pd.DataFrame:
    """None is empty text or NaN, so that a column has one type whatever the results."""
    return pd.DataFrame(
        [
            {
                column: ("" if column in _TEXT else np.nan) if value is None else value
                for column, value in record.items()
            }
            for record in records
        ]
    )
