"""Subjects drawn from real external data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from regfrt.data.outcome import Outcome
from regfrt.simulation.population import Among, Cases, Dice, Sample, contrast, everyone
from regfrt.support.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Pool(ABC):
    """Real subjects to resample. Each family of endpoints has its own way to impose an effect."""

    endpoint: Any
    """The simulated endpoint, which is of the same family as the data's."""
    covariates: dict[str, Floats]
    outcome: Outcome
    replacement: bool = True
    registry: "Pool | None" = None
    """The pool of the external controls, if this pool supplies only the trial."""

    scale: ClassVar[str]
    """The name of the scale on which the effect is added."""
    words: ClassVar[str] = ""
    """Sentences for the report on how the effect is imposed."""

    @classmethod
    def why_not(cls, simulated: Any, described: Any) -> str | None:
        """Why data of the `described` endpoint cannot stand for the `simulated` one, or None.

        It judges by the endpoints' keys alone, without the data.
        """
        return None

    @classmethod
    def collected(cls, outcome: Outcome, source: str, name: str) -> Outcome:
        """The prepared outcomes as they can be drawn; those with NaN values never are."""
        return replace(outcome, missing=np.isnan(outcome.values))

    @abstractmethod
    def shifted(self, dice: Dice, group: str, rows: Integers, shifts: Floats) -> Outcome:
        """The outcomes of the pool's `rows`, drawn for `group`, each moved by its shift."""

    @abstractmethod
    def mean(self, shift: float, rows: Flags) -> float:
        """The endpoint's mean among `rows`, after a shift."""

    @property
    def size(self) -> int:
        return len(self.outcome.values)

    def only(self, rows: Flags) -> Self:
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, covariates=covariates, outcome=self.outcome[rows])

    def draw(self, dice: Dice, trial: int, effect: float, biases: Floats) -> Sample:
        registry = self.registry or self
        outside = registry._rows(dice.registry, "external", len(biases))
        inside = self._rows(dice, "trial", trial, None if self.registry else outside)
        external = registry.shifted(dice.registry, "external", outside, -biases)
        return Sample(
            covariates={
                name: np.append(values[inside], registry.covariates[name][outside])
                for name, values in self.covariates.items()
            },
            control=self.shifted(dice, "trial", inside, np.zeros(trial)).followed_by(external),
            treated=self.shifted(dice, "trial", inside, np.full(trial, effect)),
        )

    def true_means(self, effect: float, among: Among = everyone) -> tuple[float, float]:
        rows = self.among(among)
        return self.mean(effect, rows), self.mean(0, rows)

    def true_effect(
        self, effect: float, among: Among, measure: str, sizes: tuple[int, int], versus: float = 0
    ) -> float:
        rows = self.among(among)
        return contrast((self.mean(effect, rows), self.mean(versus, rows)), measure)

    def endless(
        self, effect: float, among: Among, versus: float
    ) -> tuple[dict[str, Floats], list[Cases]]:
        rows = self.among(among)
        return self.only(rows).covariates, self.cases((effect, versus), rows)

    def cases(self, shifts: tuple[float, float], rows: Flags) -> list[Cases]:
        """The cases of `rows` after each shift, if the family has a conditional effect."""
        raise NotImplementedError

    def among(self, among: Among) -> Flags:
        return np.ones(self.size, bool) & among(self.covariates)

    def _rows(self, dice: Dice, group: str, size: int, taken: Integers | None = None) -> Integers:
        if self.replacement:
            return (dice.uniforms(f"{group}-rows", size) * self.size).astype(np.int64)
        keys = dice.uniforms(f"{group}-rows", self.size)
        if taken is not None:
            keys[taken] = np.inf
        return np.argsort(keys, kind="stable")[:size]
