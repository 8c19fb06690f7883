"""Time a draw of regfrt and of the R package intFRT on the same data, one core against one core.

    python validation/benchmarks/intfrt.py [--lung-data FOLDER] [--intfrt-source FOLDER]

intFRT's time is that of its draws alone: an analysis with them, less one without. regfrt's is
given so too, and as the whole analysis over its draws.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from workloads import analysis_seconds, machine, matched_lung, r_seconds, selective, small, study

R_SCORES = {"absolute_residual": "AR", "quantile": "CQR"}


def intfrt_seconds(
    frames: tuple[pd.DataFrame, pd.DataFrame], settings: list[str], source: Path | None
) -> float | None:
    """Per draw, or None where R or intFRT is not installed."""
    trial, external = frames
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "subjects.csv"
        pd.concat([trial.assign(in_trial=1), external.assign(in_trial=0)]).to_csv(data, index=False)
        return r_seconds("intfrt.R", data, *settings, *([source] if source else []))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lung-data", type=Path, help="the folder that holds lungcancer.csv")
    parser.add_argument("--intfrt-source", type=Path, help="intFRT's folder R, if not installed")
    options = parser.parse_args()
    cases = [
        ("small.csv", small(), "cv+", "absolute_residual", 100_000, 200),
        ("small.csv", small(), "cv+", "quantile", 100_000, 200),
    ]
    if options.lung_data:
        lung = matched_lung(options.lung_data)
        cases.append(("matched lung", lung, "jackknife+", "quantile", 10_000, 40))
    print(machine())
    for name, frames, method, score, draws, r_draws in cases:
        whole, once = (
            analysis_seconds(*study(*frames, selective(method, score), count), repeats=5) / draws
            for count in (draws, 1)
        )
        ours = {"whole analysis": whole, "draws alone": whole - once}
        settings = [method, R_SCORES[score], str(r_draws)]
        theirs = intfrt_seconds(frames, settings, options.intfrt_source)
        intfrt = "is not installed" if theirs is None else f"{theirs * 1e3:.1f} ms"
        print(f"{name}, {method}, {score}: intFRT {intfrt}")
        for what, seconds in ours.items():
            ratio = "" if theirs is None else f", ratio {theirs / seconds:,.0f}"
            print(f"  regfrt, {what}: {seconds * 1e6:.1f} us{ratio}", flush=True)


if __name__ == "__main__":
    main()
