"""The spread scheme on real nodes."""

import threading
import time
from itertools import combinations
from unittest.mock import Mock

import dask.array as da
import grpc
import numpy as np
import pytest
from scipy import sparse, stats

from harness import is_same, random_matrix
from in_memory import multiplier
from sparseshare.client import (
    Client,
    CorruptionError,
    InvalidInputError,
    Labels,
    Policy,
    RedundancyWarning,
    UnavailableError,
    plan,
)
from sparseshare.core.compute import preparation
from sparseshare.core.schemes.spread import segment
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client.SparseShareWarning")

SPREAD = Policy(scheme="spread")
MATRIX = random_matrix((200, 50))
X = np.linspace(-1, 1, 50)


def check_products(operator, plain):
    rng = np.random.default_rng(0)
    for stored, local in ((operator, plain), (operator.T, plain.T)):
        for x in (rng.normal(size=local.shape[1]), rng.integers(-99, 99, (local.shape[1], 2))):
            got, expected = stored @ x, local.astype(np.result_type(local.dtype, np.int64)) @ x
            assert (got.shape, got.dtype) == (expected.shape, expected.dtype)
            largest = abs(expected).max(initial=0)
            assert (
                abs(got - expected).max(initial=0)
                <= stored.error_bound(x) + 1e-15 * largest
                <= 1e-5 * largest + 1e-300
            )


def multiplied(tap):
    return sum(request.HasField("begin") for request in tap.sent("Multiply"))


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        random_matrix(dtype="float32"),
        random_matrix(dtype="int64") * -1,
        random_matrix(dtype="bool"),
        *(sparse.csr_array(shape) for shape in ((0, 4), (4, 0), (5, 6))),
        *map(sparse.csr_array, (np.eye(40), np.ones((30, 30)), np.ones((1, 70)), np.ones((1, 1)))),
        random_matrix((3, 500_000), 1e-5),
    ],
    ids=lambda matrix: f"{matrix.shape} {matrix.dtype} {matrix.nnz}",
)
def test_any_matrix_is_stored_and_multiplied(client, name, matrix, precision):
    info = client.put(name, matrix, Policy(scheme="spread", precision=precision))
    assert (info.policy.compute, info.policy.pieces, client.info(name)) == (True, 4, info)
    assert is_same(client.get(name), matrix)
    check_products(client.operator(name), matrix)
    assert client.verify(name).ok


@pytest.mark.parametrize("way", ["iterator", "dask", "dealer"])
def test_streams_dask_and_the_dealer(cluster, dealer, name, monkeypatch, way):
    monkeypatch.setattr(preparation, "segment_nonzeros", lambda columns: 250)
    matrix = sparse.vstack([MATRIX, sparse.csr_array((100, 50)), MATRIX], format="csr")
    given = {
        "iterator": (matrix[top : top + 20] for top in range(0, 500, 20)),
        "dask": da.from_array(matrix.toarray(), (20, 30)),
    }.get(way, matrix)
    with Client(cluster.addresses, dealer=dealer if way == "dealer" else None, timeout=100) as client:
        client.put(name, given, SPREAD, labels=Labels(range(500)))
        assert is_same(client.get(name, rows=slice(35, 420)), matrix[35:420])
        assert client.labels(name) == Labels(range(500))
        check_products(client.operator(name), matrix)
        held = cluster.chunks(1, name)
        assert way == "dealer" or len({chunk.block for chunk in held if chunk.kind == Kind.PIECES}) >= 4
        cluster.rot(1, name)
        assert client.repair(name).ok
        assert cluster.chunks(1, name) == held


@pytest.mark.parametrize(
    ("fields", "rule"),
    [
        ({"scheme": "spread", "shuffle": True}, "shuffle belongs to scheme='sparse'"),
        ({"scheme": "spread", "sparsity": 0.5}, "sparsity belongs"),
        ({"scheme": "spread", "pad": "optimal"}, "pad belongs"),
        ({"scheme": "spread", "pieces": 1}, "at least 2"),
        ({"pieces": 4}, "pieces belongs to scheme='spread'"),
        ({"scheme": "packed", "pieces": 4}, "pieces belongs"),
        ({"scheme": "spread", "colluders": 2}, r"2 × colluders \+ 1 \+ stragglers nodes, which is 5"),
        ({"scheme": "spread", "stragglers": 2}, "which is 5"),
    ],
)
def test_what_does_not_apply_is_refused_with_the_rule(client, name, fields, rule):
    with pytest.raises(InvalidInputError, match=rule):
        client.put(name, MATRIX, Policy(**fields))


def test_a_visible_vector_is_refused(client, name):
    client.put(name, MATRIX, SPREAD)
    with pytest.raises(InvalidInputError, match="always hides the vector"):
        client.operator(name, hide_vector=False)


@pytest.mark.parametrize("fault", ["none", "dead", "slow", "false"])
def test_three_nodes_are_asked_and_a_fourth_in_place_of_a_bad_one_and_no_share_travels(
    cluster, tap, name, fault
):
    taps, client = tap(cluster.addresses, timeout=15)
    client.put(name, MATRIX, SPREAD)
    operator, released = client.operator(name), threading.Event()
    operator @ X
    bad = next(each for each in taps if multiplied(each))

    def misbehave(method, message, context):
        if method == "Multiply" and fault == "false":
            message.products[0].words = message.products[0].words[::-1]
        elif method == "Multiply":
            released.wait() if fault == "slow" else context.abort(grpc.StatusCode.UNAVAILABLE, "down")

    if fault != "none":
        bad.on_response = misbehave
    for each in taps:
        each.requests.clear()
    try:
        with (
            pytest.warns(RedundancyWarning, match=f"^{bad.address} gave")
            if fault == "false"
            else np.errstate()
        ):
            for _ in range(10):
                assert operator @ X == pytest.approx(MATRIX @ X, abs=1e-13)
    finally:
        released.set()
    assert sum(map(multiplied, taps)) == (30 if fault == "none" else 31)
    assert not any(each.sent("Retrieve") for each in taps)


def test_too_many_faults_give_an_error_and_never_a_product(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, SPREAD)

    def down(method, message, context):
        if method == "Multiply":
            context.abort(grpc.StatusCode.INTERNAL, "broken")

    def lie(method, message, context):
        if method == "Multiply":
            message.products[0].words = message.products[0].words[::-1]

    taps[0].on_response = down
    for second, error in ((down, UnavailableError), (lie, CorruptionError)):
        taps[1].on_response = second
        with pytest.raises(error):
            client.operator(name) @ X


@pytest.fixture
def in_slices_and_segments(cluster, tap, name, monkeypatch):
    monkeypatch.setattr(segment, "SLICE_WORDS", 32)
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, Policy(scheme="spread", precision="single"))
    client.append(name, MATRIX)
    return taps, client.operator(name)


def test_no_two_slices_or_segments_of_a_vector_share_their_noise(in_slices_and_segments):
    taps, operator = in_slices_and_segments
    operator @ np.zeros(50)
    sent = [piece for each in taps for request in each.sent("Multiply") for piece in request.operands]
    assert len({piece.segment for piece in sent}) == 2 < len(sent) / 30
    words = np.frombuffer(b"".join(piece.words for piece in sent), np.uint64)
    assert len(np.unique(words)) == len(words)


def test_a_lie_in_the_last_slice_is_caught_and_the_stand_in_gets_the_same_polynomials(in_slices_and_segments):
    taps, operator = in_slices_and_segments
    operator @ X
    liar = next(each for each in taps if multiplied(each))

    def lie(method, message, context):
        if method == "Multiply":
            message.products[-1].words = message.products[-1].words[:-8] + bytes(8)

    liar.on_response = lie
    with pytest.warns(RedundancyWarning, match=f"^{liar.address} gave"):
        check_products(operator, sparse.vstack([MATRIX, MATRIX], format="csr"))


def test_six_nodes_resist_two_colluders_and_work_with_one_down(start, tap):
    rig, _ = start(6)
    rig.kill(4)
    taps, client = tap(rig.addresses)
    ones = sparse.csr_array(np.tri(120, dtype=np.float32))
    with pytest.warns(RedundancyWarning, match="reduced redundancy"):
        client.put("a", ones, Policy(scheme="spread", colluders=2))
    operator = client.operator("a")
    for _ in range(20):
        assert np.array_equal(operator @ np.ones(120), np.arange(1, 121))

    def held(tap):
        chunks = map(Chunk.from_message, tap.chunks())
        return b"".join(chunk.planes[0] for chunk in chunks if chunk.kind == Kind.SPREAD)

    def sent(tap):
        return b"".join(piece.words for each in tap.sent("Multiply") for piece in each.operands)

    prime, up = 2**61 - 1, [0, 1, 2, 3, 5]
    for view in (held, sent):
        shares = {slot: np.frombuffer(view(taps[slot]), np.uint64).astype(object) for slot in up}
        for a, b in combinations(up, 2):
            # Uniform in the pair's top bits, and on the line through it, which degree 1 would give away.
            cells = (shares[a] >> 58) * 8 + (shares[b] >> 58)
            line = (shares[a] * (b + 1) - shares[b] * (a + 1)) * pow(b - a, -1, prime) % prime
            for sample in (cells, line >> 55):
                assert stats.chisquare(np.bincount(sample.astype(int), minlength=64)).pvalue > 1e-9
            assert len(set(line)) == len(line)

    rig.restart(4)
    assert Client(rig.addresses).repair().ok
    rig.kill(0)
    check_products(Client(rig.addresses).operator("a"), ones)


@pytest.mark.long
def test_an_operator_outlasts_a_rolling_restart(start):
    rig, client = start()
    client.put("m", MATRIX, SPREAD)
    rig.kill(0)
    operator = client.operator("m")
    for back, lost in ((0, 1), (1, 2), (2, 0)):
        rig.restart(back)
        rig.kill(lost)
        assert operator @ X == pytest.approx(MATRIX @ X)


def test_where_more_nodes_are_slow_than_can_be_spared_one_is_waited_for(cluster, tap, name):
    taps, client = tap(cluster.addresses, timeout=5)
    client.put(name, MATRIX, SPREAD)
    operator = client.operator(name)
    operator @ X
    taps.sort(key=multiplied, reverse=True)
    for each in taps[2:]:
        each.requests.clear()
        # The delay ends by itself, so that asking them in turn fails the test and does not hang it.
        each.on_response = lambda method, *_, each=each: (
            method == "Multiply" and multiplied(each) < 3 and time.sleep(1.5)
        )
    assert operator @ X == pytest.approx(MATRIX @ X)
    assert max(map(multiplied, taps[2:])) == 1


@pytest.mark.parametrize(
    "step", ["core.schemes.spread.vector_shares._sum", "client._compute.call._read_products"]
)
def test_no_node_is_blamed_for_the_client_s_own_error(client, name, monkeypatch, step):
    client.put(name, MATRIX, SPREAD)
    operator = client.operator(name)
    with monkeypatch.context() as patched:
        patched.setattr(f"sparseshare.{step}", Mock(side_effect=MemoryError))
        with pytest.raises(MemoryError):
            operator @ X
    assert operator @ X == pytest.approx(MATRIX @ X)


def test_a_stand_in_that_failed_long_ago_is_asked_before_a_slow_node_is_asked_again():
    stored = multiplier([MATRIX], "single", "spread", nodes=4)
    honest, sent = stored._workers.multiply, []

    def node_0_is_slow_once(jobs, transpose, costs):
        answers = honest(jobs, transpose, costs)
        if not sent:
            del answers[0]
        sent.extend(jobs)
        return answers

    stored._failures[3], stored._workers.multiply = 20, node_0_is_slow_once
    assert stored.multiply(X[:, None], False)[:, 0] == pytest.approx(MATRIX @ X, abs=1e-5)
    assert sorted(sent) == [0, 1, 2, 3]


def test_a_node_that_claims_a_second_slot_gets_no_second_share_of_the_vector():
    stored = multiplier([MATRIX], "single", "spread")
    workers, sent = stored._workers, []
    honest = workers.multiply

    def all_but_node_2(jobs, transpose, costs):
        sent.extend(jobs)
        workers.usable = lambda sub_share, even_if_slow: [sub_share.number % 2]
        return {node: answer for node, answer in honest(jobs, transpose, costs).items() if node != 2}

    workers.multiply, workers.look_again, workers.shortfall = all_but_node_2, lambda: False, UnavailableError
    with pytest.raises(UnavailableError):
        stored.multiply(X[:, None], False)
    assert sorted(sent) == [0, 1, 2]


@pytest.mark.long
def test_a_slow_stand_in_is_passed_over_too(start, tap):
    taps, client = tap(start(5)[0].addresses, timeout=5)
    client.put("m", MATRIX, Policy(scheme="spread", stragglers=2))
    operator, released = client.operator("m"), threading.Event()
    for each in (taps[0], taps[3]):
        each.on_response = lambda method, *_: method == "Multiply" and released.wait(60)
    try:
        assert operator @ X == pytest.approx(MATRIX @ X)
        assert multiplied(taps[4]) == 1
    finally:
        released.set()


def test_owners_beyond_the_segment_are_refused(client, name, monkeypatch):
    monkeypatch.setattr(
        "sparseshare.core.schemes.spread.sharer.owners_of",
        lambda dealing, lines, nobody: dealing.owners + 10**9,
    )
    client.put(name, MATRIX, SPREAD)
    with pytest.raises(CorruptionError, match="names rows that"):
        client.operator(name)


def test_no_report_claims_that_the_pattern_is_proved_hidden(client, name):
    assert "For the pattern, run" in str(client.put(name, MATRIX, SPREAD))
    assert client.put(name + "own", MATRIX, Policy(scheme="spread", pieces=50)).privacy.is_proved
    assert plan(MATRIX, compute=True, max_leakage=0).recommended.policy.scheme == "sparse"
    assert plan(MATRIX, compute=True, nodes=5, colluders=2).stragglers == 0


def test_a_scipy_matrix_multiplies_an_operator_and_numpy_takes_its_mean(client, name):
    client.put(name, MATRIX, SPREAD)
    operator, left = client.operator(name), random_matrix((3, 200))
    assert left @ operator == pytest.approx((left @ MATRIX).toarray())
    assert np.mean(operator, axis=0) == pytest.approx(MATRIX.mean(axis=0))
