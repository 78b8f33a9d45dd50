"""MATLAB's .mat files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

from advice import advised_readings, cells, read_with_warnings, refusal
from sparseshare.client import InvalidInputError, read_matrix

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")

PLAIN = np.array([[0, 1.5, 0], [25, 0, 3]])
# scipy ships files that MATLAB itself wrote, of every version and both byte orders.
FROM_MATLAB = Path(scipy.io.__file__).parent / "matlab/tests/data"
KINDS = ("matrix", "3dmatrix", "complex", "sparse", "minus", "multi", "bool", "struct_", "vec")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.mat"


@pytest.mark.parametrize("dtype", ["float64", "float32", "int8", "uint64", "bool", "complex64", "complex128"])
@pytest.mark.parametrize("compressed", [False, True])
def test_values_and_dtypes(path, dtype, compressed):
    dense = (PLAIN * (1 + 2j) if "complex" in dtype else PLAIN).astype(dtype)
    scipy.io.savemat(path, {"D": dense, "S": sparse.csc_array(dense)}, do_compression=compressed)
    assert read_matrix(path, key="D").dtype == dtype
    assert sparse.issparse(read_matrix(path, key="S"))
    assert advised_readings(path) == [dense.tolist()] * 2


def test_version_4(path):
    scipy.io.savemat(path, {"S": sparse.csc_array(PLAIN), "title": "text", "n": 3.0}, format="4")
    assert cells(read_matrix(path)) == PLAIN.tolist()


@pytest.mark.parametrize(
    "file",
    [file for kind in KINDS for file in sorted(FROM_MATLAB.glob(f"test{kind}*.mat"))],
    ids=lambda file: file.stem,
)
def test_what_matlab_wrote_is_read_as_scipy_reads_it(file):
    expected = {key: value for key, value in scipy.io.loadmat(file).items() if not key.startswith("__")}
    if record := expected.pop("teststruct", None):
        expected = {f"teststruct.{field}": record[field].item() for field in ("doublefield", "complexfield")}
    for key, value in expected.items():
        matrix = read_matrix(file, key=key)
        assert cells(matrix) == cells(value)
        assert matrix.dtype in (np.float64, np.complex128, bool)


@pytest.mark.skipif(not FROM_MATLAB.is_dir(), reason="scipy was installed without its test files")
def test_logical_sparse_and_hdf5_files_from_matlab():
    logical = FROM_MATLAB / "logical_sparse.mat"
    assert cells(read_matrix(logical)) == cells(scipy.io.loadmat(logical)["sp_log_5_4"])
    newer, older = (FROM_MATLAB / f"test{kind}_7.4_GLNX86.mat" for kind in ("hdf5", "double"))
    assert cells(read_matrix(newer)) == cells(read_matrix(older))


def test_a_suitesparse_struct_gives_its_matrix(path):
    problem = {"name": "HB/x", "A": sparse.csc_array(PLAIN), "Zeros": sparse.eye_array(2, 3).tocsc(), "id": 7}
    scipy.io.savemat(path, {"Problem": problem | {"aux": {"coord": np.ones((2, 2))}}})
    matrix, told = read_with_warnings(path)
    assert cells(matrix) == PLAIN.tolist()
    assert "Problem.Zeros, Problem.id, Problem.aux.coord" in told
    for key in ("Problem", "Problem.A", "Problem/A", "A"):
        assert cells(read_matrix(path, key=key)) == PLAIN.tolist()


def test_matrices_in_cells_are_reached_by_the_keys_suggested(path):
    views = np.empty(3, object)
    views[:] = [PLAIN, "text", sparse.csc_array(2 * PLAIN)]
    scipy.io.savemat(path, {"gnd": [[1], [2]], "views": views})
    assert advised_readings(path) == [PLAIN.tolist(), [[1], [2]], (2 * PLAIN).tolist()]


def test_text_alone_is_no_matrix(path):
    scipy.io.savemat(path, {"title": "text"})
    assert "holds no matrix, only: title" in refusal(path)


def test_version_7_3(path):
    columns, complex_type = sparse.csc_array(PLAIN), np.dtype([("real", "f8"), ("imag", "f8")])
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Problem/A/data"] = columns.data
        file["Problem/A/ir"], file["Problem/A/jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
        file["Problem/Zeros/jc"] = np.zeros(4, "u8")
        file["Problem/name"] = np.array([[72, 66], [72, 66]], "u2")
        file["#refs#/a"] = np.ascontiguousarray(PLAIN.T * 1j).view(complex_type)
        file["Problem/aux"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        classes = {"": "struct", "/A": "double", "/Zeros": "double", "/name": "char", "/aux": "cell"}
        for name, kind in classes.items():
            file[f"Problem{name}"].attrs["MATLAB_class"] = np.bytes_(kind)
        file["#refs#/a"].attrs["MATLAB_class"] = np.bytes_("double")
        for name in ("A", "Zeros"):
            file[f"Problem/{name}"].attrs["MATLAB_sparse"] = np.uint64(2)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert cells(read_matrix(path)) == PLAIN.tolist()
    assert advised_readings(path, key="name") == [cells(each) for each in (PLAIN, 0 * PLAIN, PLAIN * 1j)]


def test_a_damaged_file_is_an_error_and_never_a_crash(path):
    scipy.io.savemat(path, {"P": {"A": sparse.csc_array(PLAIN), "n": "x"}})
    content, refused = path.read_bytes(), 0
    for at in range(132, len(content), 4):
        path.write_bytes(content[:at])
        assert "cut short" in refusal(path)
        path.write_bytes(content[:at] + b"\x63" + content[at + 1 :])
        try:
            read_matrix(path)
        except InvalidInputError:
            refused += 1
    assert refused > 20
