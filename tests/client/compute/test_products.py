import threading

import grpc
import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, lsqr, svds

from harness import is_same, random_matrix
from sparseshare.client import ConflictError, InvalidInputError, Policy, RedundancyWarning, read_matrix

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.SparseShareWarning")

COMPUTE = Policy(compute=True)
SHUFFLED = Policy(compute=True, shuffle=True, pad="optimal")
INTEGERS = random_matrix(dtype="int64")
X = np.arange(50)


def relative_error(got, expected):
    scale = abs(expected).max()
    return np.linalg.norm((got - expected) / scale) / np.linalg.norm(expected / scale)


@pytest.mark.parametrize(
    ("dtype", "policy", "hide"),
    [
        ("bool", COMPUTE, True),
        ("int8", SHUFFLED, True),
        ("uint32", COMPUTE, False),
        ("int64", SHUFFLED, False),
        ("float16", COMPUTE, False),
        ("float32", COMPUTE, True),
        ("float64", SHUFFLED, True),
    ],
)
def test_products_agree_with_the_plain_matrix(client, name, policy, dtype, hide):
    array = (random_matrix().toarray() * 20).astype(int if dtype == "uint32" else float).astype(dtype)
    array[array == 0] = 0
    client.put(name, array, policy)
    assert is_same(client.get(name, dense=True), array)
    operator, rng = client.operator(name, hide_vector=hide), np.random.default_rng(0)
    assert isinstance(operator, LinearOperator)
    exact = array.dtype.kind != "f"
    plain = array.astype(np.int64 if exact else np.float64)
    for stored, local in ((operator, plain), (operator.T, plain.T)):
        for shape in ((local.shape[1],), (local.shape[1], 1), (local.shape[1], 3)):
            for x in (
                rng.integers(-99, 99, shape),
                rng.normal(size=shape),
                rng.random(shape) < 0.5,
                np.zeros(shape),
            ):
                got, expected = stored @ x, local @ x
                assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
                assert (
                    abs(got - expected).max() <= stored.error_bound(x) <= 1e-5 * abs(expected).max() + 1e-300
                )


@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (1, 1), (3, 9), (6, 6)])
@pytest.mark.parametrize("fill", [0.0, 1.5])
def test_degenerate_matrices_multiply(client, name, shape, fill):
    array = np.full(shape, fill)
    client.put(name, array, COMPUTE)
    operator = client.operator(name)
    assert is_same(operator @ np.ones(shape[1]), array.sum(1))
    assert is_same(operator.T @ np.ones(shape[0]), array.sum(0))


REAL = [
    *("nyt_bow.npz", "agaricus.train.svm", "10x_v3", "netscience.mtx", "netscience.csv", "bcsstk13.mtx"),
    *("mnist_5k.csv.gz", "astronaut_gray.npy", "squeezenet_pruned.safetensors"),
]


@pytest.mark.parametrize("file", REAL)
@pytest.mark.long
def test_real_matrices_multiply_at_any_scale(client, name, samples, file):
    key = "conv_final.weight" if file.endswith("safetensors") else None
    matrix, rng = sparse.csr_array(read_matrix(samples / "real" / file, key=key)), np.random.default_rng(0)
    for scale in (1, 1e-30, 1e30):
        scaled = matrix if scale == 1 else matrix.astype(np.float64) * scale
        client.put(name, scaled, Policy(compute=True, decoys=1), overwrite=True)
        operator = client.operator(name)
        for stored, plain in ((operator, scaled), (operator.T, scaled.T)):
            if plain.dtype.kind != "f":
                x = rng.integers(-(10**6), 10**6, plain.shape[1])
                assert is_same(stored @ x, plain @ x)
            for factor in (1, 1e-30, 1e30):
                x = rng.normal(size=plain.shape[1]) * factor
                assert relative_error(stored @ x, plain @ x) < 1e-6
    client.delete(name)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([[np.nan]]), "NaN"),
        (np.array([[-np.inf]], np.float32), "infinity"),
        (np.ones((2, 2), complex), "complex128"),
        (np.ones((2, 2, 2)), "two axes"),
    ],
)
def test_a_matrix_that_cannot_be_multiplied_is_refused(client, name, array, message):
    with pytest.raises(InvalidInputError, match=message):
        client.put(name, array, COMPUTE)
    client.put(name, array)
    with pytest.raises(InvalidInputError, match=r"Policy\(compute=True\)"):
        client.operator(name)


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (1j, "complex128"), (2**60, "might not fit")],
)
def test_a_vector_that_cannot_be_multiplied_is_refused(client, name, value, message):
    client.put(name, INTEGERS, COMPUTE)
    with pytest.raises(InvalidInputError, match=message):
        client.operator(name) @ np.full(50, value)


def test_vectors_and_results_may_exceed_a_message(client, name):
    matrix = random_matrix((1_200_000, 300_000), 1e-7, "int32")
    client.put(name, matrix, COMPUTE)
    operator = client.operator(name)
    for stored, plain in ((operator, matrix), (operator.T, matrix.T)):
        x = np.arange(2 * plain.shape[1]).reshape(-1, 2)
        assert is_same(stored @ x, plain @ x)


@pytest.mark.parametrize(("fault", "hide"), [("kill", True), ("freeze", False)])
@pytest.mark.long
def test_solvers_agree_with_their_plain_runs_though_a_node_fails_halfway(start, fault, hide):
    rig, client = start()
    matrix, b = random_matrix((300, 24), 0.2), np.random.default_rng(1).normal(size=300)
    client.put("a", matrix, COMPUTE)
    stored, products = client.operator("a", hide_vector=hide), []

    def matvec(x):
        products.append(x)
        if len(products) == 8:
            getattr(rig, fault)(1)
        return stored @ x

    operator = LinearOperator(stored.shape, matvec, stored.rmatvec, dtype=stored.dtype)
    tight = {"atol": 1e-8, "btol": 1e-8}
    assert relative_error(lsqr(operator, b, **tight)[0], lsqr(matrix, b, **tight)[0]) < 1e-6
    assert len(products) > 12
    assert relative_error(svds(stored, 4, rng=0)[1], svds(matrix, 4, rng=0)[1]) < 1e-6


def test_a_slow_node_is_not_asked_on_every_product(cluster, tap, name):
    taps, client = tap(cluster.addresses, timeout=15)
    client.put(name, INTEGERS, COMPUTE)
    operator, released = client.operator(name, hide_vector=False), threading.Event()
    taps[0].on_response = lambda method, *_: method == "Multiply" and released.wait()
    try:
        assert all(is_same(operator @ X, INTEGERS @ X) for _ in range(20))
    finally:
        released.set()
    assert 1 <= len(taps[0].sent("Multiply")) <= 3


@pytest.mark.parametrize("stragglers", [0, 1])
def test_an_overwrite_during_a_run_is_an_error(client, name, stragglers):
    policy = Policy(compute=True, stragglers=stragglers)
    client.put(name, INTEGERS, policy)
    operator = client.operator(name)
    assert is_same(operator @ X, INTEGERS @ X)
    client.put(name, 2 * INTEGERS, policy, overwrite=True)
    for _ in range(2):
        with pytest.raises(ConflictError, match="overwritten"):
            operator @ X
    assert is_same(client.operator(name) @ X, 2 * INTEGERS @ X)


@pytest.mark.parametrize("fault", ["rot", "misfiled", "short", "long"])
def test_a_node_with_bad_data_or_a_malformed_reply_is_bypassed(cluster, tap, name, fault):
    taps, client = tap(cluster.addresses)
    client.put(name, INTEGERS, COMPUTE)
    operator = client.operator(name)

    def resize(method, message, context):
        if method == "Multiply":
            message.products[0].words = bytes(8 if fault == "short" else 8000)

    if fault == "rot":
        cluster.rot(2, name)
    elif fault == "misfiled":
        with cluster.catalogue(2) as db:
            mine = "version_id IN (SELECT id FROM versions WHERE name = ?)"
            db.execute(f"UPDATE chunks SET number = 5 - number WHERE kind = 2 AND {mine}", (name,))
    else:
        taps[2].on_response = resize
    with pytest.warns(RedundancyWarning, match=taps[2].address):
        assert is_same(operator @ X, INTEGERS @ X)


def operands(tap):
    return np.array(
        [np.frombuffer(piece.words, np.uint64) for r in tap.sent("Multiply") for piece in r.operands]
    )


def test_rule_8_a_node_sees_only_uniform_vectors_and_never_both_halves_of_a_mask(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, INTEGERS, COMPUTE)

    def fail(method, message, context):
        if method == "Multiply":
            context.abort(grpc.StatusCode.INTERNAL, "failed")

    for failing in (1, 2, 3, 0):
        client.__setstate__(client.__getstate__())  # A new client, which has not learnt to avoid any node.
        operator = client.operator(name)
        for turn in range(20):
            taps[failing].on_response = fail if turn == 10 else lambda *_: None
            assert is_same(operator @ X, INTEGERS @ X)
        assert any(each.sent("Retrieve") for each in taps)

    for each in taps:
        seen = operands(each)
        assert len(seen) > 200
        for byte in seen.view(np.uint8).reshape(-1, 8).T:
            assert stats.chisquare(np.bincount(byte, minlength=256)).pvalue > 1e-9
        # Two halves of one mask would differ by x, whose entries are small. So would one half sent twice.
        assert np.diff(np.sort(seen[:, -1])).min() > 2**16
    together = np.concatenate([operands(each)[:, -1] for each in taps])
    assert X[-1] in np.diff(np.sort(together))


def test_rule_8_a_lone_holder_is_never_sent_the_vector(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, INTEGERS, Policy(compute=True, stragglers=0))
    assert is_same(client.operator(name) @ X, INTEGERS @ X)
    assert not any(each.sent("Multiply") for each in taps)
    assert is_same(client.operator(name, hide_vector=False) @ X, INTEGERS @ X)
    assert all((operands(each) == X).all() and len(operands(each)) == 2 for each in taps)
