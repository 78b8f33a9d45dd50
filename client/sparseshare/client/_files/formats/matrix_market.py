"""Matrix Market files.

`scipy.io.mmread` is not used: it reads 1,5 as 1 and 1.5D3 as 1.5 without complaint, and refuses
vectors and integers above 2^63.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, as_float_if_exact
from sparseshare.client._files.declaration import adopt_declaration, declare
from sparseshare.client._files.entries import assemble
from sparseshare.client._files.grid import Grid, filled_lines
from sparseshare.client._files.numbers import spell_numbers
from sparseshare.client._files.output import Output, blocks
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.source import read_text
from sparseshare.client._labels import Labels
from sparseshare.client._util.text import counted

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+(matrix|vector)\s+(coordinate|array)\s+"
    r"(real|double|complex|integer|unsigned-integer|pattern)"
    r"(?:\s+(general|symmetric|skew-symmetric|hermitian))?\s*"
)
_COMMENT = re.compile(r"%.*")


@dataclass(frozen=True)
class _Banner:
    kind: str
    storage: str
    field: str
    symmetry: str

    @property
    def index_fields(self) -> int:
        return 0 if self.storage == "array" else self.dimensions

    @property
    def dimensions(self) -> int:
        return 1 if self.kind == "vector" else 2

    @property
    def value_fields(self) -> int:
        return {"pattern": 0, "complex": 2}.get(self.field, 1)


def read_mtx(reading: Reading) -> tuple[Any, Labels]:
    text = read_text(reading)
    declared = adopt_declaration(text, reading)
    banner = _read_banner(text, reading)
    text, comments = _COMMENT.subn("", text)
    understood = 2 if declared else 1  # The banner and our declaration are comments too.
    if comments > understood:
        reading.note("Not stored: the comments in the file.")
    records, lines = filled_lines(text.replace("\u00a0", " ").split("\n"))
    if not records:
        raise reading.error("the line that gives the size is missing; the file may be cut short")
    shape, expected = _read_size(records[0], int(lines[0]), banner, reading)
    grid = Grid(records[1:], lines[1:], " ", banner.index_fields + banner.value_fields, reading)
    grid.check_width(f" for a {banner.storage} {banner.field} file")
    if len(grid) != expected:
        advice = "; the file may be cut short" if len(grid) < expected else ""
        problem = f"found {counted(len(grid), 'entry', 'entries')}, but line {lines[0]} declares {expected:,}"
        raise reading.error(problem + advice, int(lines[min(expected + 1, len(grid))]))
    values = _read_values(grid, banner)
    if banner.storage == "array":
        matrix = _fill_array(values, shape, banner, reading)
    else:
        matrix = _fill_coordinates(grid, values, shape, banner)
    if banner.symmetry != "general":
        reading.note(f"Filled in the other triangle of the {banner.symmetry} matrix.")
    if banner.kind == "vector":
        reading.shape = shape[:1]
    return matrix, Labels()


def _read_banner(text: str, reading: Reading) -> _Banner:
    start = len(text) - len(text.lstrip())
    found = _BANNER.fullmatch(text[start : start + 400].partition("\n")[0].lower())
    if found:
        kind, storage, field, symmetry = found.groups("general")
        banner = _Banner(kind, storage, field, symmetry)
        if (banner.storage, banner.field) != ("array", "pattern"):
            return banner
    raise reading.error(
        "expected a banner such as '%%MatrixMarket matrix coordinate real general'; "
        f"for bare triplets, pass {option('format', 'csv')}",
        text.count("\n", 0, start) + 1,
    )


def _read_size(record: str, line: int, banner: _Banner, reading: Reading) -> tuple[tuple[int, int], int]:
    """The shape, with a vector as one column, and the number of entries to expect."""
    words = record.split()
    needed = banner.dimensions
    if banner.storage == "coordinate":
        needed += 1  # The number of entries follows the shape.
    if len(words) != needed or not all(word.isdecimal() and len(word) < 19 for word in words):
        raise reading.error(f"expected the size, as {counted(needed, 'whole number')}", line)
    rows, columns = int(words[0]), int(words[1]) if banner.kind == "matrix" else 1
    if banner.symmetry != "general" and rows != columns:
        raise reading.error(f"a {banner.symmetry} matrix must be square", line)
    if banner.storage == "coordinate":
        return (rows, columns), int(words[-1])
    if banner.symmetry == "general":
        return (rows, columns), rows * columns
    return (rows, columns), rows * (rows + (-1 if banner.symmetry == "skew-symmetric" else 1)) // 2


def _read_values(grid: Grid, banner: _Banner) -> Array:
    if banner.field == "pattern":
        grid.reading.note("The file gives positions only, so every entry is 1.")
        return np.ones(len(grid))
    parts = grid.numbers(range(banner.index_fields, grid.width), signed_zeros="integer" not in banner.field)
    if parts.dtype.kind == "c":
        raise grid.error(f"expected {banner.field} values", int(parts.imag.any(1).argmax()), grid.width - 1)
    if banner.field == "complex":
        return np.ascontiguousarray(parts, np.float64).view(np.complex128)[:, 0]
    values = parts[:, 0]
    if "integer" not in banner.field:
        return as_float_if_exact(values, grid.reading)
    if values.dtype.kind == "f" and grid.reading.dtype is None:
        with np.errstate(invalid="ignore"):
            unfit = values.astype(np.int64) != values
        if unfit.any():
            advice = option("dtype", "float64")
            problem = f"the banner says integer, but this is no 64-bit integer; to accept it, pass {advice}"
            raise grid.error(problem, int(unfit.argmax()), grid.width - 1)
        values = values.astype(np.int64)
    if banner.field == "unsigned-integer" and values.dtype.kind == "i" and not (values < 0).any():
        return values.astype(np.uint64)
    return values


def _mirrored(values: Array, banner: _Banner, reading: Reading) -> Array:
    if banner.symmetry != "skew-symmetric":
        return values.conj() if banner.symmetry == "hermitian" else values
    if values.dtype.kind == "u" or (values.dtype.kind == "i" and (values == -(2**63)).any()):
        raise reading.error(f"{values.dtype} cannot hold the negated entries of this skew-symmetric matrix")
    negated: Array = 0 - values
    return negated


def _fill_array(values: Array, shape: tuple[int, int], banner: _Banner, reading: Reading) -> Array:
    if banner.symmetry == "general":
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    first_diagonal = 1 if banner.symmetry == "skew-symmetric" else 0
    columns, rows = np.triu_indices(shape[0], k=first_diagonal)
    matrix = np.zeros(shape, values.dtype)
    matrix[columns, rows] = _mirrored(values, banner, reading)
    matrix[rows, columns] = values
    return matrix


def _fill_coordinates(grid: Grid, values: Array, shape: tuple[int, int], banner: _Banner) -> Any:
    reading = grid.reading
    base = 1 if reading.index_base is None else reading.index_base
    rows = grid.indices(0) - base
    columns = grid.indices(1) - base if banner.kind == "matrix" else np.zeros_like(rows)
    if base == 1 and (zero := (rows == -1) | (columns == -1)).any():
        problem = f"Matrix Market indices start at 1; if these start at 0, pass {option('index_base', 0)}"
        raise reading.error(problem, grid.line_of(int(zero.argmax())))
    lines = grid.lines
    if banner.symmetry != "general":
        if (rows < columns).any() and (rows > columns).any():
            _refuse_mirrored_pairs(grid, rows, columns, banner)
        off = rows != columns
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values, lines = np.r_[values, _mirrored(values[off], banner, reading)], np.r_[lines, lines[off]]
    return assemble(rows, columns, values, shape, reading, lambda i: int(lines[i]), repeats_add_up=True)


def _refuse_mirrored_pairs(grid: Grid, rows: Array, columns: Array, banner: _Banner) -> None:
    """A file that lists both triangles would have its entries doubled."""
    positions = np.stack([np.maximum(rows, columns), np.minimum(rows, columns)], axis=1)
    pair = np.unique(positions, axis=0, return_inverse=True)[1].ravel()
    both = (rows < columns) & np.isin(pair, pair[rows > columns])
    if both.any() and grid.reading.duplicates != "sum":
        raise grid.reading.error(
            f"the banner says {banner.symmetry}, but this entry is listed in both triangles; "
            f"change the banner to general, or pass {option('duplicates', 'sum')}",
            grid.line_of(int(both.argmax())),
        )


def write_mtx(output: Output) -> None:
    matrix = output.matrix_for_text()
    field = {"b": "integer", "i": "integer", "u": "integer", "c": "complex"}.get(matrix.dtype.kind, "real")
    if matrix.dtype == np.uint64:
        field = "unsigned-integer"
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        storage, size, values = "coordinate", (*matrix.shape, matrix.nnz), entries.data
        fields = [entries.row.astype(np.int64) + 1, entries.col.astype(np.int64) + 1]
    else:
        storage, size, values, fields = "array", matrix.shape, matrix.ravel(order="F"), []
    fields += [values.real, values.imag] if field == "complex" else [values]
    output.write_text(f"%%MatrixMarket matrix {storage} {field} general\n")
    vector = {"shape": output.matrix.shape} if output.matrix.ndim == 1 else {}
    output.write_text(declare("%", dtype=matrix.dtype, **vector) + " ".join(map(str, size)) + "\n")
    for block in blocks(len(values)):
        output.write_lines(" ", *(spell_numbers(numbers[block]) for numbers in fields))
    output.note_lost_labels()
