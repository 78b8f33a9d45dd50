"""What `read_matrix` returns."""

from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._labels import Labels
from sparseshare.core.errors import SparseShareWarning


class ReadingWarning(SparseShareWarning):
    """The reader chose between readings of a file, or left some of its data out."""


# The defaults live on the classes, so that slices, copies and sums start without labels.
# A transpose keeps them.


class LabelledCsr(sparse.csr_array):  # type: ignore[misc]
    """A `csr_array` with the labels of its file, and notes on how the file was read."""

    labels: Labels = Labels()
    notes: tuple[str, ...] = ()

    def transpose(self, axes: Any = None, copy: bool = False) -> Any:
        plain = super().transpose(axes, copy)
        return _labelled(LabelledCsc(plain), self.labels.T, self.notes) if self.ndim == 2 else plain


class LabelledCsc(sparse.csc_array):  # type: ignore[misc]
    """The transpose of a `LabelledCsr`."""

    labels: Labels = Labels()
    notes: tuple[str, ...] = ()

    def transpose(self, axes: Any = None, copy: bool = False) -> Any:
        return _labelled(LabelledCsr(super().transpose(axes, copy)), self.labels.T, self.notes)

    def tocsr(self, copy: bool = False) -> Any:
        return _labelled(LabelledCsr(super().tocsr(copy)), self.labels, self.notes)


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

    def transpose(self, *axes: Any) -> Any:
        plain = super().transpose(*axes)
        order = np.ravel([each for each in axes if each is not None])
        is_swapped = self.ndim == 2 and (not len(order) or order[0] % 2 == 1)
        return _labelled(plain, self.labels.T, self.notes) if is_swapped else plain

    @property
    def T(self) -> Any:
        return self.transpose()


def _labelled(array: Any, labels: Labels, notes: tuple[str, ...]) -> Any:
    array.labels, array.notes = labels, notes
    return array
