"""What the first bytes of a binary file say of its format."""

import re

_READABLE = {
    rb"\x93NUMPY": "npy",
    rb"PK\x03\x04|PK\x05\x06": "npz",
    rb"\x89HDF": "h5",
    rb"PAR1[\x00\x15]": "parquet",
    rb"MATLAB .{117}(?:\x00[\x01\x02]IM|\x01\x00MI)": "mat",
}
_FROM_PYTHON = "save the matrix with numpy.save or scipy.sparse.save_npz"
_UNREADABLE = {
    rb"\x80[\x02-\x05]": f"a Python pickle, which can run code and is never loaded; {_FROM_PYTHON}",
    rb"(?:RD[XA][23]\n)?X\n\x00\x00\x00": "R's own format; in R, save the matrix with Matrix::writeMM",
    rb"ARROW1\x00|FEA1\x00": "an Arrow or Feather file; save the table as Parquet",
    rb"\xd0\xcf\x11\xe0": "an Office document; export the sheet as CSV",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|\x1f\x9d": "a 7z, RAR, LZ4 or .Z file; unpack it first",
    rb"\x89PNG|\xff\xd8\xff|II\*\x00|MM\x00\*|%PDF-": f"an image or a document; {_FROM_PYTHON}",
}
_UNREADABLE_ZIPS = {
    r"\[Content_Types\]\.xml|META-INF/manifest\.xml": "an Office document; export a workbook as CSV",
    r"[^/]+/data\.pkl": "a PyTorch checkpoint, whose pickle is never loaded; save it as .safetensors",
}


def format_of_signature(start: bytes) -> str | None:
    return next((name for magic, name in _READABLE.items() if re.match(magic, start, re.DOTALL)), None)


def describe_unreadable(start: bytes) -> str | None:
    """What the file is and how to get its matrix out, if it is of a known format that is not read."""
    return next((what for magic, what in _UNREADABLE.items() if re.match(magic, start)), None)


def describe_unreadable_zip(names: list[str]) -> str | None:
    for pattern, what in _UNREADABLE_ZIPS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            return what
    return None
