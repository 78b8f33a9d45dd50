"""Archives of arrays: numpy's .npz, and scipy's sparse one."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import BFLOAT16, Array, is_half, is_numeric, to_csr, to_dense
from sparseshare.client._files.formats.numpy_files.npy import Header, pickle_refused, read_array, read_header
from sparseshare.client._files.formats.numpy_files.parts import Parts, find_parts, read_parts
from sparseshare.client._files.output import Output
from sparseshare.client._files.packing.archives import is_hidden, open_zipped
from sparseshare.client._files.reading import Reading, listing, option
from sparseshare.client._files.source import open_seekable
from sparseshare.client._labels import Labels, decode_labels, encode_labels

_LABELS = "sparseshare_labels"
# Marks an array that was dense when written, and gives its dtype: numpy cannot name bfloat16 in a file.
_DENSE_DTYPE = "sparseshare_dense_dtype"
_OURS = (_LABELS, _DENSE_DTYPE)


class _Archive:
    def __init__(self, zipped: zipfile.ZipFile, reading: Reading) -> None:
        self._zipped, self._reading = zipped, reading
        self.keys = [name.removesuffix(".npy") for name in zipped.namelist() if not is_hidden(name)]
        self._members = {
            info.filename.removesuffix(".npy"): info
            for info in zipped.infolist()
            if info.filename.endswith(".npy") and not info.filename.startswith("__MACOSX/")
        }
        self.headers = {key: self._header(key) for key in self._members if key not in _OURS}

    def _header(self, key: str) -> Header:
        with open_zipped(self._zipped, self._members[key], self._reading.path) as file:
            return read_header(file)

    def load(self, key: str) -> Array:
        with open_zipped(self._zipped, self._members[key], self._reading.path) as file:
            return read_array(file, self._reading)


def read_npz(reading: Reading) -> tuple[Any, Labels]:
    with open_seekable(reading.path) as file, zipfile.ZipFile(file) as zipped:
        archive = _Archive(zipped, reading)
        if not archive.headers:
            raise reading.error("this zip archive holds no numpy array; unpack it first")
        matrices = find_parts(archive.headers)
        key = _choose(archive.headers, matrices, reading)
        if key in matrices and matrices[key].layout:
            matrix, used = read_parts(matrices[key], archive.load, reading), set(matrices[key].keys.values())
        else:
            matrix, used = archive.load(key), {key}
        reading.note_unread(_unread(archive.keys, matrices, used))
        if key and "" in matrices:
            return matrix, Labels()
        if _DENSE_DTYPE in archive.keys:
            matrix = to_dense(matrix).view(archive.load(_DENSE_DTYPE).item())
        return matrix, decode_labels(archive.load(_LABELS).tobytes() if _LABELS in archive.keys else b"")


def _choose(headers: Mapping[str, Header], matrices: Mapping[str, Parts], reading: Reading) -> str:
    """The prefix of a sparse matrix, or the key of an array."""
    whole = [prefix for prefix, parts in matrices.items() if parts.layout]
    owners = {key: prefix for prefix, parts in matrices.items() for key in parts.keys.values()}
    if reading.key is None and "" in whole:
        return ""
    if reading.key is not None and reading.key in headers:
        if (owner := owners.get(reading.key)) in whole and reading.key not in whole:
            advice = f"pass {option('key', owner)}" if owner else "pass no key"
            reading.warn(f"{reading.key!r} is only one part of a sparse matrix; for the matrix, {advice}.")
        return reading.key
    plain = {key: header for key, header in headers.items() if key not in owners}
    numeric = [key for key, header in plain.items() if is_numeric(header.dtype)]
    tables = [key for key in numeric if len(plain[key].shape) > 1]
    if not whole and not tables:
        # What is left may be the targets of a matrix that cannot be read.
        for parts in matrices.values():
            raise reading.error(f"{listing(parts.keys.values())} are not all the parts of a sparse matrix")
        if any(header.dtype.hasobject for header in plain.values()):
            raise pickle_refused(reading)
        if not numeric:
            raise reading.error(f"none of its arrays holds numbers: {listing(plain)}")
    if reading.key is not None and "" in whole and reading.key not in (*whole, *numeric):
        raise reading.error(f"it holds no matrix named {reading.key!r}; for its sparse matrix, pass no key")
    keys = [*whole, *tables, *(key for key in numeric if key not in tables)]
    if reading.key is None and len(whole) < len(matrices):
        raise reading.error(f"a sparse matrix in it lacks a part; for another, pass {option('key', keys[0])}")
    if reading.key is None and any(header.dtype.hasobject and not header.shape for header in plain.values()):
        # That is how numpy.savez keeps a scipy matrix.
        raise reading.error(
            f"it holds a pickled object, never loaded; for another, pass {option('key', keys[0])}"
        )
    return reading.pick(keys, [*whole, *tables] if whole else None)


def _unread(keys: list[str], matrices: Mapping[str, Parts], used: set[str]) -> list[str]:
    owners = {key: prefix for prefix, parts in matrices.items() for key in parts.keys.values()}
    return list(dict.fromkeys(owners.get(key) or key for key in keys if key not in (*used, *_OURS)))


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
