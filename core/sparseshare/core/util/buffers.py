"""Bytes that may be a view of a message, a frame or an array, so that they need not be copied."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Buffer = bytes | memoryview


def bytes_of(array: NDArray[Any]) -> memoryview:
    return np.ascontiguousarray(array).view(np.uint8).data.toreadonly()


def are_equal(one: Buffer, other: Buffer) -> bool:
    """Python compares views item by item, which is many times slower."""
    return len(one) == len(other) and bytes(one).startswith(other)
