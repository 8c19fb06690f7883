"""The documents' fonts. The PDF embeds those that matplotlib ships, whatever the machine has."""

import re

# No space after a comma: WeasyPrint's SVG reader would take it for part of the name.
SERIF = "'Regfrt Serif','Regfrt Sans','Times New Roman',Times,serif"
MONO = "'Regfrt Mono','Regfrt Sans','DejaVu Sans Mono',Consolas,Menlo,monospace"

FACES = (
    ("Regfrt Serif", "normal", "normal", "STIXGeneral.ttf"),
    ("Regfrt Serif", "bold", "normal", "STIXGeneralBol.ttf"),
    ("Regfrt Serif", "normal", "italic", "STIXGeneralItalic.ttf"),
    ("Regfrt Serif", "bold", "italic", "STIXGeneralBolIta.ttf"),
    ("Regfrt Sans", "normal", "normal", "DejaVuSans.ttf"),
    ("Regfrt Sans", "bold", "normal", "DejaVuSans-Bold.ttf"),
    ("Regfrt Mono", "normal", "normal", "DejaVuSansMono.ttf"),
    ("Regfrt Mono", "bold", "normal", "DejaVuSansMono-Bold.ttf"),
)
"""Family, weight, style and file."""

# Control characters and lone surrogates are not XML, and the overrides would reorder what follows.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """`text` with a visible mark in place of each character that no font can show."""
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", text)
