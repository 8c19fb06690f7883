"""Where everything stands in a package, and the rules that its paths keep."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from regfrt.submission.escape import without_accents

NAME_LENGTH, PATH_LENGTH = 64, 150
_STUDY_LENGTH = 30
_RESERVED_BY_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


@dataclass(frozen=True)
class Layout:
    """Paths are relative to the package, with forward slashes."""

    study: str
    """The study's folder name."""

    @classmethod
    def of(cls, study_id: str) -> "Layout":
        name = slug(study_id, _STUDY_LENGTH) or "study"
        return cls(f"study-{name}" if _RESERVED_BY_WINDOWS.fullmatch(name) else name)

    @property
    def datasets(self) -> str:
        return f"m5/datasets/{self.study}/analysis/adam/datasets"

    @property
    def guide(self) -> str:
        return f"{self.datasets}/adrg.pdf"

    @property
    def programs(self) -> str:
        return f"m5/datasets/{self.study}/analysis/adam/programs"

    @property
    def misc(self) -> str:
        return f"m5/datasets/{self.study}/misc"

    @property
    def reports(self) -> str:
        return f"m5/53-clin-stud-rep/535-rep-effic-safety-stud/{self.study}"


def slug(text: str, length: int) -> str:
    return "-".join(re.findall("[a-z0-9]+", without_accents(text).lower()))[:length].rstrip("-")


def misnamed(paths: Iterable[str]) -> list[str]:
    """The paths that an eCTD may not hold."""
    return [
        path
        for path in paths
        if len(path) > PATH_LENGTH
        or not re.fullmatch(r"([a-z0-9-]+/)*[a-z0-9-]+\.[a-z0-9]+", path)
        or max(map(len, path.split("/"))) > NAME_LENGTH
    ]
