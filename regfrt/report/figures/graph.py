"""The graph of a graphical multiplicity procedure, as planned."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from regfrt.report.context import Context
from regfrt.report.drawing import COLORS, WIDTH, drawing, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.spec.analyses import Multiplicity
from regfrt.support.arrays import Floats
from regfrt.support.text import listed

_RADIUS = 0.27
"""The radius of a hypothesis's circle, in inches like all lengths of this figure."""
_BEND = 0.14


def graph(context: Context, plan: Multiplicity) -> Figure:
    """Draw the multiplicity graph, with its hypotheses on a ring, clockwise from the upper left."""
    size, weights, matrix = len(plan.analyses), plan.shares(plan.weights), plan.matrix
    angles = np.pi / 2 + np.pi / size - 2 * np.pi * np.arange(size) / size
    outward = np.column_stack([np.cos(angles), np.sin(angles) * (size > 2)])
    places = outward * [1.5, min(0.25 * size + 0.3, 2.2)]
    low, high = places[:, 1].min() - 0.7, places[:, 1].max() + 0.55
    with drawing(high - low) as canvas:
        axes = canvas.add_axes((0, 0, 1, 1), xlim=(-WIDTH / 2, WIDTH / 2), ylim=(low, high))
        axes.axis("off")
        canvas.set_layout_engine("none")
        for at, (analysis, place) in enumerate(zip(context.family, places, strict=True)):
            fill = "#dbe9f4" if weights[at] else "white"
            axes.add_patch(Circle(place, _RADIUS, facecolor=fill, edgecolor="black", lw=0.8))
            label = f"H{at + 1}\n{_share(weights[at])}"
            axes.text(place[0], place[1], label, ha="center", va="center")
            side = int(np.sign(round(place[0], 6)))
            x, y = place + (_RADIUS + 0.08) * np.array([side, -(not side)])
            name = wrapped(context.name(analysis), 22 if side else 50, 4 if side else 1)
            align = ("center", "left", "right")[side]
            axes.text(x, y, name, ha=align, va="center" if side else "top", fontsize=9)
        for (source, target), share in np.ndenumerate(matrix):
            if share:
                _arrow(axes, places[source], places[target], share, bool(matrix[target][source]))
        svg = to_svg(canvas)
    sentences = []
    for at, analysis in enumerate(context.family):
        onward = listed(f"{_share(part)} to H{to}" for to, part in enumerate(matrix[at], 1) if part)
        sentences.append(
            f"H{at + 1} ({context.mention([analysis])}) starts with {_share(weights[at])}, and "
            f"passes on {onward or 'nothing'}."
        )
    return Figure(
        title="The graph of the multiplicity procedure",
        footnotes=[
            f"A circle holds a hypothesis's share of the {context.level(context.family)} at the "
            "start. Once it is rejected, its significance level passes on along the arrows, in "
            "the shares shown.",
            " ".join(sentences),
        ],
        svg=svg,
    )


def _share(value: float) -> str:
    return f"{value:.6g}"


def _arrow(axes: Axes, start: Floats, end: Floats, share: float, returns: bool) -> None:
    """Draw an edge, labelled nearer its start. If another `returns`, the two bend apart."""
    step, bend, gap = end - start, _BEND * returns, 72 * _RADIUS + 1
    axes.add_patch(
        FancyArrowPatch(
            tuple(start),
            tuple(end),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=11,
            shrinkA=gap,
            shrinkB=gap,
            color=COLORS[0],
            linewidth=0.9,
        )
    )
    along = 0.36
    x, y = start + along * step + 2 * along * (1 - along) * bend * np.array([step[1], -step[0]])
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    axes.text(x, y, _share(share), ha="center", va="center", fontsize=9, bbox=box)
