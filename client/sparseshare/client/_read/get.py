"""Reading one version: whole, some rows, or block by block."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import describe
from sparseshare.client._labels import Labels, decode_labels
from sparseshare.client._read.memory import Budget
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.download import Download
from sparseshare.client._versions.survey import find
from sparseshare.core.errors import ConflictError, InvalidInputError, RedundancyWarning
from sparseshare.core.matrix.assembly import assemble, is_dense
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.sharing.decoder import Decoder

Result = TypeVar("Result")

_ATTEMPTS = 5
_BLOCK_ENTRIES = 1 << 20
_SHUFFLED_PASS_ENTRIES = 1 << 22
_FEWER_ROWS = "read some rows with rows= (--rows), or all of them in turn with get_blocks"
_SMALLER_BLOCKS = "pass a smaller block_rows to get_blocks or get_dask, or read some rows with get(rows=)"


class Snapshot:
    """One version of a matrix. Once that is replaced, reads raise ConflictError."""

    def __init__(self, cluster: Cluster, name: str, dense: bool = False, dtype: Any = None) -> None:
        self.download = Download(cluster, find(cluster, name))
        opened = self.download.current.opened
        self.version = opened.manifest.version
        self.contents = opened.manifest.matrix
        self.nonzeros = opened.nonzeros
        self.rows, self._columns = flat_shape(self.contents.shape)
        self._decoder = Decoder(opened, self.download)
        self._dense = dense
        self._dtype = self.contents.dtype if dtype is None else storable_dtype(dtype)
        if not np.can_cast(self.contents.dtype, self._dtype) or (
            self.contents.dtype.kind in "iu"
            and self._dtype.kind in "fc"
            and self.contents.dtype.itemsize == 8
        ):
            raise InvalidInputError(f"{self._dtype} cannot hold every {self.contents.dtype} value")

    def labels(self) -> Labels:
        labels = decode_labels(self._decoder.labels())
        self.warn_of_damage()
        return labels

    def matrix(self, rows: slice | None = None, progress: Callable[[int, int], object] | None = None) -> Any:
        first, stop = self._range(rows)
        matrix = self._rows_at_once(first, stop, _FEWER_ROWS, progress)
        if progress:
            progress(stop - first, stop - first)
        return matrix

    def block(self, first: int, stop: int) -> Any:
        return self._rows_at_once(first, stop, _SMALLER_BLOCKS, None)

    def no_rows(self) -> Any:
        """An array of the kind that a read gives."""
        return self._assemble(iter(()), self._budget(0, _SMALLER_BLOCKS))

    def block_height(self, block_rows: int | None, entries: int = _BLOCK_ENTRIES) -> int:
        if not self.contents.shape:
            raise InvalidInputError("a scalar has no rows")
        if block_rows is None:
            dense = is_dense(self.contents.shape, self._dtype, self._dense)
            cells = self.rows * self._columns if dense else self.nonzeros
            return max(1, min(entries * self.rows // max(cells, 1), entries))
        if not isinstance(block_rows, numbers.Integral) or block_rows < 1:
            raise InvalidInputError(f"block_rows must be a positive integer, not {block_rows!r}")
        return int(block_rows)

    def blocks(self, height: int) -> Iterator[Any]:
        rows_per_pass = max(self.rows, 1)
        if self.contents.policy.shuffle:  # Any rows take a pass over all, so a pass keeps as many as it may.
            rows_per_pass = height * max(1, self.block_height(None, _SHUFFLED_PASS_ENTRIES) // height)
        for first in range(0, self.rows, rows_per_pass):
            stop = min(first + rows_per_pass, self.rows)
            # The first block of a pass sets off the gathering, and so bears its cost.
            budget = self._budget(min(height, stop - first), _SMALLER_BLOCKS, gathered_rows=stop - first)
            with closing(self._decoder.entries(first, stop, budget.gathered)) as pieces:
                cursor = _Cursor(pieces)
                for top in range(first, stop, height):
                    count = min(height, stop - top)
                    if top > first:
                        budget = self._budget(count, _SMALLER_BLOCKS, gathered_rows=0)
                    yield self._assemble(cursor.take(count * self._columns), budget)
        self.warn_of_damage()

    def warn_of_damage(self) -> None:
        if damage := self.download.damage:
            name = self.download.current.name
            warn(
                f"{name!r} was read whole, but is damaged on {describe(damage)}: run `repair`",
                RedundancyWarning,
            )

    def _rows_at_once(
        self, first: int, stop: int, advice: str, progress: Callable[[int, int], object] | None
    ) -> Any:
        def reported(pieces: Iterator[Entries]) -> Iterator[Entries]:
            for piece in pieces:
                if progress:
                    progress(piece.start // self._columns, stop - first)
                yield piece

        budget = self._budget(stop - first, advice, gathered_rows=stop - first)
        with closing(self._decoder.entries(first, stop, budget.gathered)) as pieces:
            matrix = self._assemble(reported(pieces), budget)
        self.warn_of_damage()
        return matrix

    def _budget(self, rows: int, advice: str, gathered_rows: int = 0) -> Budget:
        shape = (rows, *self.contents.shape[1:]) if self.contents.shape else ()
        return Budget(
            self.download.current.name,
            advice,
            shape,
            self.contents.dtype,
            self._dtype,
            is_dense(shape, self._dtype, self._dense),
            expected=self._expected(rows),
            expected_gathered=self._expected(gathered_rows) if self.contents.policy.shuffle else 0,
        )

    def _expected(self, rows: int) -> int:
        return self.nonzeros * rows // max(self.rows, 1)

    def _assemble(self, pieces: Iterator[Entries], budget: Budget) -> Any:
        return budget.spend(
            lambda: assemble(
                budget.counted(pieces),
                budget.shape,
                budget.stored,
                budget.expected,
                dense=budget.dense,
                dtype=budget.dtype,
            )
        )

    def _range(self, rows: slice | None) -> tuple[int, int]:
        if rows is None:
            return 0, self.rows
        try:
            first, stop, step = rows.indices(self.rows)
        except (AttributeError, TypeError, ValueError):
            step = 0
        if step != 1 or not self.contents.shape:
            raise InvalidInputError(f"rows must be a slice of the first axis without a step, not {rows!r}")
        return first, max(first, stop)


class _Cursor:
    """Hands out consecutive ranges of positions, each counted from its own start."""

    def __init__(self, pieces: Iterator[Entries]) -> None:
        self._pieces = pieces
        self._piece: Entries | None = None
        self._position = 0

    def take(self, span: int) -> Iterator[Entries]:
        start, stop = self._position, self._position + span
        while self._position < stop:
            if self._piece is None or self._piece.stop <= self._position:
                self._piece = next(self._pieces)
            part = self._piece.between(self._position, stop)
            self._position = part.stop
            yield part.moved(-start)


def read_latest(begin: Callable[[], Snapshot], read: Callable[[Snapshot], Result]) -> Result:
    """Start again if the matrix is overwritten on the way."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return read(begin())
        except ConflictError:
            continue
    return read(begin())
