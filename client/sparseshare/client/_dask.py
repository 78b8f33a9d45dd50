"""Dask arrays in and out. Workers talk to the nodes, and the driver sees only counts and digests."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, product
from typing import Any

import numpy as np
from blake3 import blake3

from sparseshare.client._cluster import Cluster
from sparseshare.client._get import Reading
from sparseshare.client._objects import to_source
from sparseshare.client._peers import Failure
from sparseshare.client._settings import Settings
from sparseshare.client._upload import Delivery, Upload
from sparseshare.client._write import Write, store_begin
from sparseshare.core.alphabets import from_planes
from sparseshare.core.encoding import Encoder, Written
from sparseshare.core.errors import ConflictError, InvalidInputError
from sparseshare.core.extras import require
from sparseshare.core.headers import Destination
from sparseshare.core.randomness import KEY_BYTES
from sparseshare.core.sources import Source, from_coordinates

MAX_ROW_CHUNKS = 10_000
_BLOCK_ENTRIES = 1 << 22

Layout = tuple[tuple[int, ...], ...]
"""Dask's chunk lengths, along each axis, of one row of blocks."""


class RowChunks:
    """An array's rows of blocks. They are computed twice: here to be counted, and later to be stored."""

    def __init__(self, array: Any) -> None:
        self._dask = require("dask", "dask")
        if array.ndim == 0 or np.isnan(array.shape).any() or len(array.chunks[0]) > MAX_ROW_CHUNKS:
            raise InvalidInputError(
                f"a Dask array needs known chunk sizes, and 1 to {MAX_ROW_CHUNKS:,} row chunks: "
                "see compute_chunk_sizes() and rechunk()"
            )
        grid = array.to_delayed().reshape(len(array.chunks[0]), -1)
        self._rows = [
            (list(blocks), ((height,), *array.chunks[1:]))
            for blocks, height in zip(grid, array.chunks[0], strict=True)
        ]
        self._key = os.urandom(KEY_BYTES)
        tasks = [self._dask.delayed(_count)(blocks, layout, self._key) for blocks, layout in self._rows]
        dtypes, counts, self._digests = zip(*self._dask.compute(*tasks), strict=True)
        if len(set(dtypes)) > 1:
            raise InvalidInputError(
                f"the blocks have several dtypes: {', '.join(sorted(map(str, set(dtypes))))}"
            )
        self.dtype = dtypes[0]
        self.density: float = sum(counts) / max(array.size, 1)

    def __len__(self) -> int:
        return len(self._rows)

    def store(self, cluster: Cluster, write: Write, encoder: Encoder) -> Written:
        writer = _Writer(
            cluster.settings, write.destination, tuple(write.live), write.spare, encoder, self._key
        )
        shared = self._dask.delayed(writer.store, pure=False)
        tasks = [shared(*row, part, self._digests[part]) for part, row in enumerate(self._rows)]
        written = Written()
        for part_written, delivery in self._dask.compute(*tasks):
            write.record(delivery)
            written.extend(part_written)
        return written


@dataclass(frozen=True)
class _Writer:
    settings: Settings
    to: Destination
    slots: tuple[int, ...]
    spare: int
    encoder: Encoder
    key: bytes

    def store(
        self, blocks: Sequence[Any], layout: Layout, part: int, digest: bytes
    ) -> tuple[Written, Delivery]:
        """A second run sends the same shares: the seed is fixed, and the rows must be too."""
        source = _stack(blocks, layout)
        if _fingerprint(source, self.key) != digest:
            raise InvalidInputError(
                f"row chunk {part} changed when Dask computed it again, so a retry could show a node two "
                "sharings: make the array deterministic, or persist() it"
            )
        cluster = _worker_cluster(self.settings)
        peers = {peer.address: peer for peer in cluster.nodes}
        failures = _failures_here(self.to.version)
        known = dict(failures)
        targets = {
            slot: (peers[self.to.addresses[slot]], store_begin(self.to, slot, part))
            for slot in self.slots
            if slot not in known
        }
        written = Written()
        if len(known) > self.spare:
            return written, Delivery(failures=known)
        chunks = self.encoder.encode([source], written, self.encoder.first_block(part))
        upload = Upload(targets, self.spare - len(known), cluster)
        delivery = upload.send(chunks, self.encoder.placement.holders)
        failures.update(delivery.failures)
        delivery.failures.update(known)
        return written, delivery


@lru_cache(maxsize=8)
def _worker_cluster(settings: Settings) -> Cluster:
    return Cluster(settings)


@lru_cache(maxsize=8)
def _failures_here(version: str) -> dict[int, Failure]:
    """The slots that have failed this process during a write, so that each task need not wait for them."""
    return {}


def _count(blocks: Sequence[Any], layout: Layout, key: bytes) -> tuple[Any, int, bytes]:
    source = _stack(blocks, layout)
    return source.dtype, source.nonzeros, _fingerprint(source, key)


def _fingerprint(source: Source, key: bytes) -> bytes:
    digest = blake3(f"{source.shape} {source.dtype}".encode(), key=key)
    for piece in source.pieces():
        digest.update(f"{piece.start} {piece.span} {len(piece)}".encode())
        for words in (piece.offsets, *piece.planes):
            digest.update(words.tobytes())
    return digest.digest()


def _stack(blocks: Sequence[Any], layout: Layout) -> Source:
    """One source from blocks that lie side by side."""
    sources = list(map(to_source, blocks))
    for source, shape in zip(sources, product(*layout), strict=True):
        if (source.shape, source.dtype) != (shape, sources[0].dtype):
            raise InvalidInputError(
                f"a block is {source.shape} {source.dtype}, not {shape} {sources[0].dtype}"
            )
    if len(sources) == 1:
        return sources[0]
    corners = product(*([0, *accumulate(lengths[:-1])] for lengths in layout))
    coordinates, values = [], []
    for source, corner in zip(sources, corners, strict=True):
        entries = source.whole()
        local = np.unravel_index(entries.offsets, tuple(max(length, 1) for length in source.shape))
        coordinates.append(np.array(local) + np.array(corner)[:, None])
        values.append(from_planes(entries.planes, source.dtype))
    return from_coordinates(tuple(map(sum, layout)), np.hstack(coordinates), np.concatenate(values))


def read_as_dask(cluster: Cluster, name: str, block_rows: int | None, dense: bool) -> Any:
    arrays = require("dask.array", "dask")
    reading = Reading(cluster, name, dense)
    height, shape = reading.block_height(block_rows, _BLOCK_ENTRIES), reading.contents.shape
    heights = tuple(min(height, shape[0] - top) for top in range(0, shape[0], height)) or (0,)
    return arrays.map_blocks(
        _Reader(cluster.settings, name, reading.version, dense).read,
        chunks=(heights, *((length,) for length in shape[1:])),
        dtype=reading.contents.dtype,
        meta=reading.assemble(iter(()), 0),
        name=f"sparseshare-{reading.version}-{height}-{dense}",
    )


@dataclass(frozen=True)
class _Reader:
    settings: Settings
    name: str
    version: str
    dense: bool

    def read(self, block_info: Any = None) -> Any:
        reading = Reading(_worker_cluster(self.settings), self.name, self.dense)
        if reading.version != self.version:
            raise ConflictError(f"{self.name!r} was overwritten after the Dask array was made")
        return reading.matrix(slice(*block_info[None]["array-location"][0]))
