"""Reading a matrix from a file of any supported format."""

import os
import stat
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from sparseshare.client._files import arrays
from sparseshare.client._files.detection import locate
from sparseshare.client._files.formats.biom import read_biom
from sparseshare.client._files.formats.harwell_boeing.matrix import read_harwell_boeing
from sparseshare.client._files.formats.hdf5.cell_ranger import read_h5
from sparseshare.client._files.formats.hdf5.h5ad import read_h5ad
from sparseshare.client._files.formats.matlab.choice import read_mat
from sparseshare.client._files.formats.numpy_files.npy import read_npy
from sparseshare.client._files.formats.numpy_files.npz import read_npz
from sparseshare.client._files.formats.parquet.layout import read_parquet
from sparseshare.client._files.formats.svmlight import read_svmlight
from sparseshare.client._files.formats.tables.read import read_csv
from sparseshare.client._files.formats.tensors import read_safetensors
from sparseshare.client._files.formats.tenx import read_10x, read_mtx_alone
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.result import LabelledArray, LabelledCoo, LabelledCsr, ReadingWarning
from sparseshare.client._files.text.streams import RowStream
from sparseshare.client._labels import Labels, check_labels
from sparseshare.client._util.text import counted
from sparseshare.core.errors import InvalidInputError, SparseShareError

_ENTRY_OPTIONS = {"encoding", "decimal", "index_base", "duplicates"}
_TABLE_OPTIONS = {*_ENTRY_OPTIONS, "layout", "header", "names", "columns", "missing", "delimiter"}


class _Reader(NamedTuple):
    read: Callable[[Reading], tuple[Any, Labels]]
    options: set[str]
    """Those that it takes besides dtype and shape."""


_READERS = {
    "npz": _Reader(read_npz, {"key"}),
    "npy": _Reader(read_npy, set()),
    "mtx": _Reader(read_mtx_alone, _ENTRY_OPTIONS),
    "10x": _Reader(read_10x, {"key", *_ENTRY_OPTIONS}),
    "svmlight": _Reader(read_svmlight, {"names", *_ENTRY_OPTIONS}),
    "biom": _Reader(read_biom, {"encoding", "duplicates"}),
    "csv": _Reader(read_csv, _TABLE_OPTIONS),
    "tsv": _Reader(read_csv, _TABLE_OPTIONS),
    "safetensors": _Reader(read_safetensors, {"key"}),
    "h5ad": _Reader(read_h5ad, {"key"}),
    "h5": _Reader(read_h5, {"key"}),
    "mat": _Reader(read_mat, {"key"}),
    "hb": _Reader(read_harwell_boeing, set()),
    "parquet": _Reader(read_parquet, {"layout", "names", "columns", "missing", "index_base", "duplicates"}),
}
_CHOICES: dict[str, tuple[object, ...]] = {
    "layout": ("dense", "triplets"),
    "header": (True, False),
    "names": (True, False),
    "index_base": (0, 1),
    "duplicates": ("sum", "last"),
    "missing": ("zero", "nan"),
    "decimal": (".", ","),
}


def read_matrix(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    key: str | None = None,
    layout: str | None = None,
    header: bool | None = None,
    names: bool | None = None,
    columns: str | Sequence[str | int] | None = None,
    index_base: int | None = None,
    duplicates: str | None = None,
    missing: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dtype: DTypeLike | None = None,
    shape: str | Sequence[int] | None = None,
) -> LabelledCsr | LabelledCoo | LabelledArray:
    """Read a matrix from a file, compressed or not, from a 10x folder, or from a tar or zip of either.

    Most files need no option. Where a file allows several readings, either the error or a
    `ReadingWarning` names the option that settles it.

    Args:
        path: The file or folder.
        format: "npz", "npy", "mtx", "10x", "svmlight", "csv", "tsv", "biom", "parquet", "safetensors",
            "h5ad", "h5", "mat" or "hb". For an archive, the format of the file in it.
        key: Which matrix to read, where there are several.
        layout: Whether a table is "dense", or "triplets" of row, column and value.
        header: Whether the first line of a table names its columns.
        names: Whether the first column of a dense table, or the ids of triplets, are names.
            For svmlight, whether a pair that starts a line is its target and weight.
        columns: The columns of a table to read, by name or counting from 1, as a list or as "a,b,c".
            For triplets: row, column and, optionally, value.
        index_base: Whether indices start at 0 or 1.
        duplicates: For entries at one position, "sum" them or keep the "last".
        missing: Read empty and NA cells as "zero" or "nan".
        encoding: The text encoding, such as "cp1250".
        delimiter: What separates cells: its characters, "tab" or "space".
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        dtype: The dtype to convert to. Floats may be rounded; other values that do not fit are refused.
        shape: The shape, as (100, 20) or "100x20", where the last rows or columns have no entry.

    Returns:
        For sparse data a `csr_array`, or a `coo_array` beyond two dimensions; otherwise an `ndarray`.
        Its `labels` hold names, targets and ids, and its `notes` say how the file was read and what in it
        is not stored.

    Raises:
        InvalidInputError: The file is missing, damaged or ambiguous, or an option does not suit it.
        MissingExtraError: The format needs an optional dependency.
    """
    reading = start_reading(
        path,
        key=key,
        layout=layout,
        header=header,
        names=names,
        columns=columns,
        index_base=index_base,
        duplicates=duplicates,
        missing=missing,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        dtype=dtype,
        shape=shape,
    )
    matrix, reading = read_file(reading, format)
    for sentence in reading.warnings:
        warnings.warn(f"{reading.path}: {sentence}", ReadingWarning, stacklevel=2)
    return cast(LabelledCsr | LabelledCoo | LabelledArray, matrix)


def start_reading(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str | int] | None = None,
    dtype: DTypeLike | None = None,
    shape: str | Sequence[int] | None = None,
    **options: Any,
) -> Reading:
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"expected the path of a file, not {type(path).__name__}")
    return Reading(
        Path(path).expanduser(),
        columns=columns.split(",") if isinstance(columns, str) else columns,
        dtype=None if dtype is None else arrays.parse_dtype(dtype),
        shape=None if shape is None else arrays.parse_shape(shape),
        **options,
    )


def read_file(reading: Reading, format: str | None) -> tuple[Any, Reading]:
    """The matrix with its labels and notes, and the reading of the file that held it, in any archive."""
    with _named_errors(reading, format):
        state = _state_of(reading.path)
        if state.kind not in (stat.S_IFREG, stat.S_IFDIR):
            raise reading.error("it is not a regular file; save the data to one first")
        found, format = locate(reading, format)
    with _named_errors(found, format):
        _check_options(format, found)
        matrix, labels = _READERS[format].read(found)
        if not isinstance(matrix, RowStream):
            return _finish(matrix, labels, found), found
        stream = _finish_stream(matrix, labels, found)

    def blocks() -> Iterator[Any]:
        with _named_errors(found, format):
            yield from stream.blocks()
            if _state_of(reading.path) != state:
                raise reading.error("it changed while it was being read")

    return replace(stream, blocks=blocks), found


class _State(NamedTuple):
    kind: int
    size: int
    modified: int


def _state_of(path: Path) -> _State:
    status = path.stat()
    return _State(stat.S_IFMT(status.st_mode), status.st_size, status.st_mtime_ns)


@contextmanager
def _named_errors(reading: Reading, format: str | None) -> Iterator[None]:
    try:
        yield
    except SparseShareError:
        raise
    except MemoryError:
        raise reading.error("there is not enough memory for the matrix that it declares") from None
    except Exception as error:
        # Decompressors and format libraries raise many types, with messages that may quote values.
        if isinstance(error, OSError) and error.errno and error.filename:
            raise InvalidInputError(f"cannot read {error.filename}: {error.strerror}") from None
        problem = f"it is damaged, cut short or not a {format or 'matrix'} file ({type(error).__name__})"
        raise reading.error(problem) from None


def _check_options(format: str, reading: Reading) -> None:
    if format not in _READERS:
        raise InvalidInputError(f"format (--format) must be one of {', '.join(_READERS)}, not {format!r}")
    for name in sorted({"key", *_TABLE_OPTIONS}):
        value = getattr(reading, name)
        if value is None:
            continue
        if name in _CHOICES and value not in _CHOICES[name]:
            choices = " or ".join(option(name, choice) for choice in _CHOICES[name])
            raise InvalidInputError(f"{name} cannot be {value!r}; pass {choices}")
        if name not in _READERS[format].options:
            raise reading.error(f"{option(name, value)} does not apply to the {format} format")


def _finish(matrix: Any, labels: Labels, reading: Reading) -> LabelledCsr | LabelledCoo | LabelledArray:
    if not arrays.is_numeric(matrix.dtype):
        raise reading.error(f"its values are {matrix.dtype}, not numbers")
    if reading.shape is not None and matrix.shape == (*reading.shape, 1):
        matrix = matrix.reshape(reading.shape)
    _check_shape(matrix, labels, reading)
    result: LabelledCsr | LabelledCoo | LabelledArray
    if sparse.issparse(matrix):
        result = LabelledCsr(matrix) if matrix.ndim <= 2 else LabelledCoo(matrix)
        if reading.dtype is not None:
            if arrays.is_half(reading.dtype):
                raise reading.error(f"scipy has no sparse {reading.dtype}; pass {option('dtype', 'float32')}")
            result.data = arrays.convert(result.data, reading.dtype, reading)
        if zeros := int(np.count_nonzero(~arrays.is_entry(result.data))):
            reading.note(
                f"Found {counted(zeros, 'explicit zero')}, stored no differently from absent entries."
            )
    else:
        values = arrays.native(matrix)
        if reading.dtype is not None:
            values = arrays.convert(values, reading.dtype, reading)
        result = values.view(LabelledArray)
    result.labels, result.notes = labels, tuple(reading.notes)
    return result


def _check_shape(matrix: Any, labels: Labels, reading: Reading) -> None:
    if reading.shape not in (None, matrix.shape):
        raise reading.error(
            f"its shape is {arrays.describe_shape(matrix.shape)}, not the one given (--shape)"
        )
    if matrix.ndim == 2:
        try:
            check_labels(labels, rows=matrix.shape[0], columns=matrix.shape[1])
        except InvalidInputError as error:
            raise reading.error(str(error)) from None


def _finish_stream(stream: RowStream, labels: Labels, reading: Reading) -> RowStream:
    _check_shape(stream, labels, reading)
    if reading.dtype is not None and reading.dtype != stream.dtype:
        unconverted, each = stream.blocks, replace(reading, shape=None, notes=[])
        stream = replace(
            stream,
            dtype=reading.dtype,
            blocks=lambda: (_finish(block, Labels(), each) for block in unconverted()),
        )
        # A value that does not fit must show before a node is sent anything.
        deque(stream.blocks(), maxlen=0)
        if any(sentence.startswith("Rounded") for sentence in each.notes):
            reading.note(f"Rounded some of the values to {reading.dtype}.")
    return replace(stream, labels=labels, notes=tuple(reading.notes))
