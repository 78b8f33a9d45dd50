"""AnnData .h5ad files, of which only the chosen matrix and its annotations are loaded.

Before anndata 0.7, tables and "obsm" were record arrays, "raw/X" was "raw.X", categories lay apart from
their codes, and the graph of neighbours was in "uns".
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.formats.hdf5.elements import (
    as_label,
    as_labels,
    check_element,
    is_dataset,
    load,
    open_hdf5,
)
from sparseshare.client._files.formats.sparse_parts import from_compressed
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._labels import Label, Labels
from sparseshare.core.util.extras import require

# An attribute of a table whose index only counts, since AnnData insists on names.
UNNAMED = "sparseshare-unnamed"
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
_OLD_GRAPHS = ("uns/neighbors/connectivities", "uns/neighbors/distances")

_Annotations = tuple[list[Label] | None, dict[str, list[Label]]]


class _Element(NamedTuple):
    place: str
    stored: Any
    field: str | None = None
    """If it is one field of a record array."""

    @property
    def is_matrix(self) -> bool:
        if not is_dataset(self.stored):
            return "indptr" in self.stored
        dtype = self.stored.dtype[self.field].base if self.field else self.stored.dtype
        return bool(self.stored.shape) and dtype.kind in "biufc"


def is_anndata(file: Any) -> bool:
    return "obs" in file


def read_h5ad(reading: Reading) -> tuple[Any, Labels]:
    require("anndata.io", "h5ad")
    with open_hdf5(reading) as file:
        if not is_anndata(file):
            advice = f"; for Cell Ranger's, pass {option('format', 'h5')}" if "matrix/indptr" in file else ""
            raise reading.error(f"this HDF5 file is not AnnData: it has no 'obs'{advice}")
        return read_anndata(file, reading)


def read_anndata(file: Any, reading: Reading) -> tuple[Any, Labels]:
    if reading.key is not None and reading.key.startswith("raw."):
        reading.key = reading.key.replace(".", "/", 1)
    elements = _elements(file)
    keys = [key for key, element in elements.items() if element.is_matrix]
    if not keys:
        raise reading.error("it holds no matrix: X is empty, and there are no layers")
    key = reading.pick(keys, [key for key in keys if elements[key].place in _MAIN_PLACES])
    matrix = _load_matrix(elements[key], reading)
    axes = _AXES[elements[key].place] if matrix.ndim == 2 else (None, None)
    (row_names, row_data), (column_names, column_data) = (
        _annotations(file, table, reading) for table in axes
    )

    unread = [other for other in elements if other != key]
    unread += [
        table for table in ("obs", "var", "raw/var") if _at(file, table) is not None and table not in axes
    ]
    decoded = {f"{name}_categories" for name in (*row_data, *column_data) if is_dataset(file["obs"])}
    unread += [f"uns/{name}" for name in file.get("uns", ()) if name not in decoded]
    reading.note(f"Read {key}.")
    reading.note_unread(unread)
    return matrix, Labels(row_names, column_names, row_data, column_data)


def _at(file: Any, place: str) -> Any:
    return file.get(place if place in file else place.replace("raw/", "raw."))


def _elements(file: Any) -> dict[str, _Element]:
    elements = {}
    for place in _AXES:
        if (stored := _at(file, place)) is None:
            continue
        if place.endswith("X"):
            elements[place] = _Element(place, stored)
        elif is_dataset(stored):
            elements |= {
                f"{place}/{name}": _Element(place, stored, name) for name in stored.dtype.names or ()
            }
        else:
            elements |= {f"{place}/{name}": _Element(place, stored[name]) for name in stored}
    return elements | {key: _Element("obsp", file[key]) for key in _OLD_GRAPHS if key in file}


def _load_matrix(element: _Element, reading: Reading) -> Any:
    stored = element.stored
    if is_dataset(stored):
        array = load(stored, reading)
        return np.ascontiguousarray(array[element.field]) if element.field else array
    attributes = stored.attrs
    layout = str(as_label(attributes.get("h5sparse_format", attributes.get("encoding-type"))))
    shape = attributes.get("h5sparse_shape", attributes.get("shape"))
    if layout not in ("csr", "csc", "csr_matrix", "csc_matrix") or shape is None:
        raise reading.error(
            f"it is damaged: {stored.name} does not give its shape and whether it is CSR or CSC"
        )
    values, indices, pointers = (load(stored[part], reading) for part in ("data", "indices", "indptr"))
    return from_compressed(layout[:3], values, indices, pointers, shape.tolist(), reading)


def _annotations(file: Any, place: str | None, reading: Reading) -> _Annotations:
    if place is None or (table := _at(file, place)) is None:
        return None, {}
    if is_dataset(table):
        return _old_annotations(
            load(table, reading), file, "raw.cat" if place == "raw/var" else "uns", reading
        )
    check_element(table, reading)
    with warnings.catch_warnings():
        # anndata warns of every element that an earlier version of it wrote.
        warnings.simplefilter("ignore")
        frame = require("anndata.io", "h5ad").read_elem(table)
    names = _plain(frame.index)
    only_counts = UNNAMED in table.attrs and names == list(map(str, range(len(names))))
    return None if only_counts else names, {str(name): _plain(frame[name]) for name in frame.columns}


def _plain(column: Any) -> list[Label]:
    return [
        None if absent else as_label(item)
        for item, absent in zip(column.tolist(), column.isna(), strict=True)
    ]


def _old_annotations(records: Array, file: Any, categories_place: str, reading: Reading) -> _Annotations:
    index, *fields = records.dtype.names or ()
    data = {}
    for name in fields:
        codes, stored = records[name], file.get(f"{categories_place}/{name}_categories")
        categories = [] if stored is None else as_labels(load(stored, reading).ravel())
        # Where obs and var had a column of one name, only the categories of one were kept.
        if categories and codes.dtype.kind in "iu" and ((codes >= -1) & (codes < len(categories))).all():
            data[name] = np.array([*categories, None], object)[codes].tolist()
        else:
            data[name] = as_labels(codes)
    return as_labels(records[index]), data
