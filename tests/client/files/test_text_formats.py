"""The text formats of particular fields, and every text format however it is saved."""

import gzip
import json
import re

import pytest

from advice import cells, read_with_warnings, refusal, suggestions
from sparseshare.client._files.text import blocks
from text_samples import BIOM, COLUMNS, LISTS, ROWS, TABLES, VALUES


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.fixture
def read(save):
    return lambda name, content, **options: read_with_warnings(save(name, content), **options)[0]


@pytest.mark.parametrize("name", [*TABLES, *LISTS])
def test_encodings_separators_and_line_ends_change_nothing(read, name):
    text, usual, others = (TABLES[name], "\t", ",;") if name in TABLES else (LISTS[name], " ", ["\t", "  "])
    expected = read(name, text)
    assert cells(expected) == VALUES
    if name in TABLES:
        assert (expected.labels.row_names, expected.labels.column_names) == (ROWS, COLUMNS)
    for separator in (usual, *others):
        for end in ("\n\n", "\r\n", "\r"):
            varied = text.replace(usual, separator).replace("\n", end)
            saved = [varied.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")]
            for content in (*saved, gzip.compress(varied.rstrip().encode())):
                matrix = read(name, content)
                assert (cells(matrix), matrix.labels) == (VALUES, expected.labels), content


def test_what_describes_rows_and_columns_is_kept(read):
    assert read("a.gct", TABLES["a.gct"]).labels.row_data == {"Description": ["11", "12"]}
    assert read("b.gct", TABLES["b.gct"]).labels.column_data == {"dose": ["1", "1", "5"]}
    assert read("c.txt", TABLES["counts.txt"]).labels.row_data["Length"] == ["801", "21"]
    assert read("o.txt", TABLES["otus.txt"]).labels.row_data == {"taxonomy": ["k__A", "k__B"]}
    assert read("t.biom", LISTS["table.json"]).labels.row_data["taxonomy"] == ["k__A; p__gé", "k__A; p__h"]
    assert read("w.svm", LISTS["weights.txt"]).labels.row_data == {"target": [-1, 1], "weight": [0.5, 2]}


def test_feature_counts_of_several_exons(read):
    text = "Geneid\tChr\tStart\tEnd\tStrand\tLength\ta.bam\ng\t1;1;1\t5;9;20\t7;12;30\t+;+;+\t18\t3\n"
    assert cells(read("counts.txt", text)) == [[3]]


def test_a_biom_table_whose_ids_are_numbers(read):
    matrix = read("otus.tsv", "#OTU ID\t3\t1\n10\t0\t4\n11\t7\t0\n")
    assert (cells(matrix), matrix.labels.column_names) == ([[0, 4], [7, 0]], ["3", "1"])


def test_a_dense_biom_file(read):
    assert cells(read("a.biom", json.dumps(BIOM | {"matrix_type": "dense", "data": VALUES}))) == VALUES


def test_a_bag_of_words_finds_its_vocabulary(read, save):
    save("vocab.kos.txt", "tea\njam\nbun\n")
    assert read("docword.kos.txt", LISTS["docword.txt"]).labels.column_names == ["tea", "jam", "bun"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 4\n0:1.5\n1:1 2:3\n", [[1.5, 0, 0, 0], [0, 1, 3, 0]]),
        ("1 3 2\n1 1:5\n", [[0, 5, 0]]),
        ("1 3\n1 3:5\n", [[0, 0, 5]]),
        ("1 0:2\n 1:3\n", [[2, 0], [0, 3]]),
        ("1,2 0:2\n1:3\n", [[2, 0], [0, 3]]),
        ("0:2 1:1\n1:3\n", [[2, 1], [0, 3]]),
        ("1:2 qid:7 0:5\n", [[5]]),
    ],
)
def test_svmlight_sizes_and_rows_without_a_target(read, text, expected):
    assert cells(read("a.svm", text)) == expected


def test_advice_on_weights(save):
    for text, expected in [
        ("1 0:2\n1:3\n", [[2, 0], [0, 3]]),
        ("1:2 2:5\n1:3 3:1\n", [[0, 5, 0], [0, 0, 1]]),
    ]:
        path = save("a.svm", text)
        (options,) = [each for each in suggestions(read_with_warnings(path)[1]) if "names" in each]
        assert cells(read_with_warnings(path, **options)[0]) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gct", TABLES["a.gct"].replace("2\t3\n", "3\t3\n"), "declares 3 rows, but has 2"),
        ("a.gct", TABLES["a.gct"].replace("2\t3\n", "2\t4\n"), "line 2: .*4 samples"),
        ("a.txt", LISTS["docword.txt"].removesuffix("2 3 2\n"), "declares 3 entries.*cut short"),
        ("a.txt", LISTS["docword.txt"].replace("2 3 2", "2 4 2"), "line 6: .*outside"),
        ("a.txt", LISTS["sizes.txt"].replace("2 3 5", "3 3 5"), "line 1: .*3 rows.*cut short"),
        ("a.svm", "1 1:2 qid:3\n", "line 1: expected a target"),
        ("a.svm", "1 1:2\n1 -1:2\n", "line 2: expected a target"),
        ("a.biom", LISTS["table.json"][:-9], "not JSON"),
        ("a.biom", json.dumps(BIOM | {"shape": [2, 4]}), "shape differs"),
        ("a.biom", json.dumps(BIOM | {"data": [[0.5, 1, 4]]}), "whole number"),
    ],
)
def test_a_file_that_belies_its_sizes_is_refused(save, name, text, message):
    assert re.search(message, refusal(save(name, text)))


ONES = "".join(f"r{row},1,0\n" for row in range(900))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 64)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_what_comes_late_in_a_file_counts(read, encoding):
    text = f',a,b\n{ONES}# note\n\n"é\n{"x" * 200}",-0,0.5\n#tag,3,4\n'
    matrix = read("a.csv", text.replace("\n", "\r\n").encode(encoding))
    assert matrix.labels.row_names[-2:] == ["é\n" + "x" * 200, "#tag"]
    assert repr(cells(matrix[-3:])) == "[[1.0, 0.0], [-0.0, 0.5], [3.0, 4.0]]"


@pytest.mark.usefixtures("small_blocks")
def test_the_blocks_of_a_file_agree_on_dtype_and_decimal_mark(read, save):
    assert cells(read("a.csv", f",a,b\nq,2.0,0\n{ONES}z,{2**64 - 1},0\n")[[0, -1], 0]) == [2, 2**64 - 1]
    assert "line 2: float64 would round" in refusal(save("a.csv", f",a,b\nq,{2**53 + 1},0\n{ONES}z,0.5,0\n"))
    european = ";a;b\nq;1,5;0\n" + ONES.replace(",", ";")
    assert read("a.csv", european + "z;1.200;0\n")[-1, 0] == 1200
    assert "line 903, column 2" in refusal(save("a.csv", european + "z;1.5;0\n"))


@pytest.mark.usefixtures("small_blocks")
def test_evidence_that_comes_late_counts(read, save):
    melted = "".join(f"r{row},{column},5\n" for column in (1, 2) for row in range(900))
    assert read("a.csv", melted).shape == (900, 2)
    numbered = "".join(f"{row},1,0.5\n" for row in range(900))
    assert read("a.csv", numbered + "007,1,0.5\n", layout="triplets").labels.row_names[7] == "007"
    assert read("a.csv", "0.5,1,\n" * 900 + "0.5,1,2\n", missing="zero").shape == (901, 3)
    assert "line 901: this entry repeats" in refusal(save("a.csv", numbered + "5,1,2\n"), layout="triplets")
