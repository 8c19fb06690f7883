"""Redrawing the assignment as the trial made it. docs/methods/designs.md defines each design."""

from regfrt.designs.observed import data_cautions, draw_assignments, implausible_design
from regfrt.designs.redraw import Assignments, Layout, plan

__all__ = [
    "Assignments",
    "Layout",
    "data_cautions",
    "draw_assignments",
    "implausible_design",
    "plan",
]
