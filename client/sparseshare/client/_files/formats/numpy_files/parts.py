"""Which arrays of a .npz are together one sparse matrix."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import Array, describe_shape
from sparseshare.client._files.formats.numpy_files.npy import Header
from sparseshare.client._files.formats.sparse_parts import (
    as_indices,
    as_values,
    from_compressed,
    from_coordinates,
)
from sparseshare.client._files.reading import Reading

_VALUES = re.compile(r"(.*?)(?:data|values?|vals?|weights?)", re.IGNORECASE | re.DOTALL)
# How scipy, PyTorch and people name each part, after the prefix that all parts share.
_SPELLINGS = {
    "indptr": ("indptr", "crow_indices", "ccol_indices", "rowptr", "row_ptr", "colptr", "col_ptr"),
    "indices": ("indices", "index"),
    "row": ("row", "rows", "row_indices", "row_ind", "row_idx", "i"),
    "col": ("col", "cols", "column", "columns", "col_indices", "col_ind", "col_idx", "j"),
    "coords": ("coords",),
    "offsets": ("offsets",),
    "shape": ("shape", "size", "dense_shape"),
    "format": ("format",),
    "mark": ("_is_array",),
}
_INDEX_PARTS = {"indptr", "indices", "row", "col", "coords", "offsets"}
_JOINTS = "._/-: "


@dataclass(frozen=True)
class Parts:
    keys: Mapping[str, str]
    """The key in the archive of each part that is there."""
    layout: str | None
    """"compressed", "coo" or "dia"; None if a part is lacking."""


def find_parts(headers: Mapping[str, Header]) -> dict[str, Parts]:
    """Each sparse matrix by its prefix, which may be empty."""
    by_lower_case = {key.lower(): key for key in headers}
    found: dict[str, Parts] = {}
    # Beside "data", a "val" or "weights" is something else.
    for key in sorted(headers, key=lambda key: not key.endswith("data")):
        if not (values := _VALUES.fullmatch(key)) or values[1].rstrip(_JOINTS) in found:
            continue
        prefix, keys = values[1], {"data": key}
        for part, spellings in _SPELLINGS.items():
            for name in (prefix + spelling for spelling in spellings):
                if spelt := (name if name in headers else by_lower_case.get(name.lower())):
                    keys.setdefault(part, spelt)
        described = {part: headers[name] for part, name in keys.items()}
        if layout := _layout_of(described):
            name = prefix.rstrip(_JOINTS)
            found[key if name in headers else name] = Parts(keys, layout)
        elif _is_torso(described):
            found[prefix.rstrip(_JOINTS)] = Parts(keys, None)
    return found


def _layout_of(parts: Mapping[str, Header]) -> str | None:
    if "indptr" in parts:
        return "compressed" if parts.keys() & {"indices", "row", "col"} else None
    if {"offsets", "format"} <= parts.keys():
        return "dia"
    # A dense table may be saved with the names of its rows and columns.
    if len(values := parts["data"].shape) != 1:
        return None
    shapes = {part: header.shape for part, header in parts.items() if header.dtype.kind in "iuf"}
    if shapes.get("row") == shapes.get("col") == values:
        return "coo"
    stacked = shapes.get("coords") or shapes.get("indices") or ()
    return "coo" if len(stacked) == 2 and values[0] in stacked else None


def _is_torso(parts: Mapping[str, Header]) -> bool:
    return len(parts["data"].shape) == 1 and len(parts) > 2 and bool(parts.keys() & _INDEX_PARTS)


def read_parts(parts: Parts, load: Callable[[str], Array], reading: Reading) -> Any:
    """Like `scipy.sparse.load_npz`, which checks no indices and opens N-D arrays only from 1.17 on."""
    arrays = {part: load(key) for part, key in parts.keys.items()}
    values = arrays["data"]
    shape = (
        tuple(as_indices(arrays["shape"], reading).ravel().tolist()) if "shape" in arrays else reading.shape
    )
    if parts.layout == "dia":
        matrix = sparse.dia_array((as_values(values, reading), arrays["offsets"]), shape=shape).tocoo()
        return from_coordinates(matrix.data, matrix.coords, matrix.shape, reading)
    if parts.layout == "coo":
        axes = [as_indices(axis, reading) for axis in _coordinates(arrays, shape, reading)]
        return from_coordinates(values, axes, shape or _inferred(list(map(_length, axes)), reading), reading)
    indices = as_indices(next(arrays[part] for part in ("indices", "col", "row") if part in arrays), reading)
    lines = len(arrays["indptr"]) - 1
    layout = _compressed_layout(parts, arrays, shape, reading)
    if shape is None:
        shape = _inferred(
            [lines, _length(indices)] if layout == "csr" else [_length(indices), lines], reading
        )
    return from_compressed(layout, values, indices, arrays["indptr"], shape, reading)


def _coordinates(arrays: Mapping[str, Array], shape: tuple[int, ...] | None, reading: Reading) -> list[Array]:
    if "row" in arrays and "col" in arrays:
        return [arrays["row"], arrays["col"]]
    if "coords" in arrays and arrays["coords"].shape[-1:] == arrays["data"].shape:
        return list(arrays["coords"])
    # PyTorch has a row of indices for each axis, and TensorFlow one for each entry.
    stacked, count = arrays.get("coords", arrays.get("indices", np.empty(0))), len(arrays["data"])
    if stacked.shape == (count, count) and (stacked != stacked.T).any() and len(shape or stacked) == count:
        raise reading.error("its indices could be by axis or by entry; save them as 'row' and 'col'")
    return list(stacked if stacked.shape[1] == count else stacked.T)


def _compressed_layout(
    parts: Parts, arrays: Mapping[str, Array], shape: tuple[int, ...] | None, reading: Reading
) -> str:
    if "format" in arrays:
        return str(arrays["format"].astype(str).item()).lower()
    if arrays["data"].ndim == 3:
        return "bsr"
    lines = len(arrays["indptr"]) - 1
    if shape and shape[0] != shape[-1]:
        return "csc" if lines == shape[-1] and len(shape) == 2 else "csr"
    pointers = parts.keys["indptr"].lower()
    if "indices" not in arrays:
        return "csr" if "col" in arrays else "csc"
    if named := re.search(r"(?<![a-z])cs[rc](?![a-z])", pointers):
        return named[0]
    if pointers.endswith(("ccol_indices", "colptr", "col_ptr")):
        return "csc"
    if pointers.endswith("indptr"):
        reading.warn("The archive does not say whether it is CSR or CSC, and was read as CSR.")
    return "csr"


def _length(indices: Array) -> int:
    return int(indices.max(initial=-1)) + 1


def _inferred(lengths: list[int], reading: Reading) -> tuple[int, ...]:
    reading.warn(
        f"The archive gives no shape, and its indices need {describe_shape(lengths)}; "
        "for a larger one, pass shape (--shape)."
    )
    return tuple(lengths)
