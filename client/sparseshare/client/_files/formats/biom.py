"""BIOM 1.0 tables of observations × samples, which are JSON."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array, as_float_if_exact
from sparseshare.client._files.entries import assemble
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.blocks import read_text
from sparseshare.client._labels import Label, Labels
from sparseshare.core.errors import InvalidInputError

_FIELDS = ("rows", "columns", "shape", "matrix_type", "data")
_DENSE, _SPARSE = "dense", "sparse"


def read_biom(reading: Reading) -> tuple[Any, Labels]:
    try:
        table = json.loads(read_text(reading))
    except json.JSONDecodeError as error:
        raise reading.error(
            "this is not JSON; the file may be cut short", error.lineno, error.colno
        ) from None
    except RecursionError:
        table = None
    if not isinstance(table, dict) or not all(field in table for field in _FIELDS):
        raise reading.error(f"a BIOM table has the fields {', '.join(_FIELDS)}")
    try:
        return _read_table(table, reading)
    except InvalidInputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise reading.error("its rows, columns or data are not laid out as in a BIOM table") from None


def _read_table(table: dict[str, Any], reading: Reading) -> tuple[Any, Labels]:
    shape = len(table["rows"]), len(table["columns"])
    if list(shape) != table["shape"]:
        raise reading.error("its shape differs from the numbers of rows and columns that it lists")
    if table["matrix_type"] == _DENSE:
        matrix: Any = _values(table["data"], table, reading)
        if matrix.shape != shape:
            raise reading.error("its data do not have the shape that it declares")
    elif table["matrix_type"] == _SPARSE:
        rows, columns, values = list(zip(*table["data"], strict=True)) or [(), (), ()]
        indices = np.array([rows, columns], None if rows else np.int64)
        if indices.dtype.kind != "i":
            raise reading.error("an index must be a whole number below 2^63")
        matrix = assemble(
            indices[0], indices[1], _values(values, table, reading), shape, reading, lambda _: None
        )
    else:
        raise reading.error("its matrix_type is neither dense nor sparse")
    reading.note("Rows are observations and columns are samples, as in the file.")
    row_names, column_names = ([item["id"] for item in table[axis]] for axis in ("rows", "columns"))
    return matrix, Labels(row_names, column_names, _metadata(table["rows"]), _metadata(table["columns"]))


def _values(data: Sequence[Any], table: dict[str, Any], reading: Reading) -> Array:
    values = np.array(data)
    if values.dtype.kind not in "iuf":
        raise reading.error("its values are not all numbers")
    if values.dtype.kind == "f" and not ((values == np.array(data, object)) | np.isnan(values)).all():
        raise reading.error("float64 would round some of its integers")
    return as_float_if_exact(values, reading) if table.get("matrix_element_type") == "float" else values


def _metadata(items: list[dict[str, Any]]) -> dict[str, list[Label]]:
    known = [item.get("metadata") or {} for item in items]
    keys = dict.fromkeys(key for facts in known for key in facts)
    return {key: [_label(facts.get(key)) for facts in known] for key in keys}


def _label(fact: Any) -> Label:
    """A lineage is joined as in the tab-separated form of BIOM."""
    if isinstance(fact, list):
        return "; ".join(map(str, fact))
    return json.dumps(fact) if isinstance(fact, dict) else fact
