"""Replicates in chunks, each saved when it is finished, so that a killed simulation resumes."""

import hashlib
import io
import math
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from regfrt.analysis.inference.cost import core_seconds
from regfrt.analysis.inference.interval import TYPICAL_TESTS
from regfrt.audit.disk import explained, replace_file
from regfrt.progress import Progress
from regfrt.simulation.setting import Setting
from regfrt.simulation.simulated_trial import has_both_arms, simulate_trial
from regfrt.simulation.workers import Chunk, Workers
from regfrt.support.arrays import Floats

_CHUNK_SECONDS = 2.0
_LEARNING_SECONDS = 0.03
_LARGEST_CHUNK = 100
_FEWEST_CHUNKS = 4


@dataclass(frozen=True)
class ChunkStore:
    """A folder of finished chunks.

    `identity` is a hash of the scenario, its data and regfrt's source. It names a subfolder, so no
    other simulation, and no other release with another format, ever reads these files.
    """

    root: Path
    identity: str

    def read(self, chunk: Chunk) -> Floats | None:
        """A chunk's saved records, or None if they are absent or damaged and must be computed."""
        with suppress(OSError):
            content = self._path(chunk).read_bytes()
            if content[:32] == self._seal(chunk, content[32:]):
                return np.load(io.BytesIO(content[32:]))
        return None

    def write(self, chunk: Chunk, records: Floats) -> None:
        path, buffer = self._path(chunk), io.BytesIO()
        np.save(buffer, records)
        with explained(f"Cannot create {path.parent}"):
            path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, self._seal(chunk, buffer.getvalue()) + buffer.getvalue())

    def discard(self) -> None:
        """Remove this simulation's chunks, and the folder unless it holds those of another."""
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(OSError):
            self.root.rmdir()

    @property
    def _folder(self) -> Path:
        return self.root / self.identity[:16]

    def _path(self, chunk: Chunk) -> Path:
        return self._folder / f"{self._seal(chunk, b'').hex()[:24]}.chunk"

    def _seal(self, chunk: Chunk, content: bytes) -> bytes:
        analyses = [(analysis.id, analysis.exact_ci) for analysis in chunk.setting.spec.analyses]
        origin = (self.identity, tuple(chunk.setting.cell), analyses, chunk.replicates)
        return hashlib.sha256(repr(origin).encode() + content).digest()


@dataclass(frozen=True)
class Runner:
    """Gets replicates from the store where it can, and from the workers where it must."""

    store: ChunkStore
    workers: Workers
    progress: Progress

    def records(self, settings: Sequence[Setting], label: str) -> list[Floats]:
        """Every replicate's results: an array (replicates, analyses, FIELDS) for each setting."""
        by_setting = [_split(setting) for setting in settings]
        chunks = [chunk for group in by_setting for chunk in group]
        done = {
            place: records
            for place, chunk in enumerate(chunks)
            if (records := self.store.read(chunk)) is not None
        }
        waiting = [place for place in range(len(chunks)) if place not in done]
        total = sum(len(chunks[place].replicates) for place in waiting)
        if done:
            kept = sum(len(records) for records in done.values())
            self.progress.note(f"Resuming: {kept:,} of {kept + total:,} {label} were saved.")
        with self.progress.task(label, total) as advance:
            for index, records in self.workers([chunks[place] for place in waiting]):
                place = waiting[index]
                self.store.write(chunks[place], records)
                done[place] = records
                advance(len(records))
        in_order = (done.pop(place) for place in range(len(chunks)))
        return [np.concatenate([next(in_order) for _ in group]) for group in by_setting]


def _split(setting: Setting) -> list[Chunk]:
    """Split a setting's replicates into chunks by sizes alone, so any number of workers resumes."""
    scenario, trial = setting.scenario, simulate_trial(setting, 0)[0]
    seconds = sum(
        core_seconds(trial.of(analysis).comparison(analysis))
        * (TYPICAL_TESTS if analysis.exact_ci else 1)
        for analysis in setting.spec.analyses
        if has_both_arms(trial.of(analysis), analysis)
    )
    if any(other.learns_score for other in setting.spec.analyses):
        learning = _LEARNING_SECONDS * (1 + setting.cell.external / 500)
        seconds += learning / scenario.trials_per_registry
    most = min(_LARGEST_CHUNK, math.ceil(scenario.replicates / _FEWEST_CHUNKS))
    size = max(1, min(most, int(_CHUNK_SECONDS / (seconds or 1))))
    every = range(scenario.replicates)
    return [Chunk(setting, every[start : start + size]) for start in every[::size]]
