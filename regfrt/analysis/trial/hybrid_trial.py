"""A real or simulated trial with its redraws, and the comparison that each analysis makes of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from regfrt.analysis.checks.diagnostics import EndpointDiagnostics, diagnose
from regfrt.analysis.trial.arm_comparison import ArmComparison, comparison_class
from regfrt.analysis.trial.derived import at_the_derived_visits, completed
from regfrt.analysis.trial.model_frame import dealing_order, model_frame
from regfrt.analysis.trial.scoring import Scored, learn_score
from regfrt.analysis.trial.subjects import Subjects
from regfrt.designs import Assignments
from regfrt.designs.redraw import SeveralArms
from regfrt.endpoints.estimators import estimator_of
from regfrt.engine import OTHER_ARM, ModelFrame
from regfrt.progress import SILENT, Progress
from regfrt.spec import Spec
from regfrt.spec.analyses import Analysis
from regfrt.spec.guarantee import ALARM
from regfrt.spec.randomization import Stratified
from regfrt.spec.sources import CONTROL, Arms, Contrast
from regfrt.support.arrays import Flags, Floats, Integers, means_within

_Built = tuple[ModelFrame, Flags, Integers, Integers]
"""A model frame, its assignments, the position in `Subjects` of each of its subjects, and the
source of each external one."""
_OF_THE_MODEL = {"analysis_set", "subgroup", "covariates", "mmrm"}
"""The keys of an analysis that decide its model without the arm, besides its endpoint and arms."""


@dataclass(frozen=True)
class HybridTrial:
    """The subjects, assignments and settings that all analyses of a spec share.

    Several active arms are pooled here, and an analysis takes the two-arm trial that `of` gives.
    """

    spec: Spec
    subjects: Subjects
    assignments: Assignments
    seed: int
    engine: str = "core"
    jobs: int = 1
    progress: Progress = SILENT
    scores: Mapping[str, Floats] | None = None
    """(trial,) ready prognostic scores by analysis, in place of learning; none if not named."""
    part_of: "tuple[HybridTrial, Flags] | None" = field(default=None, repr=False)
    """The whole trial, and which of its trial subjects are in this one."""
    other_arms: Integers | None = None
    """(trial,) for `all_arms`: the code of each subject's arm, or -1 within the comparison."""
    most_draws: int | None = None
    """The limit on the number of draws, if `first` has set one."""
    former_search: bool = False
    """Whether confidence limits are searched for as in release 0.2.0, to reproduce its runs."""
    _parts: dict[object, "HybridTrial"] = field(default_factory=dict, repr=False)
    _learnt: dict[object, Scored] = field(default_factory=dict, repr=False)
    _built: dict[object, _Built] = field(default_factory=dict, repr=False)
    _diagnosed: dict[str, EndpointDiagnostics] = field(default_factory=dict, repr=False)
    _imputing: dict[str, ArmComparison] = field(default_factory=dict, repr=False)

    def of(self, analysis: Analysis) -> "HybridTrial":
        """Return the trial of the subjects whom the analysis compares: its arms, within its set.

        If the analysis derives its endpoint from imputed values, each missing outcome there is
        what is expected of it without the arm.
        """
        if self.part_of:
            return self
        part = self._compared(analysis)
        if not self.spec.derives(analysis):
            return part
        model = self.spec.imputing(analysis).model_dump_json(include=_OF_THE_MODEL)
        if (key := (analysis.endpoint, self.spec.contrast_of(analysis), model)) not in self._parts:
            everyone = self, np.ones(len(self.subjects.treated), bool)
            self._parts[key] = replace(part, part_of=part.part_of or everyone)._expected(analysis)
        return self._parts[key]

    def _expected(self, analysis: Analysis) -> "HybridTrial":
        name = str(analysis.endpoint)
        subjects = at_the_derived_visits(self.spec, name, self.subjects)
        part = replace(self, subjects=subjects, _parts={}, _built={}, _imputing={})
        source = self.spec.imputing(analysis)
        if not subjects.outcome(source)[subjects.used(self.spec, source)].known_at_the_end().any():
            return part  # There is nothing to fit, and the analysis is refused.
        comparison = part.imputing(analysis)
        known = np.array(comparison.expected_without_the_arm())
        means, spreads = moments = np.full((2, len(subjects), known.shape[2]), np.nan)
        moments[:, comparison.rows] = known
        outcome = completed(self.spec, name, subjects.outcomes[name], means, spreads)
        return replace(
            part, subjects=replace(subjects, outcomes=subjects.outcomes | {name: outcome})
        )

    def imputing(self, analysis: Analysis) -> ArmComparison:
        """The comparison of repeated measures that imputes for an analysis of a derived endpoint.

        Analyses with the same imputation share its sets.
        """
        source = self.spec.imputing(analysis)
        if (key := source.model_dump_json(include={"imputation"})) not in self._imputing:
            self._imputing[key] = self.comparison(source)
        return self._imputing[key]

    def _compared(self, analysis: Analysis) -> "HybridTrial":
        part, name = self.comparing(self.spec.contrast_of(analysis)), analysis.analysis_set
        if name is None:
            return part
        if (key := (self.spec.contrast_of(analysis), name)) not in self._parts:
            members, rows = part.subjects.sets[name], self.subjects.sets[name]
            rows = rows & part.part_of[1] if part.part_of else rows
            self._parts[key] = self._part(rows, part.assignments.of_subjects(members))
        return self._parts[key]

    def among(self, arms: Arms) -> "HybridTrial":
        """The trial of the control and these arms, pooled. The other subjects keep their arms."""
        return self.comparing(Contrast(arms))

    def comparing(self, contrast: Contrast) -> "HybridTrial":
        """The trial of everyone whom the test of a contrast redraws."""
        if self.assignments.several is None:
            return self
        several, arms = self.assignments.several.against(contrast.control), contrast.arms
        if (rows := several.rows(arms)).all() and not contrast.trend:
            return self
        if contrast not in self._parts:
            assignments = self._by_dose(several, arms) if contrast.trend else several.pooled(arms)
            self._parts[contrast] = self._part(rows, assignments)
        return self._parts[contrast]

    def _by_dose(self, several: SeveralArms, arms: Arms) -> Assignments:
        """The assignments of a trend, which keep all arms apart."""
        codes, enumerated = several.apart(arms, self.most_draws)
        ranks = np.argsort([CONTROL, *arms]).astype(np.uint8)[codes]
        same = replace(self.assignments, probabilities=None, several=None)
        return replace(same, treated=ranks > 0, arms=ranks, enumerated=enumerated)

    def _part(self, rows: Flags, assignments: Assignments) -> "HybridTrial":
        subjects = replace(self.subjects.only(self.spec, rows), treated=assignments.treated[0])
        part = replace(
            self,
            subjects=subjects,
            assignments=assignments,
            part_of=(self, rows),
            _parts={},
            _built={},
        )
        return part if self.most_draws is None else part.first(self.most_draws)

    def _with_other_arms(self, analysis: Analysis) -> "HybridTrial | None":
        """The whole trial under this one's draws, if the analysis fits the other arms too."""
        if not (analysis.all_arms and self.part_of and not analysis.trend):
            return None
        whole, rows = self.part_of
        if (several := whole.assignments.several) is None:
            return None
        if "all arms" not in self._parts:
            arms, control, _ = self.spec.contrast_of(analysis)
            treated = np.zeros((len(self.assignments.treated), len(rows)), bool)
            treated[:, rows] = self.assignments.treated
            drawn = replace(whole.assignments, treated=treated, several=None)
            self._parts["all arms"] = replace(
                whole,
                assignments=replace(drawn, probabilities=self.assignments.probabilities),
                other_arms=np.where(
                    np.isin(several.observed, (*arms, control)), -1, several.observed
                ),
                _built={},
            )
        return replace(self._parts["all arms"], spec=self.spec, progress=self.progress)

    @property
    def members(self) -> Integers:
        """(subjects,) each subject's position among the analysed subjects of all arms."""
        rows = self.part_of[1] if self.part_of else np.ones(len(self.subjects.treated), bool)
        return np.flatnonzero(np.append(rows, np.ones(len(self.subjects.sources), bool)))

    def comparison(
        self, analysis: Analysis, outcome: Floats | None = None, *, supposed: bool = False
    ) -> ArmComparison:
        """Build the analysis's comparison of the arms, on its endpoint or on a given `outcome`.

        The subjects left out keep their part in every redraw. Values `supposed` for missing
        outcomes stand for the true ones.
        """
        if wide := self._with_other_arms(analysis):
            values = None
            if outcome is not None:
                values = wide.stand_ins(analysis)
                values[self.members] = outcome
            return wide.comparison(analysis, values, supposed=supposed)
        kind, whole = comparison_class(analysis), estimator_of(analysis).whole_outcome
        if outcome is not None:
            frame, treated, members, sources = self._build(analysis, outcome)
        else:
            key = (
                analysis.endpoint,
                analysis.subgroup,
                analysis.analysis_set,
                analysis.traits.pools,
                analysis.traits.selects and whole,
                str(analysis.covariates),
                analysis.imputation is None,
            )
            if key not in self._built:
                self._built[key] = self._build(analysis, self.stand_ins(analysis))
            frame, treated, members, sources = self._built[key]
        rows = members[: frame.trial_size]
        if (score := self.score(analysis).values) is not None:
            frame = replace(frame, score=score[rows])
        own = self.subjects.outcome(analysis)
        if whole:
            frame = replace(frame, whole=own[members])
        if analysis.mmrm and (crossed := analysis.mmrm.by_visit) is not None:
            by_visit = [name in crossed or not name for name in frame.names]
            frame = replace(frame, by_visit=np.array(by_visit, bool))
        filled = (kind.unshifted(own) & ~(own.missing & supposed))[rows]
        return kind(
            frame,
            analysis,
            treated,
            self.assignments.probabilities,
            self.engine,
            self.jobs,
            self.progress,
            filled if filled.any() else None,
            sources,
            rows,
            None if self.other_arms is None else self.other_arms[rows] >= 0,
        )

    def score(self, analysis: Analysis) -> Scored:
        """The analysis's prognostic score, shared by those of the same endpoint and covariates."""
        if self.part_of:
            whole, rows = self.part_of
            scored = whole.score(analysis)
            return scored if scored.values is None else replace(scored, values=scored.values[rows])
        if analysis.prognostic:
            values = self.subjects.covariates[analysis.prognostic.covariate]
            return Scored(values[self.subjects.in_trial])
        if not analysis.learns_score:
            return Scored(None)
        if self.scores is not None:
            return Scored(self.scores.get(analysis.id))
        key = (analysis.endpoint, *self.spec.covariates_of(analysis))
        if key not in self._learnt:
            with self.progress.task("learning the score", None):
                scored = learn_score(self.spec, self.subjects, analysis, self.seed, self.jobs)
            self._learnt[key] = scored
        return self._learnt[key]

    def diagnostics(self, analysis: Analysis) -> EndpointDiagnostics:
        """The checks of an analysis's data by its family of endpoints, kept for the next call."""
        kept = self._diagnosed.get(analysis.id)
        if kept is None or kept.analysis is not analysis or kept.subjects is not self.subjects:
            kept = self._diagnosed[analysis.id] = diagnose(self.spec, self.subjects, analysis)
        return kept

    def first(self, draws: int) -> "HybridTrial":
        """Return the trial with only the observed assignment and at most so many `draws`."""
        same = replace(self, most_draws=draws, _parts={})
        if draws + 1 >= len(self.assignments.treated):
            return same
        treated, arms = self.assignments.treated[: draws + 1], self.assignments.arms
        fewer = replace(self.assignments, treated=treated, enumerated=False, probabilities=None)
        fewer = replace(fewer, arms=None if arms is None else arms[: draws + 1])
        return replace(same, assignments=fewer, _built={})

    def labelled(self, label: str) -> "HybridTrial":
        """Return the trial with `label` before its tasks in the progress display."""
        return replace(self, progress=self.progress.under(label))

    def strata_covariates(self) -> list[str]:
        """The categorical covariates that define the strata; none if they do not do so in full."""
        names = self.spec.categorical_columns()
        columns = self.assignments.strata_columns
        return [names[column] for column in columns] if set(columns) <= set(names) else []

    def ignores_allocation(self, comparison: ArmComparison) -> bool:
        """Whether the probability of treatment varies in a way that biases the estimate."""
        frame, analysis = comparison.frame, comparison.analysis
        if frame.strata is None and frame.chances is None:
            return False
        names, studies = self.strata_covariates(), self.subjects.studies
        adjusted = bool(names) and set(names) <= set(self.spec.covariates_of(analysis))
        counted = studies is not None and studies.events is not None
        by_arm = not counted if analysis.traits.prior else not analysis.traits.pools
        if comparison.estimator.corrects_allocation(
            by_strata=frame.chances is None, adjusted=adjusted, weighable=by_arm
        ):
            return False
        if isinstance(design := self.spec.randomization, Stratified) and design.ratio:
            return False  # Only rounding parts the strata's shares from the stated ratio.
        # Averaged over the draws, so that an unfinished block is not taken for unequal allocation.
        chances = comparison.assignments.mean(axis=0)
        strata = None if frame.strata is None else frame.strata[: frame.trial_size]
        if strata is not None:
            chances = means_within(strata, chances)
        own = frame.whole[: frame.trial_size].strata if frame.whole else None
        expected = chances.mean() if own is None else means_within(own, chances)
        if strata is not None:  # A stratum can come no nearer than a whole subject, or cluster.
            sizes = _units_within(strata, frame.units)
            nearest = np.floor(expected * sizes + 1e-9), np.ceil(expected * sizes - 1e-9)
            rounded = np.abs(np.clip(chances * sizes, *nearest) - chances * sizes) < 0.5
            chances = np.where(rounded, expected, chances)
        return bool(np.abs(chances - expected).mean() > 0.05)

    def arms_differ_in(self, values: Floats, rows: Integers) -> float | None:
        """The p-value, if the arms' means of `values` differ beyond chance and beyond the design.

        The `values` belong to these `rows` of the trial. The test takes its variance from
        permutation, and works at the level of every check of the data.
        """
        treated, centred = self.subjects.treated[rows], values - values.mean()
        share, size = float(treated.mean()), len(values)
        variance = share * (1 - share) * float(centred @ centred) * size / max(size - 1, 1)
        if variance <= 1e-18 * float(values @ values):
            return None
        p = math.erfc(abs(centred[treated].sum()) / math.sqrt(2 * variance))
        of_everyone = np.full(len(self.subjects.treated), np.nan)
        of_everyone[rows] = values
        return p if p < ALARM and self.assignments.confirm_difference(of_everyone) else None

    def stand_ins(self, analysis: Analysis) -> Floats:
        """(subjects,) the outcome's `stand_ins`, found apart for trial and external subjects.

        The trial's values thus do not depend on the external data.
        """
        outcome, size = self.subjects.outcome(analysis), len(self.subjects.treated)
        return np.append(outcome[:size].stand_ins, outcome[size:].stand_ins)

    def _build(self, analysis: Analysis, outcome: Floats) -> _Built:
        subjects = self.subjects
        used = subjects.used(self.spec, analysis, outcome)
        if not analysis.traits.pools:  # Else a level seen only outside would count as a column.
            used &= subjects.in_trial
        trial, values = np.flatnonzero(used & subjects.in_trial), outcome[used]
        sources = subjects.sources[used[~subjects.in_trial]]
        if analysis.traits.pools and estimator_of(analysis).whole_outcome:
            codes = np.append(np.full(len(trial), -1), sources)
            values = subjects.outcome(analysis)[used].pooled(
                codes, to_select=analysis.traits.selects
            )
        order = dealing_order(self.seed, len(trial))
        strata, units, chances = self.strata(), self.assignments.units, self.assignments.chances
        columns, others = subjects.model_columns(self.spec, analysis, used), 0
        if self.other_arms is not None:
            arms = self.other_arms[trial]
            indicators = arms[:, None] == np.unique(arms[arms >= 0])
            columns, others = np.hstack([columns, indicators]), indicators.shape[1]
        frame = model_frame(
            columns,
            values,
            order,
            binary=self.spec.endpoint_of(analysis).zero_or_one,
            seed=self.seed,
            strata=None if strata is None else strata[used],
            units=None if units is None else units[trial],
            paired=self.assignments.paired,
            chances=None if chances is None else chances[trial],
        )
        if not analysis.traits.pools:
            names = subjects.column_names(self.spec, analysis, used)
            factors = self.spec.categorical_columns().values()
            levels = [(names.count(name) + 1) * (name in factors) for name in names]
            levels += [OTHER_ARM] * others
            frame = replace(
                frame, names=(*names, *[""] * others), levels=np.array(levels, np.int64)
            )
        if (drawn := self.assignments.arms) is not None:
            doses = np.array(self.spec.data.arm.dose_list())[
                [CONTROL, *self.spec.arms_of(analysis)]
            ]
            frame = replace(frame, doses=doses - doses.min())
        rows = trial[order]
        if (design_strata := self.assignments.design_strata) is not None:
            frame = replace(frame, design_strata=design_strata[rows])
        members = np.append(rows, np.flatnonzero(used & ~subjects.in_trial))
        return (
            frame,
            (self.assignments.treated if drawn is None else drawn).take(rows, axis=1),
            members,
            sources,
        )

    def strata(self) -> Integers | None:
        """(subjects,) stratum codes where allocation may differ by stratum; -1 for no stratum.

        External subjects have a stratum only if categorical covariates define the strata.
        """
        if (keys := self.assignments.strata) is None:
            return None
        codes = {key: code for code, key in enumerate(sorted(set(keys)))}
        strata = np.full(len(self.subjects), -1)
        strata[: len(keys)] = [codes[key] for key in keys]
        if names := self.strata_covariates():
            cells = self.subjects.cells(names)
            of_cell = np.full(cells.max() + 1, -1)
            of_cell[cells[: len(keys)]] = strata[: len(keys)]
            strata[len(keys) :] = of_cell[cells[len(keys) :]]
        return strata


def _units_within(groups: Integers, units: Integers | None) -> Integers:
    """(subjects,) the number of subjects, or else of clusters, in each subject's group."""
    firsts = slice(None) if units is None else np.unique(units, return_index=True)[1]
    return np.bincount(groups[firsts])[groups]
