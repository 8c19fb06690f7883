import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]


def test_the_lock_pins_every_requirement_and_names_no_index():
    lines = (ROOT / "requirements.lock").read_text(encoding="utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    assert all(not pin.url and str(pin.specifier).startswith("==") for pin in pins)
    locked = {canonicalize_name(pin.name): str(pin.specifier)[2:] for pin in pins}
    for group in (PROJECT["dependencies"], *EXTRAS.values()):
        for wanted in map(Requirement, group):
            assert locked[canonicalize_name(wanted.name)] in wanted.specifier


def test_every_library_that_the_source_imports_is_required():
    """The tests run with the test tools installed, which would hide a forgotten requirement."""
    imported = set()
    for path in (ROOT / "regfrt").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    required = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}
    required |= {"causaldata", "dask", "distributed"}  # Optional, and looked for first.
    required |= {"llvmlite", "markupsafe", "pydantic-core"}  # Parts of numba, jinja2 and pydantic.
    providers = packages_distributions()
    assert not [
        module
        for module in sorted(imported - sys.stdlib_module_names - {"regfrt"})
        if not required & set(map(canonicalize_name, providers.get(module, [module])))
    ]
