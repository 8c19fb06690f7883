"""The files of a package's `programs` folder, all ASCII text."""

import io
from pathlib import Path

from ruamel.yaml import YAML

from regfrt.audit.environment import Environment, current_environment
from regfrt.spec import Spec, canonical_bytes, spec_sha256
from regfrt.spec.canonical import parse_json
from regfrt.submission import rerun
from regfrt.submission.source import source_text


def pinned_environment(run: Environment) -> Environment:
    """The run's, unless regfrt has changed since: the libraries must fit the source supplied."""
    here = current_environment()
    return run if run.source_sha256 == here.source_sha256 else here


def program_files(spec: Spec, pinned: Environment) -> dict[str, bytes]:
    return {
        "spec.txt": _spec_text(spec),
        "requirements.txt": _requirements(pinned),
        "regfrt-source.txt": source_text(),
        "rerun.txt": Path(rerun.__file__).read_text(encoding="ascii").encode("ascii"),
    }


def _spec_text(spec: Spec) -> bytes:
    """YAML with its own escapes, so that this file loads as a spec with the frozen hash."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.allow_unicode, yaml.default_flow_style, yaml.width = False, False, 2**31
    yaml.dump(parse_json(canonical_bytes(spec)), text)
    heading = "# The frozen spec with every default written out. SHA-256 of its canonical form:"
    return f"{heading}\n# {spec_sha256(spec)}\n{text.getvalue()}".encode("ascii")


def _requirements(pinned: Environment) -> bytes:
    heading = f"# For regfrt {pinned.regfrt} on Python {pinned.python} ({pinned.platform})"
    # A local label, as in 2.1.0+vendor, names a build that the reviewer cannot get.
    pins = [f"{name}=={version.partition('+')[0]}" for name, version in pinned.packages.items()]
    return "\n".join([heading, *pins, ""]).encode("ascii", "replace")
