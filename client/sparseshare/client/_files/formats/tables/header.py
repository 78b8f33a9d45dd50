"""The header of a table: none, one line, or the several lines that pandas writes above a pivot."""

from sparseshare.client._files.formats.tables.column import is_mostly_text
from sparseshare.client._files.formats.tables.evidence.rules import TOP_LINE
from sparseshare.client._files.formats.tables.evidence.top_line import TopLine
from sparseshare.client._files.formats.tables.evidence.verdicts import Choice, Doubt, Guess, decide
from sparseshare.client._files.formats.tables.names import are_a_series, find_pair, is_id
from sparseshare.client._files.formats.tables.records import Records
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.text.grid import split_record
from sparseshare.client._files.text.numbers import is_missing, looks_numeric

_MOST_LEVELS = 4
_CHOICES = {
    True: Choice("a header", {"header": True}),
    False: Choice("data", {"header": False}),
}


def split_header(records: Records, guesses: list[Guess], *, declared: bool) -> Table:
    first, *rows = records.rows
    reading, header = records.reading, records.reading.header
    if rows and len(first) == records.width - 1 and (header or (header is None and _lacks_corner(records))):
        return Table(records.after(1), ["", *first])
    if len(first) != records.width:
        next(records.grids())  # Raises the error for this line.
    if header is not False and not declared and (pivot := _split_levels(records)):
        return pivot
    if named := _header_in_comment(records):
        return Table(records, named)
    if header is None:
        header = _is_header(records, guesses)
    if header and not rows:
        raise reading.error("there is no data below this header", records.lines[0])
    return Table(records.after(1), first) if header else Table(records, None)


def _lacks_corner(records: Records) -> bool:
    """R leaves it out. Numbers are names there if they are quoted, or if the rows below have names."""
    first, *rows = records.rows
    if not any(map(looks_numeric, first)) or records.sample[0].count('"') == 2 * len(first):
        return True
    return looks_numeric(first[0]) and is_mostly_text([row[0] for row in rows])


def _is_header(records: Records, guesses: list[Guess]) -> bool:
    top, line = TopLine(records), records.lines[0]
    rule = decide(TOP_LINE, top)
    if rule.answer is None:
        column = top.words[0] + 1 if top.words else None
        raise Doubt(f"this line {rule.cause}", list(_CHOICES.values()), line, column)
    if not rule.is_sure:
        taken = "the header" if rule.answer else "data"
        guesses.append(
            Guess(f"Line {line} {rule.cause} and was read as {taken}", [_CHOICES[not rule.answer]])
        )
    return rule.answer


def _header_in_comment(records: Records) -> list[str] | None:
    """A comment that names a pair of ids, or any that fits where a header is asked for and no line is one."""
    first, header, comment = records.rows[0], records.reading.header, records.comment
    if not comment or header is False:
        return None
    named = split_record(comment, records.splitter)
    if header is None:
        return (
            named
            if len(named) == records.width and find_pair(named) and any(map(looks_numeric, first))
            else None
        )
    rule = decide(TOP_LINE, TopLine(records))
    if rule.answer is not False or not all(map(looks_numeric, first[1:])):
        return None
    return next((names for names in (named, ["", *comment.split()]) if len(names) == records.width), None)


def _split_levels(records: Records) -> Table | None:
    """A line for each level of the column names, and then perhaps one that only heads the row names."""
    rows = records.rows[: _MOST_LEVELS + 2]
    if len(rows) < 3 or records.width < 2 or any(len(row) != records.width for row in rows):
        return None
    for count in range(1, len(rows) - 1):
        if side := _side_headings(records, count):
            return _pivot(records, count, side, count + 1)
    # Without that line, each further level has to show by itself that it is no data.
    count = 1
    while count < len(rows) - 1 and _has_groups(rows[0][1:]) and _is_level(records.after(count)):
        count += 1
    if count == 1 or len(set(zip(*(row[1:] for row in rows[:count]), strict=True))) < records.width - 1:
        return None
    unnamed = next((at for at, cell in enumerate(rows[0]) if at and cell), 1)
    return _pivot(records, count, [""] * unnamed, count)


def _has_groups(names: list[str]) -> bool:
    """Whether the names are words, of which some span several columns."""
    return len(set(names)) < len(names) and not any(looks_numeric(name) for name in names)


def _is_level(records: Records) -> bool:
    top = TopLine(records)
    return all(top.first[1:]) and decide(TOP_LINE, top).answer is True


def _side_headings(records: Records, count: int) -> list[str] | None:
    """Those on the line below `count` levels, unless it may be a row whose values are all missing."""
    levels, line, below = records.rows[:count], records.rows[count], records.rows[count + 1 :]
    side = line[: max(at for at, cell in enumerate(line) if cell) + 1] if any(line) else line
    if len(side) == len(line) or any(looks_numeric(cell) or (cell and is_missing(cell)) for cell in side):
        return None
    if not all(all(level[len(side) :]) and not any(level[1 : len(side)]) for level in levels):
        return None
    names, heading = [row[len(side) - 1] for row in below if len(row) == len(line)], side[-1]
    if any(name == heading or (len(name) > 1 and are_a_series(heading, name)) for name in names):
        return None
    if count > 1:
        top, *others = (level[len(side) :] for level in levels)
        is_grouped = len(set(top)) < len(top) and len(set(zip(top, *others, strict=True))) == len(top)
        if not looks_numeric(top[0]) and is_grouped:
            return side
        if not any(looks_numeric(cell) or is_missing(cell) for level in others for cell in level):
            return side
        if len(top) > 1 and looks_numeric(top[0]) and not is_grouped:
            return None
    return side if is_id(heading) or all(map(looks_numeric, names)) else None


def _pivot(records: Records, count: int, side: list[str], lines: int) -> Table:
    levels = [row[len(side) :] for row in records.rows[:count]]
    # A level that is the same throughout names the values, and tells no column from another.
    telling = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    records.reading.note(f"Read lines {records.lines[0]} to {records.lines[lines - 1]} as the header.")
    names = ["_".join(filter(None, parts)) for parts in zip(*telling, strict=True)]
    return Table(records.after(lines), side + names, label_columns=range(len(side)))
