"""Damage is noticed, pinned on its node, and mended with the very same shares."""

import shutil
from itertools import cycle

import grpc
import pytest

from harness import Rig, is_same, random_matrix
from sparseshare.client import (
    Client,
    CorruptionError,
    Labels,
    NotFoundError,
    Policy,
    RedundancyWarning,
    UnavailableError,
)
from sparseshare.core.crypto.keys import digest

MATRIX = random_matrix()


def swap_files(rig, node, name):
    shutil.copy(*rig.files(node, name + "-other"), *rig.files(node, name))


def borrow_files(rig, node, name):
    shutil.copy(*rig.files(node + 1, name), *rig.files(node, name))


def lose_files(rig, node, name):
    rig.files(node, name)[0].unlink()


def drop_chunks(rig, node, name):
    with rig.catalogue(node) as db:
        db.execute("DELETE FROM chunks WHERE version_id IN (SELECT id FROM versions WHERE name = ?)", (name,))


def alter_key_share(rig, node, name):
    with rig.catalogue(node) as db:
        db.execute("UPDATE versions SET key_share = zeroblob(32) WHERE name = ?", (name,))


def swap_headers(rig, node, name):
    change = """UPDATE versions SET (manifest, key_share) =
                (SELECT manifest, key_share FROM versions WHERE name = ?) WHERE name = ?"""
    with rig.catalogue(node) as db:
        db.execute(change, (name + "-other", name))


FAULTS = [
    *(Rig.rot, Rig.truncate, Rig.forge, Rig.alter_header),
    *(swap_files, borrow_files, lose_files, drop_chunks, alter_key_share, swap_headers),
]


@pytest.mark.parametrize(
    ("fault", "scheme"), [*zip(FAULTS, cycle(["sparse"])), *zip(FAULTS[:5], cycle(["ramp", "packed"]))]
)
def test_a_bad_node_is_bypassed_named_and_repaired(cluster, client, name, scheme, fault):
    for each in (name, name + "-other"):
        client.put(each, MATRIX, Policy(scheme=scheme), labels=Labels(range(60)))
    original = cluster.chunks(1, name)
    fault(cluster, 1, name)
    with pytest.warns(RedundancyWarning, match=cluster.addresses[1]):
        assert is_same(client.get(name), MATRIX)
    problems = client.verify(name).problems
    assert [(problem.node, problem.state) for problem in problems] == [(cluster.addresses[1], "corrupt")]
    report = client.repair(name)
    assert (report.ok, report.repaired) == (True, problems)
    assert cluster.chunks(1, name) == original
    assert client.verify(name).ok


def test_a_forged_key_share_with_a_matching_manifest_is_outvoted(cluster, client, name):
    client.put(name, MATRIX)
    with cluster.catalogue(0) as db:
        (share,) = db.execute("SELECT key_share FROM versions WHERE name = ?", (name,)).fetchone()
        change = "UPDATE versions SET key_share = ?, manifest = replace(manifest, ?, ?) WHERE name = ?"
        db.execute(change, (bytes(32), digest(share), digest(bytes(32)), name))
    with pytest.warns(RedundancyWarning, match=f"{cluster.addresses[0]} .its header was altered"):
        assert is_same(client.get(name), MATRIX)


def test_one_ruined_matrix_gives_an_error_and_does_not_stop_the_rest(start):
    rig, client = start()
    for name in "abc":
        client.put(name, MATRIX)
    for node in range(4):
        rig.forge(node, "a")
        with rig.catalogue(node) as db:
            db.execute("UPDATE versions SET manifest = 'rot' WHERE name = 'b'")
    rig.rot(2, "c")
    for name in "ab":
        with pytest.raises(CorruptionError, match="|".join(rig.addresses)):
            client.get(name)
    report = client.repair()
    assert ({p.name for p in report.problems}, [p.name for p in report.repaired]) == ({"a", "b"}, ["c"])
    client.put("a", MATRIX, overwrite=True)
    client.delete("b")
    assert (client.verify().ok, client.list()) == (True, ["a", "c"])
    with pytest.raises(NotFoundError):
        client.verify("never")


@pytest.mark.parametrize("same_address", [True, False])
def test_a_new_node_takes_the_place_of_a_lost_one(start, same_address):
    rig, _ = start(5)
    with Client(rig.addresses[:4]) as client:
        for scheme in ("sparse", "packed"):
            client.put(scheme, MATRIX, Policy(scheme=scheme), labels=Labels(range(60)))
    original = {scheme: rig.chunks(1, scheme) for scheme in ("sparse", "packed")}
    rig.replace_node(1) if same_address else rig.kill(1)
    newcomer = 1 if same_address else 4
    with Client([rig.addresses[node] for node in (3, newcomer, 0, 2)]) as client:
        assert {(p.node, p.state) for p in client.status().problems} == {(rig.addresses[newcomer], "missing")}
        assert len(client.repair().repaired) == 2
        assert {scheme: rig.chunks(newcomer, scheme) for scheme in original} == original
        assert client.status().ok
        assert client.repair().repaired == ()
        rig.kill(0)
        for scheme in original:
            assert is_same(client.get(scheme), MATRIX)
            assert client.labels(scheme) == Labels(range(60))


def test_an_interrupted_repair_can_be_run_again(start, tap):
    rig, client = start()
    client.put("a", MATRIX)
    rig.replace_node(2)
    taps, interrupted = tap(rig.addresses)

    def cut_off(method, message, context):
        if method == step:
            context.abort(grpc.StatusCode.UNAVAILABLE, "cut off")

    taps[0].on_request = taps[2].on_request = cut_off
    for step in ("Assign", "Store", "Prepare", "Commit"):  # noqa: B007
        assert not interrupted.repair().ok
        assert is_same(client.get("a"), MATRIX)
    assert client.repair().ok
    rig.kill(1)
    assert is_same(client.get("a"), MATRIX)


def test_a_garbled_name_makes_no_phantom_matrix(cluster, client, name):
    client.put(name, MATRIX)
    with cluster.catalogue(2) as db:
        db.execute("UPDATE versions SET name = name || '?' WHERE name = ?", (name,))
    assert name + "?" not in client.list()
    assert [len(client.repair(each).repaired) for each in (name + "?", name)] == [1, 1]


def test_a_node_without_its_catalogue_keeps_its_files(start):
    rig, client = start(2)
    client.put("a", MATRIX)
    rig.kill(0)
    for path in rig.folder(0).glob("catalogue.*"):
        path.unlink()
    with pytest.raises(UnavailableError, match="missing or empty"):
        rig.restart(0)
    assert len(rig.files(0)) == 1
