"""The bytes of a file, whatever its compression, and the encoding that they mark."""

import codecs
from pathlib import Path
from typing import IO

from sparseshare.client._files.packing.archives import open_member
from sparseshare.client._files.packing.compression import codec_of, open_file, open_unpacked, seekable
from sparseshare.client._files.packing.limits import file_on_disk

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def compression_of(path: Path) -> str | None:
    """None only for a plain file on disk, which a library may open by its name."""
    if file_on_disk(path) != path:
        return "archive"
    with path.open("rb") as file:
        return codec_of(file)


def open_bytes(path: Path) -> IO[bytes]:
    """The content of a file or of an archive's member, decompressed as it is read."""
    archive = file_on_disk(path)
    if archive == path:
        return open_file(path)
    return open_unpacked(lambda: open_member(archive, path.relative_to(archive).as_posix()), path)


def open_seekable(path: Path) -> IO[bytes]:
    """Like `open_bytes`, but what is packed is unpacked into memory first."""
    return seekable(open_bytes(path))


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits and separators are ASCII, so unmarked UTF-16 has a zero in most even or most odd bytes.
    start = content[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > 8 * start[1 - offset :: 2].count(0):
            return encoding
    return None
