"""Covariates and subgroups that the spec itself shows to be measured after randomization."""

from collections.abc import Iterator

from regfrt.spec.analyses import Analysis
from regfrt.spec.base import Value
from regfrt.spec.column_names import later_by_adam, later_in_plain_words, names_baseline
from regfrt.spec.derivations import with_inputs
from regfrt.spec.filters import Condition
from regfrt.spec.guarantee import Caution
from regfrt.spec.model import Spec
from regfrt.spec.sources import TRIAL, DataFile, Join
from regfrt.spec.values import as_list, fold, fold_text, split_visit
from regfrt.spec.visits import follows_baseline, is_baseline, precedes

_CLOCKS = {"ady": "day", "astdy": "day", "day": "day", "week": "week", "month": "month"}
"""The columns whose numbers have a unit of time."""
_VISIT_COLUMNS = ("avisit", "avisitn", "visit", "visitnum", *_CLOCKS)
_OF_THE_RECORD = ("aval", "avalc")
"""Other columns of a visit's record, such as BASE and AGE, may repeat what was known before."""


def later_variables(spec: Spec, analysis: Analysis) -> Iterator[Caution]:
    """Warn of each covariate or subgroup of the analysis that seems to follow randomization."""
    selecting = spec.subgroups[analysis.subgroup].covariate if analysis.subgroup else None
    if selecting and (why := _why_later(spec, selecting)):
        yield Caution(
            "measured_after_randomization",
            f"The subgroup `{analysis.subgroup}` seems to be chosen after randomization: {why}. If "
            "treatment changes who belongs to it, its arms are not comparable and no test of them "
            "is exact. Report it only beside the analysis of everyone randomized.",
        )
    for name in sorted(_adjusted_for(spec, analysis) - {selecting}):
        if why := _why_later(spec, name):
            yield Caution(
                "measured_after_randomization",
                f"The covariate `{name}` seems to be measured after randomization: {why}. If "
                "treatment changes it, the estimate is biased and the test is not exact. Remove "
                "it or, if a subgroup needs it, leave it out of each analysis's own `covariates`.",
            )


def _adjusted_for(spec: Spec, analysis: Analysis) -> set[str]:
    """The covariates of an analysis's models, score, matching and set, and its strata."""
    names = spec.adjusted_for(analysis)
    if spec.matching and analysis.uses_external:
        matched = spec.matching.ratio and analysis.traits.pools
        names.update(spec.adjustable if matched else spec.matching.common_range)
    if (chosen := analysis.analysis_set) and not spec.set_may_change(analysis):
        derived, read = spec.data.derivations(TRIAL), spec.set_inputs(chosen)
        each = (
            (name, with_inputs([str(own.column)], derived)) for name, own in spec.covariates.items()
        )
        names.update(name for name, inputs in each if inputs & read)
    endpoint = spec.endpoint_of(analysis)
    return names.union(endpoint.strata_names(), *endpoint.covariate_lists().values())


def _why_later(spec: Spec, name: str) -> str | None:
    """Why a covariate or stratum seems to be measured after randomization, or None.

    The columns from which it is derived are examined too.
    """
    covariate, trial = spec.covariates.get(name), spec.data.trial
    own = str(covariate.column) if covariate else name
    cuts = [
        group.min or group.below for group in spec.subgroups.values() if group.covariate == name
    ]
    limits = [*cuts, getattr(covariate, "max", None)]
    measured = bool(covariate and covariate.type == "numeric") and not {0.5, 1} & set(limits)
    events = {
        fold_text(event.column)
        for endpoint in spec.endpoints.values()
        for event in endpoint.intercurrent_events.values()
    }
    names = [name]
    for read in sorted(with_inputs([own], spec.data.derivations(TRIAL))):
        column, visit = split_visit(read)
        joined = (join for join in trial.join if column in join.supplied())
        file: DataFile = next(joined, trial)
        stored = next((old for old, new in file.rename.items() if new == column), column)
        if events & {fold_text(column), fold_text(stored)}:
            return f"`{stored}` marks an intercurrent event"
        if visit and _after_baseline(spec, file.visit, visit):
            return f"`{read}` is read at a visit after baseline"
        if entry := _later_records(spec, file, stored):
            return f"`{column}` is read from records after baseline, chosen by `{entry}`"
        names += [] if visit else [column, stored]
    for found in names:
        what = later_by_adam(found)
        if not names_baseline(name):
            what = what or later_in_plain_words(found, measured=measured)
        if what:
            return f"`{found}` is a usual name for {what}"
    return None


def _later_records(spec: Spec, file: DataFile, column: str) -> str | None:
    """The entry of the file's `where` that takes `column` from records after baseline, if any."""
    tallied = isinstance(file, Join) and column in file.tallies
    for entry, wanted in file.where.items() if tallied or fold(column) in _OF_THE_RECORD else ():
        if isinstance(wanted, Condition):
            values = [limit for limit in (wanted.min, wanted.above) if limit is not None]
            values = list(map(fold, values))
        else:
            values = list(map(fold, as_list(wanted)))
        if fold(entry) in ("trtemfl", "ontrtfl") and values == ["y"]:
            return entry
        timed = entry == file.visit or fold(entry) in _VISIT_COLUMNS
        if timed and any(_after_baseline(spec, entry, value) for value in values):
            return entry
    return None


def _after_baseline(spec: Spec, visit_column: str | None, visit: Value) -> bool:
    """Whether a visit follows baseline, by its label or as an outcome is read at or before it."""
    unit = _CLOCKS.get(fold_text(visit_column or ""))
    if follows_baseline(visit) or (unit and follows_baseline(f"{unit} {visit}")):
        return True
    columns = (name for endpoint in spec.endpoints.values() for name in endpoint.column_names)
    # A file with another column of visits may number them otherwise.
    others = [join for join in spec.data.trial.join if join.visit not in (None, visit_column)]
    alike = (name for name in columns if not any(join.supplies(name) for join in others))
    assessed = filter(None, (split_visit(name)[1] for name in alike))
    return any(
        fold(outcome) == fold(visit) or precedes(outcome, visit)
        for outcome in assessed
        if not is_baseline(outcome)
    )
