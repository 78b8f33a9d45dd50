"""From the sections of a Harwell-Boeing file to its matrix."""

from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, as_float_if_exact
from sparseshare.client._files.formats.harwell_boeing.fields import read_numbers
from sparseshare.client._files.formats.harwell_boeing.header import Header, read_header
from sparseshare.client._files.formats.sparse_parts import from_columns, from_coordinates
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_text
from sparseshare.client._labels import Labels

_MIRRORS: dict[str, tuple[str, Any]] = {
    "S": ("symmetric", np.positive),
    "H": ("hermitian", np.conjugate),
    "Z": ("skew-symmetric", np.negative),
}


def read_harwell_boeing(reading: Reading) -> tuple[Any, Labels]:
    text = read_text(reading)
    header = read_header(text, reading)
    lines = text.encode().split(b"\n")
    pointers = read_numbers(lines, header.pointers, header.shape[1] + 1, reading) - 1
    rows = read_numbers(lines, header.rows, header.entries, reading) - 1
    if pointers[-1] != header.entries:
        raise reading.error(
            f"its column pointers do not end after the {header.entries:,} entries declared", 3
        )
    matrix = from_columns(_read_values(lines, header, reading), rows, pointers, header.shape, reading)
    if header.symmetry in _MIRRORS:
        matrix = _mirrored(matrix, header.symmetry, reading)
    return matrix, Labels()


def _read_values(lines: list[bytes], header: Header, reading: Reading) -> Array:
    if header.values is None:
        reading.note("The file gives positions only, so every entry is 1.")
        return np.ones(header.entries)
    if header.field == "C":
        parts = read_numbers(lines, header.values, 2 * header.entries, reading)
        return parts.astype(np.float64).view(np.complex128)
    values = read_numbers(lines, header.values, header.entries, reading)
    return values if header.field == "I" else as_float_if_exact(values, reading)


def _mirrored(triangle: Any, symmetry: str, reading: Reading) -> Any:
    name, mirror = _MIRRORS[symmetry]
    entries = triangle.tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    if (rows < columns).any() and (rows > columns).any():
        raise reading.error(f"a {name} matrix is given by one triangle, but it has entries in both")
    off = rows != columns
    reading.note(f"Filled in the other triangle of the {name} matrix.")
    coordinates = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    return from_coordinates(np.r_[values, mirror(values[off])], coordinates, triangle.shape, reading)
