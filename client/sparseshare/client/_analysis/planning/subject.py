"""The matrix that a plan is for: a real one, or a description of one."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.client._interop.objects import labels_of, to_source
from sparseshare.client._labels import encode_labels
from sparseshare.core.crypto.alphabets import storable_dtype
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.manifest import check_shape, flat_shape
from sparseshare.core.matrix.sources import Source
from sparseshare.core.theory.laws import as_share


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


def subject_of(matrix: Any, shape: Sequence[int] | None, density: float | None, dtype: Any) -> Subject:
    if matrix is not None:
        if any(given is not None for given in (shape, density, dtype)):
            raise InvalidInputError("give a matrix, or its shape, density and dtype, not both")
        source = to_source(matrix)
        labels = encode_labels(labels_of(matrix))
        return Subject(source.shape, source.dtype, source.density, source, len(labels))
    if shape is None or density is None:
        raise InvalidInputError("give a matrix, or both its shape and its density")
    try:
        lengths = tuple(map(operator.index, shape))
    except TypeError:
        lengths = (-1,)
    if min(lengths, default=0) < 0:
        raise InvalidInputError(f"shape must be a sequence of integers of at least 0, not {shape!r}")
    stored_as = storable_dtype("float64" if dtype is None else dtype)
    cells = math.prod(check_shape(lengths))
    return Subject(lengths, stored_as, round(as_share("density", density) * cells) / max(cells, 1))
