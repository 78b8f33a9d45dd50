"""Matrix Market files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, as_float_if_exact
from sparseshare.client._files.entries import assemble, check_rows
from sparseshare.client._files.output import Output, blocks
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.text import mmread
from sparseshare.client._files.text.blocks import Block, read_blocks, read_head
from sparseshare.client._files.text.cells import ANY_SPACE
from sparseshare.client._files.text.declaration import adopt_declaration, declare
from sparseshare.client._files.text.grid import Grid, split_lines
from sparseshare.client._files.text.listing import Entries, Listing
from sparseshare.client._files.text.numbers import spell_numbers
from sparseshare.client._files.text.streams import should_stream
from sparseshare.client._files.text.values import Values
from sparseshare.client._labels import Labels
from sparseshare.client._util.text import counted

_BANNER = re.compile(
    r"\s*%+\s*matrixmarket\s+(matrix|vector)\s+(coordinate|array)\s+"
    r"(real|double|complex|integer|unsigned-integer|pattern)"
    r"(?:\s+(general|symmetric|skew-symmetric|hermitian))?\s*"
)
_COMMENT = re.compile(rb"%.*")
_SIZE = re.compile(r"(?m)^[^\S\n]*([^\s%][^%\n]*)")
_COMMENTS_NOTE = "Not stored: the comments in the file."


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


@dataclass(frozen=True)
class _Body:
    """The lines below the size."""

    reading: Reading
    banner: _Banner
    size_line: int
    expected: int

    def grids(self) -> Iterator[Grid]:
        banner, reading = self.banner, self.reading
        width, advice = (
            banner.index_fields + banner.value_fields,
            f" for a {banner.storage} {banner.field} file",
        )
        found, line = 0, self.size_line
        for block in read_blocks(reading):
            lines = self._without_comments(block).lines()
            lines = lines.where(lines.numbers > self.size_line).filled()
            grid = split_lines(lines, ANY_SPACE, width, reading, lambda: advice)
            if len(grid) and found <= self.expected:
                line = int(grid.lines[min(self.expected - found, len(grid) - 1)])
            found += len(grid)
            if found <= self.expected:
                yield grid
        if found != self.expected:
            problem = f"found {counted(found, 'entry', 'entries')}, but line {self.size_line} declares "
            ending = "; the file may be cut short" if found < self.expected else ""
            raise reading.error(f"{problem}{self.expected:,}{ending}", line)

    def entries(self) -> Iterator[Entries]:
        for grid in self.grids():
            values, rows = _read_values(grid, self.banner), grid.indices(0)
            first = np.full_like(rows, _index_base(self.reading))
            yield Entries(
                rows, grid.indices(1) if self.banner.kind == "matrix" else first, values, grid.lines
            )

    def _without_comments(self, block: Block) -> Block:
        if (last := block.data.rfind(b"%")) < 0:
            return block
        if block.first_line + block.data.count(b"\n", 0, last) >= self.size_line:
            self.reading.note(_COMMENTS_NOTE)
        return Block(_COMMENT.sub(b"", block.data), block.first_line)


def read_mtx(reading: Reading) -> tuple[Any, Labels]:
    head = read_head(reading)
    declared = adopt_declaration(head, reading)
    banner = _read_banner(head, reading)
    size = _SIZE.search(head)
    if size is None:
        raise reading.error("the line that gives the size is missing; the file may be cut short")
    above = head[: size.start()]
    understood = 2 if declared else 1  # The banner and our declaration are comments too.
    if len(_COMMENT.findall(above.encode())) > understood:
        reading.note(_COMMENTS_NOTE)
    size_line = above.count("\n") + 1
    shape, expected = _read_size(size[1], size_line, banner, reading)
    body = _Body(reading, banner, size_line, expected)
    if banner.storage == "array":
        values = Values(reading)
        for grid in body.grids():
            values.add(_read_values(grid, banner), grid.lines)
        matrix = _fill_array(values.array, shape, banner, reading)
    else:
        matrix = _read_coordinates(body, shape)
    if banner.field == "pattern":
        reading.note("The file gives positions only, so every entry is 1.")
    if banner.symmetry != "general":
        reading.note(f"Filled in the other triangle of the {banner.symmetry} matrix.")
    if banner.kind == "vector":
        reading.shape = shape[:1]
    return matrix, Labels()


def _read_banner(text: str, reading: Reading) -> _Banner:
    start = len(text) - len(text.lstrip())
    first = text[start : start + 400].partition("\n")[0].lower()
    if found := _BANNER.fullmatch(first):
        kind, storage, field, symmetry = found.groups("general")
        banner = _Banner(kind, storage, field, symmetry)
        if (banner.storage, banner.field) != ("array", "pattern"):
            return banner
    # A table has no symmetry and no complex values, so that is no way around a banner with a mistake.
    advice = "" if "matrix" in first else f"; for bare triplets, pass {option('format', 'csv')}"
    raise reading.error(
        f"expected a banner such as '%%MatrixMarket matrix coordinate real general'{advice}",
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


def _index_base(reading: Reading) -> int:
    return 1 if reading.index_base is None else reading.index_base


def _read_coordinates(body: _Body, shape: tuple[int, int]) -> Any:
    reading, banner, base = body.reading, body.banner, _index_base(body.reading)
    check_rows(shape, reading)
    may_stream = banner.kind == "matrix" and banner.symmetry == "general"
    is_usual = banner.kind == "matrix" and banner.symmetry in ("general", "symmetric") and base == 1
    if is_usual and body.expected >= mmread.FEWEST_ENTRIES and not (may_stream and should_stream(reading)):
        header = f"%%MatrixMarket matrix coordinate {banner.field} {banner.symmetry}\n"
        header += f"{shape[0]} {shape[1]} {body.expected}\n"
        if (matrix := mmread.read_with_scipy(reading, header, banner.field, body.size_line)) is not None:
            return matrix
    listing = Listing(body.entries, reading, may_stream=may_stream)
    if (
        base == 1
        and listing.lowest.min() == 0
        and (listing.highest[: banner.dimensions] < shape[: banner.dimensions]).all()
    ):
        problem = f"Matrix Market indices start at 1; if these start at 0, pass {option('index_base', 0)}"
        raise reading.error(problem, listing.first_line(lambda it: (it.rows == 0) | (it.columns == 0)))
    if banner.symmetry == "general":
        return listing.matrix(shape, (base, base), repeats_add_up=True)
    listing.check_inside(shape, (base, base))
    rows, columns = (axis - base for axis in listing.indices)
    values = listing.values.array
    off = rows != columns
    if (rows < columns).any() and (rows > columns).any() and reading.duplicates != "sum":
        _check_mirrored_pairs(listing, body)
    rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
    values = np.r_[values, _mirrored(values[off], banner, reading)]
    return assemble(rows, columns, values, shape, reading, listing.line_of, repeats_add_up=True)


def _check_mirrored_pairs(listing: Listing, body: _Body) -> None:
    """A file that lists both triangles would have its entries doubled."""
    (rows, columns), values, reading = listing.indices, listing.values.array, body.reading
    positions = np.stack([np.maximum(rows, columns), np.minimum(rows, columns)], axis=1)
    _, firsts, pair = np.unique(positions, axis=0, return_index=True, return_inverse=True)
    pair = pair.ravel()
    both = (rows < columns) & np.isin(pair, pair[rows > columns])
    if not both.any():
        return
    as_lower = np.where(rows < columns, _mirrored(values, body.banner, reading), values)
    agree = np.array_equal(as_lower, as_lower[firsts[pair]], equal_nan=True)
    if not (agree and reading.duplicates == "last"):
        advice = f"to count it once, pass {option('duplicates', 'last')}" if agree else "change it to general"
        raise reading.error(
            f"this entry is listed in both triangles, but the banner says {body.banner.symmetry}; {advice}",
            listing.line_of(int(both.argmax())),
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
