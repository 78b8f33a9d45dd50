"""Writes are all or nothing, and versions never mix or come back."""

import os
import resource
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from harness import is_same, random_matrix
from sparseshare.client import (
    AlreadyExistsError,
    Client,
    ConflictError,
    NotFoundError,
    Policy,
    RedundancyWarning,
    UnavailableError,
)

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")

OLD, NEW = random_matrix(seed=1), random_matrix(seed=2)


def refuse(*methods):
    def hook(method, message, context):
        if method in methods:
            context.abort(grpc.StatusCode.UNAVAILABLE, "cut off")

    return hook


@pytest.mark.parametrize("step", ["Store", "Prepare", "Commit"])
@pytest.mark.parametrize("reached", [0, 1, 2])
def test_a_write_cut_off_at_any_step_leaves_one_whole_version(cluster, client, tap, name, step, reached):
    taps, writer = tap(cluster.addresses)
    writer.put(name, OLD)
    for number, each in enumerate(taps):
        each.on_request = refuse("Delete") if number < reached else refuse("Delete", step)
    with pytest.raises(UnavailableError):
        writer.put(name, NEW, overwrite=True)
    expected = NEW if step == "Commit" and reached else OLD
    assert is_same(client.get(name), expected)
    for missing in range(4):
        with Client(cluster.addresses[:missing] + cluster.addresses[missing + 1 :]) as partial:
            assert is_same(partial.get(name), expected)
    client.put(name, NEW, overwrite=True)
    assert [len(cluster.files(node, name)) for node in range(4)] == [1] * 4


def test_an_error_in_the_callers_iterator_is_raised_and_undone(cluster, client, name):
    def blocks():
        yield NEW
        raise ZeroDivisionError

    client.put(name, OLD)
    with pytest.raises(ZeroDivisionError):
        client.put(name, blocks(), overwrite=True, density=0.1)
    assert is_same(client.get(name), OLD)
    assert len(cluster.files(0, name)) == 1


@pytest.mark.parametrize("step", ["Prepare", "Commit"])
@pytest.mark.long
def test_what_a_killed_client_leaves_is_cleaned_up(start, tap, step):
    rig, client = start(options=["--abandon-after", "2"])
    client.put("a", OLD)
    taps, _ = tap(rig.addresses)
    script = f"""
import numpy
from sparseshare.client import Client
Client({[each.address for each in taps]}).put("a", numpy.ones((9, 9)), overwrite=True)
"""
    writer = subprocess.Popen([sys.executable, "-c", script])

    def kill_writer(method, message, context):
        if method == step:
            writer.kill()
            context.abort(grpc.StatusCode.UNAVAILABLE, "cut off")

    for each in taps:
        each.on_request = kill_writer
    assert writer.wait() == -signal.SIGKILL
    assert is_same(client.get("a"), OLD)
    for _ in range(100):
        if all(len(rig.files(node)) == 1 for node in range(4)):
            break
        time.sleep(0.2)
        if step == "Commit":  # Only a client can tell that no other node has committed it.
            client.repair()
    assert [len(rig.files(node)) for node in range(4)] == [1] * 4
    assert is_same(client.get("a"), OLD)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_loses_nothing(start):
    rig, client = start()
    large = random_matrix((1000, 1000))
    client.put("a", OLD)
    resource.prlimit(rig.pid(0), resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
    with pytest.warns(RedundancyWarning, match="disk is full"):
        client.put("b", large)
    resource.prlimit(rig.pid(1), resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
    with pytest.raises(UnavailableError, match="disk is full"):
        client.put("a", large, overwrite=True)
    assert is_same(client.get("a"), OLD)
    assert is_same(client.get("b"), large)
    assert len(rig.files(0)) == 1


def test_nodes_that_missed_an_overwrite_or_a_delete_bring_nothing_back(start):
    rig, client = start(6)
    policy = Policy(stragglers=2)
    client.put("changed", OLD, policy)
    client.put("deleted", OLD, policy)
    for node in (0, 3):  # Between them these two hold a whole version.
        rig.kill(node)
    client.put("changed", NEW, policy, overwrite=True)
    client.delete("deleted")
    for node in (0, 3):
        rig.restart(node)
    assert is_same(client.get("changed"), NEW)
    assert client.list() == ["changed"]

    for node in (1, 2, 4):
        rig.kill(node)
    for name in ("changed", "deleted"):
        with pytest.raises(UnavailableError):
            client.get(name)
    rig.kill(5)
    with pytest.raises(UnavailableError):
        client.get("deleted")

    for node in (1, 2, 4, 5):
        rig.restart(node)
    assert {problem.state for problem in client.repair().repaired} == {"stale"}
    assert rig.files(0, "deleted") == []
    with pytest.raises(NotFoundError):
        client.get("deleted")


@pytest.mark.parametrize("overwrite", [False, True])
def test_concurrent_writers_end_with_one_whole_winner(cluster, client, name, overwrite):
    refusal = ConflictError if overwrite else AlreadyExistsError

    def write(number):
        order = np.random.default_rng(number).permutation(cluster.addresses).tolist()
        with Client(order, timeout=60) as writer:
            try:
                return writer.put(
                    f"{name}-{turn}", random_matrix(seed=number), overwrite=overwrite
                ).version, number
            except refusal:
                return None

    for turn in range(5):
        with ThreadPoolExecutor(5) as pool:
            acknowledged = list(filter(None, pool.map(write, range(5))))
        assert overwrite or len(acknowledged) == 1
        assert is_same(client.get(f"{name}-{turn}"), random_matrix(seed=max(acknowledged)[1]))


def test_the_later_write_wins_whatever_the_clock_says(client, name, monkeypatch):
    next_year = time.time() + 3e7
    with monkeypatch.context() as clock:
        clock.setattr(time, "time", lambda: next_year)
        clock.setattr(time, "time_ns", lambda: int(next_year * 1e9))
        client.put(name, OLD)
    client.put(name, NEW, overwrite=True)
    assert is_same(client.get(name), NEW)


def test_a_read_during_overwrites_gives_one_version(client, name):
    versions = [random_matrix(seed=seed) for seed in range(15)]
    client.put(name, versions[0])
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [client.put(name, matrix, overwrite=True) for matrix in versions[1:]])
        seen = []
        while not writing.done():
            try:
                got = client.get(name)
            except ConflictError:
                continue
            seen.append([is_same(got, matrix) for matrix in versions].index(True))
        writing.result()
    assert seen == sorted(seen)


def test_one_node_cannot_promote_a_write_that_failed(cluster, client, tap, name):
    taps, writer = tap(cluster.addresses)
    writer.put(name, OLD)
    for each in taps:
        each.on_request = refuse("Commit")
    with pytest.raises(UnavailableError):
        writer.put(name, NEW, overwrite=True)
    with cluster.catalogue(0) as db:
        db.execute(
            "UPDATE versions SET commit_token = ? WHERE name = ? AND commit_token IS NULL",
            (os.urandom(32), name),
        )
    assert is_same(client.get(name), OLD)
    assert [problem.node for problem in client.repair(name).repaired] == [cluster.addresses[0]]
    assert client.verify(name).ok


def test_a_creator_that_was_taken_for_dead_is_told_that_it_lost(cluster, tap, name):
    taps, stalled = tap(cluster.addresses)
    committing, released = threading.Event(), threading.Event()
    for each in taps:
        each.on_request = lambda method, *_: method == "Commit" and (committing.set() or released.wait())
    with ThreadPoolExecutor(1) as pool, Client(cluster.addresses) as rival:
        first = pool.submit(stalled.put, name, OLD)
        committing.wait()
        try:
            rival.put(name, NEW)
        finally:
            released.set()
        assert isinstance(first.exception(), ConflictError)
        assert is_same(rival.get(name), NEW)


def test_a_put_that_meets_no_rival_makes_three_calls_to_each_node(cluster, tap, name):
    taps, client = tap(cluster.addresses)
    client.put(name, np.eye(3))
    for each in taps:
        assert [method for method, _ in each.responses if method != "Identify"] == ["Stat", "Store", "Commit"]
