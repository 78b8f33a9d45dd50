"""Parquet tables that hold a matrix cell for cell."""

import re
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.parquet.columns import TELLING_LENGTH, Column, Table, check_exact
from sparseshare.client._files.formats.tables.names import is_id
from sparseshare.client._files.reading import Reading, listing, option
from sparseshare.client._labels import Labels

_SAYS_ID = re.compile(r"(?:id|index|unnamed: 0)$", re.IGNORECASE)


class Roles(NamedTuple):
    names: Column | None
    values: list[Column]
    annotations: list[Column]


def wide_roles(table: Table, reading: Reading) -> Roles:
    chosen = table.chosen(reading)
    index = [column for column in table.columns if column.in_index]
    names = _names_column(table, index, chosen, reading)
    others = [column for column in chosen or table.columns if column is not names and not column.in_index]
    values = [column for column in others if column.kind == "number"]
    if reading.names is None and not chosen and not table.declared:
        # Further ids, such as a gene's number beside its name, come before the data.
        while len(values) > 1 and _holds_ids(values[0]) and not _holds_ids(values[-1]):
            del values[0]
    taken = {names, *values}
    return Roles(names, values, [column for column in (*index, *others) if column not in taken])


def _names_column(
    table: Table, index: list[Column], chosen: list[Column] | None, reading: Reading
) -> Column | None:
    if "row_names" in table.declared:
        return next((column for column in index if column.name == table.declared["row_names"]), None)
    if reading.names is False or len(index) > 1 or not table.columns:
        return None
    first = table.columns[0]
    if reading.names or first.in_index or first.kind in ("text", "time"):
        return first
    return first if not chosen and len(table.columns) > 1 and _holds_ids(first) else None


def _holds_ids(column: Column) -> bool:
    """A name such as "user" or "word" may also head counts, which in a few rows are distinct by chance."""
    return _may_hold_ids(column) and (
        len(column.cells) >= TELLING_LENGTH or bool(_SAYS_ID.search(column.name))
    )


def _may_hold_ids(column: Column) -> bool:
    return is_id(column.name) and column.integers is not None and not column.repeats


def read_wide(table: Table, reading: Reading) -> tuple[Any, Labels]:
    names, values, annotations = wide_roles(table, reading)
    if nested := [repr(column.name) for column in annotations if column.kind == "nested"]:
        raise reading.error(
            f"column {listing(nested)} holds lists or records; save each number in a column of its own"
        )
    if not values:
        raise reading.error("no column holds numbers")
    is_open = names is None and reading.names is None and reading.columns is None and not table.declared
    if is_open and len(values) > 1 and values[0] is table.columns[0] and _may_hold_ids(values[0]):
        raise reading.error(
            f"column {values[0].name!r} could hold ids or values; "
            f"for {table.length} × {len(values) - 1} values, pass {option('names', True)}; "
            f"for {table.length} × {len(values)}, pass {option('names', False)}"
        )
    matrix = _side_by_side(values, table.length, reading)

    reading.note("Read a dense table.")
    guessed = [column for column in (names, *annotations) if column and not column.in_index]
    ids = [repr(column.name) for column in guessed if column.kind == "number"]
    if ids and reading.names is None:
        reading.warn(
            f"Kept as labels, not as values: the ids in column {listing(ids)}; "
            f"otherwise pass {option('names', False)}."
        )
    if texts := [repr(column.name) for column in guessed if column.kind != "number" and column is not names]:
        reading.warn(f"Kept as labels, not as values: the text in column {listing(texts)}.")
    table.note_unread([*values, *annotations, *([names] if names else [])], reading)
    return matrix, Labels(
        names.labels() if names else None,
        [column.name for column in values] if table.declared.get("column_names", True) else None,
        {column.name: column.labels() for column in annotations},
    )


def _side_by_side(columns: list[Column], length: int, reading: Reading) -> Array:
    arrays = [column.numbers(reading) for column in columns]
    dtype = np.result_type(*{array.dtype for array in arrays})
    matrix = np.empty((length, len(arrays)), dtype, order="F")
    for at, (column, array) in enumerate(zip(columns, arrays, strict=True)):
        if dtype.kind == "f":
            check_exact(array, column.name, reading)
        matrix[:, at] = array
    return matrix
