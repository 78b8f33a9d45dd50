"""Lines of delimited cells, read a few columns at a time by `numpy.loadtxt`."""

import csv
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.numbers import parse_numbers
from sparseshare.client._files.reading import Reading
from sparseshare.client._util.text import counted
from sparseshare.core.errors import InvalidInputError

_THREE_DECIMALS = re.compile(r"\.\d{3}(?!\d)")


def split_record(record: str, delimiter: str) -> list[str]:
    """The cells of one record. The delimiter " " stands for any run of white space."""
    if '"' not in record:
        return record.split() if delimiter == " " else list(map(str.strip, record.split(delimiter)))
    if delimiter == " ":
        record = record.strip().replace("\t", " ")
    try:
        return list(map(str.strip, next(csv.reader([record], delimiter=delimiter, skipinitialspace=True))))
    except csv.Error:
        # The csv module limits the length of a cell, and loadtxt does not.
        return list(map(str.strip, _load([record], delimiter, object, None)[0]))


def _load(records: list[str], delimiter: str, dtype: Any, columns: Sequence[int] | None) -> Array:
    with warnings.catch_warnings():
        # Older versions of numpy truncate 1.5 to an integer, with only this warning.
        warnings.simplefilter("error", DeprecationWarning)
        return np.loadtxt(
            records,
            dtype,
            comments=None,
            delimiter=None if delimiter == " " else delimiter,
            usecols=columns,
            quotechar='"',
            ndmin=2,
        )


def filled_lines(lines: list[str]) -> tuple[list[str], Array]:
    """The lines that are not blank, and the number of each."""
    filled = np.fromiter(map(bool, map(str.strip, lines)), bool, len(lines))
    return np.array(lines, dtype=object)[filled].tolist(), np.flatnonzero(filled) + 1


@dataclass
class Grid:
    records: list[str]
    lines: Array
    delimiter: str
    width: int
    reading: Reading
    names_columns: bool = True

    def __len__(self) -> int:
        return len(self.records)

    def line_of(self, record: int) -> int:
        return int(self.lines[record])

    def error(self, problem: str, record: int, column: int) -> InvalidInputError:
        return self.reading.error(problem, self.line_of(record), column + 1 if self.names_columns else None)

    def is_regular(self) -> bool:
        try:
            return not self.records or self._load("U1", None).shape == (len(self), self.width)
        except ValueError:
            return False

    def check_width(self, advice: str = "") -> None:
        if self.is_regular():
            return
        for index, record in enumerate(self.records):
            if (found := len(split_record(record, self.delimiter))) != self.width:
                if index == len(self) - 1 and found < self.width:
                    advice = "; the file may be cut short, or end in a footer"
                problem = f"found {counted(found, 'field')} instead of {self.width}{advice}"
                raise self.reading.error(problem, self.line_of(index))
        line = next((self.line_of(i) for i, record in enumerate(self.records) if '"' in record), None)
        raise self.reading.error("quotation marks from here on do not enclose whole cells", line)

    def texts(self, column: int) -> list[str]:
        return list(map(str.strip, self._load(object, [column])[:, 0].tolist()))

    def integers(self, columns: Sequence[int]) -> Array | None:
        try:
            return self._load(np.int64, columns)
        except (ValueError, DeprecationWarning):
            return None

    def numbers(self, columns: Sequence[int], *, signed_zeros: bool = True) -> Array:
        """A 2-D array of the given columns. With `signed_zeros`, a cell "-0" makes it one of floats."""
        if (integers := self.integers(columns)) is not None:
            if signed_zeros and not integers.all() and "-0" in "".join(self.records):
                signed = self._load(np.float64, columns)
                if np.signbit(signed[integers == 0]).any() and np.abs(signed).max() < LARGEST_EXACT_FLOAT:
                    return signed
            return integers
        floats = self._floats(columns)
        point_may_group = self.reading.decimal is None and self._point_may_group(floats, columns)
        if floats is not None and not point_may_group and not (np.abs(floats) >= LARGEST_EXACT_FLOAT).any():
            return floats

        def error(problem: str, cell: int) -> InvalidInputError:
            return self.error(problem, cell // len(columns), columns[cell % len(columns)])

        cells = self._load(object, columns).ravel().tolist()
        values = parse_numbers(cells, self.reading, error, point_may_group=point_may_group)
        return values.reshape(len(self), len(columns))

    def _floats(self, columns: Sequence[int]) -> Array | None:
        try:
            return None if self.reading.decimal == "," else self._load(np.float64, columns)
        except ValueError:
            return None

    def _point_may_group(self, floats: Array | None, columns: Sequence[int]) -> bool:
        """Whether 1.200 could mean 1200: between semicolons, or between tabs and among bare integers."""
        if self.delimiter not in ";\t" or floats is None:
            return self.delimiter in ";\t"
        if ((np.abs(floats) >= 1000) | ((np.abs(floats) < 1) & (floats != 0))).any():
            return False
        if not any(map(_THREE_DECIMALS.search, self.records)):
            return False
        return self.delimiter == ";" or any(map(str.isdecimal, self._load(object, columns).ravel()))

    def indices(self, column: int) -> Array:
        """A column of whole numbers, which `numpy.savetxt` writes with an exponent."""
        values = self.numbers([column], signed_zeros=False)[:, 0]
        with np.errstate(invalid="ignore"):
            whole = values.real.astype(np.int64)
        if (unfit := whole != values).any():
            raise self.error("an index must be a whole number below 2^63", int(unfit.argmax()), column)
        return whole

    def _load(self, dtype: Any, columns: Sequence[int] | None) -> Array:
        if not self.records:
            return np.empty((0, len(columns or ())), dtype)
        return _load(self.records, self.delimiter, dtype, columns)
