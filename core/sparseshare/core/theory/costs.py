"""Theorem 2's bits per node, for a matrix of `entries` cells. The paper lists a value and an index each."""

import numbers

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.theory.laws import as_fraction, check_field_size
from sparseshare.core.theory.placement import Placement


def sparse_cost(field_size: int, share_sparsity: float, entries: int, nodes: int, stragglers: int) -> float:
    """The expected cost of the sparse scheme, where the two shares have this mean sparsity."""
    sub_shares = 2 * Placement(nodes, stragglers).replicas
    density = float(1 - as_fraction("share_sparsity", share_sparsity))
    index_bits = _bits(-(-_check_entries(entries) // int(nodes)))
    return sub_shares * density * entries / nodes * (_bits(check_field_size(field_size)) + index_bits)


def classical_cost(field_size: int, entries: int, nodes: int, stragglers: int) -> float:
    """The cost of (n, n - ξ, 1) ramp sharing of the dense matrix."""
    parts = Placement(nodes, stragglers, 1).parts
    return _check_entries(entries) * _bits(check_field_size(field_size)) / parts


def break_even_sparsity(field_size: int, entries: int, nodes: int, stragglers: int) -> float:
    """The mean share sparsity at which the two costs are equal. Theorem 2 misprints its closed form."""
    dense_shares = sparse_cost(field_size, 0, entries, nodes, stragglers)
    return 1 - classical_cost(field_size, entries, nodes, stragglers) / dense_shares


def _bits(choices: int) -> int:
    """ceil(log2(choices)), exactly."""
    return (choices - 1).bit_length()


def _check_entries(entries: int) -> int:
    if not isinstance(entries, numbers.Integral) or entries < 1:
        raise InvalidInputError(f"entries must be an integer of at least 1, not {entries!r}")
    return int(entries)
