"""Sparse matrices from the arrays that binary files keep them as, whose indices scipy would trust."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, describe_shape, is_half, is_numeric, native
from sparseshare.client._files.entries import assemble
from sparseshare.client._files.packing.limits import check_size
from sparseshare.client._files.reading import Reading

_BUILDERS = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}


def from_compressed(
    layout: str, values: Array, indices: Array, pointers: Array, shape: Sequence[int], reading: Reading
) -> Any:
    """CSR, from the parts of a CSR, CSC or BSR matrix."""
    values, indices, pointers = (
        as_values(values, reading),
        *(as_indices(a, reading) for a in (indices, pointers)),
    )
    # scipy checks their order only if the last one is positive.
    if (pointers[1:] < pointers[:-1]).any():
        raise reading.error("it is damaged: the pointers of its sparse matrix go backwards")
    try:
        matrix = _BUILDERS[layout]((values, indices, pointers), shape=tuple(shape))
        matrix.check_format(full_check=True)
    except ValueError:
        raise _misfit(shape, reading) from None
    if layout == "csr" and matrix.has_canonical_format:
        return matrix
    entries = matrix.tocoo(copy=False)
    return from_coordinates(entries.data, entries.coords, shape, reading)


def from_columns(values: Array, rows: Array, pointers: Array, shape: Sequence[int], reading: Reading) -> Any:
    """CSR, from CSC parts."""
    check_rows(shape[0], reading)
    return from_compressed("csc", values, rows, pointers, shape, reading)


def check_rows(rows: int, reading: Reading) -> None:
    """CSR takes memory for each row that a file declares, even if the file spends nothing on it."""
    check_size(np.dtype(np.int32).itemsize * rows, reading.path)


def from_coordinates(
    values: Array, coordinates: Sequence[Array], shape: Sequence[int], reading: Reading
) -> Any:
    """CSR, or COO beyond two dimensions. Entries at one position add up, as in scipy."""
    values, axes, shape = (
        as_values(values, reading),
        [as_indices(a, reading) for a in coordinates],
        tuple(shape),
    )
    try:
        entries = sparse.coo_array((values, tuple(axes)), shape=shape)
    except ValueError:
        raise _misfit(shape, reading) from None
    if len(shape) == 2:
        return assemble(axes[0], axes[1], values, shape, reading, lambda _: None, repeats_add_up=True)
    # Numbering the distinct positions lets one row stand for any shape, however many cells it has.
    positions, numbers = np.unique(np.stack(entries.coords), axis=1, return_inverse=True)
    row = from_coordinates(values, (np.zeros(len(values), int), numbers.ravel()), (1, len(values)), reading)
    tensor = sparse.coo_array((row.data, tuple(positions)), shape=shape)
    return tensor.tocsr() if len(shape) == 1 else tensor


def as_values(values: Array, reading: Reading) -> Array:
    values = native(values)
    if not is_numeric(values.dtype):
        raise reading.error(f"its values are {values.dtype}, not numbers")
    if is_half(values.dtype):
        reading.note(f"Widened {values.dtype} to float32, which scipy can hold.")
        return values.astype(np.float32)
    return values


def as_indices(indices: Array, reading: Reading) -> Array:
    """Signed integers. scipy would drop fractions without a word."""
    if indices.dtype.kind == "i":
        return native(indices)
    if indices.dtype.kind in "uf":
        with np.errstate(invalid="ignore"):
            whole = indices.astype(np.int64)
        if (whole == indices).all():
            return whole
    raise reading.error("it is damaged: the indices or the shape of its sparse matrix are not whole numbers")


def _misfit(shape: Sequence[int], reading: Reading) -> Exception:
    return reading.error(f"it is damaged: its parts do not make a sparse {describe_shape(shape)} matrix")
