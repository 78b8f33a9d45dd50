"""Values as the machine words that hold their bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError

Planes = tuple[NDArray[Any], ...]
"""Entries as parallel arrays of unsigned words."""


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


def plane_views(values: NDArray[Any]) -> Planes:
    """Of a contiguous vector."""
    widths = word_widths(values.dtype)
    words = values.view(f"u{widths[0]}").reshape(-1, len(widths))
    return tuple(words[:, i] for i in range(len(widths)))


def to_planes(values: NDArray[Any]) -> Planes:
    """The bits of a vector of values, as views where possible."""
    planes = plane_views(np.ascontiguousarray(values))
    if values.dtype.char in "gG" and np.finfo(values.dtype).nmant == 63:
        # An x87 long double fills 10 of its 16 bytes. The rest is stray memory, which must not be stored.
        return tuple(plane & np.uint64(0xFFFF) if i % 2 else plane for i, plane in enumerate(planes))
    return planes


def from_planes(planes: Planes, dtype: np.dtype[Any]) -> NDArray[Any]:
    words = np.ascontiguousarray(planes[0]) if len(planes) == 1 else np.stack(planes, axis=1)
    return words.view(dtype).reshape(-1)
