"""Every format but CSV, from files that other libraries or people wrote."""

import gzip
import pickle
import sys

import ml_dtypes
import numpy as np
import pytest
from scipy import sparse

from advice import advised_readings, cells
from sparseshare.client._files import ReadingWarning, read_matrix
from sparseshare.client._labels import Labels
from sparseshare.core.errors import InvalidInputError, MissingExtraError

BANNER = "%%MatrixMarket matrix "
REAL = BANNER + "coordinate real general\n"
DENSE = np.array([[1.5, 0, 2], [0, -3, 0]])


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def gzipped(path):
    compressed = path.with_name(path.name + ".gz")
    compressed.write_bytes(gzip.compress(path.read_bytes()))
    return compressed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("coordinate real symmetric\n2 2 2\n1 1 1\n2 1 2\n", [[1, 2], [2, 0]]),
        ("coordinate integer skew-symmetric\n2 2 1\n2 1 2\n", [[0, -2], [2, 0]]),
        ("coordinate complex hermitian\n2 2 1\n2 1 1 2\n", [[0, 1 - 2j], [1 + 2j, 0]]),
        ("coordinate pattern general\n1 2 1\n1 2\n", [[0, 1]]),
        ("coordinate real general\n1 1 2\n1 1 1\n1 1 2\n", [[3]]),
        ("coordinate real general\n1 2 2\n1 1 1,5\n1 2 2\n", [[1.5, 2]]),
        ("coordinate real general\n1 1 1\n1 1 1.5D3\n", [[1500]]),
        ("coordinate integer general\n1 1 1\n1 1 18446744073709551615\n", [[2**64 - 1]]),
        ("coordinate real general\n1 1 1\n1 1 9007199254740993\n", [[2**53 + 1]]),
        ("array real general\n2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        ("array real skew-symmetric\n2 2\n5\n", [[0, -5], [5, 0]]),
    ],
)
def test_kinds_of_matrix_market(save, text, expected):
    assert cells(read_matrix(save("a.mtx", BANNER + text))) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("extension", ["", ".TXT"])
@pytest.mark.parametrize("text", [REAL.upper() + "% c\n1 2 1\n1 2 2.5\n", "# c\n1 0:0 1:2.5\n"])
def test_text_from_windows_is_known_by_its_content(save, text, extension, encoding):
    path = save("a" + extension, text.replace("\n", "\r\n\r\n").encode(encoding))
    assert cells(read_matrix(path)) == cells(read_matrix(gzipped(path))) == [[0, 2.5]]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mtx", REAL + "2 2 2\n1 1 1\n", "line 3: .*cut short"),
        ("a.mtx", REAL + "2 2 1\n1 1 1\n2 2 1\n", "line 4: found 2 entries"),
        ("a.mtx", REAL + "% c\n2 2 1\n3 1 1\n", "line 4: .*outside"),
        ("a.mtx", REAL + "2 2 1\n0 1 1\n", "line 3: .*index_base=0"),
        ("a.mtx", REAL + "2 2 1\n1 1 1 7\n", "line 3: found 4 fields"),
        ("a.mtx", REAL + "2 2 1\n1 1 SECRET\n", "line 3, column 3"),
        ("a.mtx", REAL + "999999999999 2 0\n", "rows"),
        ("a.mtx", BANNER + "coordinate integer general\n1 1 1\n1 1 1.5\n", "line 3.*dtype="),
        ("a.mtx", BANNER + "coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "line 4: .*both triangles"),
        ("a.mtx", BANNER + f"coordinate integer general\n1 1 2\n1 1 {2**62}\n1 1 {2**62}\n", "overflows"),
        ("a.mtx", "1 1 1\n", "line 1: .*banner"),
        ("a.svm", "1 1:2\n0 2:\n", "line 2"),
        ("a.svm", "1 1:2\n\n0 2:SECRET\n", "line 3"),
        ("a.svm", "1 1:2\nSECRET 2:1\n", "line 2: .*target"),
        ("a.svm", "1 1:2 1:3\n", "line 1: .*duplicates="),
        ("a.svm.gz", gzip.compress(b"1 1:2\n" * 99, mtime=0)[:-9], "cut short"),
        ("a.npz", b"PK\x03\x04SECRET", "damaged"),
        ("a.npy", pickle.dumps(["SECRET"]), "not a npy file"),
        ("a.npy", b"", "empty"),
        ("a.npz", "version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        ("a.bin", bytes(range(256)), "format"),
    ],
)
def test_errors_give_the_line_but_no_value(save, name, content, message):
    with pytest.raises(InvalidInputError, match=message) as caught:
        read_matrix(save(name, content))
    assert "SECRET" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "xlsx"}, "must be one of"),
        ({"index_base": 2}, "--index-base 0"),
        ({"key": "X"}, "does not apply"),
        ({"dtype": "text"}, "not a numeric dtype"),
        ({"dtype": "int8"}, "cannot hold"),
        ({"shape": "big"}, "not a shape"),
        ({"shape": (5, 5)}, "shape is 1 × 1"),
        ({"encoding": "klingon"}, "not a text encoding"),
    ],
)
def test_unsuitable_options(save, options, message):
    with pytest.raises(InvalidInputError, match=message):
        read_matrix(save("a.mtx", REAL + "1 1 1\n1 1 300\n"), **options)


def test_missing_file(tmp_path):
    with pytest.raises(InvalidInputError, match="No such file"):
        read_matrix(tmp_path / "absent.npz")


def test_svmlight_keeps_targets_qids_and_comments(save):
    path = save("a.libsvm", f"+1 qid:{2**63 - 1} 2:0.5 # doc 7\n-1 qid:3\n")
    with pytest.warns(ReadingWarning, match="index_base=0"):
        matrix = read_matrix(path)
    assert cells(matrix) == [[0, 0.5], [0, 0]]
    assert matrix.labels.row_data == {"target": [1, -1], "qid": [2**63 - 1, 3], "comment": ["doc 7", None]}
    assert read_matrix(path, index_base=0).shape == (2, 3)
    assert read_matrix(path, index_base=1, shape=(2, 9)).shape == (2, 9)


def test_svmlight_with_several_classes_to_a_row(save):
    assert read_matrix(save("a.svm", "1,3 0:1\n 1:1\n")).labels.row_data == {"target": ["1,3", ""]}


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_scipy_npz(tmp_path, layout):
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_matrix(DENSE).asformat(layout))
    for path in (tmp_path / "a.npz", gzipped(tmp_path / "a.npz")):
        matrix = read_matrix(path)
        assert isinstance(matrix, sparse.csr_array)
        assert cells(matrix) == DENSE.tolist()


def test_npz_with_indices_out_of_range(tmp_path):
    np.savez(tmp_path / "a.npz", format="csr", shape=(1, 2), data=[1], indices=[10**9], indptr=[0, 1])
    with pytest.raises(InvalidInputError, match="damaged"):
        read_matrix(tmp_path / "a.npz")


def test_npz_with_several_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", X=DENSE, y=[1, 2])
    with pytest.raises(InvalidInputError, match=r"--key X.*X, y"):
        read_matrix(tmp_path / "a.npz")
    matrix = read_matrix(tmp_path / "a.npz", key="X")
    assert (cells(matrix), matrix.notes) == (DENSE.tolist(), ("Not stored: y.",))


def test_big_endian_gzipped_npy(tmp_path):
    np.save(tmp_path / "a.npy", DENSE.astype(">f4"))
    matrix = read_matrix(gzipped(tmp_path / "a.npy"))
    assert (cells(matrix), matrix.dtype) == (DENSE.tolist(), np.float32)


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_pickles_are_never_loaded(tmp_path, name, write):
    write(tmp_path / name, np.array([{}], dtype=object))
    with pytest.raises(InvalidInputError, match="pickled"):
        read_matrix(tmp_path / name)


def test_10x_folder(save, tmp_path):
    save("s1_matrix.mtx.gz", gzip.compress(f"{BANNER}coordinate integer general\n2 1 1\n2 1 4\n".encode()))
    save("s1_genes.tsv", "G1\tAbc\r\nG2\tDef\r\n")
    save("s1_barcodes.tsv", "AAC-1\n")
    matrix = read_matrix(tmp_path)
    assert cells(matrix) == [[0], [4]]
    assert matrix.labels == Labels(["G1", "G2"], ["AAC-1"], {"name": ["Abc", "Def"]})
    with pytest.warns(ReadingWarning, match="read the folder"):
        read_matrix(tmp_path / "s1_matrix.mtx.gz")
    save("s1_barcodes.tsv", "AAC-1\nAAG-1\n")
    with pytest.raises(InvalidInputError, match=r"barcodes\.tsv: it has 2 lines"):
        read_matrix(tmp_path)


def test_the_advice_on_a_folder_leads_to_each_of_its_matrices(save, tmp_path):
    for value in (1, 2):
        save(f"s{value}_matrix.mtx", f"{REAL}1 1 1\n1 1 {value}\n")
    assert advised_readings(tmp_path) == [[[1]], [[2]]]
    assert advised_readings(tmp_path, format="mtx", key="s2_matrix.mtx") == [[[2]]]


def test_safetensors(tmp_path):
    weights = {"a": DENSE.astype(ml_dtypes.bfloat16), "b": np.ones((2, 1, 2), np.float16)}
    pytest.importorskip("safetensors.numpy").save_file(weights, tmp_path / "w.safetensors")
    for path in (tmp_path / "w.safetensors", gzipped(tmp_path / "w.safetensors")):
        with pytest.raises(InvalidInputError, match=r"--key.*a, b"):
            read_matrix(path)
        assert advised_readings(path) == [array.tolist() for array in weights.values()]
        for key, expected in weights.items():
            array = read_matrix(path, key=key)
            assert (array.dtype, array.tolist()) == (expected.dtype, expected.tolist())


@pytest.fixture
def anndata():
    module = pytest.importorskip("anndata")
    # anndata 0.11 writes the strings of pandas 3 only if asked to, and only if Arrow does not hold them.
    with (
        module.settings.override(allow_write_nullable_strings=True),
        pytest.importorskip("pandas").option_context("mode.string_storage", "python"),
    ):
        yield module


def test_h5ad(tmp_path, anndata):
    data = anndata.AnnData(sparse.csc_matrix(DENSE), uns={"method": "x"})
    data.obs["kind"] = ["T", "B"]
    data.write_h5ad(tmp_path / "a.h5ad")
    with pytest.warns(ReadingWarning, match="uns/method"):
        matrix = read_matrix(gzipped(tmp_path / "a.h5ad"))
    assert cells(matrix) == DENSE.tolist()
    assert matrix.labels == Labels(["0", "1"], ["0", "1", "2"], {"kind": ["T", "B"]})

    data.layers["twice"] = 2 * DENSE
    data.write_h5ad(tmp_path / "a.h5ad")
    with pytest.raises(InvalidInputError, match="X, layers/twice"):
        read_matrix(tmp_path / "a.h5ad")
    assert cells(read_matrix(tmp_path / "a.h5ad", key="layers/twice")) == (2 * DENSE).tolist()


@pytest.mark.parametrize(("extra", "module"), [("h5ad", "anndata.io"), ("safetensors", "safetensors")])
def test_a_missing_extra_gives_the_install_command(save, monkeypatch, extra, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"pip install.*{extra}"):
        read_matrix(save(f"a.{extra}", "x"))


@pytest.mark.parametrize("text", [",a,b\nr,1,2\ns,3,4\n", "user,item,rating\nr,a,1\ns,b,9\n"])
def test_derived_arrays_have_no_labels(save, text):
    matrix = read_matrix(save("a.csv", text))
    assert matrix.labels.row_names == ["r", "s"]
    for derived in (matrix[::-1], matrix * 2, matrix @ matrix):
        assert not getattr(derived, "labels", None)
        assert not getattr(derived, "notes", None)
    assert isinstance(matrix.sum(), np.int64)


@pytest.mark.parametrize("text", ["user,item,rating\nann,tea,4.5\nbob,tea,3\n", ",tea\nann,4.5\nbob,3\n"])
def test_labels_follow_a_transpose_and_no_slice(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    matrix = read_matrix(tmp_path / "m.csv")
    turned = matrix.T
    assert (turned.shape, turned.labels.column_names, turned.T.labels) == (
        (1, 2),
        ["ann", "bob"],
        matrix.labels,
    )
    assert not turned[:, :1].labels
    assert not sparse.issparse(turned) or turned.tocsr().labels == turned.labels
