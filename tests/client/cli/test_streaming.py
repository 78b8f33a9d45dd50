"""`put` streams a large text file whose rows are in order, and stores what `read_matrix` would give."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from advice import cells
from harness import random_matrix
from sparseshare.client import InvalidInputError, Labels, read_matrix, write_matrix
from sparseshare.client._cli.file_flags import FileFlags
from sparseshare.client._files.read import read_file, start_reading
from sparseshare.client._files.text import blocks, streams
from sparseshare.client._files.text.streams import RowStream
from sparseshare.core.compute import preparation

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client._files.ReadingWarning")

MATRIX = sparse.vstack([random_matrix((40, 30), 0.2), sparse.csr_array((3, 30))], "csr")
NAMES = Labels([f"r{row}" for row in range(43)], [f"c{column}" for column in range(30)])
ENTRIES = list(zip(*sparse.find(MATRIX), strict=True))


@pytest.fixture(autouse=True)
def every_file_is_large(monkeypatch):
    monkeypatch.setattr(streams, "LEAST_STREAMED_BYTES", 1)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 500)


def listed(header, line, entries=ENTRIES):
    return lambda path: path.write_text(header + "".join(line.format(*entry) + "\n" for entry in entries))


IN_ORDER = {
    "a.mtx": lambda path: scipy.io.mmwrite(path, MATRIX),
    "a.svm.gz": lambda path: write_matrix(path, MATRIX, Labels(row_data={"target": range(43)})),
    "dense.csv": lambda path: write_matrix(path, MATRIX, NAMES),
    "own.tsv": lambda path: write_matrix(path, MATRIX, layout="triplets"),
    "ratings.csv": listed("userId,movieId,rating\n", "1{},2{},{}"),
    "unsorted columns.csv": listed(
        "row,col,value\n", "{},{},{}", sorted(ENTRIES, key=lambda it: (it[0], -it[1]))
    ),
    "late fraction.csv": listed(
        "row,col,value\n", "{},{},{}", [*((row, 0, 1) for row in range(300)), (300, 1, 0.5)]
    ),
}


@pytest.mark.parametrize("file", IN_ORDER)
def test_what_is_streamed_is_what_is_read(cli, connected, client, name, file):
    IN_ORDER[file](Path(file))
    assert isinstance(FileFlags().read(Path(file), may_stream=True), RowStream)
    cli("put", file, "--name", name)
    expected, stored = read_matrix(file), client.get(name)
    assert (cells(stored), stored.dtype) == (cells(expected), expected.dtype)
    assert client.labels(name) == expected.labels


@pytest.mark.parametrize("flags", [["--compute"], ["--scheme", "spread"]], ids=" ".join)
@pytest.mark.parametrize("file", ["a.mtx", "dense.csv"])
def test_nodes_compute_with_what_was_streamed(cli, connected, client, name, monkeypatch, file, flags):
    monkeypatch.setattr(preparation, "segment_nonzeros", lambda columns: 100)
    IN_ORDER[file](Path(file))
    cli("put", file, "--name", name, *flags)
    assert cells(client.get(name)) == cells(MATRIX)
    operator, vector = client.operator(name), np.arange(30.0)
    np.testing.assert_allclose(operator @ vector, MATRIX @ vector, atol=1e-3)


def test_options_apply_to_a_stream(cli, connected, client, name):
    listed("row,col,value\n", "{},{},{}", sorted(ENTRIES * 2))(Path("a.csv"))
    flags = ["--duplicates", "sum", "--dtype", "float32", "--shape", "43x30"]
    assert "Rounded" in cli("put", "a.csv", "--name", name, *flags).err
    assert cells(client.get(name)) == cells((2 * MATRIX).astype(np.float32))


@pytest.mark.parametrize(
    ("last", "options", "message"),
    [
        ("199,0,1", {}, "line 202: .*repeats"),
        ("200,0,x", {}, "line 202, column 3"),
        ("200,0,300", {"dtype": "int8"}, "int8 cannot hold"),
    ],
)
def test_a_late_error_shows_before_anything_is_sent(last, options, message):
    Path("a.csv").write_text("row,col,value\n" + "".join(f"{row},0,1\n" for row in range(200)) + last + "\n")
    with pytest.raises(InvalidInputError, match=message):
        FileFlags(**options).read(Path("a.csv"), may_stream=True)


def test_a_file_that_changes_between_the_readings_is_refused():
    scipy.io.mmwrite("a.mtx", MATRIX)
    stream = FileFlags().read(Path("a.mtx"), may_stream=True)
    scipy.io.mmwrite("a.mtx", 3 * MATRIX, comment="changed")
    with pytest.raises(InvalidInputError, match="changed"):
        list(stream.blocks())


def test_what_cannot_be_streamed_is_read_whole(cli, connected, client, dealer, name):
    scipy.io.mmwrite("columns.mtx", MATRIX.tocsc())
    scipy.io.mmwrite("rows.mtx", MATRIX)
    for arguments in (["columns.mtx"], ["rows.mtx", "--shuffle"], ["rows.mtx", "--dealer", dealer]):
        cli("put", *arguments, "--name", name, "--overwrite")
        assert cells(client.get(name)) == cells(MATRIX)


def test_a_symmetric_pattern_is_still_pointed_out(cli, connected, name):
    square = MATRIX[:30]
    for matrix, is_symmetric in ((square, False), (square + square.T, True)):
        write_matrix("a.mtx", matrix, overwrite=True)
        assert ("symmetric" in cli("put", "a.mtx", "--name", name, "--overwrite").err) == is_symmetric


def test_a_stream_holds_a_small_part_of_the_matrix(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 14)
    matrix = random_matrix((2000, 1000), 0.1)
    scipy.io.mmwrite("a.mtx", matrix)
    tracemalloc.start()
    try:
        stream = FileFlags().read(Path("a.mtx"), may_stream=True)
        assert sum(block.nnz for block in stream.blocks()) == matrix.nnz
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < matrix.data.nbytes / 2


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.long
def test_progress_follows_the_bytes_on_disk(pack):
    scipy.io.mmwrite("plain.mtx", random_matrix((200, 200), 0.5))
    size = Path("a.mtx").write_bytes(pack(Path("plain.mtx").read_bytes() + b"\n"))
    reading, told = start_reading("a.mtx"), []
    reading.progress, reading.may_stream = lambda *state: told.append(state), True
    read_file(reading, None)
    assert told[0][0] < size
    assert told[-1] == (size, size)
