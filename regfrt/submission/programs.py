"""The files of a package's `programs` folder, all ASCII text."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path

from ruamel.yaml import YAML

from regfrt import endpoints
from regfrt.audit.environment import (
    Environment,
    current_environment,
    installed_versions,
    source_files,
)
from regfrt.spec import Spec, canonical_bytes, spec_sha256
from regfrt.spec.canonical import parse_json
from regfrt.submission import rerun
from regfrt.submission.ectd import escape
from regfrt.support.package import TEMPLATES

_NOT_FOR_REANALYSIS = {
    *("defineutils", "matplotlib", "pikepdf", "weasyprint"),  # They make the documents.
    *("lxml", "python-docx"),  # They make the Word files.
    *("pyreadstat", "python-calamine"),  # They read the sponsor's files.
}
_CHECK_PARTS = ("account", "estimators", "tests", "multiplicity", "looks", "comparisons")
_HEADER = """\
regfrt source, format 1
Each file starts with a line `#text PATH` or `#base64 PATH`. Its lines follow, each after a `|`.
In text, <U+00E9> stands for the character with that code point. rerun.txt unpacks this file.
"""


def pinned_environment(run: Environment) -> Environment:
    """The environment that a package pins: the run's, or this one if regfrt has changed since.

    The libraries must fit the source code that the package supplies.
    """
    here = current_environment()
    return run if run.source_sha256 == here.source_sha256 else here


def program_files(spec: Spec, pinned: Environment) -> dict[str, bytes]:
    return {
        "spec.txt": _spec_text(spec),
        "requirements.txt": _requirements(pinned, light=False),
        "requirements-light.txt": _requirements(pinned, light=True),
        "regfrt-source.txt": _source_text(),
        "rerun.txt": Path(rerun.__file__).read_text(encoding="ascii").encode("ascii"),
        "check-r.txt": check_program().encode("ascii"),
    }


def check_program() -> str:
    """The check in R, as the one file that a reviewer runs."""
    *first, last = (TEMPLATES / "check" / f"{part}.R" for part in _CHECK_PARTS)
    families = sorted(Path(endpoints.__file__).parent.glob("*/check.R"))
    return "\n".join(file.read_text("ascii") for file in (*first, *families, last))


def libraries(pinned: Environment, *, light: bool) -> dict[str, str]:
    """The library versions that a package's reanalysis needs; if `light`, without Numba."""
    needed = installed_versions(without=_NOT_FOR_REANALYSIS | ({"numba"} if light else set()))
    return {name: version for name, version in pinned.packages.items() if name in needed}


def _spec_text(spec: Spec) -> bytes:
    """The spec as ASCII YAML, with YAML's own escapes, so that it loads with the frozen hash."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.allow_unicode, yaml.default_flow_style, yaml.width = False, False, 2**31
    yaml.dump(parse_json(canonical_bytes(spec)), text)
    heading = "# The frozen spec with every default written out. SHA-256 of its canonical form:"
    return f"{heading}\n# {spec_sha256(spec)}\n{text.getvalue()}".encode("ascii")


def _requirements(pinned: Environment, *, light: bool) -> bytes:
    lines = [f"# For regfrt {pinned.regfrt} on Python {pinned.python} ({pinned.platform})"]
    for name, version in libraries(pinned, light=light).items():
        # A local label, as in 2.1.0+vendor, names a build that the reviewer cannot get.
        lines.append(f"{name}=={version.partition('+')[0]}")
        if name == "cryptography":  # It computes no result, and dropped Intel Macs in release 49.
            intel_mac = 'sys_platform == "darwin" and platform_machine == "x86_64"'
            lines[-1] += ' ; sys_platform != "darwin" or platform_machine != "x86_64"'
            lines.append(f"{name}==48.0.1 ; {intel_mac}")
    return "\n".join([*lines, ""]).encode("ascii", "replace")


def _source_text() -> bytes:
    """The code, the templates and the licence, laid out as in a wheel, for `rerun.py`."""
    lines = [line for path, file in sorted(source_files().items()) for line in _lines(path, file)]
    return (_HEADER + "\n".join(lines) + "\n").encode("ascii")


def _lines(path: str, file: Path) -> Iterator[str]:
    content = file.read_bytes()
    try:
        text, kind = content.decode().replace("\r\n", "\n"), "text"
    except UnicodeDecodeError:
        text, kind = base64.encodebytes(content).decode(), "base64"
    yield f"#{kind} {escape(path)}"
    for line in text.split("\n"):
        yield escape("|" + line)
