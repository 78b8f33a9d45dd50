"""What an operator and its transpose have in common: rows of a stored matrix, and its nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.client._cluster.cluster import Cluster
from sparseshare.client._compute.workers import NodeWorkers
from sparseshare.client._labels import Labels, decode_labels, of_rows
from sparseshare.client._settings import Settings
from sparseshare.client._versions.download import Download, Pin, after_compaction
from sparseshare.client._versions.survey import find
from sparseshare.core.compute.domain import check_exact_fits, is_exact, vector_floats
from sparseshare.core.compute.lanes import LANES
from sparseshare.core.errors import ConflictError, InvalidInputError
from sparseshare.core.matrix.rows import Rows, Wanted, as_rows, is_ascending
from sparseshare.core.schemes.products import ProductOptions
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.sharing.decoder import Decoder

_BATCH_WORDS = 1 << 23


@dataclass(frozen=True)
class _Recipe:
    """All that is pickled. It holds no secret."""

    settings: Settings
    name: str
    pin: Pin
    rows: Rows
    shape: tuple[int, int]
    is_exact: bool
    options: ProductOptions


class StoredRows:
    def __init__(self, cluster: Cluster, name: str, rows: Any, options: ProductOptions) -> None:
        download = Download(cluster, find(cluster, name))
        manifest = download.opened.manifest
        contents = manifest.matrix
        if not contents.policy.compute:
            raise InvalidInputError(
                f"nodes cannot multiply by {name!r}: store it with Policy(scheme='spread') or "
                "Policy(compute=True), or get it and multiply here"
            )
        chosen = as_rows(rows, contents.rows)
        shape = (len(chosen), contents.columns)
        self._recipe = _Recipe(
            cluster.settings, name, Pin.of(manifest), chosen, shape, is_exact(contents.dtype), options
        )
        self._open: _Open | None = _Open(download, self._recipe)

    def __getstate__(self) -> _Recipe:
        return self._recipe

    def __setstate__(self, recipe: _Recipe) -> None:
        self._recipe, self._open = recipe, None

    @property
    def shape(self) -> tuple[int, int]:
        return self._recipe.shape

    @property
    def is_exact(self) -> bool:
        return self._recipe.is_exact

    @property
    def opened(self) -> "_Open":
        if self._open is None:
            cluster = Cluster(self._recipe.settings)
            self._open = _Open(Download(cluster, find(cluster, self._recipe.name)), self._recipe)
        return self._open

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]:
        while True:
            opened = self.opened
            try:
                return opened.multiply(vectors, transpose)
            except ConflictError:
                self._open = _Open(after_compaction(opened.download), self._recipe)

    def labels(self) -> Labels:
        cluster = self.opened.download.cluster
        download = Download(cluster, find(cluster, self._recipe.name))
        self._recipe.pin.check(download.opened.manifest)
        return of_rows(decode_labels(*Decoder(download.opened, download).labels()), self._recipe.rows)


class _Open:
    """Nodes multiply by whole segments: those that have any of the rows."""

    def __init__(self, download: Download, recipe: _Recipe) -> None:
        recipe.pin.check(download.opened.manifest)
        self.download, whole = download, download.opened.stored(download)
        edges = np.array([(rows.start, rows.stop) for rows in whole.contents.row_ranges])
        distinct = recipe.rows if is_ascending(recipe.rows) else np.unique(recipe.rows)
        is_used = Wanted(distinct).meets(*edges.T) if len(distinct) else np.zeros(len(edges), bool)
        stored = whole.of_segments(np.flatnonzero(is_used).tolist())
        self._shape = stored.contents.shape
        self._rows = None
        """Where the operator's rows are among those of the segments, unless they are just those."""
        if not (distinct is recipe.rows and len(distinct) == stored.contents.rows):
            skipped = np.cumsum(np.where(is_used, 0, edges[:, 1] - edges[:, 0]))
            rows = (
                np.arange(distinct.start, distinct.stop)
                if isinstance(distinct, range)
                else np.asarray(recipe.rows)
            )
            self._rows = rows - skipped.take(np.searchsorted(edges[:, 1], rows, "right"))
        self._workers = NodeWorkers(download)
        self.multiplier = scheme_of(stored.contents.policy).multiplier(stored, self._workers, recipe.options)

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]:
        width, products = max(1, _BATCH_WORDS // max(self.multiplier.vector_words, *self._shape)), []
        if LANES < width < vectors.shape[1]:
            width -= width % LANES
        for first in range(0, vectors.shape[1], width):
            batch = vectors[:, first : first + width]
            with self._workers.product():
                product = self.multiplier.multiply(self._spread(batch) if transpose else batch, transpose)
            products.append(product if transpose or self._rows is None else product[self._rows])
        return products[0] if len(products) == 1 else np.hstack(products)

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float:
        if not transpose or self._rows is None:
            return self.multiplier.error_bound(vectors, transpose)
        bound = self.multiplier.error_bound(self._spread(vectors), transpose)
        repeats = int(np.bincount(self._rows).max())
        if repeats == 1 or is_exact(vectors.dtype):
            return bound
        # The entries for a repeated row are first added in floats, which may cancel.
        return bound + repeats * self.multiplier.error_bound(self._spread(np.abs(vectors)), transpose)

    def row_squares(self) -> NDArray[Any] | None:
        squares = self.multiplier.squares(axis=1)
        return squares if squares is None or self._rows is None else squares[self._rows]

    def column_squares(self) -> NDArray[Any] | None:
        """The secret header has them for whole segments alone."""
        return self.multiplier.squares(axis=0) if self._rows is None else None

    def _spread(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """An entry for every row of the segments."""
        if self._rows is None:
            return vectors
        floats = vector_floats(vectors)
        if is_exact(vectors.dtype):
            check_exact_fits(float(np.abs(floats).max()) * np.bincount(self._rows).max())
        spread = np.zeros(
            (self._shape[0], vectors.shape[1]), np.int64 if is_exact(vectors.dtype) else np.float64
        )
        np.add.at(spread, self._rows, vectors.astype(spread.dtype))
        return spread
