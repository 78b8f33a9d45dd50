"""A node's chunk files. Each is synced before the catalogue refers to it, and unlinked after it stops."""

import os
import re
import secrets
import shutil
import threading
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path

from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.chunks import MAX_CHUNK_BYTES, Chunk, Tally, parse_frame
from sparseshare.server._node.store.index import Located
from sparseshare.server._rpc.errors import NoRoomError
from sparseshare.v1.files import sync_folder

MAX_UPLOAD_CHUNKS = 1 << 21
_FILE_NAME = re.compile(r"[0-9a-f]{32}\.chunks")
_RESERVE_BYTES = 16 << 20  # Left to the catalogue, so that a full node can still record a deletion.
_WRITEBACK_BYTES = 4 << 20


class Disk:
    def __init__(self, folder: Path, known: Mapping[str, int], quota: int | None) -> None:
        self.folder = folder
        self.quota = quota
        self.used = sum(known.values())
        self._lock = threading.Lock()
        for path in folder.iterdir():
            if _FILE_NAME.fullmatch(path.name) and path.name not in known:
                path.unlink()  # A crash interrupted its upload or its removal.

    @property
    def free(self) -> int:
        return max(shutil.disk_usage(self.folder).free - _RESERVE_BYTES, 0)

    def reserve(self, size: int) -> None:
        if size > self.free:
            raise NoRoomError("the node's disk is full")
        with self._lock:
            if self.quota is not None and self.used + size > self.quota:
                raise NoRoomError(f"the node's quota of {self.quota:,} bytes is full")
            self.used += size

    def remove(self, files: Mapping[str, int]) -> None:
        with self._lock:
            self.used -= sum(files.values())
        for file in files:
            (self.folder / file).unlink(missing_ok=True)

    def read(self, chunks: Iterable[Located], *, check: bool) -> Iterator[Chunk]:
        for file, group in groupby(chunks, lambda located: located.file):
            try:
                source = (self.folder / file).open("rb", buffering=0)
            except FileNotFoundError:
                raise CorruptionError("a chunk file is missing") from None
            with source:
                for located in group:
                    frame = os.pread(source.fileno(), min(located.size, MAX_CHUNK_BYTES), located.offset)
                    chunk = parse_frame(frame, check=check)
                    if (chunk.place, chunk.checksum) != (located.place, located.checksum):
                        raise CorruptionError("a chunk file holds other chunks than were stored in it")
                    yield chunk


class ChunkFile:
    """The file of one upload. Its name is random: nothing that a client sends becomes part of a path."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self.file = f"{secrets.token_hex(16)}.chunks"
        self.tally = Tally()
        self.chunks: list[Located] = []
        self._descriptor = os.open(disk.folder / self.file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        self._flushed = 0

    def append(self, chunk: Chunk) -> None:
        if len(self.chunks) == MAX_UPLOAD_CHUNKS:
            raise NoRoomError(f"an upload has at most {MAX_UPLOAD_CHUNKS:,} chunks")
        self._disk.reserve(chunk.size)
        located = Located(
            **chunk.place._asdict(),
            file=self.file,
            offset=self.tally.size,
            size=chunk.size,
            entries=chunk.entries,
            checksum=chunk.checksum,
        )
        self.chunks.append(located)
        self.tally.add(chunk)
        if os.writev(self._descriptor, chunk.frame()) != chunk.size:
            raise NoRoomError("the node's disk is full")
        if self.tally.size - self._flushed >= _WRITEBACK_BYTES and hasattr(os, "posix_fadvise"):
            # On dirty pages this starts the write-back, which then overlaps the upload.
            os.posix_fadvise(self._descriptor, self._flushed, 0, os.POSIX_FADV_DONTNEED)
            self._flushed = self.tally.size

    def sync(self) -> None:
        os.fsync(self._descriptor)
        sync_folder(self._disk.folder)

    def close(self, *, keep: bool) -> None:
        os.close(self._descriptor)
        if not keep:
            self._disk.remove({self.file: self.tally.size})
