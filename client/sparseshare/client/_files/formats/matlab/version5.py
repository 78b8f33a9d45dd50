"""The format of MATLAB 5 to 7: nested elements, each behind a tag with its type and size.

`scipy.io.loadmat` is not used: a damaged tag crashes the process, nothing bounds what it unpacks, and it
either gives doubles the narrow type that they are stored in or drops their imaginary parts.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array, as_float_if_exact, native
from sparseshare.client._files.formats.matlab.variables import Variable, join_complex
from sparseshare.client._files.formats.sparse_parts import from_columns
from sparseshare.client._files.packing.limits import check_size
from sparseshare.client._files.reading import Reading

HEADER_SIZE = 128
_TAG_SIZE = 8
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _SPARSE, _OPAQUE = 1, 2, 5, 17
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_CLASS_BITS, _LOGICAL, _COMPLEX = 0xFF, 0x200, 0x800
# Longer cell and struct arrays hold names or records, not matrices.
_MOST_CELLS = 1000


class _Element(NamedTuple):
    type: int
    content: memoryview


def variables(content: bytes, reading: Reading) -> list[Variable]:
    order = "<" if content[HEADER_SIZE - 2 : HEADER_SIZE] == b"IM" else ">"
    return list(_Parser(order, reading).variables(memoryview(content)[HEADER_SIZE:]))


class _Parser:
    def __init__(self, order: str, reading: Reading) -> None:
        self._order, self._reading = order, reading
        self._unpacked = 0

    def variables(self, body: memoryview) -> Iterator[Variable]:
        for element in self._elements(body):
            yield from self._walk(
                self._unpack(element.content) if element.type == _COMPRESSED else element, None
            )

    def _damaged(self, what: str) -> Exception:
        return self._reading.error(f"it is damaged or cut short: {what}")

    def _elements(self, content: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(content):
            if at + _TAG_SIZE > len(content):
                raise self._damaged("it ends within a tag")
            type, size = struct.unpack_from(f"{self._order}II", content, at)
            if small_size := type >> 16:  # Up to four bytes lie in the tag itself.
                yield _Element(type & 0xFFFF, content[at + 4 : at + _TAG_SIZE][:small_size])
                at += _TAG_SIZE
                continue
            start = at + _TAG_SIZE
            if start + size > len(content):
                raise self._damaged("an element is longer than what holds it")
            yield _Element(type, content[start : start + size])
            at = start + size if type == _COMPRESSED else start + size + -size % _TAG_SIZE

    def _unpack(self, packed: memoryview) -> _Element:
        stream = zlib.decompressobj()
        type, size = struct.unpack(f"{self._order}II", stream.decompress(packed, _TAG_SIZE))
        self._unpacked += size
        check_size(self._unpacked, self._reading.path)
        content = stream.decompress(stream.unconsumed_tail, size + _TAG_SIZE)
        if not stream.eof:
            raise self._damaged("a compressed variable does not end where it says")
        return _Element(type, memoryview(content)[:size])

    def _numbers(self, element: _Element) -> Array:
        if element.type not in _STORED_TYPES:
            raise self._damaged("numbers are of an unknown type")
        return native(np.frombuffer(element.content, self._order + _STORED_TYPES[element.type]))

    def _walk(self, array: _Element, name: str | None) -> Iterator[Variable]:
        """The matrices in an array. Only at the top does an array carry its own name."""
        if array.type != _ARRAY:
            raise self._damaged("a variable is not an array")
        if not array.content:
            return
        elements = self._elements(array.content)
        flags = int(self._numbers(next(elements))[0])
        kind = flags & _CLASS_BITS
        shape = () if kind == _OPAQUE else tuple(self._numbers(next(elements)).tolist())
        own_name = _text(next(elements).content)
        if not all(isinstance(length, int) and length >= 0 for length in shape):
            raise self._damaged("a dimension is negative or not whole")
        if not (name := name or own_name):
            return  # MATLAB's own notes on objects and functions.
        if kind == _SPARSE or kind in _NUMERIC_CLASSES:
            load = self._load_sparse if kind == _SPARSE else self._load_dense
            yield Variable(name, shape, partial(load, flags, shape, list(elements)))
        elif kind in (_CELL, _STRUCT) and math.prod(shape) <= _MOST_CELLS:
            names = self._names_within(name, kind, math.prod(shape), elements)
            for inner_name, inner in zip(names, elements, strict=True):
                yield from self._walk(inner, inner_name)
        else:
            yield Variable(name)

    def _names_within(self, name: str, kind: int, count: int, elements: Iterator[_Element]) -> Iterator[str]:
        if kind == _CELL:
            return (f"{name}{{{number + 1}}}" for number in range(count))
        width, table = int(self._numbers(next(elements))[0]), next(elements).content
        fields = [_text(table[at : at + width]) for at in range(0, len(table), max(width, 1))]
        owners = [name] if count == 1 else [f"{name}({number + 1})" for number in range(count)]
        return (f"{owner}.{field}" for owner in owners for field in fields)

    def _values(self, flags: int, parts: list[_Element]) -> list[Array]:
        if len(parts) != (2 if flags & _COMPLEX else 1):
            raise self._damaged("an array has too few or too many parts")
        return list(map(self._numbers, parts))

    def _load_dense(self, flags: int, shape: tuple[int, ...], parts: list[_Element]) -> Array:
        dtype = "?" if flags & _LOGICAL else _NUMERIC_CLASSES[flags & _CLASS_BITS]
        stored = self._values(flags, parts)
        if any(len(part) != math.prod(shape) for part in stored):
            raise self._damaged("an array's values do not fill its shape")
        real, *imaginary = (part.astype(dtype).reshape(shape, order="F") for part in stored)
        return join_complex(real, *imaginary) if imaginary else real

    def _load_sparse(self, flags: int, shape: tuple[int, ...], parts: list[_Element]) -> Any:
        rows, pointers = map(self._numbers, parts[:2])
        count = int(pointers[-1])  # The other parts may have room to spare.
        if flags & _LOGICAL and len(parts[2].content) <= len(rows):
            # MATLAB writes a byte for each, under the tag of doubles.
            real, imaginary = np.frombuffer(parts[2].content, np.uint8)[:count], []
        else:
            real, *imaginary = (part[:count] for part in self._values(flags, parts[2:]))
        if flags & _LOGICAL:
            values = real != 0
        elif imaginary:
            values = join_complex(real.astype(np.float64), *imaginary)
        else:
            values = as_float_if_exact(real, self._reading)
        return from_columns(values, rows[:count], pointers, shape, self._reading)


def _text(content: memoryview) -> str:
    return bytes(content).partition(b"\0")[0].decode(errors="replace")
