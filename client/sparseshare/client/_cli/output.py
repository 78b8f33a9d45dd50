"""Results go to standard output and all else to standard error, as text that cannot steer a terminal."""

import io
import json
import logging
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from sparseshare.client._util.log import log
from sparseshare.client._util.text import printable
from sparseshare.core.errors import SparseShareWarning
from sparseshare.core.util.display import folded_command, wrapped

_LEAST_CELL = 24


def say(text: object = "") -> None:
    """Lines are never cut. A name in `text` must have had its line breaks escaped."""
    lines = (_fitted(printable(line), sys.stdout) for line in str(text).split("\n"))
    print("\n".join(lines), flush=True)


def note(line: str) -> None:
    if sys.stderr:
        sys.stderr.write(_fitted(printable(line), sys.stderr) + "\n")
        sys.stderr.flush()


def show(text: object, values: Any, as_json: bool) -> None:
    if not as_json:
        say(text)
        return
    # JSON has no infinity, which a policy's decoys can be.
    finite = json.loads(json.dumps(values), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2), flush=True)


def _fitted(line: str, stream: TextIO | None) -> str:
    """Wrapped for a terminal. In a pipe or a log, each stays one line."""
    # While a bar is up, rich stands in for the stream, and its older proxies deny being a terminal.
    if not (stream and getattr(stream, "rich_proxied_file", stream).isatty()):
        return line
    width = shutil.get_terminal_size().columns
    if len(line) <= width:
        return line
    if line.lstrip().startswith(("sparseshare ", "sparseshare-server ")):
        return folded_command(line, width)
    # A table's last cell goes on under itself, if there is room.
    cells, gap, last = line.rpartition("  ")
    if gap and len(cells) < width - _LEAST_CELL:
        return wrapped(last, cells + gap, " " * len(cells + gap), width)
    return wrapped(line, later="    ", width=width)


def shell_line(*words: object) -> str:
    """A command that can be pasted into a shell."""

    def quoted(word: str) -> str:
        if word.isprintable():
            return shlex.quote(word)
        return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"

    return " ".join(quoted(str(word)) for word in words)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    def as_line(message: Warning | str, *where: object, **more: object) -> None:
        note(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=SparseShareWarning, append=True)
        warnings.showwarning = as_line
        yield


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"log: {record.getMessage()}")


_LINES = _Lines()


@contextmanager
def log_as_lines() -> Iterator[None]:
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(_LINES)
    try:
        yield
    finally:
        log.removeHandler(_LINES)
        log.setLevel(level)


def tolerate_any_encoding() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def drop_unwritable() -> None:
    """Python would otherwise try again as it exits, complain, and change the exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
