"""The software on which a result was computed."""

import platform
from functools import cache
from typing import Literal

from regfrt import __version__
from regfrt.audit.formats import Sha256, Stored

_PRINTED = ("numba", "llvmlite", "numpy", "scipy", "pandas", "scikit-learn", "weasyprint")


class Environment(Stored):
    """The content of `environment.json`. It names no host, user or path."""

    environment_version: Literal[1] = 1
    regfrt: str
    source_sha256: Sha256
    """Identifies the code more closely than its version does."""
    python: str
    platform: str
    packages: dict[str, str]
    """The version of every installed dependency, direct or not."""

    def brief(self) -> dict[str, str]:
        """What the documents print."""
        libraries = {name: self.packages[name] for name in _PRINTED if name in self.packages}
        return {"regfrt": self.regfrt, "Python": self.python, "Platform": self.platform} | libraries


@cache
def current_environment() -> Environment:
    from regfrt.audit.installation import installed_versions, source_sha256

    return Environment(
        regfrt=__version__,
        source_sha256=source_sha256(),
        python=platform.python_version(),
        platform=f"{platform.system()} {platform.machine()}",
        packages=installed_versions(),
    )
