"""How the core is compiled, and where the machine code is kept.

Numba's own cache notices a change only in the file of the function it stores, not in the functions
called from there, and it writes beside the source. This one is keyed by all of the core's source
and lives in the user's cache folder, so a read-only installation caches too.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import intrinsic
from platformdirs import user_cache_path

from regfrt.progress import SILENT, Progress

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime nothing can allocate, and no array is reference-counted.
_njit: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
_listener: ContextVar[Progress] = ContextVar("listener", default=SILENT)


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    dispatcher = _njit(function, no_cpython_wrapper=True)
    template = dispatcher.get_call_template
    # Numba would otherwise compile a copy for each constant passed as an argument.
    dispatcher.get_call_template = lambda types, named: template(
        tuple(map(numba.types.unliteral, types)), named
    )
    return dispatcher


def generated(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function given as LLVM code. Callers leave out the definition's first argument."""
    return intrinsic(definition)


def kernel(purpose: str) -> Callable[[Function], Function]:
    """Compile, at its first call, a function that Python calls. `purpose` also names its cache."""

    def decorate(function: Function) -> Function:
        function.__qualname__ = purpose.replace(" ", "_")
        dispatcher = _njit(function)
        folder, build = cache_folder(), dispatcher.compile

        def compile_once(signature: Any) -> Any:
            if folder is None:
                _listener.get().note(
                    f"Compiling {purpose}. No cache folder is writable, so every run does this; "
                    "set REGFRT_CACHE_DIR to one that is."
                )
                return build(signature)
            with FileLock(folder / f"{function.__qualname__}.lock"):
                return build(signature)

        if folder is not None:
            dispatcher._cache = _Cache(function, purpose)
        dispatcher.compile = compile_once
        return dispatcher

    return decorate


@contextmanager
def announcing(progress: Progress) -> Iterator[None]:
    """Tell `progress` of any compilation in this thread."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


@cache
def cache_folder() -> Path | None:
    """The folder for this source's machine code, or None if it cannot be written."""
    core = Path(__file__).parent
    digest = hashlib.sha256(numba.__version__.encode())
    for source in (*sorted(core.glob("*.py")), core.parent / "engine.py"):
        digest.update(source.read_bytes())
    root = os.environ.get("REGFRT_CACHE_DIR") or user_cache_path("regfrt", appauthor=False)
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Locator:
    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls()

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> int:
        return 0

    def get_disambiguator(self) -> str:
        return "0"


class _Storage(CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(FunctionCache):
    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any], purpose: str) -> None:
        super().__init__(function)
        self._purpose = purpose

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        # The folder and the purpose identify the code; Numba's key of a closure is not stable.
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _listener.get().note(
                f"Compiling {self._purpose} for this machine. This takes some seconds, once."
            )
        return compiled
