"""A = D_r B D_c, with powers of two on both diagonals, and B in fixed point.

One scale for many entries fails on ordinary data: beside a column of timestamps, features keep a bit or two.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparseshare.core.compute.domain import Floats, is_exact, matrix_floats
from sparseshare.core.compute.lines import Lines, Triplets
from sparseshare.core.compute.passes import Exponents

EMPTY = -(1 << 15)
"""The exponent of a line without entries. Whatever it scales comes to zero."""
_MOST_BITS = 62
_SIZES, _SQUARES, _COUNT = range(3)


@dataclass(frozen=True, eq=False)
class Axis:
    lines: Lines
    exponents: Exponents
    norm: float
    """No line's integers have a greater absolute sum."""
    count: int
    """No line has more entries."""
    squares: Floats
    """The sum of the squares of each line's values."""


@dataclass(frozen=True, eq=False)
class Scales:
    """An entry is stored as the integer nearest to its value × 2^(bits − row exponent − column exponent)."""

    rows: Axis
    columns: Axis
    bits: int
    is_exact: bool

    def squares(self, axis: int) -> Floats:
        """Summed along an axis, as in numpy: along 0, there is one for each column."""
        kept = self.rows if axis else self.columns
        return kept.lines.scatter(kept.squares)


def summed_squares(segments: Iterable[tuple[slice, Floats]], shape: tuple[int, ...], axis: int) -> Floats:
    """From each segment's rows and its own sums."""
    totals = np.zeros(shape[0] if axis else shape[1])
    for rows, squares in segments:
        totals[rows if axis else slice(None)] += squares
    return totals


def measure(
    stored: Callable[[], Iterable[Triplets]],
    rows: Lines,
    columns: Lines,
    dtype: np.dtype[Any],
    room: int,
    passes: Any,
) -> Scales:
    """Scales under which products stay below 2^room, and leave a vector as many digits as the matrix."""

    def entries() -> Iterable[Triplets]:
        return map(_without_zeros, stored())

    lengths = len(rows), len(columns)
    exponents = _filled(lengths, 0) if is_exact(dtype) else _equilibrate(entries, lengths, passes)
    sums = by_row, by_column = np.zeros((len(rows), 3)), np.zeros((len(columns), 3))
    squares = sum(
        passes.add_sums(part.rows, part.columns, _floats(part), exponents, sums) for part in entries()
    )
    bits = 0
    if squares and not is_exact(dtype):
        typical = math.sqrt(squares / by_row[:, _COUNT].sum())
        longest = max(by_row[:, _SIZES].max(), by_column[:, _SIZES].max())
        bits = min(math.floor((room - 1 - math.log2(longest * typical)) / 2), _MOST_BITS)
    rounding = 0 if is_exact(dtype) else 0.5

    def axis(lines: Lines, exponents: Exponents, sums: Floats) -> Axis:
        count = int(sums[:, _COUNT].max(initial=0))
        norm = math.ldexp(sums[:, _SIZES].max(initial=0), bits) + rounding * count
        return Axis(
            lines,
            np.where(sums[:, _COUNT] > 0, exponents, EMPTY).astype(np.int32),
            norm,
            count,
            sums[:, _SQUARES],
        )

    return Scales(
        axis(rows, exponents[0], by_row), axis(columns, exponents[1], by_column), bits, is_exact(dtype)
    )


def _without_zeros(entries: Triplets) -> Triplets:
    """-0.0 is stored, and has no size to scale by."""
    is_kept = entries.values != 0
    return entries if is_kept.all() else Triplets._make(each[is_kept] for each in entries)


def _floats(entries: Triplets) -> Floats:
    return entries.values.astype(np.float64)


def _filled(lengths: tuple[int, int], exponent: int) -> tuple[Exponents, Exponents]:
    return np.full(lengths[0], exponent, np.int32), np.full(lengths[1], exponent, np.int32)


def _equilibrate(
    entries: Callable[[], Iterable[Triplets]], lengths: tuple[int, int], passes: Any
) -> tuple[Exponents, Exponents]:
    """Scale one axis by its largest entries, then the other. Either order can cost digits, so try both."""
    unscaled, first, then = _filled(lengths, 0), _filled(lengths, EMPTY), _filled(lengths, EMPTY)
    for part in entries():
        matrix_floats(part.values)
        passes.raise_exponents(part.rows, part.columns, _floats(part), unscaled, first)
    for part in entries():
        passes.raise_exponents(part.rows, part.columns, _floats(part), first, then)
    (first_rows, first_columns), (then_rows, then_columns) = first, then
    # The higher an entry's two exponents, the fewer bits it keeps.
    row_excess, column_excess = first_rows - then_rows, then_columns - first_columns
    cost_of_rows_first = sum(
        int(row_excess.take(part.rows).sum() + column_excess.take(part.columns).sum()) for part in entries()
    )
    return (first_rows, then_columns) if cost_of_rows_first < 0 else (then_rows, first_columns)
