"""Which format a file has."""

import re
from pathlib import Path

from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.source import marked_encoding, open_bytes

_BY_SUFFIX = {
    **{name: name for name in ("npz", "npy", "mtx", "svmlight", "csv", "tsv", "safetensors", "h5ad")},
    "mm": "mtx",
    "svm": "svmlight",
    "libsvm": "svmlight",
    "tab": "tsv",
}
_BY_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz", b"\x89HDF": "h5ad"}
_COMPRESSED = (".gz", ".bz2", ".xz")
_SVMLIGHT_LINE = re.compile(r"^[ \t]*[-+.,\deE]*([ \t]+(qid|\d+):[^\s:]+)+[ \t]*(#.*)?\r?$", re.MULTILINE)


def format_named(name: str) -> str:
    name = name.lower().lstrip(".")
    return _BY_SUFFIX.get(name, name)


def format_of_suffix(path: Path) -> str | None:
    plain = path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path
    return _BY_SUFFIX.get(plain.suffix.lower().lstrip("."))


def detect_format(reading: Reading) -> str:
    """What the content shows, or else what the extension says."""
    if reading.path.is_dir():
        return "10x"
    with open_bytes(reading.path) as file:
        start = file.read(1 << 16)
    if not start:
        raise reading.error("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise reading.error("this is a Git LFS pointer, not the data; run git lfs pull")
    for magic, name in _BY_MAGIC.items():
        if start.startswith(magic):
            return name
    text = start.decode(marked_encoding(start) or "utf-8", "replace").lstrip("\ufeff \t\r\n")
    if re.match("%+ *matrixmarket", text, re.IGNORECASE):
        return "mtx"
    if by_suffix := format_of_suffix(reading.path):
        return by_suffix
    if start[4:9] == b"\0\0\0\0{":
        return "safetensors"
    if "\0" in text:
        raise reading.error(
            f"its format is not one that can be read; if it is, pass {option('format', 'csv')}"
        )
    return "svmlight" if _SVMLIGHT_LINE.search(text.replace("\r", "\n")) else "csv"
