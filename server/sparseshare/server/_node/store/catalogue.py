"""The SQLite catalogue of a node's versions, files and chunks. Every change is one durable transaction."""

import sqlite3
import threading
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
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
from sparseshare.core.shares.chunks import Place
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind, SubShare
from sparseshare.server._node.store.inheritance import Inheritance, uploads_of
from sparseshare.server._rpc.errors import NoRoomError, WrongStateError

MAX_ASSIGNMENTS = 4096
"""For one version. It keeps a listing within one message."""

_SCHEMA = """
PRAGMA synchronous = FULL;
PRAGMA foreign_keys = ON;
BEGIN;
CREATE TABLE IF NOT EXISTS versions (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, version TEXT NOT NULL, touched REAL NOT NULL,
    slot INTEGER, key_share BLOB, commit_token BLOB, manifest TEXT, UNIQUE (name, version));
CREATE TABLE IF NOT EXISTS files (
    file TEXT PRIMARY KEY, version_id INTEGER NOT NULL REFERENCES versions ON DELETE CASCADE,
    part INTEGER NOT NULL, digest BLOB NOT NULL, size INTEGER NOT NULL, UNIQUE (version_id, part));
CREATE TABLE IF NOT EXISTS chunks (
    version_id INTEGER NOT NULL REFERENCES versions ON DELETE CASCADE,
    kind INTEGER, number INTEGER, block INTEGER, piece INTEGER, file TEXT NOT NULL, offset INTEGER NOT NULL,
    size INTEGER NOT NULL, entries INTEGER NOT NULL, checksum BLOB NOT NULL,
    PRIMARY KEY (version_id, kind, number, block, piece)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS assignments (
    version_id INTEGER NOT NULL REFERENCES versions ON DELETE CASCADE,
    node_id TEXT, slot INTEGER NOT NULL, tag BLOB NOT NULL, PRIMARY KEY (version_id, node_id));
CREATE TABLE IF NOT EXISTS revisions (
    version_id INTEGER PRIMARY KEY REFERENCES versions ON DELETE CASCADE,
    origin TEXT NOT NULL, has_chunks INTEGER NOT NULL);
COMMIT;
"""


class Located(NamedTuple):
    """Where a chunk is on disk."""

    kind: int
    number: int
    block: int
    piece: int
    file: str
    offset: int
    size: int
    entries: int
    checksum: bytes

    @property
    def place(self) -> Place:
        return Place(self.kind, self.number, self.block, self.piece)


class Assignment(NamedTuple):
    node_id: str
    slot: int
    tag: bytes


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


@dataclass(frozen=True)
class Version:
    id: int
    version: str
    touched: float
    header: Header | None
    commit_token: bytes | None
    origin: str | None
    """Set for a revision."""
    has_chunks: bool
    """A revision takes over its predecessor's only when it is committed."""


class Catalogue:
    """Methods that drop files return their names. The caller unlinks them, as nothing refers to them."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self._db.text_factory = lambda text: text.decode(errors="replace")  # Rot is for readers to notice.
        self._lock = threading.RLock()
        (mode,) = self._db.execute("PRAGMA journal_mode = WAL").fetchone()
        if mode != "wal":
            self._db.close()
            raise InvalidInputError(
                f"SQLite cannot keep a write-ahead log beside {path}, and chose the journal mode {mode!r}: "
                "put the data folder on a local disk"
            )
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def names(self, after: str, limit: int) -> list[str]:
        query = "SELECT DISTINCT name FROM versions WHERE name > ? ORDER BY name LIMIT ?"
        with self._lock:
            return [name for (name,) in self._db.execute(query, (after, limit))]

    def versions(self, name: str) -> list[Version]:
        """The committed version first, then the latest."""
        return self._load("name = ? ORDER BY commit_token IS NULL, version DESC", name)

    def latest_prepared(self, name: str) -> list[str]:
        query = """SELECT version FROM versions WHERE name = ? AND manifest IS NOT NULL
                   ORDER BY version DESC LIMIT 16"""
        with self._lock:
            return [version for (version,) in self._db.execute(query, (name,))]

    def names_of_at_least(self, size: int) -> list[str]:
        query = """SELECT name FROM versions JOIN files ON id = version_id WHERE commit_token IS NOT NULL
                   GROUP BY id HAVING sum(size) >= ?"""
        with self._lock:
            return [name for (name,) in self._db.execute(query, (size,))]

    def find(self, name: str, version: str) -> Version:
        with self._lock:
            # Compared here, where a version that rot has garbled reads as it is listed.
            ids = dict(self._db.execute("SELECT version, id FROM versions WHERE name = ?", (name,)))
            if version not in ids:
                raise NotFoundError(f"version {version} is not on this node")
            return self._load("id = ?", ids[version])[0]

    def readable(self, name: str, version: str) -> list[Version]:
        """The version, or its latest revision that has chunks. Then the revisions that are prepared on it."""
        with self._lock:
            (found,) = self._load("id = ?", self._readable_id(name, version))
            return [
                found,
                *self._load("name = ? AND origin = ? AND NOT has_chunks", name, found.origin or version),
            ]

    def assignments(self, version: Version) -> list[Assignment]:
        query = "SELECT node_id, slot, tag FROM assignments WHERE version_id = ?"
        with self._lock:
            return list(map(Assignment._make, self._db.execute(query, (version.id,))))

    def files(self, version: Version | None = None) -> dict[str, int]:
        """The size of each file, of one version or of all."""
        with self._lock:
            if version is None:
                return dict(self._db.execute("SELECT file, size FROM files"))
            return dict(self._db.execute("SELECT file, size FROM files WHERE version_id = ?", (version.id,)))

    def stored_bytes(self, version: Version) -> int:
        query = "SELECT coalesce(sum(size), 0) FROM files WHERE version_id = ?"
        with self._lock:
            return int(self._db.execute(query, (version.id,)).fetchone()[0])

    def committed_bytes(self, name: str) -> int:
        query = """SELECT coalesce(sum(size), 0) FROM versions JOIN files ON id = version_id
                   WHERE name = ? AND commit_token IS NOT NULL"""
        with self._lock:
            return int(self._db.execute(query, (name,)).fetchone()[0])

    def locate(self, name: str, version: str, sub_share: SubShare | None, blocks: range) -> list[Located]:
        with self._lock:
            return self._locate(self._readable_id(name, version), sub_share, blocks)

    def locate_in(
        self, name: str, version: str, sub_share: SubShare, ranges: Iterable[range]
    ) -> list[Located]:
        """A revision may be committed elsewhere and only prepared here, so uploads are searched too."""
        located = []
        with self._lock:
            homes = [self._readable_id(name, version), *uploads_of(self._db, name)]
            for blocks in ranges:
                found = (self._locate(home, sub_share, blocks) for home in homes)
                if not (chunks := next(filter(None, found), None)):
                    if self._should_hold(homes[0], sub_share, blocks):
                        raise CorruptionError(f"it has lost block {blocks.start} of {sub_share}")
                    raise NotFoundError(f"this node does not hold block {blocks.start} of {sub_share}")
                located += chunks
        return located

    def check_current(self, name: str, version: str) -> None:
        if self._superseded(name, version):
            raise ConflictError("a later version is committed")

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

    def _readable_id(self, name: str, version: str) -> int:
        """This does not read the manifest, which grows with the number of parts."""
        query = """SELECT id FROM versions LEFT JOIN revisions ON id = version_id
                   WHERE name = ? AND coalesce(has_chunks, 1) AND ? IN (version, origin)
                   ORDER BY version DESC"""
        if found := self._db.execute(query, (name, version)).fetchone():
            return int(found[0])
        raise NotFoundError(f"version {version} is not on this node")

    def _should_hold(self, version_id: int, sub_share: SubShare, blocks: range) -> bool:
        (version,) = self._load("id = ?", version_id)
        if version.header is None:
            return False
        manifest = version.header.parse()
        is_own = sub_share in manifest.held_by(version.header.slot)
        return is_own and any(block in blocks for block in manifest.blocks(sub_share))

    def _locate(self, version_id: int, sub_share: SubShare | None, blocks: range) -> list[Located]:
        of_sub_share = "AND kind = ? AND number = ?" if sub_share else ""
        query = f"""SELECT {", ".join(Located._fields)} FROM chunks WHERE version_id = ? {of_sub_share}
                    AND block >= ? AND block < ? ORDER BY {", ".join(Place._fields)}"""
        rows = self._db.execute(query, (version_id, *(sub_share or ()), blocks.start, blocks.stop))
        return list(map(Located._make, rows))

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

    def _load(self, condition: str, *values: str | int) -> list[Version]:
        query = f"""SELECT id, version, touched, manifest, slot, key_share, commit_token, origin, has_chunks
                    FROM versions LEFT JOIN revisions ON id = version_id WHERE {condition}"""
        with self._lock:
            rows = self._db.execute(query, values).fetchall()
        return [
            Version(
                id=row_id,
                version=version,
                touched=touched,
                header=None if text is None else Header(text, slot, share),
                commit_token=token,
                origin=origin,
                has_chunks=has_chunks != 0,
            )
            for row_id, version, touched, text, slot, share, token, origin, has_chunks in rows
        ]

    def _lookup(self, name: str, version: str) -> Version | None:
        try:
            return self.find(name, version)
        except NotFoundError:
            return None

    def _superseded(self, name: str, version: str) -> bool:
        query = "SELECT version FROM versions WHERE name = ? AND commit_token IS NOT NULL"
        with self._lock:
            return any(other > version for (other,) in self._db.execute(query, (name,)).fetchall())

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
