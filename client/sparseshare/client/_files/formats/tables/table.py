"""A table of cells, and whether its first line is a header."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from sparseshare.client._files.formats.tables.names import find_pair, is_id
from sparseshare.client._files.formats.tables.records import is_mostly_text, read_grid, sample_rows
from sparseshare.client._files.grid import Grid, split_record
from sparseshare.client._files.numbers import is_missing, looks_numeric
from sparseshare.client._files.reading import Reading, listing, option


@dataclass
class Table:
    grid: Grid
    header: list[str] | None
    # A comment just above the data, which may name the columns.
    comment: str = ""

    def __post_init__(self) -> None:
        self.sample = list(zip(*sample_rows(self.grid.records, self.grid.delimiter), strict=False))
        self.width = self.grid.width

    def describe(self, column: int) -> str:
        return repr(self.header[column]) if self.header and self.header[column] else str(column + 1)

    def is_text(self, column: int) -> bool:
        return is_mostly_text(self.sample[column])

    def chosen_columns(self) -> list[int] | None:
        reading, header = self.grid.reading, self.header or []
        if reading.columns is None:
            return None
        chosen = []
        for name in (str(column).strip() for column in reading.columns):
            if name in header:
                chosen.append(header.index(name))
            elif name.isdecimal() and 1 <= int(name) <= self.width:
                chosen.append(int(name) - 1)
            else:
                known = f", or one of: {listing(header)}" if header else ""
                raise reading.error(
                    f"no column is {name!r}; columns (--columns) takes 1 to {self.width}{known}"
                )
        if not chosen or len(set(chosen)) < len(chosen):
            raise reading.error("columns (--columns) must name at least one column, and none twice")
        return chosen

    def note_unread(self, used: Sequence[int]) -> None:
        if unread := [self.describe(column) for column in sorted(set(range(self.width)) - set(used))]:
            reading = self.grid.reading
            report = reading.warn if reading.columns is None else reading.note
            noun = "columns" if len(unread) > 1 else "column"
            report(f"Not stored: {noun} {listing(unread)}.")


def read_table(reading: Reading) -> Table:
    grid, comment = read_grid(reading)
    table = _split_header(grid, comment)
    table.grid.check_width(f"; if the delimiter is another, pass {option('delimiter', 'tab')} or the like")
    return table


def _split_header(grid: Grid, comment: str) -> Table:
    first, *rows = sample_rows(grid.records, grid.delimiter)
    body = replace(grid, records=grid.records[1:], lines=grid.lines[1:])
    header = grid.reading.header
    lacks_corner = bool(rows) and len(first) == grid.width - 1
    if lacks_corner and (header or (header is None and not any(map(looks_numeric, first)))):
        return Table(body, ["", *first])
    if len(first) != grid.width:
        grid.check_width()
    if header is None:
        named = split_record(comment, grid.delimiter) if comment else []
        if len(named) == grid.width and find_pair(named) and any(map(looks_numeric, first)):
            return Table(grid, named)
        header = _is_header(first, [row for row in rows if len(row) == grid.width], grid)
    elif header and comment and all(map(looks_numeric, first[1:])):
        for named in (split_record(comment, grid.delimiter), ["", *comment.split()]):
            if len(named) == grid.width:
                return Table(grid, named)
    if header and not rows:
        raise grid.reading.error("there is no data below this header", grid.line_of(0))
    return Table(body, first) if header else Table(grid, None, comment)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are consecutive integers, as column numbers and years are."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(int(after) == int(before) + 1 for before, after in pairwise(cells))


def _is_header(first: list[str], rows: list[list[str]], grid: Grid) -> bool:
    reading, line = grid.reading, grid.line_of(0)
    columns: list[Sequence[str]] = list(zip(*rows, strict=True)) or [[]] * grid.width
    numeric = [column for column, cells in enumerate(columns) if not is_mostly_text(cells)]
    words = [
        column for column in numeric if not looks_numeric(first[column]) and not is_missing(first[column])
    ]
    numbers = [first[column] for column in numeric if looks_numeric(first[column])]

    def guess(is_header: bool, cause: str) -> bool:
        taken = "the header" if is_header else "data"
        reading.warn(
            f"Line {line} {cause} and was read as {taken}; otherwise pass {option('header', not is_header)}."
        )
        return is_header

    if not numbers and (words or not first[0] or find_pair(first)):
        return True
    if not numeric:
        return guess(False, "is text like the rest")
    all_whole = all(map(str.isdecimal, numbers))
    if rows and not first[0] and numbers == [str(column) for column in range(grid.width - 1)]:
        return True
    if rows and all_whole and (not first[0] or is_id(first[0])):
        return guess(True, "has numbers after a corner cell")
    if words:
        if counts_up(numbers) or (words == [0] and all_whole):
            return guess(True, "mixes names and numbers")
        problem = f"this is not a number; if the line names the columns, pass {option('header', True)}"
        raise reading.error(problem, line, words[0] + 1)
    if not rows or not all_whole:
        return False
    stands_out = not any(cell.lstrip("-").isdecimal() for column in numeric for cell in columns[column])
    if counts_up(numbers) and (stands_out or len(numbers) > 3 or numbers[0] == "0" or int(numbers[0]) > 1000):
        return guess(stands_out, "counts up like column numbers")
    return guess(False, "alone has whole numbers") if stands_out else False
