"""The SQLite tables of a node's versions, files and chunks, and all that is looked up in them."""

import sqlite3
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sparseshare.core.errors import (
    ConflictError,
    CorruptionError,
    InvalidInputError,
    NotFoundError,
)
from sparseshare.core.format.headers import Header
from sparseshare.core.shares.chunks import Place
from sparseshare.core.theory.placement import SubShare
from sparseshare.server._node.store.inheritance import uploads_of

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


class Index:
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
