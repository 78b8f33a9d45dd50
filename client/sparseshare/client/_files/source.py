"""The bytes and lines of a file, whatever its compression and encoding."""

import codecs
from pathlib import Path
from typing import IO

from sparseshare.client._files.packing.archives import open_member
from sparseshare.client._files.packing.compression import codec_of, open_file, open_unpacked, seekable
from sparseshare.client._files.packing.limits import file_on_disk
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
# The last one decodes any bytes.
_CODE_PAGES = ("utf-8", "cp1250", "cp932", "gb18030", "latin-1")
_NOT_TEXT = "this is not text: the file is damaged or of an unknown format"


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


def read_text(reading: Reading) -> str:
    """The text of the file, with "\\n" for every kind of line end."""
    with open_bytes(reading.path) as file:
        text = _decode(file.read(), reading)
    text = text.replace("\ufeff", "").rstrip(_END_OF_DOS_FILE)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise reading.error(_NOT_TEXT, line)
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
        advice = f"pass {_encoding_that_fits(content)} or the like"
        raise reading.error(f"{encoding!r} is not a text encoding; {advice}") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding or "utf-8", "replace").count("\n") + 1
    if b"\0" in content and not marked_encoding(content):
        raise reading.error(_NOT_TEXT, line)
    if encoding and encoding == marked_encoding(content):
        raise reading.error(f"the text starts as {encoding}, but is damaged here", line)
    # Valid UTF-8 sequences beside the invalid ones point to damage, or to a multi-byte code page.
    if not encoding and content.decode("utf-8", "ignore").isascii():
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            reading.warn(
                f"Line {line} of {reading.path.name} is not UTF-8, so the file was read as Windows-1252; "
                f"if names look wrong, pass {_encoding_that_fits(content)} or another code page."
            )
            return text
    advice = f"pass {_encoding_that_fits(content)} or the like"
    raise reading.error(f"the text is not {encoding or 'UTF-8'}; {advice}", line)


def _encoding_that_fits(content: bytes) -> str:
    def fits(encoding: str) -> bool:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            return False
        return True

    return option("encoding", marked_encoding(content) or next(filter(fits, _CODE_PAGES)))
