"""The changes that a node's index allows. Each is one durable transaction."""

import sqlite3
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from sparseshare.core.crypto.keys import digest
from sparseshare.core.crypto.randomness import KEY_BYTES
from sparseshare.core.errors import (
    AlreadyExistsError,
    ConflictError,
    CorruptionError,
    InvalidInputError,
    NotFoundError,
)
from sparseshare.core.format.headers import Header
from sparseshare.core.format.manifest import Manifest
from sparseshare.core.format.names import is_upload
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind
from sparseshare.server._node.store.index import Assignment, Index, Located, Version
from sparseshare.server._node.store.inheritance import Inheritance
from sparseshare.server._rpc.errors import NoRoomError, WrongStateError

MAX_ASSIGNMENTS = 4096
"""For one version. It keeps a listing within one message."""


@dataclass(frozen=True)
class Part:
    """One upload to a version."""

    name: str
    version: str
    number: int
    replace: bool


class Preparation(NamedTuple):
    manifest: Manifest
    header: Header
    chunks: int
    """How many the version must have."""
    assignments: Sequence[Assignment]


class Catalogue(Index):
    """Methods that drop files return their names. The caller unlinks them, as nothing refers to them."""

    def add_part(
        self,
        part: Part,
        file: str,
        part_digest: bytes,
        chunks: Sequence[Located],
        then: Preparation | None = None,
    ) -> dict[str, int]:
        if then and (then.manifest.name, then.manifest.version) != (part.name, part.version):
            raise InvalidInputError("`prepare` is of another version than `begin`")
        with self._transaction():
            dropped = self._add_part(part, file, part_digest, chunks)
            if then:
                self._prepare(then)
            return dropped

    def prepare(self, preparation: Preparation) -> None:
        with self._transaction():
            self._prepare(preparation)

    def revise(self, manifest: Manifest, header: Header, seen: Collection[str] | None) -> None:
        """Only if the writer has `seen` every rival here. So of two that win, one knew of the other."""
        with self._transaction():
            self.check_current(manifest.name, manifest.version)
            query = (
                "SELECT version FROM versions JOIN revisions ON id = version_id WHERE name = ? AND origin = ?"
            )
            held = {version for (version,) in self._db.execute(query, (manifest.name, manifest.origin))}
            if manifest.version in held:
                return
            if seen is not None and not held.issubset(seen):
                raise AlreadyExistsError("another revision has been prepared meanwhile")
            self._inheritance(manifest, header.slot)
            self._set_header(self._touch(manifest.name, manifest.version), manifest, header, has_chunks=False)

    def commit(self, name: str, version: str, token: bytes) -> dict[str, int]:
        with self._transaction():
            if self._superseded(name, version):
                return {}
            found = self.find(name, version)
            if found.header is None:
                raise NotFoundError(f"version {version} is not prepared on this node")
            if len(token) != KEY_BYTES or digest(token) != found.header.parse().commit_lock:
                raise InvalidInputError("the commit token is not this version's")
            committed, dropped = (found.id, {}) if found.has_chunks else self._take_over(found, found.header)
            self._db.execute("UPDATE versions SET commit_token = ? WHERE id = ?", (token, committed))
            return dropped | self._drop([other for other in self.versions(name) if other.version < version])

    def assign(self, name: str, version: str, assignment: Assignment) -> None:
        with self._transaction():
            found = self.find(name, version)
            for earlier in self.assignments(found):
                if earlier.node_id == assignment.node_id and earlier.slot != assignment.slot:
                    raise AlreadyExistsError(f"that node has slot {earlier.slot} already")
            self._record(found, [assignment])

    def delete(self, name: str, version: str, even_if_committed: bool) -> dict[str, int]:
        with self._transaction():
            found = self._lookup(name, version)
            if found and found.commit_token is not None and not even_if_committed:
                raise WrongStateError("the version is committed")
            if found and self.is_needed(name, found):
                raise WrongStateError("a prepared revision needs this upload")
            return self._drop([found] if found else [])

    def is_needed(self, name: str, upload: Version) -> bool:
        """By a revision that is prepared here, and so may be committed elsewhere."""
        if not is_upload(upload.version):
            return False
        with self._lock:
            for revision in self.versions(name):
                if revision.header and not revision.has_chunks:
                    with suppress(WrongStateError, ConflictError, CorruptionError):
                        _, inheritance = self._inheritance(revision.header.parse(), revision.header.slot)
                        if upload.id in inheritance.uploads:
                            return True
        return False

    def drop_unprepared(self, before: float) -> dict[str, int]:
        """A prepared version stays: it may be committed elsewhere, which only a client can find out.

        So do the uploads that a prepared revision may need.
        """
        query = """SELECT name, version FROM versions WHERE manifest IS NULL AND touched < ? AND name NOT IN
                   (SELECT name FROM versions JOIN revisions ON id = version_id WHERE NOT has_chunks)"""
        with self._transaction():
            stale = self._db.execute(query, (before,)).fetchall()
            return self._drop([self.find(name, version) for name, version in stale])

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def _add_part(
        self, part: Part, file: str, part_digest: bytes, chunks: Sequence[Located]
    ) -> dict[str, int]:
        size = sum(chunk.size for chunk in chunks)
        version, dropped = self._touch(part.name, part.version), {}
        if part.replace:
            dropped = self.files(version)
            self._db.execute("DELETE FROM files WHERE version_id = ?", (version.id,))
            self._db.execute("DELETE FROM chunks WHERE version_id = ?", (version.id,))
        else:
            query = "SELECT digest FROM files WHERE version_id = ? AND part = ?"
            earlier = self._db.execute(query, (version.id, part.number)).fetchone()
            if earlier == (part_digest,):
                return {file: size}
            if earlier or version.header:
                raise AlreadyExistsError("this part is stored with other chunks, or the version is prepared")
        self._db.execute(
            "INSERT INTO files VALUES (?, ?, ?, ?, ?)", (file, version.id, part.number, part_digest, size)
        )
        try:
            rows = ((version.id, *chunk) for chunk in chunks)
            self._db.executemany("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        except sqlite3.IntegrityError:
            raise InvalidInputError("a chunk was sent twice") from None
        self._refuse_both_shares(version, chunks)
        return dropped

    def _prepare(self, preparation: Preparation) -> None:
        manifest, header, chunks, assignments = preparation
        version = self._touch(manifest.name, manifest.version)
        query = "SELECT count(*) FROM chunks WHERE version_id = ?"
        (held,) = self._db.execute(query, (version.id,)).fetchone()
        if held != chunks:
            raise WrongStateError(f"this node holds {held} chunks of the version, not {chunks}")
        self._set_header(version, manifest, header, has_chunks=True)
        self._record(version, assignments)

    def _set_header(self, version: Version, manifest: Manifest, header: Header, *, has_chunks: bool) -> None:
        self._db.execute(
            "UPDATE versions SET version = ?, manifest = ?, slot = ?, key_share = ? WHERE id = ?",
            (manifest.version, header.manifest, header.slot, header.key_share, version.id),
        )
        if manifest.lineage:
            row = (version.id, manifest.origin, has_chunks)
            self._db.execute("INSERT OR REPLACE INTO revisions VALUES (?, ?, ?)", row)

    def _inheritance(self, revision: Manifest, slot: int) -> tuple[Version, Inheritance]:
        try:
            predecessor, *_ = self.readable(revision.name, revision.origin)
        except NotFoundError:
            raise WrongStateError("it lacks the matrix") from None
        if predecessor.version > revision.version:
            raise ConflictError("a later revision is being repaired")
        if predecessor.header is None or predecessor.header.slot != slot:
            raise WrongStateError("it lacks the matrix, or holds it in another slot")
        return predecessor, Inheritance(self._db, predecessor.header.parse(), revision, slot)

    def _take_over(self, revision: Version, header: Header) -> tuple[int, dict[str, int]]:
        """The predecessor's row becomes the revision's, so that the chunks that stay are not touched."""
        manifest = header.parse()
        predecessor, inheritance = self._inheritance(manifest, header.slot)
        dropped = inheritance.apply(predecessor.id) | self._drop([revision])
        self._set_header(predecessor, manifest, header, has_chunks=True)
        return predecessor.id, dropped

    def _record(self, version: Version, assignments: Sequence[Assignment]) -> None:
        rows = ((version.id, *assignment) for assignment in assignments)
        self._db.executemany("INSERT OR REPLACE INTO assignments VALUES (?, ?, ?, ?)", rows)
        if len(self.assignments(version)) > MAX_ASSIGNMENTS:
            raise NoRoomError(f"a version has at most {MAX_ASSIGNMENTS:,} assignments")

    def _refuse_both_shares(self, version: Version, added: Sequence[Located]) -> None:
        """Earlier parts have passed, so only the numbers in this one are looked up, each by the key."""
        held = "EXISTS (SELECT 1 FROM chunks WHERE version_id = ? AND kind = ? AND number = ?)"
        for number in {chunk.number for chunk in added if chunk.kind in SPARSE_KINDS}:
            keys = (version.id, Kind.PAD, number, version.id, Kind.PADDED, number)
            if self._db.execute(f"SELECT {held} AND {held}", keys).fetchone()[0]:
                raise InvalidInputError("a node must not be sent both shares of a row")

    def _touch(self, name: str, version: str) -> Version:
        self.check_current(name, version)
        self._db.execute(
            """INSERT INTO versions (name, version, touched) VALUES (?, ?, ?)
               ON CONFLICT (name, version) DO UPDATE SET touched = excluded.touched""",
            (name, version, time.time()),
        )
        return self.find(name, version)

    def _drop(self, versions: Sequence[Version]) -> dict[str, int]:
        files = {file: size for version in versions for file, size in self.files(version).items()}
        self._db.executemany("DELETE FROM versions WHERE id = ?", [(version.id,) for version in versions])
        return files
