"""Simulated binary outcomes."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import scipy  # It loads its parts on first use, and a scenario's keys need none.
from pydantic import Field

from regfrt.endpoints.binary.outcome import Events
from regfrt.endpoints.binary.spec import BinaryEndpoint
from regfrt.simulation.generators import Parametric
from regfrt.simulation.population import Cases, Dice, Drawn, Points
from regfrt.simulation.resampling import Pool
from regfrt.simulation.visits import Measurements
from regfrt.spec.base import added
from regfrt.spec.document import Fault
from regfrt.support.arrays import Flags, Floats, Integers
from regfrt.support.numbers import percent


class Resampled(Pool):
    scale = "log odds"
    words = "Outcomes are switched at random, in one direction, to give a shifted risk."

    def shifted(self, dice: Dice, group: str, rows: Integers, shifts: Floats) -> Events:
        events, chance = self.outcome.values[rows], dice.uniforms(f"{group}-outcome", len(rows))
        changes = chance < np.where(events == 1, *self._switching(shifts))
        return Events.of(np.where(changes, 1 - events, events))

    def mean(self, shift: float, rows: Flags) -> float:
        risk = math.fsum(self.outcome.values[rows].tolist()) / int(rows.sum())
        lost, gained = self._switching(np.array(shift))
        return risk - risk * max(float(lost), 0) + (1 - risk) * max(float(gained), 0)

    def cases(self, shifts: tuple[float, float], rows: Flags) -> list[Cases]:
        events, found = self.outcome.values[rows], []
        for lost, gained in (np.maximum(self._switching(np.array(shift)), 0) for shift in shifts):
            risks = np.where(events == 1, 1 - lost, gained)
            found.append(Cases(Events.of(risks), np.ones(len(risks))))
        return found

    def _switching(self, shift: Floats) -> tuple[Floats, Floats]:
        """The probabilities of losing and of gaining an event that give the shifted risk."""
        odds = scipy.special.logit(self.outcome.values.mean())
        old, new = scipy.special.expit(odds), scipy.special.expit(odds + shift)
        return (old - new) / old, (new - old) / (1 - old)


class BinaryGenerator(Parametric):
    """A logistic model: the linear predictor is the log odds of the event."""

    type: Literal["binary"]
    risk: float = Field(gt=0, lt=1)
    """The risk of a trial control with average covariates."""
    visits: Measurements | None = added()
    """Makes the event a response: the last of these measurements is at least 0. An analysis can
    then have `imputation`."""

    scale = "log odds"
    pool = Resampled

    def outcomes(self, endpoint: BinaryEndpoint, drawn: Drawn) -> tuple[Events, Events]:
        chance = drawn.uniforms("outcome")
        risks = [self.expected(endpoint, arm) for arm in (drawn.treated, drawn.control)]
        if visits := self.visits:
            noise, seed = -scipy.special.ndtri(chance), drawn.uniforms("visits")[0]
            treated, control = (
                _responses(own.drawn(scipy.special.ndtri(risk), noise[: len(risk)], seed))
                for own, risk in zip(
                    (visits.leaving(visits.treated_dropout), visits), risks, strict=True
                )
            )
        else:
            treated, control = (
                Events.of((chance[: len(risk)] < risk).astype(float)) for risk in risks
            )
        return treated, control

    def in_a_spec(self, name: str, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return self.visits.endpoints(name, keys, min=0) if self.visits else {name: keys}

    def faults(self, endpoint: BinaryEndpoint) -> Iterator[Fault]:
        if self.visits and endpoint.missing == "refuse":
            advice = "Set `endpoint.missing` for the analyses without `imputation`."
            yield Fault(("generator", "visits"), f"the endpoint refuses missing outcomes. {advice}")

    def expected(self, endpoint: BinaryEndpoint, predictor: Floats) -> Floats:
        return scipy.special.expit(scipy.special.logit(self.risk) + predictor)

    def cases(self, endpoint: BinaryEndpoint, points: Points) -> list[Cases]:
        risks = (self.expected(endpoint, arm) for arm in points.arms)
        return [Cases(Events.of(arm), points.weights) for arm in risks]

    def in_words(self) -> str:
        return (
            "The outcome follows a logistic model, in which a trial control with average "
            f"covariates has the risk {percent(self.risk)}."
            + (
                f" The event is a value of 0 or more at {self.visits.in_words()}."
                if self.visits
                else ""
            )
        )


def _responses(measured: Floats) -> Events:
    missing = np.isnan(measured[:, -1])
    return Events(np.where(missing, np.nan, measured[:, -1] >= 0), missing, source=measured)


Generator = BinaryGenerator
