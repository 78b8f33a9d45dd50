"""Blocks of one-word vectors in groups whose entries for one row fill a cache line, and a vector register.

A product waits mostly for memory, so a group then costs little more than one vector.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.words import WordMatrix

LANES = 8
LEAST_LANES = 3
"""Fewer vectors are multiplied one by one, as are those of two words."""


def aligned_zeros(*shape: int) -> NDArray[np.uint64]:
    spare = np.zeros(math.prod(shape) + LANES, np.uint64)
    first = -(spare.ctypes.data // spare.itemsize) % LANES
    return spare[first : first + math.prod(shape)].reshape(shape)


def grouped(vectors: WordMatrix) -> NDArray[np.uint64]:
    """Of shape (groups, length, lanes): the words of one vector, or LANES vectors. Spare lanes are zero."""
    length, count, words = vectors.shape
    if count < LEAST_LANES or words > 1:
        return np.ascontiguousarray(vectors.swapaxes(0, 1))
    if count == LANES and vectors.flags.c_contiguous and not vectors.ctypes.data % (LANES * vectors.itemsize):
        return vectors.reshape(1, length, LANES)
    groups = aligned_zeros(-(-count // LANES), length, LANES)
    for group, first in zip(groups, range(0, count, LANES), strict=True):
        group[:, : count - first] = vectors[:, first : first + LANES, 0]
    return groups


def ungrouped(groups: NDArray[np.uint64], count: int, words: int) -> WordMatrix:
    side_by_side = groups[0] if len(groups) == 1 else np.hstack(list(groups))
    return np.ascontiguousarray(side_by_side[:, : count * words]).reshape(groups.shape[1], count, words)
