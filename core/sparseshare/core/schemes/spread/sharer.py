"""A segment as a packed copy, which serves reads, and a square of Shamir shares, which serves products."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from sparseshare.core.compute import words
from sparseshare.core.compute.checks import Checks, Side, draw_prime
from sparseshare.core.compute.lines import Lines, Triplets, lines_of, triplets
from sparseshare.core.compute.preparation import Loss, Scaled, segment_rows
from sparseshare.core.compute.tables import Table, table_bytes
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.fields import FIELDS, Elements, Field
from sparseshare.core.crypto.keys import Dice
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.sources import PIECE, Source
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Form
from sparseshare.core.schemes.exposure import Exposure
from sparseshare.core.schemes.interface import Draft, Sharer
from sparseshare.core.schemes.spread.leakage import spread_report
from sparseshare.core.schemes.spread.pattern import Pattern, draw_pattern, square_for
from sparseshare.core.schemes.spread.square import Square, rounded_up
from sparseshare.core.schemes.spread.views import SquarePositions, owners_of
from sparseshare.core.shares import secret_header
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.frames import FRAME_OVERHEAD
from sparseshare.core.shares.positions import encode_positions, expected_bits
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.core.util.threads import ordered_map

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy


def field_of(policy: Policy) -> Field:
    return FIELDS[WORDS[policy.precision]]


def triplets_of(source: Source) -> tuple[Lines, Lines, Triplets]:
    rows, columns = lines_of(source)
    parts = [triplets(piece, source, rows, columns) for piece in source.pieces()]
    return rows, columns, Triplets._make(map(np.concatenate, zip(*parts, strict=True)))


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
        # First, so that a refusal does not wait for the upload.
        laid_out = self._lay_out(source, dice, first_block) if source.nonzeros else None
        yield from self._packed.encode([source], draft, dice, first_block)
        if laid_out:
            pattern, elements, table, draft.loss = laid_out
            draft.figures = pattern.square
            draft.tables[Kind.PIECES].append(table)
            yield from self._share(pattern, elements, dice, first_block)

    def node_bytes(self, subject: Subject) -> int:
        square, words_each = self._square(subject), self._field.words
        if not square.side:
            return self._packed.node_bytes(subject)
        entry = 8 * words_each + expected_bits(square.width / square.side) / 8
        frames = len(square.blocks(0, words_each)) * FRAME_OVERHEAD if square.is_storable(words_each) else 0
        table = table_bytes(subject.shape, subject.nonzeros, square.side)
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

    def _lay_out(self, source: Source, dice: Dice, first_block: int) -> tuple[Pattern, Elements, bytes, Loss]:
        """The pattern, the entries in the field after a zero for decoys, the table, and the digits lost."""
        policy, field = self._form.policy, self._field
        assert policy.precision
        rows, columns, entries = triplets_of(source)
        cuts = [slice(first, first + PIECE) for first in range(0, source.nonzeros, PIECE)]
        parts = [Triplets._make(each[cut] for each in entries) for cut in cuts]
        scaled = Scaled(source, policy.precision, field.bits - 1, lambda: parts, (rows, columns))
        square = checked_square(entries, policy)
        pattern = draw_pattern(entries.rows, entries.columns, square, dice.stream(f"pattern {first_block}"))
        every_piece, prime = Lines(square.side, None), draw_prime(dice.stream(f"prime {first_block}"))
        checks = Checks(
            prime, Side.of(every_piece, dice.keys, "rows"), Side.of(every_piece, dice.keys, "columns")
        )
        elements, loss = np.zeros((1 + source.nonzeros, field.words), np.uint64), Loss()
        for cut, part in zip(cuts, parts, strict=True):
            integers, lost = scaled.integers(part)
            checks.add(pattern.rows.pieces[cut], pattern.columns.pieces[cut], integers, scaled.passes)
            elements[1:][cut] = field.from_signed(words.from_integers(integers, field.words))
            loss += lost
        table = Table(
            scaled.scales,
            checks,
            row_owners=owners_of(pattern.rows, rows, nobody=rows.length).astype(np.uint32),
            column_owners=owners_of(pattern.columns, columns, nobody=columns.length).astype(np.uint32),
        )
        return pattern, elements, table.encode(source.nonzeros), loss

    def _share(self, pattern: Pattern, elements: Elements, dice: Dice, first_block: int) -> Iterator[Chunk]:
        square, field, placement = pattern.square, self._field, self._form.placement
        height = square.block_rows(field.words)

        def share_block(block: int) -> list[Chunk]:
            rows = slice((block - first_block) * height, (block - first_block + 1) * height)
            offsets, secret = pattern.offsets(rows), elements.take(pattern.entry_numbers(rows), axis=0)
            span = len(offsets) // square.width * square.side
            code = encode_positions(offsets, span)
            shares = islice(
                field.shares(secret, placement.secrecy, dice.stream(f"coefficients {block}")), placement.nodes
            )
            parts = (Entries(0, span, offsets, tuple(share.T)) for share in shares)
            return [
                Chunk.of(
                    SubShare(Kind.SPREAD, slot), block, piece=0, last=True, share=part, code=code
                ).sealed(dice.keys.tags)
                for slot, part in enumerate(parts)
            ]

        return chain.from_iterable(ordered_map(share_block, square.blocks(first_block, field.words)))
