"""Designs that assign one subject after another, each with a chance that the past decides."""

from abc import abstractmethod

import numpy as np

from regfrt import streams
from regfrt.core.designs.scheme import STREAM, Scheme, Support
from regfrt.engine import Flags, Floats, Integers


class Sequential(Scheme):
    """One rule serves drawing, enumerating and checking.

    A state has a column for each of the histories that are followed side by side.
    """

    chunk_words = 2**21  # Each turn costs a few calls, which should serve many draws.

    def __init__(self, turns: Integers, state_size: int) -> None:
        """`turns` lists the subjects in the order in which they are assigned."""
        self.size = len(turns)
        self._turns: list[int] = turns.tolist()
        self._state_size = state_size

    def _begin(self, state: Floats, subject: int) -> None:
        """Move the state on to the subject's turn."""

    @abstractmethod
    def _chance(self, state: Floats, subject: int) -> Floats:
        """The probability of the treated arm, exactly 0 or 1 where the arm is forced."""

    @abstractmethod
    def _record(self, state: Floats, subject: int, treated: Flags) -> None:
        """Add the subject's arm to the state."""

    def _start(self, histories: int) -> Floats:
        return np.zeros((self._state_size, histories))

    def assign(self, seed: int, draws: streams.Counters) -> Flags:
        uniforms = streams.uniforms(seed, STREAM, draws, self.size).T
        treated = np.zeros(uniforms.shape, dtype=np.bool_)
        state = self._start(len(draws))
        for subject in self._turns:
            self._begin(state, subject)
            treated[subject] = uniforms[subject] < self._chance(state, subject)
            self._record(state, subject, treated[subject])
        return treated.T

    def support(self, limit: int) -> Support | None:
        state, probabilities = self._start(1), np.ones(1)
        branches = []
        for subject in self._turns:
            self._begin(state, subject)
            chance = self._chance(state, subject)
            chances = np.column_stack([1 - chance, chance])
            parents, arms = np.nonzero(chances)
            # Every history has a continuation, so their number never falls again.
            if len(parents) > limit:
                return None
            probabilities = probabilities[parents] * chances[parents, arms]
            state = state[:, parents]
            self._record(state, subject, arms == 1)
            branches.append((subject, parents.astype(np.int32), arms == 1))
        treated = np.zeros((len(probabilities), self.size), dtype=np.bool_)
        rows = np.arange(len(probabilities))
        for subject, ancestors, flags in reversed(branches):
            treated[:, subject] = flags[rows]
            rows = ancestors[rows]
        return treated, probabilities

    def first_impossible(self, treated: Flags) -> int | None:
        """The first subject whose arm had no chance, given the arms of those before."""
        state = self._start(1)
        for subject in self._turns:
            self._begin(state, subject)
            if self._chance(state, subject)[0] == (0 if treated[subject] else 1):
                return subject
            self._record(state, subject, treated[[subject]])
        return None
