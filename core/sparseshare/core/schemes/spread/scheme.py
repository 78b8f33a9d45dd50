"""The scheme for computing: it hides the pattern, resists colluders, and multiplies through failures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sparseshare.core.compute import preparation
from sparseshare.core.compute.domain import check_computable
from sparseshare.core.compute.words import WORDS
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.classical.packed import Packed
from sparseshare.core.schemes.contents import Contents, Form, Segment, Stored
from sparseshare.core.schemes.interface import Purpose, Scheme, Sharer, refuse_fields, small_runs
from sparseshare.core.schemes.products import Factor, Multiplier, Panel, ProductOptions, Workers
from sparseshare.core.schemes.spread.factor import SquareFactor
from sparseshare.core.schemes.spread.interpolation import interpolate
from sparseshare.core.schemes.spread.leakage import spread_report
from sparseshare.core.schemes.spread.multiplier import SpreadMultiplier
from sparseshare.core.schemes.spread.sharer import SpreadSharer, field_of
from sparseshare.core.schemes.spread.square import Square
from sparseshare.core.schemes.spread.views import DEFAULT_PIECES
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind, Placement, Run, SubShare, usual_stragglers

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

_DEFAULT_DECOYS = 1.0
_PACKED = Packed()


class Spread(Scheme):
    name = "spread"
    computes = True
    purpose = Purpose.COMPUTING
    leaks = "the compressed size, and a regular pattern of pieces"

    def settle(self, policy: Policy) -> Mapping[str, Any]:
        refuse_fields(policy, "sparsity", "max_leakage", "pad", "shuffle", belong_to="sparse")
        return {
            "compute": True,
            "pieces": DEFAULT_PIECES if policy.pieces is None else policy.pieces,
            "decoys": _DEFAULT_DECOYS if policy.decoys is None else policy.decoys,
        }

    def placement(self, policy: Policy, nodes: int) -> Placement:
        answers = 2 * policy.colluders + 1
        stragglers = usual_stragglers(nodes, answers) if policy.stragglers is None else policy.stragglers
        if nodes < answers + stragglers:
            raise InvalidInputError(
                f"the spread scheme needs 2 × colluders + 1 + stragglers nodes, which is "
                f"{answers + stragglers} for colluders={policy.colluders} and stragglers={stragglers}, "
                f"and there are {nodes}"
            )
        return Placement(nodes, stragglers, policy.colluders)

    def alternatives(self, policy: Policy, subject: Subject, max_leakage: float | None) -> list[Policy]:
        try:
            check_computable(subject.shape, subject.dtype)
        except InvalidInputError:
            return []
        return [policy]

    def sharer(self, form: Form, density: float) -> Sharer:
        return SpreadSharer(form, density, _PACKED.sharer(form, density))

    def encode_figures(self, figures: Square) -> Any:
        return [figures.side, figures.width]

    def parse_figures(self, document: Any, form: Form, runs: Sequence[Run]) -> Square:
        side, width = document
        if {type(side), type(width)} != {int} or not min(side, 1) <= width <= side or width < 0:
            raise ValueError
        if not (square := Square(side, width)).is_storable(WORDS[form.policy.precision]):
            raise ValueError
        return square

    def blocks(self, contents: Contents, sub_share: SubShare) -> list[int]:
        if sub_share.kind != Kind.SPREAD:
            return _PACKED.blocks(contents, sub_share)
        return [block for segment in contents.segments for block in _factor(contents, segment).blocks]

    def decode(self, stored: Stored, rows: Wanted, gathered: Callable[[int], object]) -> Iterator[Entries]:
        return _PACKED.decode(stored, rows, gathered)

    def rebuild(self, stored: Stored, sub_share: SubShare) -> Iterator[Chunk]:
        if sub_share.kind != Kind.SPREAD:
            yield from _PACKED.rebuild(stored, sub_share)
            return
        contents = stored.contents
        field, blocks = field_of(contents.policy), self.blocks(contents, sub_share)
        with stored.supply.stripes(Kind.SPREAD, blocks, contents.placement.secrecy + 1) as others:
            for chunks in others:
                shares = {
                    chunk.number: np.stack([np.frombuffer(plane, "<u8") for plane in chunk.planes], -1)
                    for chunk in chunks
                }
                planes = tuple(
                    plane.tobytes() for plane in interpolate(field, shares, sub_share.number + 1).T
                )
                tag_key = stored.keys[contents.segment_of(chunks[0].block)].tags
                yield replace(chunks[0], number=sub_share.number, planes=planes).sealed(tag_key)

    def mergers(self, contents: Contents) -> list[range]:
        """A new square has new pieces, and nothing to match it with the old ones by."""
        full = preparation.segment_nonzeros(contents.columns) * (1 + (contents.policy.decoys or 0))
        sizes = [segment.figures.positions / full for segment in contents.segments]
        return small_runs(sizes, most_segments=len(sizes))

    def multiplier(self, stored: Stored, workers: Workers, options: ProductOptions) -> Multiplier:
        return SpreadMultiplier(stored, workers, options)

    def factor(self, contents: Contents, panel: Panel) -> Factor | None:
        if panel.sub_share.kind != Kind.SPREAD or panel.segment not in contents.places:
            return None
        return _factor(contents, contents.segments[contents.places[panel.segment]])

    def report(self, contents: Contents, nonzeros: Sequence[int]) -> PrivacyReport:
        return spread_report(
            contents.placement, [segment.figures for segment in contents.segments], sum(nonzeros)
        )

    def decoys(self, contents: Contents, nonzeros: Sequence[int]) -> float | None:
        positions: int = sum(segment.figures.positions for segment in contents.segments)
        return positions / sum(nonzeros) - 1 if any(nonzeros) else None


def _factor(form: Form, segment: Segment) -> SquareFactor:
    words = WORDS[form.policy.precision]
    return SquareFactor(segment.figures, segment.figures.blocks(segment.first_block, words), words)
