"""Writing a matrix to a file, all at once or not at all."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import is_numeric, native
from sparseshare.client._files.detection import format_named, format_of_suffix
from sparseshare.client._files.formats.hdf5.h5ad_output import write_h5ad
from sparseshare.client._files.formats.matrix_market import write_mtx
from sparseshare.client._files.formats.numpy_files.npy import write_npy
from sparseshare.client._files.formats.numpy_files.npz import write_npz
from sparseshare.client._files.formats.parquet.output import write_parquet
from sparseshare.client._files.formats.svmlight import write_svmlight
from sparseshare.client._files.formats.tables.output import write_table
from sparseshare.client._files.output import Output
from sparseshare.client._files.packing.compression import COMPRESSED_SUFFIXES, compressor
from sparseshare.client._files.reading import option
from sparseshare.client._labels import Labels, check_labels
from sparseshare.core.errors import AlreadyExistsError, InvalidInputError
from sparseshare.core.util.extras import require
from sparseshare.v1.files import atomic_file

_WRITERS: dict[str, Callable[[Output], None]] = {
    "npz": write_npz,
    "npy": write_npy,
    "mtx": write_mtx,
    "svmlight": write_svmlight,
    "csv": write_table,
    "tsv": write_table,
    "parquet": write_parquet,
    "h5ad": write_h5ad,
}
_WITH_LAYOUT = ("csv", "tsv", "parquet")
_COMPRESSED_ALREADY = ("npz", "parquet", "h5ad")
# The module that a format needs, and the extra that has it.
_NEEDS = {"h5ad": ("anndata.io", "h5ad")}


def write_matrix(
    path: str | os.PathLike[str],
    matrix: Any,
    labels: Labels | None = None,
    *,
    overwrite: bool = False,
    format: str | None = None,
    layout: str | None = None,
) -> tuple[str, ...]:
    """Write a scipy sparse array or a numpy array so that `read_matrix` gives it back without options.

    Args:
        path: The file. Its extension gives the format, and a further ".gz" or ".zst" compresses it.
        matrix: What to write.
        labels: Names, targets and ids. By default, those that `read_matrix` attached to `matrix`.
        overwrite: Replace the file if it exists.
        format: "npz", "npy", "mtx", "svmlight", "csv", "tsv", "parquet" or "h5ad", whatever the extension.
        layout: For CSV, TSV and Parquet, "dense" or "triplets". By default, triplets if large and sparse.

    Returns:
        Sentences on how it was written, and on what the format could not hold.

    Raises:
        AlreadyExistsError: The file exists, and `overwrite` is false.
        InvalidInputError: The format cannot hold the matrix, or the file cannot be written.
        MissingExtraError: The format needs an optional dependency.
    """
    check_writable(path, overwrite, format, layout)
    target = Path(path).expanduser()
    format = _format_to_write(target, format)
    if labels is None:
        attached = getattr(matrix, "labels", None)
        labels = attached if isinstance(attached, Labels) else Labels()
    matrix = _canonical(matrix)
    if matrix.ndim == 2:
        check_labels(labels, rows=matrix.shape[0], columns=matrix.shape[1])
    try:
        with _destination(target, overwrite) as file, compressor(file, target.suffix.lower()) as stream:
            output = Output(stream, format, matrix, labels, layout)
            _WRITERS[format](output)
    except FileExistsError:
        raise _exists(target) from None
    except OSError as error:
        raise InvalidInputError(f"cannot write {target}: {error.strerror or 'the write failed'}") from error
    except UnicodeEncodeError:
        raise InvalidInputError("a name is not valid Unicode; write a .npz file instead") from None
    except MemoryError:
        advice = "write fewer rows (--rows)" if format == "npz" else "write a .npz file instead"
        raise InvalidInputError(f"not enough memory to write {target}; {advice}") from None
    return tuple(output.notes)


def check_writable(
    path: str | os.PathLike[str], overwrite: bool, format: str | None = None, layout: str | None = None
) -> None:
    """Raise what `write_matrix` would raise for these arguments, whatever the matrix."""
    target = Path(path).expanduser()
    try:
        if target.is_dir():
            raise InvalidInputError(f"{target} is a folder; name a file in it")
        format = _format_to_write(target, format)
        if layout is not None and (layout not in ("dense", "triplets") or format not in _WITH_LAYOUT):
            raise InvalidInputError(
                "layout (--layout) is 'dense' or 'triplets', and only for CSV and TSV or Parquet"
            )
        if format in _NEEDS:
            require(*_NEEDS[format])
        if target.exists() and not target.is_file():
            raise InvalidInputError(f"{target} is not a regular file")
        if os.path.lexists(target) and not overwrite:
            raise _exists(target)
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir():
            raise InvalidInputError(f"cannot write {target}: the folder {folder} does not exist")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise InvalidInputError(f"cannot write {target}: the folder {folder} is not writable")
    except OSError as error:
        raise InvalidInputError(f"cannot write {target}: {error.strerror}") from error


def _exists(target: Path) -> AlreadyExistsError:
    return AlreadyExistsError(f"{target} exists; to replace it, pass {option('overwrite', True)}")


def _format_to_write(target: Path, format: str | None) -> str:
    chosen = format_of_suffix(target) if format is None else format_named(format)
    if chosen is None or chosen not in _WRITERS:
        raise InvalidInputError(
            f"cannot write {target}: its extension or format (--format) must be one of {', '.join(_WRITERS)}"
        )
    compression = target.suffix.lower()
    if compression in (".bz2", ".xz"):
        raise InvalidInputError(f"cannot write {target}: only .gz and .zst compression are written")
    if compression in COMPRESSED_SUFFIXES and chosen in _COMPRESSED_ALREADY:
        raise InvalidInputError(
            f"cannot write {target}: a .{chosen} is compressed already, so leave out {compression}"
        )
    return chosen


def _canonical(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix) if matrix.ndim <= 2 else sparse.coo_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return matrix
    if np.ma.is_masked(matrix):
        raise InvalidInputError("no format holds a mask; pass matrix.filled(0) or the like")
    if not isinstance(matrix, np.ndarray) or not is_numeric(matrix.dtype):
        found = matrix.dtype if isinstance(matrix, np.ndarray) else type(matrix).__name__
        raise InvalidInputError(f"expected a scipy sparse array or a numpy array of numbers, not {found}")
    return native(np.asarray(matrix))


def _destination(target: Path, overwrite: bool) -> AbstractContextManager[IO[bytes]]:
    if not overwrite:
        return atomic_file(target, overwrite=False)
    # Replace the file that a symbolic link names, not the link.
    target = Path(os.path.realpath(target))
    if not target.exists():
        return atomic_file(target)
    # A private file stays private when replaced.
    return atomic_file(target, mode=target.stat().st_mode & 0o777)
