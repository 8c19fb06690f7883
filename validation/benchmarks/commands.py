"""Time whole commands: start-up, the first compilation, the demo and the lung analyses.

    python validation/benchmarks/commands.py [--lung-data FOLDER]

Peak memory is read from the system, on Linux. It includes this process's, which therefore imports
no large library.
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ruamel.yaml import YAML

from regfrt.support.package import SPECS


def timed(*arguments: str | Path) -> tuple[float, float]:
    """Seconds by the wall clock, and the peak memory in MB."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "regfrt", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run(label: str, *arguments: str | Path) -> None:
    print("{}: {:.2f} s, {:.0f} MB".format(label, *timed(*arguments)))


def repeat(label: str, *arguments: str | Path, out: Path) -> None:
    """Three runs, each with a folder of its own as the last argument."""
    seconds, memory = zip(*(timed(*arguments, f"{out}-{count}") for count in range(3)), strict=True)
    print(f"{label}: {min(seconds):.1f} to {max(seconds):.1f} s, {max(memory):.0f} MB")


def prognostic_lung(folder: Path) -> Path:
    """The lung spec, with a one-sided prognostic analysis in the place of selective borrowing."""
    yaml = YAML(typ="safe")
    spec = yaml.load(SPECS / "lung.yaml")
    spec["inference"] |= {"alpha": 0.025, "alternative": "greater"}
    primary = {"id": "prognostic", "role": "primary", "borrowing": "prognostic", "exact_ci": True}
    spec["analyses"] = [primary, *(one for one in spec["analyses"] if one["id"] != "selective")]
    path = folder / "prognostic.yaml"
    yaml.dump(spec, path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lung-data", type=Path, help="the folder that holds lungcancer.csv")
    options = parser.parse_args()
    print(f"{platform.platform()}, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["REGFRT_CACHE_DIR"] = str(folder / "cache")
        run("--help", "--help")
        run("demo, with the first compilation", "demo", folder / "first")
        repeat("demo, compiled", "demo", out=folder / "demo")
        if options.lung_data:
            spec = shutil.copy(SPECS / "lung.yaml", folder)
            shutil.copy(options.lung_data / "lungcancer.csv", folder)
            run("freeze", "freeze", spec)
            repeat("lung: run with interval and report", "run", spec, "--out", out=folder / "lung")
            run("lung: verify", "verify", folder / "lung-0")
            prognostic = prognostic_lung(folder)
            run("freeze", "freeze", prognostic)
            repeat("lung, prognostic", "run", prognostic, "--out", out=folder / "prognostic")


if __name__ == "__main__":
    main()
