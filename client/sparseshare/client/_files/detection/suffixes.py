"""What the name of a file says of its format."""

from pathlib import Path

from sparseshare.client._files.packing.compression import without_compression

_OWN_SUFFIX = (
    "npz",
    "npy",
    "mtx",
    "svmlight",
    "csv",
    "tsv",
    "biom",
    "parquet",
    "safetensors",
    "h5ad",
    "h5",
    "mat",
    "hb",
)
_BY_SUFFIX = {
    **{name: name for name in _OWN_SUFFIX},
    "mm": "mtx",
    "svm": "svmlight",
    "libsvm": "svmlight",
    "tab": "tsv",
    "gct": "tsv",
    "pq": "parquet",
    "hdf5": "h5",
    "rb": "hb",
    # A Harwell-Boeing file is named for its type: the values, the symmetry, and "assembled".
    **{f"{values}{symmetry}a": "hb" for values in "rcpi" for symmetry in "suhzr"},
}


def format_named(name: str) -> str:
    name = name.lower().lstrip(".")
    return _BY_SUFFIX.get(name, name)


def format_of_suffix(path: Path) -> str | None:
    return _BY_SUFFIX.get(without_compression(path).suffix.lower().lstrip("."))
