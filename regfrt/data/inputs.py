"""The bytes of the input files."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from regfrt.data.limits import check_limit
from regfrt.data.prepared import InputFile
from regfrt.errors import DataError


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
    """Reads each file once, so that what is hashed is what is analysed."""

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
