"""Rules that keep the test exact: a step that is not redone in each draw must not see the arm."""

from collections.abc import Iterator

from regfrt.spec.derivations import Derivation
from regfrt.spec.document import Fault, Place
from regfrt.spec.filters import Condition, named_values
from regfrt.spec.model import Spec
from regfrt.spec.randomization import Sequential
from regfrt.spec.rules.variables import covariate_references, endpoint_strata, outcome_columns
from regfrt.spec.sources import CONTROL, TRIAL, DataFile
from regfrt.spec.values import fold, fold_text, split_visit

REASON = (
    "Filters, exclusions and variables stay fixed in every re-randomization, so they must not "
    "depend on the arm, or the randomization test is not exact."
)


def exactness_faults(spec: Spec) -> Iterator[Fault]:
    arm = fold_text(spec.data.arm.column)
    for place, column in _columns_read_once(spec):
        if fold_text(split_visit(column)[0]) == arm:
            yield Fault(place, f"`{column}` is the randomized arm. {REASON} Remove it here.")
    yield from _derivation_faults(spec)
    trial = spec.data.trial
    yield from _filter_faults(spec, trial, ("data", "trial"))
    for index, join in enumerate(trial.join):
        yield from _filter_faults(spec, join, ("data", "trial", "join", index))


def baseline_columns(spec: Spec) -> Iterator[tuple[str, str]]:
    """Each key that reads a column of the trial as if it preceded the arm, and that column."""
    for name, covariate in spec.covariates.items():
        yield f"covariates.{name}", str(covariate.column)
    design = spec.randomization
    for key in ("strata", "factors"):
        for column in getattr(design, key, []):
            yield f"randomization.{key}", column
    for place, name in endpoint_strata(spec):
        if name not in spec.covariates:
            yield f"endpoints.{place[1]}.strata", name
    for number, rule in enumerate(spec.data.trial.exclude, 1):
        for column in rule.where:
            yield f"data.trial.exclude[{number}]", column


def _columns_read_once(spec: Spec) -> Iterator[tuple[Place, str]]:
    yield ("data", "subject"), spec.data.subject
    for name, covariate in spec.covariates.items():
        yield ("covariates", name), covariate.column or name
    for place, name, _ in covariate_references(spec):
        if name not in spec.covariates:
            yield place, name
    yield from outcome_columns(spec)
    yield from (stratum for stratum in endpoint_strata(spec) if stratum[1] not in spec.covariates)
    for column in spec.randomization.columns():
        yield ("randomization",), column
    for index, rule in enumerate(spec.data.trial.exclude):
        for column in rule.where:
            yield ("data", "trial", "exclude", index, "where", column), column
    for name, members in spec.analysis_sets.items():
        for column in members.where:
            yield ("analysis_sets", name, "where", column), column
    for place, derivations in _derive_sections(spec):
        for name, derivation in derivations.items():
            for column in [name, *derivation.inputs()]:
                yield (*place, "derive", name), column
    if spec.data.trial.visit:
        yield ("data", "trial", "visit"), spec.data.trial.visit
    for index, join in enumerate(spec.data.trial.join):
        for column in filter(None, [*join.tallies, join.visit, join.time_column, *join.counts()]):
            yield ("data", "trial", "join", index), column


def _source_places(spec: Spec) -> Iterator[tuple[Place, str]]:
    yield ("data", "trial"), TRIAL
    for index, source in enumerate(spec.data.external):
        if source.summaries is None:
            yield ("data", "external", index), source.name


def _derive_sections(spec: Spec) -> Iterator[tuple[Place, dict[str, Derivation]]]:
    yield ("data",), spec.data.derive
    for place, name in _source_places(spec):
        yield place, spec.data.sources()[name].derive


def _derivation_faults(spec: Spec) -> Iterator[Fault]:
    """Refuse derived columns that are ill defined, or that make a covariate of an outcome."""
    faults: dict[Place, str] = {}
    outcomes = {column for _, column in outcome_columns(spec)}
    for place, name in _source_places(spec):
        source, ordered = spec.data.sources()[name], spec.data.derivations(name)
        for key in ("visit", "join"):
            if getattr(source, key) and spec.data.identifiers is None:
                faults[*place, key] = (
                    "needs subject identifiers, since row numbers do not link a subject's records. "
                    "Name their column in `data.subject`."
                )
        taken = {spec.data.subject, *(column for join in source.join for column in join.supplied())}
        reads: dict[str, set[str]] = {}
        for new, derivation in ordered.items():
            reads[new] = {
                column for read in derivation.inputs() for column in [read, *reads.get(read, [])]
            }
        for new in spec.data.derive | source.derive:
            here = (*(place if new in source.derive else ("data",)), "derive", new)
            if new not in ordered:
                faults[here] = "is derived from itself. Give the new column a name of its own."
            elif new in taken or spec.data.subject in reads[new]:
                faults[here] = (
                    "reads the subject identifiers, or has their name or that of a joined column. "
                    "Use another column or name."
                )
            for key in ("where", "recode", "rescale"):
                if new in getattr(source, key):
                    faults[*place, key, new] = (
                        f"`{new}` is derived only after `{key}` is applied. Name the columns that "
                        "it is derived from, or use `exclude` to remove subjects by its values."
                    )
        for key, covariate in spec.covariates.items():
            if late := sorted(reads.get(str(covariate.column), set()) & outcomes):
                faults["covariates", key] = (
                    f"is derived from the outcome `{late[0]}`. Only what is known before "
                    "randomization belongs here."
                )
    return (Fault(place, message) for place, message in faults.items())


def _filter_faults(spec: Spec, file: DataFile, place: Place) -> Iterator[Fault]:
    """Refuse a filter on the arm unless it keeps everyone whom the re-randomization needs."""
    arm = spec.data.arm
    needed = [arm.values()[code] for code in (*spec.active_arms, CONTROL)]
    renamed = {fold_text(old): new for old, new in file.rename.items()}
    recoding = {
        fold(old): new
        for column, changes in spec.data.trial.recode.items()
        if fold_text(column) == fold_text(arm.column)
        for old, new in changes.items()
    }
    for column, wanted in file.where.items():
        if fold_text(renamed.get(fold_text(column), column)) != fold_text(arm.column):
            continue
        values = named_values(wanted)
        kept = {fold(new) for old in values if (new := recoding.get(fold(old), old)) is not None}
        here = (*place, "where", column)
        if isinstance(wanted, Condition):
            kept = set(map(fold, arm.values())) - kept
        if isinstance(wanted, Condition) and wanted.limits:
            yield Fault(here, "a range could drop an arm unnoticed. List the arms to keep.")
        elif dropped := [value for value in needed if fold(value) not in kept]:
            advice = f"Keep {'all' if needed[2:] else 'both'} arms."
            yield Fault(here, f"drops the arm {dropped[0]!r}. {REASON} {advice}")
        elif isinstance(spec.randomization, Sequential) and file is spec.data.trial:
            yield Fault(
                here,
                "this design re-randomizes all subjects in order of enrolment, so no arm may be "
                "filtered out. Remove this filter, and list further arms in `data.arm.other`.",
            )
