"""The matrix that a plan is for: a real one, or a description of one."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.matrix.sources import Source


@dataclass(frozen=True)
class Subject:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    density: float
    source: Source | None = None
    label_bytes: int = 0

    @property
    def rows(self) -> int:
        return flat_shape(self.shape)[0]

    @property
    def columns(self) -> int:
        return flat_shape(self.shape)[1]

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def nonzeros(self) -> int:
        return round(self.density * self.cells)

    @cached_property
    def positions(self) -> NDArray[np.int64] | None:
        if self.source is None:
            return None
        return np.concatenate([piece.offsets + piece.start for piece in self.source.pieces()])
