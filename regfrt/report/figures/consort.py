"""The CONSORT flow diagram, with a column for each arm and one for the external controls."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from regfrt.analysis.trial.subjects import in_subgroup
from regfrt.report import wording
from regfrt.report.context import Context
from regfrt.report.drawing import WIDTH, drawing, to_svg, wrapped
from regfrt.report.exhibits import Figure
from regfrt.report.tables.disposition import by_frequency, of_the_randomized
from regfrt.results import Results
from regfrt.spec.sources import TRIAL
from regfrt.support.numbers import count
from regfrt.support.text import capital

_MOST_REASONS = 6
_LINE, _PADDING, _GAP = 0.15, 0.06, 0.22
"""The height of a line, the margin within a box and the space between boxes, in inches."""
_CHARACTERS_PER_INCH = 17

Box = list[str]
"""The heading of a box, and then its other items."""


def flow_diagram(context: Context, results: Results) -> Figure:
    spec, data = context.spec, results.data
    arms = [list(_arm(context, results, code)) for code in context.arm_order]
    columns = arms + ([_external(context, results, len(arms[0]))] if spec.data.registries else [])
    read = next((step.remaining for step in data.flow if step.source == TRIAL), 0)
    top = [f"Randomized (n = {count(len(data.randomized))})"]
    top += [f"Of {count(read)} in the trial's data"] * (read > len(data.randomized))
    if idle := int((data.randomized["group"] == "other").sum()):
        top.append(f"In arms that are not analysed: {count(idle)}")
    step = WIDTH / len(columns)
    width = step - 0.12
    texts = [[_lines(box, width) for box in column] for column in columns]
    heights = [max(map(len, boxes)) * _LINE + 2 * _PADDING for boxes in zip(*texts, strict=True)]
    first = len(top) * _LINE + 2 * _PADDING
    total = first + _GAP + sum(heights) + _GAP * len(heights)
    with drawing(total + 0.04) as canvas:
        canvas.set_layout_engine("none")
        axes = canvas.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(total + 0.02, -0.02))
        axes.set_axis_off()
        middle = step * len(arms) / 2
        _box(axes, middle, 0, 2.6, first, _lines(top, 2.6))
        bar = first + _GAP
        axes.plot([middle] * 2, [first, bar], "k-", linewidth=0.7)
        axes.plot([step / 2, step * (len(arms) - 0.5)], [bar] * 2, "k-", linewidth=0.7)
        for at, column in enumerate(texts):
            x, y, above = step * (at + 0.5), bar + _GAP, bar if at < len(arms) else None
            for lines, height in zip(column, heights, strict=True):
                if lines:
                    if above is not None:
                        axes.plot([x, x], [above, y], "k-", linewidth=0.7)
                        axes.plot(x, y - 0.035, "kv", markersize=4)
                    _box(axes, x, y, width, height, lines)
                    above = y + height
                y += height + _GAP
        svg = to_svg(canvas)
    endpoint = context.label(str(spec.primary.endpoint)).text
    note = f"The subjects analysed are those of the primary endpoint, {endpoint}."
    note += " A subject who left may still be analysed." * bool(spec.data.disposition)
    return Figure(
        title="Flow of subjects (CONSORT diagram)",
        population="all randomized subjects"
        + ", and all external ones" * bool(spec.data.registries),
        footnotes=[note],
        svg=svg,
    )


def _arm(context: Context, results: Results, code: int) -> Iterator[Box]:
    data = results.data
    own = (data.randomized["arm"] == context.spec.data.arm.name_of(code)).to_numpy()
    yield [f"{context.arm_name(code)} (n = {count(int(own.sum()))})"]
    if context.spec.data.disposition:
        yield _counted("Left the trial", data.disposition[own])
    reasons = data.randomized["reason"]
    for reason, kept in _steps(context, results):
        reasons = reasons.mask((reasons == "") & ~of_the_randomized(data, kept), reason)
    yield _counted("Not analysed", reasons[own])
    yield [f"Analysed (n = {count(int((reasons[own] == '').sum()))})"]


def _steps(context: Context, results: Results) -> Iterator[tuple[str, np.ndarray]]:
    """The reasons for which the primary analysis leaves out a subject, each with who is kept."""
    primary, data = context.spec.primary, results.data
    yield f"Outside “{context.whom(primary)}”", in_subgroup(context.spec, data, primary)
    yield "No outcome", data.outcomes[str(primary.endpoint)].for_analysis(primary).analysed


def _external(context: Context, results: Results, boxes: int) -> list[Box]:
    data, primary, result = results.data, context.spec.primary, results.primary
    reasons, outside = (
        data.external["reason"].copy(),
        (data.subjects["group"] == "external").to_numpy(),
    )
    left = np.flatnonzero(reasons == "")
    for reason, kept in _steps(context, results):
        lost = left[~kept[outside]]
        reasons.iloc[lost] = reasons.iloc[lost].replace("", reason)
    last = [f"Available (n = {count(int((reasons == '').sum()))})"]
    if learnt := context.learnt(primary):
        when = ", before matching" * bool(context.spec.matching)
        last.append(f"Trained the score{when}: {count(sum(learnt.subjects.values()))}")
    elif primary.traits.pools:
        last.append(f"Borrowed: {count(result.borrowed)}")
    else:
        last.append("None in the primary analysis")
    first = [f"{wording.EXTERNAL} (n = {count(len(reasons))})", "Not randomized"]
    return [first, *[[]] * (boxes - 3), _counted("Not analysed", reasons), last]


def _counted(heading: str, reasons: pd.Series) -> Box:
    counts = by_frequency(reasons)
    shown = counts if len(counts) <= _MOST_REASONS else counts.iloc[: _MOST_REASONS - 1]
    items = [f"{capital(reason)}: {count(number)}" for reason, number in shown.items()]
    items += [f"Other reasons: {count(int(counts.sum() - shown.sum()))}"] * (shown is not counts)
    return [f"{heading} (n = {count(int(counts.sum()))})", *items]


def _lines(box: Box, width: float) -> list[tuple[str, bool]]:
    """The wrapped lines of a box, each with whether it is of the heading."""
    room = int(width * _CHARACTERS_PER_INCH)
    each = (
        wrapped(
            text.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), room - 2 * (not at), 3
        )
        for at, text in enumerate(box)
    )
    return [(line, not at) for at, text in enumerate(each) for line in text.splitlines()]


def _box(
    axes: Axes, x: float, y: float, width: float, height: float, lines: list[tuple[str, bool]]
) -> None:
    axes.add_patch(Rectangle((x - width / 2, y), width, height, fill=False, linewidth=0.7))
    for at, (line, bold) in enumerate(lines):
        weight = "bold" if bold else "normal"
        axes.text(
            x,
            y + _PADDING + _LINE * (at + 0.55),
            line,
            ha="center",
            va="center",
            size=9,
            weight=weight,
        )
