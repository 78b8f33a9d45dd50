"""Appends beside each other, and beside faults: each that returns is stored exactly once."""

import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
import numpy as np
import pytest

from sparseshare.client import Client, ConflictError, Policy, UnavailableError

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.RedundancyWarning")

PACKED = Policy(scheme="packed")
APPENDER = """
import sys, warnings, numpy
from sparseshare.client import Client
warnings.simplefilter("ignore")
client, writer = Client(sys.argv[2:], timeout=30), int(sys.argv[1])
for turn in range(25):
    info = client.append("a", numpy.array([[100 * writer + turn, 1], [100 * writer + turn, 2]]))
    print(100 * writer + turn, flush=True)
"""


def row(number):
    return np.array([[number, 1]])


def numbers(client, name):
    return client.get(name, dense=True)[:, 0].tolist()


def cut(method, message, context):
    context.abort(grpc.StatusCode.INTERNAL, "cut off")


def cut_from(step):
    """For a tap: the writer dies just before this step."""
    is_dead = []

    def hook(method, message, context):
        if is_dead or method == step:
            is_dead.append(True)
            cut(method, message, context)

    return hook


def before(step, action):
    """For all taps together: the first call of this step is held up until the action is done."""
    lock, done = threading.Lock(), []

    def hook(method, message, context):
        with lock:
            if method == step and not done:
                done.append(action())

    return hook


def test_four_processes_append_while_a_node_is_killed_and_restarted(start):
    rig, client = start(timeout=30)
    client.put("a", np.zeros((0, 2), int), Policy(scheme="spread"))
    commands = ([sys.executable, "-c", APPENDER, str(writer), *rig.addresses] for writer in range(1, 5))
    writers = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    try:
        acknowledged = []
        for fault in (rig.kill, rig.restart):
            acknowledged += [int(writers[0].stdout.readline()) for _ in range(5)]
            fault(1)
        seen_midway = numbers(client, "a")
        acknowledged += [int(line) for writer in writers for line in writer.stdout]
        assert [writer.wait() for writer in writers] == [0] * 4
    finally:
        for writer in writers:
            writer.kill()
    stored = client.get("a", dense=True)
    assert Counter(stored[:, 0].tolist()) == dict.fromkeys(acknowledged, 2)
    assert (len(acknowledged), stored[:, 1].tolist()) == (100, [1, 2] * 100)
    assert stored[: len(seen_midway), 0].tolist() == seen_midway
    assert client.repair().ok
    rig.kill(0)
    assert np.array_equal(client.operator("a") @ np.array([1, 0]), stored[:, 0])


def test_appends_compactions_reads_and_checks_run_side_by_side(cluster, client, name):
    client.put(name, row(0), PACKED)

    def append(writer):
        for turn in range(8):
            client.append(name, row(10 * writer + turn))

    with ThreadPoolExecutor(5) as pool:
        appending = [pool.submit(append, writer) for writer in range(1, 4)]

        def meanwhile(action):
            return [action() for _ in iter(lambda: all(each.done() for each in appending), True)]

        compactions = pool.submit(meanwhile, lambda: client.compact(name))
        reads = meanwhile(lambda: numbers(client, name))
        for each in [*appending, compactions]:
            each.result()
    stored = numbers(client, name)
    assert sorted(stored) == [0, *(10 * writer + turn for writer in range(1, 4) for turn in range(8))]
    assert all(stored[: len(read)] == read for read in reads)
    assert client.verify(name).ok


@pytest.mark.parametrize("step", ["Store", "Revise", "Commit"])
@pytest.mark.parametrize("rival", ["append", "append and compact"])
def test_a_writer_that_is_overtaken_sends_its_shares_once(cluster, client, tap, name, step, rival):
    client.put(name, row(0), PACKED)
    taps, slow = tap(cluster.addresses)

    def overtake():
        client.append(name, row(2))
        if "compact" in rival:
            client.compact(name)

    hook = before(step, overtake)
    for each in taps:
        each.on_request = hook
    slow.append(name, row(1))
    assert numbers(client, name) == ([0, 1, 2] if step == "Commit" else [0, 2, 1])
    assert [sum(request.HasField("begin") for request in each.sent("Store")) for each in taps] == [1] * 4
    assert client.verify(name).ok


def test_a_writer_that_lost_is_not_stored_twice_when_another_built_on_it(cluster, client, tap, name):
    """Three nodes prepare its revision, and it hears of only two. A rival takes it in, and compacts it."""
    client.put(name, row(0), PACKED)
    taps, slow = tap(cluster.addresses)
    prepared = threading.Barrier(4, lambda: (client.append(name, row(2)), client.compact(name)))
    lost = set()

    def lose(node):
        def hook(method, message, context):
            if method == "Revise" and node not in lost:
                lost.add(node)
                prepared.wait()
                if node < 2:
                    context.abort(grpc.StatusCode.ALREADY_EXISTS, "another came first")

        return hook

    for node, each in enumerate(taps):
        each.on_response = lose(node)
    assert slow.append(name, row(1)).shape == (3, 2)
    assert numbers(client, name) == [0, 1, 2]


@pytest.mark.parametrize("reached", range(5))
@pytest.mark.parametrize("step", ["Revise", "Commit"])
def test_a_writer_that_dies_holds_up_nobody_and_its_rows_are_whole_or_absent(
    cluster, client, tap, name, step, reached
):
    client.put(name, row(0), PACKED)
    taps, doomed = tap(cluster.addresses)
    for node, each in enumerate(taps):
        if node >= reached:
            each.on_request = cut_from(step)
        elif step == "Revise":
            each.on_request = lambda method, *rest: method in ("Commit", "Delete") and cut(method, *rest)
    is_acknowledged = step == "Commit" and reached >= 3
    with np.errstate() if is_acknowledged else pytest.raises(UnavailableError, match="may still take effect"):
        doomed.append(name, row(1))
    assert numbers(client, name) == ([0, 1] if step == "Commit" and reached else [0])
    client.append(name, row(2))
    is_chosen = step == "Commit" or reached >= 3
    assert numbers(client, name) == ([0, 1, 2] if is_chosen else [0, 2])
    assert client.repair(name).ok


@pytest.mark.parametrize("step", ["Store", "Revise"])
@pytest.mark.parametrize("rival", ["overwrite", "delete"])
def test_an_overwrite_or_a_deletion_outranks_an_append(cluster, client, tap, name, step, rival):
    client.put(name, row(0), PACKED)
    taps, slow = tap(cluster.addresses)
    hook = before(
        step,
        lambda: (
            client.put(name, row(9), PACKED, overwrite=True) if rival == "overwrite" else client.delete(name)
        ),
    )
    for each in taps:
        each.on_request = hook
    with pytest.raises(ConflictError, match="replaced or deleted"):
        slow.append(name, row(1))
    assert numbers(client, name) == [9] if rival == "overwrite" else name not in client.list()


def test_an_overwrite_that_began_first_outranks_the_appends_that_came_before_its_commit(
    cluster, client, tap, name
):
    client.put(name, row(0), PACKED)
    taps, slow = tap(cluster.addresses)
    hook = before("Commit", lambda: [client.append(name, row(number)) for number in range(1, 4)])
    for each in taps:
        each.on_request = hook
    slow.put(name, row(9), PACKED, overwrite=True)
    assert numbers(client, name) == [9]


def test_a_reader_that_may_not_commit_reads_a_revision_that_one_node_has_committed(
    cluster, client, tap, name
):
    client.put(name, row(0), Policy(scheme="spread"))
    taps, writer = tap(cluster.addresses)
    for each in taps[1:]:
        each.on_request = lambda method, *rest: method == "Commit" and cut(method, *rest)
    with pytest.raises(UnavailableError):
        writer.append(name, row(1))
    assert numbers(writer, name) == [0, 1]
    assert (writer.operator(name) @ np.array([1, 0])).tolist() == [0, 1]


def test_a_restored_node_cannot_fork_the_rows(start):
    rig, client = start()
    client.put("a", row(0), PACKED)
    rig.back_up(0)
    rig.kill(1)
    client.append("a", row(1))
    rig.restart(1)
    rig.restore(0)
    for down in ([], [2], [2, 3]):
        for node in down:
            rig.kill(node)
        with pytest.raises(UnavailableError):
            client.append("a", row(2))
    for node in (2, 3):
        rig.restart(node)
    assert client.info("a").shape == (2, 2)


def test_uploads_that_no_revision_names_are_swept_and_those_of_a_prepared_one_are_kept(start, tap):
    rig, client = start(options=["--abandon-after", "1"])
    for name, step in (("lost", "Revise"), ("prepared", "Commit")):
        client.put(name, row(0), PACKED)
        taps, doomed = tap(rig.addresses)
        for each in taps:
            each.on_request = cut_from(step)
        with pytest.raises(UnavailableError):
            doomed.append(name, row(1))
    client.put("later", row(0), PACKED)
    for each in taps:
        each.on_request = cut_from("Revise")
    with pytest.raises(UnavailableError):
        doomed.append("later", row(1))
    deadline = time.monotonic() + 60
    while any(len(rig.files(node, "later")) > 1 for node in range(4)) and time.monotonic() < deadline:
        time.sleep(0.2)
    assert [len(rig.files(0, name)) for name in ("lost", "later", "prepared")] == [1, 1, 2]
    Client(rig.addresses).append("prepared", row(2))
    assert numbers(client, "prepared") == [0, 1, 2]


@pytest.mark.parametrize("committed", [1, 3])
def test_repair_finishes_an_append_whose_writer_died_long_ago_in_its_commit(start, tap, committed):
    rig, client = start()
    client.put("a", row(0), PACKED)
    taps, dying = tap(rig.addresses)
    for each in taps[committed:]:
        each.on_request = cut_from("Commit")
    with suppress(UnavailableError):
        dying.append("a", row(1))
    for node in range(4):
        with rig.catalogue(node) as db:
            db.execute("UPDATE versions SET touched = 0")
    assert client.repair().ok
    assert client.verify().ok
    rig.kill(0)
    assert numbers(client, "a") == [0, 1]


def test_a_put_that_is_appended_to_at_once_has_succeeded(cluster, client, tap, name):
    taps, creator = tap(cluster.addresses)
    taps[0].on_request = before("Commit", lambda: append_once_there(client, name))
    creator.put(name, row(0), PACKED)
    assert numbers(client, name) == [0, 1]


def append_once_there(client, name):
    while name not in client.list():
        time.sleep(0.01)
    client.append(name, row(1))


def test_an_append_outlasts_a_compaction_that_it_saw_on_only_two_nodes(cluster, client, tap, name):
    client.put(name, row(0), PACKED)
    client.append(name, row(1))
    (slow, compactor), (held, appender) = tap(cluster.addresses), tap(cluster.addresses)
    has_looked = threading.Event()
    for each in slow[2:]:
        each.on_request = lambda method, *_: method == "Revise" and has_looked.wait(60)
    with ThreadPoolExecutor(1) as pool:
        compaction = pool.submit(compactor.compact, name)
        while sum(method == "Revise" for each in slow for method, _ in each.responses) < 2:
            time.sleep(0.01)
        hook = before("Revise", lambda: (has_looked.set(), compaction.result()))
        for each in held:
            each.on_request = hook
        assert appender.append(name, row(2)).missing_nodes == ()
    assert numbers(client, name) == [0, 1, 2]
