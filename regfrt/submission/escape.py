"""Any text as printable ASCII, and back."""

import re
import unicodedata

# Spaces at either end go too: XPT pads values with spaces, and many readers strip them.
_NEEDS_ESCAPE = re.compile(r"[^ -~]|<(?=U\+)|\A | \Z")
_ESCAPE = re.compile(r"<U\+([0-9A-F]{4,6})>")


def escape(text: str) -> str:
    """Write each character that ASCII cannot carry as its code point: `é` is `<U+00E9>`."""
    return _NEEDS_ESCAPE.sub(lambda found: f"<U+{ord(found[0]):04X}>", text)


def unescape(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)


def without_accents(text: str) -> str:
    """For names and labels, which need only be recognisable."""
    parts = unicodedata.normalize("NFD", text)
    return "".join(part for part in parts if not unicodedata.combining(part))
