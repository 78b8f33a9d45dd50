"""Nodes that are far or on slow links are healthy."""

import logging
import subprocess
import sys
import threading
import time

import grpc
import numpy as np
import pytest

from harness import is_same, random_matrix
from network import Bandwidth
from sparseshare.client import Client, NotFoundError, Policy, RedundancyWarning
from sparseshare.client._cluster.peers import Peer

pytestmark = pytest.mark.filterwarnings("error::sparseshare.client.SparseShareWarning")

MATRIX = random_matrix()


def through(links, **options):
    return Client([link.address for link in links], **options)


def test_every_call_works_and_counts_every_node_at_unequal_distances(start, network):
    rig, near = start()
    links = network.links(rig.addresses, [0.01, 0.04, 0.15, 0.3])
    matrix, vector = random_matrix((400, 300)), np.ones(300)
    with through(links) as client:
        stored = client.put("a", matrix, Policy(compute=True))
        assert (stored.missing_nodes, client.info("a")) == ((), stored)
        operator, before = client.operator("a"), sum(link.bytes_down for link in links)
        for _ in range(2):
            assert operator @ vector == pytest.approx(matrix @ vector, abs=1e-6)
        assert sum(link.bytes_down for link in links) - before < stored.stored_bytes / 50
        assert is_same(client.get("a"), matrix)
        assert client.status().ok
        assert near.verify().ok
        client.delete("a")
    assert near.status().ok
    assert rig.files(3) == []


def test_checks_and_repair_count_a_far_node(start, network):
    rig, _ = start()
    links = network.links(rig.addresses)
    with through(links) as client:
        client.put("a", MATRIX)
        rig.replace_node(3)
        links[3].delay = 0.15
        far = links[3].address
        assert client.info("a").missing_nodes == (far,)
        assert [(each.node, each.state) for each in client.status().problems] == [(far, "missing")]
        assert [each.node for each in client.repair().repaired] == [far]
        rig.rot(3, "a")
        assert [(each.node, each.state) for each in client.verify().problems] == [(far, "corrupt")]


@pytest.mark.parametrize("scheme", ["sparse", "packed"])
@pytest.mark.long
def test_a_transfer_outlasts_the_time_out_on_a_link_that_all_nodes_share(cluster, network, name, scheme):
    links = network.links(cluster.addresses, bandwidth=Bandwidth(200e3))
    matrix = random_matrix((1000, 1000), 0.012 if scheme == "sparse" else 0.08)
    with through(links, timeout=2) as client:
        stored = client.put(name, matrix, Policy(scheme=scheme))
        assert stored.stored_bytes > 3 * 2 * 200e3
        assert is_same(client.get(name), matrix)
    assert sum(link.bytes_down for link in links) < stored.stored_bytes


@pytest.mark.long
def test_time_in_which_nobody_watched_a_transfer_does_not_count_as_silence(cluster, network, name, caplog):
    links = network.links(cluster.addresses, bandwidth=Bandwidth(200e3))
    matrix, pauses = random_matrix((1000, 1000), 0.02), [2.5]

    def pause_once(done, total):
        if done and pauses:
            time.sleep(pauses.pop())

    with through(links, timeout=1.5) as client:
        client.put(name, matrix, Policy(stragglers=0), progress=pause_once)
        assert is_same(client.get(name), matrix)
    assert "is down" not in caplog.text


def test_a_node_on_a_far_slower_link_than_its_peers_gets_the_write(cluster, client, network, name):
    links = network.links(cluster.addresses)
    links[1].bandwidth = Bandwidth(100e3)
    with through(links, timeout=2) as writer:
        writer.put(name, random_matrix((1000, 1000), 0.02))
    assert links[1].bytes_up > 3 * 2 * 100e3
    assert client.verify(name).ok


@pytest.mark.long
def test_a_listing_may_take_longer_than_the_time_out(start, network):
    rig, near = start(2)
    names = [f"{number:03}" * 300 for number in range(40)]
    for name in names:
        near.put(name, np.ones(1))
    links = network.links(rig.addresses, bandwidth=Bandwidth(40e3))
    with through(links, timeout=2) as client:
        assert client.list() == names
    assert sum(link.bytes_down for link in links) > 2 * 2 * 40e3


def test_a_stalled_node_is_waited_for_once_and_has_writes_again_when_it_is_back(
    cluster, network, name, caplog
):
    caplog.set_level(logging.DEBUG, "sparseshare")
    links = network.links(cluster.addresses)
    with through(links, timeout=2) as client:
        links[2].stall()
        with pytest.warns(RedundancyWarning, match=f"{links[2].address} .no answer"):
            client.put(name, MATRIX)
        assert f"{links[2].address} is down" in caplog.text
        assert client._cluster.nodes[2].pulse.is_overdue
        links[2].heal()
        assert client.put(name, MATRIX, overwrite=True).missing_nodes == ()


def test_a_node_that_answers_pings_but_never_its_call_is_given_up(cluster, tap, name):
    taps, client = tap(cluster.addresses, timeout=2)
    released = threading.Event()
    taps[0].on_request = lambda method, *_: method == "Stat" and released.wait()
    try:
        with pytest.warns(RedundancyWarning, match=taps[0].address):
            client.put(name, MATRIX)
    finally:
        released.set()
    assert taps[0].sent("Identify")


def test_the_log_says_which_node_was_slow_skipped_or_wrong(cluster, client, tap, name, caplog):
    caplog.set_level(logging.INFO, "sparseshare")
    client.put(name, MATRIX)
    taps, reader = tap(cluster.addresses, timeout=15)
    for held_up, told in (("Retrieve", "is slow with"), ("Stat", "is skipped: it has not answered Stat")):
        released = threading.Event()
        taps[0].on_request = lambda method, *_: method == held_up and released.wait()  # noqa: B023
        try:
            reader.get(name)
        finally:
            released.set()
        assert f"{taps[0].address} {told}" in caplog.text
    cluster.forge(1, name)
    with pytest.warns(RedundancyWarning):
        client.get(name)
    assert f"{cluster.addresses[1]} failed in Retrieve: a chunk sent as" in caplog.text


@pytest.mark.long
def test_the_log_is_silent_unless_asked_for(cluster, network):
    links = network.links(cluster.addresses)
    links[0].cut()
    nodes = ["--nodes", ",".join(link.address for link in links)]

    def errors(*words):
        command = [sys.executable, "-m", "sparseshare.client", *words, *nodes]
        return subprocess.run(command, capture_output=True, text=True).stderr

    assert "failed in Stat" not in errors("info", "never stored")
    for words in (["-v", "info", "never stored"], ["info", "never stored", "-v"]):
        assert errors(*words).count(f"log: {links[0].address} failed in Stat") == 1


def test_no_proxy_carries_plaintext_shares(cluster, network, name, monkeypatch):
    proxy = network.link(cluster.addresses[0])
    for variable in ("grpc_proxy", "http_proxy", "https_proxy"):
        monkeypatch.setenv(variable, f"http://{proxy.address}")
    for variable in ("no_grpc_proxy", "no_proxy"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(sys.modules[Peer.__module__], "is_loopback", lambda address: False)
    with Client(cluster.addresses, insecure=True) as client:
        client.put(name, MATRIX)
    assert proxy.bytes_up == 0


def test_a_missing_name_is_not_held_up_by_one_frozen_node(cluster, network, name, caplog):
    caplog.set_level(logging.INFO, "sparseshare")
    links = network.links(cluster.addresses)
    links[3].stall()
    with through(links, timeout=30) as client, pytest.raises(NotFoundError):
        client.get(name)
    assert f"{links[3].address} is skipped" in caplog.text
    assert "is down" not in caplog.text


def test_a_busy_node_is_not_called_corrupt(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, MATRIX)
    busy = grpc.StatusCode.RESOURCE_EXHAUSTED
    taps[1].on_request = lambda method, _, context: method == "Retrieve" and context.abort(busy, "busy")
    assert [(each.node, each.state) for each in client.verify(name).problems] == [
        (taps[1].address, "unreachable")
    ]


@pytest.mark.parametrize("held_up", [["Retrieve"], ["Retrieve", "Stat", "Identify"]], ids=len)
def test_a_far_node_that_a_read_skipped_stands_in_for_one_that_freezes(
    cluster, tap, network, name, caplog, held_up
):
    taps, _ = tap(cluster.addresses[:3])
    far, released = network.link(cluster.addresses[3], 0.3), threading.Event()
    with Client([*(each.address for each in taps), far.address]) as client:
        client.put(name, MATRIX, Policy(scheme="packed"))
        taps[0].on_request = lambda method, *_: (
            method in held_up and taps[0].sent("Retrieve") and released.wait(60)
        )
        try:
            with caplog.at_level(logging.INFO, "sparseshare"):
                assert is_same(client.get(name), MATRIX)
        finally:
            released.set()
    assert f"so {far.address} is asked too" in caplog.text
