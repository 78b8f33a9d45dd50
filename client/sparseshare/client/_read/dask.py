"""A stored matrix as a Dask array, whose blocks the workers fetch themselves."""

from dataclasses import dataclass
from typing import Any

from sparseshare.client._cluster.cluster import Cluster, worker_cluster
from sparseshare.client._read.get import Snapshot
from sparseshare.client._settings import Settings
from sparseshare.core.errors import ConflictError
from sparseshare.core.util.extras import require

_BLOCK_ENTRIES = 1 << 22


def read_as_dask(cluster: Cluster, name: str, block_rows: int | None, dense: bool) -> Any:
    arrays = require("dask.array", "dask")
    reading = Snapshot(cluster, name, dense)
    height, shape = reading.block_height(block_rows, _BLOCK_ENTRIES), reading.contents.shape
    heights = tuple(min(height, shape[0] - top) for top in range(0, shape[0], height)) or (0,)
    return arrays.map_blocks(
        _Reader(cluster.settings, name, reading.version, dense).read,
        chunks=(heights, *((length,) for length in shape[1:])),
        dtype=reading.contents.dtype,
        meta=reading.no_rows(),
        name=f"sparseshare-{reading.version}-{height}-{dense}",
    )


@dataclass(frozen=True)
class _Reader:
    settings: Settings
    name: str
    version: str
    dense: bool

    def read(self, block_info: Any = None) -> Any:
        reading = Snapshot(worker_cluster(self.settings), self.name, self.dense)
        if reading.version != self.version:
            raise ConflictError(f"{self.name!r} was overwritten after the Dask array was made")
        return reading.block(*block_info[None]["array-location"][0])
