"""What `write_matrix` writes comes back, and never harms another file."""

import csv
import errno
import os
import subprocess
import sys

import ml_dtypes
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

from sparseshare.client._files import check_writable, read_matrix, write_matrix
from sparseshare.client._files.arrays import to_csr, to_dense
from sparseshare.client._labels import Labels
from sparseshare.core.errors import AlreadyExistsError, InvalidInputError

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client._files.ReadingWarning")

SMALL = sparse.csr_array(np.array([[0, 1.5, 0], [0, 0, 0]]))
DTYPES = [
    "bool",
    "int8",
    "int64",
    "uint64",
    "float16",
    ml_dtypes.bfloat16,
    "float32",
    "float64",
    "complex128",
]


def extremes(dtype):
    """The hardest values of a dtype, with an empty last row and column."""
    if dtype.kind in "biu":
        values = [1, 0, 1] if dtype.kind == "b" else [np.iinfo(dtype).min, np.iinfo(dtype).max, 1]
    else:
        limits = ml_dtypes.finfo(dtype)
        values = [limits.max, limits.smallest_subnormal, -0.0, 0.1, -np.inf, np.nan]
        values += [complex(0, -0.0), 1 / 3 - 2j] * (dtype.kind == "c")
    matrix = np.zeros((3, len(values) + 1), dtype)
    matrix[1, :-1] = np.array(values, dtype)
    return matrix


@pytest.mark.parametrize("dtype", list(map(np.dtype, DTYPES)), ids=str)
@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.mtx", "a.MTX.GZ", "a.svm", "a.csv", "a.tsv.gz"])
def test_every_bit_comes_back(tmp_path, name, dtype):
    dense, path = extremes(dtype), tmp_path / name
    if (name, dtype.name) in (("a.npy", "bfloat16"), ("a.svm", "complex128")):
        with pytest.raises(InvalidInputError, match="cannot hold"):
            write_matrix(path, dense)
        assert not list(tmp_path.iterdir())
        return
    is_table, is_half = "sv" in name and "svm" not in name, "16" in dtype.name
    for matrix in [dense, dense[1]] + ([] if is_half else [to_csr(dense), to_csr(dense[1])]):
        for layout in ("dense", "triplets") if is_table else (None,):
            write_matrix(path, matrix, overwrite=True, layout=layout)
            back = to_dense(read_matrix(path))
            assert back.shape == matrix.shape
            assert back.astype(dtype).tobytes() == to_dense(matrix).tobytes()
            assert back.dtype == dtype or is_table or (is_half and name == "a.svm")


NAMES = st.sampled_from(["row", "col", "id", "value", "1", "007", "NA", "#a", "sep=;", "a", "b c"])
NAMES |= st.text("a1 ,;:|\t\n\"'=-#%é", max_size=4).map(str.rstrip)


@settings(max_examples=200, deadline=None, database=None, derandomize=True)
@given(data=st.data())
@pytest.mark.long
def test_any_small_table_comes_back_with_its_names(tmp_path_factory, data):
    shape = data.draw(array_shapes(min_dims=2, max_dims=2, max_side=5))
    matrix = data.draw(arrays(np.int64, shape, elements=st.integers(-1, 3)))
    matrix = matrix * data.draw(st.sampled_from([1, 1.0, 1.125]))
    labels = Labels(*(data.draw(st.none() | st.lists(NAMES, min_size=n, max_size=n)) for n in shape))
    path = tmp_path_factory.getbasetemp() / data.draw(st.sampled_from(["any.csv", "any.tsv"]))
    write_matrix(
        path, matrix, labels, overwrite=True, layout=data.draw(st.sampled_from(["dense", "triplets"]))
    )
    back = read_matrix(path)
    assert (to_dense(back).tolist(), back.labels) == (matrix.tolist(), labels)


@pytest.mark.parametrize("layout", ["dense", "triplets"])
def test_names_cannot_act_as_formulas(tmp_path, layout):
    labels = Labels(["=1+1", "\t@cmd"], ["-2", "+x", "'=y"])
    write_matrix(tmp_path / "a.csv", SMALL, labels, layout=layout)
    with (tmp_path / "a.csv").open(newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(tuple("=+-@\t"))]
    assert read_matrix(tmp_path / "a.csv").labels == labels


def test_very_long_names(tmp_path):
    labels = Labels(["a," * 100_000, "b"], ["x", "y", "z" * 200_000])
    write_matrix(tmp_path / "a.csv", SMALL, labels)
    assert read_matrix(tmp_path / "a.csv").labels == labels


def test_labels_come_back_or_are_named(tmp_path):
    row_data = {"target": [0.1, -1.0], "qid": [2**63 - 1, 1]}
    labels = Labels(["r", "s"], ["a", "b", "c"], row_data, {"unit": ["m", None, 3]})
    for name, kept, lost in [
        ("a.npz", labels, None),
        ("a.svm", Labels(row_data=row_data), "row names, column names, column 'unit'"),
        ("a.csv", Labels(labels.row_names, labels.column_names), "row 'target', row 'qid', column 'unit'"),
        ("a.mtx", Labels(), "row names, column names, row 'target'"),
        ("a.npy", Labels(), "row names"),
    ]:
        notes = write_matrix(tmp_path / name, SMALL, labels)
        assert read_matrix(tmp_path / name).labels == kept
        assert lost in " ".join(notes) if lost else not notes


def test_other_libraries_read_our_files(tmp_path):
    pandas, datasets = pytest.importorskip("pandas"), pytest.importorskip("sklearn.datasets")
    labels = Labels(["r", "s"], ["a", "b", "c"], {"target": [1, -1]})
    for name in ("a.npz", "a.mtx", "a.svm", "a.csv"):
        write_matrix(tmp_path / name, SMALL, labels)
    assert (sparse.load_npz(tmp_path / "a.npz") != SMALL).nnz == 0
    assert (scipy.io.mmread(tmp_path / "a.mtx") != SMALL).nnz == 0
    matrix, targets = datasets.load_svmlight_file(tmp_path / "a.svm", n_features=3)
    assert ((matrix != SMALL).nnz, targets.tolist()) == (0, [1, -1])
    assert pandas.read_csv(tmp_path / "a.csv", index_col=0).loc["r", "b"] == 1.5


def test_text_formats_need_no_extra(tmp_path):
    program = (
        "import sys, numpy\n"
        "sys.modules.update(pandas=None, sklearn=None, anndata=None, safetensors=None)\n"
        "from sparseshare.client._files import read_matrix, write_matrix\n"
        "for name in ('a.csv', 'a.svm'):\n"
        "    write_matrix(name, numpy.eye(5))\n"
        "    assert read_matrix(name).sum() == 5\n"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=False).returncode == 0


@pytest.mark.parametrize("name", ["a.csv", "a.mtx", "a.npz", "a.svm"])
def test_a_huge_sparse_matrix_stays_sparse(tmp_path, name):
    matrix = sparse.csr_array(([2.5], ([7], [3 * 10**9])), shape=(10_000, 10**12))
    write_matrix(tmp_path / name, matrix)
    back = read_matrix(tmp_path / name)
    assert (back.shape, back.nnz, back[7, 3 * 10**9]) == (matrix.shape, 1, 2.5)
    with pytest.raises(InvalidInputError, match="GiB"):
        write_matrix(tmp_path / "a.npy", matrix)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (2, 3)])
@pytest.mark.parametrize("name", ["a.mtx", "a.npz", "a.svm", "a.npy"])
def test_matrices_without_entries(tmp_path, name, shape):
    write_matrix(tmp_path / name, sparse.csr_array(shape))
    assert read_matrix(tmp_path / name).shape == shape


@pytest.mark.parametrize("shape", [(8,), (2, 4), (2, 2, 2), (1, 2, 2, 2)], ids=str)
def test_scipy_opens_a_sparse_npz_or_a_note_says_how(tmp_path, shape):
    array, path = np.arange(8.0).reshape(shape), tmp_path / "a.npz"
    notes = write_matrix(path, sparse.coo_array(array))
    assert any("scipy 1.17" in note for note in notes) == (len(shape) > 2)
    if notes:
        with np.load(path) as file:
            rebuilt = sparse.coo_array((file["data"], tuple(file["coords"])), shape=file["shape"])
        assert rebuilt.toarray().tolist() == array.tolist()
    if not notes or np.lib.NumpyVersion(scipy.__version__) >= "1.17.0":
        assert sparse.load_npz(path).toarray().tolist() == array.tolist()


def test_more_than_two_dimensions(tmp_path):
    array = np.arange(8.0).reshape(2, 2, 2)
    for matrix in (array, sparse.coo_array(array)):
        for name in ("a.npz", "a.npy"):
            write_matrix(tmp_path / name, matrix, overwrite=True)
            assert to_dense(read_matrix(tmp_path / name)).tolist() == array.tolist()
        with pytest.raises(InvalidInputError, match="3 dimensions"):
            write_matrix(tmp_path / "a.csv", matrix)


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_appears_during_the_write_is_kept(tmp_path, monkeypatch, has_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "no hard links")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    write_matrix(tmp_path / "first.npz", SMALL)
    path = tmp_path / "a.npz"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("theirs"))
    with pytest.raises(AlreadyExistsError, match="--overwrite"):
        write_matrix(path, SMALL)
    assert path.read_text() == "theirs"
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.npz", "first.npz"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "a.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InvalidInputError, match="No space"):
        write_matrix(path, SMALL, overwrite=True)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "a.npz").touch(0o600)
    write_matrix(tmp_path / "a.npz", SMALL, overwrite=True)
    assert (tmp_path / "a.npz").stat().st_mode & 0o777 == 0o600


def test_check_writable(tmp_path):
    (tmp_path / "taken.npz").touch()
    check_writable(tmp_path / "taken.npz", True)
    check_writable(tmp_path / "a.data", False, "svmlight")
    with pytest.raises(AlreadyExistsError):
        check_writable(tmp_path / "taken.npz", False)
    for name, message in [("a.xlsx", "extension"), ("absent/a.npz", "does not exist"), ("", "is a folder")]:
        with pytest.raises(InvalidInputError, match=message):
            check_writable(tmp_path / name, True)
