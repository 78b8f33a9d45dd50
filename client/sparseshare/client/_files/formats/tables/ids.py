"""The ids of triplets, as indices or as names."""

import unicodedata
from functools import cached_property

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.cells import Cells
from sparseshare.client._files.text.grid import Grid
from sparseshare.client._files.text.numbers import looks_numeric

_SCIENTIFIC = r"^\d[.,]\d{1,5}E\+\d\d$"


class NotIndices(Exception):
    """Its text ends the sentence "Some ids ..."."""


def check_indices(grid: Grid, column: int, kind: str | None) -> Array:
    """A column as indices, unless its spelling shows it to hold names."""
    cells = grid.column(column)
    if cells.where(cells.starts_with("0") & (cells.lengths > 1)).matches(r"^0\d").any():
        raise NotIndices("have leading zeros")
    if (integers := cells.integers()) is not None:
        return integers
    if kind != "indices":
        distinct = cells.numbered()[0].tolist()
        if all(map(str.isdecimal, distinct)):
            raise NotIndices("are very large")
        if not all(map(looks_numeric, distinct)):
            raise NotIndices("are not numbers")
    return grid.indices(column)


class Ids:
    """Gives each distinct name its place in sorted order, which is known once all have been seen."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._blocks: list[Cells] = []
        self._count = 0
        self.names: list[str] = []

    def number(self, grid: Grid, column: int) -> Array:
        """Numbers that stand for the names until `sort`. One name may get several."""
        distinct, places = _numbered(grid, column)
        self._blocks.append(distinct)
        self._count += len(distinct)
        return places.astype(np.int64) + (self._count - len(distinct))

    def meet(self, grid: Grid, column: int) -> None:
        """Take note of the names, in memory that grows only with the distinct ones."""
        self.number(grid, column)
        if self._count > 2 * len(self._blocks[0]):
            self._blocks = [Cells.joining(self._blocks).numbered()[0]]
            self._count = len(self._blocks[0])

    def sort(self) -> Array:
        """Returns the place for each number that was given out."""
        distinct, numbers = Cells.joining(self._blocks).numbered()
        self._blocks = []
        unsorted = distinct.tolist()
        keys = unsorted
        if all(map(str.isdecimal, unsorted)):
            width = max(map(len, unsorted))
            keys = [name.zfill(width) + name for name in unsorted]
        elif len({unicodedata.normalize("NFKC", name).casefold() for name in unsorted}) < len(unsorted):
            self._reading.warn("Some ids differ only in letter case or Unicode form, and were kept apart.")
        if distinct.matches(_SCIENTIFIC).any():
            self._reading.warn("Some ids look rounded by a spreadsheet, so different ids may have merged.")
        order = sorted(range(len(keys)), key=keys.__getitem__)
        self.names = list(map(unsorted.__getitem__, order))
        places: Array = np.argsort(order).astype(np.int32).take(numbers)
        return places

    def place(self, grid: Grid, column: int) -> Array:
        """After `sort`."""
        distinct, numbers = _numbered(grid, column)
        places: Array = np.fromiter(map(self._places.__getitem__, distinct.tolist()), np.int64, len(distinct))
        return places.take(numbers)

    @cached_property
    def _places(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))


def _numbered(grid: Grid, column: int) -> tuple[Cells, Array]:
    cells = grid.column(column)
    if not cells.lengths.all():
        raise grid.error("this id is empty", int(cells.lengths.argmin()), column)
    return cells.numbered()
