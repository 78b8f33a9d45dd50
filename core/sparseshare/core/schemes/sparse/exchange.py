"""Products with sub-shares: on the nodes wherever that hides the vector, and here otherwise."""

import os
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.schemes.contents import Stored
from sparseshare.core.schemes.products import Job, Node, WordMatrix, Workers
from sparseshare.core.schemes.sparse.factor import Slab, SparseFactor
from sparseshare.core.theory.placement import SubShare, sub_share_blocks, sub_share_rows


class Exchange:
    def __init__(self, stored: Stored, workers: Workers, hide_vector: bool) -> None:
        self._stored, self._workers, self._hide = stored, workers, hide_vector
        self._holders_needed = 2 if hide_vector else 1
        self._fetched: dict[SubShare, list[Slab]] = {}

    def multiply(self, operands: Job, transpose: bool) -> Job:
        products: Job = {}
        while pending := {part: words for part, words in operands.items() if part not in products}:
            products |= self._attempt(pending, transpose)
        return products

    def _attempt(self, operands: Job, transpose: bool) -> Job:
        """Those products that succeed. Masks are drawn anew, so a retry never completes an earlier pair."""
        masks = Keystream(os.urandom(KEY_BYTES))
        jobs: dict[Node, Job] = defaultdict(dict)
        asked: dict[SubShare, Sequence[Node]] = {}
        irreplaceable: set[Node] = set()
        products: Job = {}
        for part, words in operands.items():
            usable = self._workers.usable(part)
            if len(usable) < self._holders_needed:
                products[part] = self._here(part, words, transpose)
                continue
            self._fetched.pop(part, None)
            asked[part] = usable[: self._holders_needed]
            if len(usable) == self._holders_needed:
                irreplaceable.update(usable)
            for node, operand in zip(asked[part], self._disguised(words, masks), strict=True):
                jobs[node][part] = operand
        answers = self._workers.multiply(jobs, transpose, replaceable=jobs.keys() - irreplaceable)
        for part, nodes in asked.items():
            if all(node in answers for node in nodes):
                products[part] = self._undisguised([answers[node][part] for node in nodes])
        return products

    def _disguised(self, words: WordMatrix, masks: Keystream) -> list[WordMatrix]:
        """x + u for one holder and u for another, or x itself."""
        if not self._hide:
            return [words]
        mask = masks.words(words.size, np.uint64).reshape(words.shape)
        return [words + mask, mask]

    def _undisguised(self, answers: list[WordMatrix]) -> WordMatrix:
        return answers[0] - answers[1] if self._hide else answers[0]

    def _here(self, part: SubShare, words: WordMatrix, transpose: bool) -> WordMatrix:
        contents = self._stored.contents
        factor = SparseFactor(
            (sub_share_rows(contents.runs, contents.placement.nodes)[part.number], contents.columns)
        )
        if part not in self._fetched:
            blocks = sub_share_blocks(contents.runs, part.number, contents.placement.nodes)
            with self._stored.supply.chunks(part, blocks) as chunks:
                self._fetched[part] = list(factor.slabs(chunks))
        return factor.multiply(self._fetched[part], words, transpose)
