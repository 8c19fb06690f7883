"""Variable labels and units, from the files to the documents."""

import re
from dataclasses import replace

from regfrt.data.formats.table import Request, Table
from regfrt.data.prepared import Label
from regfrt.data.reading.roles import Role
from regfrt.data.wording import quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.derivations import Derivation
from regfrt.spec.derived import source_of
from regfrt.spec.values import at_visit, fold, fold_text

# ADaM labels its outcomes "Analysis Value" and the like; other columns say of what, in what unit.
_UNIT_COLUMNS = {"age": "AGEU", "aval": "AVALU", "base": "AVALU", "chg": "AVALU"}
_PARAMETER_LABELS = {
    "aval": "{}",
    "avalc": "{}",
    "base": "Baseline {}",
    "chg": "Change from baseline in {}",
    "pchg": "Percent change from baseline in {}",
}
_VISIT, _VISIT_NUMBER = "AVISIT", "AVISITN"
_NUMBERED = re.compile(r"\bvisit (-?\d+(\.\d+)?)")
_LABEL_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]((?!N[)\]])[^()\[\]]{1,20})[)\]]")


def companions(column: str) -> list[str]:
    """The ADaM columns that may give the unit, the parameter or the visit of `column`."""
    if column == _VISIT_NUMBER:
        return [_VISIT]
    name = fold_text(column)
    units = [_UNIT_COLUMNS[name]] if name in _UNIT_COLUMNS else []
    return units + (["PARAM"] if name in _PARAMETER_LABELS else [])


def file_label(table: Table, column: str, role: Role, request: Request) -> Label | None:
    """The label and unit that the file gives a column. Rows in different units are refused."""
    name, text = fold_text(column), (table.columns[column].label or "").strip()
    label = own = split_label(text, role.numeric)
    if name in _PARAMETER_LABELS and len(parameters := _values(table, "PARAM")) == 1:
        text = _PARAMETER_LABELS[name].format(parameters[0])
        label = split_label(text, role.numeric)
        visit = None if name == "base" else sole_visit(table, request)
        label = Label(
            f"{label.text}, {visit}" if visit else label.text,
            own.unit if name == "pchg" else label.unit,
        )
    units = _values(table, _UNIT_COLUMNS[name]) if role.numeric and name in _UNIT_COLUMNS else []
    if len(set(map(fold_text, units))) > 1:
        raise request.refusal(
            f"column {quoted(column)} is in several units: {quoted_list(units)}. Convert them, or "
            f"choose one with {request.option('where')}."
        )
    if unit := table.columns[column].unit or next(iter(units), None):
        return Label(label.text, unit)
    return label if text else None


def sole_visit(table: Table, request: Request) -> str | None:
    """The AVISIT of a file from which `where` has chosen one visit."""
    visits = [] if getattr(request.options, "visit", None) else _values(table, _VISIT)
    return visits[0] if len(visits) == 1 else None


def visit_key(name: str) -> str:
    """The key, among a file's labels, of the AVISIT of a visit's number or of a visit's column."""
    return at_visit(_VISIT, name)


def visit_labels(table: Table, column: str) -> dict[str, Label]:
    """The AVISIT of each visit that has just one, if the `column` of visits is AVISITN."""
    if column != _VISIT_NUMBER or not {column, _VISIT} <= table.columns.keys():
        return {}
    (numbers, of_number), (texts, of_text) = (table.columns[c].distinct() for c in (column, _VISIT))
    found: dict[str, set[str]] = {}
    for number, text in set(zip(of_number.tolist(), of_text.tolist(), strict=True)):
        found.setdefault(visit_key(fold(numbers[number])), set()).add(texts[text].strip())
    return {key: Label(*names) for key, names in found.items() if len(names) == 1 and all(names)}


def with_visit_labels(words: str, endpoint: str, labels: dict[str, Label]) -> str:
    """Put the data's label, such as `Week 24`, for each `visit 24` in words about an endpoint."""

    def labelled(found: re.Match[str]) -> str:
        return labels.get(at_visit(endpoint, found[1]), Label(found[0])).text

    return _NUMBERED.sub(labelled, words)


def split_label(text: str, numeric: bool) -> Label:
    """Split a numeric column's label into its text and any unit, as in "Weight (kg)"."""
    split = _LABEL_WITH_UNIT.fullmatch(text) if numeric else None
    return Label(*split.groups()) if split else Label(text)


def _values(table: Table, column: str) -> list[str]:
    if column not in table.columns:
        return []
    return sorted({text.strip() for text in table.columns[column].distinct()[0]} - {""})


def variable_labels(spec: Spec, in_files: dict[str, Label]) -> dict[str, Label]:
    """The label of each covariate and endpoint: the spec's, else the file's, else its key.

    A visit that the file labels is among them, under a key such as `adas[24]`.
    """
    columns = {name: str(covariate.column) for name, covariate in spec.covariates.items()}
    columns |= {name: endpoint.measured_column for name, endpoint in spec.endpoints.items()}
    labels = {}
    for name, variable in (spec.covariates | spec.endpoints).items():
        found = in_files.get(columns[name], Label(""))
        labels[name] = Label(variable.label or found.text or name, variable.unit or found.unit)
    for name, endpoint in spec.endpoints.items():
        if (source := source_of(endpoint)) and endpoint.has_unit and not endpoint.unit:
            labels[name] = replace(labels[name], unit=labels[source.endpoint].unit)
        joins = (join for join in spec.data.trial.join if columns[name] in join.columns)
        chosen = next((join.where.get(_VISIT_NUMBER) for join in joins), None)
        visits = endpoint.visit_list() or ([chosen] if isinstance(chosen, int | float) else [])
        for visit, column in zip(visits, endpoint.column_names, strict=False):
            if label := in_files.get(visit_key(column)):
                labels[at_visit(name, visit)] = label
        text = with_visit_labels(labels[name].text, name, labels)  # `for_each` adds the visit.
        labels[name] = replace(labels[name], text=text)
    return labels


def derived_label(name: str, derivation: Derivation, known: dict[str, Label]) -> Label | None:
    """Label a derived column by its name and its unit; None if no unit follows from the inputs."""
    if derivation.duration:
        return Label(name, derivation.duration.unit)
    if derivation.percent_change:
        return Label(name, "%")
    inputs = derivation.difference or []
    units = {known[column].unit for column in inputs if column in known} - {None}
    return Label(name, units.pop()) if len(units) == 1 else None
