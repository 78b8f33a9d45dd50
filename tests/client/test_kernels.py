"""What either kind of process stores, the other reads, whole or in part."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from in_memory import multiplier
from sparseshare.client import Policy
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.theory.placement import Kind
from sparseshare.core.util import effort
from sparseshare.server._node import cache, warm_up
from sparseshare.server._node.service import Node

POLICIES = [Policy(), Policy(compute=True, shuffle=True), Policy(scheme="packed"), Policy(scheme="spread")]
each_policy = pytest.mark.parametrize("policy", POLICIES, ids=lambda each: f"{each.scheme} {each.compute}")


@each_policy
def test_both_kinds_give_the_same_chunks(monkeypatch, policy):
    """So Dask's workers agree, whatever work each has met."""
    source = as_source(random_matrix((300, 200), dtype="float32"))
    encoder, made = Encoder(source.shape, source.dtype, source.density, policy, 4), []
    for threshold in (0, 2**62):
        monkeypatch.setattr(effort, "BREAK_EVEN", threshold)
        made.append(list(encoder.encode_all([source], Written(), b"labels")))
    assert made[0] == made[1]


@each_policy
@pytest.mark.parametrize("dtype", ["float32", "int8"])
def test_every_kind_of_read(client, name, monkeypatch, policy, dtype):
    monkeypatch.setattr(effort, "BREAK_EVEN", 0)
    matrix = random_matrix((300, 200), dtype=dtype)
    client.put(name, matrix[:100], policy)
    client.append(name, matrix[100:])
    if policy.scheme != "sparse":
        client.compact(name)
    assert is_same(client.get(name), matrix)
    assert is_same(client.get(name, dense=True), matrix.toarray())
    assert is_same(client.get(name, dtype="float64"), matrix.astype("float64"))
    assert is_same(sparse.vstack(list(client.get_blocks(name, block_rows=70)), format="csr"), matrix)
    for rows in (slice(20, 250), [299, 0, 7]):
        assert is_same(client.get(name, rows=rows), matrix[rows])


@pytest.mark.parametrize("scheme", ["sparse", "packed"])
def test_values_of_two_words(client, name, either_way, scheme):
    matrix = random_matrix() * (1 + 2j)
    client.put(name, matrix, Policy(scheme=scheme))
    assert is_same(client.get(name), matrix)


def test_the_kernels_are_taken_once_enough_work_has_been_met(monkeypatch):
    monkeypatch.setattr(effort, "_met", 0)
    assert not any(effort.pays_off(100) for _ in range(1000))
    assert [effort.pays_off(effort.BREAK_EVEN // 2) for _ in range(2)] == [False, True]


def test_a_node_rehearses_a_product_for_each_kind_of_large_matrix(start, monkeypatch, caplog):
    rig, client = start()
    for number, policy in enumerate([*POLICIES, Policy(scheme="spread")]):
        client.put(str(number), np.eye(30), policy)
    rig.kill(0)
    monkeypatch.setattr(effort, "_met", 0)
    caplog.set_level("INFO", "sparseshare.server")
    node = Node(rig.folder(0), None, 0, 3600)
    for large, rehearsed in ((2**30, []), (0, ["'1'", "'3'"])):
        monkeypatch.setattr(warm_up, "LARGE_BYTES", large)
        node.warm_up.at_start().join()
        assert sorted(message.split()[-1] for message in caplog.messages) == rehearsed
    node.close()


def test_a_node_that_starts_fills_its_cache_with_sound_matrices(start, monkeypatch, caplog):
    rig, client = start()
    matrix, spread = random_matrix((300, 200), dtype="float32"), Policy(scheme="spread")
    for name, policy in (
        ("rotten", spread),
        ("spread", spread),
        ("sparse", POLICIES[1]),
        ("stored", Policy()),
    ):
        client.put(name, matrix, policy)
    client.append("spread", sparse.csr_array((9, 200), dtype="float32"))
    client.append("spread", matrix)
    rig.kill(0)
    path, offset, chunk = next(each for each in rig.located(0, "rotten") if each[2].kind == Kind.SPREAD)
    with path.open("r+b") as file:
        file.seek(offset + chunk.size - 8)
        file.write(bytes(8))
    monkeypatch.setattr(effort, "_met", 0)
    monkeypatch.setattr(warm_up, "LARGE_BYTES", 0)

    def started(cache_bytes):
        with closing(Node(rig.folder(0), None, cache_bytes, 3600)) as node:
            node.warm_up.at_start().join()
            return node.cache

    roomy = started(2**30)
    assert caplog.messages == ["could not decode 'rotten' ahead of a product: CorruptionError"]
    kinds = Counter(panel.sub_share.kind for _, panel in roomy._slots)
    assert kinds[Kind.SPREAD] == 2
    assert min(kinds[Kind.PAD], kinds[Kind.PADDED]) > 0
    monkeypatch.setattr(cache, "_PROTECTED_SECONDS", 0)
    assert list(started(roomy.size - 1)._slots) == list(roomy._slots)[:-1]


@pytest.mark.parametrize("count", [1, 2, 3, 8, 11])
def test_a_block_of_vectors_is_multiplied_exactly(either_way, count):
    matrix = random_matrix((90, 70), dtype="int16")
    stored = multiplier([matrix], "single")
    for transpose, plain in ((False, matrix), (True, matrix.T)):
        block = np.random.default_rng(0).integers(-(2**40), 2**40, (plain.shape[1], count))
        assert np.array_equal(stored.multiply(block, transpose), plain @ block)
