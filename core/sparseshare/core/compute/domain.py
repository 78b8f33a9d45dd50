"""The matrices and vectors that products take."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError

MAX_AXIS = 1 << 27
MARGIN = 1 - 2.0**-20
_LEAST_VECTOR_BITS = 23
Floats = NDArray[np.float64]


def check_computable(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c" or dtype.itemsize > 8:
        raise InvalidInputError(f"compute=True takes bool, integer and floats up to 64 bits, not {dtype}")
    if len(shape) != 2 or max(shape) > MAX_AXIS:
        raise InvalidInputError(f"compute=True takes two axes of at most 2^27 each, not shape {shape}")


def finite(values: NDArray[Any], what: str) -> Floats:
    with np.errstate(invalid="ignore"):
        floats = values.astype(np.float64, copy=False)
    if not np.isfinite(floats).all():
        raise InvalidInputError(f"{what} holds {'NaN' if np.isnan(floats).any() else 'infinity'}")
    return floats


def is_exact(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biu"


def usual_precision(dtype: np.dtype[Any]) -> Literal["single", "double"]:
    """Single where a float32 holds every value of the dtype."""
    most_bytes = 2 if is_exact(dtype) else 4
    return "single" if dtype.itemsize <= most_bytes else "double"


def matrix_floats(values: NDArray[Any]) -> Floats:
    return finite(values, "products need finite values, and the matrix")


def vector_floats(vectors: NDArray[Any]) -> Floats:
    if vectors.dtype.kind not in "biuf" or vectors.dtype.itemsize > 8:
        raise InvalidInputError(f"vectors hold bool, integers or floats up to 64 bits, not {vectors.dtype}")
    return finite(vectors, "the vector")


def check_exact_fits(reach: float, room: int = 63) -> None:
    """`reach` bounds every sum. The margin covers the rounding of bounds that are summed in floats."""
    if reach >= 2.0 ** min(room, 63) * MARGIN:
        raise InvalidInputError(
            f"the exact product might not fit in {min(room, 63) + 1} bits: use smaller integers, or a float "
            "vector"
        )


def check_vector_bits(bits: float) -> None:
    if bits < _LEAST_VECTOR_BITS:
        raise InvalidInputError(
            "the matrix's integers leave too few bits for a float vector: store it with precision='double'"
        )


def check_product_fits(product: Floats) -> None:
    if not np.isfinite(product).all():
        raise InvalidInputError("the product is too large for float64: scale the vector down")
