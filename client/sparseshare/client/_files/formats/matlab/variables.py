"""What a .mat file holds, whatever its version."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array


class Variable(NamedTuple):
    """A variable, or a field or cell of one."""

    name: str
    """As MATLAB would reach it: `Problem.A`, `parts{2}`."""
    shape: tuple[int, ...] = ()
    load: Callable[[], Any] | None = None
    """None for text and all else that holds no numbers."""


def join_complex(real: Array, imaginary: Array) -> Array:
    """Adding 1j times the imaginary part would spread its infinities, and lose -0.0."""
    values = real.astype(np.complex64 if real.dtype == np.float32 else np.complex128)
    values.imag = imaginary
    return values
