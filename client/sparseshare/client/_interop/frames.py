"""A pandas frame as a matrix of its numeric columns and labels for the rest, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparseshare.client._interop.series import decode_axis, encode_axis
from sparseshare.client._labels import Label, Labels
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.matrix.sources import Source, from_coordinates
from sparseshare.core.util.extras import require


def _plain(dtype: Any) -> Any:
    """The numpy dtype behind a sparse or nullable one."""
    return getattr(dtype, "numpy_dtype", dtype.subtype if hasattr(dtype, "fill_value") else dtype)


def _is_numeric(frame: Any) -> NDArray[np.bool_]:
    plain = map(_plain, frame.dtypes)
    return np.array([isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in plain], bool)


def frame_source(frame: Any) -> Source:
    """In the narrowest dtype that holds every numeric column. A missing value is NaN."""
    is_numeric = _is_numeric(frame)
    if len(is_numeric) and not is_numeric.any():
        raise InvalidInputError(
            f"the frame has no numeric column, only {', '.join(sorted(set(map(str, frame.dtypes))))}: "
            "convert some with frame.astype(...) or pandas.get_dummies(frame)"
        )
    numeric = frame if is_numeric.all() else frame.iloc[:, is_numeric]
    dtypes = set(numeric.dtypes)
    if len(dtypes) <= 1 and all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return as_source(numeric.to_numpy())
    _check_fills(frame, is_numeric)
    columns = [_entries(column) for _, column in numeric.items()]
    dtype = np.result_type(*{values.dtype for _, values in columns})
    for (label, column), (_, values) in zip(numeric.items(), columns, strict=True):
        _check_exact(label, column, values.dtype if _plain(column.dtype).kind == "f" else dtype)
    rows, values = zip(*columns, strict=True)
    numbers = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    return from_coordinates(
        numeric.shape, (np.concatenate(rows), numbers), np.concatenate(values, dtype=dtype)
    )


def _entries(column: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """The rows that may hold a non-zero, and their values."""
    if hasattr(column.dtype, "fill_value"):
        return column.array.sp_index.to_int_index().indices, column.array.sp_values
    plain = _plain(column.dtype)
    if column.hasnans and not isinstance(column.dtype, np.dtype):
        values = column.to_numpy(np.result_type(plain, np.float32), na_value=np.nan)
    else:
        values = column.to_numpy(plain)
    rows = np.flatnonzero((values != 0) | np.signbit(values.real) | np.signbit(values.imag))
    return rows, values.take(rows)


def _check_exact(label: Any, column: Any, dtype: np.dtype[Any]) -> None:
    if _plain(column.dtype).kind not in "iu" or dtype.kind in "iu" or not len(known := column.dropna()):
        return
    if max(int(known.max()), -int(known.min())) > 2 ** (np.finfo(dtype).nmant + 1):
        raise InvalidInputError(
            f"the frame's columns need {dtype}, which would round the integers in {label!r}: if they are "
            f"ids, pass frame.astype({{{label!r}: str}}), and to accept the rounding, frame.astype('{dtype}')"
        )


def _check_fills(frame: Any, is_numeric: NDArray[np.bool_]) -> None:
    is_absent = require("pandas", "pandas").isna
    dtypes = list(frame.dtypes)
    is_sparse = np.array([hasattr(dtype, "fill_value") for dtype in dtypes], bool)
    # A column that lists all its cells loses nothing, and `fillna` may leave its fill value as it is.
    lost = [
        fill
        for place in np.flatnonzero(is_sparse & is_numeric)
        if (is_absent(fill := dtypes[place].fill_value) or fill) and frame.iloc[:, place].array.sp_index.ngaps
    ]
    if not lost:
        return
    dense, zeroed = "frame.sparse.to_dense()", "frame.fillna(0)"
    if not is_sparse.all():
        dense, zeroed = (
            f"frame.apply(lambda c: c.array.{call} if hasattr(c.dtype, 'fill_value') else c)"
            for call in ("to_dense()", "fillna(0)")
        )
    advice = f"to keep every value, pass {dense}"
    if all(map(is_absent, lost)) and is_numeric[is_sparse].all():  # A missing label must not become 0.
        advice += f"; if NaN stands for zero in its sparse columns, pass {zeroed}"
    raise InvalidInputError(f"the frame has a fill value other than zero, which would be lost: {advice}")


def frame_labels(frame: Any) -> tuple[Labels, list[str]]:
    """With notes on what they do not keep."""
    is_numeric = _is_numeric(frame)
    others, layout = {}, []
    for place in np.flatnonzero(~is_numeric).tolist():
        label = frame.columns[place]
        key = str(label) if str(label) not in others else f"{label} {place}"
        others[key] = frame.iloc[:, place]
        layout.append([place, key, _as_json(label)])
    numeric = frame.columns if is_numeric.all() else frame.columns[is_numeric]
    rows, columns = encode_axis(frame.index, others), encode_axis(numeric, {})
    dtypes = [_dtype_name(dtype) for dtype in frame.dtypes[is_numeric]]
    columns.types["frame"] = {"dtypes": dtypes if len(set(dtypes)) > 1 else dtypes[:1], "others": layout}
    labels = Labels(
        rows.names, columns.names, rows.data, columns.data, _row_types=rows.types, _column_types=columns.types
    )
    notes = rows.notes + columns.notes
    if numbers := [repr(key) for key, column in others.items() if _holds_numbers(column)]:
        notes.append(
            f"the numbers in {', '.join(numbers)} have no numeric dtype, so they are stored as labels: to "
            "have them in the matrix, convert them with pandas.to_numeric"
        )
    return labels, notes


def _holds_numbers(column: Any) -> bool:
    kind = require("pandas", "pandas").api.types.infer_dtype(column)
    return kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean")


def _as_json(label: Any) -> Any:
    if isinstance(label, tuple):
        return list(map(_as_json, label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, Label) else str(label)


def _dtype_name(dtype: Any) -> str:
    return f"Sparse[{dtype.subtype}]" if hasattr(dtype, "fill_value") else str(dtype)


def to_frame(matrix: Any, labels: Labels, row_numbers: Any) -> tuple[Any, list[str]]:
    """With notes on the labels that have no place in it."""
    pandas = require("pandas", "pandas")
    index, row_data = decode_axis(labels.row_names, labels.row_data, labels._row_types, row_numbers)
    names, column_data = decode_axis(
        labels.column_names, labels.column_data, labels._column_types, range(matrix.shape[1])
    )
    layout = (labels._column_types or {}).get("frame", {"dtypes": [], "others": []})
    dtypes = layout["dtypes"] * matrix.shape[1] if len(layout["dtypes"]) == 1 else layout["dtypes"]
    if len(dtypes) != matrix.shape[1]:
        dtypes = [f"Sparse[{matrix.dtype}]" if sparse.issparse(matrix) else str(matrix.dtype)] * matrix.shape[
            1
        ]
    by_column = matrix.tocsc() if sparse.issparse(matrix) else matrix
    frame = pandas.DataFrame(
        {place: _column(by_column, place, dtype) for place, dtype in enumerate(dtypes)}, range(len(index))
    )
    frame.index, frame.columns = index, names
    for place, key, label in layout["others"]:
        if key in row_data:
            label = tuple(label) if isinstance(label, list) else label
            frame.insert(min(place, frame.shape[1]), label, row_data.pop(key), allow_duplicates=True)
    left_out = ", ".join(map(repr, [*row_data, *column_data]))
    return frame, [
        f"the frame leaves out {left_out}, which `labels` and `get_anndata` give"
    ] if left_out else []


def _column(matrix: Any, place: int, dtype: str) -> Any:
    pandas = require("pandas", "pandas")
    if sparse.issparse(matrix):
        own = slice(matrix.indptr[place], matrix.indptr[place + 1])
        rows, values = matrix.indices[own], matrix.data[own]
    else:
        rows, values = np.arange(len(matrix)), matrix[:, place]
    if dtype.startswith("Sparse["):
        plain = np.dtype(dtype.removeprefix("Sparse[").removesuffix("]"))
        return _sparse_column(_narrowed(values, plain), rows, matrix.shape[0], plain.type(0).item())
    cells = np.zeros(matrix.shape[0], values.dtype)
    cells[rows] = values
    wanted = pandas.api.types.pandas_dtype(dtype)
    if isinstance(wanted, np.dtype):
        return _narrowed(cells, wanted)
    is_missing = cells != cells
    known = _narrowed(np.where(is_missing, cells.dtype.type(0), cells), _plain(wanted))
    column = pandas.array(known, wanted if known.dtype == _plain(wanted) else None)
    column[is_missing] = None
    return column


def _sparse_column(values: NDArray[Any], rows: NDArray[Any], length: int, zero: complex) -> Any:
    kind = require("pandas", "pandas").arrays.SparseArray
    if hasattr(kind, "from_indices"):  # Where pandas has this, the other way is deprecated.
        return kind.from_indices(values, rows, length, fill_value=zero)
    return kind(values, type(kind([0]).sp_index)(length, rows), fill_value=zero)


def _narrowed(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Unless rows that were appended no longer fit."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = (values if dtype.kind == "c" else values.real).astype(dtype)
    return narrow if np.array_equal(narrow, values, equal_nan=True) else values
