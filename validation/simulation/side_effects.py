"""Stresses whose drug changes something else than the estimand: the spread, or who is observed.

Without an effect the sharp null hypothesis is false here, so a result called exact is held to the
bar of an approximate one.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from stresses import DEATH_AND_FUNCTION, KINDS, Stress, by_arm, imputed, trial_alone

from regfrt.data.outcome import Course
from regfrt.endpoints.repeated_measures.outcome import Visits
from regfrt.endpoints.time_to_event.outcome import FollowUp
from regfrt.spec.intercurrent import IntercurrentEvent

NO_DROPOUT = {"repeated_measures": {"dropout": 0}}
SINGLE = {"continuous": {}, "binary": {}, "count": {}, "ordinal": {}}


def treated_in(data):
    """(subjects,) with the external ones, who are not."""
    return np.append(data.assignments.treated[0], np.zeros_like(data.biased))


def uniforms(data, dice, purpose):
    """One for each subject. Trials that share a registry share its numbers too."""
    return dice.uniforms_by_source(purpose, data.assignments.treated.shape[1], len(data.biased))


def treated_as_the_twin(data, twin, dice):
    size = len(treated := treated_in(data))
    outcome = data.outcome.followed_by(twin.outcome)[np.arange(size) + size * treated]
    return replace(data, outcome=outcome)


def drug_changes(words, changes, **more):
    """The treated subjects come from a generator with these `changes`, by its type."""
    alike = more.pop("by_type", {kind: {} for kind in changes})
    twin = {"by_type": {kind: alike[kind] | own for kind, own in changes.items()}}
    return Stress(words, by_type=alike, twin=twin, mix=treated_as_the_twin, sharp=False, **more)


@dataclass(frozen=True)
class Stopping:
    """An intercurrent event that comes at random: at a later visit, or within a year and a half."""

    strategy: str
    treated: float
    control: float
    """The chances of having it."""
    value: float | None = None

    def declared(self, endpoint):
        """As the endpoint's `intercurrent_events`, or None if it cannot execute the strategy."""
        timing = endpoint.timings[0]
        value = None if timing == "time" else self.value
        event = IntercurrentEvent(strategy=self.strategy, value=value, **{timing: "(stop)"})
        return {"stop": event} if self.strategy in endpoint.strategies else None

    def onsets(self, data, dice):
        outcome, size = data.outcome, len(treated := treated_in(data))
        chance, when = (uniforms(data, dice, name) for name in ("stopping", "stopping-time"))
        had, onsets = chance < np.where(treated, self.treated, self.control), np.zeros(size)
        if isinstance(outcome, FollowUp):
            onsets = 1.5 * when
            had &= onsets < outcome.time
        elif isinstance(outcome, Visits):  # Nobody records the event of one who has left.
            onsets = 1 + np.floor(when * (outcome.seen.shape[1] - 1))
            had &= outcome.seen[np.arange(size), onsets.astype(int) - 1]
        return np.where(had, onsets, np.inf)

    def applied(self, data, endpoint, dice):
        onsets, events = self.onsets(data, dice), [*endpoint.intercurrent_events.values()]
        course = Course(events, onsets[:, None], np.where(np.isfinite(onsets), 0, -1))
        return replace(data, outcome=data.outcome.with_strategies(endpoint, course))

    def losing_the_effect(self, data, twin, dice):
        """After the event the outcome is that without an effect. Half miss the last visit."""
        onsets, ours, theirs = self.onsets(data, dice), data.outcome, twin.outcome
        if not isinstance(ours, Visits):
            values = np.where(np.isfinite(onsets), theirs.values, ours.values)
            return replace(data, outcome=replace(ours, values=values))
        later = np.arange(ours.seen.shape[1]) >= onsets[:, None]
        values = np.where(later, theirs.by_visit, ours.by_visit)
        values[later[:, -1] & (uniforms(data, dice, "leaving") < 0.5), -1] = np.nan
        return replace(data, outcome=ours.measured(values, ours.at))


def coarse(data, dice, step=1.5):
    """Measurements in steps of 1.5, which leaves some five values; times at half-yearly visits."""
    outcome = data.outcome
    if isinstance(outcome, FollowUp):
        time = np.ceil(2 * outcome.time) / 2
        return replace(
            data, outcome=FollowUp.seen(time, outcome.event, competing=outcome.competing)
        )
    if isinstance(outcome, Visits):
        values = step * np.round(outcome.by_visit / step)
        return replace(data, outcome=outcome.measured(values, outcome.at))
    return replace(data, outcome=outcome.of(step * np.round(outcome.values / step)))


def admissions(treated_dropout, timed):
    count = {"type": "count", "rate": 1.2, "follow_up": 2, "dispersion": 0.5, "ends_with": "death"}
    components = {
        "death": {"type": "time", "median": 7, "follow_up": 2},
        "admitted": count | {"event_times": timed},
    }
    return {"dropout": 0.1, "treated_dropout": treated_dropout, "components": components}


def without_an_effect(cell):
    return trial_alone(cell) and cell["case"] == "no effect"


def of_means(cell):
    """Under an effect, only a difference in means of uncensored values has a known truth here."""
    difference = cell["measure"] in ("difference", "risk_difference")
    censored = "horizon" in KINDS[cell["endpoint"]].endpoint
    plain = difference and not censored and cell.get("estimator") != "wilcoxon"
    return trial_alone(cell) and (plain or cell["case"] == "no effect")


MULTIPLE = imputed("missing_at_random", "multiple")
AT_RANDOM = (MULTIPLE, by_arm(MULTIPLE), by_arm({"id": "none", "borrowing": "none"}))
POLICY = Stopping("treatment_policy", 0.4, 0.15)
STEEP = {"repeated_measures": {"mean": [0.5, 1, 1.5, 2]}, "survival": {}}
RETRIEVED = [imputed("jump_to_reference", method) for method in ("conditional_mean", "multiple")]
SLOPES = {"persistent": 0.5, "autocorrelation": 0, "dropout": 0.3, "dropout_slope": 1.5}

SIDE_EFFECTS = {
    "half-the-spread": drug_changes(
        "The drug halves the noise, or the spread of a count or of an ordinal scale",
        {
            "continuous": {"sd": 0.5},
            "count": {"dispersion": 0.1},
            "ordinal": {"probabilities": [0.08, 0.42, 0.42, 0.08]},
        },
        by_type={
            "continuous": {},
            "count": {"dispersion": 1.5},
            "ordinal": {"probabilities": [0.3, 0.2, 0.2, 0.3]},
        },
        wanted=lambda cell: cell["case"] == "no effect" or cell["endpoint"] == "count",
    ),
    "less-spread": drug_changes(
        "The drug takes a third off the noise, which its check often misses",
        {"continuous": {"sd": 0.67}},
        wanted=lambda cell: cell["case"] == "no effect",
    ),
    "spread-and-bias": drug_changes(
        "The drug halves the noise, and half the external controls are biased by 1",
        {"continuous": {"sd": 0.5}},
        bias=1,
        wanted=lambda cell: cell["case"] == "no effect" and cell["borrowing"] != "none",
    ),
    "skewed-spread": drug_changes(
        "The drug halves a noise of skewness 2",
        {"continuous": {"sd": 0.5}},
        by_type={"continuous": {"skewness": 2}},
        wanted=lambda cell: without_an_effect(cell) and cell.get("estimator") != "wilcoxon",
    ),
    "steadier-times": drug_changes(
        "The drug makes the times to the event more alike, and keeps their restricted mean",
        {"survival": {"shape": 3, "median": 1.83906}},
        wanted=lambda cell: without_an_effect(cell) and cell["endpoint"] == "rmst",
        true_alarms=("censoring_differs_by_arm", "censoring_allowed_for"),
    ),
    "correlation": drug_changes(
        "100:100, and the drug raises the correlation over the visits",
        {"repeated_measures": {"persistent": 0.8}},
        by_type={"repeated_measures": SLOPES | {"persistent": 0.2}},
        sizes=(100, 100, 100),
        methods=AT_RANDOM,
        wanted=lambda cell: cell["borrowing"] == "none" and cell["case"] != "margin",
        true_alarms=("dropout_differs_by_arm",),
    ),
    "own-slopes": drug_changes(
        "100:100, and under the drug the variance doubles by the last visit",
        {"repeated_measures": {"sd": [1.03, 1.12, 1.25, 1.41], "persistent": 0.6}},
        by_type={"repeated_measures": SLOPES},
        sizes=(100, 100, 100),
        methods=AT_RANDOM,
        wanted=lambda cell: cell["case"] == "no effect" and cell["borrowing"] != "prognostic",
        true_alarms=("dropout_differs_by_arm",),
    ),
    "who-leaves": drug_changes(
        "Treated subjects leave when they do well, and controls when they do badly",
        {"repeated_measures": {"dropout_slope": 1}},
        methods=AT_RANDOM,
        wanted=without_an_effect,
        true_alarms=("dropout_differs_by_arm",),
    ),
    "exposure": drug_changes(
        "Nine in ten treated subjects leave early, and a tenth of the controls",
        {"count": {"dropout": 0.9}},
        by_type={"count": {"dropout": 0.1}},
        true_alarms=("exposure_differs_by_arm",),
    ),
    "more-censoring": drug_changes(
        "The treated drop out twice as fast, which its check often misses",
        {"survival": {"dropout": 0.2}},
        wanted=without_an_effect,
        true_alarms=("censoring_differs_by_arm", "censoring_allowed_for"),
    ),
    "coarse": Stress(
        "Measurements have some five values, and times are tied at half-yearly visits",
        by_type={"continuous": {}, "survival": {}, **NO_DROPOUT},
        twist=coarse,
        constant=False,
        wanted=of_means,
    ),
    **{
        name: Stress(
            f"Measurements in steps of {step}, which ties {ties}",
            by_type={"continuous": {}},
            twist=partial(coarse, step=step),
            constant=False,
            wanted=lambda cell: cell.get("estimator") == "wilcoxon" and cell["case"] != "no effect",
        )
        for name, step, ties in (
            ("few-ties", 0.07, "as many pairs as Wilcoxon's margin allows"),
            ("more-ties", 0.22, "as many pairs as Wilcoxon's interval allows"),
        )
    },
    **{
        name: Stress(
            f"100:100 with death and a count {words}; the treated leave at {rate}, controls at 0.1",
            (100, 100, 100),
            by_type={"hierarchical": admissions(rate, timed)},
            endpoint={
                "components": [{"endpoint": "death"}, {"endpoint": "admitted", "better": "lower"}]
            },
            sharp=False,
            wanted=without_an_effect,
            true_alarms=("exposure_differs_by_arm",),
        )
        for name, words, rate, timed in (
            ("timed-count", "with event times", 0.7, True),
            ("untimed-count", "without event times", 0.7, False),
            ("untimed-count-mild", "without event times", 0.2, False),
        )
    },
    "component-lost": Stress(
        "The treated leave a hierarchy of death and a measurement seven times as fast",
        by_type={
            "hierarchical": {
                "dropout": 0.1,
                "treated_dropout": 0.7,
                "components": DEATH_AND_FUNCTION | {"walk": {"type": "continuous", "at": 1}},
            }
        },
        sharp=False,
        wanted=without_an_effect,
        true_alarms=("dropout_differs_by_arm",),
    ),
    "treatment-policy": Stress(
        "40% of the treated stop and lose the effect; half of them miss the last visit",
        effect=-1,
        by_type={"continuous": {}, **NO_DROPOUT},
        stopping=POLICY,
        twin={"effect": 0},
        mix=POLICY.losing_the_effect,
        estimand=1 - POLICY.treated,
        methods=(*RETRIEVED, by_arm(RETRIEVED[0])),
        sharp=False,
        constant=False,
        wanted=lambda cell: (
            of_means(cell) and (cell["endpoint"] == "continuous" or "imputation" in cell)
        ),
        true_alarms=("dropout_differs_by_arm",),
    ),
    "hypothetical": Stress(
        "35% of the treated and 10% of the controls have an event, after which nothing counts",
        by_type={**SINGLE, "survival": {}, "repeated_measures": {}},
        stopping=Stopping("hypothetical", 0.35, 0.1),
        missing="complete_cases",
        sharp=False,
        wanted=without_an_effect,
        true_alarms=(
            *("intercurrent_events_differ", "losses_differ_by_arm", "dropout_differs_by_arm"),
            *("censoring_differs_by_arm", "censoring_allowed_for"),
        ),
    ),
    "composite": Stress(
        "30% of each arm have an event, and then the outcome 0 or the endpoint's event",
        effect=-1,
        by_type={"continuous": {}, "binary": {}, "survival": {}, **NO_DROPOUT},
        stopping=Stopping("composite", 0.3, 0.3, value=0),
        estimand=0.7,
        constant=False,
        # The event takes a growing share of the effect, which leaves no true slope.
        wanted=lambda cell: (
            without_an_effect(cell) if cell.get("estimator") == "random_slope" else of_means(cell)
        ),
    ),
    "composite-unequal": Stress(
        "45% of the treated and 10% of the controls have an event, and then the controls' mean",
        by_type={"continuous": {}, "repeated_measures": {}},
        stopping=Stopping("composite", 0.45, 0.1, value=0),
        sharp=False,
        wanted=without_an_effect,
        # The stated value stands in for later visits, so fewer treated subjects lack the last.
        true_alarms=("intercurrent_events_differ", "dropout_differs_by_arm"),
    ),
    **{
        name: Stress(
            f"100:100 in a worsening disease; {share:.0%} stop the drug, and 10% the control",
            (100, 100, 100),
            by_type=STEEP,
            stopping=Stopping("while_on_treatment", share, 0.1),
            sharp=False,
            wanted=without_an_effect,
            true_alarms=(
                *("intercurrent_events_differ", "dropout_differs_by_arm"),
                *("censoring_differs_by_arm", "censoring_allowed_for"),
            ),
        )
        for name, share in (("on-treatment", 0.45), ("on-treatment-mild", 0.2))
    },
}
