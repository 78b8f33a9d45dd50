"""From row, column and value lists to a matrix."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, describe_shape
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._util.text import counted

LineOf = Callable[[int], int | None]
# CSR takes memory for every row, however empty.
_MOST_ROWS = 2**31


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
        problem = f"this entry lies outside the {describe_shape(shape)} matrix"
        raise reading.error(problem, line_of(int(outside.argmax())))
    if shape[0] > _MOST_ROWS:
        raise reading.error(f"it has {shape[0]:,} rows, and at most {_MOST_ROWS:,} can be read")
    index_dtype = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    rows, columns = rows.astype(index_dtype), columns.astype(index_dtype)
    matrix = sparse.coo_array((values, (rows, columns)), shape=shape).tocsr()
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
