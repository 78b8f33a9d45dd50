"""The objects of other libraries as sources. A library is only looked up, never imported."""

import sys
from typing import Any

import numpy as np

from sparseshare.client._interop.annotated import anndata_labels, main_matrix
from sparseshare.client._interop.frames import frame_labels, frame_source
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
        return frame_source(matrix)
    if is_instance(matrix, "anndata", "AnnData"):
        return to_source(main_matrix(matrix))
    if is_instance(matrix, "sparse", "SparseArray"):
        _check_fill(matrix.fill_value, "the array", "pass array.todense()")
        coo = matrix.asformat("coo")
        return from_coordinates(coo.shape, coo.coords, coo.data) if coo.ndim else as_source(coo.todense())
    return as_source(matrix)


def labels_of(matrix: Any) -> Labels:
    return labels_and_notes(matrix)[0]


def labels_and_notes(matrix: Any) -> tuple[Labels, list[str]]:
    """The labels that an object has, or that `read_matrix` attached. The notes say what else it has."""
    if is_instance(matrix, "pandas", "DataFrame"):
        return frame_labels(matrix)
    if is_instance(matrix, "anndata", "AnnData"):
        return anndata_labels(matrix)
    labels = getattr(matrix, "labels", None)
    return labels if isinstance(labels, Labels) else Labels(), []


def _check_fill(fill: Any, what: str, advice: str) -> None:
    if fill != 0:
        raise InvalidInputError(f"{what} has a fill value other than zero, which would be lost: {advice}")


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
