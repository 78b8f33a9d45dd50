"""From the text of a CSV or TSV file to its records, without titles, comments and blank lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.declaration import adopt_declaration
from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER
from sparseshare.client._files.grid import Grid, filled_lines, split_record
from sparseshare.client._files.numbers import is_missing, looks_numeric
from sparseshare.client._files.reading import Reading, listing
from sparseshare.client._files.source import read_text
from sparseshare.client._util.text import counted

# Stands in for a delimiter of several characters, which loadtxt cannot split at.
_UNIT_SEPARATOR = "\x1f"
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", "::": "::", ",": "commas", " ": "spaces"}
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ","}
_SEPARATOR_LINE = re.compile(r'\A\s*"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_COMMENT_MARKS = ("#", "%")
_SAMPLE_CELLS = 50_000
_SAMPLE_RECORDS = 200


def is_mostly_text(cells: Sequence[str]) -> bool:
    """Whether most cells are not numbers. A few such cells are mistakes, to be reported later."""
    present = {cell for cell in set(cells) if not is_missing(cell)}
    words = {cell for cell in present if not looks_numeric(cell)}
    return bool(words) and 2 * sum(cell in words for cell in cells) > sum(cell in present for cell in cells)


def sample_rows(records: list[str], delimiter: str) -> list[list[str]]:
    rows, cells = [], 0
    for record in records[:_SAMPLE_RECORDS]:
        rows.append(split_record(record, delimiter))
        cells += len(rows[-1])
        if cells > _SAMPLE_CELLS and len(rows) >= 8:
            break
    return rows


def read_grid(reading: Reading) -> tuple[Grid, str]:
    """The header and data lines, and the comment just above them."""
    text = read_text(reading)
    declared = adopt_declaration(text, reading)
    delimiter = _DELIMITER_WORDS.get(reading.delimiter or "", reading.delimiter)
    if stated := _SEPARATOR_LINE.match(text):
        delimiter, text = delimiter or stated[1], "\n" * stated[0].count("\n") + text[stated.end() :]
    delimiter = delimiter or _detect_delimiter(text)
    if '"' in delimiter or "\n" in delimiter or "\r" in delimiter:
        raise reading.error("the delimiter (--delimiter) cannot be a quotation mark or a line end")
    if delimiter not in (",", "\t"):
        reading.note(f"Cells are separated by {_DELIMITERS.get(delimiter, repr(delimiter))}.")
    if len(delimiter) > 1:
        text, delimiter = text.replace(delimiter, _UNIT_SEPARATOR), _UNIT_SEPARATOR
    records, lines = _records(text, delimiter, reading)
    grid, comment = _without_comments(Grid(records, lines, delimiter, 0, reading), bool(declared))
    if not declared:
        grid = _without_empty_edge(_without_titles(grid))
    return grid, comment


def _detect_delimiter(text: str) -> str:
    """The one that splits most lines alike, and into the most numbers."""
    lines = [line for line in text[: 1 << 21].split("\n", _SAMPLE_RECORDS)[:_SAMPLE_RECORDS] if line.strip()]
    for delimiter in ",\t":
        if any(line.startswith(delimiter.join(OWN_TRIPLET_HEADER)) for line in lines[:2]):
            return delimiter
    lines = [line for line in lines if not line.lstrip().startswith(_COMMENT_MARKS)] or lines

    def merit(delimiter: str) -> tuple[bool, float]:
        splitter = _UNIT_SEPARATOR if len(delimiter) > 1 else delimiter
        rows = sample_rows([line.replace(delimiter, splitter) for line in lines], splitter)
        width = _usual_width(rows)
        alike = [row for row in rows if len(row) == width]
        if width < 2 or 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return False, 0
        cells = [cell for row in alike[-20:] for cell in row[:50]]
        numeric = sum(looks_numeric(cell) or is_missing(cell) for cell in cells) / len(cells)
        if delimiter == " " and not (numeric and any(looks_numeric(row[-1]) for row in alike)):
            return True, -1
        # Spaces also occur inside names, so they must do clearly better.
        handicap = 0.2 if delimiter == " " else 0
        return True, (numeric + 1) * len(alike) / len(rows) - handicap

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter in text[: 1 << 21]}
    best = max(merits, key=merits.__getitem__, default=",")
    return best if merits and merits[best][0] else ","


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest length. In a tie, that of the first row with a number."""
    counts = Counter(map(len, rows))
    if not counts:
        return 0
    most = max(counts.values())
    tied = [row for row in rows if counts[len(row)] == most]
    return len(next((row for row in tied if any(map(looks_numeric, row[:50]))), tied[-1]))


def _records(text: str, delimiter: str, reading: Reading) -> tuple[list[str], Array]:
    if '"' in text and delimiter != " ":
        mark = re.escape(delimiter)
        text = re.sub(rf'(?m)(^|{mark}) +(?="[^"\n]+" *(?:{mark}|$))', r"\1", text) if ' "' in text else text
    lines = text.split("\n")
    if '"' in text:
        _join_quoted_lines(lines, delimiter, reading)
    records, numbers = filled_lines(lines)
    if f"\n{delimiter}" in text or text.startswith(delimiter):
        filled = [bool(record.strip(delimiter + " \t")) for record in records]
        if not all(filled):
            reading.note(f"Skipped {counted(filled.count(False), 'line')} with only empty cells.")
            records, numbers = list(compress(records, filled)), numbers[filled]
    return records, numbers


def _join_quoted_lines(lines: list[str], delimiter: str, reading: Reading) -> None:
    """Move the rest of each cell that holds a line end up to the line where it starts."""
    mark = r"\s" if delimiter == " " else re.escape(delimiter)
    # Groups are atomic, as early Python 3.11 mismatches possessive ones.
    cell = rf'(?:"(?>(?:[^"]++|"")*)"|(?!"))[^{mark}]*+'
    complete = re.compile(rf"{cell}(?>(?:{mark}{cell})*)")
    for start in [index for index, line in enumerate(lines) if line.count('"') % 2]:
        if lines[start].startswith(_COMMENT_MARKS):
            continue
        end = start
        while not complete.fullmatch(lines[start]):
            following = range(end + 1, len(lines))
            closing = next((index for index in following if lines[index].count('"') % 2), None)
            if closing is None:
                raise reading.error("a quotation mark opens a cell that is never closed", start + 1)
            lines[start] = "\n".join([lines[start], *lines[end + 1 : closing + 1]])
            lines[end + 1 : closing + 1] = [""] * (closing - end)
            end = closing


def _without_comments(grid: Grid, declared: bool) -> tuple[Grid, str]:
    """A line that starts with # but has the cells of a data line is data, such as a row for a hashtag."""
    marked = [index for index, record in enumerate(grid.records) if record.lstrip()[0] in _COMMENT_MARKS]
    keep = np.ones(len(grid), bool)
    keep[marked] = False
    plain = [grid.records[index] for index in np.flatnonzero(keep)[:_SAMPLE_RECORDS]]
    rows = sample_rows(plain or grid.records, grid.delimiter)
    width = _usual_width(rows)
    last_row = next((row for row in reversed(rows) if len(row) == width), [])
    numeric = [column for column, cell in enumerate(last_row) if column and looks_numeric(cell)]
    for index in marked:
        cells = split_record(grid.records[index], grid.delimiter)
        if len(cells) == width and not re.match(r"[#%]+(\s|$)", cells[0]):
            keep[index] = any(looks_numeric(cells[column]) for column in numeric)
    if not keep.any():
        raise grid.reading.error("it holds no data")
    declarations = 1 if declared else 0
    if (skipped := int((~keep).sum()) - declarations) > 0:
        grid.reading.note(f"Not stored: {counted(skipped, 'comment line')}.")
    first = int(keep.argmax())
    comment = grid.records[first - 1].lstrip("#% ") if first > declarations else ""
    return replace(
        grid, records=list(compress(grid.records, keep)), lines=grid.lines[keep], width=width
    ), comment


def _without_titles(grid: Grid) -> Grid:
    rows = sample_rows(grid.records, grid.delimiter)
    skipped = 0
    for row, below in pairwise(rows):
        filled = [cell for cell in row if cell]
        starts_with_text = bool(row[0]) and not looks_numeric(row[0]) and not is_missing(row[0])
        alone = len(filled) == 1 and grid.width > 1
        if len(row) == grid.width:
            # Unless a header follows, a name and empty cells may be a row of missing values.
            is_title = not row[-1] and _header_follows(rows[skipped + 1 :])
            is_title |= alone and not is_mostly_text([cells[0] for cells in rows[skipped + 1 :]])
        elif len(row) == grid.width - 1 and not any(map(looks_numeric, row)):
            # R leaves out the corner cell of a header.
            is_title = (alone and not is_mostly_text([below[0]])) or _header_follows(rows[skipped + 1 :])
        else:
            is_title = alone or _header_follows(rows[skipped + 1 :])
            is_title |= len(row) < grid.width and not any(map(looks_numeric, row))
        # Words above a column of numbers are no row name.
        if len(row) < grid.width and any(map(looks_numeric, row)):
            is_title |= looks_numeric(below[0])
        if not (starts_with_text and is_title):
            break
        skipped += 1
    if skipped:
        lines = listing(grid.lines[:skipped].tolist())
        noun = "lines" if skipped > 1 else "line"
        grid.reading.warn(f"Not stored: {noun} {lines}, taken as a title.")
    return replace(grid, records=grid.records[skipped:], lines=grid.lines[skipped:])


def _header_follows(rows: list[list[str]]) -> bool:
    for row in rows[:5]:
        if len(row) > 1 and all(row[1:]):
            return not any(map(looks_numeric, row))
    return False


def _without_empty_edge(grid: Grid) -> Grid:
    """Drop delimiters that end every line, as from a spreadsheet with empty columns in use."""
    while grid.width > 1 and grid.delimiter != " ":
        if not all(
            record.rstrip(" ").endswith(grid.delimiter) for record in grid.records[1:] or grid.records
        ):
            break
        first = split_record(grid.records[0], grid.delimiter)
        if len(first) == grid.width and first[-1]:
            break
        records = [record.rstrip(" ").removesuffix(grid.delimiter) for record in grid.records]
        grid = replace(grid, records=records, width=grid.width - 1)
        grid.reading.warn("Not stored: the last column, which is empty.")
    return grid
