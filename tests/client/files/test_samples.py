"""Published files, read as their own tools read them. SPARSESHARE_SAMPLES names their folder."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from scipy import sparse

from sparseshare.client._files import read_matrix, write_matrix
from sparseshare.core.errors import InvalidInputError

SAMPLES = Path(os.environ.get("SPARSESHARE_SAMPLES", ""))
pytestmark = [
    pytest.mark.skipif(not os.environ.get("SPARSESHARE_SAMPLES"), reason="SPARSESHARE_SAMPLES is unset"),
    pytest.mark.filterwarnings("ignore::sparseshare.client._files.ReadingWarning"),
]

WEIGHTS = "real/squeezenet_pruned.safetensors"
READINGS = [
    ("real/nyt_bow.npz", None, (918, 10000), "int64", 111975),
    ("real/agaricus.train.svm", None, (6513, 126), "float64", 143286),
    ("real/10x_v3", None, (507, 1107), "int64", 23866),
    ("real/10x_v3/matrix.mtx.gz", None, (507, 1107), "int64", 23866),
    ("real/netscience.mtx", None, (1589, 1589), "float64", 5484),
    ("real/netscience.csv", None, (1589, 1589), "float64", 5484),
    ("real/bcsstk13.mtx", None, (2003, 2003), "float64", 83883),
    ("real/mnist_5k.csv.gz", None, (5000, 785), "int64", 759453),
    ("real/astronaut_gray.npy", None, (512, 512), "uint8", 233015),
    (WEIGHTS, "conv_final.bias", (1000,), "float32", 1000),
    (WEIGHTS, "conv_final.weight", (1000, 512), "float32", 102323),
    (WEIGHTS, "fire9.conv1x1_1.weight", (64, 512, 1, 1), "float32", 16370),
    (WEIGHTS, "fire9.conv1x1_2.weight", (256, 64, 1, 1), "float32", 16303),
    (WEIGHTS, "fire9.conv3x3_2.weight", (256, 64, 3, 3), "float32", 44173),
    ("formats/mm_symmetric.mtx", None, (3, 3), "float64", 5),
    ("formats/mm_skew.mtx", None, (3, 3), "float64", 4),
    ("formats/mm_hermitian.mtx", None, (3, 3), "complex128", 5),
    ("formats/mm_pattern_symmetric.mtx", None, (3, 3), "float64", 4),
    ("formats/mm_duplicates.mtx", None, (3, 3), "float64", 5),
    ("formats/mm_array_symmetric.mtx", None, (3, 3), "float64", 9),
    ("formats/mm_array_hermitian.mtx", None, (3, 3), "complex128", 9),
    ("formats/mm_array_2col.mtx", None, (3, 2), "float64", 6),
    ("formats/mm_complex.mtx", None, (3, 3), "complex128", 3),
    ("formats/mm_uppercase_blank_lines.mtx", None, (5, 5), "float64", 8),
    ("formats/mm_crlf.mtx", None, (5, 5), "float64", 8),
    ("formats/mm_banner_one_percent.mtx", None, (3, 3), "float64", 3),
    ("formats/mm_banner_leading_spaces.mtx", None, (3, 3), "float64", 3),
    ("formats/mm_vector.mtx", None, (4,), "float64", 3),
    ("formats/mm_empty.mtx", None, (3, 4), "float64", 0),
    ("formats/mm_uint64_max.mtx", None, (7, 7), "uint64", 10),
    ("formats/svm_comments.svm", None, (6, 21), "float64", 7),
    ("formats/svm_qid.svm", None, (3, 2), "float64", 6),
    # scikit-learn gives float64, and so rounds these values.
    ("formats/svm_qid_int64_zero_based.svm", None, (4, 3), "int64", 12),
    ("formats/npz_csc_py2.npz", None, (1, 1), "int64", 0),
    ("formats/npz_pecos_tfidf.npz", None, (2, 20), "float32", 9),
    ("formats/h5ad_v0.7.8.h5ad", "X", (30, 20), "float32", 239),
    ("formats/h5ad_v0.7.8.h5ad", "raw.X", (30, 40), "float32", 453),
    ("formats/h5ad_v0.7.8.h5ad", "layers/sparse", (30, 20), "float64", 6),
    # anndata narrows text to float32.
    ("formats/dense_labels.csv", None, (3, 2), "float64", 4),
    ("formats/dense_comments.tsv", None, (3, 2), "float64", 4),
]


@pytest.mark.parametrize(("name", "key", "shape", "dtype", "non_zeros"), READINGS)
def test_reading_and_round_trip(name, key, shape, dtype, non_zeros, tmp_path):
    matrix = read_matrix(SAMPLES / name, key=key)
    values = matrix.data if sparse.issparse(matrix) else matrix
    assert (matrix.shape, matrix.dtype, np.count_nonzero(values)) == (shape, dtype, non_zeros)

    write_matrix(tmp_path / "copy.npz", matrix)
    copy = read_matrix(tmp_path / "copy.npz")
    assert (copy.shape, copy.dtype, (copy != matrix).sum()) == (shape, dtype, 0)
    assert repr(copy.labels) == repr(matrix.labels)


@pytest.mark.parametrize(
    "name",
    [name for name, *_ in READINGS if name.endswith(".mtx") and not name.endswith(("vector.mtx", "max.mtx"))],
)
def test_matrix_market_agrees_with_scipy(name):
    assert (
        sparse.csr_array(read_matrix(SAMPLES / name)) != sparse.csr_array(scipy.io.mmread(SAMPLES / name))
    ).nnz == 0


@pytest.mark.parametrize(
    "name", ["real/agaricus.train.svm", "formats/svm_comments.svm", "formats/svm_qid.svm"]
)
def test_svmlight_agrees_with_scikit_learn(name):
    expected, targets = pytest.importorskip("sklearn.datasets").load_svmlight_file(SAMPLES / name)
    matrix = read_matrix(SAMPLES / name)
    assert (matrix != expected).nnz == 0
    assert matrix.labels.row_data["target"] == targets.tolist()


def test_both_files_of_netscience_are_equal():
    assert (
        read_matrix(SAMPLES / "real/netscience.csv") != read_matrix(SAMPLES / "real/netscience.mtx")
    ).nnz == 0


def test_64_bit_integers_keep_every_digit():
    assert int(read_matrix(SAMPLES / "formats/mm_uint64_max.mtx")[0, 1]) == 2**64 - 1
    matrix = read_matrix(SAMPLES / "formats/svm_qid_int64_zero_based.svm")
    assert int(matrix[1, 1]) == 72048431380967004
    assert matrix.labels.row_data["qid"] == [0, 72048431380967004, 1 - 2**63, 2**63 - 1]


def test_names():
    labels = read_matrix(SAMPLES / "real/10x_v3").labels
    assert (labels.row_names[0], labels.column_names[0]) == ("ENSG00000279493", "AAACCCAAGGAGAGTA-1")
    assert labels.row_data["name"][0] == "CH507-9B2.2"
    for name in ("dense_labels.csv", "dense_comments.tsv"):
        labels = read_matrix(SAMPLES / "formats" / name).labels
        assert (labels.row_names, labels.column_names) == (["r1", "r2", "r3"], ["c1", "c2"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (WEIGHTS, "key=.*conv_final.weight.*fire9.conv3x3_2.weight"),
        ("formats/h5ad_v0.7.8.h5ad", "key=.*raw/X.*layers/sparse"),
        ("formats/h5ad_v0.11.4.h5ad", "holds no matrix"),
        ("real/10x_v3/features.tsv.gz", "not a number|no column holds numbers"),
        ("real/10x_v3/barcodes.tsv.gz", "no column holds numbers"),
    ],
)
def test_the_error_names_the_cause(name, message):
    with pytest.raises(InvalidInputError, match=message):
        read_matrix(SAMPLES / name)
