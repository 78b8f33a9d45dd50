"""A x = P B Qᵀ x. Nodes multiply their shares of B and of Qᵀ x, and any 2z + 1 answers give the product."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import words
from sparseshare.core.compute.domain import Floats, check_product_fits, is_exact, vector_floats
from sparseshare.core.compute.scales import summed_squares
from sparseshare.core.compute.tables import Table
from sparseshare.core.compute.vectors import Operand, as_operand, check_joint_reach, joint_error_bound
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.fields import Elements, Field
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import CorruptionError, InvalidInputError, SparseShareError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.contents import Contents, Stored
from sparseshare.core.schemes.products import Cost, Job, Node, Panel, ProductOptions, Workers
from sparseshare.core.schemes.spread.interpolation import interpolate
from sparseshare.core.schemes.spread.sharer import field_of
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
            _Segment(self._contents, number, stored.keys[number], table)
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
                result[slice(None) if transpose else segment.rows] += operand.restore(
                    segment.summed(products[segment], transpose)
                )
        check_product_fits(result)
        return result

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float:
        return joint_error_bound(list(self._operands(vectors, transpose).values()), transpose)

    def squares(self, axis: int) -> Floats:
        parts = ((segment.rows, segment.table.scales.squares(axis)) for segment in self._segments)
        return summed_squares(parts, self._contents.shape, axis)

    def _operands(self, vectors: NDArray[Any], transpose: bool) -> dict["_Segment", Operand]:
        operands = {segment: segment.operand(vectors, transpose) for segment in self._segments}
        check_joint_reach(list(operands.values()), transpose)
        return operands

    def _products(
        self, secrets: Mapping["_Segment", WordMatrix], transpose: bool
    ) -> dict["_Segment", WordMatrix]:
        """Ask 2z + 1 nodes, and then one more for as long as an answer is missing or false."""
        needed = 2 * self._colluders + 1
        sharing = _Sharing(
            self._field,
            self._colluders,
            {each: each.on_pieces(secret, transpose) for each, secret in secrets.items()},
        )
        answers: dict[int, _Answer] = {}
        products: dict[_Segment, WordMatrix] = {}
        while len(products) < len(secrets):
            earlier, spare = set(answers), self._candidates(answers, sharing)
            if len(answers) + len(spare) < needed or not spare:
                if self._workers.look_again():
                    continue
                raise self._too_few(len(answers), needed)
            asked = dict(spare[: max(needed - len(answers), 1)])
            cost = Cost.CHEAP if len(spare) > len(asked) else Cost.NEEDED
            jobs = {node: sharing.job(node, slot) for slot, node in asked.items()}
            replies = self._workers.multiply(jobs, transpose, dict.fromkeys(jobs, cost))
            self._failures.update(jobs.keys() - replies.keys())
            answers |= {slot: _Answer(node, replies[node]) for slot, node in asked.items() if node in replies}
            untried = [slots for slots in combinations(answers, needed) if not earlier.issuperset(slots)]
            for segment in secrets.keys() - products.keys():
                for slots in untried:
                    product = interpolate(self._field, _shares(answers, slots, segment), 0, signed=True)
                    if not self.verified or segment.accepts(secrets[segment], product, transpose):
                        products[segment] = product
                        self._name_liars(answers, slots, segment)
                        break
        return products

    def _candidates(self, answers: Collection[int], sharing: "_Sharing") -> list[tuple[int, Node]]:
        """Slots that have not answered, each with a node: the reliable first, and among those the near."""
        found = []
        for slot in range(self._contents.placement.nodes):
            holders = self._workers.usable(SubShare(Kind.SPREAD, slot), even_if_slow=True)
            if slot not in answers and (nodes := [node for node in holders if sharing.may_give(node, slot)]):
                found.append((slot, min(nodes, key=self._failures.__getitem__)))
        return sorted(found, key=lambda each: (self._failures[each[1]], self._workers.distance(each[1])))

    def _name_liars(
        self, answers: Mapping[int, "_Answer"], honest: Sequence[int], segment: "_Segment"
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


def _shares(answers: Mapping[int, _Answer], slots: Iterable[int], segment: "_Segment") -> dict[int, Elements]:
    return {slot: answers[slot].products[segment.panel(slot)] for slot in slots}


def _sum(field: Field, left: Elements, right: Elements) -> Elements:
    from sparseshare.core.schemes.spread import field_kernels as kernels

    if field.words > 1:
        return field.add(left, right)
    total = np.empty_like(left)
    kernels.narrow_sum(left.reshape(-1), right.reshape(-1), total.reshape(-1))
    return total


class _Sharing:
    """One product's polynomials. A node may have one point on them, whatever it later claims to be."""

    def __init__(self, field: Field, colluders: int, secrets: Mapping["_Segment", WordMatrix]) -> None:
        noise = Keystream(os.urandom(KEY_BYTES))
        self._coming = {
            segment: field.shares(secret, colluders, noise, add=partial(_sum, field))
            for segment, secret in secrets.items()
        }
        self._made: list[Job] = []
        self._given: dict[Node, int] = {}

    def may_give(self, node: Node, slot: int) -> bool:
        return self._given.get(node, slot) == slot

    def job(self, node: Node, slot: int) -> Job:
        self._given[node] = slot
        while len(self._made) <= slot:
            self._made.append(
                {segment.panel(len(self._made)): next(shares) for segment, shares in self._coming.items()}
            )
        return self._made[slot]


class _Segment:
    def __init__(self, contents: Contents, number: int, keys: Keys, table: bytes) -> None:
        rows = contents.row_ranges[number]
        self.rows = slice(rows.start, rows.stop)
        self._first_block, self._shape = contents.segments[number].first_block, (len(rows), contents.columns)
        self._field = field_of(contents.policy)
        self._owners, self._line_sketch = cache(self._find_owners), cache(self._sum_sketch)
        self.table = Table.parse(
            table, self._shape, contents.dtype, keys, contents.segments[number].figures.side
        )

    def panel(self, slot: int) -> Panel:
        return Panel(self._first_block, SubShare(Kind.SPREAD, slot))

    def operand(self, vectors: NDArray[Any], transpose: bool) -> Operand:
        own = vectors[self.rows] if transpose else vectors
        return as_operand(self.table.scales, own, transpose, self._field.words, room=self._field.bits - 1)

    def widened(self, integers: WordMatrix) -> WordMatrix:
        if integers.shape[-1] < self._field.words:
            return words.from_integers(integers[..., 0].view(np.int64), self._field.words)
        return integers

    def on_pieces(self, integers: WordMatrix, transpose: bool) -> Elements:
        """Qᵀ x: each piece gets its line's entry, or zero if it has no line."""
        elements = self._field.from_signed(np.concatenate([integers, np.zeros_like(integers[:1])]))
        return elements.take(self._owners(transpose), axis=0, mode="clip")

    def accepts(self, integers: WordMatrix, product: WordMatrix, transpose: bool) -> bool:
        """The product is checked piece by piece. The operand is the same for all pieces of a line."""
        from sparseshare.core.schemes.spread import field_kernels as kernels

        checks = self.table.checks
        weighed = kernels.exact_dot((checks.columns if transpose else checks.rows).weights, product)
        return not (
            (weighed - kernels.exact_dot(self._line_sketch(transpose), integers)) % checks.prime
        ).any()

    def _find_owners(self, of_rows: bool) -> NDArray[np.intp]:
        return (self.table.row_owners if of_rows else self.table.column_owners).astype(np.intp)

    def _sum_sketch(self, of_rows: bool) -> NDArray[np.int64]:
        from sparseshare.core.schemes.spread import field_kernels as kernels

        checks, (length, _) = self.table.checks, operand_and_product(self._shape, of_rows)
        totals = np.zeros(length + 1, np.int64)
        kernels.add_residues(
            totals, self._owners(of_rows), (checks.rows if of_rows else checks.columns).sketch, checks.prime
        )
        return totals[:length]

    def summed(self, product: WordMatrix, transpose: bool) -> WordMatrix:
        """P y: the pieces of each line, added up."""
        from sparseshare.core.schemes.spread import field_kernels as kernels

        _, length = operand_and_product(self._shape, transpose)
        totals = np.zeros((length + 1, *product.shape[1:]), np.uint64)
        kernels.add_to_owners(
            totals, self.table.column_owners if transpose else self.table.row_owners, product
        )
        return totals[:length]
