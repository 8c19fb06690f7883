"""The statistics of docs/statistics.md, written plainly on NumPy, SciPy and scikit-learn.

This is the second of two independent implementations of `regfrt.engine.Engine`. It shares no
numerical code with `regfrt.core`, and it alone runs the learners of docs/learners.md.
"""

from regfrt.reference.analysis import draws, fit, p_values, refits

__all__ = ["draws", "fit", "p_values", "refits"]
