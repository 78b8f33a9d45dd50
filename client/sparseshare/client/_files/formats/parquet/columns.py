"""The typed columns of a Parquet file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.packing.limits import check_size
from sparseshare.client._files.reading import Reading, listing, option
from sparseshare.client._files.source import open_seekable
from sparseshare.client._labels import Label

# The key of the metadata in which our own files say how to read them.
DECLARATION = b"sparseshare"
UNNAMED_INDEX = "__index_level_0__"
# In fewer rows than this, cells may be distinct by chance.
TELLING_LENGTH = 20
_LONGEST_METADATA = 2**31 - 1


@dataclass(eq=False)
class Column:
    name: str
    cells: Any
    """An Arrow array."""
    in_index: bool
    """Whether pandas had it as the index, or as a level of it."""

    @cached_property
    def kind(self) -> str:
        """ "number", "time", "nested" or "text"."""
        types, own = pa.types, self.cells.type
        tests = (types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null)
        if any(test(own) for test in tests):
            return "number"
        if types.is_temporal(own):
            return "time"
        return "nested" if types.is_nested(getattr(own, "storage_type", own)) else "text"

    @property
    def is_unnamed(self) -> bool:
        return self.name.startswith("__index_level_")

    @cached_property
    def integers(self) -> Array | None:
        """Its cells, if all are whole numbers."""
        if self.kind != "number" or self.cells.null_count:
            return None
        values: Array = self.cells.to_numpy(zero_copy_only=False)
        if values.dtype.kind in "iu":
            return values
        if values.dtype.kind == "f" and (np.abs(values) <= np.float64(LARGEST_EXACT_FLOAT)).all():
            return values.astype(np.int64) if (values == np.floor(values)).all() else None
        return None

    @property
    def could_be_ids(self) -> bool:
        return self.kind in ("text", "time") or self.integers is not None

    @cached_property
    def numbered(self) -> tuple[list[Label], Array]:
        """Its distinct cells, and the position among them of each cell."""
        if self.integers is not None:
            distinct, positions = np.unique(self.integers, return_inverse=True)
            return distinct.tolist(), positions
        encoded = self.cells.dictionary_encode(null_encoding="encode")
        return _as_labels(encoded.dictionary), encoded.indices.to_numpy()

    @property
    def repeats(self) -> bool:
        return len(self.numbered[0]) < len(self.cells)

    def labels(self) -> list[Label]:
        return _as_labels(self.cells)

    def numbers(self, reading: Reading) -> Array:
        cells = self.cells
        if self.kind != "number":
            raise reading.error(f"column {self.name!r} holds {self.kind} cells, not numbers")
        if pa.types.is_decimal(cells.type):
            reading.note("Read decimals as float64.")
            cells = cells.cast(pa.string())  # Arrow's own way to floats is not always the nearest.
        if pa.types.is_string(cells.type) or pa.types.is_null(cells.type):
            cells = cells.cast(pa.float64())
        if not cells.null_count:
            return np.asarray(cells.to_numpy(zero_copy_only=False))
        if reading.missing is None:
            raise reading.error(
                f"column {self.name!r} has empty cells; "
                f"pass {option('missing', 'zero')} or {option('missing', 'nan')}"
            )
        present = cells.drop_null().to_numpy(zero_copy_only=False)
        fill = np.nan if reading.missing == "nan" else 0
        if reading.missing == "nan" and present.dtype.kind != "f":
            check_exact(present, self.name, reading)
            present = present.astype(np.float64)
        values = np.full(len(cells), fill, present.dtype)
        values[cells.is_valid().to_numpy(zero_copy_only=False)] = present
        reading.note(f"Read empty cells as {fill}.")
        return values


def check_exact(values: Array, name: str, reading: Reading) -> None:
    """Before integers become floats."""
    if values.dtype.kind not in "iu" or not values.size:
        return
    accepted = reading.dtype is not None and reading.dtype.kind not in "biu"
    if max(int(values.max()), -int(values.min())) > LARGEST_EXACT_FLOAT and not accepted:
        raise reading.error(
            f"float64 would round the integers of column {name!r}; "
            f"to accept that, pass {option('dtype', 'float64')}"
        )


def _as_labels(cells: Any) -> list[Label]:
    def plain(cell: object) -> Label:
        return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)

    return [cell if isinstance(cell, Label) else plain(cell) for cell in cells.to_pylist()]


@dataclass
class Table:
    columns: list[Column]
    """Those of the index come first."""
    length: int
    declared: dict[str, Any]

    def chosen(self, reading: Reading) -> list[Column] | None:
        """Those that the caller asked for."""
        if reading.columns is None:
            return None
        by_name = {str(number): column for number, column in enumerate(self.columns, start=1)}
        by_name |= {column.name: column for column in self.columns}
        names = [str(name) if str(name) in by_name else str(name).strip() for name in reading.columns]
        for name in names:
            if name not in by_name:
                known = f"1 to {len(self.columns)}, or one of: {listing(each.name for each in self.columns)}"
                raise reading.error(f"no column is {name!r}; columns (--columns) takes {known}")
        chosen = [by_name[name] for name in names]
        if not chosen or len(set(chosen)) < len(chosen):
            raise reading.error("columns (--columns) must name at least one column, and none twice")
        return chosen

    def option_for(self, chosen: Sequence[Column]) -> str:
        names = [column.name for column in self.columns]
        if len(set(names)) == len(names) and all(column.name.isidentifier() for column in chosen):
            return option("columns", ",".join(column.name for column in chosen))
        return option("columns", ",".join(str(self.columns.index(column) + 1) for column in chosen))

    def note_unread(self, used: Sequence[Column], reading: Reading) -> None:
        read = set(used)
        if unread := [
            repr(column.name) for column in self.columns if column not in read and not column.is_unnamed
        ]:
            report = reading.warn if reading.columns is None else reading.note
            report(f"Not stored: {'columns' if len(unread) > 1 else 'column'} {listing(unread)}.")


def read_table(reading: Reading) -> Table:
    with open_seekable(reading.path) as source:
        file = pq.ParquetFile(
            source, thrift_string_size_limit=_LONGEST_METADATA, page_checksum_verification=True
        )
        check_size(_declared_size(file), reading.path)
        # Threads that outlive a failed read of a Python file can hang the interpreter as it exits.
        table = file.read(use_threads=False)
    metadata = table.schema.metadata or {}
    index = json.loads(metadata.get(b"pandas", "{}")).get("index_columns", [])
    columns = []
    for name, cells in zip(table.column_names, table.columns, strict=True):
        plain = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        plain = pa.large_string() if pa.types.is_string(plain) else plain
        columns.append(Column(name, cells.cast(plain).combine_chunks(), name in index))
    columns.sort(key=lambda column: not column.in_index)
    for counter in (level for level in index if isinstance(level, dict)):
        # pandas keeps a RangeIndex as its bounds.
        numbers = range(counter["start"], counter["stop"], counter["step"])
        if len(numbers) == table.num_rows and (counter["name"] is not None or numbers != range(len(numbers))):
            cells = pa.array(np.arange(numbers.start, numbers.stop, numbers.step))
            columns.insert(0, Column(str(counter["name"] or UNNAMED_INDEX), cells, in_index=True))
    return Table(columns, table.num_rows, json.loads(metadata.get(DECLARATION, "{}")))


def _declared_size(file: Any) -> int:
    """A run of equal cells takes almost no room in the file, so they are counted too."""
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    fixed = ("INT64", "DOUBLE")
    row_size = sum(8 if column.physical_type in fixed else 4 for column in file.schema)
    rows = max(file.metadata.num_rows, sum(group.num_rows for group in groups))
    return int(max(rows * row_size, sum(group.total_byte_size for group in groups)))
