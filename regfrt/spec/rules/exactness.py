"""Whatever is done once, and not again in every draw, must not look at the assignment."""

from collections.abc import Iterator

from regfrt.spec.document import Fault, Place
from regfrt.spec.model import Spec
from regfrt.spec.randomization import Sequential
from regfrt.spec.rules.variables import covariate_references, outcome_columns
from regfrt.spec.sources import DataFile
from regfrt.spec.values import fold, fold_text

REASON = (
    "What is done once, and not again in every draw, must not look at the assignment, or the "
    "randomization test is not exact."
)


def exactness_faults(spec: Spec) -> Iterator[Fault]:
    arm = fold_text(spec.data.arm.column)
    for place, column in _columns_read_once(spec):
        if fold_text(column) == arm:
            yield Fault(place, f"`{column}` is the randomized arm. {REASON} Remove it here.")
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
    for column in spec.randomization.columns():
        yield ("randomization",), column
    for index, rule in enumerate(spec.data.trial.exclude):
        for column in rule.where:
            yield ("data", "trial", "exclude", index, "where", column), column


def _filter_faults(spec: Spec, file: DataFile, place: Place) -> Iterator[Fault]:
    """A filter on the arm is harmless only if it keeps everyone whom the redraw needs."""
    arm = spec.data.arm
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
        values = wanted if isinstance(wanted, list) else [wanted]
        kept = {fold(new) for old in values if (new := recoding.get(fold(old), old)) is not None}
        here = (*place, "where", column)
        if dropped := [value for value in (arm.treated, arm.control) if fold(value) not in kept]:
            yield Fault(here, f"drops the arm {dropped[0]!r}. {REASON} Keep both arms.")
        elif isinstance(spec.randomization, Sequential) and file is spec.data.trial:
            yield Fault(
                here,
                "a sequential design is redrawn over everyone randomized, so no arm may be "
                "filtered out. Remove this filter, and list further arms in `data.arm.other`.",
            )
