"""CSV and TSV files as people save them."""

import bz2
import gzip
import warnings

import numpy as np
import pytest
from scipy import sparse

from sparseshare.client._files import ReadingWarning, read_matrix
from sparseshare.client._labels import Labels
from sparseshare.core.errors import InvalidInputError

CLEAN = ",café,b,c\nr1,1.5,0,1200\nr2,0,-2.25,0\n"
VALUES = [[1.5, 0, 1200], [0, -2.25, 0]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
RATINGS = "userId,movieId,rating,timestamp\nbob,m2,4.5,964982703\nann,m1,3,964981247\nbob,m1,2,964982224\n"


@pytest.fixture
def read(tmp_path):
    """Read text, and check that it warns as expected and no more."""

    def read(content, name="table.csv", warns=None, **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        if warns is None:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return read_matrix(path, **options)
        with pytest.warns(ReadingWarning) as caught:
            matrix = read_matrix(path, **options)
        assert any(warns in str(warning.message) for warning in caught)
        assert any(warns in note for note in matrix.notes)
        return matrix

    return read


def cells(matrix):
    return (matrix.toarray() if sparse.issparse(matrix) else matrix).tolist()


SAVED = {
    "clean": (CLEAN, None),
    "bom": (CLEAN.encode("utf-8-sig"), None),
    "utf-16": (CLEAN.replace(",", "\t").encode("utf-16"), None),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), None),
    "utf-32": (CLEAN.encode("utf-32"), None),
    "code page": (CLEAN.encode("cp1252"), "Windows-1252"),
    "crlf": (CLEAN.replace("\n", "\r\n"), None),
    "cr": (CLEAN.replace("\n", "\r"), None),
    "decimal commas": (EUROPEAN, None),
    "thousands points": (EUROPEAN.replace("1200", "1.200"), None),
    "thousands spaces": (EUROPEAN.replace("1200", "1\u202f200"), None),
    "thousands commas": (CLEAN.replace("1200", '"1,200"'), None),
    "sep line": ("sep=;\n" + EUROPEAN, None),
    "blank lines": ("\n" + CLEAN.replace("\n", "\n  \n") + ",,,\n", None),
    "title": ("Sales, by region\n\n" + CLEAN, "title"),
    "padded title": ("Report 2024,,,\n,,,\n" + CLEAN, "title"),
    "comments": ("# about\n" + CLEAN + "# the end\n", None),
    "spaces": (CLEAN.replace(",", " , "), None),
    "trailing delimiter": (CLEAN.replace("\n", ",\n"), "last column"),
    "minus sign": (CLEAN.replace("-", "\u2212"), None),
    "R": ('"café" "b" "c"\n"r1" 1.5 0 1200\n"r2" 0 -2.25 0\n', None),
    "gzip": (gzip.compress(CLEAN.encode()), None),
    "bzip2": (bz2.compress(CLEAN.encode()), None),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_matrix(read, way):
    content, warns = SAVED[way]
    matrix = read(content, "TABLE.CSV", warns)
    assert cells(matrix) == VALUES
    assert matrix.labels == Labels(["r1", "r2"], ["café", "b", "c"])


def test_another_code_page(read):
    assert read(",да\nr,1\n".encode("cp1251"), encoding="cp1251").labels.column_names == ["да"]


def test_ratings_keep_their_ids_and_name_the_column_left_out(read):
    matrix = read(RATINGS, warns="'timestamp'")
    assert cells(matrix) == [[3, 0], [2, 4.5]]
    assert matrix.labels == Labels(["ann", "bob"], ["m1", "m2"])


@pytest.mark.parametrize(
    ("text", "options", "warns", "expected"),
    [
        ("row,col,value\n0,1,5\n1,0,6\n", {}, None, [[0, 5], [6, 0]]),
        ("value,col,row\n5,1,0\n6,0,1\n", {}, None, [[0, 5], [6, 0]]),
        ("row,col,value\n0.0,1.0,5\n1.0,0.0,6\n", {}, None, [[0, 5], [6, 0]]),
        (",row,col,value\n0,0,1,5\n1,1,0,6\n", {}, "Not stored", [[0, 5], [6, 0]]),
        ("row,col,value\n1,2,5\n2,1,6\n", {}, "index_base=0", [[0, 5], [6, 0]]),
        ("row,col,value\n1,1,5\n", {"index_base": 0}, None, [[0, 0], [0, 5]]),
        ("row,col,value\n0,0,5\n", {"shape": "2x2"}, None, [[5, 0], [0, 0]]),
        ("0 1 2.5\n1 0 3\n", {}, "layout='dense'", [[0, 2.5], [3, 0]]),
        ("1::2::5::978300760\n2::1::3::978302109\n", {}, "timestamps", [[0, 5], [3, 0]]),
        ("# FromNodeId\tToNodeId\n0\t1\n0\t2\n", {}, None, [[0, 1, 1], [0, 0, 0], [0, 0, 0]]),
        ("A1,0132,5\nA2,0321,4\n", {}, "leading zeros", [[5, 0], [0, 4]]),
        ("Ratings 2024\n1 0 2.5\n0 1 3.5\n", {}, "title", [[0, 3.5], [2.5, 0]]),
        ("Title;;\nExported;2024-01-01;\n;a;b\nr;1,5;2\n", {}, "lines 1, 2", [[1.5, 2]]),
        ("2 2 2\n0 0 2.5\n1 1 1.5\n", {"header": True, "layout": "triplets"}, None, [[2.5, 0], [0, 1.5]]),
        ("source,target,weight\na,b,2\n", {}, None, [[0, 2], [0, 0]]),
        ("user,item,a,b\nu,i,1,2\n", {"columns": "user,item,b"}, None, [[2]]),
        ("row,col,value\n0,0,1\n0,0,2\n", {"duplicates": "sum"}, None, [[3]]),
        ("row,col,value\n0,1,1\n0,0,7\n0,1,2\n", {"duplicates": "last"}, None, [[7, 2]]),
        ("5,1,3\n4,0,6\n", {"layout": "dense"}, None, [[5, 1, 3], [4, 0, 6]]),
        ("0,1,3\n1,0,6\n", {"layout": "triplets"}, None, [[0, 3], [6, 0]]),
        ("0.5,1,3\n1,0,6\n", {}, None, [[0.5, 1, 3], [1, 0, 6]]),
        ("age,height,mass\n30,180,75\n41,170,60\n", {}, "layout='triplets'", [[30, 180, 75], [41, 170, 60]]),
        ("0,1,2\n0.5,1.5,2.5\n", {}, "header=False", [[0.5, 1.5, 2.5]]),
        ("0,1,2,3,4\n5,0,0,0,1\n", {}, "header=True", [[0, 1, 2, 3, 4], [5, 0, 0, 0, 1]]),
        ("0,1,2,3,4\n5,0,0,0,1\n", {"header": True}, None, [[5, 0, 0, 0, 1]]),
        (",0,1\n0,7,8\n1,9,0\n", {}, None, [[7, 8], [9, 0]]),
        ("gene,2019,2020\na,1.5,2\n", {}, "header=False", [[1.5, 2]]),
        (",a,b\nr,,NA\ns,1,2\n", {"missing": "zero"}, None, [[0, 0], [1, 2]]),
        (",a,b\n#tag,1,2\nword,3,4\n", {}, None, [[1, 2], [3, 4]]),
        (",a,b\nr,TRUE,False\n", {}, None, [[1, 0]]),
        (",a\nr,1\nTotal,1\n", {}, "total", [[1], [1]]),
        (";a\nr;1.200\n", {"decimal": ","}, None, [[1200]]),
        (";a\nr;1.200\n", {"decimal": "."}, None, [[1.2]]),
        (",a\nr,9007199254740993\n", {}, None, [[2**53 + 1]]),
        (",a,b\nr,18446744073709551615,1.0\n", {}, None, [[2**64 - 1, 1]]),
        (",a,b\nr,9007199254740993,0.5\n", {"dtype": "float64"}, None, [[2**53, 0.5]]),
    ],
)
def test_readings(read, text, options, warns, expected):
    assert cells(read(text, warns=warns, **options)) == expected


@pytest.mark.parametrize(
    ("text", "warns", "names"),
    [
        ("007,1,2.5\n7,2,3.5\n", "leading zeros", ["007", "7"]),
        ("userId,movieId,rating\n10,1,5\n9,1,4\n", None, ["9", "10"]),
        ("1234567890123456789,1,2.5\n3,1,1.5\n", "very large", ["3", "1234567890123456789"]),
        ("user,item,rating\nBob,a,1\nbob,a,2\n", "letter case", ["Bob", "bob"]),
        ("user,item,rating\nNA,a,1\nnull,a,2\n", None, ["NA", "null"]),
        ('user,item,rating\n"a,\n\n""b""",x,1\n', None, ['a,\n\n"b"']),
        ("zip,a,b,c,d\n01234,0.5,0,0,1\n", "leading zeros", ["01234"]),
    ],
)
def test_ids_stay_as_written(read, text, warns, names):
    assert read(text, warns=warns).labels.row_names == names


def test_a_text_column_becomes_labels(read):
    matrix = read("length,width,species\n1.5,2,setosa\n2.5,0,virginica\n", warns="'species'")
    assert cells(matrix) == [[1.5, 2], [2.5, 0]]
    assert matrix.labels.row_data == {"species": ["setosa", "virginica"]}


def test_missing_as_nan(read):
    assert np.isnan(read(",a,b\nr,,1\n", missing="nan")).tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", r"layout='dense' \(--layout dense\) or layout='triplets'"),
        ("row,col,value\n0,0,1\n\n1,1,1\n0,0,2\n", "line 5: .*duplicates='sum'"),
        (",a,b\nr,1,2\ns,,3\n", "line 3, column 2: .*missing='zero'"),
        (",2.5,1,1,1\n1.5,2,1,1,1\n", "line 1, column 1: .*missing='zero'"),
        (",a,b\nr,1,2\ns,3,4\nt,5", "line 4: .*cut short"),
        (",a,b\nr,1,2\ns,3,4,5\nt,5,6\n", "line 3: found 4 fields"),
        (',a,b\n"r,1,2\ns,3,4\n', "line 2: .*never closed"),
        (",a,b\nr,1,2\ns,3,SECRET\nt,5,6\n", "line 3, column 3: this is not a number$"),
        (",a\nr,1\ns,(5)\n", "line 3, column 2"),
        (",a\nr,1\ns,1_0\nt,2\n", "line 3, column 2"),
        (",a\nr,1\ns,j\nt,2\n", "line 3, column 2"),
        (",a\nr,1e999\n", "line 2, column 2: .*too large"),
        (',a,b\nr,"1,200",3\n', "line 2, column 2: .*decimal="),
        (";a;b\nr;1.200;3\n", "line 2, column 2: .*decimal="),
        ("\ta\tb\nr\t1.200\t3\n", "line 2, column 2: .*decimal="),
        (";a;b\nr;1.5;2,5\n", "line 2, column 3"),
        (",a,b\nr,9007199254740993,0.5\n", "line 2, column 2: .*dtype='float64'"),
        ("user,item,a,b\nu,i,1,2\n", "columns='user,item,a'"),
        ("user,item,rating\nu,i,1\nTotal,,1\n", "line 3, column 2: this id is empty"),
        ("0.5,SECRET,1,1,1\n1,2,3,4,5\n", "line 1, column 2: .*header=True"),
        ("3,0,0.5\n0,2,0\n1,1,0\n", "layout='dense'"),
        ("3 3 2\n1 1 2.5\n2 3 1.5\n", "line 1: .*size.*header=True"),
        ("a,b,c\n", "no data"),
        ("\n \n", "empty"),
    ],
)
def test_errors_give_the_place_and_the_option_but_no_value(read, text, message):
    with pytest.raises(InvalidInputError, match=message) as caught:
        read(text)
    assert "SECRET" not in str(caught.value)
    assert caught.value.__cause__ is None
