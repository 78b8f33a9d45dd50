"""A node's catalogue, in this process, where its work can be counted."""

import logging
import sqlite3
import tracemalloc
from contextlib import closing

import pytest

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.names import new_version
from sparseshare.core.theory.placement import Kind
from sparseshare.server._node.service import Node
from sparseshare.server._node.store.catalogue import Catalogue, Part
from sparseshare.server._node.store.index import Located
from sparseshare.v1 import storage_pb2 as pb

VERSION = new_version(2)


def open_node(folder):
    return closing(Node(folder, None, 0, 3600))


@pytest.fixture
def local_node(tmp_path):
    with open_node(tmp_path) as node:
        node._catalogue._db.execute("PRAGMA synchronous = OFF")
        yield node


def add(catalogue, part, sub_shares=((Kind.PADDED, 0), (Kind.PAD, 2)), version=VERSION):
    file = f"{version} {part}"
    chunks = [Located(*sub_share, part, 0, file, 0, 10, 1, b"") for sub_share in sub_shares]
    catalogue.add_part(Part("a", version, part, False), file, b"", chunks)


def steps(catalogue, work):
    """How many instructions SQLite runs."""
    counted = []
    catalogue._db.set_progress_handler(lambda: counted.append(1), 1)
    work()
    catalogue._db.set_progress_handler(None, 1)
    return len(counted)


def test_a_part_takes_no_more_work_after_many(local_node):
    catalogue, costs = local_node._catalogue, []
    for part in range(1000):
        costs.append(steps(catalogue, lambda part=part: add(catalogue, part)))
    assert 0 < max(costs[-10:]) <= max(costs[:10])
    assert catalogue.stored_bytes(catalogue.find("a", VERSION)) == 20_000


@pytest.mark.parametrize("other_share", [(Kind.PAD, 0), (Kind.PADDED, 2)])
def test_both_shares_are_refused_however_many_parts_apart(local_node, other_share):
    catalogue = local_node._catalogue
    add(catalogue, 0)
    for part in range(1, 50):
        add(catalogue, part, [(Kind.PADDED, 1), (Kind.TABLES, 0)])
    with pytest.raises(InvalidInputError, match="both shares"):
        add(catalogue, 50, [(Kind.PAD, 3), other_share])
    add(catalogue, 50, [(Kind.PADDED, 3)])  # Nothing of the refused part was kept.
    add(catalogue, 0, [other_share], new_version(3))


def test_neither_a_part_nor_a_read_loads_a_manifest(local_node):
    """A manifest lists every part, so loading one for each part would take quadratic time."""
    catalogue, earlier = local_node._catalogue, new_version(1)
    add(catalogue, 0, version=earlier)
    request = pb.RetrieveRequest(name="a", version=earlier, first_block=1)
    list(local_node.Retrieve(request, None))  # What a first call sets up is not to be counted.
    catalogue._db.execute("UPDATE versions SET manifest = ?, commit_token = x'00'", ("m" * 10**6,))
    tracemalloc.start()
    try:
        add(catalogue, 0)
        assert not list(local_node.Retrieve(request, None))
        assert tracemalloc.get_traced_memory()[1] < 10**5
    finally:
        tracemalloc.stop()


def test_a_disk_without_a_write_ahead_log_is_refused(tmp_path, monkeypatch):
    connect = sqlite3.connect  # This way of locking has no shared memory, like some file systems.
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **more: connect(f"file:{path}?vfs=unix-dotfile", uri=True, **more)
    )
    with pytest.raises(InvalidInputError, match=r"write-ahead log.*local disk"):
        Catalogue(tmp_path / "catalogue.sqlite")


@pytest.mark.parametrize(
    ("mounts", "kind"),
    [
        ({"/": "ext4", "{}/my\\040disk": "nfs4"}, "nfs4"),
        ({"{}/my\\040disk/data": "fuse.sshfs", "/": "ext4"}, "fuse.sshfs"),
        ({"/": "cifs", "{}/my\\040disk": "xfs"}, None),
        ({"/": "ext4", "{}/my": "nfs"}, None),
        (None, None),
    ],
)
def test_a_network_file_system_is_warned_of(tmp_path, monkeypatch, caplog, mounts, kind):
    table, data, link = tmp_path / "mounts", tmp_path / "my disk" / "data", tmp_path / "link"
    if mounts:
        table.write_text("".join(f"x {at.format(tmp_path)} {fs} rw 0 0\n" for at, fs in mounts.items()))
    monkeypatch.setattr("sparseshare.server._node.store.mounts._MOUNTS", table)
    data.mkdir(parents=True)
    link.symlink_to(data)
    with caplog.at_level(logging.WARNING), open_node(link):
        assert [f"network file system ({kind})" in line for line in caplog.messages] == [True] * bool(kind)
