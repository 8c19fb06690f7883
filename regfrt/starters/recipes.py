"""The simulated data of the manual's recipes, whose specs are in `specs/recipes/`."""

from pathlib import Path

import numpy as np
import pandas as pd

from regfrt.starters.demo import Dice
from regfrt.support.arrays import Floats
from regfrt.support.package import SPECS

_WEEKS = (2, 4, 6, 8)
_EVENTS_AT_THE_LOOKS = (60, 120)


def write_recipes(folder: Path) -> None:
    """Create `folder`, and write the recipes' data and specs into it."""
    folder.mkdir()
    tables = {"visits": _visits(), "joint": _joint(), "doses": _doses(), "regions": _regions()}
    for name, table in (tables | _responders() | _survival()).items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    for spec in (SPECS / "recipes").glob("*.yaml"):
        (folder / spec.name).write_bytes(spec.read_bytes())


def _visits() -> pd.DataFrame:
    """Simulate a symptom score that the drug lowers by 4 points at week 8.

    Subjects who do badly drop out more often.
    """
    dice = Dice("visits", 160)
    table = dice.randomized(drug=80, placebo=80).assign(base=np.round(24 + 4 * dice.normal("base")))
    own, stays, records = 4 * dice.normal("own"), np.ones(dice.size, bool), []
    for week in _WEEKS:
        trend = week * (-0.6 - 0.5 * (table["arm"] == "drug")) - 0.3 * (table["base"] - 24)
        change = np.round(trend + own + (2 + week / 4) * dice.normal(f"week-{week}"))
        records.append(table.assign(week=week, change=change)[stays])
        stays &= dice.uniform(f"leaves-{week}") > np.where(change > -2, 0.15, 0.04)
    long = pd.concat(records).sort_values(["id", "week"])
    return long.astype({"base": int, "change": int})


def _joint() -> pd.DataFrame:
    """Simulate death within 12 months, and survivors' loss of function. The drug lessens both."""
    dice = Dice("joint", 150)
    table = dice.randomized(drug=100, placebo=50)
    severity = dice.normal("severity") - 0.6 * (table["arm"] == "drug")
    death = -40 * np.log(dice.uniform("death")) * np.exp(-0.8 * severity)
    change = np.round(-12 - 4 * severity + 3 * dice.normal("function"))
    return table.assign(
        months=np.ceil(100 * np.minimum(death, 12)) / 100,
        died=(death <= 12).astype(int),
        change=change.where(death > 12).astype("Int64"),
    )


def _doses() -> pd.DataFrame:
    """Simulate blood pressure, which the low dose lowers by 3 mmHg and the high one by 7."""
    dice = Dice("doses", 120)
    table = dice.randomized(placebo=40, low=40, high=40)
    base = 155 + 10 * dice.normal("base")
    effect = table["arm"].map({"placebo": 0, "low": 3, "high": 7})
    change = -4 - effect - 0.4 * (base - 155) + 9 * dice.normal("change")
    return table.assign(base=np.round(base).astype(int), change=np.round(change, 1))


def _regions() -> pd.DataFrame:
    """Simulate a trial stratified by region. The drug multiplies the odds of response by 2.5."""
    strata, first = [], 0
    for region, half, odds in (("americas", 45, 0.25), ("europe", 35, 0.5), ("asia", 20, 1.0)):
        dice = Dice(f"region-{region}", 2 * half)
        table = dice.randomized(drug=half, placebo=half)
        own = odds * np.where(table["arm"] == "drug", 2.5, 1)
        response = (dice.uniform("response") < own / (1 + own)).astype(int)
        strata.append(table.assign(id=table["id"] + first, region=region, response=response))
        first += dice.size
    return pd.concat(strata)


def _responders() -> dict[str, pd.DataFrame]:
    """Simulate a trial and five studies: about 25% of controls respond, and 60% on the drug."""
    dice = Dice("responders", 32)
    trial = dice.randomized(drug=24, placebo=8)
    responds = dice.uniform("response") < np.where(trial["arm"] == "drug", 0.6, 0.25)
    sizes = {"A": 90, "B": 45, "C": 120, "D": 60, "E": 35}
    risks = 1 / (1 + 3 * np.exp(0.3 * Dice("studies", len(sizes)).normal("log-odds")))
    events = [
        int((Dice(f"study-{name}", size).uniform("response") < risk).sum())
        for (name, size), risk in zip(sizes.items(), risks, strict=True)
    ]
    return {
        "responders": trial.assign(response=responds.astype(int)),
        "published": pd.DataFrame({"study": list(sizes), "n": list(sizes.values()), "r": events}),
    }


def _survival() -> dict[str, pd.DataFrame]:
    """Simulate each look's data at a hazard ratio of 0.7, and a registry of older subjects."""

    def deaths(dice: Dice, table: pd.DataFrame, mean_age: float) -> tuple[pd.DataFrame, Floats]:
        age = np.round(mean_age + 8 * dice.normal("age"))
        hazard = np.exp(0.03 * (age - 60)) * np.where(table["arm"] == "drug", 0.7, 1) / 18
        return table.assign(age=age.astype(int)), -np.log(dice.uniform("death")) / hazard

    def followed(table: pd.DataFrame, death: Floats, months: Floats) -> pd.DataFrame:
        seen = np.ceil(1000 * np.minimum(death, months)) / 1000
        return table.assign(months=seen, died=(death <= months).astype(int))[months > 0]

    dice = Dice("survival", 180)
    trial, death = deaths(dice, dice.randomized(drug=120, placebo=60), 60)
    entry = np.linspace(0, 24, dice.size)
    cuts = np.sort(entry + death)[np.array(_EVENTS_AT_THE_LOOKS) - 1] + 1e-9
    tables = {f"cut-{at}": followed(trial, death, cut - entry) for at, cut in enumerate(cuts, 1)}
    dice = Dice("untreated", 300)
    registry, death = deaths(dice, dice.randomized(placebo=300), 63)
    registry["id"] += 1000
    return tables | {"registry": followed(registry, death, 12 + 30 * dice.uniform("follow-up"))}
