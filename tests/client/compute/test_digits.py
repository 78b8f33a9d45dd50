"""Products keep their digits, whatever the scales of rows and columns."""

import warnings

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from harness import is_same, random_matrix
from in_memory import multiplier
from sparseshare.client import (
    Client,
    InvalidInputError,
    Labels,
    NotFoundError,
    Policy,
    SparseShareWarning,
    read_matrix,
)
from sparseshare.core.compute import preparation

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.PrivacyWarning")

TOLERANCES = {"single": 1e-6, "double": 1e-13}
REAL = [
    *("10x_v3", "netscience.mtx", "netscience.csv", "bcsstk13.mtx", "squeezenet_pruned.safetensors"),
    *(
        pytest.param(file, marks=pytest.mark.long)
        for file in ("nyt_bow.npz", "agaricus.train.svm", "mnist_5k.csv.gz", "astronaut_gray.npy")
    ),
]


def error(got, expected):
    return np.linalg.norm(got - expected) / np.linalg.norm(expected)


@pytest.mark.filterwarnings("ignore::sparseshare.client.SparseShareWarning")
@pytest.mark.parametrize("scheme", ["sparse", "spread"])
@pytest.mark.parametrize("file", REAL)
@pytest.mark.long
def test_real_matrices_with_rows_or_columns_of_any_scale(samples, file, scheme):
    key = "conv_final.weight" if file.endswith("safetensors") else None
    matrix, rng = sparse.csr_array(read_matrix(samples / "real" / file, key=key)), np.random.default_rng(0)
    rows, columns = (10.0 ** rng.integers(-8, 9, length) for length in matrix.shape)
    cases = [
        (matrix, 1, 1),
        (sparse.diags_array(rows) @ matrix, rows, 1),
        (matrix @ sparse.diags_array(columns), 1, columns),
    ]
    for precision, tolerance in TOLERANCES.items():
        for scaled, row_scales, column_scales in cases:
            stored = multiplier([scaled], precision, scheme)
            for transpose, plain, scales in ((False, scaled, column_scales), (True, scaled.T, row_scales)):
                x = (rng.normal(size=plain.shape[1]) / scales)[:, None]
                assert error(stored.multiply(x, transpose), plain @ x) < tolerance


@pytest.mark.parametrize("scheme", ["sparse", "spread"])
@pytest.mark.parametrize("precision", TOLERANCES)
def test_negative_zeros_do_not_set_the_scales(precision, scheme):
    scales = np.logspace(-8, 8, 40)
    negated, x = (
        -random_matrix((300, 40)).toarray() * scales,
        np.linspace(1, 2, 40)[:, None] / scales[:, None],
    )
    assert (
        error(multiplier([negated], precision, scheme).multiply(x, False), negated @ x)
        < TOLERANCES[precision]
    )


@pytest.mark.parametrize("features", ["columns", "rows"])
@pytest.mark.parametrize("precision", TOLERANCES)
def test_timestamps_leave_the_other_features_their_digits(client, name, precision, features):
    rng = np.random.default_rng(0)
    table = sparse.hstack(
        [1.7e9 + 3e7 * rng.random((3000, 1)), abs(random_matrix((3000, 80), 0.05))], format="csr"
    )
    weights = np.r_[1e-9, rng.normal(size=80)]
    client.put(name, table if features == "columns" else table.T, Policy(compute=True, precision=precision))
    operator = client.operator(name) if features == "columns" else client.operator(name).T
    assert error(operator @ weights, table @ weights) < TOLERANCES[precision]


@pytest.mark.long
def test_conjugate_gradients_converge_on_a_stiffness_matrix(client, name, samples):
    plain = sparse.csr_array(read_matrix(samples / "real" / "bcsstk13.mtx"))
    with pytest.warns(SparseShareWarning, match="keep fewer than 8 digits"):
        client.put(name, plain, Policy(compute=True, decoys=0.1))
    jacobi = LinearOperator(plain.shape, lambda residual: residual / plain.diagonal())
    load = plain @ np.ones(plain.shape[0])
    steps = []
    cg(plain, load, M=jacobi, rtol=1e-5, callback=steps.append)
    solution, failed = cg(client.operator(name), load, M=jacobi, rtol=1e-5, maxiter=len(steps) * 11 // 10)
    assert not failed
    assert error(plain @ solution, load) < 2e-5


@pytest.mark.parametrize(
    ("dtype", "precision"),
    [
        ("float64", "double"),
        ("float32", "single"),
        ("float16", "single"),
        ("int32", "double"),
        ("uint8", "single"),
    ],
)
def test_put_reports_the_precision_and_ordinary_data_gets_no_warning(client, name, dtype, precision):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        info = client.put(name, random_matrix((400, 300)).toarray().astype(dtype), Policy(compute=True))
    assert (info.policy.precision, client.info(name)) == (precision, info)
    assert f"in {precision} precision" in str(info)


def test_a_policy_without_a_precision_equals_itself_as_stored(client, name):
    asked = Policy(compute=True, stragglers=1)
    stored = client.put(name, np.tri(9, 30), asked).policy
    assert (stored, hash(stored), stored.precision) == (asked, hash(asked), "double")
    assert stored not in (Policy(compute=True, stragglers=1, precision="single"), Policy(compute=True))


def test_precision_needs_compute():
    for fields, message in (
        ({"precision": "double"}, "needs compute=True"),
        ({"precision": 2}, "must be one of"),
    ):
        with pytest.raises(InvalidInputError, match=message):
            Policy(**fields)


@pytest.mark.parametrize("way", ["whole", "iterator", "dask", "dealer"])
def test_put_warns_before_the_commit_where_non_zeros_lose_digits(cluster, dealer, name, way):
    array = np.array([[1, 1, 1], [1, 1e-30, 1], [1, 1, 1]])
    given = {"iterator": iter([array]), "dask": da.from_array(array, 2)}.get(way, array)
    with Client(cluster.addresses, dealer=dealer if way == "dealer" else None) as client:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "in products")
            with pytest.raises(
                SparseShareWarning, match="1 of 9 non-zeros keep fewer than 8 digits, and 1 of them none"
            ):
                client.put(name, given, Policy(compute=True))
        with pytest.raises(NotFoundError):
            client.get(name)


def test_large_integers_take_a_float_vector_in_double_precision_alone(client, name):
    matrix, x = random_matrix(dtype="int64") * 2**50, np.linspace(-1, 1, 50)
    client.put(name, matrix, Policy(compute=True))
    assert error(client.operator(name) @ x, matrix @ x) < 1e-15
    client.put(name, matrix, Policy(compute=True, precision="single"), overwrite=True)
    with pytest.raises(InvalidInputError, match="precision='double'"):
        client.operator(name) @ x


@pytest.mark.parametrize("dtype", ["float64", "float32", "int64"])
@pytest.mark.parametrize("way", ["iterator", "dask"])
def test_a_stream_is_cut_into_segments_with_scales_of_their_own(
    cluster, client, name, monkeypatch, way, dtype
):
    monkeypatch.setattr(preparation, "segment_nonzeros", lambda columns: 250)
    matrix = random_matrix((200, 50), dtype=dtype)
    if dtype != "int64":
        matrix = sparse.csr_array(sparse.diags_array(np.repeat([1e-9, 1, 1e9, 1], 50)) @ matrix, dtype=dtype)
        matrix.sort_indices()
    blocks = (matrix[top : top + 20] for top in range(0, 200, 20))
    given = blocks if way == "iterator" else da.from_array(matrix.toarray(), (20, 30))
    client.put(name, given, Policy(compute=True), labels=Labels(range(200)))
    assert len({chunk.block for chunk in cluster.chunks(0, name) if chunk.kind == 4}) >= 4

    operator, plain = client.operator(name), matrix.astype(np.result_type(dtype, np.int64))
    for stored, local in ((operator, plain), (operator.T, plain.T)):
        x = np.arange(2 * local.shape[1]).reshape(-1, 2) - 40
        assert abs(stored @ x - local @ x).max() <= stored.error_bound(x) <= 1e-5 * abs(local @ x).max()
    assert is_same(client.get(name, rows=slice(35, 170)), matrix[35:170])
    assert client.labels(name) == Labels(range(200))
    held = cluster.chunks(1, name)
    cluster.rot(1, name)
    assert client.repair(name).ok
    assert cluster.chunks(1, name) == held
