"""The prognostic score: what the external subjects say of the outcome, given the covariates.

Arrays in, a function of the covariates out. docs/methods/prognostic.md defines it.
"""

from regfrt.prognostic.score import FEWEST_SUBJECTS, NoScore, Score, learn

__all__ = ["FEWEST_SUBJECTS", "NoScore", "Score", "learn"]
