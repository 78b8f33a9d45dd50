"""Results go to standard output and all else to standard error, as text that cannot steer a terminal."""

import io
import json
import logging
import os
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparseshare.client._util.log import log
from sparseshare.client._util.text import printable
from sparseshare.core.errors import SparseShareWarning


def say(text: object = "") -> None:
    """Lines are neither wrapped nor cut. A name in `text` must have had its line breaks escaped."""
    print("\n".join(map(printable, str(text).split("\n"))), flush=True)


def note(line: str) -> None:
    if sys.stderr:
        sys.stderr.write(printable(line) + "\n")
        sys.stderr.flush()


def show(text: object, values: Any, as_json: bool) -> None:
    if as_json:
        # JSON has no infinity, which a policy's decoys can be.
        finite = json.loads(json.dumps(values), parse_constant=lambda _: None)
        text = json.dumps(finite, indent=2)
    say(text)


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
