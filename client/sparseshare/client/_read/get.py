"""Reading one version: whole, some rows, or block by block."""

import numbers
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._cluster.peers import describe
from sparseshare.client._labels import Labels, decode_labels, of_rows
from sparseshare.client._read.memory import Budget
from sparseshare.client._util.notices import warn
from sparseshare.client._versions.download import Download, Pin, after_compaction
from sparseshare.client._versions.survey import find
from sparseshare.core.errors import ConflictError, InvalidInputError, RedundancyWarning
from sparseshare.core.matrix.assembly import assemble, is_dense
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.rows import Rows, as_rows, is_ascending
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.sharing.decoder import Decoder

Result = TypeVar("Result")

_ATTEMPTS = 5
_BLOCK_ENTRIES = 1 << 20
_SHUFFLED_PASS_ENTRIES = 1 << 22
_FEWER_ROWS = "read some rows with rows= (--rows), or all of them in turn with get_blocks"
_SMALLER_BLOCKS = "pass a smaller block_rows to get_blocks or get_dask, or read some rows with get(rows=)"


class Labelled(NamedTuple):
    matrix: Any
    labels: Labels
    row_numbers: Rows


class Snapshot:
    """A matrix as it is now. Appends do not change it, and once it is replaced, reads raise ConflictError."""

    def __init__(
        self,
        cluster: Cluster,
        name: str,
        dense: bool = False,
        dtype: Any = None,
        *,
        pinned: Pin | None = None,
    ) -> None:
        self.download = Download(cluster, find(cluster, name))
        opened = self.download.opened
        if pinned:
            pinned.check(opened.manifest)
        self.pin = Pin.of(opened.manifest)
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

    def selected(self, rows: Any) -> Rows:
        if rows is not None and not self.contents.shape:
            raise InvalidInputError("a scalar has no rows")
        return as_rows(rows, self.rows)

    def labels(self, rows: Any = None) -> Labels:
        chosen = self.selected(rows)
        labels = decode_labels(*self._decoder.labels())
        self.warn_of_damage()
        return labels if rows is None else of_rows(labels, chosen)

    def matrix(self, rows: Any = None, progress: Callable[[int, int], object] | None = None) -> Any:
        chosen = self.selected(rows)
        matrix = self._rows_at_once(chosen, _FEWER_ROWS, progress)
        if progress:
            progress(len(chosen), len(chosen))
        return matrix

    def labelled(self, rows: Any) -> Labelled:
        if len(self.contents.shape) != 2:
            raise InvalidInputError(
                f"a table has two axes, and this array has shape {self.contents.shape}: use get"
            )
        return Labelled(self.matrix(rows), self.labels(rows), self.selected(rows))

    def block(self, rows: Rows) -> Any:
        (block,) = self.blocks(rows, len(rows)) if len(rows) else [self.no_rows()]
        return block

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

    def blocks(self, rows: Rows, height: int) -> Iterator[Any]:
        done = 0
        while done < len(rows):
            try:
                for block in self._pass(rows[done : done + self._rows_per_pass(rows, height)], height):
                    yield block
                    done += height
            except ConflictError:
                self.download = after_compaction(self.download)
                self._decoder = Decoder(self.download.opened, self.download)
        self.warn_of_damage()

    def _rows_per_pass(self, rows: Rows, height: int) -> int:
        """Rows that are stored in another order must be gathered, so a pass keeps as many as it may."""
        if is_ascending(rows) and not self.contents.policy.shuffle:
            return len(rows)
        return height * max(1, self.block_height(None, _SHUFFLED_PASS_ENTRIES) // height)

    def _pass(self, rows: Rows, height: int) -> Iterator[Any]:
        # The first block sets off any gathering, and so bears its cost.
        budget = self._budget(min(height, len(rows)), _SMALLER_BLOCKS, gathered=rows)
        with closing(self._decoder.entries(rows, budget.gathered)) as pieces:
            cursor = _Cursor(pieces)
            for top in range(0, len(rows), height):
                count = min(height, len(rows) - top)
                if top:
                    budget = self._budget(count, _SMALLER_BLOCKS)
                yield self._assemble(cursor.take(count * self._columns), budget)

    def warn_of_damage(self) -> None:
        if damage := self.download.damage:
            name = self.download.current.name
            warn(
                f"{name!r} was read whole, but is damaged on {describe(damage)}: run `repair`",
                RedundancyWarning,
            )

    def _rows_at_once(self, rows: Rows, advice: str, progress: Callable[[int, int], object] | None) -> Any:
        def reported(pieces: Iterator[Entries]) -> Iterator[Entries]:
            for piece in pieces:
                if progress:
                    progress(piece.start // self._columns, len(rows))
                yield piece

        budget = self._budget(len(rows), advice, gathered=rows)
        with closing(self._decoder.entries(rows, budget.gathered)) as pieces:
            matrix = self._assemble(reported(pieces), budget)
        self.warn_of_damage()
        return matrix

    def _budget(self, rows: int, advice: str, gathered: Rows = range(0)) -> Budget:
        is_gathered = self.contents.policy.shuffle or not is_ascending(gathered)
        shape = (rows, *self.contents.shape[1:]) if self.contents.shape else ()
        return Budget(
            self.download.current.name,
            advice,
            shape,
            self.contents.dtype,
            self._dtype,
            is_dense(shape, self._dtype, self._dense),
            expected=self._expected(rows),
            expected_gathered=self._expected(len(gathered)) if is_gathered else 0,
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
