"""What `read_matrix` returns."""

from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._labels import Labels
from sparseshare.core.errors import SparseShareWarning


class ReadingWarning(SparseShareWarning):
    """The reader chose between readings of a file, or left some of its data out."""


# The defaults live on the classes, so that slices, copies and sums start without labels.


class LabelledCsr(sparse.csr_array):  # type: ignore[misc]
    """A `csr_array` with the labels of its file, and notes on how the file was read."""

    labels: Labels = Labels()
    notes: tuple[str, ...] = ()


class LabelledCoo(sparse.coo_array):  # type: ignore[misc]
    """A `coo_array` of more than two dimensions, with notes on how its file was read."""

    labels: Labels = Labels()
    notes: tuple[str, ...] = ()


class LabelledArray(np.ndarray[Any, np.dtype[Any]]):
    """An `ndarray` with the labels of its file, and notes on how the file was read."""

    labels: Labels = Labels()
    notes: tuple[str, ...] = ()

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        # Otherwise sum() and max() of a subclass give 0-D arrays instead of scalars.
        return array[()] if return_scalar else array
