"""The four or five lines that describe a Harwell-Boeing file."""

import re
from typing import NamedTuple

from sparseshare.client._files.reading import Reading

_HEADER = re.compile(
    r".*\n"
    r" *\d+(?P<lines>(?: +\d+){3,4}) *\n"
    r" *(?P<type>[rcpiq][suhzr][ae])(?P<sizes>(?: +\d+){3,4}) *\n"
    r"(?P<formats> *\(.*)\n",
    re.IGNORECASE | re.ASCII,
)
_FORMAT = re.compile(r"\((?:[^()]|\([^()]*\))*\)")
# As in (16I5), (1P,4E20.12), (1P3D25.16E3) and (4(1PE20.12)), without their brackets.
_FIELDS = re.compile(
    r"(?:(?P<scale>-?\d{1,2})P,?)?(?P<count>\d{0,3})(?:\((?:(?P<inner_scale>-?\d{1,2})P,?)?)?"
    r"(?P<letter>[IFDG]|E[SN]?)(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d{1,2}))?(?:E\d)?\)?",
    re.ASCII,
)


class Section(NamedTuple):
    """A run of lines with numbers of one Fortran format."""

    first_line: int
    lines: int
    per_line: int
    width: int
    is_integer: bool
    decimals: int
    scale: int


class Header(NamedTuple):
    field: str
    """Real, complex, integer or pattern, by its first letter."""
    symmetry: str
    """Symmetric, Hermitian, "Z" for skew, unsymmetric or rectangular, by its first letter."""
    shape: tuple[int, int]
    entries: int
    pointers: Section
    rows: Section
    values: Section | None


def starts_with_header(text: str) -> bool:
    return _HEADER.match(re.sub(r"\r+\n?", "\n", text[:1000])) is not None


def read_header(text: str, reading: Reading) -> Header:
    if not (found := _HEADER.match(text[:1000])):
        raise reading.error(
            "expected a Harwell-Boeing header: a title, line counts, type and size, and formats"
        )
    field, symmetry, storage = tuple(found["type"].upper())
    if storage == "E":
        raise reading.error("it holds finite elements that are not assembled into a matrix", 3)
    rows, columns, entries, *_ = map(int, found["sizes"].split())
    if symmetry in "SHZ" and rows != columns:
        raise reading.error("a symmetric matrix must be square", 3)
    line_counts = list(map(int, found["lines"].split()))
    has_right_hand_sides = any(line_counts[3:])
    if has_right_hand_sides:
        reading.warn("Not stored: the right-hand sides.")
    needed = 2 if field in "PQ" else 3
    if len(formats := _FORMAT.findall(found["formats"])) < needed:
        raise reading.error(f"expected {needed} Fortran formats, such as (16I5)", 4)
    sections, first_line = [], 6 if has_right_hand_sides else 5
    for format, lines in zip(formats[:needed], line_counts, strict=False):
        sections.append(_section(format, first_line, lines, reading))
        first_line += lines
    pointers, indices, *values = sections
    return Header(field, symmetry, (rows, columns), entries, pointers, indices, values[0] if values else None)


def _section(format: str, first_line: int, lines: int, reading: Reading) -> Section:
    if not (found := _FIELDS.fullmatch(format[1:-1].replace(" ", "").upper())):
        raise reading.error("a Fortran format here is not one kind of field repeated, such as (4E20.12)", 4)
    return Section(
        first_line,
        lines,
        per_line=int(found["count"] or 1),
        width=int(found["width"]),
        is_integer=found["letter"] == "I",
        decimals=int(found["decimals"] or 0),
        scale=int(found["scale"] or found["inner_scale"] or 0),
    )
