"""Users' names inside figures, which cannot grow to hold them."""

import textwrap

from matplotlib.axes import Axes


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Cut with an ellipsis if need be; the caption or the table beside it has the whole."""
    parts = textwrap.wrap(text, width)
    return "\n".join(parts[:lines]) + ("…" if len(parts) > lines else "")


def label_rows(axes: Axes, names: list[str]) -> None:
    """Rows 0, 1, ... from the top, as in a table."""
    axes.set_yticks(range(len(names)), [wrapped(name, 34) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
