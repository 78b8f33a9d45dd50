"""Clues to which columns of a dense table hold names."""

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.tables.column import Column
from sparseshare.client._files.formats.tables.names import are_a_series, is_id, is_only_an_id
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.text.numbers import is_missing, looks_numeric


class Side:
    """The first column."""

    def __init__(self, table: Table) -> None:
        self.table, self.first = table, table.columns[0]
        self.heading = self.first.heading

    @property
    def is_names(self) -> bool:
        """One word among few numbers is more likely a mistake than a name."""
        cells = self.first.sample
        has_few_numbers = sum(map(looks_numeric, cells)) * 4 < len(cells)
        return self.first.is_text and (
            self.first.is_annotation or has_few_numbers or self.heading is not None
        )

    @property
    def is_quoted_alone(self) -> bool:
        records = self.table.records.sample
        return all(record.startswith('"') and not record.rstrip().endswith('"') for record in records)

    @property
    def is_headed_as_id(self) -> bool:
        if not self.heading or not is_id(self.heading):
            return False
        if is_only_an_id(self.heading):
            return self.first.is_unique_so_far or self.first.is_whole
        return self.first.is_unique_so_far and all(map(str.isdecimal, self.first.sample))

    @property
    def is_corner_of_numbers(self) -> bool:
        corner, *top = self.table.header or [""]
        is_corner = len(top) > 1 and not looks_numeric(corner) and all(map(looks_numeric, top))
        return is_corner and self.first.is_unique_so_far

    @property
    def has_leading_zeros(self) -> bool:
        return self.first.has_leading_zeros and not any(map(is_missing, self.first.sample))

    @property
    def counts_up(self) -> bool:
        return len(self.first.sample) > 3 and self.first.counts_up and self.first.is_integers

    @property
    def rises_apart(self) -> bool:
        """Whether it is headed unlike the others, and holds rising integers that are unlike them too."""
        first, others = self.first, self.table.columns[1:20]
        if not self.heading or len(first.sample) < 3 or not (first.is_integers and first.rises):
            return False
        if any(are_a_series(self.heading, other.heading or "") for other in others):
            return False
        numbers: list[Array] = [other.numbers for other in others if other.numbers is not None]
        towers = not any((each >= first.lowest).any() for each in numbers)
        return first.counts_up or towers or len(first.sample) > 5 or not any(it.is_integers for it in others)


def is_id_among_values(column: Column) -> bool:
    """Whether a column of numbers, other than the first, is a label of each row."""
    heading = (column.heading or "").lower()
    if not is_only_an_id(column.heading or "") or heading == "mid":
        return False
    if not all(cell.isdecimal() or is_missing(cell) for cell in column.sample):
        return False
    # Unlike "batch_id", "id" may be a word that is counted.
    return len(heading) > len("uid") or (
        column.is_unique_so_far and (column.counts_up or not column.has_zeros)
    )
