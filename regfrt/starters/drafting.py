"""A first spec, drafted from the columns of a trial's data file.

A role is proposed only where the name or the values make it evident. Otherwise the key is left
empty, so that the spec is refused until the user has decided.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import pandas as pd

from regfrt.data import read_file
from regfrt.data.reading.derived_records import MEASURED
from regfrt.endpoints import KINDS
from regfrt.spec.sources import FileOptions
from regfrt.spec.values import at_visit, fold_text, spell
from regfrt.starters.columns import Columns
from regfrt.starters.lines import MARK, decide, flow_list, one_line, relative_path, scalar

_MOST_COVARIATES = 10

# The usual names of each role, the likeliest first.
_ARM = ["trt01p", "trtp", "arm", "treatment", "treat", "trt", "trt01a", "trta", "armcd"]
_ARM += ["therapy", "rx", "group"]
_TIME = ["aval", "time", "survtime", "days", "months", "years"]
_EVENT = ["cnsr", "event", "status", "died", "death", "dead", "survcens"]
_TIMED = ["hazard_ratio", "rmst", "survival_probability", "cumulative_incidence"]
_OUTCOME = ["aval", "outcome", "y", "response", "chg"]
_CHANGE = ["chg", "change", "aval", "outcome", "y", "value", "score", "response"]
_RECORD = ["paramcd", "avisit", "anl01fl", "cohort", "source"]
_BASELINE = ["age", "sex", "race", "base"]
_SOUNDS_BASELINE = re.compile(
    r"age|sex|gender|race|ethnic|base|basval|prior|histor|stage|grade|site|region|country|strat|ecog"
    r"|weight|height|bmi|node|smok|bl$"
)
_SOUNDS_LIKE_ARM = re.compile(r"(trt([0-9]{2})?[pa]n?|(act)?arm(cd|n|s)?|treat(ment)?|trt)$")
CONTROL_NAMES = re.compile(
    r"(placebo|control|standard|usual|sham|vehicle|obs(ervation)?)\b.*|0|c|soc|pbo"
)


def draft_spec(
    path: Path, folder: Path, sheet: str | None = None, data_frame: str | None = None
) -> str:
    """The YAML text of a spec, to be saved in `folder`, for the trial's data at `path`."""
    options = FileOptions(sheet=sheet, object=data_frame)
    table = read_file(path, options)
    columns = Columns(table.frame, {name: label.text for name, label in table.labels.items()})
    data = list(_data(columns, relative_path(path, folder), options, table.row_names))
    # ADaM's time-to-event data set is nearly always analysed by the log-rank test.
    hazard = bool(columns.find(["cnsr"]) and columns.find(_TIME))
    repeated = bool(columns.visit) and not _at_one_visit(columns)
    endpoint = list(_of_visits(columns) if columns.visit else _endpoint(columns, hazard))
    side, other = ("less", "a hazard ratio below 1") if hazard else ("greater", "a higher outcome")
    lines = [
        f"# Drafted from the columns of {one_line(path.name)}. Settle each line marked {MARK}.",
        "spec_version: 1",
        decide(f"study: {{id: {scalar(path.stem)}}}", "the study's name"),
        "seed: 1",
        *("", *data, "", *_covariates(columns), "", *endpoint, ""),
        decide("randomization: {design: complete}", "the design that the trial really used"),
        "inference:",
        "  alpha: 0.025",
        decide(f"  alternative: {side}", f"is {other} better? Else swap greater and less"),
        "  draws: 10000",
        "",
        "analyses:",
        "  - id: main",
        "    role: primary",
        decide("    borrowing: none", "with external controls, we recommend `prognostic`"),
        f"    estimator: {'mmrm' if repeated else 'ancova'}",
    ]
    if repeated:
        lines += [
            decide(
                "    # mmrm: {by_visit: []}", "the covariates crossed with the visit, if not all"
            ),
            decide("  # - id: jump", "a sensitivity analysis of values missing at random"),
            "  #   role: sensitivity",
            "  #   borrowing: none",
            "  #   imputation: {assumption: jump_to_reference, method: multiple}",
        ]
    elif hazard:
        lines.append("  - {id: log-rank, borrowing: none, estimator: log_rank}")
    else:
        lines.append(
            decide("  # - {id: selective, borrowing: conformal}", "with external controls")
        )
    return "\n".join(lines) + "\n"


def _data(columns: Columns, file: str, options: FileOptions, row_names: bool) -> Iterator[str]:
    yield "data:"
    if subject := columns.take_subject():
        yield decide(f"  subject: {scalar(subject)}", "the column of identifiers")
    else:
        value, meaning = (
            ('""', "the unnamed first column") if row_names else ("null", "row numbers")
        )
        yield decide(f"  subject: {value}", f"{meaning}, or name the column of identifiers")
    yield from _arm(columns)
    yield "  trial:"
    yield f"    file: {scalar(file)}"
    for key, value in options.model_dump(exclude_none=True).items():
        yield f"    {key}: {scalar(value)}"
    each = "subject and visit" if columns.visit else "randomized subject"
    if columns.visit:
        yield decide(f"    visit: {scalar(columns.visit)}", "the column of visits")
    if filters := list(_filters(columns)):
        yield decide("    where:", f"one record for each {each}")
        yield from filters
    yield decide("  # external:", "the sources of external controls")
    yield "  #   - {name: registry, file: registry.csv}"


def _filters(columns: Columns) -> Iterator[str]:
    for name in _RECORD:
        column = columns.take([name])
        if columns.visit and name == "avisit":
            continue
        if len(levels := columns.levels(column)) > 1:
            yield decide(f"      {scalar(column)}:", f"which of {flow_list(levels)}")
        elif columns.visit and name == "anl01fl" and levels:
            yield decide(f"      {scalar(column)}: {scalar(levels[0])}", "the records to analyse")
    if not columns.visit:
        return
    types = columns.levels(column := columns.take(["dtype"]))
    measured = [kind for kind in types if spell(kind).upper() in MEASURED]
    if types != measured:
        kept = flow_list(["", *measured]) if measured else '""'
        yield decide(f"      {scalar(column)}: {kept}", "this leaves out the imputed records")
    visit, later = scalar(columns.visit), columns.later_visits()
    if _at_one_visit(columns):
        yield decide(
            f"      {visit}: {flow_list(later[-1:])}", f"the endpoint's, of {flow_list(later)}"
        )
    elif len(later) < columns.frame[columns.visit].nunique():
        yield decide(f"      {visit}: {flow_list(later)}", "this leaves out the baseline")


def _at_one_visit(columns: Columns) -> bool:
    """Whether a file with visits has just one after baseline, or two words for its outcome."""
    visits, levels = columns.later_visits(), columns.levels(columns.find(_CHANGE))
    worded = len(levels) == 2 and isinstance(levels[0], str)
    return len(visits) == 1 or (worded and bool(visits))


def _of_visits(columns: Columns) -> Iterator[str]:
    single = _at_one_visit(columns)
    measured = [name for name in columns.varying if columns.frame[name].dtype == float]
    column, visits = columns.take(_CHANGE), columns.later_visits()
    columns.free = [name for name in columns.free if name not in columns.varying]
    yield from ("endpoints:", "  main:")
    if single:
        yield from _outcome(column and at_visit(column, visits[-1]), columns.levels(column))
        yield decide("    # missing: complete_cases", "the rule for those who missed that visit")
        return
    yield decide("    type: repeated_measures", "for one visit alone: continuous, and a `where`")
    yield decide(f"    column: {scalar(column)}", f"the outcome, one of {flow_list(measured)}")
    yield decide(f"    visits: {flow_list(visits)}", "those after baseline, in order of time")
    yield decide(f"    at: {scalar(visits[-1] if visits else None)}", "where the arms are compared")


def _arm_by_its_values(columns: Columns) -> str | None:
    """The one column that does not change within a subject and has a word for a control arm."""
    found = [
        column
        for column in columns.free
        if column not in columns.varying
        and len(levels := columns.levels(column)) > 1
        and any(
            CONTROL_NAMES.fullmatch(fold_text(text)) and text[1:] for text in map(spell, levels)
        )
    ]
    return columns.take(found) if len(found) == 1 else None


def _arm(columns: Columns) -> Iterator[str]:
    column = columns.take(_ARM[:-1]) or _arm_by_its_values(columns) or columns.take(_ARM)
    levels = columns.levels(column)
    columns.free = [name for name in columns.free if not _SOUNDS_LIKE_ARM.match(fold_text(name))]
    controls = [level for level in levels if CONTROL_NAMES.fullmatch(fold_text(spell(level)))]
    control = controls[0] if len(controls) == 1 else None
    others = [level for level in levels if level != control]
    treated = others[0] if control is not None and len(others) == 1 else None
    choice = f"which of {flow_list(levels)}" if levels else "its value"
    yield "  arm:"
    yield decide(f"    column: {scalar(column)}", "the column of the arm as randomized")
    yield decide(f"    treated: {scalar(treated)}", choice)
    yield decide(f"    control: {scalar(control)}", choice)
    if len(levels) > 2:
        yield decide("    other: []", "the arms that are not compared")


def _endpoint(columns: Columns, hazard: bool) -> Iterator[str]:
    yield "endpoints:"
    yield "  main:"
    if columns.find(_TIME) and columns.find(_EVENT):
        time, event = columns.take(_TIME), columns.take(_EVENT)
        columns.time = time
        kind, *others = _TIMED if hazard else [*_TIMED[1:], _TIMED[0]]
        yield decide(f"    type: {kind}", f"or {', '.join(others)}")
        yield decide(f"    time: {scalar(time)}", "the column of follow-up times")
        yield "    event:"
        yield f"      column: {scalar(event)}"
        yield decide(f"      value: {0 if hazard else ''}", "the value that marks the event")
        if not hazard and len(levels := columns.levels(event)) > 2:
            yield decide(
                "      # competing: []", f"does any of {flow_list(levels)} prevent the event?"
            )
        horizon = "    # horizon:" if hazard else "    horizon:"
        yield decide(horizon, "in the unit of `time`; a hazard ratio has none")
        yield from _further_times(columns)
        return
    column = columns.take(_OUTCOME)
    yield from _outcome(column, columns.levels(column))


def _outcome(column: str | None, levels: list[str | float]) -> Iterator[str]:
    binary = len(levels) == 2
    kind = "binary" if binary else "continuous"
    yield decide(f"    type: {kind}", f"one of {', '.join(KINDS)}")
    yield decide(f"    column: {scalar(column)}", "the column of the outcome")
    if binary:
        yield decide("    event:", f"which of {flow_list(levels)} marks the event")


def _further_times(columns: Columns) -> Iterator[str]:
    """Yield a commented-out endpoint for each further time that has an event code beside it."""
    for time, event in pairwise(list(columns.free)):
        if len(columns.levels(time)) == 2:
            time, event = event, time
        pair = all(
            column in columns.free and columns.follows_randomization(column)
            for column in (time, event)
        )
        if pair and columns.frame[time].dtype == float and len(columns.levels(event)) == 2:
            columns.free = [column for column in columns.free if column not in (time, event)]
            keys = f"time: {scalar(time)}, event: {{column: {scalar(event)}, value: }}, horizon: "
            yield decide(f"  # {scalar(time)}: {{type: rmst, {keys}}}", "a further endpoint?")


def _covariates(columns: Columns) -> Iterator[str]:
    kinds = {column: kind for column in columns.free if (kind := covariate_keys(columns, column))}
    few = len(kinds) <= _MOST_COVARIATES
    kinds = {column: kinds[column] for column in kinds if not columns.is_no_covariate(column)}
    later = [column for column in kinds if columns.follows_randomization(column)]
    chosen = [name for name in kinds if (few and name not in later) or fold_text(name) in _BASELINE]
    opening = "covariates:" if chosen else "# covariates:"
    yield decide(opening, "keep only what was measured before randomization")
    for column in [*chosen, *(column for column in kinds if column not in chosen)]:
        line = f"  {'' if column in chosen else '# '}{scalar(column)}: {{{kinds[column]}}}"
        if column in chosen and (missing := int(columns.frame[column].isna().sum())):
            yield decide(line, f"a `missing` rule for {missing} missing values")
        elif column in later:
            yield decide(line, "it looks like an outcome, and so is left out")
        elif column in chosen and not _SOUNDS_BASELINE.search(fold_text(column)):
            yield decide(line, "was it measured before randomization?")
        else:
            label = columns.labels.get(column)
            yield f"{line}  # {one_line(label)}" if label else line


def covariate_keys(columns: Columns, column: str) -> str | None:
    """The keys of a covariate, or None for a column that is constant or holds free text."""
    if columns.frame[column].nunique() < 2:
        return None
    levels = columns.levels(column)
    if pd.api.types.is_numeric_dtype(columns.frame[column]) and len(levels) != 2:
        return "type: numeric"
    return f"type: categorical, levels: {flow_list(levels)}" if levels else None
