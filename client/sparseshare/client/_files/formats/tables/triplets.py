"""Tables that list a matrix's entries as row, column and value."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array, is_entry, matrix_shape
from sparseshare.client._files.entries import choose_index_base
from sparseshare.client._files.formats.tables.column import Column
from sparseshare.client._files.formats.tables.evidence.roles import Roles
from sparseshare.client._files.formats.tables.evidence.rules import IDS, INDICES, NUMBERED, ONES, TEXT, VALUE
from sparseshare.client._files.formats.tables.evidence.verdicts import Choice, Doubt, Guess, decide
from sparseshare.client._files.formats.tables.ids import Ids, NotIndices, check_indices
from sparseshare.client._files.formats.tables.names import restore_names
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.reading import option
from sparseshare.client._files.text.grid import Grid
from sparseshare.client._files.text.listing import Entries, Listing, Pair
from sparseshare.client._files.text.numbers import looks_numeric
from sparseshare.client._files.text.streams import should_stream
from sparseshare.client._labels import Labels

# Beyond this, and far beyond the number of entries, integers are more likely ids than positions.
_LARGEST_LIKELY_INDEX = 10**8
_MOST_OFFERED = 3
_AS_INDICES = Choice("indices", {"names": False})


class Placed(NamedTuple):
    """Entries whose rows and columns are known."""

    listing: Listing
    shape: Pair
    base: int = 0
    labels: Labels = Labels()

    def read(self) -> tuple[Any, Labels]:
        return self.listing.matrix(self.shape, (self.base, self.base)), self.labels


def triplet_choices(roles: Roles) -> list[Choice]:
    """Where several columns could hold the values, each is a reading of its own."""
    if len(roles.values) < 2:
        return [Choice("triplets", {"layout": "triplets"})]
    return [
        Choice(
            f"triplets of column {value} alone",
            {"layout": "triplets", "columns": roles.table.spell_columns([*roles.pair, value])},
        )
        for value in roles.values[:_MOST_OFFERED]
    ]


def place_triplets(table: Table, guesses: list[Guess]) -> Placed:
    reading = table.reading
    row, column, *value = used = _choose_columns(table, guesses)
    roles = Roles(table, pair := (row, column))
    kind = roles.kind
    source = f"values from {value[0]}" if value else ONES
    reading.note(f"Read triplets: rows from column {row}, columns from {column}, {source}.")

    def list_entries(locate: Callable[[Grid], list[Array]]) -> Listing:
        def scan() -> Iterator[Entries]:
            for grid in table.grids():
                values = (
                    grid.numbers([value[0].index], gaps=True)[:, 0] if value else np.ones(len(grid), np.int64)
                )
                rows, columns = locate(grid)
                yield Entries(rows, columns, values, grid.lines)

        return Listing(scan, reading)

    if reading.names and reading.index_base is not None:
        raise reading.error(f"index_base (--index-base) does not go with {option('names', True)}")
    ids = decide(IDS, roles).answer
    if ids == INDICES:
        placed = _by_index(table, list_entries(lambda grid: [grid.indices(it.index) for it in pair]), kind)
    elif ids in (TEXT, NUMBERED):
        placed = _by_name(table, list_entries, pair, kind)
        if ids == NUMBERED:
            _tell_of_renumbering(placed.labels, table, guesses)
    else:
        try:
            listing = list_entries(lambda grid: [check_indices(grid, it.index, kind) for it in pair])
            placed = _by_index(table, listing if kind == "indices" else _if_likely_indices(listing), kind)
        except NotIndices as cause:
            guesses.append(Guess(f"Some ids {cause}, so all were read as names", [_AS_INDICES]))
            placed = _by_name(table, list_entries, pair, kind)
    table.note_unread(used)
    return placed


def _choose_columns(table: Table, guesses: list[Guess]) -> list[Column]:
    if table.width < 2 or (table.chosen and len(table.chosen) not in (2, 3)):
        raise table.reading.error("triplets need a row, a column and, optionally, a value column (--columns)")
    if table.chosen or not table.header:
        return table.chosen or table.columns[:3]
    roles = Roles(table)
    rule = decide(VALUE, roles)
    used = [*roles.pair] if rule.answer == ONES else [*roles.pair, *roles.candidates[:1]]
    as_pairs = Choice("pairs that each count 1", {"columns": table.spell_columns(roles.pair)})
    if rule.answer is not None:
        if not rule.is_sure:
            guesses.append(Guess(f"Column {used[-1]} was read as the values, since {rule.cause}", [as_pairs]))
        return used
    if len(roles.values) > 1:
        raise Doubt(rule.cause, triplet_choices(roles))
    raise Doubt(rule.cause, [as_pairs, Choice("triplets", {"columns": table.spell_columns(used)})])


def _if_likely_indices(listing: Listing) -> Listing:
    if listing.lowest.min() < 0:
        raise NotIndices("are negative")
    if listing.highest.max() > max(_LARGEST_LIKELY_INDEX, 10 * listing.count):
        raise NotIndices("are very large")
    return listing


def _by_index(table: Table, listing: Listing, kind: str | None) -> Placed:
    reading = table.reading
    if reading.header is None and not table.header and _declared_shape(table.records.rows[0], listing, 1):
        choices = [Choice("the size", {"header": True}), Choice("an entry", {"header": False})]
        raise Doubt("this line may give the size", choices, table.records.lines[0])
    base = choose_index_base([listing.lowest], reading)
    rows, columns = (int(highest) + 1 - base for highest in listing.highest)
    shape = (max(rows, columns),) * 2 if kind == "edges" else (rows, columns)
    if reading.shape is not None:
        shape = matrix_shape(reading.shape)
    elif declared := _declared_shape(table.header or [], listing, 0):
        shape = max(declared[0], rows), max(declared[1], columns)
    else:
        reading.note("The largest indices give the shape; for a larger one, pass shape (--shape).")
    return Placed(listing, (shape[0], shape[1]), base)


def _declared_shape(line: list[str], listing: Listing, itself: int) -> Pair | None:
    """Matrix Market without its banner starts with the numbers of rows, columns and entries."""
    if len(line) != 3 or not all(cell.isdecimal() and len(cell) < 19 for cell in line):
        return None
    rows, columns, entries = map(int, line)
    fits = entries > 1 and entries == listing.count - itself and (listing.highest <= [rows, columns]).all()
    return (rows, columns) if fits else None


def _by_name(
    table: Table,
    list_entries: Callable[[Callable[[Grid], list[Array]]], Listing],
    pair: tuple[Column, Column],
    kind: str | None,
) -> Placed:
    row_ids = Ids(table.reading)
    column_ids = row_ids if kind == "edges" else Ids(table.reading)

    axes = ((row_ids, pair[0].index), (column_ids, pair[1].index))
    if should_stream(table.reading):
        # Whether the rows are in order shows only once every name has its place.
        for grid in table.grids():
            for ids, column in axes:
                ids.meet(grid, column)
        for ids in dict.fromkeys((row_ids, column_ids)):
            ids.sort()
        listing = list_entries(lambda grid: [ids.place(grid, column) for ids, column in axes])
    else:
        listing = list_entries(lambda grid: [ids.number(grid, column) for ids, column in axes])
        places = row_ids.sort()
        listing.renumber((places, places if kind == "edges" else column_ids.sort()))
    labels = Labels(restore_names(row_ids.names), restore_names(column_ids.names))
    return Placed(listing, (len(row_ids.names), len(column_ids.names)), labels=labels)


def _tell_of_renumbering(labels: Labels, table: Table, guesses: list[Guess]) -> None:
    """Whole numbers may have been meant as positions, which matters most where they leave gaps."""
    sentence = "Each distinct id is the name of one row or column"
    axes = [list(map(str, names or ())) for names in (labels.row_names, labels.column_names)]
    if not all(looks_numeric(name) and len(name) < 19 for names in axes for name in (names[0], names[-1])):
        return
    if not all(all(map(str.isdecimal, names)) for names in axes):
        guesses.append(Guess(sentence, [_AS_INDICES]))
        return
    firsts = {int(names[0]) for names in axes}
    has_gaps = any(int(names[-1]) - int(names[0]) >= len(names) for names in axes)
    if has_gaps or (0 in firsts and len(firsts) > 1):
        guesses.append(Guess(f"{sentence}, so an id is not its position", [_AS_INDICES]))
    else:
        table.reading.note(f"{sentence}; to use them as indices, pass {option('names', False)}.")


def place_own_triplets(table: Table) -> Placed:
    """Triplets from `write_matrix`, in which zeros stand for empty rows and columns."""
    reading, header = table.reading, table.header or []
    named = {axis: header.index(key) for axis, key in enumerate(("row_name", "column_name")) if key in header}
    names: dict[int, dict[int, str]] = {axis: {} for axis in named}
    lengths = [0, 0]

    def scan() -> Iterator[Entries]:
        for grid in table.grids():
            entries = Entries(
                grid.indices(0), grid.indices(1), grid.numbers([2], gaps=True)[:, 0], grid.lines
            )
            for axis in (0, 1):
                lengths[axis] = max(lengths[axis], int(entries[axis].max()) + 1)
            for axis, column in named.items():
                indices, firsts = np.unique(entries[axis], return_index=True)
                names[axis].update(
                    zip(indices.tolist(), grid.column(column).take(firsts).tolist(), strict=True)
                )
            yield entries.part(is_entry(entries.values))

    listing = Listing(scan, reading)
    shape = (lengths[0], lengths[1]) if reading.shape is None else matrix_shape(reading.shape)
    if any(lengths[axis] > max(_LARGEST_LIKELY_INDEX // 100, 10 * len(names[axis])) for axis in named):
        raise reading.error("most of its rows or columns have no name; the file may be damaged")
    row_names, column_names = (
        restore_names(names[axis].get(index, "") for index in range(lengths[axis])) if axis in named else None
        for axis in (0, 1)
    )
    reading.note("Read triplets whose indices start at 0.")
    table.note_unread([table.columns[index] for index in (0, 1, 2, *named.values())])
    return Placed(listing, shape, labels=Labels(row_names, column_names))
