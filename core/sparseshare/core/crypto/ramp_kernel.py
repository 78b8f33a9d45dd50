"""Sums of multiples in GF(2^8), compiled.

A byte's multiple is that of its low half plus that of its high half, and a table of 16 fits a register.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparseshare.core.util.jit import Array, compiled

_TILE, _WIDTH = 4096, 16
_BYTES = ir.VectorType(ir.IntType(8), _WIDTH)


def _looked_up(builder: Any, table: Any, halves: Any) -> Any:
    """Written item by item, which LLVM makes one byte shuffle where the processor has it."""
    found = _BYTES(ir.Undefined)
    for lane in map(ir.IntType(32), range(_WIDTH)):
        item = builder.extract_element(table, builder.extract_element(halves, lane))
        found = builder.insert_element(found, item, lane)
    return found


def _typed_add_register(context: Any, tables: Any, values: Any, total: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(place: int, index: Any) -> Any:
            data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
            return builder.bitcast(builder.gep(data, [index]), _BYTES.as_pointer())

        value, result = (builder.load(pointer(place, arguments[3]), align=1) for place in (1, 2))
        halves = builder.and_(value, _BYTES([15] * _WIDTH)), builder.lshr(value, _BYTES([4] * _WIDTH))
        for number, half in enumerate(halves):
            table = builder.load(pointer(0, ir.IntType(64)(number * _WIDTH)), align=1)
            result = builder.xor(result, _looked_up(builder, table, half))
        builder.store(result, pointer(2, arguments[3]), align=1)
        return context.get_dummy_value()

    return types.void(tables, values, total, types.int64), generate


_add_register: Any = intrinsic(_typed_add_register)
"""Adds the multiples of 16 values, from `at` on, to the total."""


@compiled
def _add_multiple(tables: Array, values: Array, total: Array) -> None:
    whole = len(total) - len(total) % _WIDTH
    for at in range(0, whole, _WIDTH):
        _add_register(tables, values, total, at)
    for at in range(whole, len(total)):
        total[at] ^= tables[0, values[at] & 15] ^ tables[1, values[at] >> 4]


@compiled
def weighted_sums(tables: Array, values: Any, totals: Array) -> None:
    """totals[i] = Σ weight[i, j] × values[j], where tables[i, j, h, k] is that weight × (k << 4h)."""
    for first in range(0, totals.shape[1], _TILE):
        for i in range(len(totals)):
            total = totals[i][first : first + _TILE]
            total[:] = np.uint8(0)
            for j in range(len(values)):
                _add_multiple(tables[i, j], values[j][first:], total)
