"""Numbers as people write them, and as we do."""

import re
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.reading import Reading, option
from sparseshare.core.errors import InvalidInputError

# Makes the error for a problem in the cell with a given index.
CellError = Callable[[str, int], InvalidInputError]

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "null", "none", "?", "-", "\\n"})
MISSING_NOTE = "Read the cells without a value as {}."
ROUNDED_INTEGER = (
    "float64 would round this integer, and no 64-bit integer type holds all the values; "
    f"to accept rounding, pass {option('dtype', 'float64')}"
)
_GROUP_MARKS = " '\u2019\u00a0\u202f\u2009"
_REAL = rf"(?:(?:\d(?:[\d.,]|[{_GROUP_MARKS}](?=\d{{3}}))*|[.,]\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(rf"\(?[-+\u2212]?{_REAL}(?:j|[-+]{_REAL}j)?\)?|true|false", re.IGNORECASE | re.ASCII)
# Python reads 1_0 as 10, a bare j as 1j, and an accountant's (5), which is negative, as 5.
_ONLY_PYTHON_READS = re.compile(r"(?m)_|(?<![\d.fn])j|^\([^j\n]*$")
_INTEGER = re.compile(r"[-+]?\d+")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d)")


def _grouped(marks: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+"


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def may_round(reading: Reading) -> bool:
    return reading.dtype is not None and reading.dtype.kind not in "biu"


def parse_numbers(
    cells: list[str], reading: Reading, error: CellError, *, point_may_group: bool, gaps: bool = False
) -> Array:
    """The narrowest of int64, uint64, float64 and complex128 that holds every cell.

    The cells are rewritten as one text, a cell a line, so that no Python code runs for each.
    `gaps` says that the option `missing` applies.
    """
    text = "\n".join(map(str.strip, cells)).lower().replace("\u2212", "-")
    if text.count("\n") != len(cells) - 1:
        raise error("this is not a number", next(i for i, cell in enumerate(cells) if "\n" in cell.strip()))
    if any(mark in text for mark in "_(j") and (misread := _ONLY_PYTHON_READS.search(text)):
        raise error("this is not a number", text.count("\n", 0, misread.start()))
    if "true" in text or "false" in text:
        text = re.sub("(?m)^true$", "1", re.sub("(?m)^false$", "0", text))
    if "d" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    text = _with_decimal_point(text, reading, error, point_may_group)
    plain = _fill_missing(text.split("\n"), reading, error, gaps)

    for dtype in (np.int64, np.uint64):
        try:
            return plain.astype(dtype)
        except (ValueError, OverflowError):
            continue
    for parse in (float, complex):
        try:
            return _guard_digits(plain.astype(parse), plain, reading, error)
        except InvalidInputError:
            raise
        except ValueError:
            continue
    raise error("this is not a number", next(i for i, cell in enumerate(plain) if not _parses(cell)))


def _parses(cell: str) -> bool:
    try:
        complex(cell)
    except ValueError:
        return False
    return True


def _with_decimal_point(text: str, reading: Reading, error: CellError, point_may_group: bool) -> str:
    decimal = reading.decimal or reading.decimal_found or _detect_decimal(text, error, point_may_group)
    if "." in text or "," in text:
        reading.decimal_found = decimal
    marks = _GROUP_MARKS + ("," if decimal == "." else ".")
    if any(mark in text for mark in marks):
        without_marks = str.maketrans("", "", marks)
        grouped = re.compile(rf"(?m)^{_grouped(marks)}(?=[{decimal}]\d*$|$)")
        text = grouped.sub(lambda found: found[0].translate(without_marks), text)
        if (stray := text.find(marks[-1])) >= 0:
            problem = f"this is not a number whose decimal mark is {decimal!r}"
            raise error(problem, text.count("\n", 0, stray))
        reading.note("Removed thousands separators.")
    if decimal == ",":
        reading.note("Read commas in numbers as decimal marks.")
    return text.replace(decimal, ".")


def _detect_decimal(text: str, error: CellError, point_may_group: bool) -> str:
    if "," not in text and not (point_may_group and "." in text):
        return "."
    for decimal, other in (".,", ",."):
        cannot_group = (
            rf"(?m)^(?!{_grouped(decimal)}$)[-+\d{other}{_GROUP_MARKS}]*[{decimal}]\d*(e[-+]?\d+)?$"
        )
        groups_twice = rf"(?m)^{_grouped(other)}[{other}]\d{{3}}$"
        if re.search(cannot_group, text) or re.search(groups_twice, text):
            return decimal
    unclear = re.search(rf"(?m)^{_grouped(',.')}$", text)
    if unclear is None:
        return "."
    raise error(
        "the mark before the last three digits may be a decimal mark or a thousands separator; "
        f"pass {option('decimal', '.')} or {option('decimal', ',')}",
        text.count("\n", 0, unclear.start()),
    )


def _fill_missing(cells: list[str], reading: Reading, error: CellError, gaps: bool) -> Array:
    filled = np.array(cells, dtype=object)
    if MISSING.isdisjoint(cells):
        return filled
    missing = np.fromiter(map(MISSING.__contains__, cells), bool, len(cells))
    if reading.missing is None or not gaps:
        advice = f"; pass {option('missing', 'zero')} or {option('missing', 'nan')}" if gaps else ""
        raise error(f"this value is empty or marked as missing{advice}", int(missing.argmax()))
    filled[missing] = "0" if reading.missing == "zero" else "nan"
    reading.note(MISSING_NOTE.format(reading.missing))
    return filled


def _guard_digits(values: Array, cells: Array, reading: Reading, error: CellError) -> Array:
    """Refuse numbers that turned infinite, and integers that were rounded."""
    for index in np.flatnonzero(np.isinf(values)):
        if "inf" not in cells[index]:
            raise error("this number is too large for float64", int(index))
    large = np.flatnonzero(np.isfinite(values) & (np.abs(values.real) >= LARGEST_EXACT_FLOAT))
    integers = large[np.fromiter(map(bool, map(_INTEGER.fullmatch, cells[large])), bool, len(large))]
    rounded = integers[np.array(list(map(int, cells[integers])), object) != values[integers].astype(object)]
    if not rounded.size or may_round(reading):
        return values
    if values.dtype.kind == "f" and np.isfinite(values).all():
        exact = list(map(Decimal, cells))
        whole = list(map(int, exact))
        for dtype in (np.int64, np.uint64):
            if whole == exact and np.iinfo(dtype).min <= min(whole) and max(whole) <= np.iinfo(dtype).max:
                return np.array(whole, dtype)
    raise error(ROUNDED_INTEGER, int(rounded[0]))


def spell_numbers(values: Array) -> list[str]:
    """Text that gives each value back exactly, even to a program that reads float32 values as float64."""
    if values.dtype.kind == "c":
        return list(map("{}{:+}j".format, values.real.tolist(), values.imag.tolist()))
    if values.dtype.kind in "iu":
        return list(map(str, values.tolist()))
    return list(map(repr, values.astype(np.uint8 if values.dtype.kind == "b" else np.float64).tolist()))
