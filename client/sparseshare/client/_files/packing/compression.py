"""gzip, bzip2, xz and Zstandard streams."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any, NamedTuple

import zstandard

from sparseshare.client._files.packing.limits import check_size, size_limit, too_large

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
_PIECE = 1 << 20
# Zstandard gives all the output of its input at once, and that can be 32,768 times as much.
_ZSTD_PIECE = 1 << 11
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_LONGEST_HEADER = 18


class _ZstdReader:
    """The library's own stream ends without complaint where a file is cut short."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._pieces = self._decompress()
        self._piece = io.BytesIO()

    def read(self, size: int) -> bytes:
        while not (data := self._piece.read(size)):
            if (piece := next(self._pieces, None)) is None:
                break
            self._piece = io.BytesIO(piece)
        return data

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        self._piece.close()

    def _decompress(self) -> Iterator[bytes]:
        decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 31)  # As zstd --long=31 needs.
        pending = self._file.read(_ZSTD_PIECE)
        while pending:
            frame = decompressor.decompressobj()
            yield frame.decompress(pending)
            while not frame.eof:
                if not (pending := self._file.read(_ZSTD_PIECE)):
                    raise EOFError
                yield frame.decompress(pending)
            pending = frame.unused_data or self._file.read(_ZSTD_PIECE)


class _Codec(NamedTuple):
    suffix: str
    magic: bytes
    open: Callable[[IO[bytes]], Any]


_CODECS = {
    "gzip": _Codec(".gz", rb"\x1f\x8b", gzip.open),
    "bzip2": _Codec(".bz2", rb"BZh.1AY&SY", bz2.open),
    "xz": _Codec(".xz", rb"\xfd7zXZ\x00", lzma.open),
    # pzstd starts with a frame to be skipped.
    "zstd": _Codec(".zst", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZstdReader),
}
COMPRESSED_SUFFIXES = tuple(codec.suffix for codec in _CODECS.values())


def without_compression(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path


def codec_of(file: IO[bytes]) -> str | None:
    start = file.read(10)
    file.seek(0)
    return next((name for name, codec in _CODECS.items() if re.match(codec.magic, start)), None)


@contextmanager
def _decompressed(opener: Opener, path: Path) -> Iterator[IO[bytes]]:
    with opener() as file:
        name = codec_of(file)
        if name is None:
            yield file
            return
        if (start := file.read(_ZSTD_LONGEST_HEADER)).startswith(_ZSTD_MAGIC):
            check_size(zstandard.frame_content_size(start), path)
        file.seek(0)
        with closing(_CODECS[name].open(file)) as stream:
            yield stream


class _Bounded(io.RawIOBase):
    """A stream that stops at the size limit, and goes back by starting again."""

    def __init__(self, opener: Opener, path: Path) -> None:
        self._stack = ExitStack()
        self._opener, self._path, self._limit = opener, path, size_limit(path)
        self._restart()

    def _restart(self) -> None:
        self._stack.close()
        self._stream = self._stack.enter_context(self._opener())
        self._position = 0

    def _take(self, size: int) -> bytes:
        data = self._stream.read(min(size, _PIECE))
        self._position += len(data)
        if self._position > self._limit:
            raise too_large(self._path, f"unpacks to more than {self._limit / 2**30:,.1f} GiB")
        return data

    def fileno(self) -> int:
        """Of the packed file, whose position shows the progress."""
        return self._stream.fileno()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any, /) -> int:
        data = self._take(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        whole = io.BytesIO()
        whole.writelines(iter(lambda: self._take(_PIECE), b""))
        return whole.getvalue()

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("the end of an unpacked stream is not known")
        target = offset if whence == io.SEEK_SET else self._position + offset
        if target < self._position:
            self._restart()
        while self._position < target and self._take(target - self._position):
            pass
        return self._position

    def close(self) -> None:
        self._stack.close()
        super().close()


def open_unpacked(opener: Opener, path: Path) -> IO[bytes]:
    """What `opener` opens, decompressed and held to the size limit of `path`."""
    return io.BufferedReader(_Bounded(lambda: _decompressed(opener, path), path), 1 << 16)


def open_file(path: Path) -> IO[bytes]:
    """A file on disk, decompressed if need be."""
    with path.open("rb") as file:
        is_compressed = codec_of(file) is not None
    return open_unpacked(lambda: path.open("rb"), path) if is_compressed else path.open("rb")


def seekable(file: IO[bytes]) -> IO[bytes]:
    """For readers that jump about, which would unpack a stream again at every step back."""
    if not isinstance(getattr(file, "raw", None), _Bounded):
        return file
    with file:
        return io.BytesIO(file.read())


def compressor(file: IO[bytes], suffix: str) -> AbstractContextManager[Any]:
    """A stream into `file`, compressed as the suffix says. Leaving it does not close `file`."""
    if suffix == ".gz":
        return gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
    if suffix == ".zst":
        return zstandard.ZstdCompressor(write_checksum=True).stream_writer(file, closefd=False)
    return nullcontext(file)
