"""Panels in the form that products take, from the cache or else from the disk."""

from collections.abc import Collection, Iterable
from typing import Any

from sparseshare.core.schemes.products import Factor, Panel
from sparseshare.server._node.cache import Cache
from sparseshare.server._node.store.disk import Disk
from sparseshare.server._node.store.index import Located


class Panels:
    def __init__(self, disk: Disk, cache: Cache[Any]) -> None:
        self._disk, self._cache = disk, cache

    def slabs(self, panel: Panel, factor: Factor, chunks: list[Located]) -> Iterable[Any]:
        return self._cache.get(
            (chunks[0].file, panel),
            _decoded_bytes(factor, chunks),
            lambda: factor.slabs(self._disk.read(chunks, check=True)),
        )

    def load_if_room(self, panel: Panel, factor: Factor, chunks: list[Located]) -> None:
        if self._cache.has_room(_decoded_bytes(factor, chunks)):
            self.slabs(panel, factor, chunks)


def _decoded_bytes(factor: Factor, chunks: Collection[Located]) -> int:
    return factor.decoded_bytes(sum(chunk.entries for chunk in chunks))
