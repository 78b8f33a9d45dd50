"""The bytes and lines of a file, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
from pathlib import Path
from typing import IO, cast

from sparseshare.client._files.reading import Reading, option

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_DOS_FILE = "\x1a"
_EXAMPLE = option("encoding", "cp1250")


def compression_of(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return "gzip"
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return "bzip2"
    return "xz" if start.startswith(b"\xfd7zXZ\x00") else None


def open_bytes(path: Path) -> IO[bytes]:
    match compression_of(path):
        case "gzip":
            return cast(IO[bytes], gzip.GzipFile(path))
        case "bzip2":
            return bz2.BZ2File(path)
        case "xz":
            return lzma.LZMAFile(path)
    return path.open("rb")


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


def read_text(reading: Reading) -> str:
    """The text of the file, with "\\n" for every kind of line end."""
    with open_bytes(reading.path) as file:
        text = _decode(file.read(), reading)
    text = text.replace("\ufeff", "").rstrip(_END_OF_DOS_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise reading.error("this is not text: the file is damaged or of an unknown format", line)
    if not text or text.isspace():
        raise reading.error("the file is empty")
    if not text.rstrip(" \t").endswith("\n"):
        reading.note(f"The last line of {reading.path.name} has no line end, as in a file cut short.")
    return text


def _decode(content: bytes, reading: Reading) -> str:
    encoding = reading.encoding or marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise reading.error(f"{encoding!r} is not a text encoding; pass {_EXAMPLE} or the like") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
    # Valid UTF-8 sequences beside the invalid ones point to damage, or to a multi-byte code page.
    if not encoding and content.decode("utf-8", "ignore").isascii():
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            reading.warn(
                f"Line {line} of {reading.path.name} is not UTF-8, so the file was read as Windows-1252; "
                f"if names look wrong, pass {_EXAMPLE} or another code page."
            )
            return text
    raise reading.error(f"the text is not {encoding or 'UTF-8'}; pass {_EXAMPLE} or the like", line)
