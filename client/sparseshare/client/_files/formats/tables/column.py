"""What the contents of one column show."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.formats.tables.names import is_id
from sparseshare.client._files.text.cells import Cells
from sparseshare.client._files.text.grid import Grid
from sparseshare.client._files.text.numbers import is_missing, looks_numeric

_LEADING_ZERO = re.compile(r"0\d+")
_GROUP_MARK = re.compile(r"[,\s']|\.(?=\d{3}\.)|(?<=\.\d{3})\.")
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b.*|\d{1,2}:\d\d\b.*|.*\b[A-Za-z]{3,9}\.? .*\b\d{4}\b.*")
# From 1979 to 2039, in seconds down to nanoseconds; and dates written as 20240131.
_TIME_SPANS = (*((3e8 * unit, 2.2e9 * unit) for unit in (1, 1e3, 1e6, 1e9)), (19_000_101, 21_001_231))


def is_mostly_text(cells: Sequence[str]) -> bool:
    """Whether most cells are not numbers. A few such cells are mistakes, to be reported later."""
    words = {cell for cell in set(cells) if not looks_numeric(cell) and not is_missing(cell)}
    return bool(words) and 2 * sum(cell in words for cell in cells) > sum(
        not is_missing(cell) for cell in cells
    )


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive integers, as column numbers and years are."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(int(after) == int(before) + 1 for before, after in pairwise(cells))


@dataclass(eq=False)
class Column:
    """Spelling is judged by the `sample`, and order and repeats by the first block of lines."""

    index: int
    heading: str | None
    sample: Sequence[str]
    head: Grid
    grids: Callable[[], Iterator[Grid]]

    def __str__(self) -> str:
        return repr(self.heading) if self.heading else str(self.index + 1)

    @cached_property
    def is_text(self) -> bool:
        return is_mostly_text(self.sample)

    @cached_property
    def is_annotation(self) -> bool:
        """Whether it is text throughout. Numbers with units, or among words, are errors instead."""
        return self.is_text and not any(looks_numeric(cell.strip("%$€£¥ \u00a0")) for cell in self.sample)

    @cached_property
    def could_be_ids(self) -> bool:
        has_words = any(any(map(str.isalpha, cell.lower().replace("e", ""))) for cell in self.sample)
        if self.heading and has_words and is_id(self.heading):
            return True
        return self.is_text or all(cell.isdecimal() or not cell for cell in self.sample)

    @property
    def is_empty(self) -> bool:
        return all(map(is_missing, self.sample)) and len(self.distinct) == 1

    @property
    def has_leading_zeros(self) -> bool:
        return any(map(_LEADING_ZERO.fullmatch, self.sample))

    @property
    def has_zeros(self) -> bool:
        return not self.is_text and any(not cell.strip("0.,e+") for cell in self.sample)

    @cached_property
    def numbers(self) -> Array | None:
        return None if self.is_text else self._cells.floats()

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds 0, 1, 2 and so on, even if written as 2.0."""
        numbers = self.numbers
        return numbers is not None and bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())

    @property
    def is_integers(self) -> bool:
        return self._cells.integers() is not None

    @property
    def lowest(self) -> float:
        return np.nan if self.numbers is None else float(self.numbers.min())

    @property
    def highest(self) -> float:
        return np.nan if self.numbers is None else float(self.numbers.max())

    @property
    def rises(self) -> bool:
        if self.numbers is None or not self.is_whole or self.highest > LARGEST_EXACT_FLOAT:
            return False
        return bool((np.diff(self.numbers) > 0).all())

    @property
    def counts_up(self) -> bool:
        return self.rises and len(self.head) > 1 and self.highest - self.lowest == len(self.head) - 1

    @property
    def holds_dates(self) -> bool:
        return self.is_text and all(_DATE.fullmatch(cell) or is_missing(cell) for cell in self.sample)

    @property
    def holds_timestamps(self) -> bool:
        cells = [_GROUP_MARK.sub("", cell) for cell in self.sample if not is_missing(cell)]
        numbers = Cells.of(cells).floats()
        if numbers is None or not len(numbers):
            return False
        return any(first <= numbers.min() and numbers.max() <= last for first, last in _TIME_SPANS)

    @cached_property
    def _numbered(self) -> tuple[list[str], Array]:
        distinct, places = self._cells.numbered()
        return distinct.tolist(), places

    @property
    def distinct(self) -> list[str]:
        return self._numbered[0]

    @property
    def places(self) -> Array:
        """Of each cell among the distinct ones."""
        return self._numbered[1]

    @property
    def is_unique_so_far(self) -> bool:
        return len(self.distinct) == len(self.head)

    @cached_property
    def repeats(self) -> bool:
        """Anywhere in the file, since a melted table may list every row once before it starts again."""
        if not self.is_unique_so_far:
            return True
        seen: set[str] = set()
        count = 0
        for grid in self.grids():
            seen.update(grid.texts(self.index))
            count += len(grid)
            if len(seen) < count:
                return True
        return False

    @property
    def recurs(self) -> bool:
        """Whether repeats are the rule, and not a name or two that came twice."""
        return self.repeats if self.is_unique_so_far else len(self.distinct) <= 0.9 * len(self.head)

    @cached_property
    def _cells(self) -> Cells:
        return self.head.column(self.index)
