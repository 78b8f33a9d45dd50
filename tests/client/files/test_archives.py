"""Compressed files and archives are read in place, within a limit."""

import bz2
import gzip
import io
import lzma
import pickle
import struct
import tarfile
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import zstandard
from scipy import sparse

from advice import advised_readings, cells, read_with_warnings, refusal, suggestions
from sparseshare.client import Labels, read_matrix, write_matrix
from sparseshare.client._files.packing import limits

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")

PLAIN = [[0, 15, 0], [25, 0, 0]]
MTX = b"%%MatrixMarket matrix coordinate integer general\n2 3 2\n1 2 15\n2 1 25\n"
OTHER_MTX = b"%%MatrixMarket matrix coordinate integer general\n1 1 1\n1 1 7\n"
COMPRESSORS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zst": zstandard.compress}


def saved(write, *arguments, **keywords):
    buffer = io.BytesIO()
    write(buffer, *arguments, **keywords)
    return buffer.getvalue()


def pack(path, members):
    buffer = io.BytesIO()
    if path.suffix == ".zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    else:
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            for name, content in members.items():
                info = tarfile.TarInfo(name)
                info.size = len(content)
                archive.addfile(info, io.BytesIO(content))
    path.write_bytes(COMPRESSORS.get(path.suffix[1:], bytes)(buffer.getvalue()))
    return path


def tenx(folder):
    return {
        f"{folder}matrix.mtx.gz": gzip.compress(MTX),
        f"{folder}features.tsv.zst": zstandard.compress(b"E1\tTP53\nE2\tMYC\n"),
        f"{folder}barcodes.tsv": b"A\nC\nG\n",
    }


@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.mtx", "a.svm", "a.csv", "a.parquet", "a.h5ad"])
def test_every_format_in_every_wrapping(tmp_path, name):
    write_matrix(tmp_path / name, sparse.csr_array(np.array(PLAIN)))
    content = (tmp_path / name).read_bytes()
    for suffix, compress in COMPRESSORS.items():
        (tmp_path / f"{name}.{suffix}").write_bytes(compress(content))
        assert cells(read_matrix(tmp_path / f"{name}.{suffix}")) == PLAIN
    members = {"./d/README": b"text", f"./d/{name}": content, f"__MACOSX/d/._{name}": b"\0\5"}
    for archive in ("b.zip", "b.tar", "b.tar.gz", "b.tar.zst"):
        assert cells(read_matrix(pack(tmp_path / archive, members))) == PLAIN


def test_zstandard_frames_are_joined_and_must_be_whole(tmp_path):
    path, skipped = tmp_path / "a.zst", struct.pack("<III", 0x184D2A50, 4, 0)
    content = skipped + zstandard.compress(MTX[:60]) + zstandard.compress(MTX[60:])
    path.write_bytes(content)
    assert cells(read_matrix(path)) == PLAIN
    rows = b"".join(b"%d.5,1,2,3,4\n" % number for number in range(40_000))
    path.write_bytes(zstandard.compress(rows)[:-3])
    assert "cut short" in refusal(path)


def test_zstandard_is_written(tmp_path):
    write_matrix(tmp_path / "a.npy.zst", np.array(PLAIN))
    with zstandard.open(tmp_path / "a.npy.zst") as file:
        assert np.load(io.BytesIO(file.read())).tolist() == PLAIN


@pytest.mark.parametrize("folder", ["", "run/filtered/", "GSM1_"])
@pytest.mark.parametrize("name", ["a.zip", "a.tar.xz"])
def test_a_10x_folder_keeps_its_names(tmp_path, name, folder):
    matrix, told = read_with_warnings(pack(tmp_path / name, tenx(folder)))
    assert (cells(matrix), told) == (PLAIN, "")
    assert matrix.labels == Labels(["E1", "E2"], ["A", "C", "G"], {"name": ["TP53", "MYC"]})


def test_each_of_several_matrices_is_reached_by_the_key_suggested(tmp_path):
    path = pack(tmp_path / "a.tar", {**tenx("raw/"), "b.mtx": OTHER_MTX, "c.csv": b",x\nr,2\n"})
    assert advised_readings(path) == advised_readings(path, key="absent") == [PLAIN, [[7]], [[2]]]
    assert read_matrix(path, key="raw").labels.column_names == ["A", "C", "G"]


def test_keys_within_a_member(tmp_path):
    arrays = saved(np.savez, X=PLAIN, Y=[[1]])
    assert advised_readings(pack(tmp_path / "a.zip", {"m.npz": arrays})) == [PLAIN, [[1]]]
    path = pack(tmp_path / "b.zip", {"m.npz": arrays, "b.mtx": MTX})
    assert advised_readings(path, key="m.npz") == [PLAIN, [[1]]]


def test_suitesparse_archives_give_the_main_matrix(tmp_path):
    members = {"w/w_b.mtx": OTHER_MTX, "w/w.mtx": MTX, "w/w_nodename.txt": b"a\nb\n"}
    matrix, told = read_with_warnings(pack(tmp_path / "w.tar.gz", members))
    assert cells(matrix) == PLAIN
    assert "w/w_b.mtx, w/w_nodename.txt" in told


@pytest.mark.parametrize("labels", [("labels.csv", b"1\n"), ("labels.npy", saved(np.save, [1]))])
def test_labels_are_not_taken_for_the_matrix(tmp_path, labels):
    path = pack(tmp_path / "a.zip", dict([labels, ("matrix.txt", b"," + b"x" * 200 + b"\nr,2\n")]))
    assert advised_readings(path)[0] == [[2]]


def test_options_reach_the_member(tmp_path):
    path = pack(tmp_path / "a.zip", {"a.data": b"0 1 15\n1 0 25\n"})
    assert cells(read_matrix(path, format="csv", layout="triplets", shape=(2, 3))) == PLAIN


def test_nothing_outside_the_archive_is_read_or_written(tmp_path):
    outside = tmp_path / "outside.mtx"
    outside.write_bytes(OTHER_MTX)
    for name in (str(outside), "../outside.mtx"):
        assert cells(read_matrix(pack(tmp_path / "a.tar", {name: MTX}))) == PLAIN
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        link = tarfile.TarInfo("a.mtx")
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        archive.addfile(link)
    assert "holds no file" in refusal(tmp_path / "a.tar")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.tar", "outside.mtx"]
    assert outside.read_bytes() == OTHER_MTX


def test_archives_that_cannot_be_trusted(tmp_path):
    assert "two files named" in refusal(pack(tmp_path / "a.tar", {"a.mtx": MTX, "./a.mtx": OTHER_MTX}))
    inner = pack(tmp_path / "inner.tar", {"a.mtx": MTX}).read_bytes()
    assert "within an archive" in refusal(pack(tmp_path / "a.tar", {"inner.tar": inner}))
    inner = pack(tmp_path / "inner.zip", {"a.mtx": MTX}).read_bytes()
    assert "unpack it first" in refusal(pack(tmp_path / "a.tar", {"inner.zip": inner}))
    content = pack(tmp_path / "a.tar.gz", {"a.mtx": MTX, "README": bytes(200_000)}).read_bytes()
    (tmp_path / "a.tar.gz").write_bytes(content[:-8] + bytes(4) + content[-4:])
    assert "damaged" in refusal(tmp_path / "a.tar.gz")


def huge_tar(path):
    info = tarfile.TarInfo("a.mtx")
    info.size = 2**40
    path.write_bytes(gzip.compress(info.tobuf() + MTX))


def huge_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.mtx", MTX)
        archive.filelist[0].file_size = 2**40


def huge_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**20, 2**10)}
    return saved(np.lib.format.write_array_header_1_0, header)


def huge_h5ad(path):
    with h5py.File(path, "w") as file:
        file.create_group("obs")
        file.create_dataset("X", (2**20, 2**10), "f8", chunks=(64, 64))


def huge_mat(path):
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    path.write_bytes(saved(scipy.io.savemat, {}) + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    "write",
    [
        huge_tar,
        huge_zip,
        huge_h5ad,
        huge_mat,
        lambda path: path.write_bytes(b"\x28\xb5\x2f\xfd\xc0\x00" + struct.pack("<Q", 2**40)),
        lambda path: path.write_bytes(huge_npy()),
        lambda path: pack(path, {"a.npy": huge_npy()}),
        lambda path: scipy.io.savemat(path, {"A": sparse.csc_array((2**31 - 1, 2))}),
    ],
)
def test_a_declared_size_beyond_the_limit_is_refused(tmp_path, write):
    write(tmp_path / "a.zip")
    message = refusal(tmp_path / "a.zip")
    assert "it declares" in message
    assert "the limit is 1 GiB or 500 times the file's size" in message


def test_an_unpacked_size_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 1 << 20)
    content = b"0,0,0,0,0\n" * (1 << 19)
    (tmp_path / "a.csv.xz").write_bytes(lzma.compress(content, preset=1))
    (tmp_path / "a.zst").write_bytes(zstandard.ZstdCompressor(write_content_size=False).compress(content))
    (tmp_path / "a.gz").write_bytes(gzip.compress(content, compresslevel=6))
    nested = pack(tmp_path / "a.zip", {"a.csv.gz": gzip.compress(content)})
    for path in (tmp_path / "a.csv.xz", tmp_path / "a.zst", tmp_path / "a.gz", nested):
        assert "unpacks to more than" in refusal(path)
    pd.DataFrame({"a": np.zeros(1 << 20)}).to_parquet(tmp_path / "a.parquet")
    assert "it declares" in refusal(tmp_path / "a.parquet")
    np.save(tmp_path / "a.npy", np.zeros(1 << 20))
    assert read_matrix(tmp_path / "a.npy").shape == (1 << 20,)


@pytest.mark.parametrize("name", ["a", "a.csv"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (bytes(range(256)), "not text"),
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(b"X\n\0\0\0\3", mtime=0), "writeMM"),
        (b"ARROW1\0\0", "Parquet"),
        (b"\x89PNG\r\n\x1a\n\0", "image"),
        ({"[Content_Types].xml": b"<a/>"}, "CSV"),
        ({"model/data.pkl": b"\x80\2", "model/data/0": b"1"}, "safetensors"),
    ],
)
def test_no_option_is_suggested_for_what_cannot_be_read(tmp_path, name, content, cause):
    if isinstance(content, dict):
        content = pack(tmp_path / "b.zip", content).read_bytes()
    (tmp_path / name).write_bytes(content)
    message = refusal(tmp_path / name).removeprefix(str(tmp_path))
    assert cause in message
    assert suggestions(message) == []


@pytest.mark.parametrize("name", ["a.npz", "a.npy", "a.parquet", "a.h5ad"])
def test_a_wrong_format_is_answered_with_the_right_one(tmp_path, name):
    write_matrix(tmp_path / name, np.array(PLAIN))
    assert advised_readings(tmp_path / name, format="csv") == [PLAIN]


@pytest.mark.parametrize(("name", "encoding"), [("Šťastný", "cp1250"), ("遺伝子、", "cp932")])
def test_the_encoding_suggested_decodes_the_file(tmp_path, name, encoding):
    path = tmp_path / "a.csv"
    path.write_bytes(f",x\n{name},2\n".encode(encoding))
    for options in ({}, {"encoding": "ascii"}, {"encoding": "klingon"}):
        (advice,) = suggestions(refusal(path, **options))
        assert read_matrix(path, **advice).labels.row_names == [name]


def test_text_under_a_binary_extension_is_still_a_table(tmp_path):
    np.savetxt(tmp_path / "a.mat", np.eye(5) / 2)
    assert cells(read_matrix(tmp_path / "a.mat")) == (np.eye(5) / 2).tolist()
