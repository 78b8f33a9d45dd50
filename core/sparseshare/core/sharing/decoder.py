"""From authentic chunks back to entries, labels or a lost node's chunks."""

from collections.abc import Callable, Generator, Iterator

from sparseshare.core.format.headers import Opened
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.supply import Supply
from sparseshare.core.theory.placement import SECRET_KINDS, Kind, SubShare


class Decoder:
    def __init__(self, version: Opened, supply: Supply) -> None:
        self._stored = version.stored(supply)
        self._contents = self._stored.contents
        self._scheme = scheme_of(self._contents.policy)

    def labels(self) -> bytes:
        return b"".join(self._stored.secret(Kind.LABELS))

    def entries(
        self, first_row: int, stop_row: int, gathered: Callable[[int], object] = lambda count: None
    ) -> Generator[Entries, None, None]:
        """Consecutive ranges that cover these rows, with positions counted from the first of them.

        Shuffled rows come as one range, and until then `gathered` is told how many entries are held.
        """
        start, stop = first_row * self._contents.columns, stop_row * self._contents.columns
        if start == stop:
            return
        for piece in self._scheme.decode(self._stored, range(first_row, stop_row), gathered):
            if piece.start < stop and piece.stop > start:
                yield piece.between(start, stop).moved(-start)

    def rebuild(self, sub_share: SubShare) -> Iterator[Chunk]:
        """The very chunks that a sub-share's holders were first sent."""
        if sub_share.kind in SECRET_KINDS:
            return self._stored.recovered_stripes(sub_share, self._contents.secret_blocks(sub_share.kind))
        return self._scheme.rebuild(self._stored, sub_share)
