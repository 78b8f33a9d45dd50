"""The privacy rules, checked on what real nodes are sent. test_tls has rule 7, and test_products rule 8."""

import base64
import dataclasses
import hashlib
import json
import logging
import shutil
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import grpc
import numpy as np
import pytest
from blake3 import blake3
from scipy import sparse, stats

from harness import is_same, random_matrix
from sparseshare.client import (
    AlreadyExistsError,
    Client,
    InvalidInputError,
    Labels,
    Policy,
    SparseShareError,
    UnavailableError,
)
from sparseshare.client._cluster.peers import NODE_ID_KEY, call_node
from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.headers import Header, open_headers
from sparseshare.core.shares.chunks import Chunk, most_entries
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")

MATRIX = random_matrix((120, 50))


def received(tap):
    return list(map(Chunk.from_message, tap.chunks()))


def everything_sent(tap):
    return b"".join(message.SerializeToString() for _, message in tap.requests)


def saw_both_shares(tap):
    blocks = [
        {chunk.block for chunk in received(tap) if chunk.kind == kind} for kind in (Kind.PAD, Kind.PADDED)
    ]
    assert all(blocks)
    return bool(blocks[0] & blocks[1])


def refuse_prepare(method, message, context):
    if method == "Prepare":
        context.abort(grpc.StatusCode.UNAVAILABLE, "cut off")


def test_rule_1_holds_through_reordering_overwrite_and_repair(start, tap):
    rig, _ = start(5)
    taps, client = tap(rig.addresses)
    client.put("a", MATRIX)
    with Client([each.address for each in taps[::-1]]) as backwards:
        for node in range(5):
            rig.rot(node, "a")
            assert backwards.repair().repaired
        backwards.put("a", MATRIX, overwrite=True)
    assert not any(map(saw_both_shares, taps))


def test_rule_1_holds_where_chunks_travel_in_batches(cluster, tap, name, monkeypatch):
    monkeypatch.setattr("sparseshare.core.schemes.sparse.sharer.rows_filling_a_chunk", lambda *_: 1)
    taps, client = tap(cluster.addresses)
    with suppress(UnavailableError):  # A node refuses both shares of a row, but by then it has seen them.
        client.put(name, MATRIX)
    assert not any(map(saw_both_shares, taps))
    assert all(any(request.batch for request in each.sent("Store")) for each in taps)
    assert is_same(client.get(name), MATRIX)
    assert any(reply.batch for each in taps for method, reply in each.responses if method == "Retrieve")


def test_rule_1_holds_for_newcomers_that_forget_an_interrupted_repair(start, tap):
    rig, client = start(6)
    client.put("a", MATRIX, Policy(stragglers=2))
    for node in (0, 3):  # Their slots hold opposite shares of the same rows.
        rig.replace_node(node)
    taps, repairer = tap(rig.addresses)
    taps[0].on_request = taps[3].on_request = refuse_prepare
    assert not repairer.repair().ok
    for node in (0, 3):
        taps[node].on_request = lambda *_: None
        with rig.catalogue(node) as db:
            db.execute("DELETE FROM versions")
    with Client([each.address for each in taps[::-1]]) as backwards:
        assert backwards.repair().ok
    assert not saw_both_shares(taps[0])
    assert not saw_both_shares(taps[3])


def test_rule_1_refuses_one_node_under_two_addresses(cluster, client, tap, name):
    taps, aliased = tap([*cluster.addresses[:3], cluster.addresses[0]])
    with pytest.raises(InvalidInputError, match="are one node"):
        aliased.put(name, MATRIX)
    client.put(name, MATRIX)
    with pytest.raises(InvalidInputError, match="are one node"):
        aliased.repair(name)
    assert not any(map(received, taps))
    assert is_same(aliased.get(name), MATRIX)
    with pytest.raises(InvalidInputError, match="listed twice"):
        Client(cluster.addresses[:2] * 2)


def test_rule_1_holds_when_an_address_comes_to_mean_another_node(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    taps[2].on_response = lambda *_: taps[2].point_at(cluster.addresses[0])
    assert client.put(name, MATRIX).missing_nodes == (taps[2].address,)
    assert len(taps[2].sent("Store")) == 1
    assert received(taps[2]) == []


@pytest.mark.parametrize(
    ("said", "sent"), [("meant", ["begin", "share"]), ("other", ["begin"]), (None, ["begin"])]
)
def test_rule_1_a_share_waits_until_the_node_has_said_who_it_is(said, sent):
    """A real node hangs up so soon that a share may miss it by luck."""

    def method(requests):
        return SimpleNamespace(requests=requests, initial_metadata=lambda: said and [(NODE_ID_KEY, said)])

    assert list(call_node(method, "meant", "begin", iter(["share"])).requests) == sent


@pytest.mark.parametrize("hides_header", [False, True])
def test_rule_1_holds_for_a_node_that_claims_the_identity_of_one_that_is_down(start, hides_header):
    rig, client = start(6)
    client.put("a", MATRIX, Policy(stragglers=2))
    held = rig.chunks(0, "a")
    rig.kill(3)
    shutil.copy(rig.folder(3) / "node.json", rig.folder(0))
    rig.restart(0)
    if hides_header:
        rig.alter_header(0, "a")
    assert "both shares" in str(client.repair())
    assert rig.chunks(0, "a") == held


def test_rule_1_gives_a_wiped_node_no_slot_but_that_of_its_address(start):
    rig, _ = start(5)
    Client(rig.addresses[:4]).put("a", MATRIX)
    assert Client(rig.addresses[1:]).repair().ok
    rig.replace_node(0)
    assert not Client([rig.addresses[node] for node in (0, 1, 3, 4)]).repair().ok
    assert rig.files(0) == []


@pytest.mark.parametrize("scheme", ["sparse", "ramp"])
def test_rule_2_pads_are_fresh_whatever_is_seeded(cluster, client, name, scheme):
    for each in ("a", "b"):
        np.random.seed(0)
        client.put(name + each, MATRIX, Policy(scheme=scheme))
    first, second = ({chunk.planes[0][:8] for chunk in cluster.chunks(0, name + each)} for each in "ab")
    assert not first & second
    assert not any("seed" in field.name for field in dataclasses.fields(Policy))


def test_rule_2_pads_are_fresh_after_a_fork():
    script = """
import os, numpy
from sparseshare.client import Policy
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.matrix.adapters import as_source

def pad():
    source = as_source(numpy.ones((1, 4)))
    encoder = Encoder(source.shape, source.dtype, 1, Policy(), 4)
    return next(encoder.encode([source], Written())).planes[0].hex()

pad()
child = os.fork()
os.write(1, pad().encode() + b" ")
child and os.wait()
"""
    assert len(set(subprocess.check_output([sys.executable, "-c", script]).split())) == 2


def test_rule_3_a_repair_sends_the_same_shares_and_a_second_put_is_refused(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    taps[1].on_request = refuse_prepare
    client.put(name, MATRIX, labels=Labels(range(120)))
    first = received(taps[1])
    taps[1].on_request = lambda *_: None
    assert client.repair(name).repaired
    with pytest.raises(AlreadyExistsError, match="two sharings"):
        client.put(name, MATRIX)
    assert len(received(taps[1])) == 2 * len(first)
    assert set(received(taps[1])) == set(first)


def test_rule_4_order_and_framing_do_not_mark_the_real_entries(cluster, client, name):
    crowded = np.zeros((8, 2_000_000), np.uint8)
    crowded[0, :1_500_000:2] = 1
    client.put(name, crowded, Policy(decoys=2))
    chunks = [chunk for chunk in cluster.chunks(0, name) if (chunk.kind, chunk.block) == (Kind.PADDED, 0)]
    assert len(chunks) > 2
    assert {chunk.entries for chunk in chunks[:-1]} == {most_entries((1,))}
    for entries in map(Chunk.decode, chunks):
        assert (np.diff(entries.offsets) > 0).all()
        assert entries.planes[0].all()
    entries = chunks[0].decode()
    real = crowded.ravel()[entries.offsets] != 0
    counts = [np.bincount(entries.planes[0][where])[1:] for where in (real, ~real)]
    assert stats.chi2_contingency(counts).pvalue > 1e-9


def test_rule_5_no_node_is_sent_a_digest_that_would_confirm_a_guess(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX)
    client.put(name + "-again", MATRIX)
    own = set(received(taps[0]))
    others = {chunk for each in taps for chunk in received(each)} - own
    guessable = [MATRIX.toarray().tobytes(), MATRIX.data.tobytes(), *(chunk.planes[0] for chunk in others)]
    digests = [hasher(data).digest()[:16] for data in guessable for hasher in (blake3, hashlib.sha256)]
    digests += [chunk.checksum[:16] for chunk in others]
    sent = everything_sent(taps[0])
    assert all(chunk.checksum in sent for chunk in own)
    assert not any(digest in sent or digest.hex().encode() in sent for digest in digests)

    # Any digest of A alone, by whatever function, would be the same in both sharings.
    first, second = (json.loads(request.header.manifest) for request in taps[0].sent("Prepare"))
    assert {key for key in first if first[key] == second[key]} == {"format", "nodes"}
    assert len({chunk.tag for chunk in own}) == len(own)


@pytest.mark.parametrize(
    "policy", [Policy(compute=True, shuffle=True), Policy(scheme="ramp")], ids=["sparse", "ramp"]
)
def test_rule_6_what_depends_on_the_data_is_secret(cluster, tap, name, policy):
    taps, client = tap(cluster.addresses)
    other = random_matrix(MATRIX.shape, 0.1 if policy.compute else 0.5, seed=9) * 1e20
    views = []
    for each, matrix, label in (("a", MATRIX, "confidential"), ("b", other, "top secret")):
        taps[0].requests.clear()
        client.put(name + each, matrix, policy, labels=Labels([label] * 120))
        assert label.encode() not in everything_sent(taps[0])
        header = Header.from_message(taps[0].sent("Prepare")[0].header)
        contents = json.loads(header.manifest)["contents"]
        assert matrix.nnz.to_bytes(8, "little") not in base64.b64decode(contents.pop("sealed"))
        hidden = [chunk for chunk in received(taps[0]) if chunk.kind not in (Kind.PAD, Kind.PADDED)]
        views.append((contents, [(chunk.kind, chunk.size) for chunk in hidden]))
        for chunk in hidden:
            assert stats.chisquare(np.bincount(chunk.decode().planes[0], minlength=256)).pvalue > 1e-9
    assert views[0] == views[1]

    with pytest.raises(CorruptionError):
        open_headers([header, header])
    version = open_headers([header, Header.from_message(taps[1].sent("Prepare")[-1].header)])
    assert not any(
        key in everything_sent(each) + version.manifest.sealed
        for each in taps
        for keys in (version.keys, version.secrets[0].keys)
        for key in (keys.key, keys.tags, keys.permutation("rows"))
    )
    with Client(cluster.addresses) as keyless:
        assert is_same(keyless.get(name + "a"), MATRIX)


def test_rule_6_any_rows_of_a_shuffled_matrix_cost_a_full_read(cluster, tap, name):
    taps, client = tap(cluster.addresses)

    def asked(policy, rows):
        client.put(name, MATRIX, policy, overwrite=True)
        for each in taps:
            each.requests.clear()
        assert is_same(client.get(name, rows=rows), MATRIX[rows])
        requests = (request for each in taps for request in each.sent("Retrieve"))
        return {
            (each.sub_share.kind, each.sub_share.number, each.first_block, each.stop_block)
            for each in requests
        }

    assert asked(Policy(shuffle=True), slice(3, 4)) == asked(Policy(shuffle=True), slice(None))
    assert asked(Policy(), slice(3, 4)) < asked(Policy(), slice(None))


def test_rule_6_the_report_admits_that_a_node_can_count_the_non_zeros(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    info = client.put(name, MATRIX)
    ((_, density, *_),) = json.loads(taps[0].sent("Prepare")[0].header.manifest)["contents"]["figures"]
    assert round(density * 120 * 50) == MATRIX.nnz
    assert "exact count of non-zeros" in info.privacy.assumptions[-1]


def test_rule_9_no_value_or_share_reaches_a_log_or_an_error(start, caplog):
    caplog.set_level(logging.DEBUG)
    rig, client = start(options=["--log-level", "debug"])
    secret = 7_391_846_205_173_928_461
    matrix = sparse.csr_array(np.eye(8, dtype=np.int64) * secret)
    told = [repr(client.put("a", matrix, Policy(compute=True)))]
    chunks = rig.chunks(0, "a")
    told += [repr(dataclasses.replace(chunk, planes=tuple(map(bytes, chunk.planes)))) for chunk in chunks]
    told += [repr(chunks[0]), repr(client.operator("a"))]
    failures = [
        lambda: client.operator("a") @ np.full(8, secret),
        lambda: client.put("b", np.array([[secret, np.nan]]), Policy(compute=True)),
        lambda: [rig.rot(node, "a") for node in range(4)] and client.get("a"),
        lambda: [shutil.rmtree(rig.folder(node) / "shares") for node in range(4)] and client.put("b", matrix),
    ]
    for failure in failures:
        with pytest.raises(SparseShareError) as caught:
            failure()
        told.append(repr(caught.value))
    assert caught.type is UnavailableError
    text = "\n".join([*told, str(client.verify()), caplog.text, *map(rig.log, range(4))])
    assert "Retrieve" in text or "Store" in text
    planes = [plane for chunk in chunks if chunk.kind in SPARSE_KINDS for plane in chunk.decode().planes]
    words = [secret, *np.concatenate(planes).tolist()]
    assert len(words) > 8
    for word in words:
        raw = word.to_bytes(8, "little")
        forms = (
            str(word)[:12],
            str(float(word))[:12],
            raw.hex(),
            repr(raw)[2:-1],
            base64.b64encode(raw[:6]).decode(),
        )
        assert not any(form in text for form in forms)
