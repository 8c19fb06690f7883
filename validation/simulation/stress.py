"""Put everything that a spec allows through hard settings, and store what happens in stress.csv.

python validation/simulation/stress.py [--new] [--jobs N] [PATTERN ...]

A study is a stress on a kind of endpoint, named like `tiny/binary`. Each method meets three cases:
no effect, an effect that it estimates, and that effect as its margin. A pattern such as
`tiny/*/ancova/*/margin` picks cells by stress, endpoint, method, measure and case.
"""

import argparse
import math
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pandas as pd
from arms_and_sets import ARMS_AND_SETS
from derived import DERIVED
from joblib import Parallel, delayed
from side_effects import SIDE_EFFECTS
from stresses import KINDS, POPULATIONS, covariates

from regfrt.analysis.checks.accuracy import about_the_average_effect
from regfrt.analysis.estimation.asymptotics import Wald
from regfrt.analysis.inference.deciders import conclude
from regfrt.analysis.one_analysis import before_the_draws
from regfrt.endpoints import KINDS as ENDPOINTS
from regfrt.endpoints.estimators import ESTIMATORS, estimator_of, usual_estimator
from regfrt.errors import SpecError
from regfrt.simulation.population import Dice
from regfrt.simulation.resolved_scenario import make_plan
from regfrt.simulation.scenario import Scenario
from regfrt.simulation.simulated_trial import has_both_arms, observe, simulate_trial
from regfrt.simulation.stopping import can_stop_early, decide, decide_early
from regfrt.spec.estimator import Regression
from regfrt.spec.loading import read_document, validate
from regfrt.spec.traits import BORROWINGS, OF_WINS, RATIOS
from regfrt.support.numbers import rejects

STRESSES = POPULATIONS | SIDE_EFFECTS | ARMS_AND_SETS | DERIVED
STORED = Path(__file__).resolve().with_name("stress.csv")
KEYS = ["stress", "endpoint", "method", "measure", "case"]
SIDES = {"greater": 0.025, "less": 0.025}
LEVEL, COVERAGE, ALARMS = 0.035, 0.93, 0.01
"""The bars: for a result without a warning, and for each check of clean data."""
TRIALS, MORE_TRIALS, EXACT_TRIALS = 1000, 4000, 300
"""A cell that misses a bar goes on to the second number. An exact test starts with the third."""
WATCHED = 200
"""Warnings are counted in the first so many trials, or beside an exact test of no effect in all.
They are looked for in every trial that errs."""
TRIALS_PER_SCORE = 250
SCORE_AS_A_COLUMN = {
    *("logistic", "proportional_odds", "poisson", "quasi_poisson", "cox", "random_slope")
}
"""To these estimators a prognostic score is one more covariate. With one, they meet only the
stresses that take every method, and those with biased external controls."""
DOUBTS = {
    *("rough_approximation", "unbalanced_covariates", "thin_risk_set", "no_overlap"),
    *("too_many_covariates", "unadjusted_strata", "censoring_differs_by_arm", "short_follow_up"),
    "biased_by_the_spec",
}
"""The warnings that tell a reader not to rely on an approximate figure."""
DIFFERENCES = {
    *("average_effect_in_doubt", "covariance_differs_by_arm", "exposure_differs_by_arm"),
    *("intercurrent_events_differ", "censoring_differs_by_arm", "set_differs_by_arm"),
}
"""The warnings that the arms differ in more than the estimand. No other one casts doubt on a result
that is called exact, and they excuse no test where the arms are alike."""
CHECKS = {
    *("losses_differ_by_arm", "censoring_differs_by_arm", "censoring_allowed_for"),
    *("entry_differs_by_arm", "unadjusted_strata", "unbalanced_covariates"),
    *("dropout_differs_by_arm", "exposure_differs_by_arm", "intercurrent_events_differ"),
    "set_differs_by_arm",
}
"""The warnings that are statistical tests, and so can be false alarms."""


def methods(stress, kind, measure):
    """Each way of borrowing with its own estimator, and the other estimators of the trial alone."""
    for borrowing, traits in BORROWINGS.items():
        tuning = {"tuning": {"resamples": 10}} if traits.conformal else {}
        prior = {"prior": {"weight": 0.5, "heterogeneity": kind.bound}} if traits.prior else {}
        yield {"id": borrowing, "borrowing": borrowing, **tuning, **prior}
    bound = math.exp(kind.bound) if measure in RATIOS else kind.bound
    yield {"id": "bias_bound", "borrowing": "full", "bias_bound": bound}
    yield from stress.methods
    if stress.own_methods:
        yield from kind.methods + (kind.comparators if stress.comparators else ())
    for row in ESTIMATORS:
        estimator, ways = row.key, [way for way in row.ways if way in BORROWINGS]
        comparator = any(BORROWINGS[borrowing].pools for borrowing in ways)
        for borrowing in ways if stress.comparators or not comparator else ():
            if estimator != BORROWINGS[borrowing].estimator:
                keys = {"borrowing": borrowing, "estimator": estimator, "bootstrap": 60}
                keys |= {"threshold": 0.3} if BORROWINGS[borrowing].conformal else {}
                name = estimator if borrowing == "none" else f"{borrowing}.{estimator}"
                yield {"id": name, **keys}


def planned(stress, endpoint, analyses, effect):
    kind = KINDS[endpoint]
    changes = (stress.by_type or {}).get(kind.generator["type"], {})
    takes_it = stress.missing and "missing" in ENDPOINTS[endpoint].simulated_keys
    missing = {"missing": stress.missing} if takes_it else {}
    content = {
        "scenario_version": 1,
        "study": {"id": "stress"},
        "seed": 3,
        "generator": kind.generator | {"covariates": covariates()} | stress.generator | changes,
        "grid": {
            "sizes": [dict(zip(("treated", "control", "external"), stress.sizes, strict=True))],
            "effect": [effect],
            "hidden_bias": [stress.bias],
            "biased_share": [0.5 if stress.sizes[2] else 1],
        },
        "endpoint": {"type": endpoint, **kind.endpoint, **stress.endpoint, **missing},
        "inference": {"alpha": 0.025, "alternative": "greater", "draws": 39},
        "analyses": analyses,
    }
    document = read_document(content | stress.scenario)
    plan = make_plan(validate(document, Scenario), document, Path())
    if stress.stopping:  # No scenario can state it.
        if not (events := stress.stopping.declared(plan.endpoint)):
            raise SpecError(f"{endpoint} has no such strategy.")
        plan.endpoint.intercurrent_events = events
    return plan


def cells(name, endpoint):
    """Each cell's keys with its analysis, whose margin is a stand-in, and its guarantee."""
    stress, kind, seen = STRESSES[name], KINDS[endpoint], set()
    if stress.by_type and kind.generator["type"] not in stress.by_type:
        return
    measures = ENDPOINTS[endpoint].measures
    if not stress.all_measures:
        measures = [measure for measure in measures if measure not in OF_WINS[1:]]
    measures = [stress.analysis["measure"]] if "measure" in stress.analysis else measures
    cases = ("no effect", "margin") if kind.brief else ("no effect", "effect", "margin")
    for position, measure in enumerate(measures):
        # The comparators are tried on the default measure alone.
        for method in methods(
            replace(stress, comparators=stress.comparators and not position), kind, measure
        ):
            for case in cases:
                analysis = method | {"measure": measure, "null_effect": 0.5 * (case == "margin")}
                analysis = stress.analysis | analysis
                if not stress.wanted(analysis | {"case": case, "endpoint": endpoint}):
                    continue
                try:
                    spec = planned(stress, endpoint, [analysis], 0).spec
                except SpecError:
                    continue
                written = spec.primary.model_dump_json(exclude={"id", "bootstrap"}), case
                if written not in seen and adds_something(stress, case, spec):
                    seen.add(written)
                    keys = name, endpoint, method["id"], measure, case
                    yield keys, analysis, spec.validity_of(spec.primary).guarantee


def adds_something(stress, case, spec):
    """Whether the case can show more of the analysis than its other cases do."""
    analysis = spec.primary
    broad = stress.comparators or stress.own_methods or stress.bias
    if analysis.traits.scored and analysis.estimator in SCORE_AS_A_COLUMN and not broad:
        return False
    if analysis.estimator == "mantel_haenszel" and analysis.is_ratio and case != "margin":
        return stress.all_measures  # Its measures share one exact test.
    if case == "margin":  # A constant effect, taken off again, leaves the case without one.
        guarantee = spec.validity_of(analysis).guarantee
        return guarantee != "exact_if_constant_effect" or not stress.constant
    if isinstance(estimator_of(analysis), Regression):  # Its margin's test inverts its interval.
        return case == "no effect"
    usual = usual_estimator(analysis, type(spec.endpoint_of(analysis)))
    comparator = analysis.traits.pools and analysis.estimator != usual
    return case == "no effect" or not (
        spec.test_of(analysis).counterpart_name or analysis.traits.selects or comparator
    )


def setting_of(stress, endpoint, chosen):
    """For cells that share their trials: the same effect, and a learnt score in all or none."""
    effect = 0 if chosen[0][0][-1] == "no effect" else stress.effect
    analyses = [analysis | {"id": f"a{number}"} for number, (_, analysis, _) in enumerate(chosen)]
    plan = planned(stress, endpoint, analyses, effect)
    setting = plan.setting(plan.cells[0])
    for analysis in setting.spec.analyses:
        if analysis.null_effect:
            analysis.null_effect = analysis.reported(
                setting.true_effect(analysis) * stress.estimand
            )
    if setting.spec.primary.learns_score:
        shared = setting.scenario.model_copy(update={"trials_per_registry": TRIALS_PER_SCORE})
        setting = replace(setting, scenario=shared)
    return setting


class Tally:
    """What one cell's trials have shown."""

    def __init__(self, keys, analysis, guarantee, truth):
        self.keys, self.analysis, self.guarantee = keys, analysis, guarantee
        self.stress = STRESSES[keys[0]]
        self.truth = truth * self.stress.estimand
        self.counts, self.alarms, self.estimates = Counter(), Counter(), []

    def add(self, trial):
        analysis, counts, case = self.analysis, self.counts, self.keys[-1]
        counts["trials"] += 1
        trial = trial.of(analysis)
        if not has_both_arms(trial, analysis):
            counts["withheld"] += 1
            return
        found = conclude(trial, analysis)
        errors = [] if case == "effect" else rejecting(found)
        if found.closed and found.closed.withheld:
            counts["withheld"] += 1
        elif found.closed:  # Its interval inverts it, and its null is the truth.
            counts["intervals"] += 1
            errors += ["missed"] * bool(errors)
        elif limits := found.interval(0.05):
            counts["intervals"] += 1
            errors += (
                [] if limits[0] <= self.truth * self.stress.diluted <= limits[1] else ["missed"]
            )
        if isinstance(found.wald, Wald):
            self.estimates.append((found.fit.estimate, found.wald.se))
        watched = counts["trials"] <= WATCHED or (case == "no effect" and not found.closed)
        if errors or watched:
            counts["watched"] += watched
            rejected = not SIDES.keys().isdisjoint(errors)
            cautions = before_the_draws(trial, analysis, found)
            cautions += about_the_average_effect(
                trial, analysis, found, rejected=rejected, inverted=False
            )
            codes = {caution.code for caution in cautions}
            counts["warned"] += watched and bool(codes & self.excusing("missed"))
            silent = [error for error in errors if not codes & self.excusing(error)]
            if "ignores_selection" in codes:  # That is said of the interval, and not of the test.
                silent = [one for one in silent if one != "missed"]
            counts.update(errors + [f"silent_{one}" for one in silent])
            if not estimator_of(analysis).weights:  # Unweighted, the sources do differ.
                codes.discard("unbalanced_covariates")
            if case == "no effect" and watched:
                self.alarms.update(codes & CHECKS - set(self.stress.true_alarms))

    def excusing(self, error):
        """The warnings that tell a reader not to rely on the figure that made this error."""
        if self.stress.sharp and self.stress.constant:
            return DOUBTS
        if error in SIDES:
            return DIFFERENCES | (set() if self.guarantee.startswith("exact") else DOUBTS)
        return DOUBTS | (DIFFERENCES - {"average_effect_in_doubt"})

    def row(self):
        estimates, errors = np.reshape(self.estimates, (-1, 2)).T
        ratio = np.sqrt(np.mean(errors**2)) / estimates.std(ddof=1) if len(errors) > 1 else np.nan
        names = ["trials", "withheld", "watched", "warned", "intervals", *SIDES, "missed"]
        names += [f"silent_{name}" for name in (*SIDES, "missed")]
        return {
            **dict(zip(KEYS, self.keys, strict=True)),
            "guarantee": self.guarantee,
            **{name: self.counts[name] for name in names},
            "alarms": max(self.alarms.values(), default=0),
            "se_ratio": round(float(ratio), 3),
        }


def rejecting(found):
    """The sides on which the one-sided test rejects."""
    if found.closed:
        return [one for one, level in SIDES.items() if rejects(found.closed.p_values[one], level)]
    comparison = found.comparison
    if can_stop_early(comparison):
        decisions = decide_early(comparison, SIDES | {"two_sided": 0.05})
    else:
        decisions = decide(comparison.test_null(found.fit)[1], SIDES | {"two_sided": 0.05})
    return [side for side in SIDES if decisions[f"exact_{side}"]]


def is_exact(stress, guarantee):
    """Whether the guarantee is of an exact test, and the stress meets its condition."""
    return stress.sharp and (
        guarantee in ("exact", "exact_if_set_unaffected")
        or (guarantee == "exact_if_constant_effect" and stress.constant)
    )


def promises(table):
    """For each promise of each row: the count of errors, and the rate that it allows."""
    table = pd.DataFrame(table)
    borrowing = table["method"].str.split(".").str[0].replace("bias_bound", "full")
    traits = [BORROWINGS.get(name, BORROWINGS["none"]) for name in borrowing]
    stresses = [STRESSES[name] for name in table["stress"]]
    biased = np.array(
        [bool(one.bias and own.pools) for one, own in zip(stresses, traits, strict=True)]
    )
    exact = np.array([is_exact(*cell) for cell in zip(stresses, table["guarantee"], strict=True)])
    tested = (table["case"] != "effect") & ~(
        biased & (table["guarantee"] == "rests_on_external_data")
    )
    found = [
        table.assign(
            promise=side,
            errors=table[side].where(exact, table[f"silent_{side}"]),
            allowed=np.where(exact, level, LEVEL),
        )[tested]
        for side, level in SIDES.items()
    ]
    # The interval of an estimate that pools is stated to rest on the absence of bias.
    found.append(
        table.assign(promise="coverage", errors=table["silent_missed"], allowed=1 - COVERAGE)[
            ~biased
        ]
    )
    clean = table["case"] == "no effect"
    found.append(
        table.assign(
            promise="alarms", errors=table["alarms"], trials=table["watched"], allowed=ALARMS
        )[clean]
    )
    return pd.concat(found)


def in_doubt(row):
    """Whether it is above a bar: by half a standard error, or by two where theory gives the bar."""
    found = promises([row])
    error = np.sqrt(found["allowed"] * (1 - found["allowed"]) * found["trials"])
    slack = np.where(found["allowed"] < LEVEL, 2, 0.5) * error
    return (found["errors"] > found["allowed"] * found["trials"] + slack).any()


def simulated(name, endpoint, chosen, trials=None):
    """The rows of the `chosen` cells, from so many `trials` or else as many as each needs."""
    groups, rows, stress = {}, [], STRESSES[name]
    for cell in chosen:
        scored = BORROWINGS[cell[1]["borrowing"]].scored
        groups.setdefault((cell[0][-1] == "no effect", scored), []).append(cell)
    for group in groups.values():
        setting = setting_of(stress, endpoint, group)
        twin = stress.twin and setting_of(replace(stress, **stress.twin), endpoint, group)
        tallies = [
            Tally(keys, analysis, guarantee, setting.true_effect(analysis))
            for (keys, _, guarantee), analysis in zip(group, setting.spec.analyses, strict=True)
        ]
        going = tallies
        for replicate in range(trials or MORE_TRIALS):
            if not trials and replicate in (EXACT_TRIALS, TRIALS):
                going = [one for one in going if goes_on(one, replicate)]
            if not going:
                break
            data, scenario = observe(setting, replicate), setting.scenario
            dice = Dice(scenario.seed, replicate, scenario.trials_per_registry)
            data = stress.mix(data, observe(twin, replicate), dice) if twin else data
            data = stress.twist(data, dice) if stress.twist else data
            if stress.stopping:
                data = stress.stopping.applied(data, setting.endpoint, dice)
            trial, _ = simulate_trial(setting, replicate, data)
            for tally in going:
                tally.add(trial)
        rows += [tally.row() for tally in tallies]
    return rows


def goes_on(tally, done):
    exact = is_exact(tally.stress, tally.guarantee) and tally.keys[-1] != "effect"
    return (done < TRIALS and not exact) or in_doubt(tally.row())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", default=["*"])
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--trials", type=int, help="try so many, and store nothing")
    parser.add_argument("--new", action="store_true", help="only what has no row yet")
    asked = parser.parse_args()
    every = {
        (name, endpoint): list(cells(name, endpoint)) for name in STRESSES for endpoint in ENDPOINTS
    }
    order = [keys for study in every.values() for keys, _, _ in study]
    stored = pd.read_csv(STORED).to_dict("records") if STORED.exists() else []
    rows = {tuple(row[key] for key in KEYS): row for row in stored}

    def wanted(keys):
        named = any(fnmatch("/".join(keys) + "/", f"{one}/*") for one in asked.patterns)
        return named and not (asked.new and keys in rows)

    jobs = [
        delayed(simulated)(*study, chosen, asked.trials)
        for study, found in every.items()
        if (chosen := [cell for cell in found if wanted(cell[0])])
    ]
    for found in Parallel(asked.jobs, return_as="generator_unordered")(jobs):
        print(pd.DataFrame(found).to_string(index=False), flush=True)
        if not asked.trials:
            rows |= {tuple(row[key] for key in KEYS): row for row in found}
            table = pd.DataFrame([rows[keys] for keys in order if keys in rows])
            table.to_csv(STORED, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
