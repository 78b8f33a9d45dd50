"""Real entries and decoys into one list, compiled."""

from typing import Any

import numpy as np

from sparseshare.core.util.jit import Array, compiled

_ZERO, _ONE, _SIGN = map(np.uint64, (0, 1, 63))
_DIGIT_BITS = 11
_DIGIT = np.uint64((1 << _DIGIT_BITS) - 1)


@compiled
def _by_digit(items: Array, shift: int, ordered: Array) -> None:
    starts = np.zeros(1 << _DIGIT_BITS, np.uint32)
    for item in items:
        starts[np.uint64(item) >> np.uint64(shift) & _DIGIT] += 1
    starts[:] = np.cumsum(starts) - starts
    for item in items:
        digit = np.uint64(item) >> np.uint64(shift) & _DIGIT
        ordered[starts[digit]] = item
        starts[digit] += 1


@compiled
def sort_uniform(items: Array, bits: int) -> None:
    """Numbers spread evenly over so many bits. Two digits put nearly all in order, and insertion the rest."""
    spare, shift = np.empty_like(items), max(bits - 2 * _DIGIT_BITS, 0)
    _by_digit(items, shift, spare)
    _by_digit(spare, shift + _DIGIT_BITS, items)
    for i in range(_ONE, np.uint64(len(items))):
        item, at = items[i], np.uint64(i)
        while at and items[at - _ONE] > item:
            items[at], items[at - _ONE] = items[at - _ONE], item
            at -= _ONE


@compiled
def merge(reals: Array, real_values: Array, decoys: Array, offsets: Array, values: Array) -> Any:
    """Both lists ascend. Gives the count. Which comes next cannot be predicted, so a mask picks it."""
    count, real, decoy, before = _ZERO, _ZERO, _ZERO, ~_ZERO
    while real < len(reals) and decoy < len(decoys):
        for _ in range(np.uint64(min(len(reals) - np.int64(real), len(decoys) - np.int64(decoy)))):
            lead = np.uint64(decoys[decoy]) - np.uint64(reals[real])
            is_decoy = lead >> _SIGN
            if_real = is_decoy - _ONE
            offset = np.uint64(decoys[decoy]) - (lead & if_real)
            offsets[count], values[count] = offset, np.uint64(real_values[real]) & if_real
            real, decoy = real - if_real, decoy + is_decoy
            count, before = count + np.uint64(offset != before), offset
    for at in range(real, np.uint64(len(reals))):
        offsets[count], values[count] = reals[at], real_values[at]
        count += _ONE
    for at in range(decoy, np.uint64(len(decoys))):
        offset = np.uint64(decoys[at])
        offsets[count], values[count] = offset, 0
        count, before = count + np.uint64(offset != before), offset
    return count
