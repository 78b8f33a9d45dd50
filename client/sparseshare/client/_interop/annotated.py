"""An AnnData as its X with obs and var for labels, and back."""

from typing import Any

from sparseshare.client._interop.series import decode_axis, encode_axis
from sparseshare.client._labels import Labels
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.util.extras import require

_OTHER_PARTS = ("layers", "obsm", "varm", "obsp", "varp", "uns")


def main_matrix(data: Any) -> Any:
    if data.X is None:
        raise InvalidInputError("the AnnData has no X: set it to one of its layers")
    return data.X[:, :] if data.isbacked else data.X


def anndata_labels(data: Any) -> tuple[Labels, list[str]]:
    """With notes on what they do not keep."""
    rows, columns = (
        encode_axis(table.index, {str(key): column for key, column in table.items()})
        for table in (data.obs, data.var)
    )
    left_out = [f"{part}[{key!r}]" for part in _OTHER_PARTS for key in getattr(data, part) if key is not None]
    if data.raw is not None:
        left_out.append("raw")
    notes = rows.notes + columns.notes
    if left_out:
        notes.append(f"of the AnnData, X, obs and var are stored, and not {', '.join(left_out)}")
    labels = Labels(
        rows.names, columns.names, rows.data, columns.data, _row_types=rows.types, _column_types=columns.types
    )
    return labels, notes


def to_anndata(matrix: Any, labels: Labels, row_numbers: Any) -> Any:
    anndata, pandas = require("anndata", "h5ad"), require("pandas", "h5ad")

    def table(names: Any, data: Any, types: Any, numbers: Any) -> Any:
        types = {
            key: value for key, value in (types or {}).items() if key != "levels"
        }  # It has no MultiIndex.
        index, columns = decode_axis(names, data, types, numbers)
        return pandas.DataFrame(columns, index if index.inferred_type == "string" else index.astype(str))

    return anndata.AnnData(
        matrix,
        obs=table(labels.row_names, labels.row_data, labels._row_types, row_numbers),
        var=table(labels.column_names, labels.column_data, labels._column_types, range(matrix.shape[1])),
    )
