"""From the arguments of `plan` to the matrix that they describe."""

import math
import operator
from collections.abc import Sequence
from typing import Any

from sparseshare.client._interop.objects import labels_of, to_source
from sparseshare.client._labels import encode_labels
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.theory.laws import as_fraction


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
    return Subject(lengths, stored_as, round(as_fraction("density", density) * cells) / max(cells, 1))
