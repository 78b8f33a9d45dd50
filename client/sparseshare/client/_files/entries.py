"""From row, column and value lists to a matrix."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, describe_shape
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._util.text import counted
from sparseshare.core.errors import InvalidInputError

LineOf = Callable[[int], int | None]
# CSR takes memory for every row, however empty.
_MOST_ROWS = 2**31


def index_dtype(*lengths: int) -> type[np.int32 | np.int64]:
    return np.int32 if max(lengths) < 2**31 else np.int64


def check_rows(shape: Sequence[int], reading: Reading) -> None:
    if shape[0] > _MOST_ROWS:
        raise reading.error(f"it has {shape[0]:,} rows, and at most {_MOST_ROWS:,} can be read")


def outside_error(shape: Sequence[int], reading: Reading, line: int | None) -> InvalidInputError:
    return reading.error(f"this entry lies outside the {describe_shape(shape)} matrix", line)


def are_ascending(rows: Array, columns: Array) -> bool:
    """By row and then by column, with no position twice."""
    if (rows[1:] < rows[:-1]).any():
        return False
    return bool(((rows[1:] > rows[:-1]) | (columns[1:] > columns[:-1])).all())


def compress_rows(rows: Array, columns: Array, values: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    """Entries within the shape as CSR, with repeats summed. If they are in order, it shares their arrays."""
    dtype = index_dtype(*shape, len(values))
    rows, columns = rows.astype(dtype, copy=False), columns.astype(dtype, copy=False)
    if shape[0] > len(values) or not are_ascending(rows, columns):
        return sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
    starts = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=dtype)).astype(dtype)
    values, columns = (np.require(array, requirements=["C", "W"]) for array in (values, columns))
    return sparse.csr_array((values, columns, starts), shape=shape)


def assemble(
    rows: Array,
    columns: Array,
    values: Array,
    shape: tuple[int, ...],
    reading: Reading,
    line_of: LineOf,
    *,
    repeats_add_up: bool = False,
) -> sparse.csr_array:
    """A matrix from zero-based entries. `line_of` gives the line of an entry, for errors."""
    outside = (rows < 0) | (rows >= shape[0]) | (columns < 0) | (columns >= shape[1])
    if outside.any():
        raise outside_error(shape, reading, line_of(int(outside.argmax())))
    check_rows(shape, reading)
    matrix = compress_rows(rows, columns, values, shape)
    if matrix.nnz == len(values):
        return matrix

    order = np.lexsort((columns, rows))
    repeats = np.r_[False, (np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)]
    how_many = counted(int(repeats.sum()), "entry", "entries")
    if reading.duplicates == "last":
        matrix.data = values[order[np.r_[~repeats[1:], True]]]
        reading.note(f"Left out {how_many} whose row and column come again later.")
    elif reading.duplicates == "sum" or repeats_add_up:
        if values.dtype.kind in "iu":
            exact = np.add.reduceat(values[order].astype(object), np.flatnonzero(~repeats))
            if (exact != matrix.data.astype(object)).any():
                raise reading.error(f"the sum of the entries at one position overflows {values.dtype}")
        reading.note(f"Added {how_many} to an earlier one with the same row and column.")
    else:
        raise reading.error(
            f"this entry repeats the position of an earlier one ({how_many} in all); "
            f"pass {option('duplicates', 'sum')} or {option('duplicates', 'last')}",
            line_of(int(order[repeats].min())),
        )
    return matrix


def choose_index_base(indices: Sequence[Array], reading: Reading) -> int:
    if reading.index_base is not None:
        return reading.index_base
    if not any(len(axis) for axis in indices):
        return 0
    if any((axis == 0).any() for axis in indices):
        reading.note("Indices start at 0.")
        return 0
    reading.warn(
        f"No index is 0, so indices were taken to start at 1; otherwise pass {option('index_base', 0)}."
    )
    return 1
