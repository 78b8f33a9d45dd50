"""Parquet tables that list a matrix's entries as row, column and value."""

from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array, matrix_shape
from sparseshare.client._files.entries import assemble, choose_index_base
from sparseshare.client._files.formats.parquet.columns import Column, Table
from sparseshare.client._files.formats.sparse_parts import as_values, check_rows
from sparseshare.client._files.formats.tables.names import find_pair, is_time, is_value, kind_of_pair
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._labels import Label, Labels, decode_labels

# Unix times of any year since 1973 are larger, and so are ids that are no positions.
_LARGEST_LIKELY_INDEX = 10**8
_FORMER_INDEX = ("index", "level_0", "Unnamed: 0")


class Triplets(NamedTuple):
    row: Column
    column: Column
    numbers: list[Column]
    """The columns that could hold the values, the likeliest first."""

    @property
    def kind(self) -> str | None:
        return kind_of_pair(self.row.name, self.column.name)


def long_roles(table: Table, reading: Reading) -> Triplets | None:
    """The columns that would be the triplets, if any could."""
    if chosen := table.chosen(reading):
        ids, others = chosen[:2], chosen[2:]
    else:
        columns = [column for column in table.columns if not _is_leftover_index(column, table)]
        if pair := find_pair([column.name for column in columns]):
            ids = [columns[at] for at in pair]
        else:
            undated = [column for column in columns if not _holds_times(column)]
            columns = undated if len(undated) >= 3 else columns
            ids = columns[1:3] if len(columns) > 3 and _counts_rows(columns[0]) else columns[:2]
        others = [column for column in columns if column not in ids and not _holds_times(column)]
        if len(others) > 1 and others[0] is columns[0] and _counts_rows(others[0]):
            del others[0]
    if len(ids) < 2 or not all(column.could_be_ids for column in ids):
        return None
    numbers = [column for column in others if column.kind in ("number", "nested") or chosen]
    return Triplets(ids[0], ids[1], sorted(numbers, key=lambda column: not is_value(column.name)))


def _is_leftover_index(column: Column, table: Table) -> bool:
    """pandas saves the row numbers of a frame that has been filtered or sorted."""
    if column is not table.columns[0] or column.integers is None:
        return False
    if column.is_unnamed:
        return not any(other.in_index for other in table.columns[1:])
    return column.name in _FORMER_INDEX and len(table.columns) > 3 and not column.repeats


def _counts_rows(column: Column) -> bool:
    numbers = column.integers
    return (
        numbers is not None
        and len(numbers) > 1
        and numbers[0] in (0, 1)
        and (np.diff(numbers) == 1).all().item()
    )


def _holds_times(column: Column) -> bool:
    if column.kind == "number" and is_time(column.name) and column.integers is not None:
        return len(column.integers) > 0 and int(column.integers.min()) > _LARGEST_LIKELY_INDEX
    return column.kind == "time"


class Positions(NamedTuple):
    rows: Array
    columns: Array
    shape: tuple[int, int]
    labels: Labels


def read_long(table: Table, reading: Reading) -> tuple[Any, Labels]:
    triplets = long_roles(table, reading)
    if triplets is None or (reading.columns is not None and len(triplets.numbers) > 1):
        raise reading.error(
            "triplets need two columns of names or whole numbers and, optionally, one of values (--columns)"
        )
    row, column, numbers = triplets
    if len(numbers) > 1 and (is_value(numbers[1].name) or not is_value(numbers[0].name)):
        advice = table.option_for([row, column, numbers[0]])
        raise reading.error(f"several columns could hold the values; pass {advice} or the like")
    values = as_values(numbers[0].numbers(reading), reading) if numbers else np.ones(table.length, np.int64)
    source = f"values from {numbers[0].name!r}" if numbers else "1 for every value"
    reading.note(f"Read triplets: rows from column {row.name!r}, columns from {column.name!r}, {source}.")
    for ids in (row, column):
        if ids.cells.null_count:
            raise reading.error(f"an id in column {ids.name!r} is empty")
    rows, columns, shape, labels = positions(triplets, reading)
    check_rows(shape[0], reading)
    table.note_unread([row, column, *numbers[:1]], reading)
    return assemble(rows, columns, values, shape, reading, lambda _: None), labels


def read_own_long(table: Table, reading: Reading) -> tuple[Any, Labels]:
    """Triplets from `write_matrix`, whose shape and labels are in the metadata."""
    rows, columns, values = (column.numbers(reading) for column in table.columns)
    shape = matrix_shape(reading.shape or table.declared["shape"])
    reading.note("Read triplets whose indices start at 0.")
    matrix = assemble(rows, columns, values, shape, reading, lambda _: None)
    return matrix, decode_labels(table.declared["labels"].encode())


def positions(triplets: Triplets, reading: Reading) -> Positions:
    indices = _indices(triplets, reading)
    if indices is None:
        return _named_positions(triplets)
    base = choose_index_base(indices, reading)
    rows, columns = (axis.astype(np.int64) - base for axis in indices)
    shape = int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1
    if reading.shape is not None:
        return Positions(rows, columns, matrix_shape(reading.shape), Labels())
    reading.note("The largest indices give the shape; for a larger one, pass shape (--shape).")
    return Positions(rows, columns, (max(shape), max(shape)) if triplets.kind == "edges" else shape, Labels())


def _indices(triplets: Triplets, reading: Reading) -> list[Array] | None:
    """The ids as positions, or None if they are names."""
    wanted = reading.names is False or reading.index_base is not None
    if reading.names and wanted:
        raise reading.error(f"index_base (--index-base) does not go with {option('names', True)}")
    rows, columns = triplets.row.integers, triplets.column.integers
    if rows is None or columns is None:
        if wanted:
            raise reading.error("its ids are names, and cannot be read as indices")
        return None
    if reading.names:
        return None
    if wanted or reading.shape is not None:
        return [rows, columns]
    lowest = min(int(axis.min(initial=0)) for axis in (rows, columns))
    highest = max(int(axis.max(initial=0)) for axis in (rows, columns))
    if triplets.kind == "indices" and lowest >= 0:
        return [rows, columns]
    if lowest < 0 or highest > max(_LARGEST_LIKELY_INDEX, 10 * len(rows)):
        reading.warn("Some ids are negative or very large, so all were read as names.")
    elif triplets.kind == "ids":
        reading.warn(
            f"Each distinct id is the name of one row or column; "
            f"to use them as indices, pass {option('names', False)}."
        )
    else:
        return [rows, columns]
    return None


def _named_positions(triplets: Triplets) -> Positions:
    (row_ids, rows), (column_ids, columns) = triplets.row.numbered, triplets.column.numbered
    if triplets.kind == "edges":
        row_names = column_names = _in_order([*row_ids, *column_ids])
    else:
        row_names, column_names = _in_order(row_ids), _in_order(column_ids)
    return Positions(
        _places(row_ids, row_names)[rows],
        _places(column_ids, column_names)[columns],
        (len(row_names), len(column_names)),
        Labels(row_names, column_names),
    )


def _in_order(ids: list[Label]) -> list[Label]:
    """Distinct, and sorted as numbers if all are numbers."""
    distinct: set[Any] = set(ids)
    if all(isinstance(name, int) for name in distinct):
        return sorted(distinct)
    if all(str(name).isdecimal() for name in distinct):
        width = max(len(str(name)) for name in distinct)
        return sorted(distinct, key=lambda name: (str(name).zfill(width), str(name)))
    return sorted(distinct, key=str)


def _places(ids: list[Label], names: list[Label]) -> Array:
    place = dict(zip(names, range(len(names)), strict=True))
    return np.fromiter(map(place.__getitem__, ids), np.int64, len(ids))
