"""A table below its header."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sparseshare.client._files.formats.tables.column import Column
from sparseshare.client._files.formats.tables.records import Records
from sparseshare.client._files.reading import Reading, listing
from sparseshare.client._files.text.grid import Grid


@dataclass
class Table:
    records: Records
    header: list[str] | None
    label_columns: Sequence[int] = ()
    """Those that the header, or a convention, shows to hold no values. The table is then dense."""
    column_data: dict[str, list[str]] = field(default_factory=dict)
    """With an item for every column of the table."""
    declared_rows: int | None = None

    @property
    def reading(self) -> Reading:
        return self.records.reading

    @property
    def width(self) -> int:
        return self.records.width

    def grids(self) -> Iterator[Grid]:
        return self.records.grids()

    @cached_property
    def head(self) -> Grid:
        """The first block of lines."""
        return next(self.grids())

    @cached_property
    def columns(self) -> list[Column]:
        head = self.head
        rows = [row for row in self.records.rows if len(row) == self.width]
        samples = zip(*rows or [head.cells.tolist()[: self.width]], strict=True)
        headings: Sequence[str | None] = [None] * self.width if self.header is None else self.header
        return [
            Column(index, heading, sample, head, self.grids)
            for index, (heading, sample) in enumerate(zip(headings, samples, strict=True))
        ]

    @cached_property
    def chosen(self) -> list[Column] | None:
        """Those that the option `columns` names."""
        reading, header = self.reading, self.header or []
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
        return [self.columns[index] for index in chosen]

    def spell_columns(self, columns: Sequence[Column]) -> str:
        """The value of the option `columns` that names them."""
        headings, header = [column.heading or "" for column in columns], self.header or []
        if all(name.isidentifier() and header.count(name) == 1 for name in headings):
            return ",".join(headings)
        # A number that heads a column stands for that column, so a position is spelled apart from it.
        positions = (str(column.index + 1) for column in columns)
        return ",".join(f"0{position}" if position in header else position for position in positions)

    def note_unread(self, used: Sequence[Column]) -> None:
        wanted = set(used)
        if unread := [column for column in self.columns if column not in wanted]:
            report = self.reading.warn if self.chosen is None else self.reading.note
            report(f"Not stored: {'columns' if len(unread) > 1 else 'column'} {listing(unread)}.")
