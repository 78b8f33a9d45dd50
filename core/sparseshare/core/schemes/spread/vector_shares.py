"""Shamir's shares of Qᵀ x, in which each piece has its line's entry, or zero if it has no line."""

import os
import threading
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.fields import Elements, Field
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream, derive
from sparseshare.core.schemes.products import Node, Operands
from sparseshare.core.schemes.spread.segment import PiecedSegment

_KEPT_SLICES = 8
"""Beyond one for each segment, whose last may be tiny."""


class VectorShares:
    """One product's polynomials. A node may have one point on them, whatever it later claims to be.

    Shares are made slice by slice as they are sent, and few are kept: the product's key gives them again.
    """

    def __init__(
        self, field: Field, colluders: int, secrets: Mapping[PiecedSegment, WordMatrix], transpose: bool
    ) -> None:
        self._field, self._colluders, self._transpose = field, colluders, transpose
        self._key = os.urandom(KEY_BYTES)
        self._by_line = {
            segment: field.from_signed(np.concatenate([secret, np.zeros_like(secret[:1])]))
            for segment, secret in secrets.items()
        }
        self._given: dict[Node, int] = {}

    def may_give(self, node: Node, slot: int) -> bool:
        return self._given.get(node, slot) == slot

    def jobs(self, asked: Mapping[int, Node]) -> dict[Node, Operands]:
        self._given |= {node: slot for slot, node in asked.items()}
        _, vectors, words = next(iter(self._by_line.values())).shape
        # The nodes are sent their slices at about the same time, so the first to need one makes it for all.
        kept = lru_cache(_KEPT_SLICES + len(self._by_line))
        points, lock = kept(partial(self._points, set(asked))), threading.Lock()

        def shares(segment: PiecedSegment, slot: int) -> Iterator[Elements]:
            for part in segment.slices(vectors):
                with lock:
                    share = points(segment, part.start, part.stop)[slot]
                yield share

        return {
            node: Operands({each.panel(slot): shares(each, slot) for each in self._by_line}, vectors, words)
            for slot, node in asked.items()
        }

    def _points(
        self, slots: Collection[int], segment: PiecedSegment, first: int, stop: int
    ) -> dict[int, Elements]:
        secret = self._by_line[segment].take(segment.owners(self._transpose)[first:stop], axis=0, mode="clip")
        noise = Keystream(derive(self._key, f"vector {segment.first_block} {first}"))
        points = self._field.shares(secret, self._colluders, noise, add=partial(_sum, self._field))
        return {slot: point for slot, point in enumerate(islice(points, max(slots) + 1)) if slot in slots}


def _sum(field: Field, left: Elements, right: Elements) -> Elements:
    from sparseshare.core.schemes.spread import field_kernels as kernels

    if field.words > 1:
        return field.add(left, right)
    total = np.empty_like(left)
    kernels.narrow_sum(left.reshape(-1), right.reshape(-1), total.reshape(-1))
    return total
