"""The matrix and a node's view of it as small grey images, whatever the matrix's size."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.sources import Source
from sparseshare.core.schemes.exposure import Indices, View

Image = NDArray[np.float64]

_PIXELS = 400
_TILES_DOWN, _TILES_ACROSS = 4, 5
_MAX_TILE_PIXELS = 1 << 20


@dataclass(frozen=True, eq=False)
class Scene:
    """What the pictures are drawn from. Without a view, a node sees uniform noise or nothing."""

    source: Source
    noise: bool
    view: View | None = None

    def images(self, image_shape: Sequence[int] | None) -> tuple[Image, Image]:
        if self.source.rows * self.source.columns == 0:
            return np.zeros((1, 1)), np.zeros((1, 1))
        matrix, seen = self._overviews() if image_shape is None else self._tiles(self._checked(image_shape))
        if self.noise:
            # Any noise depicts a share that is independent of the matrix.
            seen = seen + np.random.default_rng(0).random(seen.shape)
        return matrix, seen

    def _overviews(self) -> tuple[Image, Image]:
        source, view = self.source, self.view
        shape, every_row = (source.rows, source.columns), [range(source.rows)]
        matrix = _overview((piece.offsets + piece.start for piece in source.pieces()), shape, every_row)
        if view is None:
            return matrix, np.zeros_like(matrix)
        return matrix, _overview([view.stored], (view.rows, view.columns), view.held)

    def _tiles(self, shape: tuple[int, int]) -> tuple[Image, Image]:
        """Rows from all over what the node holds, and the rows of the matrix that they stand for."""
        view, pixels = self.view, math.prod(shape)
        firsts, heights = _firsts_and_heights(view.held if view else [range(self.source.rows)])
        total, ends = int(heights.sum()), np.cumsum(heights)
        count = min(total, _TILES_DOWN * _TILES_ACROSS)
        picks = np.array([i * total // count for i in range(count)])
        ranges = np.searchsorted(ends, picks, "right")
        rows = firsts[ranges] + picks - (ends - heights)[ranges]
        originals = view.row_origins(rows) if view else rows
        matrix, seen = np.zeros((2, count, pixels))
        for i, (row, original) in enumerate(zip(rows.tolist(), originals.tolist(), strict=True)):
            for piece in self.source.pieces(original, original + 1) if original >= 0 else ():
                matrix[i, piece.between(0, pixels).offsets + piece.start] = 1
            if view:
                start = row * view.columns
                first, end = np.searchsorted(view.stored, [start, start + min(pixels, view.columns)])
                seen[i, view.stored[first:end] - start] = 1
        return _tiled(matrix, shape), _tiled(seen, shape)

    def _checked(self, image_shape: Sequence[int]) -> tuple[int, int]:
        sides = tuple(image_shape) if isinstance(image_shape, Iterable) else ()
        if len(sides) != 2 or not all(isinstance(side, numbers.Integral) and int(side) > 0 for side in sides):
            raise InvalidInputError(f"image_shape must be a positive height and width, not {image_shape!r}")
        height, width = map(int, sides)
        most = min(self.source.columns, _MAX_TILE_PIXELS)
        if height * width > most:
            raise InvalidInputError(
                f"image_shape {height} x {width} is more than the {most:,} pixels that a row gives"
            )
        return height, width


def _firsts_and_heights(held: Sequence[range]) -> tuple[Indices, Indices]:
    firsts, heights = np.array([(rows.start, rows.stop - rows.start) for rows in held], np.int64).T
    return firsts, heights


def _overview(parts: Iterable[Indices], shape: tuple[int, int], held: Sequence[range]) -> Image:
    """Each pixel is the fraction of its held cells that are filled."""
    rows, columns = shape
    tall, wide = -(-rows // _PIXELS), -(-columns // _PIXELS)
    tops, lefts = np.arange(-(-rows // tall)) * tall, np.arange(-(-columns // wide)) * wide
    counts = np.zeros(len(tops) * len(lefts))
    for positions in parts:
        row, column = np.divmod(positions, columns)
        counts += np.bincount(row // tall * len(lefts) + column // wide, minlength=counts.size)
    firsts, lengths = _firsts_and_heights(held)
    heights = np.diff(np.clip(np.append(tops, rows)[:, None] - firsts, 0, lengths).sum(axis=1))
    cells = np.outer(np.where(heights > 0, heights, np.nan), np.diff(np.append(lefts, columns)))
    filled: Image = counts.reshape(cells.shape) / cells
    return filled


def _tiled(rows: Image, shape: tuple[int, int]) -> Image:
    across = min(len(rows), _TILES_ACROSS)
    down, (height, width) = -(-len(rows) // across), shape
    tiles = np.full((down * across, height + 1, width + 1), np.nan)
    tiles[: len(rows), :height, :width] = rows.reshape(-1, height, width)
    sheet = tiles.reshape(down, across, height + 1, width + 1).swapaxes(1, 2).reshape(down * (height + 1), -1)
    return sheet[:-1, :-1]
