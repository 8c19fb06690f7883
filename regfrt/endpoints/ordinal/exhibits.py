"""What the documents show of an ordinal scale."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from regfrt.data.prepared import Prepared
from regfrt.endpoints.hierarchical.exhibits import OfWins
from regfrt.endpoints.ordinal.spec import OrdinalEndpoint
from regfrt.report.by_group import ByGroup
from regfrt.report.exhibits import Figure
from regfrt.results import Results
from regfrt.spec.values import spell
from regfrt.support.arrays import Floats
from regfrt.support.numbers import count, percent

_NARROWEST_LABELLED = 0.045


class Exhibits(OfWins[OrdinalEndpoint]):
    def _at_level(self, position: int, data: Prepared) -> Floats:
        values = data.outcomes[self.key].values
        return np.where(np.isnan(values), np.nan, values == position)

    def outcome_rows(self, groups: ByGroup) -> Iterator[list[str]]:
        for position, level in enumerate(self.endpoint.levels, 1):
            yield groups.share_row(f"{spell(level)}, n (%)", partial(self._at_level, position))

    def analysed_value(self) -> str:
        return "Position of the level"

    def planned_figures(self) -> Iterator[str]:
        yield "stacked bars of an ordinal scale"

    def figures(self, results: Results) -> Iterator[tuple[str, Figure]]:
        from matplotlib import colormaps

        from regfrt.report.drawing import drawing, label_rows, to_svg, wrapped

        context, levels, subjects = self.context, self.endpoint.levels, results.data.subjects
        members, whom = context.plotted(self.key)
        seen = [
            subjects[self.key][group.among(subjects) & members].dropna() for group in context.groups
        ]
        positions = range(1, len(levels) + 1)
        found = (values.value_counts(normalize=True) for values in seen)
        shares = np.array([by_level.reindex(positions, fill_value=0) for by_level in found])
        names = [
            f"{group.heading} (n = {count(len(values))})"
            for group, values in zip(context.groups, seen, strict=True)
        ]
        columns = 8 if max(len(spell(level)) for level in levels) < 5 else 4
        with drawing(1.0 + 0.45 * len(seen) + 0.22 * -(-len(levels) // columns)) as canvas:
            axes, left = canvas.subplots(), np.zeros(len(seen))
            for at, (level, widths) in enumerate(zip(levels, shares.T, strict=True)):
                depth = 1 - at / (len(levels) - 1)
                bars = axes.barh(
                    range(len(seen)),
                    100 * widths,
                    left=100 * left,
                    color=colormaps["Blues"](0.08 + 0.87 * depth),
                    edgecolor="black",
                    linewidth=0.4,
                    label=wrapped(spell(level), 20, 1),
                )
                texts = [
                    percent(width, 0) if width >= _NARROWEST_LABELLED else "" for width in widths
                ]
                ink = "white" if depth > 0.55 else "black"
                axes.bar_label(bars, texts, label_type="center", color=ink, fontsize=8)
                left = left + widths
            label_rows(axes, names)
            axes.set(xlabel="Subjects (%)", xlim=(0, 100))
            canvas.legend(loc="outside upper right", ncols=columns)
            svg = to_svg(canvas)
        title = f"Levels of {self.label.text} by group"
        notes = ["The worst level is the darkest, on the left."]
        figure = Figure(
            title=title, population=f"{whom}subjects with a value", footnotes=notes, svg=svg
        )
        yield "outcomes", figure
