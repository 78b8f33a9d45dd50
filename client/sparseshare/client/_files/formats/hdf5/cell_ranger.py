"""Cell Ranger's .h5 files: features × barcodes, under "matrix" or, before version 3, under each genome."""

from typing import Any

from sparseshare.client._files.formats.hdf5.elements import as_labels, is_dataset, load, open_hdf5
from sparseshare.client._files.formats.hdf5.h5ad import is_anndata, read_anndata
from sparseshare.client._files.formats.sparse_parts import as_indices, from_columns
from sparseshare.client._files.reading import Reading, listing
from sparseshare.client._labels import Labels

_PARTS = ("data", "indices", "indptr")
_NEEDED = {*_PARTS, "shape", "barcodes"}


def read_h5(reading: Reading) -> tuple[Any, Labels]:
    """An HDF5 file, whose content says who wrote it."""
    with open_hdf5(reading) as file:
        return read_anndata(file, reading) if is_anndata(file) else _read_cell_ranger(file, reading)


def _read_cell_ranger(file: Any, reading: Reading) -> tuple[Any, Labels]:
    groups = {name: group for name, group in file.items() if group is not None and not is_dataset(group)}
    keys = [name for name, group in groups.items() if _NEEDED.issubset(group)]
    if not keys:
        if "umi" in file:
            raise reading.error("it lists molecules; read filtered_feature_bc_matrix.h5 of the same run")
        raise reading.error(
            f"this HDF5 file is not AnnData or a Cell Ranger matrix; it holds {listing(file)}"
        )
    key = reading.pick(keys)
    group = groups[key]
    values, rows, pointers = (load(group[part], reading) for part in _PARTS)
    matrix = from_columns(
        values, rows, pointers, as_indices(load(group["shape"], reading), reading).tolist(), reading
    )

    fields = _feature_fields(group, matrix.shape[0])
    row_data = {name: as_labels(load(dataset, reading)) for name, dataset in fields.items()}
    row_names = row_data.pop("id", None) or row_data.pop("name", None)
    reading.note("Rows are features and columns are barcodes, as in the file.")
    known = {*_NEEDED, "features", "genes", "gene_names"}
    reading.note_unread(
        [*(name for name in file if name != key), *(f"{key}/{name}" for name in group if name not in known)]
    )
    return matrix, Labels(row_names, as_labels(load(group["barcodes"], reading)), row_data)


def _feature_fields(group: Any, features: int) -> dict[str, Any]:
    if "features" not in group:
        return {name: group[old] for name, old in (("id", "genes"), ("name", "gene_names")) if old in group}
    return {
        name: field
        for name, field in group["features"].items()
        if name == "id" or (is_dataset(field) and field.shape == (features,) and not name.startswith("_"))
    }
