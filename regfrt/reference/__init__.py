"""The statistics of docs/methods/, written plainly on NumPy, SciPy and scikit-learn.

This is the second of two independent implementations of `regfrt.engine.Engine`. It shares no
numerical code with `regfrt.core`, and it alone runs the learners of docs/methods/learners.md.
"""

from regfrt.reference.analysis import draws, fit, p_values, refits

__all__ = ["draws", "fit", "p_values", "refits"]
