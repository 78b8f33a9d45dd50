"""AnnData .h5ad files, of which only the chosen matrix and its annotations are loaded."""

import warnings
from collections.abc import Callable
from typing import Any

from scipy import sparse

from sparseshare.client._files.formats.numpy_files import checked_sparse
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import open_bytes
from sparseshare.client._labels import Label, Labels
from sparseshare.core.util.extras import require

# For each place that holds matrices, the tables that describe their rows and their columns.
_AXES: dict[str, tuple[str, str | None]] = {
    "X": ("obs", "var"),
    "raw/X": ("obs", "raw/var"),
    "layers": ("obs", "var"),
    "obsm": ("obs", None),
    "obsp": ("obs", "obs"),
    "varm": ("var", None),
    "varp": ("var", "var"),
    "raw/varm": ("raw/var", None),
}
_MAIN_PLACES = ("X", "raw/X", "layers")


def read_h5ad(reading: Reading) -> tuple[Any, Labels]:
    read_element = require("anndata.io", "h5ad").read_elem
    h5py = require("h5py", "h5ad")
    if reading.key == "raw.X":
        reading.key = "raw/X"
    with open_bytes(reading.path) as source, h5py.File(source, "r") as file, warnings.catch_warnings():
        # anndata warns of every element that an earlier version of it wrote.
        warnings.simplefilter("ignore")
        if "obs" not in file:
            raise reading.error("this HDF5 file is not AnnData: it has no 'obs'")
        elements = {key: place for place in _AXES if place in file for key in _keys_at(file, place)}
        keys = [key for key in elements if _is_matrix(file[key])]
        if not keys:
            raise reading.error("it holds no matrix: X is empty, and there are no layers")
        key = reading.pick(keys, [key for key in keys if elements[key] in _MAIN_PLACES])
        matrix = read_element(file[key])
        if sparse.issparse(matrix):
            matrix = checked_sparse(matrix, reading)
        axes = _AXES[elements[key]] if matrix.ndim == 2 else (None, None)
        (row_names, row_data), (column_names, column_data) = (
            _annotations(read_element, file[table]) if table else (None, {}) for table in axes
        )
        unread = [other for other in elements if other != key]
        unread += [table for table in ("obs", "var", "raw/var") if table in file and table not in axes]
        unread += [f"uns/{name}" for name in file.get("uns", ())]
    reading.note(f"Read {key}.")
    reading.note_unread(unread)
    return matrix, Labels(row_names, column_names, row_data, column_data)


def _keys_at(file: Any, place: str) -> list[str]:
    return [place] if place.endswith("X") else [f"{place}/{name}" for name in file[place]]


def _is_matrix(element: Any) -> bool:
    if hasattr(element, "dtype"):
        return bool(element.shape) and element.dtype.kind in "biufc"
    return "indptr" in element


def _annotations(
    read_element: Callable[[Any], Any], table: Any
) -> tuple[list[Label], dict[str, list[Label]]]:
    frame = read_element(table)
    if not hasattr(frame, "columns"):
        # Before anndata 0.7 the tables were record arrays, with the names first.
        frame = require("pandas", "h5ad").DataFrame(frame).set_index(frame.dtype.names[0])
    return _plain(frame.index), {str(name): _plain(frame[name]) for name in frame.columns}


def _plain(column: Any) -> list[Label]:
    return [
        None if absent else item if isinstance(item, str | int | float) else _text(item)
        for item, absent in zip(column.tolist(), column.isna(), strict=True)
    ]


def _text(item: object) -> str:
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)
