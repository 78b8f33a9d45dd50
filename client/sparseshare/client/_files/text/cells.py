"""Many short strings at once. Arrow splits and converts them, so that no Python code runs for each.

Arrays are made from buffers and read from buffers, as pyarrow's own conversions import pandas.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparseshare.client._files.arrays import Array

ANY_SPACE = " "
"""As a delimiter, any run of white space."""


class Cells:
    def __init__(self, strings: Any) -> None:
        self._strings = strings

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        return cls.ending_in("\0", "\0".join([*texts, ""]).encode())

    @classmethod
    def ending_in(cls, mark: str, data: bytes) -> "Cells":
        """The strings of UTF-8 `data`, each of which is followed by `mark`."""
        bounds = np.array([0, len(data) - 1] if data else [0], np.int64)
        buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
        whole = pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, buffers)
        return cls(pc.split_pattern(whole, mark).values)

    @classmethod
    def joining(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(pa.concat_arrays([part._strings for part in parts]))

    def __len__(self) -> int:
        return len(self._strings)

    def tolist(self) -> list[str]:
        texts: list[str] = self._strings.to_pylist()
        return texts

    def take(self, indices: Array) -> "Cells":
        buffer = pa.py_buffer(np.ascontiguousarray(indices, np.int64))
        positions = pa.Array.from_buffers(pa.int64(), len(indices), [None, buffer])
        return Cells(self._strings.take(positions))

    def where(self, mask: Array) -> "Cells":
        if mask.all():
            return self
        bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
        return Cells(self._strings.filter(pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits])))

    def split(self, delimiter: str, most_splits: int | None = None) -> tuple["Cells", Array]:
        """All the parts in order, and how many each string has."""
        if delimiter == ANY_SPACE:
            split = pc.ascii_split_whitespace if self.joined.isascii() else pc.utf8_split_whitespace
            lists = split(self.stripped()._strings)
        else:
            lists = pc.split_pattern(self._strings, delimiter, max_splits=most_splits)
        return Cells(lists.values), np.diff(_to_numpy(lists.offsets, np.int32))

    def stripped(self, characters: str | None = None) -> "Cells":
        if characters is not None:
            return Cells(pc.utf8_trim(self._strings, characters))
        if not self.joined or self._bytes.view(np.int8).min() > ord(" "):
            return self
        trim = pc.ascii_trim_whitespace if self.joined.isascii() else pc.utf8_trim_whitespace
        return Cells(trim(self._strings))

    def replaced(self, pattern: str, replacement: str) -> "Cells":
        return Cells(pc.replace_substring_regex(self._strings, pattern, replacement))

    def matches(self, pattern: str) -> Array:
        return _to_numpy(pc.match_substring_regex(self._strings, pattern).cast(pa.uint8()), np.bool_)

    def counts(self, character: str) -> Array:
        """How often each string holds an ASCII character."""
        return np.diff(np.searchsorted(np.flatnonzero(self._bytes == ord(character)), self._bounds))

    def has_only_enclosing(self, mark: str) -> bool:
        """Whether an ASCII mark occurs only in pairs, each of which is the two ends of a string."""
        marks = np.flatnonzero(self._bytes == ord(mark))
        opening, closing, bounds = marks[::2], marks[1::2], self._bounds
        owners = np.searchsorted(bounds, opening, "right") - 1
        return np.array_equal(bounds[owners], opening) and np.array_equal(bounds[owners + 1], closing + 1)

    def holds(self, characters: str) -> bool:
        """Whether any string holds any of these ASCII characters."""
        return any(byte in self.joined for byte in characters.encode())

    def starts_with(self, characters: str) -> Array:
        """Which strings start with one of these ASCII characters."""
        return self._has_at(self._bounds[:-1], characters)

    def ends_with(self, characters: str) -> Array:
        return self._has_at(self._bounds[1:] - 1, characters)

    def numbered(self) -> tuple["Cells", Array]:
        """The distinct strings in order of appearance, and the place of each string among them."""
        encoded = self._strings.dictionary_encode()
        return Cells(encoded.dictionary), _to_numpy(encoded.indices, np.int32)

    def may_be_integers(self) -> bool:
        """Whether there is no letter and no point. Arrow would read 0x1F as an integer."""
        return not self.holds(".") and bool(self._bytes.max(initial=0) <= ord("9"))

    def integers(self) -> Array | None:
        return self._cast(np.int64) if self.may_be_integers() else None

    def floats(self) -> Array | None:
        return None if self.holds("(,") else self._cast(np.float64)

    @cached_property
    def lengths(self) -> Array:
        """In bytes."""
        return np.diff(self._bounds)

    @cached_property
    def joined(self) -> bytes:
        if not len(self):
            return b""
        first, end = self._offsets[[0, -1]].tolist()
        return bytes(memoryview(self._strings.buffers()[2] or b"")[first:end])

    @property
    def _bytes(self) -> Array:
        return np.frombuffer(self.joined, np.uint8)

    @property
    def _offsets(self) -> Array:
        if not len(self):
            return np.zeros(1, np.int64)
        return np.frombuffer(self._strings.buffers()[1], np.int64, len(self) + 1, 8 * self._strings.offset)

    @property
    def _bounds(self) -> Array:
        offsets = self._offsets
        return offsets - offsets[0] if offsets[0] else offsets

    def _has_at(self, positions: Array, characters: str) -> Array:
        if not self.holds(characters):
            return np.zeros(len(self), bool)
        wanted = np.zeros(256, bool)
        wanted[list(characters.encode())] = True
        found: Array = wanted.take(self._bytes.take(positions, mode="clip")) & (self.lengths > 0)
        return found

    def _cast(self, dtype: Any) -> Array | None:
        if not self.lengths.all():  # Arrow is slow to refuse many cells.
            return None
        try:
            return _to_numpy(self._strings.cast(pa.from_numpy_dtype(dtype)), dtype)
        except pa.ArrowInvalid:
            return None


def _to_numpy(array: Any, dtype: Any) -> Array:
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)
