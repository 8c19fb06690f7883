"""Data flows from the spec to the documents, and imports point the other way."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "regfrt"
PARTS = {path.stem for path in SOURCE.iterdir() if not path.name.startswith("_")}
STAGES = ["spec", "data", "core", "analysis", "report", "submission", "commands"]


def imported_names(path):
    """Those inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_between_packages_point_one_way():
    needs = defaultdict(set)
    for path in SOURCE.rglob("*.py"):
        part = path.relative_to(SOURCE).with_suffix("").parts[0]
        names = [name.split(".") for name in imported_names(path) if name.startswith("regfrt.")]
        needs[part] |= {name[1] for name in names} & PARTS - {part}
    assert "spec" in needs["data"]
    for earlier, later in pairwise(STAGES):
        needs[later].add(earlier)  # So that an import against the flow closes a cycle too.
    TopologicalSorter(needs).prepare()  # Raises a CycleError that names the packages.
