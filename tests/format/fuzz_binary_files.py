"""Fuzz targets for the binary formats and archives. Each takes bytes, and needs nothing of atheris.

Whatever the bytes, a file is refused with an `InvalidInputError` or gives a matrix that is sound.
"""

import io
import struct
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.io
import zstandard
from scipy import sparse

from sparseshare.client import InvalidInputError, read_matrix
from sparseshare.client._files.packing import limits

_MATRIX = sparse.csc_array(np.array([[0, 1.5, 0], [25, 0, -3]]))
_MTX = b"%%MatrixMarket matrix coordinate integer general\n2 1 1\n2 1 4\n"
_MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
_PARTS = ("data", "indices", "indptr", "row", "col", "coords", "shape", "values")
_COLUMNS = ("row", "col", "value", "user", "item", "time", "index", "a")


def check_file(name, content):
    """The matrix, or None if the file is refused."""
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(limits, "ALWAYS_ALLOWED", 1 << 24),  # Well within the fuzzer's own limit.
    ):
        path = Path(folder) / name
        path.write_bytes(content)
        try:
            matrix = read_matrix(path)
        except InvalidInputError:
            return None
        finally:
            assert list(Path(folder).iterdir()) == [path]
    if sparse.issparse(matrix):
        if matrix.format == "csr":
            matrix.check_format(full_check=True)
        for indices, length in zip(matrix.tocoo().coords, matrix.shape, strict=True):
            assert ((indices >= 0) & (indices < length)).all()
    return matrix


def _saved(write, *arguments, **keywords):
    buffer = io.BytesIO()
    write(buffer, *arguments, **keywords)
    return buffer.getvalue()


def matlab(data):
    """A variable is read the same whether or not it is compressed."""
    plain = check_file("a.mat", _MAT_HEADER + struct.pack("<II", 14, len(data)) + data)
    packed = zlib.compress(struct.pack("<II", 14, len(data)) + data)
    again = check_file("a.mat", _MAT_HEADER + struct.pack("<II", 15, len(packed)) + packed)
    assert repr(plain) == repr(again)
    return plain


def harwell_boeing(data):
    return check_file("a.rua", data)


def zstandard_frames(data):
    return check_file("a.mtx.zst", b"\x28\xb5\x2f\xfd" + data)


def raw_zip(data):
    return check_file("a.zip", b"PK\3\4" + data)


def member_names(data):
    """Sound archives, with a member for each line, so that the input reaches the choice among them."""
    names = [name for name in data.decode(errors="ignore").replace("\0", "").split("\n")[:8] if name]
    tar, zipped = io.BytesIO(), io.BytesIO()
    with (
        tarfile.open(fileobj=tar, mode="w") as first,
        zipfile.ZipFile(zipped, "w") as second,
        warnings.catch_warnings(action="ignore"),
    ):
        for name in names:
            info = tarfile.TarInfo(name)
            info.size = len(_MTX)
            first.addfile(info, io.BytesIO(_MTX))
            second.writestr(name, _MTX)
    matrices = [check_file("a.tar", tar.getvalue()), check_file("a.zip", zipped.getvalue())]
    assert all(matrix is None or matrix.toarray().tolist() == [[0], [4]] for matrix in matrices)
    return matrices[0]


def npz_parts(data):
    """Each line is an array: a byte for its name, one for its form, and then its numbers."""
    arrays = {}
    for line in (line for line in data.split(b"\n") if len(line) >= 2):
        array = np.frombuffer(line[2:], np.int8).astype(("i4", "f8", "u1", ">i8")[line[1] % 4])
        is_stacked = line[1] & 4 and len(array) % 2 == 0
        arrays[f"a.{_PARTS[line[0] % len(_PARTS)]}"] = array.reshape(2, -1) if is_stacked else array
    return check_file("a.npz", _saved(np.savez, **arrays))


def parquet_columns(data):
    """Each line is a column: a byte for its name, one for its type, and then its cells."""
    import pyarrow.parquet

    lines = [line for line in data.split(b"\n")[:8] if len(line) >= 2]
    length = min(map(len, lines), default=0)
    kinds = (int, str, float, bool, lambda cell: cell or None, lambda cell: cell / 4, lambda cell: [cell])
    columns = [[kinds[line[1] % len(kinds)](cell) for cell in line[2:length]] for line in lines]
    table = pyarrow.table(columns, [_COLUMNS[line[0] % len(_COLUMNS)] for line in lines])
    return check_file("a.parquet", _saved(lambda file: pyarrow.parquet.write_table(table, file)))


def _harwell_boeing_seed():
    text = io.StringIO()
    scipy.io.hb_write(text, _MATRIX)
    return text.getvalue().encode()


def _zip_seed(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.mtx", _MTX)


def seeds():
    """Inputs that each target reads."""
    variables = (_MATRIX, _MATRIX.toarray() * 1j, {"A": _MATRIX != 0, "names": np.array(["a", 1], object)})
    return {
        matlab: [_saved(scipy.io.savemat, {"P": each})[len(_MAT_HEADER) + 8 :] for each in variables],
        harwell_boeing: [
            _harwell_boeing_seed(),
            b"t\n4 1 1 2 0\nCHA 2 2 2 0\n(3I1) (2I1) (1P,2D7.1)\n133\n12\n1.0D+000.0D+00\n2.0+100-3.0-10\n",
        ],
        zstandard_frames: [zstandard.compress(_MTX)[4:] + zstandard.compress(b"\n")],
        raw_zip: [_saved(_zip_seed)[4:]],
        member_names: [b"w/w.mtx\nw/w_b.mtx\nREADME", b"../a/matrix.mtx\n.hidden\na/notes.txt"],
        npz_parts: [b"\0\1\5\6\n\1\0\1\0\n\2\0\0\1\2\n\6\0\2\3", b"\0\1\5\6\7\n\5\4\0\1\1\2\0\1\n\6\0\2\3"],
        parquet_columns: [b"\0\0\0\1\n\1\0\1\0\n\2\5\3\4", b"\3\1\1\1\2\n\4\1\1\2\1\n\7\0\3\4\5"],
    }


TARGETS = (matlab, harwell_boeing, zstandard_frames, raw_zip, member_names, npz_parts, parquet_columns)
