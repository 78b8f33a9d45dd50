"""What one policy would cost and leak, and the policy that spends a storage budget."""

import math
from dataclasses import dataclass, field, replace
from decimal import ROUND_DOWN, Context

from sparseshare.client._analysis.planning import footprint
from sparseshare.client._analysis.planning.subject import Subject
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy, law_for, placement_for
from sparseshare.core.privacy import PrivacyReport, classical_report, sparse_report
from sparseshare.core.sharing.encoder import Encoder
from sparseshare.core.theory.placement import deal_rows

TOO_LARGE = "too large to put"


@dataclass(frozen=True)
class Option:
    """One row of a plan."""

    policy: Policy
    node_bytes: int
    """What the fullest node stores."""
    privacy: PrivacyReport = field(repr=False)
    obstacles: tuple[str, ...] = ()
    """Why it does not meet the request. Empty if it does."""


def evaluate(subject: Subject, policy: Policy, nodes: int) -> Option:
    """The policy must suit the nodes and the dtype, so that its size is all that `put` could refuse."""
    placement = placement_for(policy, nodes)
    obstacles: tuple[str, ...] = ()
    try:
        encoder = Encoder(subject.shape, subject.dtype, subject.density, policy, nodes)
        law, block_rows = encoder.law, encoder.block_rows
    except InvalidInputError:
        law, block_rows, obstacles = None, max(subject.rows, 1), (TOO_LARGE,)
    if policy.scheme != "sparse":
        packed = policy.scheme == "packed"
        size = (footprint.packed_bytes if packed else footprint.ramp_bytes)(subject, placement)
        return Option(policy, size, classical_report(policy.colluders, packed), obstacles)
    law = law or law_for(policy, subject.dtype, subject.density, placement, subject.rows or None)
    runs = deal_rows(subject.rows, nodes, block_rows)
    size = footprint.sparse_bytes(subject, policy, law, placement, runs)
    privacy = sparse_report(law, placement, runs, subject.columns, subject.dtype, policy.shuffle)
    return Option(policy, size, privacy, obstacles)


def decoy_sweep(subject: Subject, base: Policy, nodes: int, steps: int = 32) -> tuple[Option, ...]:
    """From no decoys to the one-time pad, in steps that are closest where leakage falls fastest."""
    reach = _full_pad_growth(subject)
    decoys = (math.expm1(reach * (step / steps) ** 2) for step in range(steps + 1))
    return tuple(evaluate(subject, replace(base, decoys=count), nodes) for count in decoys)


def most_decoys(subject: Subject, base: Policy, nodes: int, max_bytes: float) -> Option:
    """The masked pad of least leakage within a budget, or the one without decoys if none is within it."""

    def fits(decoys: float) -> bool:
        option = evaluate(subject, replace(base, decoys=decoys), nodes)
        return option.node_bytes <= max_bytes and not option.obstacles

    low, high = 0.0, _full_pad_growth(subject)
    if fits(math.expm1(high)):
        return evaluate(subject, replace(base, decoys=None, sparsity=0), nodes)
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(math.expm1(middle)) else (low, middle)
    decoys = float(Context(prec=3, rounding=ROUND_DOWN).create_decimal(math.expm1(low)))
    return evaluate(subject, replace(base, decoys=decoys), nodes)


def _full_pad_growth(subject: Subject) -> float:
    """log(1 + decoys) at which every position is stored."""
    return -math.log(subject.density) if subject.density else 0.0
