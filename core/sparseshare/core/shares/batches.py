"""Small chunks travel several to a message, as a message costs more than a stripe's bytes in it do."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator

from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.chunks import Chunk

MOST_BYTES = 2 << 20
MOST_CHUNKS = 16
_PART_OF_SENT = 4


def batches(
    chunks: Iterable[Chunk], route: Callable[[Chunk], Hashable] = lambda _: None
) -> Iterator[list[Chunk]]:
    """Each has chunks of one route, in their order. The cuts depend on the chunks' sizes alone."""
    routes: dict[Hashable, _Route] = defaultdict(_Route)
    damage = None
    try:
        for chunk in chunks:
            yield from routes[route(chunk)].add(chunk)
    except (CorruptionError, OSError) as error:  # The chunks before it may be the only whole copies.
        damage = error
    for each in routes.values():
        yield from each.flush()
    if damage:
        raise damage


class _Route:
    def __init__(self) -> None:
        self._held: list[Chunk] = []
        self._held_bytes = self._sent_bytes = 0

    def add(self, chunk: Chunk) -> Iterator[list[Chunk]]:
        size = chunk.size
        if not self._has_room(size):
            yield from self.flush()
        self._held.append(chunk)
        self._held_bytes += size
        if not self._has_room(size):  # The next is likely to be as large.
            yield from self.flush()

    def flush(self) -> Iterator[list[Chunk]]:
        held, self._held = self._held, []
        self._sent_bytes, self._held_bytes = self._sent_bytes + self._held_bytes, 0
        if held:
            yield held

    def _has_room(self, size: int) -> bool:
        """Batches start small, so that the link and its other end are soon at work."""
        most_bytes = min(self._sent_bytes // _PART_OF_SENT, MOST_BYTES)
        return self._held_bytes + size <= most_bytes and len(self._held) < MOST_CHUNKS
