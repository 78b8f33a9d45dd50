"""The objects of other libraries as sources. A library is only looked up, never imported."""

import sys
from typing import Any

import numpy as np

from sparseshare.client._labels import Labels
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.matrix.planes import storable_dtype
from sparseshare.core.matrix.sources import Source, from_coordinates


def is_instance(value: object, module: str, name: str) -> bool:
    """If a library is not loaded, nothing can be an instance of its classes."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def to_source(matrix: Any) -> Source:
    if is_instance(matrix, "torch", "Tensor"):
        return _from_torch(matrix)
    if is_instance(matrix, "pandas", "DataFrame"):
        return _from_frame(matrix)
    if is_instance(matrix, "sparse", "SparseArray"):
        _check_fill(matrix.fill_value, "the array", "pass array.todense()")
        coo = matrix.asformat("coo")
        return from_coordinates(coo.shape, coo.coords, coo.data) if coo.ndim else as_source(coo.todense())
    return as_source(matrix)


def labels_of(matrix: Any) -> Labels:
    """The labels that `read_matrix` attached, or the index and columns of a frame."""
    if is_instance(matrix, "pandas", "DataFrame"):
        (row_names, row_data), (column_names, column_data) = map(_axis_labels, matrix.axes)
        return Labels(row_names, column_names, row_data, column_data)
    labels = getattr(matrix, "labels", None)
    return labels if isinstance(labels, Labels) else Labels()


def _axis_labels(index: Any) -> tuple[Any, dict[str, Any]]:
    def plain(level: Any) -> Any:
        simple = level.inferred_type in ("string", "integer", "floating", "boolean") and not level.hasnans
        return level if simple else level.astype(str)

    if index.nlevels > 1:
        names = [f"level {i}" if name is None else str(name) for i, name in enumerate(index.names)]
        if len(set(names)) < len(names):
            names = [f"{name} {i}" for i, name in enumerate(names)]
        return None, {name: plain(index.get_level_values(i)) for i, name in enumerate(names)}
    default = is_instance(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)
    return None if default else plain(index), {}


def _check_fill(fill: Any, what: str, advice: str) -> None:
    if fill != 0:
        raise InvalidInputError(f"{what} has a fill value other than zero, which would be lost: {advice}")


def _from_frame(frame: Any) -> Source:
    dtypes = {getattr(dtype, "subtype", dtype) for dtype in frame.dtypes}
    if len(dtypes) > 1 or not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        raise InvalidInputError(
            f"a frame's columns must have one numpy dtype, not {', '.join(sorted(map(str, dtypes)))}: "
            "convert them with frame.astype(...)"
        )
    if not dtypes or not all(is_instance(dtype, "pandas", "SparseDtype") for dtype in frame.dtypes):
        return as_source(frame.to_numpy(dtype=next(iter(dtypes), None)))
    for dtype in set(frame.dtypes):
        _check_fill(dtype.fill_value, "the frame", "convert it with frame.astype(SparseDtype(dtype, 0))")
    arrays = [column.array for _, column in frame.items()]
    rows = np.concatenate([array.sp_index.to_int_index().indices for array in arrays])
    columns = np.repeat(np.arange(len(arrays)), [array.npoints for array in arrays])
    return from_coordinates(
        frame.shape, (rows, columns), np.concatenate([array.sp_values for array in arrays])
    )


def _from_torch(tensor: Any) -> Source:
    torch = sys.modules["torch"]

    def to_numpy(values: Any) -> Any:
        values = values.resolve_conj().resolve_neg()
        if values.dtype == torch.bfloat16:
            return values.view(torch.int16).numpy().view(storable_dtype("bfloat16"))
        return values.numpy()

    try:
        tensor = tensor.detach().cpu()
        if tensor.layout == torch.strided:
            return as_source(to_numpy(tensor))
        coo = tensor.to_sparse_coo().coalesce()
        indices, values = coo.indices().numpy(), to_numpy(coo.values())
    except (TypeError, RuntimeError) as error:
        raise InvalidInputError(
            f"cannot store a {tensor.dtype} tensor: {str(error).splitlines()[0]}"
        ) from None
    # In a hybrid tensor each index holds a dense block.
    block = np.indices(values.shape[1:]).reshape(values.ndim - 1, int(np.prod(values.shape[1:])))
    coordinates = [*np.repeat(indices, block.shape[1], axis=1), *np.tile(block, len(values))]
    return from_coordinates(tuple(tensor.shape), coordinates, values.reshape(-1))
