"""Tables that list a matrix's entries as row, column and value."""

import re
import unicodedata
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, is_entry, matrix_shape
from sparseshare.client._files.entries import assemble, choose_index_base
from sparseshare.client._files.formats.tables.names import (
    find_pair,
    is_id,
    is_time,
    is_value,
    kind_of_pair,
    restore_names,
)
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.grid import Grid
from sparseshare.client._files.numbers import looks_numeric
from sparseshare.client._files.reading import option
from sparseshare.client._labels import Labels

_LEADING_ZERO = re.compile(r"(?m)^0\d")
_SCIENTIFIC = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
# Beyond this, and far beyond the number of entries, integers are more likely ids than positions.
_LARGEST_LIKELY_INDEX = 10**8


def read_triplets(table: Table) -> tuple[Any, Labels]:
    grid, reading = table.grid, table.grid.reading
    row, column, *value = used = _choose_columns(table)
    kind = kind_of_pair(table.header[row], table.header[column]) if table.header else None
    values = grid.numbers(value)[:, 0] if value else np.ones(len(grid), np.int64)
    source = f"values from {table.describe(value[0])}" if value else "1 for every value"
    axes = f"rows from column {table.describe(row)}, columns from {table.describe(column)}"
    reading.note(f"Read triplets: {axes}, {source}.")

    if (indices := _indices(table, (row, column), kind)) is not None:
        if reading.header is None and not table.header:
            _refuse_size_line(grid, indices, values)
        base = choose_index_base(indices, reading)
        rows, columns = indices[0] - base, indices[1] - base
        shape = (int(rows.max()) + 1, int(columns.max()) + 1)
        shape = (max(shape), max(shape)) if kind == "edges" else shape
        if reading.shape is None:
            reading.note("The largest indices give the shape; for a larger one, pass shape (--shape).")
        else:
            shape = matrix_shape(reading.shape)
        labels = Labels()
    else:
        if kind == "edges":
            row_names, (rows, columns) = _number_names(grid, [row, column])
            column_names = row_names
        else:
            (row_names, (rows,)), (column_names, (columns,)) = (
                _number_names(grid, [at]) for at in (row, column)
            )
        shape, labels = (len(row_names), len(column_names)), Labels(row_names, column_names)
    table.note_unread(used)
    return assemble(rows, columns, values, shape, reading, grid.line_of), labels


def _refuse_size_line(grid: Grid, indices: list[Array], values: Array) -> None:
    """Matrix Market without its banner starts with the numbers of rows, columns and entries."""
    if len(values) > 2 and values[0] == len(values) - 1 and all(axis[0] == axis.max() for axis in indices):
        raise grid.reading.error(
            f"this line may give the size instead of an entry; pass {option('header', True)} to skip it, "
            f"or {option('header', False)}",
            grid.line_of(0),
        )


def _choose_columns(table: Table) -> list[int]:
    reading, header = table.grid.reading, table.header
    chosen = table.chosen_columns()
    if table.width < 2 or (chosen and len(chosen) not in (2, 3)):
        raise reading.error("triplets need a row, a column and, optionally, a value column (--columns)")
    if chosen:
        return chosen
    if not header:
        return list(range(min(3, table.width)))
    pair = find_pair(header) or ((1, 2) if not header[0] and table.width > 3 else (0, 1))
    others = [
        column
        for column, name in enumerate(header)
        if column not in pair and (name or column) and not is_time(name)
    ]
    named = [column for column in others if is_value(header[column])]
    candidates = named or [column for column in others if not is_id(header[column])]
    if len(candidates) > 1:
        candidates = [column for column in candidates if not table.is_text(column)] or candidates
    if len(candidates) > 1:
        example = ",".join(header[column] for column in (*pair, candidates[0]))
        raise reading.error(
            f"several columns could hold the values; pass {option('columns', example)} or the like"
        )
    return [*pair, *candidates]


def _indices(table: Table, pair: tuple[int, int], kind: str | None) -> list[Array] | None:
    """The two columns as positions, or None if they hold names."""
    grid, reading = table.grid, table.grid.reading
    if reading.names:
        if reading.index_base is not None:
            raise reading.error(f"index_base (--index-base) does not go with {option('names', True)}")
        return None
    if reading.names is False or reading.index_base is not None or reading.shape is not None:
        return [grid.indices(column) for column in pair]
    if any(map(table.is_text, pair)):
        return None
    as_indices = f"to use them as indices, pass {option('names', False)}"
    if kind == "ids":
        reading.note(f"Each distinct id is the name of one row or column; {as_indices}.")
        return None
    cause = None
    for column in pair:
        cells = grid.texts(column)
        if _LEADING_ZERO.search("\n".join(cells)):
            cause = "have leading zeros"
        elif kind != "indices" and grid.integers([column]) is None:
            if all(map(str.isdecimal, cells)):
                cause = "are very large"
            elif not all(map(looks_numeric, set(cells))):
                cause = "are not numbers"
    if cause is None:
        indices = [grid.indices(column) for column in pair]
        if kind == "indices":
            return indices
        if min(axis.min() for axis in indices) < 0:
            cause = "are negative"
        elif max(axis.max() for axis in indices) > max(_LARGEST_LIKELY_INDEX, 10 * len(grid)):
            cause = "are very large"
        else:
            return indices
    reading.warn(f"Some ids {cause}, so all were read as names; {as_indices}.")
    return None


def _number_names(grid: Grid, columns: list[int]) -> tuple[list[str], list[Array]]:
    """The distinct names in order, and the position among them of each cell of each column."""
    cells = [grid.texts(column) for column in columns]
    distinct = set().union(*cells)
    for column, texts in zip(columns, cells, strict=True):
        if "" in distinct and "" in texts:
            raise grid.error("this id is empty", texts.index(""), column)
    if any(map(_SCIENTIFIC.fullmatch, distinct)):
        grid.reading.warn("Some ids look rounded by a spreadsheet, so different ids may have merged.")
    if len({unicodedata.normalize("NFKC", name).casefold() for name in distinct}) < len(distinct):
        grid.reading.warn("Some ids differ only in letter case or Unicode form, and were kept apart.")
    names = sorted(distinct)
    if all(map(str.isdecimal, names)):
        width = max(map(len, names))
        names.sort(key=lambda name: name.zfill(width))
    position = dict(zip(names, range(len(names)), strict=True)).__getitem__
    indices = [np.fromiter(map(position, texts), np.int64, len(texts)) for texts in cells]
    return restore_names(names), indices


def read_own_triplets(table: Table) -> tuple[Any, Labels]:
    """Triplets from `write_matrix`, in which zeros stand for empty rows and columns."""
    grid, reading, header = table.grid, table.grid.reading, table.header or []
    rows, columns, values = grid.indices(0), grid.indices(1), grid.numbers([2])[:, 0]
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    names, used = {}, [0, 1, 2]
    for key, indices, length in (("row_name", rows, shape[0]), ("column_name", columns, shape[1])):
        if key in header:
            used.append(header.index(key))
            by_index = dict(zip(indices.tolist(), grid.texts(used[-1]), strict=True))
            names[f"{key}s"] = restore_names(by_index.get(index, "") for index in range(length))
    if reading.shape is not None:
        shape = matrix_shape(reading.shape)
    real = np.flatnonzero(is_entry(values))
    matrix = assemble(
        rows[real], columns[real], values[real], shape, reading, lambda i: grid.line_of(real[i])
    )
    reading.note("Read triplets whose indices start at 0.")
    table.note_unread(used)
    return matrix, Labels(names.get("row_names"), names.get("column_names"))
