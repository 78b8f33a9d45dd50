"""Fuzz targets for the text formats. Each takes bytes, and needs nothing of atheris.

Whatever the bytes, a file gives a sound matrix or is refused for a cause that a parser names.
"""

import re
import tempfile
import warnings
from pathlib import Path
from unittest import mock

from scipy import sparse

from sparseshare.client import InvalidInputError, read_matrix
from sparseshare.client._files import entries
from sparseshare.client._files.text import blocks, mmread
from text_samples import LISTS, TABLES

# How `read_matrix` reports an exception that no parser expected.
_UNEXPECTED = re.compile(r"damaged, cut short or not a \w+ file \(\w+\)$")
_TABLE_OPTIONS = [
    {},
    {"layout": "dense", "missing": "nan"},
    {"layout": "triplets", "duplicates": "sum"},
    {"header": True, "names": True},
    {"header": False, "names": False, "decimal": ","},
    {"columns": "2,1", "encoding": "latin-1"},
]


def _read(name, data, **options):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (path := Path(folder) / name).write_bytes(data)
        try:
            # A matrix takes memory for each row that it declares.
            with mock.patch.object(entries, "_MOST_ROWS", 10**6):
                matrix = read_matrix(path, **options)
        except InvalidInputError as error:
            assert not _UNEXPECTED.search(str(error)), error
            return None
    if sparse.issparse(matrix):
        matrix.check_format(full_check=True)
    return matrix


def _contents(matrix):
    if matrix is None:
        return None
    parts = (matrix.data, matrix.indices, matrix.indptr) if sparse.issparse(matrix) else (matrix,)
    return matrix.shape, matrix.dtype, repr([part.tolist() for part in parts]), repr(matrix.labels)


def encodings(data):
    """Decoding and line ends, in blocks so small that every seam is met."""
    with mock.patch.object(blocks, "BLOCK_BYTES", 7):
        return _read("a.csv", data, format="csv")


def table(data):
    """The first byte chooses options. Tables include GCT, featureCounts, BIOM and UCI bags of words."""
    return (
        _read("a.csv", data[1:], format="csv", **_TABLE_OPTIONS[data[0] % len(_TABLE_OPTIONS)])
        if data
        else None
    )


def matrix_market(data):
    data = b"%%MatrixMarket " + data
    ours = _read("a.mtx", data, format="mtx")
    with mock.patch.object(mmread, "FEWEST_ENTRIES", 1):
        assert _contents(_read("a.mtx", data, format="mtx")) == _contents(ours)
    return ours


def svmlight(data):
    return _read("a.svm", data, format="svmlight")


def biom(data):
    return _read("a.biom", data, format="biom")


def seeds():
    """Inputs that each target reads."""
    lists = {name: text.encode() for name, text in LISTS.items()}
    tables = [text.encode() for text in TABLES.values()] + [lists["docword.txt"]]
    tables += [b'Title\n;a;"b\n"\nr;1.200,5;-0\n', b"row_from_0,column_from_0,value,row_name\n0,1,2,a\n"]
    kinds = [b"real symmetric\n2 2 2\n1 1 -1.5e3\n2 1 2\n", b"complex hermitian\n2 2 1\n2 1 1 2\n"]
    return {
        encodings: [TABLES["dense.txt"].replace("\n", "\r\n").encode(code) for code in ("utf-16", "cp1252")],
        table: [b"\0" + text for text in tables] + [b"\2" + b"0 1 2.5\n0 1 3\n"],
        matrix_market: [lists[name].partition(b" ")[2] for name in ("a.mtx", "array.mtx")]
        + [b"matrix coordinate " + kind for kind in kinds],
        svmlight: [lists[name] for name in ("plain.txt", "sizes.txt", "weights.txt")],
        biom: [lists["table.json"]],
    }


TARGETS = (encodings, table, matrix_market, svmlight, biom)
