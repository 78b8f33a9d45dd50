"""What must hold of every registered scheme. A new one is tested here without a line being added."""

import json
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import grpc
import numpy as np
import pytest
from scipy import sparse, stats

from harness import is_same, random_matrix
from sparseshare.client import Client, InvalidInputError, Labels, Policy, audit, plan
from sparseshare.core.compute import preparation
from sparseshare.core.format.headers import Destination
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.schemes.interface import Scheme, Sharer
from sparseshare.core.schemes.registry import SCHEMES
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.theory.placement import SECRET_KINDS

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")

MATRIX = random_matrix((300, 200), 0.05, "float32")
LABELS = Labels([f"row {i}" for i in range(300)])


@pytest.fixture(params=SCHEMES)
def scheme(request):
    return SCHEMES[request.param]


@pytest.fixture
def policy(scheme):
    return Policy(scheme=scheme.name, compute=scheme.computes)


def refuse(method, message, context):
    context.abort(grpc.StatusCode.UNAVAILABLE, "down")


def shared(blocks, policy, nodes=4, labels=b""):
    """Each slot's chunks, and the version."""
    sources, written, held = list(map(as_source, blocks)), Written(), defaultdict(list)
    first = sources[0]
    encoder = Encoder((0, first.columns), first.dtype, first.density, policy, nodes)
    for chunk in encoder.encode_all(sources, written, labels):
        for slot in encoder.placement.holders(chunk.sub_share):
            held[slot].append(chunk)
    to = Destination("a", f"{1:016x}-{2:032x}", [f"{i:032x}" for i in range(nodes)], [""] * nodes)
    return held, encoder.seal(to, written, labels)


def words_in(chunks):
    """Runs of eight bytes. Among millions of random ones, no two are alike."""
    planes = (plane[: len(plane) // 8 * 8] for chunk in chunks for plane in chunk.planes)
    return np.frombuffer(b"".join(planes), np.uint64)


def are_distinct(words):
    words = np.sort(words)
    return len(words) > 0 and not (words[1:] == words[:-1]).any()


def test_a_matrix_comes_back_whole_and_in_parts(client, name, policy):
    info = client.put(name, MATRIX, policy, labels=LABELS)
    assert (client.info(name), info.nonzeros, client.labels(name)) == (info, MATRIX.nnz, LABELS)
    assert is_same(client.get(name), MATRIX)
    assert is_same(client.get(name, rows=slice(70, 201)), MATRIX[70:201])
    assert is_same(sparse.vstack(list(client.get_blocks(name, block_rows=64)), format="csr"), MATRIX)


def test_a_stream_and_the_dealer_store_the_same_matrix(cluster, client, dealer, name, policy, monkeypatch):
    monkeypatch.setattr(preparation, "segment_nonzeros", lambda columns: 1000)
    client.put(name, (MATRIX[top : top + 50] for top in range(0, 300, 50)), policy, labels=LABELS)
    with Client(cluster.addresses, dealer=dealer, timeout=100) as dealing:
        dealing.put(name + " dealt", MATRIX, policy, labels=LABELS)
    for each in (name, name + " dealt"):
        assert is_same(client.get(each), MATRIX)
        assert client.labels(each) == LABELS


def test_any_one_node_may_be_lost(cluster, client, tap, name, policy):
    client.put(name, MATRIX, policy, labels=LABELS)
    for lost in range(4):
        taps, reader = tap(cluster.addresses)
        taps[lost].on_request = refuse
        assert is_same(reader.get(name), MATRIX)
        assert reader.labels(name) == LABELS
        if policy.compute:
            assert reader.operator(name).T @ np.ones(300) == pytest.approx(MATRIX.sum(axis=0), abs=1e-4)


def test_a_scheme_that_does_not_compute_says_so(client, name, scheme):
    if scheme.computes:
        client.put(name, MATRIX, Policy(scheme=scheme.name, compute=True))
        assert client.operator(name).verified
    else:
        with pytest.raises(InvalidInputError, match="compute"):
            Policy(scheme=scheme.name, compute=True)


def test_rules_1_and_3_repair_sends_a_node_its_own_chunks_again_and_no_others(cluster, tap, name, policy):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, policy, labels=LABELS)
    first = [set(cluster.chunks(node, name)) for node in range(4)]
    for node in range(4):
        cluster.rot(node, name)
        assert [problem.node for problem in client.repair(name).repaired] == [taps[node].address]
    assert client.verify(name).ok
    for each, own in zip(taps, first, strict=True):
        sent = list(map(Chunk.from_message, each.chunks()))
        assert (set(sent), len(sent)) == (own, 2 * len(own))
        assert len({request.header.key_share for request in each.sent("Prepare")}) == 1


def test_the_stated_size_is_the_real_one(cluster, client, name, policy):
    matrix = random_matrix((2000, 500), 0.05, "float32")
    (stated,) = (each for each in plan(matrix, compute=policy.compute).options if each.policy == policy)
    info = client.put(name, matrix, policy)
    sizes = [sum(path.stat().st_size for path in cluster.files(node, name)) for node in range(4)]
    assert max(sizes) == pytest.approx(stated.node_bytes, rel=0.02)
    assert sum(sizes) == info.stored_bytes
    assert stated.privacy == info.privacy == audit(matrix, policy).model


def test_the_stated_traffic_is_the_real_one(cluster, tap, name, policy):
    (stated,) = (each for each in plan(MATRIX, compute=policy.compute).options if each.policy == policy)
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, policy)
    if policy.compute:
        client.operator(name) @ np.ones(200)
    sent = [piece for each in taps for request in each.sent("Multiply") for piece in request.operands]
    came = [
        piece
        for each in taps
        for method, reply in each.responses
        if method == "Multiply"
        for piece in reply.products
    ]
    assert (sum(len(piece.words) for piece in sent + came) or None) == stated.product_bytes


def test_rule_2_no_randomness_serves_two_blocks_planes_stripes_segments_or_sharings(policy):
    """Every block has the same content, so randomness that is used again shows as words that repeat."""
    block = np.tile(np.random.default_rng(0).normal(size=(1, 64)).repeat(2, axis=1), (1280, 1))
    if not policy.compute:
        block = block * (1 + 1j)
    sharings = [shared([block] * 3, policy, labels=bytes(1 << 20)) for _ in range(2)]
    for slot in range(4):
        chunks = [chunk for held, _ in sharings for chunk in held[slot]]
        assert len({chunk.place for chunk in chunks}) > 5
        assert are_distinct(words_in(chunks))


def test_rule_2_no_two_segments_or_sharings_have_the_same_positions(policy):
    held = [chunk for _ in range(2) for chunk in shared([MATRIX] * 2, policy)[0][0]]
    codes = [(bytes(chunk.low_bits), bytes(chunk.high_bits)) for chunk in held if chunk.entries < chunk.span]
    assert len(set(codes)) == len(codes)
    assert bool(codes) == (audit(MATRIX[:9], policy).node is not None)


def test_rule_2_each_colluder_has_noise_of_its_own(policy):
    try:
        policy = replace(policy, colluders=2)
    except InvalidInputError as refusal:
        assert "resists one" in str(refusal)
        return
    held, version = shared([np.ones((64, 64))], policy, nodes=6, labels=bytes(5000))
    for pair in combinations(range(6), 2):
        assert are_distinct(words_in([chunk for slot in pair for chunk in held[slot]]))
    assert len({version.header(slot).key_share for slot in range(6)}) == 6


def test_rule_2_the_key_s_shares_have_fresh_noise(policy):
    versions = [shared([MATRIX[:5]], policy)[1] for _ in range(2)]
    shares = [version.header(slot).key_share for version in versions for slot in range(4)]
    assert are_distinct(np.frombuffer(b"".join([*shares, *(each.keys.key for each in versions)]), np.uint64))


def test_rules_4_and_6_what_a_node_holds_does_not_depend_on_the_values(policy):
    pattern = random_matrix((400, 200), 0.2, "float32")
    ones = sparse.csr_array((np.ones_like(pattern.data), pattern.indices, pattern.indptr), pattern.shape)
    plain, varied = (shared([matrix], policy, labels=bytes(3000)) for matrix in (ones, pattern * 1e12))
    for slot in range(4):
        counts = [
            np.bincount(words_in(held[slot]).view(np.uint8), minlength=256) for held, _ in (plain, varied)
        ]
        assert stats.chi2_contingency(counts).pvalue > 1e-9
        sizes = [
            [chunk.size for chunk in held[slot] if chunk.kind in SECRET_KINDS] for held, _ in (plain, varied)
        ]
        assert sizes[0] == sizes[1]
    first, second = (json.loads(version.text)["contents"] for _, version in (plain, varied))
    assert {key for key in first if first[key] != second[key]} == {"sealed"}


def test_rule_5_tags_and_digests_differ_between_two_sharings(policy):
    (first, one), (second, other) = (shared([MATRIX], policy) for _ in range(2))
    marks = [mark for held in (first, second) for chunk in held[0] for mark in (chunk.checksum, chunk.tag)]
    marks += [
        *one.manifest.key_digests,
        *other.manifest.key_digests,
        one.manifest.commit_lock,
        other.manifest.commit_lock,
    ]
    assert len(set(marks)) == len(marks)


def test_rule_6_the_length_of_labels_does_not_show_the_balance_of_classes(cluster, client, name, policy):
    tall, sizes = sparse.csr_array((20_000, 3)), set()
    for negatives in (0, 7000, 20_000):
        target = [-1] * negatives + [1] * (20_000 - negatives)
        client.put(f"{name} {negatives}", tall, policy, labels=Labels(row_data={"target": target}))
        sizes.add(
            sum(
                chunk.size for chunk in cluster.chunks(0, f"{name} {negatives}") if chunk.kind in SECRET_KINDS
            )
        )
    assert len(sizes) == 1


def test_rule_8_a_node_is_sent_no_word_twice_for_one_vector(cluster, tap, name, policy):
    if not policy.compute:
        pytest.skip("nodes are sent no vector")
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX, policy)
    operator = client.operator(name)
    for _ in range(3):
        operator @ np.ones(200)
        operator.T @ np.ones(300)
    sent = [piece.words for each in taps for request in each.sent("Multiply") for piece in request.operands]
    assert are_distinct(np.frombuffer(b"".join(sent), np.uint64))


@pytest.mark.parametrize("interface", [Scheme, Sharer])
def test_no_answer_has_a_default(interface):
    assert {name for name in vars(interface) if not name.startswith("_")} == interface.__abstractmethods__
    silent = dict.fromkeys(interface.__abstractmethods__ - {"report"})
    with pytest.raises(TypeError, match="report"):
        type("Silent", (interface,), silent)()
