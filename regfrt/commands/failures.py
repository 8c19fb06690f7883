"""How a command that fails ends: with a message and an exit status, and no traceback."""

import errno
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from regfrt.commands.console import tell
from regfrt.errors import RefusedError, RegfrtError

INTERRUPTED = 130

_ADVICE = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EACCES: "Check its permissions, and close any program that has it open.",
    errno.EROFS: "Work in a folder that you can write to.",
}


class PlainFailures(TyperGroup):
    """The group of all commands. Only a defect of regfrt itself shows a traceback."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except RegfrtError as error:
            _stop(f"Error: {error}", error.exit_status)
        except BrokenPipeError:
            raise  # The reader has gone, as after `| head`; typer ends quietly.
        except OSError as error:
            _stop(f"Error: {_in_words(error)}", RefusedError.exit_status)
        except MemoryError:
            _stop("Error: out of memory. Use fewer draws or fewer jobs.", RefusedError.exit_status)
        except (KeyboardInterrupt, typer.Abort):
            _stop("Interrupted.", INTERRUPTED)


def _in_words(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    advice = _ADVICE.get(error.errno or 0, "")
    return f"{place}{error.strerror or error}. {advice}".rstrip()


def _stop(message: str, status: int) -> NoReturn:
    tell(message)
    raise typer.Exit(status)
