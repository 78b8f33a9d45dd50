"""Tables that hold a matrix cell for cell."""

import re
from typing import Any

from sparseshare.client._files.formats.tables.names import is_id, restore_names
from sparseshare.client._files.formats.tables.table import Table, counts_up
from sparseshare.client._files.grid import split_record
from sparseshare.client._files.numbers import is_missing, looks_numeric
from sparseshare.client._files.reading import listing, option
from sparseshare.client._labels import Labels

_LEADING_ZERO = re.compile(r"0\d+")
_TOTALS = ("total", "totals", "grand total", "sum")


def read_dense(table: Table) -> tuple[Any, Labels]:
    grid, reading = table.grid, table.grid.reading
    chosen = table.chosen_columns()
    has_names = _has_row_names(table, chosen)
    columns = [column for column in chosen or range(table.width) if column or not has_names]
    texts = [column for column in columns if _is_annotation(table, column)]
    numeric = [column for column in columns if column not in texts]
    if not numeric:
        advice = f"if the delimiter is another, pass {option('delimiter', 'tab')} or the like"
        raise reading.error(f"no column holds numbers; {advice}", grid.line_of(0))
    matrix = grid.numbers(numeric)

    header = table.header or _header_in_comment(table, has_names)
    row_names = restore_names(grid.texts(0)) if has_names else None
    column_names = restore_names(header[column] for column in numeric) if header else None
    row_data: dict[str, list[str]] = {}
    for column in texts:
        key = header[column] if header else ""
        row_data[key if key and key not in row_data else f"column_{column + 1}"] = grid.texts(column)

    parts = ["a header" if header else "no header", "row names" if has_names else "no row names"]
    reading.note(f"Read a dense table with {' and '.join(parts)}.")
    if texts:
        reading.warn(
            f"Kept as labels, not as values: the text in column {listing(map(table.describe, texts))}."
        )
    has_corner = bool(header and not header[0])
    if row_names and reading.layout is None and not has_corner and len(set(row_names)) < len(row_names):
        reading.warn(
            f"Some row names repeat; if they are ids of entries, pass {option('layout', 'triplets')}."
        )
    if row_names and row_names[-1].lower().rstrip(":") in _TOTALS:
        reading.warn(f"Line {grid.line_of(-1)} looks like a total, and was read as a row like the others.")
    if has_names and header and header[0]:
        reading.note(f"Not stored: {header[0]!r}, the heading of the row names.")
    table.note_unread([0, *columns] if has_names else columns)
    return matrix, Labels(row_names, column_names, row_data)


def _is_annotation(table: Table, column: int) -> bool:
    """Whether a column is text throughout. Numbers with units, or among words, are errors instead."""
    if not table.is_text(column):
        return False
    return not any(looks_numeric(cell.strip("%$€£¥ \u00a0")) for cell in table.sample[column])


def _has_row_names(table: Table, chosen: list[int] | None) -> bool:
    reading, cells = table.grid.reading, table.sample[0]
    if reading.names is not None:
        return reading.names
    if table.width == 1:
        return False
    if table.header and not table.header[0]:
        return True
    if table.is_text(0):
        # One word among few numbers is more likely a mistake than a name.
        return (
            _is_annotation(table, 0) or sum(map(looks_numeric, cells)) * 4 < len(cells) or bool(table.header)
        )
    if chosen:
        return False
    if table.header and is_id(table.header[0]) and len(set(cells)) == len(cells):
        cause = f"is headed {table.header[0]!r}"
    elif any(map(_LEADING_ZERO.fullmatch, cells)) and not any(map(is_missing, cells)):
        cause = "has leading zeros"
    else:
        if len(cells) > 3 and counts_up(cells):
            reading.warn(
                f"Column 1 counts up and was read as values; for row names, pass {option('names', True)}."
            )
        return False
    reading.warn(f"Column 1 {cause} and was read as row names; otherwise pass {option('names', False)}.")
    return True


def _header_in_comment(table: Table, has_names: bool) -> list[str] | None:
    """`numpy.savetxt` and AnnData put the column names in a comment."""
    reading = table.grid.reading
    if reading.header is False or not table.comment or table.width == 1:
        return None
    candidates = [split_record(table.comment, table.grid.delimiter)]
    if has_names:
        candidates += [["", *candidates[0]], ["", *table.comment.split()]]
    for header in candidates:
        if len(header) == table.width and all(header[1:]):
            reading.warn(
                f"Took the column names from the last comment; otherwise pass {option('header', False)}."
            )
            return header
    return None
