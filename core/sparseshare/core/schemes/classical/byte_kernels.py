"""Words to rows of like bytes and back, compiled."""

import numpy as np

from sparseshare.core.util.jit import Array, compiled


@compiled
def by_byte(words: Array, rows: Array) -> None:
    for byte in range(len(rows)):
        row, shift = rows[byte], np.uint64(8 * byte)
        for i in range(len(words)):
            row[i] = np.uint64(words[i]) >> shift


@compiled
def by_word(rows: Array, words: Array) -> None:
    """`words` start as zeros."""
    for byte in range(len(rows)):
        row, shift = rows[byte], np.uint64(8 * byte)
        for i in range(len(words)):
            words[i] |= np.uint64(row[i]) << shift
