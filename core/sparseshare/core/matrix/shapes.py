"""Any array as a matrix: its first axis is the rows, and the others are the columns."""

import math

from sparseshare.core.errors import InvalidInputError

MAX_AXES = 32


def check_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(map(int, shape))
    if len(shape) > MAX_AXES or min(shape, default=0) < 0 or math.prod(filter(None, shape)) >= 2**63:
        raise InvalidInputError(
            f"shape {shape[:MAX_AXES]} is past the limit of {MAX_AXES} axes and fewer than 2^63 positions"
        )
    return shape


def flat_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    return (shape[0] if shape else 1), math.prod(shape[1:])


def operand_and_product(shape: tuple[int, ...], transpose: bool) -> tuple[int, int]:
    """The length of a vector that the matrix, or its transpose, multiplies, and that of the result."""
    rows, columns = shape
    return (rows, columns) if transpose else (columns, rows)
