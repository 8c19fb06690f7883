"""Compare the two engines draw by draw, on more than the test suite has time for.

    python -m validation.compare_engines [--data FOLDER] [--draws 5] [--generated 5000]

Runs every method on every reference data set, and then generated cases, each of which is fixed by
its number. Prints each disagreement, and exits with status 1 if there is one. Most of the time
goes to full conformal p-values for the 15,992 external controls of nsw; `--sets` can leave it out.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.qualification import cases, trial_cases
from regfrt.qualification.agreement import disagreements
from regfrt.qualification.engine_cases import comparison, generated, methods

SETS = (*cases.NAMES, trial_cases.SIMULATED, *trial_cases.SUPPLIED)


def main() -> int:
    options = _options()
    groups = {name: _on_data_set(name, options.data, options.draws) for name in options.sets}
    numbers = range(options.first, options.first + options.generated)
    groups["generated"] = ((f"case {number}", generated(Random(number))) for number in numbers)
    failures = [_compare(name, experiments) for name, experiments in groups.items()]
    return int(any(failures))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of the third-party files")
    parser.add_argument("--sets", nargs="*", choices=SETS, default=SETS)
    parser.add_argument("--draws", type=int, default=5, help="for each method on a data set")
    parser.add_argument("--generated", type=int, default=5000, help="how many cases to generate")
    parser.add_argument("--first", type=int, default=0, help="the first generated case's number")
    return parser.parse_args()


def _on_data_set(name: str, folder: Path | None, draws: int) -> Iterator[tuple[str, ArmComparison]]:
    if name in (*cases.FILES, *trial_cases.SUPPLIED) and not folder:
        print(f"{name}: skipped, because it needs --data")
    elif name in cases.NAMES:
        case = cases.named_case(name, folder)
        for method, settings in methods(case.frame.binary).items():
            yield method, comparison(case.frame, case.treated, settings, draws)
    else:
        yield from of_the_trial_alone(name, folder, draws)


def of_the_trial_alone(
    name: str, folder: Path | None, draws: int
) -> Iterator[tuple[str, ArmComparison]]:
    """Each stored analysis with each statistic, under permutations of its units' arms."""
    rng = np.random.default_rng(0)
    for number, (stored, _) in enumerate(trial_cases.stored_analyses(name, folder), 1):
        treated, units = stored.assignments[0], stored.frame.units
        units = np.arange(len(treated)) if units is None else units
        arms = treated[np.unique(units, return_index=True)[1]]
        assignments = np.array([treated, *(rng.permutation(arms)[units] for _ in range(draws))])
        for statistic in stored.estimator.statistics:
            analysis = stored.analysis.model_copy(update={"statistic": statistic})
            label = f"analysis {number}, {statistic}"
            yield label, replace(stored, analysis=analysis, assignments=assignments)


def _compare(group: str, experiments: Iterator[tuple[str, ArmComparison]]) -> int:
    compared = failed = 0
    for name, one in experiments:
        found = disagreements(one)
        compared, failed = compared + 1, failed + bool(found)
        for line in found:
            print(f"{group}, {name}: {line}", flush=True)
        if compared % 100 == 0:
            print(f"{group}: {compared} so far", file=sys.stderr, flush=True)
    print(f"{group}: {compared} analyses compared, {failed} disagree", flush=True)
    return failed


if __name__ == "__main__":
    sys.exit(main())
