"""Exit codes, and what is said when a command fails. docs/cli.md lists them."""

from contextlib import suppress
from enum import IntEnum

from sparseshare.client._cli.output import note
from sparseshare.core import errors


class ExitCode(IntEnum):
    OK = 0
    FAILED = 1
    INVALID = 2
    NOT_FOUND = 3
    EXISTS = 4
    UNAVAILABLE = 5
    CORRUPT = 6
    PROBLEMS = 7
    CONFLICT = 8
    MISSING_EXTRA = 9
    INTERRUPTED = 130
    CLOSED_PIPE = 141


class ProblemsFound(errors.SparseShareError):
    """A check ran to its end, and did not pass."""


_CODES: dict[type[BaseException], ExitCode] = {
    errors.InvalidInputError: ExitCode.INVALID,
    errors.NotFoundError: ExitCode.NOT_FOUND,
    errors.AlreadyExistsError: ExitCode.EXISTS,
    errors.UnavailableError: ExitCode.UNAVAILABLE,
    errors.CorruptionError: ExitCode.CORRUPT,
    ProblemsFound: ExitCode.PROBLEMS,
    errors.ConflictError: ExitCode.CONFLICT,
    errors.MissingExtraError: ExitCode.MISSING_EXTRA,
    errors.SparseShareError: ExitCode.FAILED,
    OSError: ExitCode.FAILED,
    MemoryError: ExitCode.FAILED,
}


def report(error: BaseException) -> ExitCode:
    """Say what went wrong, and what to run next. Any other error is a bug, and keeps its traceback."""
    if _stems_from(error, KeyboardInterrupt):
        _tell("interrupted")
        return ExitCode.INTERRUPTED
    if isinstance(error, SystemExit | BrokenPipeError) and _stems_from(error, BrokenPipeError):
        return ExitCode.CLOSED_PIPE
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            _tell(f"error: {_message(error)}", *(f"hint: {hint}" for hint in getattr(error, "__notes__", ())))
            return code
    raise error


def _stems_from(error: BaseException | None, kind: type[BaseException]) -> bool:
    """Libraries replace these errors with their own, on their way out."""
    return error is not None and (isinstance(error, kind) or _stems_from(error.__context__, kind))


def _message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError) and not isinstance(error, errors.SparseShareError):
        return "there is not enough memory"
    return str(error)


def _tell(*lines: str) -> None:
    with suppress(OSError):
        for line in lines:
            note(line)
