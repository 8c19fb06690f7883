"""Redrawing the assignment as the trial made it. docs/designs.md defines each design."""

from regfrt.core.designs.layout import Layout, plan
from regfrt.core.designs.trial import check_assignment, draw_assignments, implausible_design

__all__ = ["Layout", "check_assignment", "draw_assignments", "implausible_design", "plan"]
