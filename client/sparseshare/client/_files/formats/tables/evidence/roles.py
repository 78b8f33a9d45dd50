"""Clues to what each column is for: ids, values, a time or a row counter."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from sparseshare.client._files.formats.tables.column import Column
from sparseshare.client._files.formats.tables.names import (
    are_a_series,
    find_pair,
    is_description,
    is_id,
    is_only_a_time,
    is_only_an_id,
    is_row_number,
    is_time,
    is_value,
    kind_of_pair,
    name_one_thing,
    name_two_ends,
)
from sparseshare.client._files.formats.tables.table import Table
from sparseshare.client._files.text.numbers import looks_numeric

# In fewer lines, pairs are distinct by chance.
_MANY_LINES = 20
_EARLIEST_TIMESTAMP = 10**8


class Roles:
    """The columns as triplets would use them: a pair of ids, and the others."""

    def __init__(self, table: Table, pair: tuple[Column, Column] | None = None) -> None:
        """`pair` is for where the columns of the ids are settled already."""
        self._given_pair = pair
        self.table, self.reading = table, table.reading
        self.columns = table.chosen or table.columns
        self.width, self.lines = len(self.columns), len(table.head)
        self.headings = [column.heading or "" for column in self.columns] if table.header else []
        self.has_empty_corner = self.headings[:1] == [""] and not table.chosen

    @cached_property
    def named_pair(self) -> tuple[int, int] | None:
        return find_pair(self.headings)

    @cached_property
    def pair(self) -> tuple[Column, Column]:
        if self._given_pair:
            return self._given_pair
        has_counter = self.has_empty_corner and self.width > 3 and bool(self.headings[1])
        first, second = self.named_pair or ((1, 2) if has_counter and self.columns[0].is_whole else (0, 1))
        return self.columns[first], self.columns[second]

    @property
    def first(self) -> Column:
        return self.pair[0]

    @property
    def second(self) -> Column:
        return self.pair[1]

    @cached_property
    def others(self) -> list[Column]:
        """Without those that are shown to be a time or a row counter."""
        others = [column for column in self.columns if column not in self.pair]
        numeric = [column for column in others[:8] if not column.is_text]
        return [it for it in others if not self._is_counter(it, numeric) and not self._is_time(it, numeric)]

    @cached_property
    def values(self) -> list[Column]:
        """The columns that could hold the values, the likeliest first."""
        numeric = [column for column in self.others if not column.is_annotation]
        named = [column for column in numeric if is_value(column.heading or "")]
        unnamed = [it for it in numeric if it not in named and not it.is_text]
        return named + [it for it in unnamed if not (named and it.is_empty)]

    @property
    def candidates(self) -> list[Column]:
        return self.values or [column for column in self.others if column.heading]

    @property
    def leaves_an_id(self) -> bool:
        return is_only_an_id(self.candidates[0].heading or "")

    @property
    def leaves_a_time(self) -> bool:
        return is_only_a_time(self.candidates[0].heading or "")

    @property
    def is_asked_for_indices(self) -> bool:
        return self.reading.names is False or (self.reading.index_base, self.reading.shape) != (None, None)

    def _is_counter(self, column: Column, numeric: list[Column]) -> bool:
        is_first = column is self.columns[0]
        if column.heading is None or not (is_first or is_only_an_id(column.heading)) or not column.is_whole:
            return False
        if is_first and column.heading in ("", "Unnamed: 0"):
            return True  # The index of a pandas frame, which filters and joins leave in any order.
        if is_only_an_id(column.heading) or (is_row_number(column.heading) and len(numeric) > 1):
            return column.rises if is_first else column.counts_up
        return column.counts_up and len(numeric) > 1 and not is_value(column.heading)

    def _is_time(self, column: Column, numeric: list[Column]) -> bool:
        if column.heading is None:
            is_fourth = self.width == 4 and column is self.columns[3]
            return (
                is_fourth
                and column.lowest > _EARLIEST_TIMESTAMP
                and (column.is_whole or column.holds_timestamps)
            )
        if is_value(column.heading) or self.width > 50:
            return False
        has_value = any(is_value(other.heading or "") for other in numeric)
        return column.holds_dates or ((is_time(column.heading) or has_value) and column.holds_timestamps)

    # The header

    @property
    def kind(self) -> str | None:
        return kind_of_pair(self.first.heading or "", self.second.heading or "")

    @property
    def is_mirrored(self) -> bool:
        """Whether the names down the side are those along the top."""
        top = self.headings[1:]
        is_square = len(top) > 1 and len(top) == self.lines
        return is_square and sorted(top) == sorted(self.columns[0].distinct)

    @property
    def is_headed_by_numbers(self) -> bool:
        top = self.headings
        return len(top) > 2 and not looks_numeric(top[0]) and all(map(looks_numeric, top[1:]))

    @property
    def has_words_on_top(self) -> bool:
        return not all(map(str.isdecimal, self.headings)) and not self.table.chosen

    @property
    def names_a_value(self) -> bool:
        return any(is_value(column.heading or "") for column in self.values[:1])

    @property
    def names_one_thing_twice(self) -> bool:
        """Two genes may share a symbol, so the names need not be one to one."""
        first, second = (column.heading or "" for column in self.pair)
        if self.lines < 2 or not name_one_thing(first, second) or self.shares_names:
            return False
        return self.is_one_to_one or any(
            is_description(name) and not other.repeats
            for name, other in ((first, self.second), (second, self.first))
        )

    @property
    def has_series_on_top(self) -> bool:
        """Whether the second id is headed like the values, as c1 beside c2."""
        return bool(self.headings and self.values) and are_a_series(
            self.second.heading or "", self.values[0].heading or ""
        )

    @property
    def is_headed_alike_throughout(self) -> bool:
        """As by V1, V2 and V3, which say nothing of the columns."""
        return all(are_a_series(*pair) for pair in pairwise(self.headings))

    # The pair

    @property
    def holds_ids(self) -> bool:
        return all(column.could_be_ids for column in self.pair)

    @property
    def holds_ids_or_whole_floats(self) -> bool:
        return all(column.could_be_ids or column.is_whole for column in self.pair)

    @property
    def has_text_ids(self) -> bool:
        return any(column.is_text for column in self.pair)

    @cached_property
    def has_distinct_pairs(self) -> bool:
        first, second = self.pair
        return len(np.unique(first.places.astype(np.int64) * self.lines + second.places)) == self.lines

    @property
    def has_a_unique_id(self) -> bool:
        return self.lines > 1 and any(column.is_unique_so_far for column in self.pair)

    @property
    def is_one_to_one(self) -> bool:
        """Whether triplets would have one entry in each row and column."""
        return self.lines > 1 and not any(column.repeats for column in self.pair)

    @property
    def shares_names(self) -> bool:
        first, second = self.pair
        return any(first.sample[at] != name for at, name in enumerate(second.sample) if name in first.sample)

    @property
    def may_describe_its_rows(self) -> bool:
        """Whether the first id could name each row, and the second be a fact about that row."""
        first, second = self.pair
        if not self.values or self.lines < 2 or first.repeats or self.shares_names:
            return False
        if not self.headings:
            return not second.repeats and not self._are_spelled_alike
        if name_two_ends(first.heading or "", second.heading or ""):
            return False
        if is_description(second.heading or ""):
            return True
        return not self.names_a_value and not (second.recurs and self.lines < _MANY_LINES)

    @property
    def _are_spelled_alike(self) -> bool:
        """As ann and bob are, or u1 and i7, but not an accession number and a symbol."""
        if all(are_a_series(it.sample[0], cell) for it in self.pair for cell in it.sample):
            return True
        cells = [*self.first.sample, *self.second.sample]
        cases = {(cell.islower(), cell.isupper()) for cell in cells}
        return len(cases) == 1 and all(map(str.isalpha, cells))

    @property
    def could_be_triplets(self) -> bool:
        return len(self.values) == 1 and self.holds_ids and self.has_distinct_pairs

    @property
    def is_orderly_or_long(self) -> bool:
        return self.has_ascending_pairs or self.is_full_grid or self.is_long_list_of_entries

    @property
    def is_crossed(self) -> bool:
        """Whether both ids recur, and yet no pair does."""
        return self.has_distinct_pairs and all(column.recurs for column in self.pair)

    @property
    def is_crossed_beyond_chance(self) -> bool:
        """In few lines, values may be crossed too. They would have zeros in both columns."""
        return self.is_crossed and (self.lines >= _MANY_LINES or not self.second.has_zeros)

    @property
    def is_full_grid(self) -> bool:
        """Whether it has every pair of ids, one id's together, as a melted table does."""
        lengths = [len(column.distinct) for column in self.pair]
        is_full = min(lengths) > 1 and lengths[0] * lengths[1] == self.lines and self.has_distinct_pairs
        return is_full and any((np.diff(column.places) >= 0).all() for column in self.pair)

    @property
    def is_sorted(self) -> bool:
        return any(it.numbers is not None and (np.diff(it.numbers) >= 0).all() for it in self.pair)

    @property
    def has_zero_values(self) -> bool:
        return any(column.has_zeros for column in self.values[:1])

    @property
    def is_listed_like_entries(self) -> bool:
        """Distinct pairs in order, of which some share an id, and no zeros; or a full grid."""
        if self.lines < 4 or len(self.values) != 1 or not self.has_distinct_pairs:
            return False
        is_sparse = self.is_sorted and not self.has_zero_values and not self.is_one_to_one
        return is_sparse or self.is_full_grid

    @property
    def has_ascending_pairs(self) -> bool:
        """By row and then by column, or the other way, as a program lists entries."""
        first, second = (column.numbers for column in self.pair)
        if first is None or second is None or self.lines < 4:
            return False
        down, across = np.diff(first), np.diff(second)
        return any(
            (major == 0).any() and ((major > 0) | ((major == 0) & (minor > 0))).all()
            for major, minor in ((down, across), (across, down))
        )

    @property
    def is_belied_by_its_numbers(self) -> bool:
        """Whether columns that are headed like ids, but hold numbers, are as likely to be values."""
        if self.names_a_value or all(column.is_text for column in self.pair) or self.has_ascending_pairs:
            return False
        first, second = sorted(self.columns.index(column) for column in self.pair)
        if not self.holds_ids or any(column in self.values for column in self.columns[first:second]):
            return True
        if not self.values:
            return False
        if self.has_text_ids:
            has_row_names = self.first.is_text and self.lines > 1 and not self.first.repeats
            return has_row_names and (self.has_zero_values or is_id(self.values[0].heading or ""))
        is_odd = self.has_zero_values or not (self.looks_like_indices or self.has_fractions_at_distinct_pairs)
        return not self.has_distinct_pairs or (self.has_series_on_top and is_odd)

    @property
    def has_row_names_before_numbers(self) -> bool:
        before = self.columns[: self.columns.index(self.first)]
        return not self.has_text_ids and any(column.is_text and not column.repeats for column in before)

    @property
    def is_long_list_of_entries(self) -> bool:
        if self.lines < _MANY_LINES or len(self.values) != 1 or not self.has_distinct_pairs:
            return False
        if not self.first.repeats:
            return False  # A running number makes any pairs distinct.
        # Among this many lines, measurements that are drawn at random would have met.
        is_crowded = self.lines**2 > 10 * (self.first.highest + 1) * (self.second.highest + 1)
        is_like_ids = all(it.highest / 2 <= self.values[0].highest <= it.highest * 2 for it in self.pair)
        return self.is_sorted or is_crowded or not is_like_ids

    @property
    def has_fractions_at_distinct_pairs(self) -> bool:
        if self.width != 3 or not self.has_distinct_pairs or self.has_zero_values:
            return False
        return all(column.is_integers for column in self.pair) and not self.columns[2].is_integers

    @property
    def looks_like_indices(self) -> bool:
        """As opposed to two measurements, such as age and height."""
        first, second = self.pair
        if not self.has_distinct_pairs or (first.counts_up and self.lines > 3):
            return False
        starts_low = min(first.lowest, second.lowest) <= 1
        return (
            starts_low or self.is_crossed or self.has_ascending_pairs or 2 * len(first.distinct) <= self.lines
        )

    @property
    def ends_in_a_time(self) -> bool:
        return self.width == 4 and not self.headings and self.columns[3] not in self.others

    @property
    def ends_in_a_date(self) -> bool:
        last = self.columns[-1]
        return self.width == 4 and last.is_text and not any(map(str.isalpha, last.sample))
