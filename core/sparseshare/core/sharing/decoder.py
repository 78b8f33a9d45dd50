"""From authentic chunks back to entries, labels or a lost node's chunks."""

from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from sparseshare.core.format.headers import Opened
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.rows import Rows, Wanted, is_ascending, rearranged
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.supply import Supply
from sparseshare.core.theory.placement import SECRET_KINDS, Kind, SubShare


class Decoder:
    def __init__(self, version: Opened, supply: Supply) -> None:
        self._stored = version.stored(supply)
        self._contents = self._stored.contents
        self._scheme = scheme_of(self._contents.policy)

    def labels(self, segments: Sequence[int] | None = None) -> list[bytes]:
        """What each write stored, in the order of the rows."""
        stored = self._stored if segments is None else self._stored.of_segments(segments)
        return list(filter(None, stored.secret(Kind.LABELS)))

    def entries(
        self, rows: Rows, gathered: Callable[[int], object] = lambda count: None
    ) -> Generator[Entries, None, None]:
        """Consecutive ranges of the matrix that has these rows alone.

        Shuffled rows come as one range, and until then `gathered` is told how many entries are held.
        """
        columns = self._contents.columns
        if not len(rows) or not columns:
            return
        if is_ascending(rows):
            wanted = Wanted(rows)
            yield from wanted.closed_up(self._scheme.decode(self._stored, wanted, gathered), columns)
        else:
            distinct, order = np.unique(rows, return_inverse=True)
            yield rearranged(self.entries(distinct, gathered), order, columns)

    def rebuild(self, sub_share: SubShare) -> Iterator[Chunk]:
        """The very chunks that a sub-share's holders were first sent."""
        if sub_share.kind in SECRET_KINDS:
            return self._stored.recovered_stripes(sub_share, self._contents.secret_blocks(sub_share.kind))
        return self._scheme.rebuild(self._stored, sub_share)
