"""Sparse matrices that people save part by part in a .npz."""

import numpy as np
import pytest
from scipy import sparse

from advice import advised_readings, cells, read_with_warnings, refusal, suggestions
from sparseshare.client import read_matrix, write_matrix

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")

PLAIN = [[0, 15, 3], [25, 0, 0]]
CSR, CSC, COO = (sparse.coo_array(np.array(PLAIN)).asformat(name) for name in ("csr", "csc", "coo"))
SHAPE = {"shape": (2, 3)}
WAYS = {
    "csr": {"data": CSR.data, "indices": CSR.indices, "indptr": CSR.indptr, **SHAPE},
    "csc": {"data": CSC.data, "indices": CSC.indices, "indptr": CSC.indptr, **SHAPE},
    "coo": {"data": COO.data, "row": COO.row, "col": COO.col, **SHAPE},
    "plural": {"values": COO.data, "rows": COO.row.astype(float), "cols": COO.col.astype("u8"), **SHAPE},
    "by axis": {"values": COO.data, "indices": np.stack(COO.coords), "size": (2, 3)},
    "by entry": {"values": COO.data, "indices": np.stack(COO.coords, 1), "dense_shape": (2, 3)},
    "torch": {"values": CSR.data, "col_indices": CSR.indices, "crow_indices": CSR.indptr, **SHAPE},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.npz"


def under(prefix, parts):
    return {prefix + name: part for name, part in parts.items()}


@pytest.mark.parametrize("prefix", ["", "adj_matrix.", "X_", "graph/", "A"])
@pytest.mark.parametrize("way", WAYS)
def test_parts_under_any_prefix(path, way, prefix):
    np.savez(path, **under(prefix, WAYS[way]), y=[0, 1], names=np.array(["a", None]))
    matrix, told = read_with_warnings(path)
    assert (cells(matrix), told) == (PLAIN, f"{path}: Not stored: y, names.")


def test_only_keys_that_give_a_matrix_are_suggested(path):
    twice = WAYS["coo"] | {"data": 2 * COO.data}
    np.savez(path, names=["a", "b"], **under("adj.", WAYS["csr"]), **under("attr_", twice), y=[0, 1])
    expected = [PLAIN, cells(2 * COO), [0, 1]]
    assert advised_readings(path) == advised_readings(path, key="absent") == expected


def test_asking_for_a_part_points_to_the_whole(path):
    np.savez(path, **under("adj.", WAYS["csr"]))
    part, told = read_with_warnings(path, key="adj.data")
    assert cells(part) == CSR.data.tolist()
    assert [cells(read_matrix(path, **advice)) for advice in suggestions(told)] == [PLAIN]


def test_a_square_matrix_goes_by_its_names_or_is_warned_of(path):
    square = sparse.csc_array(np.array([[0, 1], [2, 0]]))
    parts = {name: getattr(square, name) for name in ("data", "indices", "indptr", "shape")}
    for arrays in (under("X_csc_", parts), under("X_", parts | {"format": "csc"})):
        np.savez(path, **arrays)
        matrix, told = read_with_warnings(path)
        assert (cells(matrix), told) == (cells(square), "")
    np.savez(path, **parts)
    assert "CSR or CSC" in read_with_warnings(path)[1]


@pytest.mark.parametrize("way", ["csr", "coo"])
def test_a_missing_shape_is_warned_of_and_can_be_given(path, way):
    np.savez(path, **{name: part for name, part in WAYS[way].items() if name != "shape"})
    matrix, told = read_with_warnings(path)
    assert cells(matrix) == PLAIN
    assert "--shape" in told
    assert cells(read_matrix(path, shape=(2, 4))) == [[*row, 0] for row in PLAIN]


def test_other_arrays_named_like_values_stay_apart(path):
    np.savez(path, weights=[1, 2, 3], val=[1], **WAYS["csr"])
    assert cells(read_matrix(path)) == PLAIN
    assert cells(read_matrix(path, key="val")) == [1]


def test_a_dense_table_with_names_is_not_taken_for_parts(path):
    np.savez(path, data=PLAIN, rows=["a", "b"], columns=["x", "y", "z"])
    assert cells(read_matrix(path)) == PLAIN


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (WAYS["csr"] | {"indptr": [0, 9999999, 0]}, "go backwards"),
        (WAYS["csr"] | {"indptr": [0, 1, 2, 3, 3]}, "do not make a sparse 2 × 3"),
        (WAYS["coo"] | {"col": [1.5, 2, 0]}, "not whole"),
        (WAYS["coo"] | {"row": COO.row + 1}, "do not make a sparse 2 × 3"),
        ({"a_data": [1], "a_indices": [0], "a_shape": (1, 1), "y": [1]}, "not all the parts"),
        ({"values": [1, 2], "indices": [[0, 0], [1, 1]], **SHAPE}, "by axis or by entry"),
        ({"X": CSR, "y": [0, 1]}, "pickled"),
        ({"names": ["a"]}, "none of its arrays holds numbers"),
    ],
)
def test_what_makes_no_matrix_is_refused(path, arrays, cause):
    np.savez(path, **arrays)
    message = refusal(path)
    assert cause in message
    assert suggestions(message) == []


def test_a_sparse_tensor_stays_sparse_from_file_to_store_and_back(path, client, name):
    shape = (9000,) * 3
    np.savez(path, format="coo", shape=shape, data=[1.5, 2, 4], coords=[[7, 0, 7], [8, 1, 8], [9, 2, 9]])
    tensor = read_matrix(path, dtype="float32")
    client.put(name, tensor)
    write_matrix(path, client.get(name), overwrite=True)
    for each in (tensor, read_matrix(path)):
        assert (each.shape, each.dtype, each.data.tolist()) == (shape, np.float32, [2, 5.5])
        assert np.array(each.coords).tolist() == [[0, 7], [1, 8], [2, 9]]


def test_the_dtype_suggested_for_half_floats_works(path):
    sparse.save_npz(path, CSR)
    assert advised_readings(path, dtype="float16") == advised_readings(path, dtype="text") == [PLAIN]
