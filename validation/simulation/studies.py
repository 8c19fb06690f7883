"""Run scenarios of specs/simulation/ and store their tables here, or check those stored.

python validation/simulation/studies.py store NAME ...
python validation/simulation/studies.py check NAME[:CELL] ...

`check` simulates one cell again, by default the last, and compares every stored figure as text.
"""

import argparse
import shutil
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import yaml

from regfrt.simulation.pipeline import CHARACTERISTICS, SAMPLE_SIZE, simulate
from regfrt.simulation.scenario import Cell
from regfrt.support.package import SPECS

FOLDER = Path(__file__).resolve().parent


@contextmanager
def output(scenario, jobs, replicates=None, files=None):
    """The output folder of a scenario given as a mapping. `files` are put beside it, by name."""
    with tempfile.TemporaryDirectory() as work:
        for name, text in {"scenario.yaml": yaml.safe_dump(scenario), **(files or {})}.items():
            Path(work, name).write_text(text, encoding="utf-8")
        path, out = Path(work, "scenario.yaml"), Path(work, "out")
        yield simulate(path, out, jobs=jobs, replicates=replicates, report=False).folder


def simulated(*arguments):
    """The table of `output`, each figure as the text that is stored."""
    with output(*arguments) as folder:
        return as_text(folder / CHARACTERISTICS)


def replace_rows(path, rows, keys, order):
    """Store `rows` in place of those with the same `keys`; `order` lists all that are to stay."""
    groups = dict(list(as_text(path).groupby(keys))) if path.exists() else {}
    groups |= dict(list(rows.groupby(keys)))
    table = pd.concat([groups[key] for key in order if key in groups])
    table.to_csv(path, index=False, lineterminator="\n")


def as_text(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def shipped(name):
    return yaml.safe_load((SPECS / "simulation" / f"{name}.yaml").read_text(encoding="utf-8"))


def store(name, jobs):
    with output(shipped(name), jobs) as folder:
        shutil.copyfile(folder / CHARACTERISTICS, FOLDER / f"{name}.csv")
        if (folder / SAMPLE_SIZE).exists():
            shutil.copyfile(folder / SAMPLE_SIZE, FOLDER / f"{name}.sizes.csv")
    return True


def check(place, jobs):
    """A cell's trials do not depend on the rest of the grid, so it can be repeated alone.

    Only the worst error is a figure of the whole grid.
    """
    name, _, position = place.partition(":")
    cells = list(as_text(FOLDER / f"{name}.csv").groupby(list(Cell._fields), sort=False))
    cell, stored = cells[int(position or -1)]
    numbers = dict(zip(Cell._fields, map(float, cell), strict=True))
    sizes = {group: int(numbers.pop(group)) for group in ("treated", "control", "external")}
    grid = {"sizes": [sizes], **{key: [value] for key, value in numbers.items()}}
    found = simulated(shipped(name) | {"grid": grid, "target_power": None}, jobs)
    columns = [name for name in stored if name != "table_version" and "worst_error" not in name]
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
