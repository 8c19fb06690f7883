"""Users' names inside figures, which cannot grow to hold them."""

import textwrap

from matplotlib.axes import Axes


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Too long a text loses its middle, since its end tells a level or a unit."""
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        parts[lines - 1 :] = ["…" + " ".join(text.split())[1 - width :]]
    return "\n".join(parts)


def label_rows(axes: Axes, names: list[str]) -> None:
    """Rows 0, 1, ... from the top, as in a table."""
    axes.set_yticks(range(len(names)), [wrapped(name, 34) for name in names], linespacing=1.0)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
