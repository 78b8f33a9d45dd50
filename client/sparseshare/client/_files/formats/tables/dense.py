"""Tables that hold a matrix cell for cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, is_entry
from sparseshare.client._files.formats.tables.column import Column
from sparseshare.client._files.formats.tables.evidence.rules import SIDE
from sparseshare.client._files.formats.tables.evidence.side import Side, is_id_among_values
from sparseshare.client._files.formats.tables.evidence.verdicts import Choice, Doubt, Guess, decide
from sparseshare.client._files.formats.tables.names import restore_names
from sparseshare.client._files.formats.tables.records import other_delimiter
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.reading import listing, option
from sparseshare.client._files.text.grid import split_record
from sparseshare.client._files.text.streams import RowStream, Symmetry, should_stream
from sparseshare.client._files.text.values import Values
from sparseshare.client._labels import Labels

_TOTALS = ("total", "totals", "grand total", "sum")
_CHOICES = {
    True: Choice("row names", {"names": True}),
    False: Choice("values", {"names": False}),
}


def read_dense(table: Table, guesses: list[Guess]) -> tuple[Any, Labels]:
    reading = table.reading
    has_names = _has_row_names(table, guesses)
    side = table.columns[:1] if has_names else []
    columns = [column for column in table.chosen or table.columns if column not in side]
    annotations = _annotations(table, columns, guesses)
    numeric = [column.index for column in columns if column not in annotations]
    if not numeric:
        other = other_delimiter(table.records)
        advice = f"; if the delimiter is another, pass {option('delimiter', other)}" if other else ""
        raise reading.error(f"no column holds numbers{advice}", table.records.lines[0])
    matrix, texts = _read_cells(table, numeric, [*side, *annotations])

    header = table.header or _header_in_comment(table, has_names, guesses)
    row_names = restore_names(texts[side[0]]) if side else None
    column_names = restore_names(header[column] for column in numeric) if header else None
    row_data: dict[str, list[str]] = {}
    for column in annotations:
        key = header[column.index] if header else ""
        row_data[key if key and key not in row_data else f"column_{column.index + 1}"] = texts[column]
    column_data = {key: [cells[column] for column in numeric] for key, cells in table.column_data.items()}

    parts = ["a header" if header else "no header", "row names" if has_names else "no row names"]
    reading.note(f"Read a dense table with {' and '.join(parts)}.")
    if (
        row_names
        and reading.layout is None
        and side[0].heading != ""
        and len(set(row_names)) < len(row_names)
    ):
        reading.warn("Some row names repeat, and each line was kept as a row.")
    if row_names and row_names[-1].lower().rstrip(":") in _TOTALS:
        reading.warn("The last line looks like a total, and was read as a row like the others.")
    if has_names and header and header[0]:
        reading.note(f"Not stored: {header[0]!r}, the heading of the row names.")
    table.note_unread([*side, *columns])
    return matrix, Labels(row_names, column_names, row_data, column_data)


def _has_row_names(table: Table, guesses: list[Guess]) -> bool:
    if table.reading.names is not None:
        return table.reading.names
    rule = decide(SIDE, Side(table))
    if rule.answer is None:
        raise Doubt(f"column 1 {rule.cause}", list(_CHOICES.values()))
    if not rule.is_sure:
        taken = _CHOICES[rule.answer].description
        guesses.append(Guess(f"Column 1 {rule.cause} and was read as {taken}", [_CHOICES[not rule.answer]]))
    return rule.answer


def _annotations(table: Table, columns: list[Column], guesses: list[Guess]) -> dict[Column, None]:
    """The columns that are kept as labels, in order."""
    reading = table.reading
    known = [] if table.chosen else [column for column in columns if column.index in table.label_columns]
    texts = [column for column in columns if column not in known and column.is_annotation]
    ids = []
    if reading.names is None and not table.chosen and not table.label_columns:
        # Below ",,a,b", pandas has put two levels of row names.
        unnamed = next((at for at, name in enumerate(table.header or ()) if name), 0)
        ids = [
            it
            for it in columns
            if it.index and not it.is_text and (it.index < unnamed or is_id_among_values(it))
        ]
    if len(texts) + len(ids) == len(columns):
        ids = []  # The only numbers are the values, whatever their heading.
    if known:
        reading.note(f"Kept as labels, not as values: column {listing(known)}.")
    if texts:
        reading.warn(f"Kept as labels, not as values: the text in column {listing(texts)}.")
    if ids:
        guesses.append(
            Guess(f"Kept as labels, not as values: the ids in column {listing(ids)}", [_CHOICES[False]])
        )
    return dict.fromkeys(sorted([*known, *texts, *ids], key=lambda column: column.index))


def _read_cells(
    table: Table, numeric: list[int], labels: list[Column]
) -> tuple[Any, dict[Column, list[str]]]:
    reading = table.reading
    is_streamed = should_stream(reading)
    values, symmetry = Values(reading, keep=not is_streamed), Symmetry()
    texts: dict[Column, list[str]] = {column: [] for column in labels}
    rows = nonzeros = 0
    for grid in table.grids():
        block = grid.numbers(numeric, gaps=True)
        values.add(block, grid.lines)
        for column, cells in texts.items():
            cells += grid.texts(column.index)
        if is_streamed:
            below_top, columns = np.nonzero(is_entry(block))
            symmetry.add(rows + below_top, columns)
            nonzeros += len(columns)
        rows += len(grid)
    if table.declared_rows not in (None, rows) and not reading.is_trial:
        raise reading.error(f"it declares {table.declared_rows:,} rows, but has {rows:,}")
    if not is_streamed:
        return values.array, texts

    def blocks() -> Iterator[Array]:
        for grid in table.grids():
            yield grid.numbers(numeric, gaps=True).astype(values.dtype, copy=False)

    is_symmetric = rows == len(numeric) and symmetry.holds
    return RowStream((rows, len(numeric)), values.dtype, nonzeros, blocks, is_symmetric), texts


def _header_in_comment(table: Table, has_names: bool, guesses: list[Guess]) -> list[str] | None:
    """`numpy.savetxt` and AnnData put the column names in a comment."""
    comment = table.records.comment
    if table.reading.header is False or not comment or table.width == 1:
        return None
    candidates = [split_record(comment, table.records.splitter)]
    if has_names:
        candidates += [["", *candidates[0]], ["", *comment.split()]]
    for header in candidates:
        if len(header) == table.width and all(header[1:]):
            otherwise = Choice("no header", {"header": False})
            guesses.append(Guess("Took the column names from the last comment", [otherwise]))
            return header
    return None
