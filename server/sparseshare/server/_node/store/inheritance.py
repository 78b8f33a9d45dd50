"""Which chunks a revision adds to its predecessor's, and which it lets go."""

import sqlite3
from collections.abc import Iterator
from dataclasses import replace

from sparseshare.core.format.manifest import Manifest
from sparseshare.core.format.names import is_upload
from sparseshare.server._rpc.errors import WrongStateError

Key = tuple[int, int, int]
"""A kind, a number and a block."""


def uploads_of(db: sqlite3.Connection, name: str) -> list[int]:
    query = "SELECT id, version FROM versions WHERE name = ? AND manifest IS NULL"
    return [upload for upload, version in db.execute(query, (name,)) if is_upload(version)]


class Inheritance:
    """It lives within one transaction of the catalogue, and exists only if every new block is on the node."""

    def __init__(self, db: sqlite3.Connection, predecessor: Manifest, revision: Manifest, slot: int) -> None:
        self._db = db
        self._removed = list(_blocks_beyond(predecessor, revision, slot))
        uploads = uploads_of(db, revision.name)
        self.uploads = {self._holder(uploads, key) for key in _blocks_beyond(revision, predecessor, slot)}

    def apply(self, heir: int) -> dict[str, int]:
        """Gives the files that hold nothing any more."""
        for upload in self.uploads:
            # Parts only have to differ, and no writer gives a negative one.
            self._db.execute(
                "UPDATE files SET version_id = ?, part = -rowid WHERE version_id = ?", (heir, upload)
            )
            self._db.execute(
                "UPDATE OR REPLACE chunks SET version_id = ? WHERE version_id = ?", (heir, upload)
            )
            self._db.execute("DELETE FROM versions WHERE id = ?", (upload,))
        if not self._removed:
            return {}
        self._db.executemany(
            "DELETE FROM chunks WHERE version_id = ? AND kind = ? AND number = ? AND block = ?",
            ((heir, *key) for key in self._removed),
        )
        emptied = """FROM files WHERE version_id = :heir
                     AND file NOT IN (SELECT file FROM chunks WHERE version_id = :heir)"""
        files = dict(self._db.execute(f"SELECT file, size {emptied}", {"heir": heir}))
        self._db.execute(f"DELETE {emptied}", {"heir": heir})
        return files

    def _holder(self, uploads: list[int], key: Key) -> int:
        """An upload is kept whole or not at all, so one chunk stands for its block."""
        query = "SELECT 1 FROM chunks WHERE version_id = ? AND kind = ? AND number = ? AND block = ?"
        for upload in uploads:
            if self._db.execute(query, (upload, *key)).fetchone():
                return upload
        raise WrongStateError("it has missed an earlier append")


def _blocks_beyond(one: Manifest, other: Manifest, slot: int) -> Iterator[Key]:
    """The slot's blocks in the segments that only the first has."""
    if other.contents is None or one.contents is None:
        raise WrongStateError("the matrix is deleted")
    segments = [each for each in one.contents.segments if each.first_block not in other.contents.places]
    part = replace(one, contents=one.contents.of_segments(segments))
    for sub_share in part.held_by(slot):
        for block in part.blocks(sub_share):
            yield sub_share.kind, sub_share.number, block
