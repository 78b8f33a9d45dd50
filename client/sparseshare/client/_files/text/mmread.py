"""`scipy.io.mmread`, for the files that it is sure to read right.

It ignores whatever follows the first number in a line's last field: it reads 1,5 as 1 and 1.5D3 as 1.5.
So every line is matched first. A regular expression would take longer than scipy does. Instead, each kind
of character becomes a stream of bits, and one cursor for each line moves along them, all at once.
"""

import io
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy.io

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.entries import compress_rows
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_blocks

_BUFFER_BYTES = 1 << 17
FEWEST_ENTRIES = 10_000
"""For fewer, there is no time to gain."""


def read_with_scipy(reading: Reading, header: str, field: str, size_line: int) -> Any | None:
    """The matrix of a coordinate file, or None if it needs more care. `header` replaces its first lines."""
    if field not in ("real", "integer", "pattern") or reading.decimal == ",":
        return None
    lines = _MatchedLines(reading, header, field, size_line)
    try:
        listed = scipy.io.mmread(io.BufferedReader(lines, _BUFFER_BYTES), spmatrix=False)
    except (ValueError, OverflowError, MemoryError):
        listed = None
    if lines.failure:
        raise lines.failure
    if listed is None or not lines.are_all_matched:
        return None
    # Such a number may be an integer that was rounded, or have overflowed.
    if field == "real" and not max(listed.data.max(), -listed.data.min()) < LARGEST_EXACT_FLOAT:
        return None
    matrix = compress_rows(listed.row, listed.col, listed.data, listed.shape)
    return matrix if matrix.nnz == listed.nnz else None


class _MatchedLines(io.RawIOBase):
    """A file that ends before the first block that does not match. scipy's threads parse as it matches."""

    def __init__(self, reading: Reading, header: str, field: str, size_line: int) -> None:
        self.are_all_matched = False
        self.failure: BaseException | None = None
        self._blocks = self._match(reading, field, size_line)
        self._block = io.BytesIO(header.encode())

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        while not (size := self._block.readinto(buffer)):
            try:
                self._block = io.BytesIO(next(self._blocks))
            except StopIteration:
                break
            except BaseException as error:  # It would not pass through scipy's C++ unchanged.
                self.failure = error
        return size

    def _match(self, reading: Reading, field: str, size_line: int) -> Iterator[bytes]:
        for data, first_line in read_blocks(reading):
            if first_line <= size_line:
                data = b"".join(data.split(b"\n", size_line - first_line + 1)[size_line - first_line + 1 :])
            if data and not are_entries(data, field):
                return
            yield data
        self.are_all_matched = True


def are_entries(data: bytes, field: str) -> bool:
    """Whether every line is two indices and at most one plain number, as the field requires."""
    if not data.endswith(b"\n"):
        return False
    text = np.frombuffer(data, np.uint8)
    # Whole words, with room for a cursor after the last line.
    mask = np.zeros(len(text) + 64 - len(text) % 64, bool)

    def bits(compare: np.ufunc, character: int) -> Array:
        compare(text, character, out=mask[: len(text)])
        return np.packbits(mask, bitorder="little").view("<u8")

    def any_of(characters: bytes) -> Array:
        found = [bits(np.equal, character) for character in characters if character in data]
        return reduce(np.bitwise_or, found) if found else np.zeros_like(digits)

    digits = bits(np.greater_equal, ord("0")) & bits(np.less_equal, ord("9"))
    blanks, ends = any_of(b" \t"), any_of(b"\n")
    starts = _add(ends, ends)
    starts[0] |= 1
    at = _past_run(_past_run(starts & digits, digits) & blanks, blanks)
    at = _past_run(at & digits, digits)
    if field != "pattern":
        at = _past_number(_past_run(at & blanks, blanks), digits, any_of, field)
    return bool(np.array_equal(at, ends))


def _past_number(at: Array, digits: Array, any_of: Callable[[bytes], Array], field: str) -> Array:
    signs = any_of(b"+-")
    at = _past_run(_past_optional(at, signs) & digits, digits)
    if field == "integer":
        return at
    at = _past_run(_past_optional(at, any_of(b".")), digits)
    marks = at & any_of(b"eE")
    exponents = _past_run(_past_optional(_add(marks, marks), signs) & digits, digits)
    past: Array = (at ^ marks) | exponents
    return past


def _past_optional(at: Array, kind: Array) -> Array:
    """Adding a bit to itself moves it one place on."""
    return _add(at, at & kind)


def _past_run(at: Array, kind: Array) -> Array:
    """Adding a bit to a run of ones carries it to the place after the run."""
    past: Array = _add(at, kind) & ~kind
    return past


def _add(first: Array, second: Array) -> Array:
    """A carry crosses one word's edge. A cursor in a longer run is lost, and so fails the match."""
    total: Array = first + second
    total[1:] += (total < first)[:-1].astype(np.uint64)
    return total
