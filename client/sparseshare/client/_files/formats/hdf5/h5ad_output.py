"""Writing AnnData .h5ad files."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import BFLOAT16
from sparseshare.client._files.formats.hdf5.h5ad import UNNAMED
from sparseshare.client._files.output import Output
from sparseshare.client._labels import Label
from sparseshare.core.util.extras import require

# AnnData names every row and column, however empty.
_MOST_NAMES = 10**7
_RESERVED = ("", ".", "_index")


def write_h5ad(output: Output) -> None:
    write_element, h5py = require("anndata.io", "h5ad").write_elem, require("h5py", "h5ad")
    matrix, labels = output.matrix, output.labels
    if matrix.ndim != 2:
        raise output.refuse("a vector" if matrix.ndim == 1 else f"an array of {matrix.ndim} dimensions")
    if matrix.dtype == BFLOAT16:
        raise output.refuse("bfloat16")
    elements = {
        "X": sparse.csr_matrix(matrix) if sparse.issparse(matrix) else matrix,
        "obs": _table(output, "row", matrix.shape[0], labels.row_names, labels.row_data),
        "var": _table(output, "column", matrix.shape[1], labels.column_names, labels.column_data),
    }
    # HDF5 reads back what it has written, which the destination does not allow.
    content = io.BytesIO()
    with h5py.File(content, "w") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for key, element in elements.items():
            write_element(file, key, element, dataset_kwargs={"compression": "gzip"})
        for key, names in (("obs", labels.row_names), ("var", labels.column_names)):
            if names is None:
                file[key].attrs[UNNAMED] = True
    output.file.write(content.getbuffer())
    output.notes.append("Rows are AnnData's observations, and columns its variables.")
    kept = [
        f"{axis} {key!r}" for axis, table in (("row", "obs"), ("column", "var")) for key in elements[table]
    ]
    output.note_lost_labels(["row names", "column names", *kept])


def _table(
    output: Output, axis: str, length: int, names: Sequence[Label] | None, data: Mapping[str, Sequence[Label]]
) -> Any:
    pandas = require("pandas", "h5ad")
    if names is None and length > _MOST_NAMES:
        raise output.refuse(f"more than {_MOST_NAMES:,} {axis}s without names")
    if names is not None and set(map(type, names)) - {str}:
        output.notes.append(f"The {axis} names will be read back as text.")
    index = pandas.Index(_texts(output, range(length) if names is None else names), dtype=object)
    columns = {
        key: _column(output, items, f"{axis} {key!r}")
        for key, items in data.items()
        if key not in _RESERVED and not set(key) & set("/\0")
    }
    return pandas.DataFrame(columns, index)


def _column(output: Output, items: Sequence[Label], what: str) -> Any:
    pandas = require("pandas", "h5ad")
    kind, items = output.of_one_type(items, what)
    if kind is str:
        categories = _texts(output, sorted({str(item) for item in items if item is not None}))
        return pandas.Categorical(items, pandas.Index(categories, dtype=object))
    if kind is float or None not in items:
        return np.array(items, kind)
    return pandas.array(items, "boolean" if kind is bool else "Int64")


def _texts(output: Output, items: Sequence[Label]) -> list[str]:
    texts = ["" if item is None else str(item) for item in items]
    if b"\0" in "".join(texts).encode():
        raise output.refuse("a name with a null character")
    return texts
