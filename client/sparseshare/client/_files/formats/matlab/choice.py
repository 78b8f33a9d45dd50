"""Which variable of a .mat file is the matrix."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.formats.hdf5.elements import open_hdf5
from sparseshare.client._files.formats.matlab import version5, version73
from sparseshare.client._files.formats.matlab.variables import Variable
from sparseshare.client._files.formats.sparse_parts import check_rows, from_coordinates
from sparseshare.client._files.reading import Reading, listing
from sparseshare.client._files.source import open_bytes, open_seekable
from sparseshare.client._labels import Labels

# The other fields of that collection's struct are right-hand sides, coordinates and the like.
_SUITESPARSE_MATRIX = "Problem.A"


def read_mat(reading: Reading) -> tuple[Any, Labels]:
    with open_bytes(reading.path) as file:
        header = file.read(version5.HEADER_SIZE)
    if 0 in header[:4]:
        with open_seekable(reading.path) as file:
            return _read_chosen(list(_version4_variables(file, reading)), reading)
    if header[-4:] == b"\0\2IM":
        with open_hdf5(reading) as file:
            return _read_chosen(version73.variables(file, reading), reading)
    if header[-2:] not in (b"IM", b"MI") or len(header) < version5.HEADER_SIZE:
        raise reading.error("it is damaged, cut short or not a mat file")
    with open_bytes(reading.path) as file:
        return _read_chosen(version5.variables(file.read(), reading), reading)


def _version4_variables(file: IO[bytes], reading: Reading) -> Iterator[Variable]:
    from scipy.io import loadmat  # Slow to import, and seldom needed.

    def checked(value: Any) -> Any:
        if not sparse.issparse(value):
            return value
        check_rows(value.shape[0], reading)
        entries = value.tocoo()
        return from_coordinates(entries.data, entries.coords, entries.shape, reading)

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # scipy only warns of floats that it cannot decode.
        loaded = loadmat(file, spmatrix=False)
    for name, value in loaded.items():
        is_numeric = np.issubdtype(value.dtype, np.number)
        yield Variable(name, value.shape, partial(checked, value) if is_numeric else None)


def _read_chosen(variables: list[Variable], reading: Reading) -> tuple[Any, Labels]:
    loaders = {variable.name: variable.load for variable in variables if variable.load}
    shapes = {variable.name: variable.shape for variable in variables if variable.load}
    if not loaders:
        raise reading.error(
            f"it holds no matrix, only: {listing(each.name for each in variables) or 'nothing'}"
        )
    if reading.key is not None and reading.key not in shapes:
        reading.key = _completed(reading.key, shapes)
    key = reading.pick(list(shapes), _likeliest(shapes))
    reading.note(f"Read {key}.")
    reading.note_unread([variable.name for variable in variables if variable.name != key])
    return loaders[key](), Labels()


def _likeliest(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """MATLAB gives every number and vector two dimensions too, so those count only if nothing else does."""
    if _SUITESPARSE_MATRIX in shapes and all(name.startswith("Problem.") for name in shapes):
        return [_SUITESPARSE_MATRIX]
    long_axes = {name: len([length for length in shape if length > 1]) for name, shape in shapes.items()}
    most = min(2, max(long_axes.values()))
    return [name for name, count in long_axes.items() if count >= most]


def _completed(key: str, shapes: dict[str, tuple[int, ...]]) -> str:
    """A key may name a struct that holds one matrix, or a field without its struct."""
    dotted = key.replace("/", ".")
    within = {name: shape for name, shape in shapes.items() if f".{dotted}." in f".{name}."}
    likeliest = _likeliest(within) if within else []
    return likeliest[0] if len(likeliest) == 1 else key
