"""A text file as blocks of whole lines in UTF-8, whatever its compression, encoding and line ends."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO, NamedTuple

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.reading import Reading, option
from sparseshare.client._files.source import marked_encoding, open_bytes
from sparseshare.client._files.text.cells import Cells

BLOCK_BYTES = 1 << 20
_HEAD_LINES = 250
_FEWEST_HEAD_LINES = 20
_END_OF_DOS_FILE = b"\x1a"
# The last one decodes any bytes.
_CODE_PAGES = ("utf-8", "cp1250", "cp932", "gb18030", "latin-1")
_NOT_TEXT = "this is not text: the file is damaged or of an unknown format"


class Lines(NamedTuple):
    texts: Cells
    numbers: Array

    def where(self, mask: Array) -> "Lines":
        return self if mask.all() else Lines(self.texts.where(mask), self.numbers[mask])

    def filled(self) -> "Lines":
        texts = self.texts.stripped() if self.may_be_indented() else self.texts
        return self.where(texts.lengths > 0)

    def may_be_indented(self) -> bool:
        return not self.texts.joined.isascii() or bool(self.texts.starts_with(" \t\f\v").any())


class Block(NamedTuple):
    data: bytes
    """Every line ends in a line feed."""
    first_line: int

    def lines(self) -> Lines:
        texts = Cells.ending_in("\n", self.data)
        return Lines(texts, np.arange(self.first_line, self.first_line + len(texts)))


def read_blocks(reading: Reading) -> Iterator[Block]:
    """Each call reads the file anew. A trial sees only its start."""
    line, is_blank, legacy = 1, True, _LegacyText(reading)
    with open_bytes(reading.path) as file:
        encoding = reading.encoding or marked_encoding(file.read(4096))
        file.seek(0)
        chunks = iter(partial(file.read, BLOCK_BYTES), b"")
        for data in _whole_lines(_in_utf8(chunks, encoding, reading) if encoding else chunks):
            if reading.is_trial and line > _FEWEST_HEAD_LINES:
                reading.is_cut = True
                return
            block = Block(_with_line_feeds(data, reading), line)
            if (null := block.data.find(b"\0")) >= 0:
                raise reading.error(_NOT_TEXT, line + block.data.count(b"\n", 0, null))
            if not block.data.isascii():
                text = block.data.decode() if encoding else legacy.decode(block)
                block = Block(text.replace("\ufeff", "").encode(), line)
            is_blank = is_blank and not block.data.strip()
            _report_progress(file, reading)
            yield block
            line += int(np.count_nonzero(np.frombuffer(block.data, np.uint8) == ord("\n")))
    if is_blank:
        raise reading.error("the file is empty")


def read_text(reading: Reading) -> str:
    return b"".join(block.data for block in read_blocks(reading)).decode()


def read_head(reading: Reading) -> str:
    """The first lines: enough to tell how the rest is written, however many comments come first."""
    head: list[str] = []
    filled = size = 0
    for block in read_blocks(reading):
        for line in map(bytes.decode, io.BytesIO(block.data)):
            head.append(line)
            if line.strip() and not line.lstrip().startswith(("#", "%")):
                filled, size = filled + 1, size + len(line)
            if filled >= _HEAD_LINES or (filled >= _FEWEST_HEAD_LINES and size > BLOCK_BYTES):
                return "".join(head)
    return "".join(head)


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    held: list[bytes | memoryview] = []
    for chunk in chunks:
        # A carriage return at the very end may yet be followed by its line feed.
        cut = chunk.rfind(b"\n") + 1 or chunk.rstrip(b"\r").rfind(b"\r") + 1
        if cut:
            yield b"".join([*held, memoryview(chunk)[:cut]])
            held = []
        held.append(chunk[cut:])
    if rest := b"".join(held).rstrip(_END_OF_DOS_FILE):
        yield rest


def _with_line_feeds(data: bytes, reading: Reading) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.endswith(b"\n"):
        return data
    if data.rpartition(b"\n")[2].strip():
        reading.note(f"The last line of {reading.path.name} has no line end, as in a file cut short.")
    return data + b"\n"


def _in_utf8(chunks: Iterator[bytes], encoding: str, reading: Reading) -> Iterator[bytes]:
    try:
        "a".encode(encoding)  # Unlike a look-up, this refuses codecs that are not for text.
    except (LookupError, ValueError):
        advice = f"pass {_encoding_that_fits(next(chunks, b''))} or the like"
        raise reading.error(f"{encoding!r} is not a text encoding; {advice}") from None
    decoder, line, start = codecs.getincrementaldecoder(encoding)(), 1, next(chunks, b"")
    for chunk in chain([start], chunks, [b""]):
        try:
            data = decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError as error:
            line += chunk[: getattr(error, "start", 0)].decode(encoding, "replace").count("\n")
            if encoding == marked_encoding(start):
                raise reading.error(f"the text starts as {encoding}, but is damaged here", line) from None
            advice = f"pass {_encoding_that_fits(start if marked_encoding(start) else chunk)} or the like"
            raise reading.error(f"the text is not {encoding}; {advice}", line) from None
        line += data.count(b"\n")
        yield data


class _LegacyText:
    """Decodes a file that names no encoding: as UTF-8 throughout, or as Windows-1252 throughout."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._has_utf8 = False
        self._first_bad_line: int | None = None
        self._advice = ""

    def decode(self, block: Block) -> str:
        try:
            text = block.data.decode()
        except UnicodeDecodeError as error:
            if self._first_bad_line is None:
                self._first_bad_line = block.first_line + block.data.count(b"\n", 0, error.start)
                self._advice = f"pass {_encoding_that_fits(block.data)}"
            text = block.data.decode("utf-8", "ignore")
        self._has_utf8 |= not text.isascii()
        if self._first_bad_line is None:
            return text
        # Valid UTF-8 sequences beside the invalid ones point to damage, or to a multi-byte code page.
        if not self._has_utf8:
            with suppress(UnicodeDecodeError):
                text = block.data.decode("cp1252")
                self._reading.warn(
                    f"Line {self._first_bad_line} of {self._reading.path.name} is not UTF-8, so the file was "
                    f"read as Windows-1252; if names look wrong, {self._advice} or another code page."
                )
                return text
        raise self._reading.error(f"the text is not UTF-8; {self._advice} or the like", self._first_bad_line)


def _encoding_that_fits(content: bytes) -> str:
    def fits(encoding: str) -> bool:
        try:
            codecs.getincrementaldecoder(encoding)().decode(content, final=len(content) < BLOCK_BYTES)
        except UnicodeDecodeError:
            return False
        return True

    return option("encoding", marked_encoding(content) or next(filter(fits, _CODE_PAGES)))


def _report_progress(file: IO[bytes], reading: Reading) -> None:
    """In bytes on disk, as the length of a compressed text is not known."""
    if reading.progress is not None:
        with suppress(OSError, AttributeError):  # Not every stream has a descriptor.
            descriptor = file.fileno()
            reading.progress(os.lseek(descriptor, 0, os.SEEK_CUR), os.fstat(descriptor).st_size)
