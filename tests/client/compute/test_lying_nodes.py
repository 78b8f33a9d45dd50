"""No false product gets through, and no honest node is blamed. `make soak` runs more."""

import os
import random
import warnings

import grpc
import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import CorruptionError, Policy, RedundancyWarning
from sparseshare.client._compute.workers import NodeWorkers

PRODUCTS = int(os.environ.get("SOAK_PRODUCTS", "12"))
MATRIX = random_matrix()
LIAR = 1


@pytest.fixture(autouse=True)
def equally_near(monkeypatch):
    """On a busy machine the liar may seem far, and never be asked."""
    monkeypatch.setattr(NodeWorkers, "distance", lambda self, node: 0)


def one_bit(words, rng, earlier):
    words[rng.randrange(len(words))] ^= np.uint64(1 << rng.randrange(64))


def top_bit(words, rng, earlier):
    words[-1] ^= np.uint64(1 << 63)


def zeros(words, rng, earlier):
    words[:] = 0


def an_earlier_answer(words, rng, earlier):
    words[:] = earlier


def a_known_prime(words, rng, earlier):
    words[:1] += np.uint64(2**61 - 1)


class Liar:
    """A hook for a tap. It alters one product of a reply, once in `every` replies."""

    def __init__(self, lie, every=1):
        self.lies = self._replies = 0
        self._lie, self._every, self._rng, self._earlier = lie, every, random.Random(0), {}

    def __call__(self, method, message, context):
        if method != "Multiply":
            return
        piece = self._rng.choice(message.products)
        truth = piece.words
        words = np.frombuffer(truth, np.uint64).copy()
        if self._replies % self._every == 0:
            self._lie(words, self._rng, self._earlier.get(len(words), 1))
            piece.words = words.tobytes()
            self.lies += piece.words != truth
        self._earlier[len(words)] = np.frombuffer(truth, np.uint64)
        self._replies += 1


@pytest.mark.timeout(300 + PRODUCTS)
@pytest.mark.parametrize(
    ("lie", "every"),
    [(one_bit, 1), (top_bit, 1), (zeros, 1), (an_earlier_answer, 1), (a_known_prime, 1), (one_bit, 100)],
)
@pytest.mark.parametrize("scheme", ["sparse", "spread"])
def test_a_false_product_is_replaced_and_its_node_alone_is_named(cluster, tap, name, lie, every, scheme):
    taps, client = tap(cluster.addresses)
    for precision in ("single", "double"):
        client.put(name + precision, MATRIX, Policy(scheme=scheme, compute=True, precision=precision))
    taps[LIAR].on_response = liar = Liar(lie, every)
    rng, operators = np.random.default_rng(0), {}
    for turn in range(PRODUCTS):
        precision, hide = setting = ("single", "double")[turn % 2], turn % 3 > 0 or scheme == "spread"
        stored = operators.pop(setting, None) or client.operator(name + precision, hide_vector=hide)
        operator, plain = (stored.T, MATRIX.T) if turn % 4 > 1 else (stored, MATRIX)
        x, lies_before = rng.normal(size=plain.shape[1]), liar.lies
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            assert abs(operator @ x - plain @ x).max() <= operator.error_bound(x) + 1e-14
        blamed = [str(each.message).split()[0] for each in told if each.category is RedundancyWarning]
        is_same_residue = (lie, scheme, precision) == (a_known_prime, "spread", "single")
        assert blamed == [taps[LIAR].address] * (0 if is_same_residue else liar.lies - lies_before)
        if not blamed:  # Otherwise the liar would never be asked again.
            operators[setting] = stored
        for each in taps:
            each.requests.clear()
            each.responses.clear()
    assert liar.lies >= PRODUCTS // every * 0.9
    print(f"\n{PRODUCTS} products, {liar.lies} lies")


def test_a_liar_is_not_asked_again_and_no_operand_goes_to_a_second_node(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, Policy(compute=True))
    taps[LIAR].on_response = Liar(one_bit)
    operator, x = client.operator(name), np.linspace(-1, 1, 50)
    with pytest.warns(RedundancyWarning, match=f"{taps[LIAR].address} gave a false product"):
        for _ in range(3):
            assert operator @ x == pytest.approx(MATRIX @ x, abs=1e-13)
    assert sum(request.HasField("begin") for request in taps[LIAR].sent("Multiply")) == 1
    sent = [piece.words for each in taps for request in each.sent("Multiply") for piece in request.operands]
    assert len(set(sent)) == len(sent)


@pytest.mark.parametrize("dtype", ["int64", "float32"])
def test_a_lie_about_an_empty_row_of_a_very_tall_matrix_is_caught(cluster, tap, name, dtype):
    taps, client = tap(cluster.addresses)
    tall = sparse.csr_array(([3, 5], ([7, 9], [0, 1])), shape=(5000, 2), dtype=dtype)
    client.put(name, tall, Policy(compute=True))
    taps[LIAR].on_response = Liar(top_bit)
    with pytest.warns(RedundancyWarning, match=taps[LIAR].address):
        assert np.array_equal(client.operator(name) @ np.array([1, 2]), tall @ np.array([1, 2]))


def test_where_the_truth_cannot_be_fetched_there_is_an_error(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, Policy(compute=True))
    operator = client.operator(name)
    taps[LIAR].on_response = Liar(zeros)
    for each in taps:
        each.on_request = lambda method, _, call: (
            method == "Retrieve" and call.abort(grpc.StatusCode.INTERNAL, "no")
        )
    with pytest.raises(CorruptionError, match="false product"):
        operator @ np.ones(50)


def test_without_verify_a_lie_is_believed(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    integers = random_matrix(dtype="int64")
    client.put(name, integers, Policy(compute=True))
    taps[LIAR].on_response = Liar(top_bit)
    trusting = client.operator(name, verify=False)
    assert (trusting.verified, trusting.T.verified, client.operator(name).T.verified) == (False, False, True)
    assert not is_same(trusting @ np.arange(50), integers @ np.arange(50))
