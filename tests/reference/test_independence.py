"""Double programming needs an engine that borrows nothing from the other."""

import subprocess
import sys
from pathlib import Path

PROGRAM = "import sys, regfrt.reference, regfrt.reference.learners; print(*sys.modules)"


def test_the_reference_engine_imports_neither_core_nor_numba():
    root = Path(__file__).resolve().parents[2]
    modules = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=root, text=True).split()
    assert "regfrt.reference.models" in modules
    assert [name for name in modules if name.startswith(("regfrt.core", "numba"))] == []
