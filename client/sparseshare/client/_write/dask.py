"""Storing a Dask array. Workers talk to the nodes, and the driver sees only counts and digests."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.client._cluster.cluster import Cluster, worker_cluster
from sparseshare.client._cluster.peers import Failure
from sparseshare.client._interop.objects import to_source
from sparseshare.client._settings import Settings
from sparseshare.client._versions.upload import Delivery, Upload
from sparseshare.client._versions.uploads import Uploads, store_begin
from sparseshare.client._write.rehearsal import Rehearsal, rehearse
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.codec import NEWEST_FORMAT
from sparseshare.core.format.headers import Destination
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.rounds import stacked
from sparseshare.core.matrix.sources import Source, from_coordinates
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.core.util.extras import require

MAX_ROW_CHUNKS = 10_000

Layout = tuple[tuple[int, ...], ...]
"""Dask's chunk lengths, along each axis, of one row of blocks."""


class RowChunks:
    """An array's rows of blocks. They are computed three times: to be counted, rehearsed and stored."""

    def __init__(self, array: Any) -> None:
        self._arrays = require("dask.array", "dask")
        if array.ndim == 0 or np.isnan(array.shape).any() or len(array.chunks[0]) > MAX_ROW_CHUNKS:
            raise InvalidInputError(
                f"a Dask array needs known chunk sizes, and 1 to {MAX_ROW_CHUNKS:,} row chunks: "
                "see compute_chunk_sizes() and rechunk()"
            )
        self._array = array
        self._layouts = [((height,), *array.chunks[1:]) for height in array.chunks[0]]
        self._groups = (1,) * len(self._layouts)
        dtypes, counts = zip(*self._on_each_part(_count, [()] * len(self)), strict=True)
        if len(set(dtypes)) > 1:
            raise InvalidInputError(
                f"the blocks have several dtypes: {', '.join(sorted(map(str, set(dtypes))))}"
            )
        self.dtype = dtypes[0]
        self.density: float = sum(counts) / max(array.size, 1)

    def __len__(self) -> int:
        return len(self._groups)

    def store(self, cluster: Cluster, write: Uploads, encoder: Encoder) -> Written:
        if segment_rows := encoder.sharer.segment_rows:
            self._groups = _grouped(self._array.chunks[0], segment_rows)
        # Rehearsals come back to the driver, as Dask would compute a lost one again, on another worker.
        writer = _Writer(cluster.settings, write.destination, tuple(write.live), write.spare, encoder)
        rehearsals = self._on_each_part(writer.rehearse, [(part,) for part in range(len(self))])
        written = Written()
        for part_written, delivery in self._on_each_part(writer.store, [(each,) for each in rehearsals]):
            write.record(delivery)
            written.extend(part_written)
        return written

    def _on_each_part(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """`function(source, *arguments)` for each row of blocks, or for each group of them."""
        sources = self._layer(_as_source, self._array, self._layouts)
        if len(self) < len(self._layouts):
            sources = sources.rechunk((self._groups,), method="tasks")
        return list(self._layer(partial(_apply, function), sources, arguments).compute())

    def _layer(self, function: Callable[..., Any], array: Any, items: Sequence[Any]) -> Any:
        """One layer of the graph. With a delayed call for each row, Dask takes quadratic time."""
        boxed = np.fromiter(items, object, len(items))
        item_array = self._arrays.from_array(boxed, 1, name=False, meta=boxed[:0])
        every_axis, first_axis = tuple(range(array.ndim)), (0,)
        return self._arrays.blockwise(
            function,
            first_axis,
            array,
            every_axis,
            item_array,
            first_axis,
            name=f"sparseshare-{secrets.token_hex(16)}",
            meta=boxed[:0],
            adjust_chunks={0: 1},
            align_arrays=False,
        )


def _grouped(heights: Sequence[int], segment_rows: int) -> tuple[int, ...]:
    """How many rows of blocks go in each segment. Small ones are joined, as each segment costs a vector."""
    groups, rows = [0], 0
    for height in heights:
        if rows and rows + height > segment_rows:
            groups.append(0)
            rows = 0
        groups[-1] += 1
        rows += height
    return tuple(groups)


def _as_source(blocks: Any, layout: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter([_stack(list(_flattened(blocks)), layout[0])], object, 1)


def _apply(function: Callable[..., Any], sources: NDArray[Any], arguments: NDArray[Any]) -> NDArray[Any]:
    source = sources[0] if len(sources) == 1 else stacked(list(sources))
    return np.fromiter([function(source, *arguments[0])], object, 1)


def _flattened(blocks: Any) -> Iterator[Any]:
    if not isinstance(blocks, list):
        yield blocks
        return
    for inner in blocks:
        yield from _flattened(inner)


@dataclass(frozen=True)
class _Writer:
    settings: Settings
    to: Destination
    slots: tuple[int, ...]
    spare: int
    encoder: Encoder

    def rehearse(self, source: Source, part: int) -> Rehearsal:
        return rehearse(self.encoder, source, part)

    def store(self, source: Source, rehearsal: Rehearsal) -> tuple[Written, Delivery]:
        """Every run, on any worker, sends the chunks that were rehearsed, or fails."""
        written = Written()
        chunks = rehearsal.repeat(self.encoder, source, written)
        cluster = worker_cluster(self.settings)
        peers = {peer.address: peer for peer in cluster.nodes}
        failures = _failures_here(self.to.version)
        known = dict(failures)
        targets = {
            slot: (peers[self.to.addresses[slot]], store_begin(self.to, slot, rehearsal.part))
            for slot in self.slots
            if slot not in known
        }
        if len(known) > self.spare:
            return written, Delivery(failures=known)
        upload = Upload(targets, self.spare - len(known), cluster, format=NEWEST_FORMAT)
        delivery = upload.send(chunks, self.encoder.placement.holders)
        failures.update(delivery.failures)
        delivery.failures.update(known)
        return written, delivery


@lru_cache(maxsize=8)
def _failures_here(version: str) -> dict[int, Failure]:
    """The slots that have failed this process during a write, so that each task need not wait for them."""
    return {}


def _count(source: Source) -> tuple[Any, int]:
    return source.dtype, source.nonzeros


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
