"""The groups that entries are added in, and values as the machine words that hold their bits."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.errors import InvalidInputError

Planes = tuple[NDArray[Any], ...]
"""Entries as parallel arrays of unsigned words."""


class Alphabet(Protocol):
    @property
    def size(self) -> int: ...
    def uniform(self, stream: Keystream, count: int) -> Planes: ...
    def add(self, left: Planes, right: Planes) -> Planes: ...
    def subtract(self, left: Planes, right: Planes) -> Planes: ...


class Words:
    """Tuples of machine words, each of which wraps around by itself."""

    def __init__(self, widths: tuple[int, ...]) -> None:
        self.widths = widths
        self.size: int = 2 ** (8 * sum(widths))

    def uniform(self, stream: Keystream, count: int) -> Planes:
        return tuple(stream.words(count, f"u{width}") for width in self.widths)

    def add(self, left: Planes, right: Planes) -> Planes:
        return tuple(map(np.add, left, right))

    def subtract(self, left: Planes, right: Planes) -> Planes:
        return tuple(map(np.subtract, left, right))


class Residues:
    """The integers modulo any q, as 64-bit limbs with the lowest first."""

    def __init__(self, modulus: int) -> None:
        self.size = modulus
        self._bits = (modulus - 1).bit_length()
        self._count = -(-self._bits // 64)

    def limbs(self, number: int) -> Planes:
        return tuple(np.array([(number >> 64 * i) % 2**64], np.uint64) for i in range(self._count))

    def uniform(self, stream: Keystream, count: int) -> Planes:
        masks = self.limbs(2**self._bits - 1)
        drawn = tuple(stream.words(count, np.uint64) & mask for mask in masks)
        too_large = np.flatnonzero(_borrowing_subtract(self.limbs(self.size - 1), drawn)[1])
        if too_large.size:
            assign(drawn, too_large, self.uniform(stream, too_large.size))
        return drawn

    def add(self, left: Planes, right: Planes) -> Planes:
        return self.subtract(left, self.subtract(self.limbs(0), right))

    def subtract(self, left: Planes, right: Planes) -> Planes:
        difference, negative = _borrowing_subtract(left, right)
        return _borrowing_subtract(difference, tuple(limb * negative for limb in self.limbs(-self.size)))[0]


def _borrowing_subtract(left: Planes, right: Planes) -> tuple[Planes, NDArray[np.bool_]]:
    borrow = np.zeros(1, bool)
    limbs = []
    for a, b in zip(left, right, strict=True):
        limbs.append(a - b - borrow)
        borrow = (a < b) | ((a == b) & borrow)
    return tuple(limbs), borrow


def take(planes: Planes, where: NDArray[Any]) -> Planes:
    return tuple(plane.take(where) for plane in planes)


def assign(planes: Planes, where: NDArray[Any], words: Planes) -> None:
    for plane, replacement in zip(planes, words, strict=True):
        plane[where] = replacement


def is_nonzero(planes: Planes) -> NDArray[np.bool_]:
    nonzero: NDArray[np.bool_] = planes[0] != 0
    for plane in planes[1:]:
        nonzero |= plane != 0
    return nonzero


def storable_dtype(dtype: Any) -> np.dtype[Any]:
    """The native form of a dtype, or of its name, if entries of it can be stored."""
    if isinstance(dtype, str) and dtype == "bfloat16":
        import ml_dtypes  # Only those who store bfloat16 pay for the import.

        dtype = ml_dtypes.bfloat16
    try:
        parsed: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise InvalidInputError(f"{dtype!r} is not a dtype on this platform") from None
    if (parsed.kind not in "biufc" and parsed.name != "bfloat16") or parsed.itemsize in (12, 24):
        raise InvalidInputError(f"cannot store dtype {parsed}: use a bool, integer, float or complex dtype")
    return parsed if parsed.isnative else parsed.newbyteorder("=")


def word_widths(dtype: np.dtype[Any]) -> tuple[int, ...]:
    return (dtype.itemsize,) if dtype.itemsize <= 8 else (8,) * (dtype.itemsize // 8)


def to_planes(values: NDArray[Any]) -> Planes:
    """The bits of a vector of values, as views where possible."""
    widths = word_widths(values.dtype)
    words = np.ascontiguousarray(values).view(f"u{widths[0]}").reshape(-1, len(widths))
    planes = tuple(words[:, i] for i in range(len(widths)))
    if values.dtype.char in "gG" and np.finfo(values.dtype).nmant == 63:
        # An x87 long double fills 10 of its 16 bytes. The rest is stray memory, which must not be stored.
        return tuple(plane & np.uint64(0xFFFF) if i % 2 else plane for i, plane in enumerate(planes))
    return planes


def from_planes(planes: Planes, dtype: np.dtype[Any]) -> NDArray[Any]:
    words = np.ascontiguousarray(planes[0]) if len(planes) == 1 else np.stack(planes, axis=1)
    return words.view(dtype).reshape(-1)
