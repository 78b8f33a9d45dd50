"""Compiling with numba. It is slow to load, so import this only to multiply, or for a large matrix."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])
Array = NDArray[Any]


def compiled(function: Function) -> Function:
    try:
        kernel: Function = njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can take the cache, so each process compiles for itself.
        kernel = njit(nogil=True)(function)
    return kernel


def frozen(array: Array) -> Array:
    """Contiguous and read-only, as a kernel is compiled anew for each kind of array."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def _typed_high_word(context: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


high_word: Any = intrinsic(_typed_high_word)
"""The upper half of the product of two words."""


def _typed_trailing_zeros(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero_is_defined = ir.IntType(1)(0)
        return builder.cttz(arguments[0], zero_is_defined)

    return types.uint64(types.uint64), generate


trailing_zeros: Any = intrinsic(_typed_trailing_zeros)


def line_step(step: Callable[[Any, Any, Any, Any], Any], lanes: int) -> Any:
    """Makes f(totals, i, word, items, j), which sets totals[i:] from them, the word and items[j:], in lanes.

    `step` is given LLVM's builder and those three as vectors, which it splits to suit any processor.
    """

    def typed(context: Any, totals: Any, i: Any, word: Any, items: Any, j: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            line = ir.VectorType(ir.IntType(64), lanes)

            def pointer(place: int) -> Any:
                data = context.make_array(signature.args[place])(context, builder, arguments[place]).data
                return builder.bitcast(builder.gep(data, [arguments[place + 1]]), line.as_pointer())

            words = line(ir.Undefined)
            for lane in range(lanes):
                words = builder.insert_element(words, arguments[2], ir.IntType(32)(lane))
            total, item = (builder.load(pointer(place), align=8) for place in (0, 3))
            builder.store(step(builder, total, words, item), pointer(0), align=8)
            return context.get_dummy_value()

        return types.void(totals, types.uint64, types.uint64, items, types.uint64), generate

    return intrinsic(typed)


def _typed_prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        to_read, to_keep, of_data = flag(0), flag(3), flag(1)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind),
            [address, to_read, to_keep, of_data],
        )
        return context.get_dummy_value()

    return types.void(array, types.uint64), generate


prefetch: Any = intrinsic(_typed_prefetch)
"""Asks for an item of a flat array to be brought into the cache. The index may lie outside it."""
