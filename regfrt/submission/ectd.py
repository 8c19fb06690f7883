"""What an eCTD allows: the places of a package's files, their names, and ASCII text."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

NAME_LENGTH, PATH_LENGTH = 64, 150
_STUDY_LENGTH = 30
_RESERVED_BY_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")

# Spaces at either end go too: XPT pads values with spaces, and many readers strip them.
_NEEDS_ESCAPE = re.compile(r"[^ -~]|<(?=U\+)|\A | \Z")
_ESCAPE = re.compile(r"<U\+([0-9A-F]{4,6})>")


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


def escape(text: str) -> str:
    """Write each character that ASCII cannot carry as its code point: `é` is `<U+00E9>`."""
    return _NEEDS_ESCAPE.sub(lambda found: f"<U+{ord(found[0]):04X}>", text)


def unescape(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def without_accents(text: str) -> str:
    """For names and labels, which need only be recognisable."""
    parts = unicodedata.normalize("NFD", text)
    return "".join(part for part in parts if not unicodedata.combining(part))
