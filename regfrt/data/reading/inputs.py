"""The bytes of the input files, and the data frames that a caller passes in their place."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, cast

from regfrt.data.formats import Frame
from regfrt.data.limits import check_limit
from regfrt.data.prepared import InputFile
from regfrt.data.wording import quoted, quoted_list
from regfrt.errors import DataError
from regfrt.spec import Spec
from regfrt.spec.sources import TRIAL
from regfrt.support.text import counted

External: TypeAlias = Frame | Mapping[str, Frame] | Sequence[Frame]
"""External data: one frame that every source filters, or one each, by name or in spec order."""


def read_bytes(path: Path, name: str) -> bytes:
    """The content of a file that messages call `name`."""
    try:
        if not path.is_file():
            raise DataError(f"{name}: there is no such file; looked for {path.absolute()}.")
        check_limit(name, path.stat().st_size, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise DataError(
            f"{name}: cannot be opened ({error.strerror}). Close it in other programs, and check "
            "its permissions."
        ) from None


class Inputs:
    """The input files, each read only once, so that what is hashed is what is analysed."""

    def __init__(self, base: str | Path | None, files: Mapping[str, bytes] | None) -> None:
        self._base = Path(base or ".")
        self._files = files
        self.read: dict[str, InputFile] = {}

    def get(self, name: str, pinned: str | None = None) -> InputFile:
        if name not in self.read:
            content = self._content(name)
            self.read[name] = InputFile(name, hashlib.sha256(content).hexdigest(), content)
        file = self.read[name]
        if pinned not in (None, file.sha256):
            raise DataError(
                f"{name}: its SHA-256 is {file.sha256}, but the spec pins {pinned}. Use the "
                "pinned file, or amend the spec."
            )
        return file

    def _content(self, name: str) -> bytes:
        if self._files is None:
            # A spec written on Windows must find its files elsewhere too.
            return read_bytes(self._base / name.replace("\\", "/"), name)
        if name not in self._files:
            raise DataError(f"{name}: the spec names this file, but it was not supplied.")
        return self._files[name]


def frames_by_source(
    spec: Spec, trial: Frame | None, external: External | None
) -> dict[str, Frame]:
    """Check the data frames that a caller passed, and return them by the name of their source."""
    names = [source.name for source in spec.data.external]
    frames: dict[str, Frame] = {}
    if external is not None and not names:
        raise DataError(
            "External data were passed, but the spec has no external source. Add one, as in "
            "`data: {external: [{name: registry}]}`."
        )
    if isinstance(external, Mapping):
        if unknown := [str(name) for name in external if name not in names]:
            raise DataError(
                f"External data were passed for {quoted_list(unknown)}, but the spec's "
                f"external sources are {quoted_list(names)}."
            )
        frames = dict(external)
    elif isinstance(external, Sequence) and not isinstance(external, str | bytes):
        if len(external) != len(names):
            raise DataError(
                f"The call passes {counted(len(external), 'external data frame')} for the spec's "
                f"{counted(len(names), 'external source')}. Pass one for each source."
            )
        frames = dict(zip(names, external, strict=True))
    elif external is not None:
        frames = dict.fromkeys(names, cast(Frame, external))
    if trial is not None:
        frames[TRIAL] = trial
    for name, frame in frames.items():
        if not isinstance(frame, Frame):
            raise DataError(
                f"The data of source {quoted(name)} must be a pandas DataFrame, or a table of "
                f"polars or Arrow, not a {type(frame).__name__}. Name a file in the spec."
            )
    return frames
