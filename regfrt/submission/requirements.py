"""The libraries that regfrt needs, at the versions installed."""

import tomllib
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from regfrt.submission.source import PROJECT_FILE


def installed_versions() -> dict[str, str]:
    """By name, in order: regfrt's requirements, and theirs in turn."""
    project = tomllib.loads(PROJECT_FILE.read_text(encoding="utf-8"))["project"]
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
