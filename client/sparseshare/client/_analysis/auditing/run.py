"""`audit`: share a matrix in memory, and look at it as each node would."""

import math
import numbers
import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from sparseshare.client._analysis.auditing import verdicts
from sparseshare.client._analysis.auditing.findings import Findings, findings_in
from sparseshare.client._analysis.auditing.guesses import METHODS
from sparseshare.client._analysis.auditing.matching import Naming, halves, name_columns
from sparseshare.client._analysis.auditing.pictures import Scene
from sparseshare.client._analysis.auditing.result import Audit
from sparseshare.client._interop.objects import to_source
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.sources import Source
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.policy import Policy
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.exposure import Exposure, Positions
from sparseshare.core.sharing.encoder import Encoder
from sparseshare.core.theory.laws import entry_bits

MAX_STORED_POSITIONS = 50_000_000
# A policy is advised only if it passes with room to spare, so that its own audit passes too.
_MOST_GAIN = 1.03
_MOST_DEVIATIONS = 2.5
_NO_POSITIONS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class _Case:
    source: Source
    policy: Policy
    nodes: int
    model: PrivacyReport
    exposure: Exposure

    @classmethod
    def of(cls, source: Source, policy: Policy, nodes: int) -> Self:
        encoder = Encoder(source.shape, source.dtype, source.density, policy, nodes)
        exposure = encoder.sharer.exposure(source)
        if exposure.positions and (stored := exposure.positions.expected_count) > MAX_STORED_POSITIONS:
            raise InvalidInputError(
                f"a share would store {stored:,.0f} positions, and an audit holds at most "
                f"{MAX_STORED_POSITIONS:,} in memory: audit a part of the matrix, or use fewer decoys"
            )
        model = encoder.sharer.report(Subject(source.shape, source.dtype, source.density, source))
        return cls(source, encoder.form.policy, nodes, model, exposure)

    @property
    def chance(self) -> float:
        return self.model.chance_real or 0.0

    @property
    def pattern_bits(self) -> float:
        return self.source.rows * self.source.columns * entry_bits(self.source.density)

    def examiner(self, stream: Keystream) -> partial[Findings]:
        return partial(
            findings_in,
            pattern_bits=self.pattern_bits,
            chance=self.chance,
            shuffled=self.policy.shuffle,
            rng=_generator(stream),
        )


def audit(matrix: Any, policy: Policy | None = None, nodes: int = 4, *, seed: int | None = None) -> Audit:
    """Measure what the worst of `nodes` nodes would learn of this matrix. Nothing leaves the process.

    A `seed` makes the result repeatable, and is for tests and figures alone.
    """
    if not isinstance(nodes, numbers.Integral):
        raise InvalidInputError(f"nodes must be an integer, not {nodes!r}")
    source = to_source(matrix)
    case = _Case.of(source, Policy() if policy is None else policy, int(nodes))
    result = Audit(
        shape=source.shape,
        dtype=source.dtype.name,
        nonzeros=source.nonzeros,
        policy=case.policy,
        nodes=case.nodes,
        model=case.model,
        worst_node=None,
        node=None,
        whole_share=None,
        similar_matrix=None,
        pairs=case.exposure.pairs,
        verdict=case.exposure.verdict,
        advice=case.exposure.advice,
        advised=None,
        _scene=Scene(source, noise=case.exposure.is_noise),
    )
    if case.exposure.positions is None:
        return result
    stream = Keystream(os.urandom(KEY_BYTES)) if seed is None else Keystream.for_figures(seed)
    return _measured(result, case, case.exposure.positions, stream)


def _measured(result: Audit, case: _Case, positions: Positions, stream: Keystream) -> Audit:
    sharing, second = positions.draw(stream), positions.draw(stream)
    views, examine = sharing.views(), case.examiner(stream)
    found = {slot: examine(view(), second.views()[slot]().stored) for slot, view in views.items()}

    def bits_learnt(slot: int) -> float:
        clear_bits = found[slot].values_in_clear * 8 * case.source.dtype.itemsize
        return found[slot].position_leakage * case.pattern_bits + clear_bits

    worst = max(found, key=bits_learnt)
    whole, again = sharing.whole_share(), second.whole_share()
    whole_share = examine(whole, again.stored) if whole and again else found[worst]
    del second, whole, again
    naming = _naming(case, stream)
    verdict = verdicts.Verdict(found, worst, naming, case.chance, case.source.nonzeros)
    advised = (
        _safer_policy(case, positions, stream) if verdict.outcome.wins or _names_pieces(naming) else None
    )
    remarks = positions.remarks(verdict.outcome)
    return replace(
        result,
        worst_node=worst,
        node=found[worst],
        whole_share=whole_share,
        similar_matrix=naming,
        verdict=(*verdict.sentences(), *remarks.verdict),
        advice=(*verdicts.on_advised(advised, case.policy), *remarks.advice),
        advised=advised,
        _scene=Scene(case.source, noise=False, view=views[worst]()),
    )


def _naming(case: _Case, stream: Keystream) -> Naming | None:
    known, stored = halves(case.source, _generator(stream))
    try:
        positions = _Case.of(stored, case.policy, case.nodes).exposure.positions
    except InvalidInputError:  # A sparsity that suits the whole may not suit a half.
        return None
    if positions is None:
        return None
    first_node, *_ = positions.draw(stream).views().values()
    return name_columns(known, first_node())


def _names_pieces(naming: Naming | None) -> bool:
    return naming is not None and naming.was_told_half and naming.beats_chance


def _safer_policy(case: _Case, positions: Positions, stream: Keystream) -> Policy | None:
    for policy in positions.safer_policies():
        try:
            trial = _Case.of(case.source, policy, case.nodes)
        except InvalidInputError:  # It does not suit the matrix or the cluster.
            return None
        assert trial.exposure.positions is not None
        if _names_pieces(_naming(trial, stream)):  # The cheaper trial comes first.
            continue
        views, examine = trial.exposure.positions.draw(stream).views(), trial.examiner(stream)
        if all(_is_near_chance(examine(view(), _NO_POSITIONS), trial.chance) for view in views.values()):
            return policy
    return None


def _is_near_chance(findings: Findings, chance: float) -> bool:
    return all(
        guess.right
        <= max(_MOST_GAIN * chance, chance + _MOST_DEVIATIONS * math.sqrt(chance * (1 - chance) / guess.made))
        for guess in (getattr(findings, method) for method in METHODS)
        if guess.made
    )


def _generator(stream: Keystream) -> np.random.Generator:
    """For the node's own choices."""
    return np.random.default_rng(stream.words(4, np.uint32))
