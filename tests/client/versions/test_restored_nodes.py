"""Nodes that come back from a backup or without their disk, and clusters that grow."""

import os
import sqlite3
import warnings
from contextlib import closing

import pytest

from harness import is_same, random_matrix
from sparseshare.client import Client, NotFoundError, Policy, RedundancyWarning, UnavailableError
from sparseshare.client._cluster.peers import Code, Failure
from sparseshare.client._versions.upload import Delivery, Upload
from wiretap import Wiretap

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")

OLD, NEW = random_matrix(seed=1), random_matrix(seed=2)


@pytest.fixture
def linked(start, network):
    """A cluster, a link to each node, and a client that uses them."""
    clients = []

    def started(nodes=4):
        rig, _ = start(nodes)
        links = network.links(rig.addresses)
        clients.append(Client([link.address for link in links]))
        return rig, links, clients[-1]

    yield started
    for client in clients:
        client.close()


def leave_on_two(rig, links, client, write):
    """Node 3 misses a write, and node 1 is restored from before it. Nodes 0 and 2 hold it whole."""
    client.put("m", OLD)
    rig.back_up(1)
    links[3].cut()
    client.delete("m") if write == "deletion" else client.put("m", NEW, overwrite=True)
    links[3].heal()
    rig.restore(1)


def check_written(client, write):
    if write == "deletion":
        assert client.list() == []
        for call in (client.get, client.info, client.operator, client.delete):
            with pytest.raises(NotFoundError):
                call("m")
    else:
        assert is_same(client.get("m"), NEW)


@pytest.mark.parametrize("write", ["overwrite", "deletion"])
def test_a_write_on_two_nodes_survives_one_being_far_or_down(linked, write):
    rig, links, client = linked()
    leave_on_two(rig, links, client, write)
    links[2].delay = 0.2
    check_written(client, write)

    links[2].cut()
    with pytest.raises(UnavailableError, match=f"latest version.*Missing: {links[2].address}"):
        client.get("m")
    assert not client.repair().ok

    links[2].heal()
    links[2].delay = 0.1
    assert {problem.state for problem in client.repair().repaired} == {"stale"}
    links[2].cut()
    check_written(client, write)


def test_a_write_survives_a_repair_while_its_other_holder_lacks_its_disk(linked):
    rig, links, client = linked()
    leave_on_two(rig, links, client, "overwrite")
    rig.back_up(2)
    rig.replace_node(2)
    with pytest.warns(RedundancyWarning, match=f"{links[0].address} claims a later version"):
        client.info("m")
    assert "missing node or disk may vouch" in str(client.repair())
    rig.restore(2)
    assert is_same(client.get("m"), NEW)


@pytest.mark.long
def test_a_write_made_while_one_holder_is_down_and_the_other_lacks_its_disk_is_the_latest(linked):
    rig, links, client = linked()
    client.put("m", OLD)
    for node in (1, 3):
        rig.back_up(node)
    for _ in range(2):
        client.put("m", NEW, overwrite=True)
    rig.back_up(2)
    for node in (1, 3):
        rig.restore(node)
    rig.replace_node(2)
    links[0].cut()
    with pytest.warns(RedundancyWarning, match="may be out of date"):
        client.info("m")
    client.put("m", 3 * NEW, overwrite=True)
    links[0].heal()
    rig.restore(2)
    assert client.info("m").version == Client([link.address for link in links[1::2]]).info("m").version


def test_repair_keeps_a_write_that_a_repaired_disk_may_vouch_for(linked):
    rig, links, client = linked()
    client.put("m", OLD)
    for node in (1, 2):
        rig.back_up(node)
    links[3].cut()
    client.put("m", NEW, overwrite=True)
    links[3].heal()
    assert client.repair().ok
    rig.back_up(3)
    for node in (1, 2):
        rig.restore(node)
    rig.replace_node(3)
    version = rig.chunks(0, "m")
    assert not client.repair().ok
    assert rig.chunks(0, "m") == version


def test_two_silent_nodes_may_hold_a_later_write_which_must_not_outrank_the_next(linked):
    rig, links, client = linked(6)
    policy = Policy(stragglers=2)
    client.put("m", OLD, policy)
    for node in (1, 2, 4, 5):
        rig.back_up(node)
    for _ in range(2):
        client.put("m", NEW, policy, overwrite=True)
    for node in (1, 2, 4, 5):
        rig.restore(node)
    for node in (0, 3):
        links[node].cut()
    for call in (lambda: client.get("m"), client.list):
        with pytest.warns(RedundancyWarning, match="may be out of date"):
            call()
    with pytest.warns(RedundancyWarning, match="'other' may be out of date"):
        client.put("other", OLD, policy)
    client.put("m", 3 * NEW, policy, overwrite=True)
    for node in (0, 3):
        links[node].heal()
    assert is_same(client.get("m"), 3 * NEW)


def test_empty_newcomers_do_not_outvote_far_holders(linked):
    _, links, grown = linked(5)
    with Client([link.address for link in links[:2]]) as small:
        small.put("m", OLD)
    links[0].delay = links[1].delay = 0.15
    assert grown.list() == ["m"]
    assert is_same(grown.get("m"), OLD)
    assert grown.repair().repaired == ()


@pytest.mark.parametrize("how", ["replaced", "moved"])
def test_a_node_at_a_new_address_that_boots_without_its_disk_gets_no_second_slot(start, network, how):
    rig, _ = start(6)
    wiretap = Wiretap()

    def address(node):
        return network.link(rig.addresses[node], listen_in=wiretap.on(node)).address

    first = [address(node) for node in range(4)]
    Client(first).put("m", OLD)
    forgetful = 4 if how == "replaced" else 2
    new_address = address(forgetful)
    assert Client([first[0], first[1], first[3], new_address]).repair().ok
    rig.replace_node(forgetful)
    assert Client([first[1], first[3], new_address, address(5)]).repair().ok
    assert [slots for (node, _), slots in wiretap.slots_sent().items() if node == forgetful] == [{2}]


def test_repair_tells_a_restored_node_of_the_slots_that_it_has_forgotten(start):
    rig, _ = start(5)
    Client(rig.addresses[:4]).put("m", OLD)
    rig.back_up(1)
    with Client(rig.addresses[1:]) as client:
        assert client.repair().ok
        rig.restore(1)
        assert client.repair().ok
    with rig.catalogue(1) as db:
        assert db.execute("SELECT slot FROM assignments").fetchall() == [(0,), (0,)]


def test_nodes_that_are_down_keep_their_slots_in_an_overwrite(linked):
    rig, links, client = linked(6)
    client.put("m", OLD, Policy(stragglers=2))
    held = {chunk.sub_share for chunk in rig.chunks(0, "m")}
    for node in (0, 3):
        links[node].cut()
    Client([link.address for link in links[::-1]]).put("m", NEW, Policy(stragglers=2), overwrite=True)
    for node in (0, 3):
        links[node].heal()
    assert client.repair().ok
    assert {chunk.sub_share for chunk in rig.chunks(0, "m")} == held


def test_a_node_with_room_for_one_copy_is_repaired_when_stale_or_damaged(start):
    (large, _), (small, _) = start(3), start(2, ["--quota", "15kB"])
    with Client([*large.addresses, small.addresses[0]]) as client:
        client.put("m", OLD, require_all=True)
        assert client.put("m", NEW, overwrite=True).missing_nodes == (small.addresses[0],)
        assert [problem.state for problem in client.repair().repaired] == ["stale"]
        small.rot(0, "m")
        assert [problem.state for problem in client.repair().repaired] == ["corrupt"]

        small.rot(0, "m")
        large.rot(1, "m")
        large.kill(0)
        assert not client.repair().ok
        assert small.files(0, "m")


@pytest.mark.parametrize("table", ["versions", "assignments"])
def test_a_rotten_catalogue_is_not_ok(start, table):
    rig, client = start()
    client.put("m", OLD)
    rig.kill(3)
    path = rig.folder(3) / "catalogue.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        pages = db.execute("SELECT rootpage FROM sqlite_master WHERE tbl_name = ?", (table,)).fetchall()
    with path.open("r+b") as file:
        for (page,) in pages:
            os.pwrite(file.fileno(), bytes(4096), (page - 1) * 4096)
    rig.restart(3)
    status = client.status()
    assert [bool(node.error) for node in status.nodes] == [False, False, False, True]
    assert "could not list" in status.nodes[3].error
    assert [problem.node for problem in client.verify().problems] == [rig.addresses[3]]
    assert is_same(client.get("m"), OLD)


def test_a_node_that_missed_a_deletion_keeps_verify_from_passing(start):
    rig, client = start()
    client.put("m", OLD)
    rig.kill(2)
    client.delete("m")
    assert [(problem.node, problem.state) for problem in client.verify().problems] == [
        (rig.addresses[2], "unreachable")
    ]


def test_list_warns_of_a_name_whose_deletion_only_a_silent_node_could_prove(linked):
    rig, links, client = linked()
    leave_on_two(rig, links, client, "deletion")
    links[2].cut()
    with pytest.warns(RedundancyWarning, match="cannot open the latest version of 'm'"):
        client.list()


def test_a_write_after_two_disks_were_replaced_outranks_what_they_hold(start):
    rig, client = start()
    client.put("m", OLD)
    for node in (1, 3):
        rig.back_up(node)
    for _ in range(2):
        client.put("m", NEW, overwrite=True)
    for holder, other in ((0, 1), (2, 3)):
        rig.back_up(holder)
        rig.replace_node(holder)
        rig.restore(other)
    with pytest.warns(RedundancyWarning, match="may be out of date"):
        client.repair()
    client.put("m", 3 * NEW, overwrite=True)
    for holder in (0, 2):
        rig.restore(holder)
    assert client.info("m").version == Client(rig.addresses[1::2]).info("m").version


def test_a_smaller_cluster_says_what_it_leaves_behind_and_can_settle_old_deletions(start):
    rig, large = start(6)
    for name in "ab":
        large.put(name, OLD)
    large.delete("a")
    with Client(rig.addresses[:4]) as small:
        with pytest.warns(RedundancyWarning, match="was on 6 nodes, and only 4 are listed"):
            small.delete("b")
        with pytest.warns(RedundancyWarning, match="'a' may be out of date"):
            small.list()
        with pytest.raises(NotFoundError):
            small.delete("a")
        with warnings.catch_warnings(action="error"):
            assert small.list() == []


def test_repair_does_not_take_a_busy_node_for_a_full_one(cluster, client, name, monkeypatch):
    client.put(name, OLD)
    cluster.rot(1, name)
    busy = Failure(Code.RESOURCE_EXHAUSTED, "the server is busy: it is at its --max-calls of 256")
    monkeypatch.setattr(Upload, "send", lambda *arguments: Delivery(failures={1: busy}))
    assert not client.repair(name).ok
    assert cluster.files(1, name)
