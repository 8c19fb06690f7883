"""The data sets of a package: which there are, and what each holds."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from regfrt.data.prepared import Prepared, Tidy
from regfrt.report.wording import with_unit
from regfrt.results import Results
from regfrt.runfolder.files import scores_table
from regfrt.spec import Spec
from regfrt.spec.base import Value
from regfrt.spec.endpoint import Endpoint, StatedValue, any_of
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import at_visit, spell, split_visit
from regfrt.submission import meanings, of_looks, settings
from regfrt.submission.columns import Column, Meaning, Origin, encode
from regfrt.submission.ectd import escape
from regfrt.submission.summaries import summary_tables
from regfrt.submission.xpt import TEXT_LENGTH, Variable
from regfrt.support.text import capital, listed

STUDY_VARIABLE = "STUDYID"


@dataclass(frozen=True)
class Dataset:
    """A data set of the package: its rows, and what the data definition says of it."""

    table: str
    """The data set's key in the package's index, such as `selection/primary`."""
    name: str
    label: str
    row: str
    """What each row stands for, such as `draw`."""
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
        return next(stored.variables[0] for stored in self.columns if stored.column == column)

    @cached_property
    def _encoded(self) -> tuple[list[Column], list[Variable]]:
        return encode(self.frame, self.meanings, reserved=[STUDY_VARIABLE])


_Make = Callable[..., Dataset]
"""The constructor of `Dataset`, with the study filled in."""
_SUBJECT = ["source", "subject"]


def package_datasets(results: Results, tidy: Tidy) -> list[Dataset]:
    """All data sets of a package that have rows, from the data as read to the results."""
    make = partial(Dataset, study=results.spec.study.id)
    sources = list(_sources(make, results.spec, tidy))
    datasets = [
        *sources,
        *_published(make, results.spec, tidy),
        *design_datasets(results.spec, tidy, results.data, results.scores),
        *_computed(make, results, sources[1:]),
        *_summaries(make, summaries := summary_tables(results.summary)),
        *_looks(make, results.looks, summaries),
    ]
    return [dataset for dataset in datasets if len(dataset.frame)]


def design_datasets(
    spec: Spec, tidy: Tidy, data: Prepared, scored: Collection[str]
) -> Iterator[Dataset]:
    """The data sets of analysis data, settings, covariates and each analysis's subjects.

    `scored` has the ids of the analyses that have a prognostic score.
    """
    make = partial(Dataset, study=spec.study.id)
    sources = list(_sources(make, spec, tidy))
    described = _subject_in(sources) | {"group": meanings.GROUP, "arm": meanings.ARM}
    described |= _variables(spec, data, sources)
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
            origin, derivation = _origin(spec, source, column)
            described[column] = Meaning(column, label, derivation, origin=origin)
        standard = meanings.SUBJECT["subject"]
        own = replace(described.pop(subject), name=standard.name, label=standard.label)
        described = {subject: own} | described  # First, so that no other column takes its name.
        name, label = f"ADEXT{number}", f"External Subjects as Read: {source}"
        if source == TRIAL:
            name, label = "ADTRIAL", "Trial Subjects as Read"
        yield make(f"source/{source}", name, label, "subject read", [subject], frame, described)


def _published(make: _Make, spec: Spec, tidy: Tidy) -> Iterator[Dataset]:
    if (source := spec.data.published) and source.summaries:
        file, label = PureWindowsPath(str(source.file)).name, f"Published Studies: {source.name}"
        stored = {new: old for old, new in source.rename.items()}
        described = {
            key: Meaning(
                *meanings.SUMMARIES[key],
                f"Column {stored.get(column, column)} of the sponsor's file {file}",
                origin="Predecessor",
            )
            for key, column in source.summaries
            if column
        }
        table = f"source/{source.name}"
        yield make(table, "ADSUMM", label, "study", ["source"], tidy.summaries, described)


def _origin(spec: Spec, name: str, column: str) -> tuple[Origin, str]:
    if made := spec.data.made_columns(name).get(column):
        return "Derived", f"{capital(made)}."
    if column == spec.data.subject and spec.data.identifiers is None:
        return "Derived", "The number of the subject's row in the sponsor's file."
    source = spec.data.sources()[name]
    file = next((join for join in source.join if join.supplies(column)), source)
    column, visit = split_visit(column) if file.visit else (column, None)
    original = next((old for old, new in file.rename.items() if new == column), column)
    read = f"Column {original} of the sponsor's file {PureWindowsPath(str(file.file)).name}"
    read += f", where {file.visit} is {visit}" if visit else ""
    if column in source.recode or column in source.rescale:
        return "Derived", f"{read}, recoded or rescaled as the spec says."
    if file.missing_values and column != spec.data.subject:
        return "Derived", f"{read}, with {any_of(file.missing_values)} taken as missing."
    return "Predecessor", read


def _places(sources: list[Dataset], column: str | None = None) -> str:
    """The variables that hold `column`, or else the identifiers: `ADTRIAL.AGE or ADEXT1.AGE`."""
    holders = [source for source in sources if column is None or column in source.frame]
    names = [f"{source.name}.{source.variable_of(column or source.keys[0])}" for source in holders]
    return listed(names, "or")


def _subject_in(sources: list[Dataset]) -> dict[str, Meaning]:
    subject = replace(meanings.SUBJECT["subject"], derivation=_places(sources))
    return meanings.SUBJECT | {"subject": subject}


def _computed(make: _Make, results: Results, external: list[Dataset]) -> Iterator[Dataset]:
    label, drawn = "Observed and Redrawn Assignments", results.assignments
    rows, keys = "comparison and draw", ["treated", "draw"]
    if not results.spec.several_arms:
        rows, keys = "draw", ["draw"]
    yield make("assignments", "ADRAND", label, rows, keys, drawn, meanings.ASSIGNMENTS)
    if (drawn := results.intersections) is not None:
        names = "intersections", "ADINTER", "Draws of Dunnett's Test"
        rows, keys = "intersection and draw", ["analyses", "draw"]
        yield make(*names, rows, keys, drawn, meanings.INTERSECTIONS)
    rows, keys, scores = "analysis and trial subject", ["id", "subject"], scores_table(results)
    yield make("scores", "ADSCORE", "Prognostic Scores", rows, keys, scores, meanings.SCORES)
    for number, (name, log) in enumerate(results.selection.items(), 1):
        names = f"selection/{name}", f"ADSEL{number}", f"Selection Log: {name}"
        described = _subject_in(external) | meanings.SELECTION
        yield make(*names, "external subject read", _SUBJECT, log, described)
    for number, (name, draws) in enumerate(results.draws.items(), 1):
        names = f"draws/{name}", f"ADDRW{number}", f"Draws: {name}"
        yield make(*names, "draw", ["draw"], draws, meanings.DRAWS)
        if name in results.imputed:
            names = f"imputed/{name}", f"ADIMP{number}", f"Imputed Values, Not Observed: {name}"
            imputed, keys = results.imputed[name], ["imputation", "subject", "visit"]
            yield make(*names, "imputed value", keys, imputed, meanings.IMPUTED)


def _summaries(make: _Make, tables: dict[str, pd.DataFrame]) -> Iterator[Dataset]:
    described = meanings.RESULTS | meanings.OF_A_METHOD
    yield make("results", "ADRES", "Results", "analysis", ["id"], tables["results"], described)
    names = "closure", "ADCLOSE", "Dunnett's Closed Test"
    yield make(*names, "intersection", ["analyses"], tables["closure"], meanings.CLOSURE)
    for table, name, label, rows, described in (
        ("tuning", "ADTUNE", "Choice of the Threshold", "and threshold", meanings.TUNING),
        ("sensitivity", "ADSENS", "Sensitivity Analyses", "and setting", meanings.SENSITIVITY),
        ("survival", "ADSURV", "Times to Event by Arm", "and figure of an arm", meanings.SURVIVAL),
        ("visits", "ADVISIT", "Results by Visit", "and visit", meanings.VISITS),
        ("covariance", "ADCOV", "Fitted Covariance", "and pair of visits", meanings.COVARIANCE),
        ("details", "ADDETAIL", "Further Figures", "and figure", meanings.DETAILS),
        ("subgroups", "ADSUBGR", "Results by Subgroup", "and level", meanings.SUBGROUPS),
    ):
        keys = ["id", "point"]
        yield make(table, name, label, f"analysis {rows}", keys, tables[table], described)


def _looks(
    make: _Make, looks: dict[str, pd.DataFrame], summaries: dict[str, pd.DataFrame]
) -> Iterator[Dataset]:
    yield make(
        "stages", "ADSTAGE", "Looks", "look", ["number"], summaries["stages"], of_looks.STAGES
    )
    names = "boundaries", "ADLOOK", "Boundaries", "analysis and look"
    yield make(*names, ["id", "number"], summaries["boundaries"], of_looks.BOUNDARIES)
    if "paths" in looks:
        names = "looks/paths", "ADPATH", "Paths", "analysis, look and draw"
        yield make(*names, ["id", "look", "draw"], looks["paths"], of_looks.PATHS)
    if "enrolled" in looks:
        names = "looks/enrolled", "ADENROL", "First Looks", "subject randomized"
        yield make(*names, ["subject"], looks["enrolled"], of_looks.ENROLLED)
    if "corrections" in looks:
        names = "looks/corrections", "ADCORR", "Corrected Values", "value"
        keys = ["look", "subject", "variable"]
        yield make(*names, keys, looks["corrections"], of_looks.CORRECTIONS)


def _variables(spec: Spec, data: Prepared, sources: list[Dataset]) -> dict[str, Meaning]:
    """The meanings of the covariates' and endpoints' columns in the analysis data."""

    def meaning(name: str, column: str | None, rule: str | None, levels: list[Value]) -> Meaning:
        label = with_unit(data.labels[name].text, data.labels[name].unit)
        origin: Origin = "Derived" if rule else "Predecessor"
        derivation = rule or _places(sources, column)
        return Meaning(name, label, derivation, list(map(spell, levels)), origin)

    described = {}
    for name, covariate in spec.covariates.items():
        column, missing, rule = covariate.column, covariate.missing, None
        if missing not in ("refuse", "exclude"):
            rule = f"Column {column} as read; a missing value is replaced by the {missing}."
        levels = covariate.levels if covariate.type == "categorical" else []
        described[name] = meaning(name, column, rule, levels)
    for name, endpoint in spec.endpoints.items():
        rule = endpoint.derivation()
        if events := _strategies(endpoint):
            rule = f"{rule or f'Column {endpoint.measured_column} as read.'} {events}"
        if isinstance(endpoint.missing, StatedValue):
            rule = f"{rule} A missing outcome is replaced by {spell(endpoint.missing.value)}."
        described[name] = meaning(name, endpoint.measured_column, rule, [])
        if endpoint.logged:
            described[name] = replace(described[name], label=f"Log of {described[name].label}")
        for visit, column in zip(endpoint.visit_list(), endpoint.column_names, strict=False):
            label = f"{spell(visit)}: {described[name].label}"
            read = _places(sources, column)
            own = Meaning(at_visit(name, visit), label, read, origin="Predecessor")
            if steps := f"{events} {'The natural logarithm is taken.' * endpoint.logged}".strip():
                own = replace(own, derivation=f"{read}. {steps}", origin="Derived")
            described[own.name] = own
    return described


def _strategies(endpoint: Endpoint) -> str:
    return " ".join(
        f"After {name}, {endpoint.strategies[event.strategy].format(value=spell(event.value))}."
        for name, event in sorted(endpoint.intercurrent_events.items())
    )
