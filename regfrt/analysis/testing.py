"""Forwards to the modules that hold these now."""

from regfrt.analysis.asymptotics import normal_interval, normal_p
from regfrt.analysis.experiment import Experiment, engine_for
from regfrt.analysis.significance import monte_carlo_interval
from regfrt.spec.analyses import Inference

__all__ = ["Experiment", "engine_for", "monte_carlo_interval", "normal_interval", "normal_p"]


def two_sided_alpha(inference: Inference) -> float:
    return inference.two_sided_alpha
