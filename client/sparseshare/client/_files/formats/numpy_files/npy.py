"""One array, as a .npy file or a member of a .npz."""

import math
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import BFLOAT16, Array, to_dense
from sparseshare.client._files.output import Output
from sparseshare.client._files.packing.limits import check_size
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import open_bytes
from sparseshare.client._labels import Labels

_LARGE_DENSE_BYTES = 1 << 30


class Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def read_npy(reading: Reading) -> tuple[Any, Labels]:
    with open_bytes(reading.path) as file:
        array = read_array(file, reading)
        if file.read(1):
            reading.warn("Not stored: the data that follows the first array in the file.")
    return array, Labels()


def read_header(file: IO[bytes]) -> Header:
    npy = np.lib.format
    major, _ = npy.read_magic(file)
    shape, _, dtype = npy.read_array_header_1_0(file) if major == 1 else npy.read_array_header_2_0(file)
    return Header(shape, dtype)


def read_array(file: IO[bytes], reading: Reading) -> Array:
    class Stream:
        # Given a file number, numpy would bypass decompression.
        read = file.read

    shape, dtype = read_header(file)
    if dtype.hasobject:
        raise pickle_refused(reading)
    check_size(math.prod(shape) * dtype.itemsize, reading.path)
    file.seek(0)
    return np.lib.format.read_array(Stream(), allow_pickle=False)


def pickle_refused(reading: Reading) -> Exception:
    return reading.error(
        "it holds pickled Python objects, which can run code and are never loaded; "
        "save a numeric array with numpy.save, or a sparse one with scipy.sparse.save_npz"
    )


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
