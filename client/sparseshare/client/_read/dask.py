"""A stored matrix as a Dask array, whose blocks the workers fetch themselves."""

from dataclasses import dataclass
from typing import Any

from sparseshare.client._cluster.cluster import Cluster, worker_cluster
from sparseshare.client._read.get import Snapshot
from sparseshare.client._settings import Settings
from sparseshare.client._versions.download import Pin
from sparseshare.core.util.extras import require

_BLOCK_ENTRIES = 1 << 22


def read_as_dask(cluster: Cluster, name: str, block_rows: int | None, dense: bool) -> Any:
    arrays = require("dask.array", "dask")
    snapshot = Snapshot(cluster, name, dense)
    height, shape = snapshot.block_height(block_rows, _BLOCK_ENTRIES), snapshot.contents.shape
    heights = tuple(min(height, shape[0] - top) for top in range(0, shape[0], height)) or (0,)
    return arrays.map_blocks(
        _Reader(cluster.settings, name, snapshot.pin, dense).read,
        chunks=(heights, *((length,) for length in shape[1:])),
        dtype=snapshot.contents.dtype,
        meta=snapshot.no_rows(),
        name=f"sparseshare-{snapshot.pin.origin}-{shape[0]}-{height}-{dense}",
    )


@dataclass(frozen=True)
class _Reader:
    settings: Settings
    name: str
    pin: Pin
    dense: bool

    def read(self, block_info: Any = None) -> Any:
        first, stop = block_info[None]["array-location"][0]
        snapshot = Snapshot(worker_cluster(self.settings), self.name, self.dense, pinned=self.pin)
        return snapshot.block(range(first, stop))
