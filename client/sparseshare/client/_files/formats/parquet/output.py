"""Writing Parquet files."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import sparse

from sparseshare.client._files.arrays import BFLOAT16, Array, is_half, to_csr, to_dense
from sparseshare.client._files.formats.parquet.columns import DECLARATION, UNNAMED_INDEX
from sparseshare.client._files.formats.tables.names import OWN_TRIPLET_HEADER
from sparseshare.client._files.output import Output
from sparseshare.client._files.reading import option
from sparseshare.client._labels import Label, Labels, encode_labels

# A sparse matrix is written wide only while that is small, or takes about as much as its triplets.
_SMALL_CELLS = 10**5
_CELLS_PER_TRIPLET = 3
_MOST_THIN_CELLS = 10**8
# Each column costs its own metadata, and kilobytes of memory in every reader.
_MANY_COLUMNS = 10**4
_MOST_COLUMNS = 10**6


def write_parquet(output: Output) -> None:
    shape, matrix = output.matrix.shape, _as_matrix(output)
    cells, width = math.prod(shape), matrix.shape[1]
    is_thin = sparse.issparse(matrix) and cells > max(_SMALL_CELLS, _CELLS_PER_TRIPLET * matrix.nnz)
    suits_dense = not is_thin and 0 < width <= _MANY_COLUMNS
    can_be_dense = 0 < width <= _MOST_COLUMNS and not (is_thin and cells > _MOST_THIN_CELLS)
    layout = output.layout or ("dense" if suits_dense else "triplets")
    if layout == "triplets":
        table, facts = _long_table(output, matrix)
        advice = f"; for a full table, pass {option('layout', 'dense')}" if can_be_dense else ""
        output.notes.append(f"Wrote row, column, value triplets{advice}.")
    elif can_be_dense:
        table, facts = _wide_table(output, to_dense(matrix))
    else:
        raise output.refuse(f"{matrix.shape[0]:,} × {width:,} cells in the dense layout")
    declaration = json.dumps({"layout": layout, "shape": shape, **facts})
    table = table.replace_schema_metadata({**(table.schema.metadata or {}), DECLARATION: declaration})
    pq.write_table(table, output.file, compression="zstd", write_page_checksum=True)


def _as_matrix(output: Output) -> Any:
    matrix = output.matrix
    if matrix.ndim not in (1, 2):
        raise output.refuse(f"an array of {matrix.ndim} dimensions")
    if matrix.dtype.kind == "c" or matrix.dtype.itemsize > 8 or matrix.dtype == BFLOAT16:
        raise output.refuse(matrix.dtype.name)
    if matrix.ndim == 2:
        return matrix
    output.note_lost_labels()
    output.labels = Labels()
    return matrix.reshape((matrix.shape[0], 1))


def _long_table(output: Output, matrix: Any) -> tuple[Any, dict[str, Any]]:
    if is_half(matrix.dtype):
        output.notes.append(f"Widened to float32; to read float16 back, pass {option('dtype', 'float16')}.")
    if output.labels:
        output.notes.append("The labels are in the file's metadata, where only read_matrix looks.")
    entries = to_csr(matrix).tocoo()
    table = pa.table([entries.row, entries.col, entries.data], OWN_TRIPLET_HEADER)
    return table, {"labels": encode_labels(output.labels).decode()}


def _wide_table(output: Output, matrix: Array) -> tuple[Any, dict[str, Any]]:
    """What is known of the rows becomes the index, so that pandas sees the matrix as the frame's values."""
    labels, kept = output.labels, ["row names"]
    header = list(map(str, labels.column_names or ()))
    has_header = len({*header, UNNAMED_INDEX}) == matrix.shape[1] + 1
    if has_header:
        kept.append("column names")
        if header != labels.column_names:
            output.notes.append("The column names will be read back as text.")
    else:
        header = list(map(str, range(matrix.shape[1])))
    index = (
        {}
        if labels.row_names is None
        else {UNNAMED_INDEX: _labels(output, labels.row_names, "the row names")}
    )
    for key, items in labels.row_data.items():
        if key not in (*header, UNNAMED_INDEX):
            index[key] = _labels(output, items, f"row {key!r}")
            kept.append(f"row {key!r}")
    output.note_lost_labels(kept)
    table = pa.table(
        [*np.asfortranarray(matrix).T, *index.values()],
        [*header, *index],
        metadata=_pandas_metadata(list(index)),
    )
    return table, {"row_names": UNNAMED_INDEX, "column_names": has_header}


def _labels(output: Output, items: Sequence[Label], what: str) -> Any:
    kind, items = output.of_one_type(items, what)
    types = {str: pa.large_string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
    return pa.array(items, types[kind])


def _pandas_metadata(index: list[str]) -> dict[str, str]:
    columns = [
        {
            "name": None if field == UNNAMED_INDEX else field,
            "field_name": field,
            "pandas_type": "object",
            "numpy_type": "object",
            "metadata": None,
        }
        for field in index
    ]
    return {"pandas": json.dumps({"index_columns": index, "column_indexes": [], "columns": columns})}
