"""The common style of all figures, free of pyplot's global state and the user's matplotlibrc."""

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure as Canvas
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from regfrt.report.typefaces import SERIF, printable, restored, spelt_out
from regfrt.support import numbers

WIDTH = 6.5
"""A figure's width in inches. It is that of the text, so that no figure or its type is scaled."""

# Okabe and Ito's palette. Line styles and markers repeat what colour says, for grey prints.
COLORS = ("#0072B2", "#D55E00", "#000000", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
LINES = ("-", "--", ":", "-.", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)))
GREY = "#666666"
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 0.5}
"""The style of a reference line, as keywords of `axhline` or `axvline`."""

_MOST_SHAPES, _CROWD = 60, 1500
_POINTS_PER_INCH, _PIXELS_PER_INCH = 72, 200
_FILLER = "\0"
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 6),
    "axes.prop_cycle": cycler(color=COLORS) + cycler(linestyle=LINES),
    "figure.labelsize": 10,
    "figure.titlesize": 10,
    "figure.constrained_layout.wspace": 0.06,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "regfrt",
    "savefig.dpi": 300,
}


class _Svg(str):
    """SVG text that keeps its canvas, so that `to_png` can draw the same figure if it is asked."""

    canvas: Canvas


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text in the SVG, so whatever shows it finds a font for such a glyph.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


@contextmanager
def drawing(height: float = 3.0) -> Iterator[Canvas]:
    """A blank matplotlib figure, `height` inches tall. Call `to_svg` before leaving the block."""
    with _styled():
        yield Canvas(figsize=(WIDTH, height), layout="constrained")


def to_svg(canvas: Canvas) -> str:
    """Render a figure as reproducible SVG text, with no date and no random identifiers."""
    # `savefig` would draw everything once more, only to lay it out.
    if layout := canvas.get_layout_engine():
        FigureCanvasSVG(canvas)
        canvas.set_dpi(_POINTS_PER_INCH)
        layout.execute(canvas)
        canvas.set_layout_engine(None)
    buffer = io.StringIO()
    blank = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    canvas.savefig(buffer, format="svg", metadata=blank)
    svg = buffer.getvalue()
    svg = restored(svg[svg.index("<svg") :])
    drawn = _Svg(printable(re.sub(r'(<text [^>]*?font-family: )[^;"]*', rf"\g<1>{SERIF}", svg)))
    drawn.canvas = canvas
    return drawn


def to_png(svg: str) -> bytes:
    """Draw a figure that `to_svg` returned as a PNG for Word, in the same layout."""
    if not isinstance(svg, _Svg):
        raise TypeError("A figure for Word needs the text that to_svg returned, unchanged.")
    buffer = io.BytesIO()
    with _styled():
        svg.canvas.set_dpi(_PIXELS_PER_INCH)
        FigureCanvasAgg(svg.canvas).print_png(buffer, pil_kwargs={"compress_level": 2})
    return buffer.getvalue()


def series(index: int) -> dict[str, Any]:
    """Colour, line style and marker of a series, as keywords of `plot`."""
    index %= len(COLORS)
    return {"color": COLORS[index], "linestyle": LINES[index], "marker": MARKERS[index]}


def label_log_axis(axis: Axis) -> None:
    """Put plain numbers on a logarithmic axis whose limits are set. The default needs mathtext."""
    low, high = sorted(axis.get_view_interval())
    if high / low < 3:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        subs = (1, 2, 3, 5, 7) if high / low < 12 else (1, 2, 5) if high / low < 150 else (1,)
        axis.set_major_locator(LogLocator(subs=subs, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: numbers.stated(value)))
    axis.set_minor_locator(NullLocator())


def scatter(axes: Axes, x: ArrayLike, y: ArrayLike, index: int, label: str) -> None:
    """Plot points as open markers, which stay legible where they overlap.

    Many points become one image, since the PDF takes a millisecond for each separate shape.
    """
    many = np.size(x) > _CROWD
    axes.plot(
        x,
        y,
        "ox^Dvs+"[index % len(COLORS)],
        color=COLORS[index % len(COLORS)],
        markerfacecolor="none",
        markeredgewidth=0.3 if many else 0.7,
        markersize=2.5 if many else 4,
        rasterized=np.size(x) > _MOST_SHAPES,
        zorder=2 + 1 / (2 + np.size(x)),  # The larger series lie beneath.
        label=label,
    )


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """Wrap a label to `width` characters and at most `lines` lines.

    Too long a text loses its middle, since its end tells a level or a unit. Room is left for
    characters that the PDF spells as code points.
    """
    text = "".join(
        character.ljust(len(spelt_out(character)), _FILLER) for character in printable(text)
    )
    parts = textwrap.wrap(text, width)
    if len(parts) > lines:
        parts[lines - 1 :] = ["…" + " ".join(text.split())[1 - width :]]
    return spelt_out("\n".join(parts).replace(_FILLER, "").strip())


def label_rows(axes: Axes, names: list[str]) -> None:
    """Label the y axis with `names`, for rows 0, 1, ... from the top, as in a table."""
    axes.set_yticks(range(len(names)), [wrapped(name, 34) for name in names], linespacing=1.0)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
