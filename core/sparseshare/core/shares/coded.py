"""Entries whose positions stay coded, so that a kernel can decode them straight into a result."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.matrix.entries import CsrPart, Entries
from sparseshare.core.matrix.planes import Planes
from sparseshare.core.shares.positions import PositionCode, check_code, check_range, decode_positions
from sparseshare.core.util import effort


def from_code(start: int, span: int, code: PositionCode, planes: Planes) -> Entries:
    if is_fusable(code):
        return _Coded(start, span, code, planes)
    return Entries(start, span, decode_positions(code, len(planes[0]), span), planes)


def is_fusable(code: PositionCode) -> bool:
    return effort.has_paid_off() and not code.complement


class _Deferred(Entries):
    """Any use but `write` decodes it after all."""

    def __init__(self, start: int, span: int, code: PositionCode, listed: int) -> None:
        vars(self).update(start=start, span=span)
        self._code, self._listed = code, listed

    def moved(self, distance: int) -> Self:
        other = copy(self)
        vars(other).update(start=self.start + distance)
        return other

    def _decoded(self) -> NDArray[np.int64]:
        return decode_positions(self._code, self._listed, self.span)

    def _arguments(self, part: CsrPart) -> tuple[Any, int, int, int, NDArray[Any], NDArray[Any]]:
        # The kernels trust their indices.
        check_range(0 <= self.start <= self.stop <= len(part.counts) * part.width)
        check_range({len(array) for array in (part.columns, *part.planes)} == {len(self)})
        code = check_code(self._code, self._listed, self.span)
        return code, self.start, self.span, part.width, part.counts, part.columns


class _Coded(_Deferred):
    def __init__(self, start: int, span: int, code: PositionCode, planes: Planes) -> None:
        super().__init__(start, span, code, len(planes[0]))
        vars(self).update(planes=planes)

    def __len__(self) -> int:
        return self._listed

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return self._decoded()

    def write(self, part: CsrPart) -> None:
        from sparseshare.core.shares import position_kernels

        check_range(position_kernels.decode_rows(*self._arguments(part)))
        self._write_planes(part)


class Difference(_Deferred):
    """One plane less another, at the positions of one code. Where the two are equal there is no entry."""

    def __init__(
        self, start: int, span: int, code: PositionCode, minuend: NDArray[Any], subtrahend: NDArray[Any]
    ) -> None:
        super().__init__(start, span, code, len(minuend))
        self._minuend, self._subtrahend = minuend, subtrahend
        self._differs = minuend != subtrahend
        self._count = int(np.count_nonzero(self._differs))

    def __len__(self) -> int:
        return self._count

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return self._decoded().compress(self._differs)

    @cached_property
    def planes(self) -> Planes:
        return ((self._minuend - self._subtrahend).compress(self._differs),)

    def write(self, part: CsrPart) -> None:
        from sparseshare.core.shares import position_kernels

        (values,) = part.planes
        check_range(
            position_kernels.subtract_rows(*self._arguments(part), self._minuend, self._subtrahend, values)
        )
