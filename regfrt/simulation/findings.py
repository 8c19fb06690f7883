"""Sentences on a simulation's main findings and cautions, for the console and the report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy.stats import binom

from regfrt.simulation.characteristics import on_own_sides
from regfrt.simulation.replicate import levels
from regfrt.simulation.resolved_scenario import Plan
from regfrt.simulation.scenario import Cell
from regfrt.support.numbers import count, percent, rejects

_FALSE_ALARMS = 0.01
_RARE = 0.01


def cautions(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    table, draws = on_own_sides(plan.spec, table), plan.spec.inference.draws
    one_sided = min(
        levels(plan.spec.inference_of(candidate))["greater"] for candidate in plan.spec.analyses
    )
    if not rejects(1 / (draws + 1), one_sided):
        yield (
            f"With draws: {draws}, no one-sided randomization test can reject at "
            f"{percent(one_sided)}."
        )
    for planned in plan.spec.analyses:
        if not (validity := plan.spec.validity_of(planned)).exact:
            yield f"{planned.id}: {validity.reason}"
    yield from _excess_errors(plan, table[table["rejection_is"] == "type I error"])
    by_analysis = table.groupby("analysis", sort=False)
    for analysis, share in by_analysis["asymptotic_withheld"].max().items():
        if share:
            yield (
                f"{analysis}: the standard error was withheld in up to {percent(share, 1)} of a "
                "cell's trials. They count as not rejected by the asymptotic test, and are left "
                "out of its interval's coverage."
            )
    for analysis, share in by_analysis["without_score"].max().items():
        if share > _RARE:
            yield (
                f"{analysis}: no score was learnt in up to {percent(share, 1)} of a cell's trials, "
                "which were analysed without one."
            )
    if plan.frozen and plan.frozen.multiplicity and not plan.spec.multiplicity:
        yield (
            "Each analysis is tested at the full level: multiplicity control is simulated only "
            "with its whole family."
        )
        if plan.frozen.multiplicity.method == "co_primary":
            yield (
                "The co-primary analyses must all reject. The power of all together is at most the "
                "smallest of their powers, and at least 100% less the sum of their type II errors."
            )


def sample_size_sentences(sizes: pd.DataFrame | None) -> Iterator[str]:
    for analysis, tried in [] if sizes is None else sizes.groupby("analysis", sort=False):
        found = tried[tried["found"]]
        row: Any = (found if len(found) else tried).iloc[-1]
        trial = (
            f"{count(int(row.trial_size))} trial subjects ({count(row.treated)} treated, "
            f"{count(row.control)} control)"
        )
        goal = (
            f"{analysis}: {percent(row.target_power)} power at effect {row.effect:g} and hidden "
            f"bias {row.hidden_bias:g}"
        )
        if len(found):
            error = f"{row.trial_size_mcse:.0f}"
            sentence = f"{goal} takes {trial}, with a Monte Carlo error of about {error}."
            if pd.notna(row.events):
                sentence += f" They have {row.events:,.0f} events on average."
            if row.reference:
                share = abs(row.subjects_saved) / (row.trial_size + row.subjects_saved)
                sentence += (
                    f" That is {abs(row.subjects_saved):,.0f} subjects ({percent(share, 0)}) "
                    f"{'more' if row.subjects_saved < 0 else 'fewer'} than {row.reference} takes."
                )
            yield sentence
        else:
            yield (
                f"{goal} was not reached. With {trial}, the most allowed, the power is "
                f"{percent(row.power, 1)}."
            )


def worst_error_sentences(plan: Plan, table: pd.DataFrame) -> Iterator[str]:
    """Sentences on the worst type I error and the power of analyses that rest on external data."""
    rate, biases = "reject_own", plan.scenario.grid.hidden_bias
    table = on_own_sides(plan.spec, table)
    groups = table.dropna(subset="worst_error").groupby(["analysis", *Cell._fields[:3]], sort=False)
    for (analysis, *sizes), rows in groups:
        null = rows["rejection_is"] == "type I error"
        worst: Any = rows.loc[rows.loc[null, rate].idxmax()]
        at = f" at {'/'.join(map(str, sizes))}" if plan.scenario.grid.sizes[1:] else ""
        sentence = (
            f"{analysis}{at}: the type I error is at its worst, {percent(worst[rate], 1)}, at "
            f"hidden bias {worst.hidden_bias:g} in {percent(worst.biased_share)} of the external "
            "controls."
        )
        if worst.hidden_bias in (min(biases), max(biases)) and worst[rate] < 1:
            sentence += " That is the edge of the grid, and it may be higher beyond."
        allowed = "the same error" if worst[rate] > plan.alpha(str(analysis)) else "its own level"
        for effect, powers in rows[~null].groupby("effect", sort=False):
            mean_bias = powers["hidden_bias"] * powers["biased_share"]
            nearest: Any = powers.loc[mean_bias.abs().idxmin()]
            if nearest.reference:
                sentence += (
                    f" At effect {effect:g} and hidden bias {nearest.hidden_bias:g} its power is "
                    f"{percent(nearest[rate], 1)}; {nearest.reference}, allowed {allowed}, "
                    f"has {percent(nearest.power_alone_at_worst_error, 1)}."
                )
        if not worst.reference:
            sentence += " For the fair comparison, add an analysis with `borrowing: none`."
        yield sentence


def _excess_errors(plan: Plan, null: pd.DataFrame) -> Iterator[str]:
    """Sentences on type I errors that exceed the significance level by more than chance.

    The limit of chance allows for the number of rows.
    """
    replicates = plan.scenario.replicates
    names = {planned.id: plan.spec.validity_of(planned).test_name for planned in plan.spec.analyses}
    for analysis, rows in null.groupby("analysis", sort=False):
        alpha = plan.alpha(str(analysis))
        limit = binom.isf(_FALSE_ALARMS / len(null), replicates, alpha) + 0.5
        tests = {"reject_own": names[str(analysis)]}
        if rows["reject_exact_own"].notna().any():
            tests["reject_tuned_once_own"] = "tuned-once test"
            tests["reject_asymptotic_own"] = "asymptotic test"
        for column, words in tests.items():
            if (worst := rows[column].max()) * replicates > limit:
                yield (
                    f"{analysis}: the type I error of the {words} reaches {percent(worst, 1)}, "
                    f"above its significance level of {percent(alpha)} by more than Monte Carlo "
                    "error."
                )
