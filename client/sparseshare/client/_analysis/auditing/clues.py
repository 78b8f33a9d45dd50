"""What a node can work out about each position that it stores, from those positions alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.schemes.exposure import Indices, View, contains

MIRROR_ABSENT, MIRROR_UNKNOWN, MIRROR_STORED = range(3)


@dataclass(frozen=True, eq=False)
class Clues:
    """Scores for a view's stored positions. The higher, the more likely real in most data."""

    counts: NDArray[np.float32]
    """The positions stored in its row, times those in its column."""
    neighbours: NDArray[np.int8]
    """The positions stored next to it: up to two away in its row, and one away above and below."""
    diagonal: NDArray[np.float32]
    """The positions stored on its diagonal."""
    mirror: NDArray[np.int8] | None
    """Whether (j, i) is stored too. None unless the matrix is square."""


def clues_in(view: View) -> Clues:
    rows, columns = np.divmod(view.stored, view.columns)
    return Clues(
        counts=_alike(rows) * _alike(columns),
        neighbours=_neighbours(view.stored, view.columns),
        diagonal=_alike(columns - rows),
        mirror=_mirror(view, rows, columns) if view.rows == view.columns else None,
    )


def _alike(lines: Indices) -> NDArray[np.float32]:
    """How often each item occurs. Only a short range of items is counted in a table."""
    if len(lines) and int(lines.max()) - int(lines.min()) < len(lines):
        labels = lines - lines.min()
    else:
        labels = np.unique(lines, return_inverse=True)[1]
    repeats: NDArray[np.float32] = np.bincount(labels).astype(np.float32).take(labels)
    return repeats


def _neighbours(stored: Indices, columns: int) -> NDArray[np.int8]:
    near: NDArray[Any] = np.zeros(len(stored), np.int8)
    for step, reach in ((-columns, 1), (0, 2), (columns, 1)):
        centres = stored + step
        near += np.searchsorted(stored, centres + reach, "right") - np.searchsorted(stored, centres - reach)
    return near


def _mirror(view: View, rows: Indices, columns: Indices) -> NDArray[np.int8]:
    edges = [edge for held in view.held for edge in (held.start, held.stop)]
    row_is_held = np.searchsorted(edges, columns, "right") % 2 == 1
    mirror = np.where(
        contains(np.sort(columns * view.columns + rows), view.stored), MIRROR_STORED, MIRROR_ABSENT
    )
    mirror[~row_is_held | (rows == columns)] = MIRROR_UNKNOWN
    return mirror.astype(np.int8)
