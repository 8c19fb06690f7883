"""The installed regfrt: its own files, and the versions of the libraries that it needs."""

import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from regfrt.audit import manifest
from regfrt.audit.formats import sha256
from regfrt.resources import TEMPLATES

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = TEMPLATES.parent
_PROJECT_FILE = _ROOT / "pyproject.toml"


def source_files() -> dict[str, Path]:
    """The code, the templates and the licence, by their paths in a wheel."""
    code = _PACKAGE.rglob("*.py")
    bundled = [*TEMPLATES.rglob("[!.]*"), _PROJECT_FILE, _ROOT / "LICENSE"]
    return {f"regfrt/{file.relative_to(_PACKAGE).as_posix()}": file for file in code} | {
        f"regfrt/_bundled/{file.relative_to(_ROOT).as_posix()}": file
        for file in bundled
        if file.is_file()
    }


def source_sha256() -> str:
    """The same in a checkout and a wheel, whatever their line ends."""
    contents = {path: file.read_bytes() for path, file in source_files().items()}
    hashes = {path: sha256(text.replace(b"\r\n", b"\n")) for path, text in contents.items()}
    return manifest.digest(hashes)


def installed_versions() -> dict[str, str]:
    """By name, in order: regfrt's requirements, and theirs in turn."""
    project = tomllib.loads(_PROJECT_FILE.read_text(encoding="utf-8"))["project"]
    waiting = [(Requirement(line), "") for line in project["dependencies"]]
    versions: dict[str, str] = {}
    followed: set[tuple[str, str]] = set()
    while waiting:
        requirement, asked_extra = waiting.pop()
        if requirement.marker and not requirement.marker.evaluate({"extra": asked_extra}):
            continue
        name = canonicalize_name(requirement.name)
        try:
            installed = metadata.distribution(name)
        except metadata.PackageNotFoundError:
            continue
        for extra in {"", *requirement.extras}:
            if (name, extra) not in followed:
                followed.add((name, extra))
                versions[name] = installed.version
                waiting += [(Requirement(line), extra) for line in installed.requires or []]
    return dict(sorted(versions.items()))
