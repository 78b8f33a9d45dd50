import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sparse as pydata
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import InvalidInputError, Labels


@pytest.mark.parametrize("dtype", ["float32", "int64", "bool"])
def test_a_frame_keeps_its_values_and_names(client, name, dtype):
    matrix = random_matrix((6, 4), 0.3, dtype)
    dense = pd.DataFrame(matrix.toarray(), list("abcdef"), [10, 20, 30, 40])
    for frame in (dense, dense.astype(pd.SparseDtype(dtype, np.zeros(1, dtype)[0]))):
        client.put(name, frame, overwrite=True)
        assert is_same(client.get(name), matrix)
        assert client.labels(name) == Labels(list("abcdef"), [10, 20, 30, 40])


def test_a_frame_made_from_scipy_is_taken(client, name):
    matrix = random_matrix()
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    if frame.isna().to_numpy().any():  # Under pandas 3.0, the cells between the entries read as NaN.
        with pytest.raises(InvalidInputError, match=r"frame.fillna\(0\)"):
            client.put(name, frame)
        frame = frame.fillna(0)
    client.put(name, frame)
    assert is_same(client.get(name), matrix)


def test_a_multi_index_and_dates_are_kept(client, name):
    rows = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["user", None])
    client.put(name, pd.DataFrame([[1, 0], [0, 0]], rows, pd.to_datetime(["2020-01-01", "2020-01-02"])))
    assert client.labels(name) == Labels(
        None, ["2020-01-01", "2020-01-02"], {"user": ["a", "b"], "level 1": [1, 2]}
    )


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (pd.DataFrame({"a": [2**60 + 1], "b": [0.5]}), "would round the integers in 'a'"),
        (pd.DataFrame({"a": pd.arrays.SparseArray([1.0, np.nan])}), "fill value"),
        (pydata.COO.from_numpy(np.ones(3), fill_value=1), "fill value"),
    ],
)
def test_what_would_change_on_the_way_is_refused(client, name, matrix, message):
    with pytest.raises(InvalidInputError, match=message):
        client.put(name, matrix)


def cures(client, name, matrix):
    """The results of following each piece of advice in the refusal."""
    with pytest.raises(InvalidInputError) as caught:
        client.put(name, matrix)
    advice = re.findall(r"pass ((?:frame|array)\.[^;]*\))", str(caught.value))
    return [eval(cure, {"frame": matrix, "array": matrix}) for cure in advice]


def sparse_frame(fill, **columns):
    return pd.DataFrame(
        {name: pd.arrays.SparseArray(cells, fill_value=fill) for name, cells in columns.items()}
    )


@pytest.mark.parametrize(
    ("matrix", "cured"),
    [
        (sparse_frame(1, a=[1, 0], b=[2, 1]), [[[1, 2], [0, 1]]]),
        (sparse_frame(True, a=[True, False]), [[[1], [0]]]),
        (sparse_frame(np.nan, a=[np.nan, 2]), [[[np.nan], [2]], [[0], [2]]]),
        (sparse_frame(np.nan, a=[np.nan, 2], full=[1.0, 3]), [[[np.nan, 1], [2, 3]], [[0, 1], [2, 3]]]),
        (sparse_frame(np.nan, a=[np.nan, 2]).assign(b=[1.0, 3]), [[[np.nan, 1], [2, 3]], [[0, 1], [2, 3]]]),
        (sparse_frame(np.nan, a=[np.nan, 2], text=["x", np.nan]), [[[np.nan], [2]]]),
        (sparse_frame(1, a=[1, 3], b=[0.5, 1]), [[[1, 0.5], [3, 1]]]),
        (pydata.COO.from_numpy(np.array([1, 0, 2]), fill_value=1), [[1, 0, 2]]),
    ],
)
def test_each_cure_that_is_suggested_keeps_the_values(client, name, matrix, cured):
    for mended, expected in zip(cures(client, name, matrix), cured, strict=True):
        client.put(name, mended, overwrite=True)
        np.testing.assert_array_equal(client.get(name, dense=True), expected)


def test_each_cure_that_is_suggested_keeps_the_labels(client, name):
    labels = pd.DataFrame(
        {
            "text": ["x", None],
            "kind": pd.Categorical([None, "y"]),
            "day": pd.to_datetime(["2020-01-01", None]),
        }
    )
    frame = sparse_frame(np.nan, a=[np.nan, 2]).join(labels)
    for mended, first in zip(cures(client, name, frame), (np.nan, 0), strict=True):
        pd.testing.assert_frame_equal(mended[labels.columns], labels)
        client.put(name, mended, overwrite=True)
        np.testing.assert_array_equal(client.get(name, dense=True), [[first], [2]])


def test_a_fill_value_that_no_cell_has_is_no_obstacle(client, name):
    client.put(name, sparse_frame(1, a=[0, 2], b=[3, 0]))
    assert is_same(client.get(name), sparse.csr_array([[0, 3], [2, 0]]))


def test_a_cure_that_would_round_says_so(client, name):
    with pytest.raises(InvalidInputError, match="to accept the rounding"):
        client.put(name, pd.DataFrame({"a": [2**60 + 1], "b": [0.5]}))


@pytest.mark.parametrize("shape", [(30,), (6, 5), (2, 3, 5)])
def test_pydata_arrays_come_back(client, name, shape):
    array = random_matrix((6, 5), 0.2).toarray().reshape(shape)
    client.put(name, pydata.COO.from_numpy(array))
    assert is_same(client.get(name).toarray(), array)
    client.put(name, sparse.coo_array(array), overwrite=True)
    assert is_same(client.get(name, dense=True), array)


@pytest.mark.filterwarnings("ignore:Sparse.*tensor support is in beta")
@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16", "int64", "bool", "complex64"])
def test_torch_tensors_come_back(client, name, dtype):
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(random_matrix((6, 4), 0.3, "int64").toarray()).to(getattr(torch, dtype))
    forms = [tensor, tensor.to_sparse(), tensor.to_sparse(1), tensor.to_sparse_csr(), tensor.to_sparse_csc()]
    for form in [*forms, torch.nn.Parameter(tensor, requires_grad=tensor.is_floating_point())]:
        client.put(name, form, overwrite=True)
        got = client.get(name, dense=True)
        assert (got.dtype.name, got.shape) == (dtype, (6, 4))
        assert got.tobytes() == tensor.view(torch.uint8).numpy().tobytes()


def test_no_library_is_imported_unless_its_object_is_given(cluster, name):
    script = f"""
import sys, numpy
from sparseshare.client import Client
Client({cluster.addresses}).put({name!r}, numpy.ones(3))
print([name for name in ("pandas", "torch", "sparse", "dask", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
