"""Variable labels and units, from the files to the documents."""

import re

from regfrt.data.formats.table import Request, Table
from regfrt.data.prepared import Label
from regfrt.data.reading.roles import Role
from regfrt.data.wording import quoted, quoted_list
from regfrt.spec import Spec
from regfrt.spec.derivations import Derivation
from regfrt.spec.values import fold_text

# ADaM labels its outcomes "Analysis Value" and the like; other columns say of what, in what unit.
_UNIT_COLUMNS = {"age": "AGEU", "aval": "AVALU", "base": "AVALU", "chg": "AVALU"}
_PARAMETER_LABELS = {
    "aval": "{}",
    "avalc": "{}",
    "base": "Baseline {}",
    "chg": "Change from baseline in {}",
}
_LABEL_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]((?!N[)\]])[^()\[\]]{1,20})[)\]]")


def companions(column: str) -> list[str]:
    """The ADaM columns that may give the unit or the parameter of `column`."""
    name = fold_text(column)
    units = [_UNIT_COLUMNS[name]] if name in _UNIT_COLUMNS else []
    return units + (["PARAM"] if name in _PARAMETER_LABELS else [])


def file_label(table: Table, column: str, role: Role, request: Request) -> Label | None:
    """The label and unit that the file gives a column. Rows in different units are refused."""
    name, text = fold_text(column), (table.columns[column].label or "").strip()
    if name in _PARAMETER_LABELS and len(parameters := _values(table, "PARAM")) == 1:
        text = _PARAMETER_LABELS[name].format(parameters[0])
    label = split_label(text, role.numeric)
    units = _values(table, _UNIT_COLUMNS[name]) if role.numeric and name in _UNIT_COLUMNS else []
    if len(set(map(fold_text, units))) > 1:
        raise request.refusal(
            f"column {quoted(column)} is in several units: {quoted_list(units)}. Convert them, or "
            f"choose one with {request.option('where')}."
        )
    if unit := table.columns[column].unit or next(iter(units), None):
        return Label(label.text, unit)
    return label if text else None


def split_label(text: str, numeric: bool) -> Label:
    """Split a numeric column's label into its text and any unit, as in "Weight (kg)"."""
    split = _LABEL_WITH_UNIT.fullmatch(text) if numeric else None
    return Label(*split.groups()) if split else Label(text)


def _values(table: Table, column: str) -> list[str]:
    if column not in table.columns:
        return []
    return sorted({text.strip() for text in table.columns[column].distinct()[0]} - {""})


def variable_labels(spec: Spec, in_files: dict[str, Label]) -> dict[str, Label]:
    """The label of each covariate and endpoint: the spec's, else the file's, else its key."""
    columns = {name: str(covariate.column) for name, covariate in spec.covariates.items()}
    columns |= {name: endpoint.measured_column for name, endpoint in spec.endpoints.items()}
    labels = {}
    for name, variable in (spec.covariates | spec.endpoints).items():
        found = in_files.get(columns[name], Label(""))
        labels[name] = Label(variable.label or found.text or name, variable.unit or found.unit)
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
