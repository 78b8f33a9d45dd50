"""Every scheme, by the name that policies and manifests give it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from sparseshare.core.schemes.classical.packed import Packed
from sparseshare.core.schemes.classical.ramp import Ramp
from sparseshare.core.schemes.interface import Scheme
from sparseshare.core.schemes.sparse.scheme import Sparse
from sparseshare.core.schemes.spread.scheme import Spread
from sparseshare.core.theory.placement import Placement

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

SCHEMES: Mapping[str, Scheme] = {scheme.name: scheme for scheme in (Sparse(), Spread(), Ramp(), Packed())}


def scheme_of(policy: Policy) -> Scheme:
    return SCHEMES[policy.scheme]


def placement_for(policy: Policy, nodes: int) -> Placement:
    return scheme_of(policy).placement(policy, nodes)
