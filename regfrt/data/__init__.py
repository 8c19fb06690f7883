"""From files to analysed subjects: `read_tidy` reads and checks, `derive` does the rest."""

from typing import TYPE_CHECKING

from regfrt.lazy import on_first_use

if TYPE_CHECKING:
    from regfrt.data.derivation import derive, prepare
    from regfrt.data.prepared import Prepared
    from regfrt.data.preview import read_file
    from regfrt.data.reading import read_tidy
    from regfrt.data.restoring import restore_tidy
    from regfrt.data.tidy import Tidy

__all__ = ["Prepared", "Tidy", "derive", "prepare", "read_file", "read_tidy", "restore_tidy"]

# Imported on first use, so that `regfrt.data.survival` needs nothing but NumPy.
_HOMES = {
    "Prepared": "prepared",
    "Tidy": "tidy",
    "derive": "derivation",
    "prepare": "derivation",
    "read_file": "preview",
    "read_tidy": "reading",
    "restore_tidy": "restoring",
}
__getattr__ = on_first_use(__name__, _HOMES)
