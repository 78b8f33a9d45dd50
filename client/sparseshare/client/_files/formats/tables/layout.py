"""Whether a table is a dense matrix or a list of triplets."""

from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.tables.dense import read_dense
from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER, find_pair, is_id, is_value
from sparseshare.client._files.formats.tables.table import Table, read_table
from sparseshare.client._files.formats.tables.triplets import read_own_triplets, read_triplets
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._labels import Labels

_DENSE, _TRIPLETS = option("layout", "dense"), option("layout", "triplets")
# Unix times of any year since 1973 are larger.
_EARLIEST_TIMESTAMP = 10**8


def read_csv(reading: Reading) -> tuple[Any, Labels]:
    table = read_table(reading)
    is_own = tuple(table.header or ())[:3] == OWN_TRIPLET_HEADER
    if is_own and reading.layout != "dense" and reading.columns is None:
        return read_own_triplets(table)
    layout = reading.layout or _detect_layout(table)
    return read_triplets(table) if layout == "triplets" else read_dense(table)


def _detect_layout(table: Table) -> str:
    reading, header = table.grid.reading, table.header
    if reading.index_base is not None or reading.duplicates is not None:
        return "triplets"
    chosen = table.chosen_columns()
    columns = chosen or list(range(table.width))
    if len(columns) < 2:
        return "dense"
    if header and (pair := find_pair([header[column] for column in columns])):
        others = [header[column] for index, column in enumerate(columns) if index not in pair]
        ids = [columns[index] for index in pair]
        if all(_could_be_ids(table, column) or _are_whole_floats(table, [column]) for column in ids):
            if len(others) <= 1 or any(map(is_value, others)):
                return "triplets"
            if len(others) <= 2 or _repeats(table, ids[0]):
                return _guess("triplets", "the header names two ids", reading)
            return _guess("dense", "no column is named like a value", reading)
        return _guess("dense", "the columns named like ids do not hold ids", reading)
    if header and not header[columns[0]] and not chosen:
        return "dense"
    if not all(_could_be_ids(table, column) for column in columns[:2]):
        if len(columns) in (3, 4) and not header and _are_whole_floats(table, columns[:2]):
            return _guess("dense", "its first two columns are written as floats", reading)
        return "dense"
    if len(columns) > 4:
        return "dense"
    if table.is_text(columns[1]):
        return _guess("triplets", "its second column holds names", reading)
    if len(columns) == 4 and not header and _are_timestamps(table, columns[3]):
        return _guess("triplets", "its last column looks like timestamps", reading)
    if table.is_text(columns[0]):
        if any(len(cell) > 1 and cell.startswith("0") for cell in table.sample[columns[1]]):
            return _guess("triplets", "its second column has leading zeros, as ids do", reading)
        if _repeats(table, columns[0]):
            return _guess("triplets", "the names in its first column repeat", reading)
        return _guess("dense", "each name in its first column is different", reading)
    return _layout_of_integers(table, columns)


def _layout_of_integers(table: Table, columns: list[int]) -> str:
    """For two to four columns, of which the first two hold whole numbers."""
    reading = table.grid.reading
    if table.header and is_value(table.header[columns[-1]]) and len(columns) == 3:
        return _guess("triplets", "its last column is named like a value", reading)
    if table.header and reading.columns is None and not all(map(str.isdecimal, table.header)):
        return _guess("dense", "its header names no ids", reading)
    if len(columns) == 4:
        if table.is_text(columns[3]) and not any(map(str.isalpha, table.sample[columns[3]])):
            return _guess("triplets", "two columns of indices and one of values precede text", reading)
        return _guess("dense", "it has four columns and no header", reading)
    pairs = table.grid.integers(columns[:2])
    if len(columns) == 3 and pairs is not None and _are_distinct(pairs):
        # Whole numbers in a few lines are distinct by chance, and a running number makes any pairs distinct.
        is_long = len(pairs) >= 20 and _repeats(table, columns[0])
        has_zeros = any(not cell.strip("0.,") for cell in table.sample[columns[2]])
        if is_long or (table.grid.integers(columns[2:]) is None and not has_zeros):
            return _guess("triplets", "its first two columns are distinct pairs of indices", reading)
    entries = "row, column, value triplets" if len(columns) == 3 else "row, column pairs"
    raise reading.error(
        f"its {len(columns)} columns could be a dense matrix or {entries}; pass {_DENSE} or {_TRIPLETS}"
    )


def _guess(layout: str, cause: str, reading: Reading) -> str:
    taken, other = ("a dense table", _TRIPLETS) if layout == "dense" else ("triplets", _DENSE)
    reading.warn(f"Read as {taken}, since {cause}; otherwise pass {other}.")
    return layout


def _could_be_ids(table: Table, column: int) -> bool:
    cells = table.sample[column]
    has_words = any(any(map(str.isalpha, cell.lower().replace("e", ""))) for cell in cells)
    if table.header and has_words and is_id(table.header[column]):
        return True
    return table.is_text(column) or all(cell.isdecimal() or not cell for cell in cells)


def _are_timestamps(table: Table, column: int) -> bool:
    integers = table.grid.integers([column])
    return integers is not None and bool(integers.min() > _EARLIEST_TIMESTAMP)


def _are_whole_floats(table: Table, columns: list[int]) -> bool:
    try:
        values = np.array([table.sample[column] for column in columns], float)
    except ValueError:
        return False
    return bool(((values >= 0) & (values == np.floor(values))).all())


def _repeats(table: Table, column: int) -> bool:
    if len(set(table.sample[column])) < len(table.sample[column]):
        return True
    return len(set(table.grid.texts(column))) < len(table.grid)


def _are_distinct(pairs: Array) -> bool:
    ordered = pairs[np.lexsort(pairs.T)]
    return bool((ordered[1:] != ordered[:-1]).any(axis=1).all())
