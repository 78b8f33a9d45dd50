"""A = D_r B D_c, with powers of two on both diagonals, and B in fixed point.

One scale for many entries fails on ordinary data: beside a column of timestamps, features keep a bit or two.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.domain import Floats, is_exact, matrix_floats
from sparseshare.core.compute.lines import Integers, Lines, Triplets

EMPTY = -(1 << 15)
"""The exponent of a line without entries. Whatever it scales comes to zero."""
Exponents = NDArray[np.int32]
_MOST_BITS = 62


@dataclass(frozen=True, eq=False)
class Axis:
    lines: Lines
    exponents: Exponents
    norm: float
    """No line's integers have a greater absolute sum."""
    count: int
    """No line has more entries."""


@dataclass(frozen=True, eq=False)
class Scales:
    """An entry is stored as the integer nearest to its value × 2^(bits − row exponent − column exponent)."""

    rows: Axis
    columns: Axis
    bits: int
    is_exact: bool

    def integers(self, entries: Triplets) -> NDArray[Any]:
        return entries.values if self.is_exact else np.rint(self.unrounded(entries)).astype(np.int64)

    def unrounded(self, entries: Triplets) -> Floats:
        return _scaled(entries, self.bits - self.rows.exponents.take(entries.rows), self.columns.exponents)


def measure(
    entries: Callable[[], Iterable[Triplets]], rows: Lines, columns: Lines, dtype: np.dtype[Any], room: int
) -> Scales:
    """Scales under which products stay below 2^room, and leave a vector as many digits as the matrix."""
    if is_exact(dtype):
        row_exponents, column_exponents = np.zeros(len(rows), np.int32), np.zeros(len(columns), np.int32)
    else:
        row_exponents, column_exponents = _equilibrate(entries, len(rows), len(columns))
    by_row, by_column, squares = _Sums(len(rows)), _Sums(len(columns)), 0.0
    for part in entries():
        sizes = np.abs(_scaled(part, -row_exponents.take(part.rows), column_exponents))
        by_row.add(part.rows, sizes)
        by_column.add(part.columns, sizes)
        squares += np.square(sizes).sum()
    bits = 0
    if squares and not is_exact(dtype):
        typical = math.sqrt(squares / by_row.counts.sum())
        longest = max(by_row.sums.max(), by_column.sums.max())
        bits = min(math.floor((room - 1 - math.log2(longest * typical)) / 2), _MOST_BITS)
    rounding = 0 if is_exact(dtype) else 0.5
    return Scales(
        by_row.axis(rows, row_exponents, bits, rounding),
        by_column.axis(columns, column_exponents, bits, rounding),
        bits,
        is_exact(dtype),
    )


def _scaled(entries: Triplets, row_shifts: Exponents, column_exponents: Exponents) -> Floats:
    scaled: Floats = np.ldexp(
        entries.values.astype(np.float64), row_shifts - column_exponents.take(entries.columns)
    )
    return scaled


def _equilibrate(
    entries: Callable[[], Iterable[Triplets]], rows: int, columns: int
) -> tuple[Exponents, Exponents]:
    """Scale one axis by its largest entries, then the other. Either order can cost digits, so try both."""
    first_rows, then_rows = np.full((2, rows), EMPTY, np.int32)
    first_columns, then_columns = np.full((2, columns), EMPTY, np.int32)
    for part in entries():
        _, sizes = np.frexp(matrix_floats(part.values))
        np.maximum.at(first_rows, part.rows, sizes)
        np.maximum.at(first_columns, part.columns, sizes)
    for part in entries():
        _, sizes = np.frexp(part.values.astype(np.float64))
        np.maximum.at(then_rows, part.rows, sizes - first_columns.take(part.columns))
        np.maximum.at(then_columns, part.columns, sizes - first_rows.take(part.rows))
    # The higher an entry's two exponents, the fewer bits it keeps.
    row_excess, column_excess = first_rows - then_rows, then_columns - first_columns
    cost_of_rows_first = sum(
        int(row_excess.take(part.rows).sum() + column_excess.take(part.columns).sum()) for part in entries()
    )
    return (first_rows, then_columns) if cost_of_rows_first < 0 else (then_rows, first_columns)


class _Sums:
    def __init__(self, length: int) -> None:
        self.sums, self.counts = np.zeros(length), np.zeros(length, np.int64)

    def add(self, lines: Integers, sizes: Floats) -> None:
        np.add.at(self.sums, lines, sizes)
        np.add.at(self.counts, lines, 1)

    def axis(self, lines: Lines, exponents: Exponents, bits: int, rounding: float) -> Axis:
        count = int(self.counts.max(initial=0))
        norm = math.ldexp(self.sums.max(initial=0), bits) + rounding * count
        return Axis(lines, np.where(self.counts > 0, exponents, EMPTY).astype(np.int32), norm, count)
