"""Clues to whether a line is a header."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.tables.column import counts_up, is_mostly_text
from sparseshare.client._files.formats.tables.names import are_a_series, find_pair, is_id
from sparseshare.client._files.formats.tables.records import Records
from sparseshare.client._files.text.numbers import is_missing, looks_numeric

_QUOTED_NUMBER = re.compile(r'"[-\d.]+"\W*$')
_YEARS = (1800, 2200)
_ROWS_COMPARED = 20


def _floats(cells: Sequence[str]) -> Array:
    def parse(cell: str) -> float:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return np.nan

    return np.array(list(map(parse, cells)))


class TopLine:
    """The first record. Its "numbers" and "words" are those above columns of numbers."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self.first, *rows = records.rows
        self.rows = [row for row in rows if len(row) == records.width]
        self._columns: list[Sequence[str]] = list(zip(*self.rows, strict=True)) or [[]] * records.width
        self.numeric = [at for at, cells in enumerate(self._columns) if not is_mostly_text(cells)]
        self._numbered = [at for at in self.numeric if looks_numeric(self.first[at])]
        self.numbers = [self.first[at] for at in self._numbered]
        worded = set(self.numeric) - set(self._numbered)
        self.words = sorted(at for at in worded if not is_missing(self.first[at]))
        self.corner = self.first[0]
        self.has_named_rows = bool(self.rows) and 0 not in self.numeric
        self.has_text_below = len(self.numeric) < records.width
        self.layout = records.reading.layout

    @cached_property
    def _top(self) -> Array:
        return _floats(self.numbers)

    @cached_property
    def _below(self) -> Array:
        rows = self.rows[:_ROWS_COMPARED]
        cells = [row[at] for row in rows for at in self._numbered]
        return _floats(cells).reshape(len(rows), len(self._numbered))

    @property
    def has_only_names(self) -> bool:
        return not self.numbers and bool(self.words or not self.corner or find_pair(self.first))

    @property
    def is_quoted_alone(self) -> bool:
        """R quotes names, and leaves numbers bare."""
        first, *others = self._records.sample[:_ROWS_COMPARED]
        return bool(self.rows and _QUOTED_NUMBER.search(first)) and not any('"' in it[-2:] for it in others)

    @property
    def has_empty_corner(self) -> bool:
        return bool(self.rows) and not self.corner

    @property
    def has_id_corner(self) -> bool:
        return bool(self.rows) and is_id(self.corner) and not self.is_like_the_rows

    @property
    def names_a_pair(self) -> bool:
        return self.has_named_rows and self.numbers == ["0"] and find_pair(self.first) is not None

    @property
    def are_whole(self) -> bool:
        return all(map(str.isdecimal, self.numbers))

    @property
    def are_distinct(self) -> bool:
        return len(set(self.numbers)) == len(self.numbers)

    @property
    def counts_up(self) -> bool:
        return counts_up(self.numbers)

    @property
    def is_consecutive(self) -> bool:
        return self.counts_up or counts_up(self.numbers[::-1])

    @property
    def counts_from_zero(self) -> bool:
        return self.numbers[:1] == ["0"] and (len(self.numbers) == 1 or self.counts_up)

    @property
    def rises(self) -> bool:
        return len(self.numbers) > 2 and bool((np.diff(self._top) > 0).all())

    @property
    def rises_beyond_chance(self) -> bool:
        return self.rises and (len(self.numbers) > 4 or self.towers or self._has_even_steps)

    @property
    def may_be_names(self) -> bool:
        return self.are_whole or self.rises

    @property
    def numbers_columns(self) -> bool:
        return self.counts_up and (self.counts_from_zero or len(self.numbers) > 3)

    @property
    def rows_rise(self) -> bool:
        """Whether most lines below do, so that it marks no header."""
        rising: Any = (np.diff(self._below) > 0).all(axis=1)
        return len(self.numbers) > 1 and 2 * int(np.count_nonzero(rising)) > len(rising)

    @property
    def are_years(self) -> bool:
        def within(numbers: Array) -> Array:
            return (numbers >= _YEARS[0]) & (numbers <= _YEARS[1])

        if not (self.rows and self.numbers and self.are_whole and self.are_distinct):
            return False
        return bool(within(self._top).all() and 2 * within(self._below).sum() < self._below.size)

    @property
    def towers(self) -> bool:
        """Whether they are distinct, and all above every number below."""
        if len(self.numbers) < 2 or not self.are_distinct:
            return False
        return not (self._below >= self._top.min()).any()

    @property
    def alone_is_whole(self) -> bool:
        below = (cell for at in self.numeric for cell in self._columns[at])
        return bool(self.rows) and self.are_whole and not any(cell.lstrip("-").isdecimal() for cell in below)

    @property
    def is_spelled_apart(self) -> bool:
        """Whether it has 5 where the rest would have 5.0, or alone has fractions."""
        if not self.rows or len(self.numbers) < 2 or not self.are_distinct:
            return False
        whole_below = self._below == np.floor(self._below)
        if self.alone_is_whole:
            return bool(whole_below.any())
        below = (row[at] for row in self.rows for at in self._numbered)
        is_corner = self.has_named_rows and not self.has_corner_like_the_names
        return is_corner and self.rises and not self.are_whole and all(map(str.isdecimal, below))

    @property
    def is_full_over_zeros(self) -> bool:
        is_full = len(self.numbers) > 2 and self.are_distinct and self.are_whole and self._top.all()
        return bool(is_full and 2 * np.count_nonzero(np.nan_to_num(self._below)) <= self._below.size)

    @property
    def is_like_the_rows(self) -> bool:
        """Whether one of its names comes again below, or starts a series that goes on there."""
        names = [
            (self.first[at], cells) for at, cells in enumerate(self._columns) if at not in self._is_numeric
        ]
        return any(
            name in cells or (len(name) > 1 and any(are_a_series(name, cell) for cell in cells))
            for name, cells in names
        )

    @property
    def has_corner_like_the_names(self) -> bool:
        return self.has_capital_corner or {len(self.corner)} == set(map(len, self._columns[0]))

    @property
    def has_capital_corner(self) -> bool:
        """As the symbols of genes and of shares are."""
        names = self._columns[0]
        return (
            len(self.corner) > 1 and self.corner.isupper() and 2 * sum(map(str.isupper, names)) > len(names)
        )

    @property
    def has_coded_corner(self) -> bool:
        """Such as TP53, which no one would write as a heading."""
        return self.has_capital_corner and any(map(str.isdecimal, self.corner))

    @property
    def has_fractions_like_the_rows(self) -> bool:
        """One line in six of three measurements rises by chance, but seldom in even steps."""
        if not all((each != np.floor(each)).any() for each in (self._top, np.nan_to_num(self._below))):
            return False
        return not (self.towers or len(self.numbers) > 6 or self._has_even_steps)

    @property
    def _has_even_steps(self) -> bool:
        """Or even ratios, as doses have."""
        top = self._top
        return bool(np.allclose(np.diff(top, 2), 0) or np.allclose(top[1:-1] ** 2, top[:-2] * top[2:]))

    @property
    def is_like_entries_or_rows(self) -> bool:
        """Whether the rows below count up too, or it may be the first of triplets, which often is 0, 1."""
        if self.rises and self.rows_rise:
            return True
        if self.layout is not None or len(self.first) > 3:
            return self.layout == "triplets"
        return all(cell.isdecimal() for row in self.rows for cell in row[:2])

    @cached_property
    def _is_numeric(self) -> frozenset[int]:
        return frozenset(self.numeric)
