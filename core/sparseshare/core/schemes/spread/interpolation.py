"""A polynomial's value elsewhere, from the shares of enough slots."""

from collections.abc import Mapping

import numpy as np

from sparseshare.core.crypto.fields import Elements, Field


def interpolate(field: Field, shares: Mapping[int, Elements], at: int, *, signed: bool = False) -> Elements:
    """f(at). Slot i's share is f(i + 1), and the secret is f(0)."""
    from sparseshare.core.compute import field_kernels as kernels

    total = np.zeros_like(next(iter(shares.values())), order="C")
    flat = total.reshape(-1, field.words)
    for share, weight in zip(shares.values(), field.weights(list(shares), at), strict=True):
        elements = np.ascontiguousarray(share).reshape(flat.shape)
        elements.flags.writeable = False  # One kind of array, and so one compilation.
        kernels.add_scaled(flat, elements, weight)
    kernels.canonical(flat, signed)
    return total
