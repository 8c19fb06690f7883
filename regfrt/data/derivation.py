"""The second half of the preparation: from tidy tables to the analysed subjects."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.data.arm_checks import exclusion_losses, possible_copies
from regfrt.data.cells import Mask, as_text, is_missing, level_codes
from regfrt.data.cohort import Cohort, covariate_frame
from regfrt.data.exclusions import idle_rules
from regfrt.data.frames import External
from regfrt.data.labels import variable_labels
from regfrt.data.limits import check_draws
from regfrt.data.numbers import SINGLE_PRECISION
from regfrt.data.outcomes import NEAR_TIES, derive_outcomes
from regfrt.data.prepared import Prepared
from regfrt.data.reading import read_tidy
from regfrt.data.restriction import apply_common_range, apply_matching
from regfrt.data.tidy import Tidy
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import spell
from regfrt.spec.variables import CategoricalCovariate


def prepare(
    spec: Spec,
    base: str | Path | None = None,
    *,
    trial: pd.DataFrame | None = None,
    external: External | None = None,
    files: Mapping[str, bytes] | None = None,
) -> Prepared:
    """Read, check, impute, derive and match. The arguments are those of `read_tidy`."""
    return derive(spec, read_tidy(spec, base, trial=trial, external=external, files=files))


def derive(spec: Spec, tidy: Tidy) -> Prepared:
    """Apply the spec's rules to checked tables. Without the trial's, nobody is matched."""
    cohorts = [Cohort(spec, name, table) for name, table in tidy.tables.items()]
    trial = cohorts[0] if TRIAL in tidy.tables else None
    if trial:
        check_draws(spec.inference.draws, len(trial.table))
    externals = [cohort for cohort in cohorts if cohort is not trial]
    external, eligible, matching_notes = _restrict(spec, trial, externals)

    parts = [(cohort, cohort.exclusions.kept) for cohort in cohorts]
    names = pd.concat([_names(cohort)[rows] for cohort, rows in parts], ignore_index=True)
    subjects = pd.concat([names, covariate_frame(spec, parts)], axis=1)
    missing, follow_up = pd.DataFrame(index=subjects.index), {}
    for name in spec.endpoints:
        found = [(derive_outcomes(cohort, name), rows) for cohort, rows in parts]
        subjects[name] = np.concatenate([one.values[rows] for one, rows in found])
        missing[name] = np.concatenate([one.missing[rows] for one, rows in found])
        if times := [one.follow_up[rows] for one, rows in found if one.follow_up is not None]:
            follow_up[name] = pd.concat(times, ignore_index=True)
        _check_outcomes(subjects, name)

    flow = []
    for cohort in cohorts:
        flow += [step for step in tidy.log.flow if step.source == cohort.name]
        flow += cohort.exclusions.flow
    notes = [*tidy.log.notes, *(note for one in cohorts for note in one.notes), *matching_notes]
    cautions = list(tidy.log.cautions)
    for one in cohorts:
        cautions += [
            ("rule_matches_nobody", text) for text in idle_rules(spec, one.name, one.table)
        ]
    if trial:
        notes += possible_copies(spec, trial.table)
        losses = exclusion_losses(spec, trial.table, trial.exclusions)
        cautions += [("losses_differ_by_arm", text) for text in losses]
    mends = {"single_precision": SINGLE_PRECISION, "near_ties": NEAR_TIES}
    return Prepared(
        subjects=subjects,
        randomized=_randomized(trial) if trial else _text_frame("subject group arm reason"),
        external=external,
        design_values=_design_values(trial) if trial else pd.DataFrame(),
        eligible_covariates=eligible,
        missing_outcomes=missing,
        follow_up=follow_up,
        labels=variable_labels(spec, tidy.log.labels),
        flow=flow,
        notes=list(dict.fromkeys(notes)),
        cautions=cautions,
        mended=frozenset(key for key, words in mends.items() if any(words in one for one in notes)),
        inputs=tidy.inputs,
        tidy=tidy,
    )


def _restrict(
    spec: Spec, trial: Cohort | None, externals: list[Cohort]
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Apply common range and matching: `external`, `eligible_covariates` and the notes."""
    if trial and not externals:
        nobody = np.zeros(len(trial.table), dtype=bool)
        empty = _text_frame("subject source reason").assign(eligible=np.zeros(0, dtype=bool))
        return empty, covariate_frame(spec, [(trial, nobody)]), []
    matching, notes = spec.matching, []
    if trial and matching:
        apply_common_range(matching, trial, externals)
    offered: list[tuple[Cohort, Mask]] = [(one, one.exclusions.kept) for one in externals]
    eligible = covariate_frame(spec, offered)
    if trial and matching and matching.ratio:
        notes = apply_matching(matching.ratio, matching.exact, trial, externals, eligible)
    frames = []
    for cohort, rows in offered:
        _note_unstated_arms(cohort)
        reason = pd.Series(cohort.exclusions.reason, dtype="str")
        frames.append(_names(cohort)[["subject", "source"]].assign(reason=reason, eligible=rows))
    return pd.concat(frames, ignore_index=True), eligible, notes


def _note_unstated_arms(cohort: Cohort) -> None:
    column = cohort.spec.data.arm.column
    if (
        column in cohort.table
        and (rows := is_missing(cohort.table[column]) & cohort.included).any()
    ):
        cohort.note(f"{column} is empty for {cohort.name_subjects(rows)}, taken to be untreated")


def _text_frame(columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=columns.split(), dtype="str")


def _arm_codes(trial: Cohort) -> np.ndarray:
    arm = trial.spec.data.arm
    return level_codes(trial.table[arm.column], arm.values())


def _names(cohort: Cohort) -> pd.DataFrame:
    """`subject`, `source` and `group` of everyone read."""
    group: str | np.ndarray = "external"
    if cohort.name == TRIAL:
        group = np.array(["treated", "control", "other"])[np.minimum(_arm_codes(cohort), 2)]
    columns = {"subject": cohort.subjects, "source": cohort.name, "group": group}
    return pd.DataFrame(columns, dtype="str")


def _randomized(trial: Cohort) -> pd.DataFrame:
    arms = np.array([spell(value) for value in trial.spec.data.arm.values()], dtype=object)
    frame = _names(trial).assign(arm=arms[_arm_codes(trial)], reason=trial.exclusions.reason)
    return frame.drop(columns="source").astype("str")


def _design_values(trial: Cohort) -> pd.DataFrame:
    columns = {name: as_text(trial.table[name]) for name in trial.spec.randomization.columns()}
    for covariate in trial.spec.covariates.values():
        if isinstance(covariate, CategoricalCovariate) and covariate.column in columns:
            codes = level_codes(trial.table[covariate.column], covariate.levels)
            levels = np.array([spell(level) for level in covariate.levels], dtype=object)
            columns[covariate.column][codes >= 0] = levels[codes[codes >= 0]]
    return pd.DataFrame(columns, index=trial.table.index, dtype="str")


def _check_outcomes(subjects: pd.DataFrame, endpoint: str) -> None:
    counts = subjects[endpoint].notna().groupby(subjects["group"]).sum()
    for group in ("treated", "control"):
        if counts.get(group) == 0:
            raise DataError(
                f"Source 'trial': no subject of the {group} arm has an outcome for "
                f"`endpoints.{endpoint}`. Check its columns, and any `where` of a joined file."
            )
