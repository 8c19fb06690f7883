"""A first spec, drafted from a folder of ADaM data sets.

The arms are read from ADSL alone, and the outcomes from the other data sets alone, so that no
choice in the draft can depend on the outcomes by arm.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from regfrt.data import read_file
from regfrt.data.reading.derived_records import MEASURED
from regfrt.endpoints.repeated_measures.spec import MOST_VISITS
from regfrt.errors import DataError
from regfrt.spec.base import Value
from regfrt.spec.values import fold_text, spell
from regfrt.spec.visits import in_order_of_time, is_baseline
from regfrt.starters.columns import Columns
from regfrt.starters.drafting import CONTROL_NAMES, covariate_keys
from regfrt.starters.lines import MARK, decide, flow_list, one_line, relative_path, scalar
from regfrt.support.text import listed

_FORMATS = ["xpt", "sas7bdat", "json", "ndjson", "dsjc", "parquet", "rds", "rda", "xlsx", "csv"]
"""The extensions of data sets. Of one data set in several formats, the first of these is read."""
_MOST_ACTIVE = 5
_LONGEST_KEY, _LONGEST_ARM = 16, 40
"""With no more characters than these, an endpoint's key and an arm's name fit into one id."""
_DEMOGRAPHICS = ["AGE", "AGEGR1", "SEX", "RACE", "ETHNIC", "REGION1", "WEIGHTBL", "BMIBL"]
_SETS = {"ITTFL": "itt", "FASFL": "full_analysis", "MITTFL": "modified_itt", "EFFFL": "efficacy"}
_SETS |= {"PPROTFL": "per_protocol", "SAFFL": "safety", "COMPLFL": "completers"}
_BINARY: dict[str, list[str | float]] = {"AVALC": ["Y", "N"], "AVAL": [1, 0]}
"""The columns of a binary outcome, each with its values for the event and for none."""
_NO_ARM = re.compile(r"screen(ing)? fail.*|not (assigned|randomi[sz]ed)")
_NO_FIXED_TIME = re.compile(r"unsched|end ?of|end ?point|\b(last|eot|eos|early|m(ax|in)imum)\b")
_NOT_EFFICACY = ("adlb", "advs", "adeg", "adex", "adpc", "adpp")


class _Parameter(NamedTuple):
    """The endpoint that is drafted for one parameter of a data set."""

    kind: str
    lines: list[str]
    """The endpoint's keys, besides its type, data set, parameter and label."""
    obstacle: str = ""
    """Why the endpoint cannot be analysed as drafted, if it cannot."""


def draft_from_adam(source: Path, folder: Path) -> str:
    """The YAML text of a spec, to be saved in `folder`, for the ADaM data sets in `source`."""
    files, notes = _data_sets(source)
    adsl = read_file(path := files.pop("adsl"))
    columns = Columns(adsl.frame, {name: label.text for name, label in adsl.labels.items()})
    if lacking := [name for name in ("USUBJID", "TRT01P") if name not in adsl.frame]:
        raise DataError(
            f"{path} has no {listed(lacking)}, which ADSL must have. Give --from a single data "
            "file instead, to draft a spec from its columns."
        )
    where = _keep_the_randomized(columns)
    arms, arm_lines = _arms(columns, path)
    endpoints, analyses = _endpoints(files, folder, set(columns.frame["USUBJID"]), arms, notes)
    if not any(line.startswith("  - ") for line in analyses):
        raise DataError(
            f"{source} has no parameter from which an endpoint can be drafted. That takes a data "
            "set with USUBJID, PARAMCD and AVAL, and one record for each subject and visit. If "
            f"ADSL holds the outcome, give --from {path}. {' '.join(notes)}".strip()
        )
    study = [*columns.levels(columns.find(["studyid"])), source.resolve().name][0]
    lines = [
        f"# Drafted from a folder of ADaM data sets. Settle each line marked {MARK}.",
        *(f"# {one_line(note)}" for note in notes),
        "spec_version: 1",
        decide(f"study: {{id: {scalar(spell(study))}}}", "the study's name"),
        *("seed: 1", "", "data:", "  subject: USUBJID", *arm_lines, "  trial:"),
        f"    file: {scalar(relative_path(path, folder))}",
        *(*where, "", *_analysis_sets(columns), *_demographics(columns)),
        decide("endpoints:", "keep the plan's, each with its analysis"),
        *(*endpoints, ""),
        decide("randomization: {design: complete}", "the design that the trial really used"),
        *("inference: {alpha: 0.025, alternative: greater, draws: 10000}", ""),
        decide("analyses:", "which is primary, and any `multiplicity`"),
        *analyses,
    ]
    return "\n".join(lines) + "\n"


def _data_sets(source: Path) -> tuple[dict[str, Path], list[str]]:
    """The file of each data set by its name, and notes on the files that are passed over."""
    files: dict[str, Path] = {}
    notes, paths = [], sorted(path for path in source.glob("[!.]*") if path.is_file())
    for extension in _FORMATS:
        for path in paths:
            name = re.fullmatch(rf"(.+)\.{extension}(\.gz|\.bz2|\.xz)?", path.name.lower())
            if name and (chosen := files.setdefault(name[1], path)) != path:
                notes.append(f"{chosen.name} is read, and not {path.name}, of the same name.")
    if "adsl" not in files:
        found = f"only {listed(path.name for path in files.values())}" if files else "no data set"
        raise DataError(
            f"{source} has no ADSL, such as adsl.xpt, from which the arms are read: it holds "
            f"{found}. Give --from the folder that has it, or a single data file. The extensions "
            f"looked for are {listed(_FORMATS)}."
        )
    return files, notes


def _keep_the_randomized(columns: Columns) -> list[str]:
    """Drop the subjects of ADSL who were not randomized, and return the `where` that does so."""
    frame, entries = columns.frame, []
    if "RANDFL" in frame and (frame["RANDFL"] != "Y").any():
        frame, entries = frame[frame["RANDFL"] == "Y"], ["RANDFL: Y"]
    named = sorted(frame["TRT01P"].dropna().unique())
    arms = [arm for arm in named if not _NO_ARM.fullmatch(fold_text(spell(arm)))]
    if not (assigned := frame["TRT01P"].isin(arms)).all():
        frame, entries = frame[assigned], [*entries, f"TRT01P: {flow_list(arms)}"]
    left_out, columns.frame = len(columns.frame) - len(frame), frame
    question = f"this leaves out {left_out} taken as not randomized"
    return [decide(f"    where: {{{', '.join(entries)}}}", question)] if entries else []


def _arms(columns: Columns, path: Path) -> tuple[list[str | float], list[str]]:
    """The arms besides the control, the last by TRT01PN first, and the lines of `data.arm`."""
    frame, codes = columns.frame, {}
    arms = columns.levels("TRT01P")
    if len(arms) < 2:
        raise DataError(
            f"{path}: the number of arms in TRT01P is {frame['TRT01P'].nunique()}, and a draft "
            "takes two to twelve. Write the spec from the template of `regfrt init`."
        )
    if "TRT01PN" in frame and frame["TRT01PN"].dtype == float:
        pairs = frame[["TRT01P", "TRT01PN"]].dropna().drop_duplicates().sort_values("TRT01PN")
        if len(pairs) == len(arms) == pairs["TRT01P"].nunique():
            codes = dict(zip(pairs["TRT01P"], pairs["TRT01PN"], strict=True))
            arms = list(codes)
    controls = [arm for arm in arms if CONTROL_NAMES.fullmatch(fold_text(spell(arm)))]
    control = [*controls, *arms][0]
    active = [arm for arm in reversed(arms) if arm != control]
    doubt = "no one name shows it, so this is a GUESS: " * (len(controls) != 1)
    lines = [
        *("  arm:", "    column: TRT01P"),
        decide(f"    treated: {scalar(active[0])}", "the arm of the primary comparison"),
        decide(f"    control: {scalar(control)}", f"{doubt}which of {flow_list(arms)}"),
    ]
    if active[1:]:
        lines.append(f"    other: {flow_list(active[1:])}")
        numbers = list(codes.values())  # Doses start at 0 for the control, and do not just count.
        if codes.get(control) == 0 == numbers[0] and numbers != list(range(len(arms))):
            doses = ", ".join(f"{scalar(arm)}: {scalar(dose)}" for arm, dose in codes.items())
            lines.append(decide(f"    doses: {{{doses}}}", "is TRT01PN the dose?"))
    return active, lines


def _analysis_sets(columns: Columns) -> Iterator[str]:
    lines = []
    for flag in columns.frame:
        label = columns.labels.get(flag, "")
        of_a_set = flag in _SETS or (flag.endswith("FL") and "population" in label.lower())
        if of_a_set and "Y" in columns.levels(flag):
            name, label = _SETS.get(flag, flag[:-2].lower()), re.sub(r"(?i) flag$", "", label)
            keys = f"label: {scalar(label)}, " * bool(label) + f"where: {{{scalar(flag)}: Y}}"
            lines.append(f"  {scalar(name)}: {{{keys}}}")
    if lines:
        yield decide(
            "analysis_sets:", "an analysis has everyone, unless it names its `analysis_set`"
        )
        yield from (*lines, "")


def _demographics(columns: Columns) -> Iterator[str]:
    lines = []
    for name in _DEMOGRAPHICS:
        if name in columns.frame and (keys := covariate_keys(columns, name)):
            line = f"{name}: {{{keys}, adjust: false}}"
            missing = int(columns.frame[name].isna().sum())
            question = f"it needs a `missing` rule for {missing} of the subjects"
            lines.append(decide(f"  # {line}", question) if missing else f"  {line}")
    if lines:
        opening = "# " * all(line.startswith("  #") for line in lines) + "covariates:"
        yield decide(opening, "drop `adjust: false` where the plan adjusts")
        yield from (*lines, "")


def _parameters(
    files: dict[str, Path], subjects: set[str], notes: list[str]
) -> Iterator[tuple[Path, str, pd.DataFrame]]:
    """Yield each parameter's file, code and records, and note the files that have none."""
    for name in sorted(files, key=lambda name: (name.startswith(_NOT_EFFICACY), name)):
        try:
            frame = read_file(path := files[name]).frame
        except DataError as error:
            notes.append(f"{path.name} is left out, since it cannot be read: {error}")
            continue
        if lacking := [column for column in ("USUBJID", "PARAMCD") if column not in frame]:
            notes.append(f"{path.name} is left out, since it has no {listed(lacking)}.")
        elif (frame := frame[frame["USUBJID"].isin(subjects)]).empty:
            notes.append(f"{path.name} is left out, since it has no randomized subject of ADSL.")
        else:
            for code, records in frame.groupby("PARAMCD", sort=False):
                yield path, spell(str(code)), records


def _endpoints(
    files: dict[str, Path],
    folder: Path,
    subjects: set[str],
    arms: list[str | float],
    notes: list[str],
) -> tuple[list[str], list[str]]:
    """The lines of `endpoints` and of `analyses`, as comments for all but the first few."""
    endpoints: list[str] = []
    analyses: list[str] = []
    names: set[str] = set()
    active = 0
    for path, code, records in _parameters(files, subjects, notes):
        name = stem = re.sub(r"[^a-z0-9]+", "_", code.lower()).strip("_")[:_LONGEST_KEY] or "main"
        if name in names:
            name = f"{stem}_{len(names)}"
        names.add(name)
        kind, lines, obstacle = _parameter(records, len(subjects))
        labels = records.get("PARAM", pd.Series()).dropna()
        endpoint = [
            decide(f"{scalar(name)}:", obstacle) if obstacle else f"{scalar(name)}:",
            f"  type: {kind}",
            *(f"  label: {scalar(spell(label))}" for label in labels[:1]),
            f"  dataset: {scalar(relative_path(path, folder))}",
            f"  parameter: {scalar(code)}",
            *lines,
        ]
        left_out = bool(obstacle) or active == _MOST_ACTIVE
        active += not left_out
        analysis = _analysis(name, kind, arms, primary=active == 1 and not left_out)
        endpoints += (f"  {'# ' * left_out}{line}" for line in endpoint)
        analyses += (f"  {'# ' * left_out}{line}" for line in analysis)
    return endpoints, analyses


def _analysis(name: str, kind: str, arms: list[str | float], *, primary: bool) -> Iterator[str]:
    yield f"- id: {scalar(name)}"
    yield f"  role: {'primary' if primary else 'secondary'}"
    yield f"  endpoint: {scalar(name)}"
    if len(arms) > 1:
        repeated = f"treated: {flow_list(arms)}"
        if max(len(spell(arm)) for arm in arms) > _LONGEST_ARM:
            each = (f"{{id: arm{at}, treated: {scalar(arm)}}}" for at, arm in enumerate(arms, 1))
            repeated = f"variant: [{', '.join(each)}]"
        yield f"  for_each: {{{repeated}}}"
    yield "  borrowing: none"
    if kind == "continuous":
        yield "  estimator: least_squares"
    timed = kind == "hazard_ratio"
    side, better = ("less", "a hazard ratio below 1") if timed else ("greater", "a higher outcome")
    yield decide(f"  alternative: {side}", f"is {better} better? Else swap greater and less")


def _parameter(records: pd.DataFrame, subjects: int) -> _Parameter:
    """Draft the endpoint of one parameter's `records`, in a trial of so many `subjects`."""

    def values(column: str) -> "pd.Series[str | float]":
        return records[column].dropna() if column in records else pd.Series()

    def subjects_with(column: str) -> int:
        return records.loc[values(column).index, "USUBJID"].nunique()

    timed, with_baseline = bool(subjects_with("CNSR")), subjects_with("BASE")
    visit = "AVISITN" if subjects_with("AVISITN") else "AVISIT"
    by_visit = not timed and subjects_with(visit) > 0
    filters = {} if timed else _filters(records, by_visit=by_visit)
    for column, kept in filters.items():
        records = records[records[column].fillna("").isin(kept)]
    entries = ", ".join(f"{column}: {flow_list(kept)}" for column, kept in filters.items())
    lines = [decide(f"  records: {{{entries}}}", "the records to analyse")] if filters else []
    visits, keys = [], ["USUBJID"]
    if by_visit:
        visits, keys = _later_visits(records, visit), ["USUBJID", visit]
        records = records[records[visit].isin(visits)]
    binary = next((name for name, pair in _BINARY.items() if set(values(name)) == set(pair)), None)
    variable = binary or ("CHG" if subjects_with("CHG") else "AVAL")
    kind = "hazard_ratio" if timed else "binary" if binary else "continuous"
    if not timed:
        lines.insert(0, decide(f"  variable: {variable}", "the column of the outcome"))
    if kind == "continuous" and 1 < len(visits) <= MOST_VISITS:
        kind = "repeated_measures"
        lines.append(decide(f"  visits: {flow_list(visits)}", "the arms are compared at the last"))
    elif visits:
        lines.append(decide(f"  at: {scalar(visits[-1])}", f"which of {flow_list(visits)}"))
        records = records[records[visit] == visits[-1]]
    if kind == "binary":
        lines.append(decide(f"  event: {scalar(_BINARY[variable][0])}", "the value of the event"))
    if (lacking := subjects - subjects_with(variable)) and kind != "repeated_measures":
        lines.append(decide("  missing: complete_cases", f"the rule for {lacking} without a value"))
    if not timed and (variable == "CHG" or with_baseline):
        lacking = subjects - with_baseline
        question = f"BASE is missing for {lacking}" if lacking else "adjust for BASE?"
        lines.append(decide(f"  baseline: {str(not lacking).lower()}", question))
    obstacle = ""
    if values(variable).nunique() < 2 or not (binary or values(variable).dtype == float):
        obstacle = f"{variable} has no numbers that vary after baseline"
    elif records.duplicated(keys).any():
        obstacle = f"add `records` that leave one for each {listed(keys)}"
    return _Parameter(kind, lines, obstacle)


def _filters(records: pd.DataFrame, *, by_visit: bool) -> dict[str, list[Value]]:
    """The filters that keep a parameter's analysis records, and leave out imputed ones."""
    filters: dict[str, list[Value]] = {}
    if "ANL01FL" in records and ((flagged := records["ANL01FL"].eq("Y").any()) or by_visit):
        filters["ANL01FL"] = ["Y" if flagged else ""]
    if (types := set(records.get("DTYPE", pd.Series()).dropna())) - set(MEASURED):
        filters["DTYPE"] = ["", *(kind for kind in MEASURED if kind in types)]
    return filters


def _later_visits(records: pd.DataFrame, column: str) -> list[str | float]:
    """The visits after baseline, in order. Those at no fixed time count only if none has one."""
    labels = records["AVISIT" if "AVISIT" in records else column].fillna("").map(spell)
    flagged = records["ABLFL"].eq("Y") if "ABLFL" in records else False
    by_visit = (labels.map(is_baseline) | flagged).groupby(records[column]).mean()
    early = by_visit.index[by_visit > 0.5]
    later = by_visit.index.difference(early)
    if column == "AVISITN" and len(early):
        later = later[later > early.max()]
    loose = set(records.loc[labels.str.lower().map(_NO_FIXED_TIME.search).notna(), column])
    return in_order_of_time([visit for visit in later if visit not in loose] or later.tolist())
