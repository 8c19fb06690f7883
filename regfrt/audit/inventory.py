"""What a folder holds, found without following any link."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from regfrt.audit.disk import explained


@dataclass
class Inventory:
    """Paths are relative to the folder, with forward slashes."""

    hashes: dict[str, str] = field(default_factory=dict)
    """The SHA-256 of each ordinary file."""
    irregular: dict[str, str] = field(default_factory=dict)
    """For everything else but folders, what is wrong with it."""


def take_inventory(folder: Path) -> Inventory:
    inventory = Inventory()
    waiting = [folder]
    with explained(f"Cannot read {folder}"):
        while waiting:
            for path in waiting.pop().iterdir():
                name = path.relative_to(folder).as_posix()
                if _is_link(path):
                    inventory.irregular[name] = "is a symbolic link, which is not followed"
                elif path.is_dir():
                    waiting.append(path)
                elif path.is_file():
                    inventory.hashes[name] = _file_sha256(path)
                else:
                    inventory.irregular[name] = "is not an ordinary file"
    return inventory


def _is_link(path: Path) -> bool:
    """Symbolic links, and the junctions of Windows."""
    try:
        path.readlink()
    except (OSError, ValueError):
        return False
    return True


def _file_sha256(path: Path) -> str:
    with explained(f"Cannot read {path}"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
