"""Conversions between dense and sparse arrays, and between dtypes, that keep every bit."""

import operator
import re
from collections.abc import Sequence
from typing import Any

import ml_dtypes
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparseshare.client._files.reading import Reading, option
from sparseshare.core.errors import InvalidInputError

Array = NDArray[Any]
BFLOAT16 = np.dtype(ml_dtypes.bfloat16)
LARGEST_EXACT_FLOAT = 2**53


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc" or dtype == BFLOAT16


def is_half(dtype: np.dtype[Any]) -> bool:
    """Whether it is one of the two dtypes that scipy cannot hold."""
    return dtype in (np.dtype(np.float16), BFLOAT16)


def native(array: Array) -> Array:
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def parse_dtype(dtype: Any) -> np.dtype[Any]:
    try:
        parsed: np.dtype[Any] = np.dtype(dtype)
        if is_numeric(parsed):
            return parsed
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InvalidInputError(
        f"{dtype!r} is not a numeric dtype; pass {option('dtype', 'float32')} or the like"
    )


def parse_shape(shape: str | Sequence[int]) -> tuple[int, ...]:
    try:
        parts = map(int, re.split("[x×,]", shape.lower())) if isinstance(shape, str) else shape
        lengths = tuple(map(operator.index, parts))
        if len(lengths) in (1, 2) and all(0 <= length < 2**63 for length in lengths):
            return lengths
    except (TypeError, ValueError):
        pass
    raise InvalidInputError(f"{shape!r} is not a shape; pass shape=(100, 20) (--shape 100x20) or the like")


def matrix_shape(shape: Sequence[int]) -> tuple[int, int]:
    """A shape that `parse_shape` gave, with a vector as one column."""
    return shape[0], shape[1] if len(shape) == 2 else 1


def describe_shape(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def is_entry(values: Array) -> Array:
    """Which values a sparse matrix must hold: all but 0, so -0.0 too."""
    found: Array = values != 0
    if values.dtype.kind in "fc":
        found |= np.signbit(values.real)
    if values.dtype.kind == "c":
        found |= np.signbit(values.imag)
    return found


def to_dense(matrix: Any) -> Array:
    """The dense form of a matrix without repeated positions. `toarray` adds to 0, which loses -0.0."""
    if not sparse.issparse(matrix):
        return np.asarray(matrix)
    entries = matrix.tocoo()
    dense = np.zeros(matrix.shape, matrix.dtype)
    dense[entries.coords] = entries.data
    return dense


def to_csr(matrix: Any) -> Any:
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix)
    values = matrix.astype(np.float32) if is_half(matrix.dtype) else matrix
    positions = np.nonzero(is_entry(values))
    return sparse.coo_array((values[positions], positions), shape=matrix.shape).tocsr()


def as_float_if_exact(values: Array, reading: Reading) -> Array:
    """For formats whose values are real numbers, even where they are written without a point."""
    if values.dtype.kind not in "iu" or reading.dtype is not None:
        return values
    if values.size and max(int(values.max()), -int(values.min())) > LARGEST_EXACT_FLOAT:
        reading.note(f"Read as {values.dtype}, since float64 would round integers above 2^53.")
        return values
    return values.astype(np.float64)


def convert(values: Array, dtype: np.dtype[Any], reading: Reading) -> Array:
    """Round to a narrower float if asked, but never wrap, truncate or overflow."""
    if values.dtype == dtype:
        return values
    if values.dtype.kind == "c" and dtype.kind != "c":
        if values.imag.any():
            raise reading.error(f"{dtype} cannot hold its complex values")
        values = values.real
    values = values.astype(np.float32) if is_half(values.dtype) else values
    with np.errstate(all="ignore"):
        converted = values.astype(dtype)
        restored = (converted if values.dtype.kind == "c" else converted.real).astype(values.dtype)
        changed = (restored != values) & ~np.isnan(values)
        if dtype.kind in "biu":
            unfit = changed | (converted != values)
        else:
            unfit = np.isfinite(values) & ~np.isfinite(converted)
    if unfit.any():
        raise reading.error(
            f"{dtype} cannot hold {unfit.sum():,} of its values; pass a wider dtype (--dtype)"
        )
    if changed.any():
        reading.note(f"Rounded {changed.sum():,} of the values to {dtype}.")
    return converted
