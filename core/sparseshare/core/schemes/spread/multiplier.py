"""A x = P B Qᵀ x. Nodes multiply their shares of B and of Qᵀ x, and any 2z + 1 answers give the product."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.domain import Floats, check_product_fits, is_exact, vector_floats
from sparseshare.core.compute.scales import summed_squares
from sparseshare.core.compute.vectors import Operand, check_joint_reach, joint_error_bound
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.fields import Elements
from sparseshare.core.errors import CorruptionError, InvalidInputError, SparseShareError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.contents import Stored
from sparseshare.core.schemes.products import Cost, Job, Node, ProductOptions, Workers
from sparseshare.core.schemes.spread.interpolation import interpolate
from sparseshare.core.schemes.spread.segment import PiecedSegment
from sparseshare.core.schemes.spread.sharer import field_of
from sparseshare.core.schemes.spread.vector_shares import VectorShares
from sparseshare.core.theory.placement import Kind, SubShare


class SpreadMultiplier:
    def __init__(self, stored: Stored, workers: Workers, options: ProductOptions) -> None:
        if not options.hide_vector:
            raise InvalidInputError(
                "the spread scheme always hides the vector, which would show nodes a column's pieces: "
                "leave out hide_vector=False"
            )
        self._contents, self._workers = stored.contents, workers
        self._field, self._colluders = field_of(self._contents.policy), self._contents.placement.secrecy
        self._segments = [
            PiecedSegment(self._contents, number, stored.keys[number], table)
            for number, table in enumerate(stored.secret(Kind.PIECES))
            if table
        ]
        self._failures: Counter[Node] = Counter()
        self.vector_words = self._field.words * sum(each.figures.side for each in self._contents.segments)
        self.verified = options.verify

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]:
        vector_floats(vectors)  # Refused alike, whichever rows have entries.
        operands = self._operands(vectors, transpose)
        secrets = {segment: segment.widened(operand.words) for segment, operand in operands.items()}
        products = self._products(secrets, transpose) if secrets else {}
        _, length = operand_and_product(self._contents.shape, transpose)
        exact = is_exact(self._contents.dtype) and is_exact(vectors.dtype)
        result: NDArray[Any] = np.zeros((length, vectors.shape[1]), np.int64 if exact else np.float64)
        for segment, operand in operands.items():
            with np.errstate(over="ignore", invalid="ignore"):
                result[slice(None) if transpose else segment.rows] += operand.restore(products[segment])
        check_product_fits(result)
        return result

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float:
        return joint_error_bound(list(self._operands(vectors, transpose).values()), transpose)

    def squares(self, axis: int) -> Floats:
        parts = ((segment.rows, segment.table.scales.squares(axis)) for segment in self._segments)
        return summed_squares(parts, self._contents.shape, axis)

    def _operands(self, vectors: NDArray[Any], transpose: bool) -> dict[PiecedSegment, Operand]:
        operands = {segment: segment.operand(vectors, transpose) for segment in self._segments}
        check_joint_reach(list(operands.values()), transpose)
        return operands

    def _products(
        self, secrets: Mapping[PiecedSegment, WordMatrix], transpose: bool
    ) -> dict[PiecedSegment, WordMatrix]:
        """Ask 2z + 1 nodes, and then one more for as long as an answer is missing or false."""
        needed = 2 * self._colluders + 1
        sharing = VectorShares(self._field, self._colluders, secrets, transpose)
        answers: dict[int, _Answer] = {}
        tried: set[Node] = set()
        products: dict[PiecedSegment, WordMatrix] = {}
        while len(products) < len(secrets):
            earlier, spare = set(answers), self._candidates(answers, tried, sharing)
            if len(answers) + len(spare) < needed or not spare:
                if self._workers.look_again():
                    continue
                raise self._too_few(len(answers), needed)
            asked = dict(spare[: max(needed - len(answers), 1)])
            tried.update(asked.values())
            # One that was too slow is no reason to give up on another: they would take turns for ever.
            cost = Cost.NEEDED if tried.issuperset(node for _, node in spare) else Cost.CHEAP
            jobs = sharing.jobs(asked)
            replies = self._workers.multiply(jobs, transpose, dict.fromkeys(jobs, cost))
            self._failures.update(jobs.keys() - replies.keys())
            answers |= {slot: _Answer(node, replies[node]) for slot, node in asked.items() if node in replies}
            untried = [slots for slots in combinations(answers, needed) if not earlier.issuperset(slots)]
            for segment in secrets.keys() - products.keys():
                for slots in untried:
                    shares = _shares(answers, slots, segment)
                    product = segment.product(secrets[segment], shares, transpose, verify=self.verified)
                    if product is not None:
                        products[segment] = product
                        self._name_liars(answers, slots, segment)
                        break
        return products

    def _candidates(
        self, answers: Collection[int], tried: Collection[Node], sharing: VectorShares
    ) -> list[tuple[int, Node]]:
        """Slots without an answer, each with a node: the untried first, then the reliable and the near."""

        def rank(node: Node) -> tuple[bool, int, float]:
            return node in tried, self._failures[node], self._workers.distance(node)

        found = []
        for slot in range(self._contents.placement.nodes):
            holders = self._workers.usable(SubShare(Kind.SPREAD, slot), even_if_slow=True)
            if slot not in answers and (nodes := [node for node in holders if sharing.may_give(node, slot)]):
                found.append((slot, min(nodes, key=rank)))
        return sorted(found, key=lambda each: rank(each[1]))

    def _name_liars(
        self, answers: Mapping[int, "_Answer"], honest: Sequence[int], segment: PiecedSegment
    ) -> None:
        for slot in answers.keys() - set(honest):
            truth = interpolate(self._field, _shares(answers, honest, segment), slot + 1)
            given = interpolate(self._field, _shares(answers, [slot], segment), slot + 1)
            if not np.array_equal(given, truth):
                self._workers.distrust(answers[slot].node)

    def _too_few(self, answered: int, needed: int) -> SparseShareError:
        if answered >= needed:
            return CorruptionError(
                f"a node gave a false product, and no {needed} of {answered} answers give a true one"
            )
        return self._workers.shortfall(f"a product takes {needed} nodes")


class _Answer(NamedTuple):
    node: Node
    products: Job


def _shares(
    answers: Mapping[int, _Answer], slots: Iterable[int], segment: PiecedSegment
) -> dict[int, Elements]:
    return {slot: answers[slot].products[segment.panel(slot)] for slot in slots}
