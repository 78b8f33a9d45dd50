"""A polynomial's value elsewhere, from the shares of enough slots."""

from collections.abc import Mapping

import numpy as np

from sparseshare.core.crypto.fields import Elements, Field


def interpolate(field: Field, shares: Mapping[int, Elements], at: int, *, signed: bool = False) -> Elements:
    """f(at). Slot i's share is f(i + 1), and the secret is f(0)."""
    from sparseshare.core.schemes.spread import field_kernels as kernels

    total = np.zeros(next(iter(shares.values())).shape, np.uint64)
    for share, weight in zip(shares.values(), field.weights(list(shares), at), strict=True):
        elements = np.ascontiguousarray(share).reshape(-1)
        elements.flags.writeable = False  # One kind of array, and so one compilation.
        kernels.add_scaled(total.reshape(-1), elements, weight)
    kernels.canonical(total.reshape(-1), field.words, signed)
    return total
