"""The choice between the default working models and a learner."""

from typing import TYPE_CHECKING, Literal

from regfrt import streams
from regfrt.engine import Fallback, Problem
from regfrt.reference.glm import Glm
from regfrt.spec.analyses import Models

if TYPE_CHECKING:
    from regfrt.reference.learners import Learner


def working_model(
    role: Literal["outcome", "sampling", "conformal"],
    models: Models,
    problem: Problem,
    met: set[Fallback],
) -> "Glm | Learner":
    name = getattr(models, role)
    if name == "glm":
        return Glm(met)
    from regfrt.reference.learners import Learner  # scikit-learn is slow to import.

    seed = streams.child_seed(problem.seed, f"learner-{role}")
    return Learner(name, models.trees, seed, problem.scale, met)
