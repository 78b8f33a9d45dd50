"""What is synced before a node acknowledges. Only a power cut would show it, so the calls are watched."""

import os
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import pytest

from format.invariants import chunk_of
from sparseshare.core.format.names import new_version
from sparseshare.core.shares.chunks import Tally
from sparseshare.server._node.service import Node
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.files import atomic_file

FULL = 2


@pytest.fixture
def synced(monkeypatch):
    """The path of each file and folder that is synced, with its size or its entries at that moment."""
    events, fsync = [], os.fsync

    def watched(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}").readlink()
        events.append(
            (path, {each.name for each in path.iterdir()} if path.is_dir() else path.stat().st_size)
        )
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watched)
    return events


def test_an_upload_and_then_its_folder_are_synced_before_the_catalogue_names_it(tmp_path, synced):
    chunk, tally = chunk_of([1, 2], 5), Tally()
    tally.add(chunk)
    with closing(Node(tmp_path, None, 0, 3600)) as node:
        synced.clear()
        node._catalogue._db.set_trace_callback(
            lambda statement: statement == "COMMIT" and synced.append(statement)
        )
        requests = [
            pb.StoreRequest(begin={"node_id": node.id, "name": "a", "version": new_version(1)}),
            pb.StoreRequest(chunk=chunk.fields()),
            pb.StoreRequest(end=tally.fields()),
        ]
        node.Store(iter(requests), Mock())
        (file,) = (tmp_path / "shares").iterdir()
        assert synced == [(file, chunk.size), (file.parent, {file.name}), "COMMIT"]


def test_the_catalogue_syncs_every_transaction(tmp_path):
    with closing(Node(tmp_path, None, 0, 3600)) as node:
        assert node._catalogue._db.execute("PRAGMA synchronous").fetchone() == (FULL,)


def test_a_new_node_s_identity_and_folders_are_synced(tmp_path, synced):
    with closing(Node(tmp_path / "data", None, 0, 3600)):
        sizes = [state for path, state in synced if path.parent == tmp_path / "data"]
        assert (tmp_path / "data" / "node.json").stat().st_size in sizes
        assert (tmp_path, {"data"}) in synced
        assert (tmp_path / "data", {"lock", "node.json", "shares"}) in synced


def test_a_file_is_synced_whole_before_it_takes_its_name(tmp_path, synced):
    with atomic_file(tmp_path / "key") as file:
        file.write(b"secret")
    (aside, size), folder = synced
    assert (aside.name != "key", size, folder) == (True, 6, (tmp_path, {"key"}))
