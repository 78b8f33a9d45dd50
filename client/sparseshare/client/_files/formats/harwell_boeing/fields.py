"""The numbers of one section, as Fortran reads them."""

import math
import re

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.harwell_boeing.header import Section
from sparseshare.client._files.reading import Reading

_EXPONENT_LETTERS = bytes.maketrans(b"dDeqQ", b"EEEEE")
_CARD_WIDTH = 72
_LONGEST_NUMBER = 100


def read_numbers(lines: list[bytes], section: Section, count: int, reading: Reading) -> Array:
    """`lines` are all of the file's, of which the last is what follows the last line end."""
    start, stop = section.first_line - 1, section.first_line - 1 + section.lines
    own = lines[start:stop]
    if len(own) < section.lines:
        raise reading.error("the file is cut short", len(lines))
    fields = _cut(own, section.per_line, section.width, count)
    if fields is not None and section.decimals and not section.is_integer:
        _refuse_implied_point(fields, section, reading)
    # Some programs do not keep to the widths that they declare. Only a line end shows that none is cut short.
    if fields is None and stop < len(lines):
        fields = _split(own, count)
        if fields is None:
            fields = _cut(own, section.per_line, section.width - 1, count)  # As scipy writes them.
    if fields is not None:
        try:
            return fields.astype(np.int64) if section.is_integer else _as_floats(fields, section.scale)
        except (ValueError, OverflowError):
            pass
    problem = f"lines {start + 1} to {stop} do not hold the {count:,} numbers that the header declares"
    raise reading.error(f"{problem}; the file is damaged or cut short")


def _split(lines: list[bytes], count: int) -> Array | None:
    words = b" ".join(lines).split()
    fits = len(words) == count and max(map(len, words), default=0) <= _LONGEST_NUMBER
    return np.array(words, "S") if fits else None


def _cut(lines: list[bytes], per_line: int, width: int, count: int) -> Array | None:
    """Fields of a fixed width, which may touch, if each is one number set to the right."""
    if not width or not count or not per_line or len(lines) != math.ceil(count / per_line):
        return None
    if count * width > sum(map(len, lines)):
        return None
    used = per_line * width
    characters = np.array(lines, f"S{used + 1}").view(np.uint8).reshape(len(lines), -1)
    cards, spare = np.split(characters[:, :used].reshape(-1, width), [count])
    # From column 73 on, a card may carry its own number.
    runs_over = used != _CARD_WIDTH and (characters[:, used] > ord(" ")).any()
    if runs_over or (spare[:1] > ord(" ")).any():
        return None
    is_filled = cards > ord(" ")
    # Some write the plus of an exponent as a blank.
    after_letter = np.isin(cards[:, :-1], list(b"dDeE"))
    has_gap = is_filled[:, :-1] & ~is_filled[:, 1:] & ~after_letter
    if not is_filled[:, -1].all() or has_gap.any():
        return None
    return np.ascontiguousarray(cards).view(f"S{width}")[:, 0]


def _refuse_implied_point(fields: Array, section: Section, reading: Reading) -> None:
    without_point = fields[np.strings.find(fields, b".") < 0]
    if np.strings.isdigit(np.strings.lstrip(without_point, b" +-0").astype("S1")).any():
        raise reading.error(
            "a value has no decimal point, so Fortran and C would read it differently", section.first_line
        )


def _as_floats(fields: Array, scale: int) -> Array:
    try:
        values = fields.astype(np.float64)
    except ValueError:
        text = b"\n".join(fields.tolist()).translate(_EXPONENT_LETTERS, b" ")
        # An exponent of three digits takes the place of its letter.
        fields = np.array(re.sub(rb"([-+])(?<=[\d.][-+])", rb"E\1", text).split(b"\n"), "S")
        values = fields.astype(np.float64)
    if scale:
        has_exponent = (np.strings.find(fields, b"E") >= 0) | (np.strings.find(fields, b"e") >= 0)
        scaled = np.isfinite(values) & ~has_exponent
        values[scaled] = np.strings.add(fields[scaled], b"E%d" % -scale).astype(np.float64)
    return values
