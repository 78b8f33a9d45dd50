"""The format of a file: what its content shows, or else what its extension says."""

import re

from sparseshare.client._files.detection.in_archive import enter, holds_arrays
from sparseshare.client._files.detection.signatures import (
    describe_unreadable,
    describe_unreadable_zip,
    format_of_signature,
)
from sparseshare.client._files.detection.suffixes import format_named, format_of_suffix
from sparseshare.client._files.formats.harwell_boeing.header import starts_with_header
from sparseshare.client._files.packing.archives import ZIP_MAGICS, is_tar, list_members
from sparseshare.client._files.packing.members import files_in
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.source import marked_encoding, open_bytes

_SVMLIGHT_LINE = re.compile(
    r"^[ \t]*[-+.,\deE]*(:[-+.\deE]+)?([ \t]+(qid|\d+):[^\s:]+)+[ \t]*(#.*)?\r?$", re.MULTILINE
)
# Tables are saved under these extensions too, as by MATLAB's `save -ascii`.
_NEVER_FOR_TEXT = ("mat", "h5", "parquet")


def locate(reading: Reading, format: str | None) -> tuple[Reading, str]:
    """The reading of the file or folder that holds the matrix, within any archive, and its format."""
    given = None if format is None else format_named(format)
    start = _start_of(reading)
    if start is not None and (start.startswith(ZIP_MAGICS) or is_tar(start)):
        sizes = list_members(reading.path)
        if what := describe_unreadable_zip(list(sizes)):
            raise reading.error(f"it is {what}")
        if is_tar(start) or not holds_arrays(reading.path, sizes):
            reading = enter(reading, sizes)
            start = _start_of(reading)
    if start is None:
        if given not in (None, "10x"):
            raise reading.error(f"it is a folder; name a file in it, or pass {option('format', '10x')}")
        return reading, "10x"
    return reading, _format_of_file(start, given, reading)


def _start_of(reading: Reading) -> bytes | None:
    """None for a folder."""
    if files_in(reading) is not None:
        return None
    with open_bytes(reading.path) as file:
        return file.read(1 << 16)


def _format_of_file(start: bytes, given: str | None, reading: Reading) -> str:
    named = given or format_of_suffix(reading.path)
    if not start:
        raise reading.error("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise reading.error("this is a Git LFS pointer, not the data; run git lfs pull")
    if is_tar(start):
        raise reading.error("it is an archive within an archive; unpack the outer one first")
    if signed := format_of_signature(start):
        if (signed, given) == ("h5", "h5ad") or (signed, given, named) == ("h5", None, "h5ad"):
            return "h5ad"
        if given not in (None, signed):
            raise reading.error(f"its format is not {given}; pass {option('format', signed)}")
        return signed
    is_safetensors = start[4:9] == b"\0\0\0\0{"
    if not is_safetensors and (what := describe_unreadable(start)):
        raise reading.error(f"it is not a {named} file but {what}" if named else f"it is {what}")
    if given:
        return given
    if is_safetensors:
        return "safetensors"
    text = start.decode(marked_encoding(start) or "utf-8", "replace").lstrip("\ufeff")
    if "\0" not in text:
        return _format_of_text(text, None if named in _NEVER_FOR_TEXT else named)
    if named is None:
        raise reading.error("it is not text, and its format is not one that can be read")
    return named


def _format_of_text(text: str, by_suffix: str | None) -> str:
    if re.match(r"[\ufeff \t\r\n]*%+ *matrixmarket", text, re.IGNORECASE):
        return "mtx"
    if starts_with_header(text):
        return "hb"
    if re.match(r'\s*\{\s*"', text):
        return "biom"
    # BIOM's tab-separated form is often saved under the same extension.
    if by_suffix and by_suffix != "biom":
        return by_suffix
    return "svmlight" if _SVMLIGHT_LINE.search(text.replace("\r", "\n")) else "csv"
