"""Whether a Parquet table is wide or long. Its names are hints, which its values must bear out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import describe_shape, parse_shape
from sparseshare.client._files.formats.parquet.columns import TELLING_LENGTH, Table, read_table
from sparseshare.client._files.formats.parquet.long import (
    Triplets,
    long_roles,
    positions,
    read_long,
    read_own_long,
)
from sparseshare.client._files.formats.parquet.wide import read_wide, wide_roles
from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER, is_value
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._labels import Labels

_NAMES_OF_ANYTHING = ("id", "name", "index")


@dataclass
class _Evidence:
    table: Table
    triplets: Triplets

    def __post_init__(self) -> None:
        row, column, numbers = self.triplets
        self.numbers = len(numbers)
        self.texts = len([ids for ids in (row, column) if ids.kind != "number"])
        self.second_is_text = column.kind != "number"
        self.named_ids = self.triplets.kind is not None
        self.named_positions = self.triplets.kind in ("indices", "edges")
        self.named_value = bool(numbers) and is_value(numbers[0].name)
        self.both_repeat = row.repeats and column.repeats
        self.is_short = self.table.length < TELLING_LENGTH

    @property
    def row_names_left_over(self) -> bool:
        first = self.table.columns[0]
        return first.kind == "text" and first not in self.triplets[:2] and not first.repeats

    @property
    def pairs_like_entries(self) -> bool:
        return (self.triplets.row.repeats or self.triplets.column.repeats) and self.distinct_pairs

    @property
    def pairs_fill_a_grid(self) -> bool:
        return self.both_repeat and self.distinct_pairs

    @cached_property
    def distinct_pairs(self) -> bool:
        (_, rows), (names, columns) = self.triplets.row.numbered, self.triplets.column.numbered
        pairs = np.sort(rows.astype(np.int64) * len(names) + columns)
        return bool(np.diff(pairs).all())

    @property
    def same_names_on_both_sides(self) -> bool:
        side, *top = self.table.columns
        if side.kind == "nested" or len(top) != self.table.length:
            return False
        return set(map(str, side.labels())) == {column.name for column in top}

    @property
    def ids_of_two_things(self) -> bool:
        """Unlike gene_id and gene_name."""
        first, second = (ids.name.lower() for ids in self.triplets[:2])
        return self.named_ids and first[:3] != second[:3] and not {first, second} & set(_NAMES_OF_ANYTHING)

    @property
    def lists_zeros(self) -> bool:
        return any(
            np.any(column.cells.to_numpy(zero_copy_only=False) == 0) for column in self.triplets.numbers[:1]
        )


class _Rule(NamedTuple):
    layout: str | None
    """None where both readings are likely."""
    holds: Callable[[_Evidence], bool]
    guess: str | None = None
    """The cause to warn of, where the other reading is possible."""


# The first that holds decides.
_RULES = (
    _Rule("dense", lambda it: it.same_names_on_both_sides),
    # Triplets would leave numbers out, so they are never chosen.
    _Rule(None, lambda it: it.numbers > 1 and it.named_ids and (it.named_value or it.pairs_like_entries)),
    _Rule(None, lambda it: it.numbers > 1 and it.texts > 0 and it.pairs_fill_a_grid),
    _Rule(None, lambda it: it.numbers == 2 and not it.is_short and it.pairs_fill_a_grid),
    _Rule("dense", lambda it: it.numbers > 1),
    _Rule(None, lambda it: it.row_names_left_over),
    # The header names two ids.
    _Rule("triplets", lambda it: it.named_ids and it.both_repeat and (it.texts > 0 or it.named_value)),
    _Rule("triplets", lambda it: it.named_ids and it.pairs_fill_a_grid and not it.is_short),
    _Rule("triplets", lambda it: it.named_positions and (it.texts == 2 or it.named_value)),
    _Rule(
        "triplets",
        lambda it: it.ids_of_two_things and it.named_value and it.is_short and it.distinct_pairs,
        "its columns are named like two ids and a value",
    ),
    _Rule(None, lambda it: it.named_ids),
    # It does not.
    _Rule(
        "triplets", lambda it: it.second_is_text and it.pairs_fill_a_grid, "each pair of its ids comes once"
    ),
    _Rule(None, lambda it: it.second_is_text),
    _Rule("dense", lambda it: it.numbers == 0),
    _Rule(None, lambda it: it.texts > 0 and it.triplets.row.repeats),
    _Rule("dense", lambda it: it.texts > 0),
    _Rule(
        None, lambda it: it.named_value or (it.pairs_like_entries and not (it.is_short and it.lists_zeros))
    ),
    _Rule("dense", lambda _: True, "its columns are not named like ids"),
)


def read_parquet(reading: Reading) -> tuple[Any, Labels]:
    table = read_table(reading)
    declared = table.declared.get("layout")
    if len(table.declared.get("shape", ())) == 1:
        reading.shape = reading.shape or parse_shape(table.declared["shape"])
    is_own_long = (
        declared == "triplets" and tuple(column.name for column in table.columns) == OWN_TRIPLET_HEADER
    )
    if is_own_long and reading.layout != "dense" and reading.columns is None:
        return read_own_long(table, reading)
    if declared == "triplets":
        table.declared = {}
    layout = reading.layout or table.declared.get("layout") or _detect_layout(table, reading)
    return read_long(table, reading) if layout == "triplets" else read_wide(table, reading)


def _detect_layout(table: Table, reading: Reading) -> str:
    if reading.index_base is not None or reading.duplicates is not None:
        return "triplets"
    triplets = long_roles(table, reading)
    if triplets is None:
        return "dense"
    if tuple(ids.name for ids in triplets[:2]) == OWN_TRIPLET_HEADER[:2]:
        reading.index_base = 0  # Ours, after a program that drops metadata.
        return "triplets"
    evidence = _Evidence(table, triplets)
    layout, _, cause = next(rule for rule in _RULES if rule.holds(evidence))
    if evidence.texts == 2 and not evidence.numbers:
        return "triplets"  # A dense table would have no values.
    if layout is None:
        raise _both_readings(table, triplets, reading)
    if cause:
        taken, other = ("a dense table", "triplets") if layout == "dense" else ("triplets", "dense")
        reading.warn(f"Read as {taken}, since {cause}; otherwise pass {option('layout', other)}.")
    return layout


def _both_readings(table: Table, triplets: Triplets, reading: Reading) -> Exception:
    wide = describe_shape((table.length, len(wide_roles(table, reading).values)))
    long = describe_shape(positions(triplets, replace(reading, notes=[], warnings=[])).shape)
    as_triplets = option("layout", "triplets")
    if len(triplets.numbers) > 1:
        as_triplets += f" with {table.option_for([triplets.row, triplets.column, triplets.numbers[0]])}"
    return reading.error(
        f"it has two likely readings; for a dense {wide} table, pass {option('layout', 'dense')}; "
        f"for the triplets of a {long} matrix, pass {as_triplets}"
    )
