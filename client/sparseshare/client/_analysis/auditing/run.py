"""`audit`: share a matrix in memory, and look at it as each node would."""

import numbers
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sparseshare.client._analysis.auditing import verdicts
from sparseshare.client._analysis.auditing.findings import Findings, findings_in
from sparseshare.client._analysis.auditing.pictures import Scene
from sparseshare.client._analysis.auditing.result import Audit
from sparseshare.client._interop.objects import to_source
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.sparse.views import Holding, Sharing, StoredPositions, holding_of
from sparseshare.core.sharing.encoder import Encoder
from sparseshare.core.theory.laws import PadLaw, entry_bits
from sparseshare.core.theory.placement import Block, Kind, Placement

MAX_STORED_POSITIONS = 50_000_000


def audit(matrix: Any, policy: Policy | None = None, nodes: int = 4, *, seed: int | None = None) -> Audit:
    """Measure what the worst of `nodes` nodes would learn of this matrix. Nothing leaves the process.

    A `seed` makes the result repeatable, and is for tests and figures alone.
    """
    if not isinstance(nodes, numbers.Integral):
        raise InvalidInputError(f"nodes must be an integer, not {nodes!r}")
    source = to_source(matrix)
    encoder = Encoder(
        source.shape, source.dtype, source.density, Policy() if policy is None else policy, int(nodes)
    )
    exposure = encoder.sharer.exposure(source)
    result = Audit(
        shape=source.shape,
        dtype=source.dtype.name,
        nonzeros=source.nonzeros,
        policy=encoder.form.policy,
        nodes=encoder.placement.nodes,
        model=encoder.sharer.report(),
        worst_node=None,
        node=None,
        whole_share=None,
        pairs=exposure.pairs,
        verdict=exposure.verdict,
        advice=exposure.advice,
        _scene=Scene(source, noise=exposure.is_noise),
    )
    if exposure.positions is None:
        return result
    if (stored := exposure.positions.expected_count) > MAX_STORED_POSITIONS:
        raise InvalidInputError(
            f"a share would store {stored:,.0f} positions, and an audit holds at most "
            f"{MAX_STORED_POSITIONS:,} in memory: audit a part of the matrix, or use fewer decoys"
        )
    stream = Keystream(os.urandom(KEY_BYTES)) if seed is None else Keystream.for_figures(seed)
    return _measured(result, exposure.positions, stream)


def _measured(result: Audit, positions: StoredPositions, stream: Keystream) -> Audit:
    source, law, blocks = positions.source, positions.law, positions.blocks
    sharing, second = (Sharing(positions, stream) for _ in range(2))
    shuffled, chance = result.policy.shuffle, result.model.chance_real or 0.0

    def examine(holding: Holding) -> Findings:
        return findings_in(sharing.view(holding), second.stored(holding), law, chance, shuffled)

    holdings = dict(_distinct_holdings(positions.form.placement, blocks, law))
    found = {slot: examine(holding) for slot, holding in holdings.items()}
    pattern_bits = source.rows * source.columns * entry_bits(law.density)

    def bits_learnt(slot: int) -> float:
        return (
            found[slot].position_leakage * pattern_bits
            + found[slot].values_in_clear * 8 * source.dtype.itemsize
        )

    worst = max(found, key=bits_learnt)
    leakier = Kind.PAD if law.pad_leakage > law.padded_leakage else Kind.PADDED
    verdict = verdicts.of_findings(found, worst, result.policy, law, chance, source)
    return replace(
        result,
        worst_node=worst,
        node=found[worst],
        whole_share=examine([(block, leakier) for block in blocks]),
        verdict=verdict.sentences,
        advice=verdict.advice,
        _scene=Scene(
            source,
            noise=False,
            stored=sharing.stored(holdings[worst]),
            holding=holdings[worst],
            shuffle=sharing.shuffle,
        ),
    )


def _distinct_holdings(
    placement: Placement, blocks: Sequence[Block], law: PadLaw
) -> Iterator[tuple[int, Holding]]:
    """Where both shares follow one law, nodes that hold the same rows are as well off as each other."""
    shares_are_alike = law.p2 == law.p3
    seen = set()
    for slot in range(placement.nodes):
        holding = holding_of(slot, placement, blocks)
        key = tuple(block for block, _ in holding) if shares_are_alike else tuple(holding)
        if holding and key not in seen:
            seen.add(key)
            yield slot, holding
