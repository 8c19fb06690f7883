"""Long work in pieces, on several threads. No piece depends on another."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from regfrt.core.compiling import announcing
from regfrt.progress import Progress


def in_pieces(
    work: Callable[[range], None], total: int, piece: int, jobs: int, progress: Progress, label: str
) -> None:
    """Call `work` on ranges of at most `piece` numbers that together make range(total)."""
    with announcing(progress), progress.task(label, total) as advance:

        def run(numbers: range) -> None:
            work(numbers)
            advance(len(numbers))

        if jobs == 1:
            for start in range(0, total, piece):
                run(range(start, min(start + piece, total)))
            return
        run(range(1))  # Any compilation is announced from here, and can be interrupted.
        piece = max(1, min(piece, total // (8 * jobs)))
        pieces = (range(start, min(start + piece, total)) for start in range(1, total, piece))
        pool = ThreadPoolExecutor(jobs)
        try:
            for _ in pool.map(run, pieces):
                pass
        finally:
            pool.shutdown(cancel_futures=True)
