"""Write the simulated data of these examples: `python make_data.py FOLDER`.

Each trial is assigned by the design in its own spec. Treatment adds 4 points to the score, and a
third of the registry scores 12 points lower than its covariates predict.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from regfrt import load_spec, streams
from regfrt.designs import plan
from regfrt.spec import Spec
from regfrt.spec.randomization import Clusters

SIZE, REGISTRY_SIZE = 60, 45


def simulate_subjects(name: str, size: int) -> pd.DataFrame:
    """Baseline data, and the score without treatment."""
    age, sex, site, noise = streams.uniforms(1, name, range(4), size)
    number = np.arange(size)
    table = pd.DataFrame({"id": [f"{name[0].upper()}{n + 1:03}" for n in number]})
    table["enrolled"] = np.datetime64("2024-01-08") + 3 * number
    table["age"] = np.rint(45 + 35 * age).astype(int)
    table["age_group"] = np.where(table["age"] < 65, "under 65", "65 or over")
    table["sex"] = np.where(sex < 0.5, "F", "M")
    table["site"] = np.where(site < 0.4, "North", "South")
    table["pair"] = np.argsort(np.argsort(table["age"], kind="stable")) // 2 + 1
    table["clinic"] = number % 20 + 1
    table["region"] = np.where(table["clinic"] <= 8, "North", "South")
    table["score"] = 70 - 0.3 * table["age"] + 2 * (table["sex"] == "F") + 5 * ndtri(noise)
    return table


def balanced_clinics(spec: Spec, table: pd.DataFrame) -> np.ndarray:
    """Stands in for a randomization system that redraws until the mean ages differ by under 2."""
    design = Clusters(design="clusters", cluster="clinic")
    scheme = plan(design, SIZE // 2, SIZE // 2, {"clinic": table["clinic"].to_numpy()}).scheme
    draws = scheme.draw(spec.seed, 0, 10 * spec.inference.draws)
    gaps = np.where(draws, 1, -1) @ table["age"].to_numpy() / (SIZE // 2)
    return draws[np.abs(gaps) < 2][: spec.inference.draws + 1]


def write(table: pd.DataFrame, path: Path) -> None:
    table.to_csv(path, index=False, float_format="%.1f", lineterminator="\n")


def write_trial(spec: Spec, folder: Path) -> None:
    table, design = simulate_subjects("trial", SIZE), spec.randomization
    if design.design == "assignment_file":
        treated, *redraws = balanced_clinics(spec, table)
        draws = pd.DataFrame(np.where(redraws, "A", "P"), columns=table["id"])
        draws.insert(0, "draw", draws.index + 1)
        write(draws, folder / design.file)
    else:
        values = {column: table[column].to_numpy() for column in design.columns()}
        treated = plan(design, SIZE // 2, SIZE // 2, values).scheme.draw(spec.seed, 0, 1)[0]
    table["arm"] = np.where(treated, "A", "P")
    table["score"] += 4 * treated
    columns = dict.fromkeys(["id", *design.columns(), "age", "sex", "arm", "score"])
    write(table[list(columns)], folder / str(spec.data.trial.file))


def main(folder: Path) -> None:
    registry = simulate_subjects("registry", REGISTRY_SIZE)
    registry.loc[::3, "score"] -= 12
    write(registry[["id", "age", "sex", "score"]], folder / "simulated-registry.csv")
    for path in sorted(Path(__file__).parent.glob("*.yaml")):
        write_trial(load_spec(path), folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
