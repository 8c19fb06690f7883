"""The second half of the preparation: from tidy tables to the analysed subjects."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.data.checks.arm_checks import (
    exclusion_losses,
    of_one_arm,
    possible_copies,
    shared_subjects,
    visit_losses,
)
from regfrt.data.derivation.cohort import Cohort, covariate_frame, stacked
from regfrt.data.derivation.exclusions import idle_rules
from regfrt.data.derivation.matching import Restriction, restrict
from regfrt.data.formats import Frame
from regfrt.data.limits import check_draws
from regfrt.data.prepared import Prepared, Tidy
from regfrt.data.reading.inputs import External
from regfrt.data.reading.labels import variable_labels
from regfrt.data.reading.summaries import listed_twice
from regfrt.data.reading.tidy import read_tidy
from regfrt.data.values.cells import as_text, holds, is_missing, judge_all, level_codes
from regfrt.data.values.cut_offs import CUT_OFF_TIES
from regfrt.data.values.identifiers import natural_order
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.adam import records_of
from regfrt.spec.filters import filter_in_words
from regfrt.spec.sources import CONTROL, TRIAL
from regfrt.spec.values import at_visit, spell
from regfrt.spec.variables import CategoricalCovariate, Matching
from regfrt.support.arrays import Flags, Floats
from regfrt.support.text import counted

_EARLIER_SLACK = 1e-11
"""Up to release 0.3.0, the common range was widened by this share of its larger end."""


def prepare(
    spec: Spec,
    base: str | Path | None = None,
    *,
    trial: Frame | None = None,
    external: External | None = None,
    files: Mapping[str, bytes] | None = None,
) -> Prepared:
    """Read and check the spec's data, and derive the analysis set: `read_tidy`, then `derive`.

    Args:
        spec: The study's spec.
        base: The folder to which the spec's paths are relative; by default the working directory.
        trial: A data frame to use in place of the trial's main file.
        external: Data frames to use in place of the external sources' main files: one for all
            sources, a mapping by source name, or a sequence in the spec's order.
        files: The files' bytes by their paths in the spec. If given, nothing is read from disk.

    Returns:
        The analysed subjects with their covariates and outcomes, the subject flow and the notes.

    Raises:
        DataError: The data cannot be read, or do not meet the spec.
        SpecError: `inference.draws` times the trial's size exceeds the limit.
    """
    return derive(spec, read_tidy(spec, base, trial=trial, external=external, files=files))


def derive(spec: Spec, tidy: Tidy) -> Prepared:
    """Derive the analysis set from checked tables: exclude, impute, match and derive outcomes.

    Args:
        spec: The study's spec.
        tidy: The tables that `read_tidy` returned for this spec. If they lack the trial's, nobody
            is matched.

    Returns:
        The analysed subjects with their covariates and outcomes, the subject flow and the notes.

    Raises:
        DataError: A covariate or an outcome cannot be derived, as when an arm has no outcomes.
        SpecError: `inference.draws` times the trial's size exceeds the limit.
    """
    if not tidy.tables:  # Only summaries were read.
        nobody = _text_frame("subject source group")
        return Prepared(nobody, nobody, nobody, flow=tidy.log.flow, notes=tidy.log.notes, tidy=tidy)
    cohorts = [Cohort(spec, name, table) for name, table in tidy.tables.items()]
    trial = cohorts[0] if TRIAL in tidy.tables else None
    if trial:
        check_draws(spec.inference.draws, len(trial.table))
    externals = [cohort for cohort in cohorts if cohort is not trial]
    external, eligible, matching_notes = _restrict(spec, trial, externals)

    parts = [(cohort, cohort.exclusions.kept) for cohort in cohorts]
    names = pd.concat([_names(cohort)[rows] for cohort, rows in parts], ignore_index=True)
    covariates = covariate_frame(spec, partial(stacked, parts), len(names))
    subjects = pd.concat([names, covariates], axis=1)
    outcomes, learnt = {}, pd.DataFrame(index=eligible.index)
    for name, endpoint in spec.endpoints.items():
        found = [cohort.outcome(name) for cohort in cohorts]
        first, *others = (outcome[rows] for outcome, (_, rows) in zip(found, parts, strict=True))
        outcomes[name] = first.followed_by(*others)
        subjects[name] = outcomes[name].values
        for visit, values in zip(endpoint.visit_list(), outcomes[name].at_visits.T, strict=True):
            subjects[at_visit(name, visit)] = values
        _check_outcomes(outcomes[name].analysed, subjects["group"], name)
        every = first.to_learn(found[bool(trial) :]) if externals else np.empty(0)
        learnt[name] = every[external["eligible"].to_numpy(bool)]

    flow, sets = [], dict(_analysis_sets(trial)) if trial else {}
    for cohort in cohorts:
        flow += [step for step in tidy.log.flow if step.source == cohort.name]
        flow += cohort.exclusions.flow
    flow += [step for step in tidy.log.flow if step.source not in tidy.tables]
    notes = tidy.log.notes + [note for cohort in cohorts for note in cohort.notes] + matching_notes
    for _, pair in spec.each_arm():
        notes += possible_copies(pair, trial.table) if trial else []
    losses: dict[str, Floats] = {}
    found_out = list(_cautions(spec, trial, externals, losses))
    published, summaries = spec.data.published, tidy.summaries
    if published and summaries is not None and (twice := listed_twice(published.name, summaries)):
        priors = [analysis.id for analysis in spec.analyses if analysis.traits.prior]
        found_out.append(("study_listed_twice", twice, priors))
    concerning = {text: ids for _, text, ids in found_out if ids is not None}
    for (_, text), name in product(tidy.log.cautions, spec.endpoints):
        if records_of(name) in text:
            concerning[text] = _analyses_of(spec, name, TRIAL)
    return Prepared(
        subjects=subjects,
        randomized=_randomized(trial) if trial else _text_frame("subject group arm reason"),
        external=external,
        design_values=_design_values(trial) if trial else pd.DataFrame(),
        eligible_covariates=eligible,
        eligible_outcomes=learnt,
        outcomes=outcomes,
        records=_records(parts),
        sets=sets,
        disposition=_disposition(spec, trial),
        descriptive=frozenset(spec.covariates).difference(spec.adjustable),
        intercurrent={
            name: pd.concat(
                [cohort.intercurrent[name][rows] for cohort, rows in parts], ignore_index=True
            )
            for name in cohorts[0].intercurrent
        },
        labels=variable_labels(spec, tidy.log.labels),
        flow=flow,
        notes=list(dict.fromkeys(notes)),
        cautions=[*tidy.log.cautions, *((code, text) for code, text, _ in found_out)],
        concerning=concerning,
        losses=losses,
        mended=frozenset(tidy.log.mended).union(*(cohort.mended for cohort in cohorts)),
        inputs=tidy.inputs,
        tidy=tidy,
    )


def _analysis_sets(trial: Cohort) -> Iterator[tuple[str, Flags]]:
    """Yield each analysis set with its members among the analysed subjects of the trial."""
    for name, members in trial.spec.analysis_sets.items():
        belongs, unknown = judge_all(members.where, trial.table, trial.spec.data.subject)
        if not (belongs & trial.included).any():
            raise DataError(
                f"`analysis_sets.{name}` is empty: no analysed subject of the trial is one where "
                f"{filter_in_words(members.where)}. Check its values against the data."
            )
        if (unknown := unknown & trial.included).any():
            who = trial.name_subjects(unknown)
            trial.note(f"the analysis set {name} leaves out {who} without a value to judge by")
        yield name, belongs[trial.included]


def _cautions(
    spec: Spec, trial: Cohort | None, externals: list[Cohort], losses: dict[str, Floats]
) -> Iterator[tuple[str, str, list[str] | None]]:
    """Yield each caution: its code, its text, and the analyses concerned (None for all).

    Also fills `losses`, as `Prepared.losses` describes it.
    """
    cohorts = [trial, *externals] if trial else externals
    for cohort in cohorts:
        for text in idle_rules(spec, cohort.name, cohort.table):
            yield "rule_matches_nobody", text, None
        for warning, text, endpoint in dict.fromkeys(cohort.cautions):
            yield warning, text, _analyses_of(spec, endpoint, cohort.name)
    yield from _idle_event_values(spec, [cohort.table for cohort in cohorts])
    if trial is None:
        return
    for code, pair in spec.each_arm():
        contrasts = {analysis.id: spec.contrast_of(analysis) for analysis in spec.analyses}
        own = [name for name, (arms, control, _) in contrasts.items() if code in (*arms, control)]
        excluded = exclusion_losses(pair, trial.table, trial.exclusions)
        for words, analyses, lost in (
            *((words, own, lost) for words, lost in excluded.items()),
            *visit_losses(pair, trial.table, trial.included),
        ):
            losses[text := of_one_arm(spec, code, words)] = lost
            everyone = analyses is own and not spec.several_arms
            concerned = [name for name in analyses if name in own]
            yield "losses_differ_by_arm", text, None if everyone else concerned
    for cohort in externals:
        yield from _unrecorded_events(spec, cohort)
        if twice := shared_subjects(spec, trial.table, cohort):
            borrowing = [analysis.id for analysis in spec.analyses if analysis.uses_external]
            yield "shared_subjects", twice, borrowing


def _analyses_of(spec: Spec, endpoint: str, source: str) -> list[str]:
    """The analyses that read a source's outcomes of an endpoint, if only as a component."""
    return [
        analysis.id
        for analysis in spec.analyses
        if endpoint in spec.parts_of(str(analysis.endpoint))
        and (source == TRIAL or analysis.uses_external)
    ]


def _unrecorded_events(spec: Spec, source: Cohort) -> Iterator[tuple[str, str, list[str]]]:
    for name, endpoint in spec.endpoints.items():
        own = [analysis for analysis in spec.analyses if analysis.endpoint == name]
        pooling = [analysis.id for analysis in own if analysis.traits.pools]
        for key, event in sorted(endpoint.intercurrent_events.items()) if pooling else []:
            if event.strategy != "treatment_policy" and event.column not in source.table:
                yield (
                    "event_not_recorded",
                    f"Source {source.name!r} does not record {key}, so its outcomes are pooled "
                    "without the strategy that the trial's have had. That can bias the estimate.",
                    pooling,
                )


def _idle_event_values(
    spec: Spec, tables: list[pd.DataFrame]
) -> Iterator[tuple[str, str, list[str]]]:
    """Yield a caution for each event code that no subject of any source has.

    A misspelt value would make its events count as none, or as censored.
    """
    for name, endpoint in spec.endpoints.items():
        event = endpoint.event_codes()
        for value in [*event.events, *event.competing] if event else []:
            if event and not any(holds(table[event.column], [value]).any() for table in tables):
                yield (
                    "rule_matches_nobody",
                    f"`endpoints.{name}` lists {value!r} as an event, but no subject of any source "
                    f"has that value in column {event.column!r}. Check its spelling.",
                    [analysis.id for analysis in spec.analyses if analysis.endpoint == name],
                )


def _restrict(
    spec: Spec, trial: Cohort | None, externals: list[Cohort]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Apply the common range and matching to the external subjects.

    Returns `Prepared.external`, `Prepared.eligible_covariates` and the notes.
    """
    if trial and not externals:
        nobody = partial(trial.covariate, rows=np.zeros(len(trial.table), dtype=bool))
        empty = _text_frame("subject source reason").assign(eligible=np.zeros(0, dtype=bool))
        return empty, covariate_frame(spec, nobody, 0), []
    parts = [(cohort, cohort.included) for cohort in externals]
    eligible = np.concatenate([rows for _, rows in parts])
    notes: list[str] = []
    if trial and spec.matching:
        found = _apply_matching(spec.matching, trial, externals, notes)
        eligible[eligible.copy()] = found.eligible

        def offered(name: str) -> np.ndarray:
            known = found.covariates.pop(name, None)
            return stacked(parts, name)[found.eligible] if known is None else known

        covariates = covariate_frame(spec, offered, int(eligible.sum()))
    else:
        covariates = covariate_frame(spec, partial(stacked, parts), int(eligible.sum()))
    frames = []
    for cohort in externals:
        _note_unstated_arms(cohort)
        reason = pd.Series(cohort.exclusions.reason, dtype="str")
        frames.append(_names(cohort)[["subject", "source"]].assign(reason=reason))
    return pd.concat(frames, ignore_index=True).assign(eligible=eligible), covariates, notes


def _apply_matching(
    matching: Matching, trial: Cohort, externals: list[Cohort], notes: list[str]
) -> Restriction:
    """Exclude the external subjects outside the common range, and then the unmatched."""
    parts, rank = [(cohort, cohort.included) for cohort in externals], None
    if len(externals) > 1:
        names = pd.concat([cohort.subjects[rows] for cohort, rows in parts])
        rank = np.argsort(natural_order(names.tolist()))
    own = {name: trial.covariate(name, trial.included) for name in trial.spec.adjustable}
    found = restrict(matching, own, partial(stacked, parts), rank)
    for name, outside in found.outside.items():
        values, known = stacked(parts, name), own[name]
        excess = np.maximum(known.min() - values, values - known.max())
        if (outside != (excess > _EARLIER_SLACK * np.abs(known).max())).any():
            trial.mended.add(CUT_OFF_TIES)
    steps = {
        f"Outside the trial's range of {name} ({own[name].min():g} to {own[name].max():g})": rows
        for name, rows in found.outside.items()
    }
    ends = np.cumsum([rows.sum() for _, rows in parts])[:-1]
    if found.matches:
        steps["Not matched"] = ~found.kept
    for reason, removed in steps.items():
        for cohort, theirs in zip(externals, np.split(removed, ends), strict=True):
            rows = cohort.included.copy()
            rows[cohort.included] = theirs
            cohort.exclusions.remove(rows, reason)
    if found.matches and found.matches.separated:
        notes.append(
            "Matching: the covariates separate some subjects of the trial or the external sources "
            "from all the others, so the propensity score was fitted with a ridge penalty."
        )
    if found.matches and (short := found.matches.short):
        within = f" within the caliper of {matching.caliper:g}" if matching.caliper else ""
        notes.append(
            f"Matching: the external subjects{within} ran out for "
            f"{counted(short, 'trial subject')} at a ratio of {matching.ratio}. No trial subject "
            "was dropped."
        )
    return found


def _records(parts: list[tuple[Cohort, Flags]]) -> pd.DataFrame:
    frames = []
    for cohort, rows in parts:
        joins = cohort.spec.data.sources()[cohort.name].join
        names = {count: name for join in joins for name, count in join.counts().items()}
        frames.append(cohort.table.filter(names)[rows].rename(columns=names))
    return pd.concat(frames, ignore_index=True)


def _note_unstated_arms(cohort: Cohort) -> None:
    column, table = cohort.spec.data.arm.column, cohort.table
    if column in table and (rows := is_missing(table[column]) & cohort.included).any():
        cohort.note(f"{column} is empty for {cohort.name_subjects(rows)}, taken to be untreated")


def _text_frame(columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=columns.split(), dtype="str")


def _arm_codes(trial: Cohort) -> np.ndarray:
    arm = trial.spec.data.arm
    return level_codes(trial.table[arm.column], arm.values())


def _names(cohort: Cohort) -> pd.DataFrame:
    """The `subject`, `source`, `group` and, with several arms, `arm` of every subject read."""
    spec = cohort.spec
    columns = {"subject": cohort.subjects, "source": cohort.name, "group": "external"}
    if cohort.name == TRIAL:
        codes = _arm_codes(cohort)
        roles = [np.isin(codes, spec.active_arms), codes == CONTROL]
        columns["group"] = np.select(roles, ["treated", "control"], "other")
    if spec.several_arms:
        columns["arm"] = _arm_names(cohort) if cohort.name == TRIAL else ""
    return pd.DataFrame(columns, dtype="str")


def _arm_names(trial: Cohort) -> np.ndarray:
    return np.array(list(map(spell, trial.spec.data.arm.values())), dtype=object)[_arm_codes(trial)]


def _randomized(trial: Cohort) -> pd.DataFrame:
    frame = _names(trial).assign(arm=_arm_names(trial), reason=trial.exclusions.reason)
    return frame.drop(columns="source").astype("str")


def _disposition(spec: Spec, trial: Cohort | None) -> pd.Series:
    if not (trial and spec.data.disposition):
        return pd.Series(dtype="str")
    column = trial.table[spec.data.disposition]
    reasons = pd.Series(np.where(is_missing(column), "", as_text(column)), dtype="str")
    return reasons.mask(reasons.str.casefold() == "completed", "")


def _design_values(trial: Cohort) -> pd.DataFrame:
    columns = {name: as_text(trial.table[name]) for name in trial.spec.randomization.columns()}
    for covariate in trial.spec.covariates.values():
        if isinstance(covariate, CategoricalCovariate) and covariate.column in columns:
            codes = level_codes(trial.table[covariate.column], covariate.levels)
            levels = np.array([spell(level) for level in covariate.levels], dtype=object)
            columns[covariate.column][codes >= 0] = levels[codes[codes >= 0]]
    return pd.DataFrame(columns, index=trial.table.index, dtype="str")


def _check_outcomes(analysed: Flags, groups: pd.Series, endpoint: str) -> None:
    counts = pd.Series(analysed).groupby(groups).sum()
    for group in ("treated", "control"):
        if counts.get(group) == 0:
            raise DataError(
                f"Source 'trial': no subject of the {group} arm has an outcome for "
                f"`endpoints.{endpoint}`. Check its columns, and any `where` of a joined file."
            )
