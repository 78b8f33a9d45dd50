"""A block of lines, split into as many cells each."""

import csv
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import Lines
from sparseshare.client._files.text.cells import ANY_SPACE, Cells
from sparseshare.client._files.text.numbers import parse_numbers
from sparseshare.client._util.text import counted
from sparseshare.core.errors import InvalidInputError


def split_record(record: str, delimiter: str) -> list[str]:
    """The cells of one record, which may be quoted."""
    if '"' not in record:
        cells = record.split() if delimiter == ANY_SPACE else list(map(str.strip, record.split(delimiter)))
        return cells or [""]
    if delimiter == ANY_SPACE:
        record = record.strip().replace("\t", " ")
    with suppress(csv.Error):  # It limits the length of a cell.
        return list(map(str.strip, next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))))
    mark = re.escape(delimiter)
    cell = rf'{mark} *(?:"((?:[^"]|"")*)")?([^{mark}]*)'
    return [
        (quoted.replace('""', '"') + rest).strip() for quoted, rest in re.findall(cell, delimiter + record)
    ]


def split_lines(
    lines: Lines, delimiter: str, width: int, reading: Reading, advice: Callable[[], str] = str
) -> "Grid":
    """`advice` ends the error for a line with another number of cells."""
    cells, widths = lines.texts.split(delimiter)
    cells = cells.stripped()
    is_quoted = cells.holds('"')
    if is_quoted and not cells.has_only_enclosing('"'):
        # Some quotation marks hide a delimiter, or are part of a name.
        rows = [split_record(record, delimiter) for record in lines.texts.tolist()]
        cells, widths = Cells.of(list(chain.from_iterable(rows))), np.array(list(map(len, rows)))
        is_quoted = False
    if (wrong := widths != width).any():
        at = int(wrong.argmax())
        is_short_end = at == len(widths) - 1 and widths[at] < width
        ending = "; the file may be cut short, or end in a footer" if is_short_end else advice()
        problem = f"found {counted(int(widths[at]), 'field')} instead of {width}{ending}"
        raise reading.error(problem, int(lines.numbers[at]))
    return Grid(cells, lines.numbers, width, reading, delimiter, is_quoted)


@dataclass(frozen=True)
class Grid:
    cells: Cells
    """Line after line."""
    lines: Array
    width: int
    reading: Reading
    delimiter: str = ANY_SPACE
    is_quoted: bool = False
    """Whether cells still have the quotation marks that enclose them."""

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, problem: str, record: int, column: int) -> InvalidInputError:
        return self.reading.error(problem, int(self.lines[record]), column + 1 if self.width > 1 else None)

    def column(self, column: int) -> Cells:
        return self._columns([column])

    def texts(self, column: int) -> list[str]:
        return self.column(column).tolist()

    def numbers(self, columns: Sequence[int], *, signed_zeros: bool = True, gaps: bool = False) -> Array:
        """A 2-D array of the given columns.

        With `signed_zeros`, a cell "-0" makes it one of floats. With `gaps`, the option `missing` applies.
        """
        cells = self._columns(columns)
        values = _plain_integers(cells, signed_zeros)
        if values is None:
            values = self._other_numbers(cells, columns, gaps)
        return values.reshape(len(self), len(columns))

    def indices(self, column: int) -> Array:
        """A column of whole numbers, which `numpy.savetxt` writes with an exponent."""
        # How indices are spelled says nothing of the decimal mark of the values.
        apart = replace(self, reading=replace(self.reading, decimal_found=None))
        values = apart.numbers([column], signed_zeros=False)[:, 0]
        if values.dtype == np.int64:
            return values
        with np.errstate(invalid="ignore"):
            whole = values.real.astype(np.int64)
        if (unfit := whole != values).any():
            raise self.error("an index must be a whole number below 2^63", int(unfit.argmax()), column)
        return whole

    def _columns(self, columns: Sequence[int]) -> Cells:
        wanted = np.asarray(columns)
        if 2 * len(wanted) > self.width and (np.diff(wanted) > 0).all():
            cells = self.cells.where(np.tile(np.isin(np.arange(self.width), wanted), len(self)))
        else:
            cells = self.cells.take(np.add.outer(np.arange(len(self)) * self.width, wanted).ravel())
        return cells.stripped('"').stripped() if self.is_quoted and cells.holds('"') else cells

    def _other_numbers(self, cells: Cells, columns: Sequence[int], gaps: bool) -> Array:
        reading = self.reading
        decimal = reading.decimal or reading.decimal_found
        floats = None if decimal == "," or cells.may_be_integers() else cells.floats()
        point_may_group = decimal is None and self._point_may_group(cells, floats)
        if floats is not None and not point_may_group and _lose_no_digit(cells, floats):
            if cells.holds("."):
                reading.decimal_found = "."
            return floats

        distinct, places = cells.numbered()

        def error(problem: str, index: int) -> InvalidInputError:
            record, column = divmod(int((places == index).argmax()), len(columns))
            return self.error(problem, record, columns[column])

        values: Array = parse_numbers(
            distinct.tolist(), reading, error, point_may_group=point_may_group, gaps=gaps
        )
        return values.take(places)

    def _point_may_group(self, cells: Cells, floats: Array | None) -> bool:
        """Whether 1.200 could mean 1200: between semicolons, or between tabs and among bare integers."""
        if self.delimiter not in ";\t" or floats is None:
            return self.delimiter in ";\t"
        if ((np.abs(floats) >= 1000) | ((np.abs(floats) < 1) & (floats != 0))).any():
            return False
        if not cells.matches(r"\.\d{3}$").any():
            return False
        return self.delimiter == ";" or bool(cells.matches(r"^\d+$").any())


def _plain_integers(cells: Cells, signed_zeros: bool) -> Array | None:
    integers = cells.integers()
    if integers is None or not (signed_zeros and cells.holds("-")):
        return integers
    negative_zeros = (integers == 0) & cells.starts_with("-")
    if negative_zeros.any() and np.abs(integers.astype(np.float64)).max() < LARGEST_EXACT_FLOAT:
        return np.where(negative_zeros, -0.0, integers)
    return integers


def _lose_no_digit(cells: Cells, floats: Array) -> bool:
    """Whether no number overflowed, and none is an integer that float64 may have rounded."""
    large = np.abs(floats) >= LARGEST_EXACT_FLOAT
    if not large.any():
        return True
    return bool(np.isfinite(floats[large]).all() and cells.where(large).matches("[.eE]").all())
