"""Nodes that are dead, frozen or slow."""

import threading
import time
from collections import Counter
from functools import partial
from itertools import combinations

import grpc
import pytest

from harness import is_same, random_matrix
from sparseshare.client import Client, CorruptionError, Policy, RedundancyWarning, UnavailableError


@pytest.mark.filterwarnings("ignore:.*may be out of date")
@pytest.mark.parametrize(
    ("nodes", "stragglers"), [(4, 1), (5, 1), pytest.param(6, 2, marks=pytest.mark.long)]
)
def test_any_stragglers_may_be_down(start, nodes, stragglers):
    rig, client = start(nodes)
    matrix, schemes = random_matrix(), ("sparse", "ramp", "packed")
    for scheme in schemes:
        client.put(scheme, matrix, Policy(stragglers=stragglers, scheme=scheme))
    dead = set()
    for down in map(set, combinations(range(nodes), stragglers)):
        for node in dead - down:
            rig.restart(node)
        for node in (dead := down):
            rig.kill(node)
        assert client.list() == sorted(schemes)
        assert all(is_same(client.get(scheme), matrix) for scheme in schemes)


@pytest.mark.parametrize("nodes", [2, 3])
def test_clusters_too_small_for_a_straggler_work(start, nodes):
    _, client = start(nodes)
    for rows in (1, 20):
        matrix = random_matrix((rows, 40))
        assert client.put(str(rows), matrix).policy.stragglers == 0
        assert is_same(client.get(str(rows)), matrix)
        client.delete(str(rows))
    assert client.list() == []


def test_data_survives_every_node_being_killed(start):
    rig, client = start()
    client.put("a", random_matrix())
    for node in range(4):
        rig.kill(node)
    with pytest.raises(UnavailableError, match="0 of 4 nodes answered"):
        client.get("a")
    for node in range(4):
        rig.restart(node)
    assert is_same(client.get("a"), random_matrix())


@pytest.mark.filterwarnings("ignore:.*may be out of date")
@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_too_many_down_names_the_nodes_and_what_is_missing(start, fault):
    rig, client = start()
    client.put("a", random_matrix())
    client.put("p", random_matrix(), Policy(scheme="packed"))
    for node in (0, 1):
        getattr(rig, fault)(node)
    with Client(rig.addresses, timeout=2) as impatient:
        for call, missing in (
            (lambda: impatient.get("a"), r"R\[3\], \(A\+R\)\[1\]"),
            (lambda: impatient.get("p"), "fewer than 3 nodes"),
            (lambda: impatient.put("b", random_matrix()), "takes 3 of 4 nodes"),
        ):
            with pytest.raises(UnavailableError, match=missing) as caught:
                call()
            assert [address in str(caught.value) for address in rig.addresses] == [True, True, False, False]


@pytest.mark.parametrize("scheme", ["sparse", "ramp"])
def test_a_frozen_node_holds_up_neither_reads_nor_writes(start, scheme):
    rig, client = start()
    matrix, policy = random_matrix((2000, 4000), 0.08), Policy(scheme=scheme)
    client.put("before", matrix, policy)
    assert is_same(client.get("before", progress=lambda *_: rig.freeze(2)), matrix)
    with Client(rig.addresses) as fresh:
        assert is_same(fresh.get("before"), matrix)
    rig.thaw(2)

    with Client(rig.addresses) as fresh, pytest.warns(RedundancyWarning, match=rig.addresses[1]):
        info = fresh.put("during", matrix, policy, progress=lambda *_: rig.freeze(1))
    assert info.missing_nodes == (rig.addresses[1],)
    assert is_same(client.get("during"), matrix)


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_a_put_without_a_node_warns_or_fails_as_asked(start, fault):
    rig, client = start(timeout=3)
    getattr(rig, fault)(3)
    with pytest.raises(UnavailableError, match=rig.addresses[3]):
        client.put("a", random_matrix(), require_all=True)
    with pytest.warns(RedundancyWarning, match=f"reduced redundancy.*{rig.addresses[3]}"):
        client.put("a", random_matrix())
    assert is_same(client.get("a"), random_matrix())
    assert [node.error is None for node in client.status().nodes] == [True, True, True, False]


def test_each_sub_share_is_fetched_once_and_only_for_the_rows_asked(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, random_matrix((100, 50)))

    def fetched(**options):
        for each in taps:
            each.requests.clear()
        client.get(name, **options)
        return Counter((r.sub_share.kind, r.sub_share.number) for each in taps for r in each.sent("Retrieve"))

    assert fetched() == {(kind, number): 1 for kind in (1, 2) for number in range(4)}
    assert fetched(rows=slice(30, 40)) == {(1, 1): 1, (2, 1): 1}


@pytest.mark.parametrize("scheme", ["sparse", "packed"])
@pytest.mark.parametrize("fault", ["stall", "refuse"])
def test_a_read_turns_to_another_replica(cluster, tap, name, scheme, fault, monkeypatch):
    monkeypatch.setattr("sparseshare.client._versions.download._LONGEST_STALL", 1e6)
    taps, client = tap(cluster.addresses, timeout=15)
    client.put(name, random_matrix(), Policy(scheme=scheme))
    released = threading.Event()

    def misbehave(method, message, context):
        if method == "Retrieve":
            released.wait() if fault == "stall" else context.abort(grpc.StatusCode.INTERNAL, "\x1b[2J")

    taps[0].on_response = misbehave
    try:
        assert is_same(client.get(name), random_matrix())
    finally:
        released.set()
    assert taps[0].sent("Retrieve")


@pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")
def test_a_pause_does_not_use_up_the_share_that_a_bad_node_needs(cluster, tap, name):
    taps, client = tap(cluster.addresses, timeout=10)
    client.put(name, random_matrix(), Policy(scheme="ramp"))
    cluster.rot(1, name)
    taps[0].on_response = lambda method, *_: method == "Retrieve" and time.sleep(1.5)
    assert is_same(client.get(name), random_matrix())


@pytest.mark.parametrize("scheme", ["sparse", "ramp"])
def test_a_read_outlasts_every_node_dropping_out_once(cluster, tap, name, scheme):
    taps, client = tap(cluster.addresses)
    client.put(name, random_matrix(), Policy(scheme=scheme))

    def drop_out_once(each, method, message, context):
        request = (method, message)
        if method == "Retrieve" and each.requests.count(request) == 1:
            context.abort(grpc.StatusCode.UNAVAILABLE, "restarting")

    for each in taps:
        each.on_request = partial(drop_out_once, each)
    assert is_same(client.get(name), random_matrix())


def test_a_needed_node_that_freezes_in_an_upload_fails_it(start):
    rig, client = start(timeout=2)
    with pytest.raises(UnavailableError, match=f"{rig.addresses[1]} .no answer"):
        client.put("a", random_matrix(), require_all=True, progress=lambda *_: rig.freeze(1))
    assert client.list() == []


def test_chunks_of_a_later_format_say_to_upgrade(cluster, client, name):
    client.put(name, random_matrix())
    for node in range(4):
        for path, offset, _ in list(cluster.located(node, name)):
            with path.open("r+b") as file:
                file.seek(offset + 4)
                file.write(b"\2")
    with pytest.raises(CorruptionError, match="upgrade sparseshare"):
        client.get(name)
