"""Words to rows of like bytes and back, compiled.

`iinfo` gives a word's size as a constant, so that the inner loops unroll and the outer ones vectorise.
"""

import numpy as np

from sparseshare.core.util.jit import Array, compiled


@compiled
def by_byte(words: Array, rows: Array) -> None:
    for i in range(len(words)):
        word = np.uint64(words[i])
        for byte in range(np.iinfo(words.dtype).bits // 8):
            rows[byte, i] = word >> np.uint64(8 * byte)


@compiled
def by_word(rows: Array, words: Array) -> None:
    for i in range(len(words)):
        word = np.uint64(0)
        for byte in range(np.iinfo(words.dtype).bits // 8):
            word |= np.uint64(rows[byte, i]) << np.uint64(8 * byte)
        words[i] = word
