"""Checks that filters, exclusions and covariates, which no draw redoes, do not depend on the arm.

The spec's rules compare names. Here the values are compared, so that TRT01PN or a dose cannot stand
in for TRT01P.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from regfrt.data.checks.faults import Faults, Origin
from regfrt.data.derivation.cohort import Cohort
from regfrt.data.derivation.exclusions import Exclusions
from regfrt.data.reading.census import arms_in_file, picks_the_study
from regfrt.data.reading.rows import Sifting
from regfrt.data.values.cells import level_codes
from regfrt.data.values.identifiers import look_alikes
from regfrt.data.wording import first_few, quoted
from regfrt.spec import Spec
from regfrt.spec.guarantee import ALARM
from regfrt.spec.randomization import MatchedPairs
from regfrt.spec.rules.exactness import REASON, baseline_columns
from regfrt.spec.sources import TRIAL
from regfrt.spec.values import fold
from regfrt.support.arrays import Flags, Floats, Positions
from regfrt.support.text import counted

_MOST_CROSSOVERS = 0.1
"""The share of each arm in which a copy, such as the treatment received, may differ."""
_MOST_CODES = 8
"""A column with more distinct numbers is a measurement, which tells the arm only by a cut-off."""
_BEYOND_CHANCE = 1e-4
_ACCIDENT = 1e-3


@dataclass(frozen=True)
class Arms:
    """The arms of some subjects in a two-arm comparison, against which columns are checked."""

    spec: Spec
    treated: Flags
    units: Positions | None = None
    """The pair or cluster of each subject."""

    def copy_chance(self, values: pd.Series) -> float:
        """Bound the probability that a baseline column predicts the arm this well by chance.

        The bound is 1 unless the column predicts nearly everyone's arm, by its values or a cut-off.
        """
        if self.treated.all() or not self.treated.any():
            return 1.0
        codes, distinct = pd.factorize(values.to_numpy(), use_na_sentinel=False)
        counts = np.array(
            [np.bincount(codes[arm], minlength=len(distinct)) for arm in self._both()]
        )
        if len(distinct) <= _MOST_CODES and self._spells_the_arms(values):
            return 0.0
        sizes = counts.sum(axis=1)
        guess = counts[0] * sizes[1] > counts[1] * sizes[0]
        wrong = np.array([counts[0, ~guess].sum(), counts[1, guess].sum()])
        chance = self._chance(wrong, len(distinct) * math.log(2))
        numbers = pd.to_numeric(pd.Series(distinct).replace("", np.nan), errors="coerce")
        if numbers.notna().sum() >= len(distinct) - 1:
            chance = chance if len(distinct) <= _MOST_CODES else 1.0
            for missing in (-np.inf, np.inf):
                below = counts[:, np.argsort(numbers.fillna(missing).to_numpy())].cumsum(axis=1).T
                errors = np.vstack([abs(below - end) for end in np.diag(sizes)])
                wrong = errors[(errors / sizes).max(axis=1).argmin()]
                chance = min(chance, self._chance(wrong, math.log(2 * len(distinct))))
        return chance

    def _both(self) -> tuple[Flags, Flags]:
        return self.treated, ~self.treated

    def _spells_the_arms(self, values: pd.Series) -> bool:
        """Whether the values are the arms' own names, for nearly everyone.

        Words such as Placebo are no accident, however small the trial; 0 or A could be.
        """
        arm = self.spec.data.arm
        worded = any(re.search(r"[^\W\d]{4}", fold(name)) for name in (arm.treated, arm.control))
        codes = level_codes(values, [arm.control, arm.treated])
        return worded and np.mean(codes != self.treated) < _MOST_CROSSOVERS

    def _chance(self, wrong: Positions, log_splits: float) -> float:
        """Bound the probability of predicting the arms with only the `wrong` errors in each.

        The bound is the column's possible splits, times the ways to make so few errors, over the
        number of assignments.
        """
        sizes = np.array([arm.sum() for arm in self._both()])
        if (wrong >= _MOST_CROSSOVERS * sizes).any():
            return 1.0
        errors = int(wrong.sum())
        if self.units is not None:
            sizes = np.array([len(np.unique(self.units[arm])) for arm in self._both()])
            errors = math.ceil(errors * sizes.sum() / len(self.treated))
        count = int(sizes.sum())
        paired = self.units is not None and isinstance(self.spec.randomization, MatchedPairs)
        assignments = sizes.min() * math.log(2) if paired else _log_choose(count, sizes[0])
        ways = math.log(errors + 1) + _log_choose(count, errors)
        return math.exp(min(0.0, log_splits + ways - assignments))


def _log_choose(count: int, chosen: int) -> float:
    return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)


def _arm_codes(spec: Spec, table: pd.DataFrame) -> Positions:
    """The arm of each row: 0 for control, 1 for treated, and -1 for any other."""
    arm = spec.data.arm
    return level_codes(table[arm.column], [arm.control, arm.treated])


def _units(spec: Spec, table: pd.DataFrame) -> Positions | None:
    design = spec.randomization
    column = design.pair if isinstance(design, MatchedPairs) else getattr(design, "cluster", None)
    return None if column is None else pd.factorize(table[column], use_na_sentinel=False)[0]


def _copy_fault(file: str, column: str, use: str) -> str:
    return (
        f"{file}, column {quoted(column)}: its values reveal the randomized arm, and `{use}` reads "
        f"it. {REASON} Remove the column from `{use}`."
    )


def refuse_copies(
    spec: Spec, trial: pd.DataFrame, origins: dict[str, Origin], faults: Faults
) -> None:
    """Add a fault for each covariate, stratum or column of an exclusion that copies the arm."""
    for use, column, chance in _copy_chances(spec, trial):
        if chance < _BEYOND_CHANCE and column in origins:
            faults.add(_copy_fault(origins[column].file, origins[column].column, use))


def possible_copies(spec: Spec, trial: pd.DataFrame) -> Iterator[str]:
    """Notes on columns that tell the arm in a trial too small to rule out an accident."""
    for use, column, chance in _copy_chances(spec, trial):
        if chance < 0.05:
            yield (
                f"The values of {quoted(column)} (`{use}`) tell the randomized arm. In so small a "
                "trial that may be chance; if the column follows from the arm, no test is exact."
            )


def _copy_chances(spec: Spec, trial: pd.DataFrame) -> Iterator[tuple[str, str, float]]:
    codes = _arm_codes(spec, trial)
    compared = trial[codes >= 0]
    arms = Arms(spec, codes[codes >= 0] == 1, _units(spec, compared))
    for use, column in baseline_columns(spec):
        if column != spec.data.subject:
            yield use, column, arms.copy_chance(compared[column])
    # An outcome's input may tell the arm by a cut-off, if the treatment is good enough.
    for name, derivation in spec.data.derivations(TRIAL).items():
        for column in derivation.inputs() if name in trial else []:
            if compared[column].nunique() <= _MOST_CODES:
                yield f"derive.{name}", column, arms.copy_chance(compared[column])


def of_one_arm(spec: Spec, code: int, text: str) -> str:
    """Prefix the text of a caution with the name of its arm, if there are several arms."""
    return f"In arm {quoted(spec.data.arm.name_of(code))}: {text}" if spec.several_arms else text


def shares_differ(flagged: Flags, group: Flags) -> bool:
    """Whether the shares `flagged` in and outside `group` differ, by Fisher's exact test."""
    size, total, inside = len(flagged), int(flagged.sum()), int(group.sum())
    found = int((flagged & group).sum())

    def log_ways(count: int) -> float:
        return _log_choose(inside, count) + _log_choose(size - inside, total - count)

    possible = range(max(0, total + inside - size), min(total, inside) + 1)
    rarer = [ways for ways in map(log_ways, possible) if ways <= log_ways(found) + 1e-7]
    return sum(math.exp(ways - _log_choose(size, total)) for ways in rarer) < ALARM


def unequal_losses(what: str, lost: Flags, treated: Flags, counts: bool = True) -> str | None:
    """A caution if the arms' shares of `lost` subjects differ."""
    if not shares_differ(lost, treated):
        return None
    size, gone, in_treated = len(lost), int(lost.sum()), int(treated.sum())
    found = int((lost & treated).sum())
    figures = (
        f"{found:,} of {in_treated:,} treated subjects and {gone - found:,} of "
        f"{size - in_treated:,} controls"
        if counts
        else "different shares of the two arms"
    )
    return (
        f"{what} {figures}. If the treatment decides who is lost, the arms that remain are not "
        "comparable, and no test is exact. Choose subjects only by what was known at randomization."
    )


def exclusion_losses(spec: Spec, trial: pd.DataFrame, exclusions: Exclusions) -> dict[str, Floats]:
    """Find each exclusion that removes different shares of the arms, or else all together.

    Returns, by the text of the caution, who was lost: 1 or 0 for the rows of `trial`, and NaN in
    any further arm.
    """
    codes, reasons = _arm_codes(spec, trial), exclusions.reason
    outcomes = {column for endpoint in spec.endpoints.values() for column in endpoint.column_names}
    # `check` shows no outcome by arm.
    counts = not any(outcomes.intersection(rule.where) for rule in spec.data.trial.exclude)

    def cautions(losses: dict[str, Flags]) -> dict[str, Floats]:
        return {
            text: np.where(codes >= 0, lost, np.nan)
            for what, lost in losses.items()
            if (text := unequal_losses(what, lost[codes >= 0], codes[codes >= 0] == 1, counts))
        }

    rules = sorted(set(reasons[codes >= 0]) - {""})
    each = cautions({f"The exclusion {quoted(rule)} removes": reasons == rule for rule in rules})
    return each or cautions({"The trial's exclusions remove": reasons != ""})


def visit_losses(
    spec: Spec, trial: pd.DataFrame, included: Flags
) -> Iterator[tuple[str, list[str], Floats]]:
    """Yield a caution for each summary of visits that rests on fewer records in one arm.

    With it come the analyses concerned, and who has fewer records: 1 or 0 for the `included` rows
    of `trial`, and NaN for the others.
    """
    codes = _arm_codes(spec, trial)
    included = included & (codes >= 0)
    treated = codes[included] == 1
    for join in spec.data.trial.join:
        for name, count in join.counts().items():
            if count in trial and join.summarize in ("mean", "slope", "last"):
                fewer = (trial[count] < trial[count][included].quantile(0.75, "higher")).to_numpy()
                what = f"The summary of {quoted(name)} is based on fewer records than usual for"
                if text := unequal_losses(what, fewer[included], treated):
                    yield text, _analyses_of(spec, name), np.where(included, fewer, np.nan)


def _analyses_of(spec: Spec, column: str) -> list[str]:
    """The ids of the analyses whose outcome is this column of the trial, or is derived from it."""
    columns = {column}
    for name, derivation in spec.data.derivations(TRIAL).items():
        if columns.intersection(derivation.inputs()):
            columns.add(name)
    return [
        analysis.id
        for analysis in spec.analyses
        if columns.intersection(spec.endpoint_of(analysis).column_names)
    ]


def shared_subjects(spec: Spec, trial: pd.DataFrame, cohort: Cohort) -> str | None:
    """A caution if a source holds subjects of the trial: identifiers that look alike, with the same
    covariates and outcomes more often than identifiers that merely coincide would have them."""
    subject, source, external = spec.data.subject, cohort.name, cohort.table
    places = look_alikes(external[subject], trial[subject])
    theirs = np.flatnonzero((places >= 0) & cohort.included)
    if not len(theirs):
        return None
    ours = places[theirs]
    names = {str(covariate.column) for covariate in spec.covariates.values()}
    names |= {name for endpoint in spec.endpoints.values() for name in endpoint.column_names}
    columns = [name for name in sorted(names) if name in trial and name in external]
    own, other = (
        pd.util.hash_pandas_object(table[columns], index=False)
        for table in (trial.iloc[ours], external)
    )
    same = own.to_numpy() == other.to_numpy()[theirs]
    count, expected = int(same.sum()), own.map(other.value_counts()).sum() / len(external)
    # The Poisson probability of so many is at most this.
    if not count or count * math.log(expected) - math.lgamma(count + 1) > math.log(_ACCIDENT):
        return None
    twice = external[subject].iloc[theirs[same]]
    if not twice.isin(trial[subject]).all():
        cohort.mended.add("respelt_shared_subjects")
    who = first_few(twice.tolist())
    return (
        f"Source {quoted(source)} holds {counted(count, 'subject')} of the trial, with the same "
        f"identifier, covariates and outcomes: {who}. They count twice, and bring one arm's "
        "outcomes into what is borrowed, so no test that uses them is exact. Remove them with that "
        "source's `exclude`."
    )


@dataclass
class FilterCheck:
    """The check that the `where` filters of the trial's files treat the arms alike."""

    spec: Spec
    trial: pd.DataFrame
    faults: Faults
    cautions: list[str] = field(default_factory=list)

    def main_file(self, sifting: Sifting, unrecorded: Flags) -> None:
        """Check the main file's filter. The rows it drops are gone, so arms come from the file."""
        codes = arms_in_file(self.spec.data, TRIAL, sifting)
        codes[codes > 1] = -1
        for name, (_, holds) in sifting.conditions.items():
            if picks_the_study(self.spec.data, TRIAL, name, holds, codes):
                codes = np.where(holds, codes, -1)
        self._refuse_copies(sifting, codes)
        kept = sifting.kept | unrecorded  # What those lack is weighed with the missing outcomes.
        records = pd.DataFrame({"kept": kept, "treated": codes == 1})[codes >= 0]
        subjects = records.groupby(sifting.subjects[codes >= 0]).any()
        what = f"{sifting.request.option('where')} drops"
        if text := unequal_losses(what, ~subjects.kept.to_numpy(), subjects.treated.to_numpy()):
            self.cautions.append(text)

    def joined_file(self, sifting: Sifting) -> None:
        """Refuse a joined file's filter on a copy of the arm.

        A record that it drops leaves a missing value, and the analyses compare those by arm.
        """
        place = pd.Index(self.trial[self.spec.data.subject]).get_indexer(sifting.subjects)
        codes = np.where(place < 0, -1, _arm_codes(self.spec, self.trial)[place])
        self._refuse_copies(sifting, codes)

    def _refuse_copies(self, sifting: Sifting, codes: Positions) -> None:
        """Add a fault for a filter on a copy of the arm, unless it keeps both arms whole."""
        rows = np.flatnonzero(codes >= 0)
        for name, (column, holds) in sifting.conditions.items():
            if holds[rows].all() or name == self.spec.data.subject:
                continue
            texts, places = column.take(rows).distinct()
            records = pd.DataFrame(
                {"subject": sifting.subjects.to_numpy()[rows], "value": places, "arm": codes[rows]}
            ).drop_duplicates()
            if records["subject"].is_unique:
                values = pd.Series(np.array(texts, dtype=object)[records["value"]]).str.strip()
                arms = Arms(self.spec, (records["arm"] == 1).to_numpy())
                if arms.copy_chance(values) < _BEYOND_CHANCE:
                    request = sifting.request
                    self.faults.add(_copy_fault(request.file, name, f"{request.key}.where"))
