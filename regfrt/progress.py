"""How long work tells its caller where it stands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], None]


class Progress:
    """Says nothing. The command line passes a subclass that prints."""

    def note(self, message: str) -> None:
        """Tell the user something once, such as that compilation has started."""

    @contextmanager
    def task(self, label: str, total: int | None) -> Iterator[Advance]:
        """Yield a function to call with each number of finished steps, from any thread."""
        yield lambda steps: None


SILENT = Progress()
