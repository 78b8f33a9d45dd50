"""The format of MATLAB 7.3: HDF5, with the axes in reverse order."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, native
from sparseshare.client._files.formats.hdf5.elements import as_label, is_dataset, load
from sparseshare.client._files.formats.matlab.variables import Variable, join_complex
from sparseshare.client._files.formats.sparse_parts import from_columns
from sparseshare.client._files.reading import Reading

_NUMERIC_CLASSES = {
    "double",
    "single",
    "logical",
    *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)),
}
_MOST_CELLS = 1000


def variables(file: Any, reading: Reading) -> list[Variable]:
    # Names that start with # are where cells and objects keep their content.
    return [found for name in file if not name.startswith("#") for found in _walk(file[name], name, reading)]


def _walk(element: Any, name: str, reading: Reading) -> Iterator[Variable]:
    kind = as_label(element.attrs.get("MATLAB_class"))
    if element.attrs.get("MATLAB_empty"):
        yield Variable(name)
    elif "MATLAB_sparse" in element.attrs:
        shape = (int(element.attrs["MATLAB_sparse"]), element["jc"].size - 1)
        yield Variable(name, shape, partial(_load_sparse, element, shape, reading))
    elif kind in _NUMERIC_CLASSES and is_dataset(element):
        yield Variable(name, element.shape[::-1], lambda: _values(load(element, reading), element).T)
    elif kind == "struct" and not is_dataset(element):
        for field in element:
            yield from _walk(element[field], f"{name}.{field}", reading)
    elif kind == "cell" and element.size <= _MOST_CELLS:
        for number, reference in enumerate(load(element, reading).ravel(), start=1):
            yield from _walk(element.file[reference], f"{name}{{{number}}}", reading)
    else:
        yield Variable(name)


def _values(stored: Array, owner: Any) -> Array:
    if stored.dtype.names:
        return join_complex(native(stored["real"]), stored["imag"])
    return stored.astype(bool) if as_label(owner.attrs.get("MATLAB_class")) == "logical" else stored


def _load_sparse(group: Any, shape: tuple[int, int], reading: Reading) -> Any:
    # A matrix without entries has its pointers only.
    values, rows, pointers = (
        load(group[part], reading).ravel() if part in group else np.empty(0) for part in ("data", "ir", "jc")
    )
    return from_columns(_values(values, group), rows, pointers, shape, reading)
