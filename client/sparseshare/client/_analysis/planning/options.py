"""What one policy would cost and leak, and the policy that spends a storage budget."""

import math
from dataclasses import dataclass, field, replace
from decimal import ROUND_DOWN, Context

from sparseshare.core.matrix.subject import Subject
from sparseshare.core.policy import Policy
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.shares import secret_header
from sparseshare.core.sharing.encoder import MAX_SHARE_BYTES, form_of
from sparseshare.core.theory.placement import Kind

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
    product_bytes: int | None = None
    """What travels for one product A x, both ways. None if nodes cannot compute."""


def evaluate(subject: Subject, policy: Policy, nodes: int) -> Option:
    """The policy must suit the nodes and the dtype, so that its size is all that `put` could refuse."""
    form = form_of(subject.shape, subject.dtype, policy, nodes)
    sharer = scheme_of(policy).sharer(form, subject.density)
    labels = secret_header.node_bytes(subject.label_bytes, Kind.LABELS, form.placement)
    is_too_large = sharer.row_bytes * form.rows > MAX_SHARE_BYTES
    return Option(
        policy=policy,
        node_bytes=sharer.node_bytes(subject) + labels,
        privacy=sharer.report(subject),
        obstacles=(TOO_LARGE,) if is_too_large else (),
        product_bytes=sharer.product_bytes(subject),
    )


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
