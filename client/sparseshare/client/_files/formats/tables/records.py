"""From the text of a table to its records, without titles, comments and blank lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.tables.column import is_mostly_text
from sparseshare.client._files.formats.tables.delimiters import (
    COMMENT_MARKS,
    DELIMITER_WORDS,
    DELIMITERS,
    UNIT_SEPARATOR,
    detect_delimiter,
    sample_rows,
    usual_width,
)
from sparseshare.client._files.reading import Reading, listing, option
from sparseshare.client._files.text.blocks import Block, Lines, read_blocks
from sparseshare.client._files.text.cells import ANY_SPACE, Cells
from sparseshare.client._files.text.grid import Grid, split_lines, split_record
from sparseshare.client._files.text.numbers import is_missing, looks_numeric

_SEPARATOR_LINE = re.compile(r'\A\s*"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_PLAIN_COMMENT = re.compile(r"[#%]+(\s|$)")
_COMMENTS_NOTE = "Not stored: the comment lines in the file."
_LONGEST_QUOTED_BYTES = 16 << 20


@dataclass(frozen=True)
class Records:
    """The first records of a table, and how to find the rest."""

    reading: Reading
    delimiter: str
    """As the file has it."""
    sample: list[str]
    lines: list[int]
    width: int
    numeric: list[int]
    """Columns whose numbers show that a line which starts with # is data."""
    comment: str = ""
    """The one just above the first record."""
    empty_columns: int = 0

    @property
    def splitter(self) -> str:
        return _splitter(self.delimiter)

    @cached_property
    def rows(self) -> list[list[str]]:
        return sample_rows(self.sample, self.splitter)

    def after(self, count: int) -> "Records":
        return replace(self, sample=self.sample[count:], lines=self.lines[count:])

    def grids(self) -> Iterator[Grid]:
        """Every record from the first of the sample on. Each call reads the file anew."""
        for lines in self.blocks():
            yield split_lines(lines, self.splitter, self.width, self.reading, self._other_delimiter)

    def blocks(self) -> Iterator[Lines]:
        for lines in _filled_records(self.reading, self.delimiter, self.lines[0]):
            marked = np.flatnonzero(_are_marked(lines))
            if len(marked):
                keep = np.ones(len(lines.numbers), bool)
                keep[marked] = list(map(self.is_data, lines.texts.take(marked).tolist()))
                lines = lines.where(keep)
                if not keep.all():
                    self.reading.note(_COMMENTS_NOTE)
            if self.empty_columns:
                edge = rf"(\x{{{ord(self.splitter):x}}} *){{1,{self.empty_columns}}}$"
                lines = Lines(lines.texts.replaced(edge, ""), lines.numbers)
            if len(lines.numbers):
                yield lines

    def is_data(self, record: str) -> bool:
        """A line that starts with # but has the cells of a data line is data, such as a row for a hashtag."""
        if not record.lstrip().startswith(COMMENT_MARKS):
            return True
        cells = split_record(record, self.splitter)
        if len(cells) != self.width + self.empty_columns or _PLAIN_COMMENT.match(cells[0]):
            return False
        return any(looks_numeric(cells[column]) for column in self.numeric)

    def _other_delimiter(self) -> str:
        """Advice, if some other delimiter does split the first records alike."""
        if (other := other_delimiter(self)) is None:
            return ""
        return f"; if the delimiter is another, pass {option('delimiter', other)}"


def other_delimiter(records: Records) -> str | None:
    words = {"\t": "tab", " ": "space"}
    for delimiter in (each for each in DELIMITERS if each not in (records.delimiter, "::")):
        rows = sample_rows(records.sample, delimiter)
        if len(set(map(len, rows))) == 1 and len(rows[0]) > 1 and looks_numeric(rows[-1][-1]):
            return words.get(delimiter, delimiter)
    return None


def read_records(head: str, reading: Reading, *, declared: bool = False, first_line: int = 1) -> Records:
    """A table that is `declared` has no title and no empty edge."""
    delimiter = DELIMITER_WORDS.get(reading.delimiter or "", reading.delimiter)
    if stated := _SEPARATOR_LINE.match(head):
        delimiter, head = delimiter or stated[1], head[stated.end() :]
        first_line = max(first_line, stated[0].count("\n") + 2)
    delimiter = delimiter or detect_delimiter(head)
    if any(mark in delimiter for mark in '"\n\r\0'):
        raise reading.error("the delimiter (--delimiter) cannot be a quotation mark or a line end")
    if delimiter not in (",", "\t"):
        reading.note(f"Cells are separated by {DELIMITERS.get(delimiter, repr(delimiter))}.")
    sample: list[str] = []
    numbers: list[int] = []
    wanted = head.count("\n") + 1
    for lines in _filled_records(reading, delimiter, first_line):
        first = np.arange(min(wanted - len(sample), len(lines.numbers)))
        sample += lines.texts.take(first).tolist()
        numbers += lines.numbers[first].tolist()
        if len(sample) == wanted:
            break
    records = _without_comments(Records(reading, delimiter, sample, numbers, 0, []), declared)
    return records if declared else _without_empty_edge(_without_titles(records))


def _splitter(delimiter: str) -> str:
    return delimiter if len(delimiter.encode()) == 1 else UNIT_SEPARATOR


def _filled_records(reading: Reading, delimiter: str, first_line: int) -> Iterator[Lines]:
    splitter = _splitter(delimiter)
    for lines in _records(reading, delimiter):
        lines = lines.where(lines.numbers >= first_line).filled()
        if splitter != ANY_SPACE and lines.texts.starts_with(splitter).any():
            filled = lines.texts.stripped(splitter + " \t").lengths > 0
            if not filled.all():
                reading.note("Skipped the lines with only empty cells.")
            lines = lines.where(filled)
        yield lines


def _records(reading: Reading, delimiter: str) -> Iterator[Lines]:
    """Lines, of which those with a line end inside a quoted cell are joined."""
    splitter, held, open_line = _splitter(delimiter), None, 0
    for block in read_blocks(reading):
        data = (
            block.data if splitter == delimiter else block.data.replace(delimiter.encode(), splitter.encode())
        )
        block = Block(held.data + data, held.first_line) if held else Block(data, block.first_line)
        held, lines = None, block.lines()
        if b'"' in block.data and (lines.texts.counts('"') % 2).any():
            texts = lines.texts.tolist()
            if (unclosed := _join_quoted_lines(texts, splitter)) is not None:
                held, open_line = block, block.first_line + unclosed
                if len(block.data) > _LONGEST_QUOTED_BYTES:
                    break
                continue
            lines = Lines(Cells.of(texts), lines.numbers)
        yield lines
    if held:
        raise reading.error("a quotation mark opens a cell that is never closed", open_line)


def _join_quoted_lines(lines: list[str], delimiter: str) -> int | None:
    """Move the rest of each cell that holds a line end up to the line where it starts.

    Returns the index of a line whose cell is not closed, if there is one.
    """
    mark = r"\s" if delimiter == " " else re.escape(delimiter)
    # Groups are atomic, as early Python 3.11 mismatches possessive ones.
    cell = rf'(?:"(?>(?:[^"]++|"")*)"|(?!"))[^{mark}]*+'
    complete = re.compile(rf"{cell}(?>(?:{mark}{cell})*)")
    for start in [index for index, line in enumerate(lines) if line.count('"') % 2]:
        if lines[start].startswith(COMMENT_MARKS):
            continue
        end = start
        while not complete.fullmatch(lines[start]):
            following = range(end + 1, len(lines))
            closing = next((index for index in following if lines[index].count('"') % 2), None)
            if closing is None:
                return start
            lines[start] = "\n".join([lines[start], *lines[end + 1 : closing + 1]])
            lines[end + 1 : closing + 1] = [""] * (closing - end)
            end = closing
    return None


def _are_marked(lines: Lines) -> Array:
    marks = "".join(COMMENT_MARKS)
    return (lines.texts.stripped() if lines.texts.holds(marks) else lines.texts).starts_with(marks)


def _without_comments(records: Records, declared: bool) -> Records:
    plain = [record for record in records.sample if not record.lstrip().startswith(COMMENT_MARKS)]
    rows = sample_rows(plain or records.sample, records.splitter)
    width = usual_width(rows)
    last_row = next((row for row in reversed(rows) if len(row) == width), [])
    numeric = [column for column, cell in enumerate(last_row) if column and looks_numeric(cell)]
    records = replace(records, width=width, numeric=numeric)
    kept = [index for index, record in enumerate(records.sample) if records.is_data(record)]
    if not kept:
        raise records.reading.error("it holds no data")
    comment = ""
    if kept[0] > (1 if declared else 0):
        comment = records.sample[kept[0] - 1].lstrip("#% ")
        records.reading.note(_COMMENTS_NOTE)
    sample, lines = [records.sample[at] for at in kept], [records.lines[at] for at in kept]
    return replace(records, sample=sample, lines=lines, comment=comment)


def _without_titles(records: Records) -> Records:
    rows, width = records.rows, records.width
    skipped = 0
    for row, below in pairwise(rows):
        filled = [cell for cell in row if cell]
        starts_with_text = bool(row[0]) and not looks_numeric(row[0]) and not is_missing(row[0])
        alone = len(filled) == 1 and width > 1
        if len(row) == width:
            # Unless a header follows, a name and empty cells may be a row of missing values.
            is_title = not row[-1] and _header_follows(rows[skipped + 1 :])
            is_title |= alone and not is_mostly_text([cells[0] for cells in rows[skipped + 1 :]])
        elif len(row) == width - 1 and not any(map(looks_numeric, row)):
            # R leaves out the corner cell of a header.
            is_title = (alone and not is_mostly_text([below[0]])) or _header_follows(rows[skipped + 1 :])
        else:
            is_title = alone or _header_follows(rows[skipped + 1 :])
            is_title |= len(row) < width and not any(map(looks_numeric, row))
        # Words above a column of numbers are no row name.
        if len(row) < width and any(map(looks_numeric, row)):
            is_title |= looks_numeric(below[0])
        if not (starts_with_text and is_title):
            break
        skipped += 1
    if skipped:
        lines = listing(records.lines[:skipped])
        noun = "lines" if skipped > 1 else "line"
        records.reading.warn(f"Not stored: {noun} {lines}, taken as a title.")
    return records.after(skipped)


def _header_follows(rows: list[list[str]]) -> bool:
    for row in rows[:5]:
        if len(row) > 1 and all(row[1:]):
            return not any(map(looks_numeric, row))
    return False


def _without_empty_edge(records: Records) -> Records:
    """Drop delimiters that end every line, as from a spreadsheet with empty columns in use."""
    mark = records.splitter
    while records.width > 1 and mark != ANY_SPACE:
        first, below = records.rows[0], records.after(1) if len(records.sample) > 1 else records
        if len(first) == records.width and first[-1]:
            break
        if not all(record.rstrip(" ").endswith(mark) for record in below.sample):
            break
        if not all(lines.texts.stripped(" ").ends_with(mark).all() for lines in below.blocks()):
            break
        sample = [record.rstrip(" ").removesuffix(mark) for record in records.sample]
        records = replace(
            records, sample=sample, width=records.width - 1, empty_columns=records.empty_columns + 1
        )
        records.reading.warn("Not stored: the last column, which is empty.")
    return records
