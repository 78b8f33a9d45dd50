"""Frames and AnnData come back as they went in."""

import anndata
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import InvalidInputError, Labels, Policy, SparseShareWarning

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client.SparseShareWarning")

PACKED = Policy(scheme="packed")
DAYS = pd.to_datetime(
    ["2020-01-01 00:00:00.000000001", None, "2021-06-30 12:00:00.0", "1960-01-01 00:00:00.0"]
)
OTHERS = {
    "text": ["a", None, "1", ""],
    "string": pd.array(["x", None, "y", "x"], "string"),
    "grade": pd.Categorical(["low", "high", None, "low"], ["low", "unused", "high"], ordered=True),
    "batch": pd.Categorical([3, 1, 3, 2]),
    "when": DAYS,
    "zoned": DAYS.tz_localize("Europe/Berlin"),
    "long": DAYS - DAYS[0],
    "month": pd.period_range("2020-01", periods=4, freq="M"),
}
NUMBERS = {
    "count": np.array([0, 2**40, 0, -1]),
    "small": np.array([0.1, 0, np.nan, -0.0], "float32"),
    "flag": [True, False, False, True],
    "maybe": pd.array([1, None, 0, 7], "Int16"),
    "perhaps": pd.array([True, None, False, False], "boolean"),
    "ratio": pd.array([None, 0.25, 0, 0], "Float64"),
    "rare": pd.arrays.SparseArray([0, 0, 5, 0], fill_value=0),
}
MIXED = pd.DataFrame(NUMBERS | OTHERS, pd.Index(list("wxyz"), name="sample")).sample(
    frac=1, axis=1, random_state=0
)
FRAMES = {
    "mixed": MIXED,
    "plain": pd.DataFrame(np.eye(3, dtype="int8")),
    "no rows": MIXED.iloc[:0],
    "no columns": pd.DataFrame(index=[5, 6]),
    "sparse": pd.DataFrame(np.eye(3), columns=list("aab")).astype(pd.SparseDtype(float, 0)),
    "nullable": pd.DataFrame({"a": pd.array([2**62, 0], "Int64"), "b": pd.array([1, 2], "Int8")}),
    "dates": pd.DataFrame(np.eye(4), DAYS.rename("day"), pd.CategoricalIndex(list("abca"), name="kind")),
    "levels": pd.DataFrame(
        [[1, "a", 2.5], [0, "b", 0.0]],
        pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["user", None]),
        pd.MultiIndex.from_tuples([("x", 1), ("x", 2), ("y", 1)]),
    ),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_comes_back(client, name, kind):
    client.put(name, FRAMES[kind], PACKED)
    assert_frame_equal(
        client.get_frame(name), FRAMES[kind], check_exact=True, check_column_type=kind != "no columns"
    )


def test_the_numeric_columns_are_the_matrix_and_the_others_labels(client, name):
    client.put(name, pd.DataFrame({"a": [1, 0], "who": ["x", "y"], "b": pd.array([None, 2], "Int8")}), PACKED)
    assert np.array_equal(client.get(name, dense=True), [[1, np.nan], [0, 2]], equal_nan=True)
    assert client.labels(name) == Labels(None, ["a", "b"], {"who": ["x", "y"]})


def test_frames_are_appended_and_their_rows_chosen(client, name):
    more = MIXED.assign(grade=pd.Categorical(["new"] * 4), count=1)
    client.put(name, MIXED, PACKED)
    client.append(name, more)
    client.compact(name)
    got = client.get_frame(name, rows=[5, 0])
    assert (got.grade.tolist(), got["count"].tolist(), got.index.tolist()) == (
        ["new", "low"],
        [1, 0],
        ["x", "w"],
    )
    assert list(map(str, got.dtypes)) == list(map(str, MIXED.dtypes))
    with pytest.raises(InvalidInputError, match="'when' is stored as datetime64"):
        client.append(name, more.assign(when="today"))


def test_any_other_matrix_becomes_a_sparse_frame(client, name):
    matrix = random_matrix((6, 4), 0.4, "float32")
    client.put(name, matrix, PACKED, labels=Labels(None, list("abcd"), {"target": range(6)}))
    with pytest.warns(SparseShareWarning, match="leaves out 'target'"):
        frame = client.get_frame(name, rows=[4, 1])
    expected = pd.DataFrame(matrix[[4, 1]].toarray(), [4, 1], list("abcd"))
    assert_frame_equal(frame, expected.astype(pd.SparseDtype("float32", 0.0)))
    assert client.get_anndata(name, rows=[4, 1]).obs.to_dict() == {"target": {"4": 4, "1": 1}}


def test_what_is_left_out_or_changed_is_said(client, name):
    with pytest.warns(SparseShareWarning, match="the objects in 'tags' are stored as their text"):
        client.put(name, pd.DataFrame({"a": [1], "tags": [["x"]]}), PACKED)
    assert client.get_frame(name).tags.tolist() == ["['x']"]
    with pytest.warns(SparseShareWarning, match="so 'who' is not stored"):
        client.put(name, pd.DataFrame({"a": [1], "who": ["x"]}), PACKED, labels=Labels([0]), overwrite=True)
    with pytest.raises(InvalidInputError, match="no numeric column"):
        client.put(name, pd.DataFrame({"who": ["x"]}), overwrite=True)
    client.put(name, np.ones(3), overwrite=True)
    with pytest.raises(InvalidInputError, match="two axes"):
        client.get_frame(name)


def test_an_anndata_comes_back(client, name):
    matrix = random_matrix((4, 3), 0.5, "float32")
    obs = MIXED.drop(columns="rare")
    var = pd.DataFrame(
        {"mito": [True, False, True], "n": np.uint8([1, 2, 3])}, pd.Index(list("abc"), name="gene")
    )
    data = anndata.AnnData(sparse.csc_matrix(matrix), obs, var)
    client.put(name, data, PACKED)
    client.append(name, data[[1]].copy())
    got = client.get_anndata(name, rows=slice(4))
    assert is_same(got.X, matrix)
    assert_frame_equal(got.obs, obs, check_exact=True)
    assert_frame_equal(got.var, var)
    data.layers["raw counts"], data.obsm["X_pca"], data.uns["note"] = matrix, np.ones((4, 2)), "hello"
    with pytest.warns(
        SparseShareWarning, match=r"and not layers\['raw counts'\], obsm\['X_pca'\], uns\['note'\]"
    ):
        client.put(name, data, PACKED, overwrite=True)


def test_an_anndata_on_disk_or_without_x(client, name, tmp_path):
    matrix = random_matrix((4, 3), 0.5)
    anndata.AnnData(matrix).write_h5ad(tmp_path / "cells.h5ad")
    client.put(name, anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r"), PACKED)
    assert is_same(client.get(name), matrix)
    anndata.AnnData(matrix.toarray()).write_h5ad(tmp_path / "dense.h5ad")
    for file in ("cells.h5ad", "dense.h5ad"):
        on_disk = anndata.read_h5ad(tmp_path / file, backed="r")
        for rows, data in ((slice(None), on_disk), (slice(1, 3), on_disk[1:3])):
            client.put(name, data, PACKED, overwrite=True)
            assert np.array_equal(client.get(name, dense=True), matrix.toarray()[rows])
    with pytest.raises(InvalidInputError, match="no X"):
        client.put(name, anndata.AnnData(obs=pd.DataFrame(index=["a"])), overwrite=True)


def test_labels_turn_and_print_briefly():
    labels = Labels(range(10**5), ["a" * 500], {f"key {i}": range(10**5) for i in range(5)})
    assert (labels.T.row_names, labels.T.column_data, labels.T.T) == (["a" * 500], labels.row_data, labels)
    assert repr(labels).startswith("Labels(row_names=[0, 1, 2, ... 100,000 in all], column_names=['aaa")
    assert len(repr(labels)) < 300
    assert (
        repr(Labels(["a"], None, {}, {"w": [1, 2]})) == "Labels(row_names=['a'], column_data={'w': [1, 2]})"
    )


@pytest.mark.parametrize("dtype", ["float32", "bfloat16"])
def test_a_pruned_layer_s_negative_zeros_are_warned_of_and_the_cure_works(client, name, dtype):
    torch = pytest.importorskip("torch")
    from torch.nn.utils import prune

    layer = prune.l1_unstructured(torch.nn.Linear(40, 50, dtype=getattr(torch, dtype)), "weight", 0.9)
    with pytest.warns(SparseShareWarning, match=r"are -0.0.*weights \+ 0.0"):
        assert client.put(name, layer.weight).nonzeros > 900
    assert client.put(name, layer.weight + 0.0, overwrite=True).nonzeros == 200


def test_numbers_that_stay_out_of_the_matrix_are_named(client, name):
    frame = pd.DataFrame({"a": [1.0, 2], "b": pd.Series([3, 4.5], dtype=object), "c": pd.Categorical([1, 2])})
    with pytest.warns(SparseShareWarning, match="numbers in 'b' have no numeric dtype"):
        assert client.put(name, frame).shape == (2, 1)
