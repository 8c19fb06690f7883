"""Data flows from the spec to the documents, and each fact is asked for in one place."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

from regfrt.endpoints import KINDS

SOURCE = Path(__file__).parents[1] / "regfrt"
PARTS = {path.stem for path in SOURCE.iterdir() if not path.name.startswith("_")}
STAGES = ["spec", "data", "core", "analysis", "report", "submission", "commands"]
IN_A_FAMILY = {
    "data": ["outcome"],
    "analysis": ["diagnostics", "curves", "fitting"],
    "report": ["exhibits", "arm_table", "figures"],
    "simulation": ["simulate"],
}
"""The stage of each module in an endpoint's folder. Any other belongs to the spec."""


def imported_names(path):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def stage_of(parts):
    if parts[0] != "endpoints":
        return parts[0]
    own = (stage for stage, modules in IN_A_FAMILY.items() if set(parts[2:3]) & set(modules))
    return next(own, "spec")


def test_imports_between_packages_point_one_way():
    needs = defaultdict(set)
    for path in SOURCE.rglob("*.py"):
        part = stage_of(path.relative_to(SOURCE).with_suffix("").parts)
        names = [name.split(".") for name in imported_names(path) if name.startswith("regfrt.")]
        needs[part] |= {stage_of(name[1:]) for name in names} & PARTS - {part}
    assert "spec" in needs["data"]
    for earlier, later in pairwise(STAGES):
        needs[later].add(earlier)  # So that an import against the flow closes a cycle too.
    TopologicalSorter(needs).prepare()  # Raises a CycleError that names the packages.


def test_no_modules_import_each_other_in_a_circle():
    paths = {
        ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path
        for path in SOURCE.rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    needs = {
        module: {
            name if name in paths else name.rpartition(".")[0] for name in imported_names(path)
        }
        for module, path in paths.items()
    }
    assert "regfrt.data.outcome" in needs["regfrt.data.prepared"]
    TopologicalSorter(needs).prepare()  # Raises a CycleError that names the modules.


def outside_the_endpoints():
    """But for the code that writes example specs and cases, and so must name their kinds."""
    for path in [*SOURCE.rglob("*.py"), *SOURCE.with_name("templates").glob("*.html")]:
        if path.parent.name not in ("starters", "qualification") and "endpoints" not in path.parts:
            yield path, path.read_text(encoding="utf-8")


def test_no_code_outside_an_endpoints_folder_asks_which_kind_it_is():
    kinds = "|".join(KINDS)
    asking = re.compile(
        rf"""(==|!=|case|in \(|"eq",) ?["']({kinds})["']|endpoint\.type (==|!=|in)"""
    )
    families = re.compile(r"regfrt\.endpoints\.\w+\.(?!outcome)")
    # The curves' own function has a measure of that name.
    found = [
        path.name
        for path, text in outside_the_endpoints()
        if (asking.search(text) and path != SOURCE / "data" / "survival.py")
        or families.search(text)
    ]
    assert not found


def test_the_level_and_the_side_of_an_analysis_are_asked_for_in_one_place():
    reading = re.compile(r"spec\.inference\.(alpha|alternative|two_sided_alpha)")
    found = [path for path, text in outside_the_endpoints() if reading.search(text)]
    assert found == [SOURCE / "spec" / "cautions.py"]  # It compares an analysis's with the spec's.


def test_the_report_computes_no_interval_or_p_value():
    for path in [*(SOURCE / "report").rglob("*.py"), *SOURCE.glob("endpoints/*/exhibits.py")]:
        statistics = {name for name in imported_names(path) if name.startswith("regfrt.analysis")}
        allowed = {"in_subgroup", "planned_boundaries"}  # The last needs no data.
        assert {name.rpartition(".")[2] for name in statistics} <= allowed, path


def test_a_spec_and_a_scenario_load_without_the_heavy_libraries():
    def loaded(module):
        code = f"import regfrt.{module}, sys; print(*sys.modules)"
        return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())

    assert "numpy" not in loaded("spec.loading")
    assert not {"numba", "matplotlib", "pandas", "scipy.special"} & loaded("simulation.scenario")
