"""Counting 4-cycles, compiled. As sparse products, it would fill in far more than the stored positions."""

import numpy as np

from sparseshare.core.util.jit import Array, compiled

Side = tuple[Array, Array]
"""The index pointers and indices of a CSR pattern."""


@compiled
def count_cycles(along: Side, across: Side, lines: Array, places: Array, counts: Array) -> None:
    """For each position of these lines. `across` is the transpose, and `places` says where a count goes."""
    starts, crossings = along
    other_starts, others = across
    overlaps = np.zeros(len(starts) - 1, np.int32)
    for line in lines:
        own = crossings[starts[line] : starts[line + 1]]
        for crossing in own:
            for other in others[other_starts[crossing] : other_starts[crossing + 1]]:
                overlaps[other] += 1
        overlaps[line] = 1
        for at, crossing in enumerate(own):
            total = 0
            for other in others[other_starts[crossing] : other_starts[crossing + 1]]:
                total += overlaps[other] - 1  # One of the overlaps is this crossing itself.
            counts[places[starts[line] + at]] = total
        for crossing in own:
            for other in others[other_starts[crossing] : other_starts[crossing + 1]]:
                overlaps[other] = 0
