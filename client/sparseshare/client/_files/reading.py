"""The options of one read, and the notes that it gathers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sparseshare.core.errors import InvalidInputError

_MOST_LISTED = 12


@dataclass
class Reading:
    path: Path
    key: str | None = None
    layout: str | None = None
    header: bool | None = None
    names: bool | None = None
    columns: Sequence[str | int] | None = None
    index_base: int | None = None
    duplicates: str | None = None
    missing: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dtype: np.dtype[Any] | None = None
    shape: tuple[int, ...] | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    progress: Callable[[int, int], object] | None = None
    """Told how many of the file's bytes have been read."""
    may_stream: bool = False
    """Whether the caller takes a `RowStream` in place of a large matrix."""
    is_trial: bool = False
    """A trial reads only the start of a file, to see where some options lead."""
    is_cut: bool = False
    """Whether the file goes on beyond what a trial saw."""
    decimal_found: str | None = None
    """The decimal mark of the numbers so far, which holds for the rest of the file."""

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Note a guess, or data left out."""
        if sentence not in self.notes:
            self.notes.append(sentence)
            self.warnings.append(sentence)

    def error(self, problem: str, line: int | None = None, column: int | None = None) -> InvalidInputError:
        place = "".join(f", {word} {at}" for word, at in (("line", line), ("column", column)) if at)
        return InvalidInputError(f"{self.path}{place}: {problem}")

    def pick(self, keys: Sequence[str], candidates: Sequence[str] | None = None) -> str:
        """The matrix that `key` names among `keys`, or else the only candidate."""
        if not keys:
            raise self.error("it holds no matrix")
        choices = f"pass {option('key', (candidates or keys)[0])} or another of: {', '.join(keys)}"
        if self.key is None:
            if len(candidates or keys) > 1:
                raise self.error(f"it holds {len(keys)} matrices; {choices}")
            return (candidates or keys)[0]
        if self.key not in keys:
            raise self.error(f"it holds no matrix named {self.key!r}; {choices}")
        return self.key

    def note_unread(self, others: Sequence[str]) -> None:
        if others:
            report = self.warn if self.key is None else self.note
            report(f"Not stored: {listing(others)}.")


def option(name: str, value: object) -> str:
    """An option as both Python and the command line spell it."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}={value!r} (--{flag} {value})"


def listing(items: Iterable[object]) -> str:
    words = [str(item) for item in items]
    rest = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")
