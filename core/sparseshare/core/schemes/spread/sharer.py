"""A segment as a packed copy, which serves reads, and a square of Shamir shares, which serves products."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import words
from sparseshare.core.compute.checks import Checks, Side, draw_prime
from sparseshare.core.compute.lines import Lines, Triplets, lines_of
from sparseshare.core.compute.preparation import Loss, loss_in, segment_rows
from sparseshare.core.compute.scales import measure
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.fields import FIELDS, Field
from sparseshare.core.crypto.keys import Dice
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.sources import Source
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Form
from sparseshare.core.schemes.exposure import Exposure
from sparseshare.core.schemes.interface import Draft, Sharer
from sparseshare.core.schemes.spread.leakage import spread_report
from sparseshare.core.schemes.spread.pattern import Pattern, draw_pattern, square_for
from sparseshare.core.schemes.spread.square import Square, rounded_up
from sparseshare.core.schemes.spread.table import PieceTable, piece_table_bytes
from sparseshare.core.schemes.spread.views import SquarePositions, owners_of
from sparseshare.core.shares import secret_header
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.frames import FRAME_OVERHEAD
from sparseshare.core.shares.positions import encode_positions, expected_bits
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.core.util.threads import ordered_map

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

_PIECE = 1 << 19


def field_of(policy: Policy) -> Field:
    return FIELDS[WORDS[policy.precision]]


def triplets_of(source: Source) -> tuple[Lines, Lines, Triplets]:
    rows, columns = lines_of(source)
    entries = source.whole()
    row_indices, column_indices = entries.coordinates(source.columns)
    values = from_planes(entries.planes, source.dtype)
    return rows, columns, Triplets(rows.numbers(row_indices), columns.numbers(column_indices), values)


def checked_square(entries: Triplets, policy: Policy) -> Square:
    assert policy.pieces is not None and policy.decoys is not None
    square = square_for(entries.rows, entries.columns, policy.pieces, policy.decoys)
    if not square.is_storable(WORDS[policy.precision]):
        raise InvalidInputError(
            f"a square of {square.side:,} pieces with {square.width:,} positions each is too large for one "
            "segment: use fewer pieces or decoys, or pass the matrix as an iterator of row blocks"
        )
    return square


class SpreadSharer(Sharer):
    def __init__(self, form: Form, density: float, packed: Sharer) -> None:
        self._form, self._density, self._packed = form, density, packed
        self._field = field_of(form.policy)

    @property
    def block_rows(self) -> int:
        return self._packed.block_rows

    @property
    def segment_rows(self) -> int:
        """Rounded, as the exact figure would show the density."""
        return rounded_up(segment_rows(self._density, self._form.columns))

    @property
    def row_bytes(self) -> float:
        return (
            self._density * self._form.columns * (1 + (self._form.policy.decoys or 0)) * 8 * self._field.words
        )

    def draft(self, first_block: int) -> Draft:
        return Draft(first_block, Square(0, 0))

    def encode(
        self, sources: Iterable[Source], draft: Draft, dice: Dice, first_block: int
    ) -> Iterator[Chunk]:
        (source,) = sources
        square_and_values = self._lay_out(source, draft, dice) if source.nonzeros else None
        yield from self._packed.encode([source], draft, dice, first_block)
        if square_and_values:
            yield from self._share(*square_and_values, draft, dice)

    def node_bytes(self, subject: Subject) -> int:
        square, words_each = self._square(subject), self._field.words
        if not square.side:
            return self._packed.node_bytes(subject)
        entry = 8 * words_each + expected_bits(square.width / square.side) / 8
        frames = len(square.blocks(0, words_each)) * FRAME_OVERHEAD if square.is_storable(words_each) else 0
        table = piece_table_bytes(subject.shape, square.side, subject.nonzeros)
        secret = secret_header.node_bytes(table, Kind.PIECES, self._form.placement)
        return self._packed.node_bytes(subject) + math.ceil(square.positions * entry) + frames + secret

    def product_bytes(self, subject: Subject) -> int:
        return (2 * self._form.placement.secrecy + 1) * 2 * self._square(subject).side * 8 * self._field.words

    def report(self, subject: Subject) -> PrivacyReport:
        return spread_report(self._form.placement, [self._square(subject)], subject.nonzeros)

    def warnings(self, whole: Source | None) -> list[str]:
        return []

    def exposure(self, source: Source) -> Exposure:
        policy = self._form.policy
        if not source.nonzeros:
            verdict = "The matrix has no non-zeros. Nodes store no square for it, so they know all of it."
            return Exposure(pairs=(), verdict=(verdict,), advice=(), is_noise=False, positions=None)
        rows, columns, entries = triplets_of(source)
        positions = SquarePositions(source, policy, rows, columns, entries, checked_square(entries, policy))
        return Exposure(pairs=(), verdict=(), advice=(), is_noise=False, positions=positions)

    def _square(self, subject: Subject) -> Square:
        policy = self._form.policy
        assert policy.pieces is not None and policy.decoys is not None
        if subject.source is None:  # Evenly spread non-zeros leave few lines empty.
            lines = max(
                math.ceil(-length * math.expm1(-subject.nonzeros / max(length, 1)))
                for length in subject.shape
            )
            return Square.of(subject.nonzeros, lines, policy.pieces, policy.decoys)
        *_, entries = triplets_of(subject.source)
        return square_for(entries.rows, entries.columns, policy.pieces, policy.decoys)

    def _lay_out(self, source: Source, draft: Draft, dice: Dice) -> tuple[Pattern, NDArray[Any]]:
        """The pattern, and the integer at each real position. The draft gets the secret table."""
        policy = self._form.policy
        rows, columns, entries = triplets_of(source)
        parts = [slice(first, first + _PIECE) for first in range(0, source.nonzeros, _PIECE)]
        pieces = [Triplets(entries.rows[part], entries.columns[part], entries.values[part]) for part in parts]
        scales = measure(lambda: pieces, rows, columns, source.dtype, room=self._field.bits - 1)
        integers = np.concatenate([scales.integers(piece) for piece in pieces])
        draft.loss = sum((loss_in(piece, scales, policy.precision) for piece in pieces), Loss())
        draft.figures = square = checked_square(entries, policy)
        pattern = draw_pattern(
            entries.rows, entries.columns, square, dice.stream(f"pattern {draft.first_block}")
        )

        every_piece = Lines(square.side, None)
        prime = draw_prime(dice.stream(f"prime {draft.first_block}"))
        checks = Checks(
            prime, Side.of(every_piece, dice.keys, "rows"), Side.of(every_piece, dice.keys, "columns")
        )
        in_order = integers.take(pattern.entries)
        real = pattern.positions.compress(pattern.is_real)
        for part in parts:
            checks.add(*np.divmod(real[part], square.side), in_order[part])
        table = PieceTable(
            scales,
            checks,
            row_owners=owners_of(pattern.rows, rows, nobody=rows.length).astype(np.uint32),
            column_owners=owners_of(pattern.columns, columns, nobody=columns.length).astype(np.uint32),
        )
        draft.tables[Kind.PIECES].append(table.encode(source.nonzeros))
        return pattern, in_order

    def _share(self, pattern: Pattern, integers: NDArray[Any], draft: Draft, dice: Dice) -> Iterator[Chunk]:
        square, field, placement = pattern.square, self._field, self._form.placement
        height = square.block_rows(field.words)
        edges = range(0, square.positions, height * square.width)
        reals_before = list(
            accumulate((np.count_nonzero(pattern.is_real[at : at + edges.step]) for at in edges), initial=0)
        )

        def share_block(number: int) -> list[Chunk]:
            block, here = draft.first_block + number, slice(edges[number], edges[number] + edges.step)
            offsets = pattern.positions[here] - number * height * square.side
            span = len(offsets) // square.width * square.side
            secret = np.zeros((len(offsets), field.words), np.uint64)  # A decoy is a share of zero.
            own = integers[reals_before[number] : reals_before[number + 1]]
            secret[np.flatnonzero(pattern.is_real[here])] = field.from_signed(
                words.from_integers(own, field.words)
            )
            code = encode_positions(offsets, span)
            shares = field.shares(secret, placement.secrecy, dice.stream(f"coefficients {block}"))
            return [
                Chunk.of(
                    SubShare(Kind.SPREAD, slot),
                    block,
                    0,
                    True,
                    Entries(0, span, offsets, tuple(share.T)),
                    code,
                ).sealed(dice.keys.tags)
                for slot, share in enumerate(islice(shares, placement.nodes))
            ]

        return chain.from_iterable(ordered_map(share_block, range(len(edges))))
