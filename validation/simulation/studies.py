"""Run scenarios of specs/simulation/ and store their tables here, or check those stored.

python validation/simulation/studies.py store NAME ...
python validation/simulation/studies.py check NAME[:CELL] ...

`check` simulates one cell again, by default the last, and compares every stored figure as text.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml

from regfrt.simulation import simulate
from regfrt.simulation.scenario import Cell
from regfrt.support.package import SPECS

FOLDER = Path(__file__).resolve().parent


def simulated(scenario, jobs, replicates=None):
    """The table of a scenario given as a mapping, each figure as the text that is stored."""
    with tempfile.TemporaryDirectory() as work:
        path = Path(work, "scenario.yaml")
        path.write_text(yaml.safe_dump(scenario), encoding="utf-8")
        done = simulate(path, Path(work, "out"), jobs=jobs, replicates=replicates, report=False)
        return as_text(done.folder / "operating_characteristics.csv")


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def shipped(name):
    return yaml.safe_load((SPECS / "simulation" / f"{name}.yaml").read_text(encoding="utf-8"))


def store(name, jobs):
    simulated(shipped(name), jobs).to_csv(FOLDER / f"{name}.csv", index=False, lineterminator="\n")
    return True


def check(place, jobs):
    """A cell's trials do not depend on the rest of the grid, so it can be repeated alone."""
    name, _, position = place.partition(":")
    cells = list(as_text(FOLDER / f"{name}.csv").groupby(list(Cell._fields), sort=False))
    cell, stored = cells[int(position or -1)]
    numbers = dict(zip(Cell._fields, map(float, cell), strict=True))
    sizes = {group: int(numbers.pop(group)) for group in ("treated", "control", "external")}
    grid = {"sizes": [sizes], **{key: [value] for key, value in numbers.items()}}
    found = simulated(shipped(name) | {"grid": grid}, jobs)
    columns = stored.columns.drop("table_version")
    differing = [column for column in columns if list(stored[column]) != list(found[column])]
    verdict = f"differs in {', '.join(differing)}" if differing else "the same"
    print(f"{name}, cell {'/'.join(cell)}: {verdict}", flush=True)
    return not differing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["store", "check"])
    parser.add_argument("names", nargs="+", metavar="NAME")
    parser.add_argument("--jobs", type=int)
    asked = parser.parse_args()
    action = {"store": store, "check": check}[asked.action]
    sys.exit(not all([action(name, asked.jobs) for name in asked.names]))  # noqa: C419
