"""Where chunks of replicates are computed: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

from joblib import Parallel, delayed

from regfrt.audit.environment import source_sha256
from regfrt.errors import RefusedError
from regfrt.progress import Progress
from regfrt.simulation.replicate import run_replicates
from regfrt.simulation.setting import Setting
from regfrt.support.arrays import Floats

if TYPE_CHECKING:
    from distributed import Client


class Chunk(NamedTuple):
    setting: Setting
    replicates: range


Workers = Callable[[Sequence[Chunk]], Iterator[tuple[int, Floats]]]
"""A function that computes chunks, and yields each one's position and records as it finishes."""

_CONNECT_SECONDS = 15
_WATCH_SECONDS = 0.5
_KEPT = "The finished chunks are kept: the same command resumes."

_source = cache(source_sha256)


def local_workers(jobs: int) -> Workers:
    """Workers on this machine: `jobs` processes, since a replicate spends much time in Python."""
    return partial(_run_locally, jobs)


@contextmanager
def cluster_workers(address: str, progress: Progress) -> Iterator[Workers]:
    """The workers of the Dask scheduler at `address`, which stays running afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise RefusedError(
            '--scheduler needs Dask, which is not installed: pip install "regfrt[dask]".'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise RefusedError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            progress.note(f"The scheduler at {address} has no workers yet. Waiting for one.")
        yield partial(_run_on_cluster, client)


def _run_locally(jobs: int, chunks: Sequence[Chunk]) -> Iterator[tuple[int, Floats]]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    watch = partial(_end_with, os.getpid())
    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, initializer=watch)
    try:
        yield from parallel(delayed(_run)(place, *chunk) for place, chunk in enumerate(chunks))
    except TerminatedWorkerError:
        raise RefusedError(
            f"A worker process was ended, perhaps for lack of memory; try fewer --jobs. {_KEPT}"
        ) from None


def _end_with(parent: int) -> None:
    """Have this worker exit with its parent: one that is killed cannot end its workers."""

    def watch() -> None:
        if sys.platform == "win32" and (process := multiprocessing.parent_process()):
            process.join()  # There an orphan keeps its parent's number.
        else:
            while os.getppid() == parent:
                time.sleep(_WATCH_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run_on_cluster(client: "Client", chunks: Sequence[Chunk]) -> Iterator[tuple[int, Floats]]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    source = _source()
    try:
        # A task, not scattered data, so that the scheduler can restore it if a worker is lost.
        settings = {id(chunk.setting): chunk.setting for chunk in chunks}
        shared = {
            key: client.submit(_checked, setting, source) for key, setting in settings.items()
        }
        futures = [
            client.submit(_run_checked, place, shared[id(chunk.setting)], chunk.replicates, source)
            for place, chunk in enumerate(chunks)
        ]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
    except (KilledWorker, CancelledError, ImportError, OSError, RuntimeError) as error:
        raise RefusedError(
            f"The cluster could not finish ({type(error).__name__}: {error}). Its scheduler and "
            f"workers must stay up and have this release of regfrt installed. {_KEPT}"
        ) from None


def _run(place: int, setting: Setting, replicates: range) -> tuple[int, Floats]:
    return place, run_replicates(setting, replicates)


def _checked(setting: Setting, source: str) -> Setting:
    if _source() != source:
        raise RefusedError(
            "A worker of the cluster runs other regfrt code than this machine, so its results "
            f"could differ. Install the same release everywhere. {_KEPT}"
        )
    return setting


def _run_checked(
    place: int, setting: Setting, replicates: range, source: str
) -> tuple[int, Floats]:
    return _run(place, _checked(setting, source), replicates)
