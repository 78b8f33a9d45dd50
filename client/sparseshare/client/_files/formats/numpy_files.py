"""numpy's .npy and .npz files, and scipy's sparse .npz. Nothing is ever pickled."""

import math
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import BFLOAT16, Array, is_half, is_numeric, native, to_csr, to_dense
from sparseshare.client._files.entries import assemble
from sparseshare.client._files.output import Output
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import open_bytes
from sparseshare.client._labels import Labels, decode_labels, encode_labels

_LABELS = "sparseshare_labels"
# Marks an array that was dense when written, and gives its dtype: numpy cannot name bfloat16 in a file.
_DENSE_DTYPE = "sparseshare_dense_dtype"
_SPARSE_PARTS = {
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "offsets",
    "row",
    "col",
    "coords",
    "_is_array",
}
_LARGE_DENSE_BYTES = 1 << 30


def read_npy(reading: Reading) -> tuple[Any, Labels]:
    with open_bytes(reading.path) as file:
        array = _read_array(file, reading)
        if file.read(1):
            reading.warn("Not stored: the data that follows the first array in the file.")
    return array, Labels()


def _read_array(file: IO[bytes], reading: Reading) -> Array:
    class Stream:
        # Given a file number, numpy would bypass decompression.
        read = file.read

    try:
        return np.lib.format.read_array(Stream(), allow_pickle=False)
    except ValueError as error:
        if "pickle" in str(error):
            raise _pickle_refused(reading) from None
        raise


def _pickle_refused(reading: Reading) -> Exception:
    return reading.error(
        "it holds pickled Python objects, which can run code and are never loaded; "
        "save a numeric array with numpy.save, or a sparse one with scipy.sparse.save_npz"
    )


def read_npz(reading: Reading) -> tuple[Any, Labels]:
    with open_bytes(reading.path) as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        members = archive.zip.namelist() if archive.zip else []
        keys = [name.removesuffix(".npy") for name in members if name.endswith(".npy")]
        if not keys:
            raise reading.error(
                "this zip archive holds no numpy array; unpack it, or export a workbook as CSV"
            )
        keys = [key for key in keys if key not in (_LABELS, _DENSE_DTYPE)]
        try:
            if reading.key is None and {"data", "shape"} <= set(keys) and {"format", "indptr"} & set(keys):
                matrix, used = _read_sparse(archive, reading), _SPARSE_PARTS
            else:
                key = reading.pick(keys)
                matrix, used = archive[key], {key}
        except ValueError as error:
            if "allow_pickle" in str(error):
                raise _pickle_refused(reading) from None
            raise
        reading.note_unread([key for key in archive.files if key not in {*used, _LABELS, _DENSE_DTYPE}])
        if reading.key is not None and "format" in keys:
            return matrix, Labels()
        if _DENSE_DTYPE in archive:
            matrix = to_dense(matrix).view(archive[_DENSE_DTYPE].item())
        return matrix, decode_labels(archive[_LABELS].tobytes() if _LABELS in archive else b"")


def _read_sparse(archive: Mapping[str, Array], reading: Reading) -> Any:
    """Like `scipy.sparse.load_npz`, which checks no indices and opens N-D arrays only from 1.17 on."""
    if "format" in archive:
        layout = archive["format"].astype(str).item()
    else:
        layout = "csr"
        reading.warn("The archive does not say whether it is CSR or CSC, and was read as CSR.")
    shape, values = tuple(archive["shape"].tolist()), native(archive["data"])
    if not is_numeric(values.dtype):
        raise reading.error(f"its values are {values.dtype}, not numbers")
    if is_half(values.dtype):
        reading.note(f"Widened {values.dtype} to float32, which scipy can hold.")
        values = values.astype(np.float32)
    if layout == "coo":
        coords = tuple(archive["coords"]) if "coords" in archive else (archive["row"], archive["col"])
        matrix = sparse.coo_array((values, coords), shape=shape)
    elif layout == "dia":
        matrix = sparse.dia_array((values, archive["offsets"]), shape=shape)
    else:
        build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[layout]
        matrix = build((values, archive["indices"], archive["indptr"]), shape=shape)
    return checked_sparse(matrix, reading)


def checked_sparse(matrix: Any, reading: Reading) -> Any:
    """A matrix from a binary file, whose indices scipy's kernels would trust blindly."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    if matrix.format == "csr" and matrix.has_canonical_format:
        return matrix
    entries = matrix.tocoo()
    if matrix.ndim == 2:
        return assemble(
            entries.row, entries.col, entries.data, matrix.shape, reading, lambda _: None, repeats_add_up=True
        )
    entries.sum_duplicates()
    return entries.tocsr() if matrix.ndim == 1 else to_dense(entries)


def write_npy(output: Output) -> None:
    matrix = output.matrix
    if matrix.dtype == BFLOAT16:
        raise output.refuse("bfloat16")
    if sparse.issparse(matrix):
        cells = math.prod(matrix.shape)
        if (size := cells * matrix.dtype.itemsize) > _LARGE_DENSE_BYTES and cells > 100 * matrix.nnz:
            raise output.refuse(f"a sparse matrix, and this one would take {size / 2**30:,.1f} GiB if dense")
    np.save(output.file, to_dense(matrix), allow_pickle=False)
    output.note_lost_labels()


def write_npz(output: Output) -> None:
    matrix = output.matrix
    arrays: dict[str, Any] = {}
    if output.labels:
        arrays[_LABELS] = np.frombuffer(encode_labels(output.labels), np.uint8)
    if sparse.issparse(matrix):
        arrays |= _sparse_arrays(matrix)
        if matrix.ndim > 2:
            output.notes.append(
                f"With {matrix.ndim} dimensions, scipy.sparse.load_npz opens it from scipy 1.17 on. "
                "Before that, use read_matrix, or the keys 'coords', 'data' and 'shape' of numpy.load."
            )
    elif matrix.ndim == 2 and not is_half(matrix.dtype):
        arrays |= {_DENSE_DTYPE: matrix.dtype.name, **_sparse_arrays(to_csr(matrix))}
    elif matrix.dtype == BFLOAT16:
        arrays |= {_DENSE_DTYPE: BFLOAT16.name, "array": matrix.view(np.uint16)}
        output.notes.append("Wrote the bits of bfloat16 as uint16, under the key 'array' of numpy.load.")
    else:
        arrays["array"] = matrix
        output.notes.append("Wrote a dense array, under the key 'array' of numpy.load.")
    np.savez_compressed(output.file, **arrays)


def _sparse_arrays(matrix: Any) -> dict[str, Any]:
    """The arrays that `scipy.sparse.load_npz` expects."""
    parts = ("indices", "indptr") if matrix.format == "csr" else ("coords",)
    arrays = {part: getattr(matrix, part) for part in (*parts, "data", "shape")}
    return {**arrays, "format": matrix.format.encode(), "_is_array": True}
