"""Products with panels: on the nodes wherever that hides the vector, and here otherwise."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sparseshare.core.compute import words
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.schemes.contents import Stored
from sparseshare.core.schemes.products import Cost, Job, Node, Operands, Panel, Workers
from sparseshare.core.schemes.sparse.factor import Slab, SparseFactor
from sparseshare.core.theory.placement import sub_share_blocks


class _Answer(NamedTuple):
    node: Node
    operand: WordMatrix
    product: WordMatrix


class Exchange:
    def __init__(self, stored: Stored, workers: Workers, hide_vector: bool) -> None:
        self._stored, self._workers, self._hide = stored, workers, hide_vector
        self._holders_needed = 2 if hide_vector else 1
        self._fetched: dict[Panel, list[Slab]] = {}
        self._answers: dict[Panel, list[_Answer]] = {}

    def multiply(self, operands: Job, transpose: bool) -> Job:
        products: Job = {}
        self._answers = {}
        while pending := {panel: operand for panel, operand in operands.items() if panel not in products}:
            products |= self._attempt(pending, transpose)
        return products

    def corrections(self, segment: int, transpose: bool) -> Iterator[Job]:
        """The true product of each panel that the last `multiply` was lied to about, one by one.

        A failed check does not say which holder lied, and the other must not be sent the same operand. So
        the panel is fetched, where its tags show the truth.
        """
        pending = {panel: answers for panel, answers in self._answers.items() if panel.segment == segment}
        liars: set[Node] = set()
        while pending:
            panel = max(pending, key=lambda each: any(answer.node in liars for answer in pending[each]))
            answers = pending.pop(panel)
            truths = [self._here(panel, answer.operand, transpose) for answer in answers]
            false = {
                answer.node
                for answer, truth in zip(answers, truths, strict=True)
                if not np.array_equal(answer.product, truth)
            }
            for node in false - liars:
                self._workers.distrust(node)
            liars |= false
            if false:
                yield {panel: self._undisguised(truths)}
            else:
                del self._fetched[panel]

    def _attempt(self, operands: Job, transpose: bool) -> Job:
        """Those products that succeed. Masks are drawn anew, so a retry never completes an earlier pair."""
        masks = Keystream(os.urandom(KEY_BYTES))
        jobs: dict[Node, Job] = defaultdict(dict)
        asked: dict[Panel, Sequence[Node]] = {}
        irreplaceable: set[Node] = set()
        products: Job = {}
        for panel, operand in operands.items():
            usable = self._workers.usable(panel.sub_share)
            if len(usable) < self._holders_needed:
                products[panel] = self._here(panel, operand, transpose)
                continue
            self._fetched.pop(panel, None)
            asked[panel] = usable[: self._holders_needed]
            if len(usable) == self._holders_needed:
                irreplaceable.update(usable)
            for node, disguised in zip(asked[panel], self._disguised(operand, masks), strict=True):
                jobs[node][panel] = disguised
        costs = {node: Cost.COSTLY if node in irreplaceable else Cost.CHEAP for node in jobs}
        replies = self._workers.multiply({node: Operands.of(jobs[node]) for node in jobs}, transpose, costs)
        for panel, nodes in asked.items():
            if all(node in replies for node in nodes):
                self._answers[panel] = [
                    _Answer(node, jobs[node][panel], replies[node][panel]) for node in nodes
                ]
                products[panel] = self._undisguised([answer.product for answer in self._answers[panel]])
        return products

    def _disguised(self, operand: WordMatrix, masks: Keystream) -> list[WordMatrix]:
        """x + u for one holder and u for another, or x itself."""
        if not self._hide:
            return [operand]
        mask = masks.words(operand.size, np.uint64).reshape(operand.shape)
        return [words.add(operand, mask), mask]

    def _undisguised(self, products: list[WordMatrix]) -> WordMatrix:
        return words.subtract(products[0], products[1]) if self._hide else products[0]

    def _here(self, panel: Panel, operand: WordMatrix, transpose: bool) -> WordMatrix:
        contents = self._stored.contents
        factor = SparseFactor.of(contents, panel)
        if panel not in self._fetched:
            runs = contents.segments[contents.places[panel.segment]].runs
            blocks = sub_share_blocks(runs, panel.sub_share.number, contents.placement.nodes)
            with self._stored.supply.chunks(panel.sub_share, blocks) as chunks:
                self._fetched[panel] = list(factor.slabs(chunks))
        return factor.multiply(self._fetched[panel], operand, transpose)
