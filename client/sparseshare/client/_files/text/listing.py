"""A file that lists entries, as a matrix in memory or, where the rows are in order, as a stream."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array, is_entry
from sparseshare.client._files.entries import are_ascending, assemble, check_rows, index_dtype, outside_error
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.streams import RowStream, Symmetry, should_stream
from sparseshare.client._files.text.values import Values, extended

Pair = tuple[int, int]


class Entries(NamedTuple):
    rows: Array
    columns: Array
    values: Array
    lines: Array

    def part(self, which: slice | Array) -> "Entries":
        return Entries(*(field[which] for field in self))


Scan = Callable[[], Iterator[Entries]]
"""Reads the file from its start, and gives its entries block by block."""


class Listing:
    """The entries of a file, with their indices as it gives them."""

    def __init__(self, scan: Scan, reading: Reading, *, may_stream: bool = True) -> None:
        self._scan, self._reading = scan, reading
        self._is_streamed = may_stream and should_stream(reading)
        self._gather()
        if not self._has_rows_in_order:
            self._is_streamed = False
            self._gather()

    def _gather(self) -> None:
        self.count = self._nonzeros = 0
        self.lowest, self.highest = np.full(2, np.iinfo(np.int64).max), np.full(2, -1)
        self.indices: list[Array] = [np.empty(0, np.int32), np.empty(0, np.int32)]
        self.values = Values(self._reading, keep=not self._is_streamed)
        self._has_rows_in_order = self._is_ascending = True
        self._last: Pair | None = None
        self._symmetry = Symmetry()
        for entries in self._scan():
            self.values.add(entries.values, entries.lines)
            if len(entries.rows):
                self._add(entries)
            if not self._has_rows_in_order:
                return

    def _add(self, entries: Entries) -> None:
        rows, columns = entries.rows, entries.columns
        self.count += len(rows)
        self.lowest = np.minimum(self.lowest, [rows.min(), columns.min()])
        self.highest = np.maximum(self.highest, [rows.max(), columns.max()])
        if self._is_streamed:
            self._follow_order(rows, columns)
            self._nonzeros += int(np.count_nonzero(is_entry(entries.values)))
            self._symmetry.add(rows, columns)
            return
        dtype = index_dtype(int(self.highest.max()) + 1, -int(self.lowest.min()), self.count)
        for axis, block in enumerate((rows, columns)):
            self.indices[axis] = extended(self.indices[axis].astype(dtype, copy=False), block)

    def _follow_order(self, rows: Array, columns: Array) -> None:
        first, last = (int(rows[0]), int(columns[0])), self._last
        self._has_rows_in_order = (not last or last[0] <= first[0]) and bool((rows[1:] >= rows[:-1]).all())
        self._is_ascending &= (not last or last < first) and are_ascending(rows, columns)
        self._last = int(rows[-1]), int(columns[-1])

    def renumber(self, places: tuple[Array, Array]) -> None:
        """Replace each index by its place. For a listing in memory."""
        self.indices = [
            new.astype(old.dtype).take(old) for new, old in zip(places, self.indices, strict=True)
        ]
        self.lowest, self.highest = np.zeros(2, np.int64), np.array([each.max() for each in places])

    def has_repeats(self) -> bool:
        """Whether a position comes twice. For a listing in memory."""
        order = np.lexsort(self.indices)
        rows, columns = (np.diff(axis[order]) for axis in self.indices)
        return bool(((rows == 0) & (columns == 0)).any())

    def line_of(self, entry: int) -> int | None:
        for entries in self._scan():
            if entry < len(entries.lines):
                return int(entries.lines[entry])
            entry -= len(entries.lines)
        return None

    def first_line(self, test: Callable[[Entries], Array]) -> int | None:
        """That of the first entry that passes the test."""
        for entries in self._scan():
            if (passed := test(entries)).any():
                return int(entries.lines[passed.argmax()])
        return None

    def check_inside(self, shape: Pair, base: Pair) -> None:
        check_rows(shape, self._reading)
        ends = [length + first for length, first in zip(shape, base, strict=True)]
        if not self.count or ((self.lowest >= base).all() and (self.highest < ends).all()):
            return

        def is_outside(entries: Entries) -> Array:
            rows, columns = entries.rows, entries.columns
            return (rows < base[0]) | (rows >= ends[0]) | (columns < base[1]) | (columns >= ends[1])

        raise outside_error(shape, self._reading, self.first_line(is_outside))

    def matrix(self, shape: Pair, base: Pair, *, repeats_add_up: bool = False) -> Any:
        """A `csr_array` or a `RowStream`. `base` is the index of the first row, and of the first column."""
        self.check_inside(shape, base)
        if self._is_streamed:
            return self._stream(shape, base, repeats_add_up)
        rows, columns = self.indices
        rows -= base[0]
        columns -= base[1]
        values, reading = self.values.array, self._reading
        return assemble(rows, columns, values, shape, reading, self.line_of, repeats_add_up=repeats_add_up)

    def _stream(self, shape: Pair, base: Pair, repeats_add_up: bool) -> RowStream:
        blocks = partial(self._row_blocks, shape, base, repeats_add_up)
        nonzeros = self._nonzeros
        if not self._is_ascending:
            # Positions may repeat, which must show before a node is sent anything.
            stored = nonzeros = 0
            for block in blocks():
                stored, nonzeros = stored + block.nnz, nonzeros + int(np.count_nonzero(is_entry(block.data)))
            if stored < self.count:
                self._reading.note(
                    f"Merged {self.count - stored:,} of the entries with one at the same position."
                )
        is_symmetric = shape[0] == shape[1] and self._symmetry.holds
        return RowStream(shape, self.values.dtype, nonzeros, blocks, is_symmetric)

    def _row_blocks(self, shape: Pair, base: Pair, repeats_add_up: bool) -> Iterator[Any]:
        quiet = replace(self._reading, notes=[], warnings=[])

        def block(entries: Entries, top: int, end: int) -> Any:
            rows, columns = entries.rows - top, entries.columns - base[1]
            return assemble(
                rows,
                columns,
                entries.values,
                (end - top, shape[1]),
                quiet,
                lambda entry: int(entries.lines[entry]),
                repeats_add_up=repeats_add_up,
            )

        top, nothing = base[0], np.empty(0, np.int64)
        held = Entries(nothing, nothing, nothing.astype(self.values.dtype), nothing)
        for entries in self._scan():
            entries = entries._replace(values=entries.values.astype(self.values.dtype, copy=False))
            held = Entries(*map(np.concatenate, zip(held, entries, strict=True)))
            # The last row may go on in the next block.
            if len(held.rows) and (last := int(held.rows[-1])) > top:
                cut = int(np.searchsorted(held.rows, last))
                yield block(held.part(slice(cut)), top, last)
                top, held = last, held.part(slice(cut, None))
        yield block(held, top, shape[0] + base[0])
