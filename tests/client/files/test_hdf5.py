"""Cell Ranger's .h5 files, old .h5ad files, and the .h5ad files that we write."""

import sys

import anndata
import h5py
import ml_dtypes
import numpy as np
import pytest
from scipy import sparse

from advice import advised_readings, cells, read_with_warnings, refusal
from sparseshare.client import InvalidInputError, Labels, MissingExtraError, read_matrix, write_matrix
from sparseshare.client._files.arrays import to_csr, to_dense

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")

PLAIN = np.array([[0, 15, 3], [25, 0, 0]])
GENES, SYMBOLS, BARCODES = ["E1", "E2"], ["TP53", "MYC"], ["A-1", "C-1", "G-1"]


def add_parts(file, place, matrix, **more):
    for name in ("data", "indices", "indptr"):
        file[f"{place}/{name}"] = getattr(matrix, name)
    for name, items in more.items():
        file[f"{place}/{name}"] = items if name == "shape" else np.array(items, "S")
    return file[place]


def test_cell_ranger_3(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata.io", None)
    features = {"id": GENES, "name": SYMBOLS, "genome": ["hg", "hg"], "_all_tag_keys": ["genome", "read"]}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        fields = {f"features/{name}": items for name, items in features.items()}
        add_parts(file, "matrix", sparse.csc_array(PLAIN), shape=(2, 3), barcodes=BARCODES, **fields)
    matrix, told = read_with_warnings(tmp_path / "a.h5")
    assert (cells(matrix), told) == (PLAIN.tolist(), "")
    assert matrix.labels == Labels(GENES, BARCODES, {"name": SYMBOLS, "genome": ["hg", "hg"]})
    monkeypatch.undo()
    assert advised_readings(tmp_path / "a.h5", format="h5ad") == [PLAIN.tolist()]


def test_cell_ranger_2_has_a_matrix_for_each_genome(tmp_path):
    names = {"barcodes": BARCODES, "genes": GENES, "gene_names": SYMBOLS}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for genome, values in (("hg19", PLAIN), ("mm10", 2 * PLAIN)):
            add_parts(file, genome, sparse.csc_array(values), shape=(2, 3), **names)
    assert advised_readings(tmp_path / "a.h5") == [PLAIN.tolist(), (2 * PLAIN).tolist()]
    assert read_matrix(tmp_path / "a.h5", key="mm10").labels == Labels(GENES, BARCODES, {"name": SYMBOLS})


def test_hdf5_files_that_are_not_read(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["weights"] = PLAIN
    assert "not AnnData or a Cell Ranger matrix; it holds weights" in refusal(path)
    (tmp_path / "beside").write_bytes(bytes(4))
    with h5py.File(path, "w") as file:
        file.create_group("obs")
        file.create_dataset("X", (2, 2), "u1", external=[(tmp_path / "beside", 0, 4)])
    assert "kept in other files" in refusal(path)


@pytest.fixture
def old_h5ad(tmp_path):
    """As anndata 0.6 laid it out."""

    def add_matrix(place, matrix):
        add_parts(file, place, matrix).attrs.update(
            h5sparse_format=matrix.format, h5sparse_shape=matrix.shape
        )

    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        add_matrix("X", sparse.csc_matrix(PLAIN))
        add_matrix("raw.X", sparse.csr_matrix(PLAIN[:, :1]))
        add_matrix("uns/neighbors/connectivities", sparse.csr_matrix(np.eye(2)))
        file["obs"] = np.array(
            [("é".encode(), 1, 0.5), (b"b", -1, 2)], [("index", "S4"), ("kind", "i1"), ("n", "f4")]
        )
        file["var"] = np.array([(b"x", 0), (b"y", 1), (b"z", 9)], [("index", "S1"), ("kind", "i1")])
        file["raw.var"] = np.array([(b"x", 0)], [("index", "S1"), ("kind", "i1")])
        file["obsm"] = np.array([([1, 2],), ([3, 4],)], [("X_pca", "f4", 2)])
        file["uns/kind_categories"], file["raw.cat/kind_categories"] = (
            np.array([b"B", b"T"]),
            np.array([b"gene"]),
        )
    return tmp_path / "a.h5ad"


def test_every_matrix_of_an_old_h5ad(old_h5ad):
    assert advised_readings(old_h5ad) == [PLAIN.tolist(), [[0], [25]], [[1, 2], [3, 4]], [[1, 0], [0, 1]]]


def test_the_labels_of_an_old_h5ad(old_h5ad):
    rows = {"kind": ["T", None], "n": [0.5, 2]}
    assert read_matrix(old_h5ad, key="X").labels == Labels(
        ["é", "b"], ["x", "y", "z"], rows, {"kind": [0, 1, 9]}
    )
    assert read_matrix(old_h5ad, key="raw.X").labels == Labels(["é", "b"], ["x"], rows, {"kind": ["gene"]})


@pytest.mark.parametrize("dtype", ["bool", "uint64", "float16", "float32", "complex128"])
def test_a_written_h5ad_comes_back_bit_for_bit(tmp_path, dtype):
    dense = np.array([[0, -0.0, 0], [3, np.nan if "t" in dtype[4:] else 1, 0]]).astype(dtype)
    for matrix in [dense] if dtype == "float16" else [dense, to_csr(dense), to_csr(dense[:0])]:
        write_matrix(tmp_path / "a.h5ad", matrix, overwrite=True)
        back, told = read_with_warnings(tmp_path / "a.h5ad")
        assert (back.shape, back.dtype, back.labels, told) == (matrix.shape, dtype, Labels(), "")
        assert to_dense(back).tobytes() == to_dense(matrix).tobytes()
        assert sparse.issparse(back) == sparse.issparse(matrix)


def test_anndata_reads_what_we_write(tmp_path):
    rows = {
        "kind": ["T", None],
        "qid": [2**62 + 1, None],
        "ok": [True, None],
        "x": [0.5, None],
        "no": [None] * 2,
    }
    labels = Labels(["a", "a"], BARCODES, rows | {"a/b": [1, 2]}, {"unit": ["m", 3, "m"]})
    notes = " ".join(write_matrix(tmp_path / "a.h5ad", sparse.csr_array(PLAIN), labels))
    assert "Wrote column 'unit' as text" in notes
    assert "format: row 'a/b'." in notes
    assert read_matrix(tmp_path / "a.h5ad").labels == Labels(
        ["a", "a"], BARCODES, rows, {"unit": ["m", "3", "m"]}
    )
    with pytest.warns(UserWarning, match="not unique"):
        data = anndata.read_h5ad(tmp_path / "a.h5ad")
    assert (cells(data.X), list(data.var_names), data.obs["kind"].iloc[0]) == (PLAIN.tolist(), BARCODES, "T")


@pytest.mark.parametrize("name", ["a.h5ad", "a.parquet"])
@pytest.mark.parametrize(
    ("matrix", "labels"),
    [
        (PLAIN.astype(ml_dtypes.bfloat16), Labels()),
        (np.ones((2, 2, 2)), Labels()),
        (PLAIN, Labels(["\ud800", "b"])),
    ],
)
def test_what_a_format_cannot_hold_fits_the_npz_suggested(tmp_path, name, matrix, labels):
    with pytest.raises(InvalidInputError, match=r"write a \.npz file instead"):
        write_matrix(tmp_path / name, matrix, labels)
    assert not list(tmp_path.iterdir())
    write_matrix(tmp_path / "a.npz", matrix, labels)
    back = read_matrix(tmp_path / "a.npz")
    assert (cells(back), back.labels) == (cells(matrix), labels)


def test_a_huge_matrix_is_not_given_a_name_for_each_column(tmp_path):
    with pytest.raises(InvalidInputError, match="columns without names"):
        write_matrix(tmp_path / "a.h5ad", sparse.csr_array((1, 10**12)))


def test_writing_without_the_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata.io", None)
    with pytest.raises(MissingExtraError, match=r"pip install.*h5ad"):
        write_matrix(tmp_path / "a.h5ad", PLAIN)
