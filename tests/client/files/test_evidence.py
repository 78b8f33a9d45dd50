"""Each kind of table that could be misread, and the advice that comes with a guess or a refusal."""

import re

import pytest

from advice import cells, read_with_warnings, refusal, suggestions

MTX = "%%MatrixMarket matrix coordinate "


@pytest.fixture
def save(tmp_path):
    def save(text, name="table.txt"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


CLEAR = {
    "a time only by name": ("user,song,listen_time\nann,a,12\nbob,b,40\nann,b,7\n", [[12, 7], [0, 40]]),
    "a date only by name": ("from,to,update\na,b,3.5\nb,a,1\n", [[0, 3.5], [1, 0]]),
    "timestamps": ("user,item,time\nann,a,1700000000\nbob,b,1700000500\n", [[1, 0], [0, 1]]),
    "milliseconds": ("user,item,rating,at\nann,a,4,1700000000123\nbob,b,2,1700000500000\n", [[4, 0], [0, 2]]),
    "dates": ("user,item,n,when\nann,a,4,2024-01-31\nbob,b,2,2024-02-01\n", [[4, 0], [0, 2]]),
    "large values": ("src,dst,bytes\na,b,1700000000\n", [[0, 1700000000], [0, 0]]),
    "a row counter": ("line,user,item,n\n1,ann,a,4\n2,bob,b,9\n3,bob,a,2\n", [[4, 0], [2, 9]]),
    "a filtered index": (",row,col,n\n7,0,1,4\n3,1,0,2\n", [[0, 4], [2, 0]]),
    "values that count up": ("user,item,n\nann,a,1\nbob,b,2\n", [[1, 0], [0, 2]]),
    "the same names on both sides": (",from,to\nfrom,0,1\nto,2,0\n", [[0, 1], [2, 0]]),
    "the same in another order": ("x,u,v,w\nw,0,1,0\nu,1,0,2\nv,0,2,0\n", [[0, 1, 0], [1, 0, 2], [0, 2, 0]]),
    "years that fall": ("land,2021,2020\nfr,0,1\nde,2,0\n", [[0, 1], [2, 0]]),
    "doses": ("drug,0.1,1,10\nA,0,3,0\nB,2,0,0\n", [[0, 3, 0], [2, 0, 0]]),
    "ids on top": ("store,101,205,307\na,0,1,0\nb,2,0,0\n", [[0, 1, 0], [2, 0, 0]]),
    "fractions on top": (",0.5,1.5\na,0,1\nb,2,0\n", [[0, 1], [2, 0]]),
    "no header over named rows": ("r1,1,2,3\nr2,0,0,4\n", [[1, 2, 3], [0, 0, 4]]),
    "a counted word on top": ("the,4,0,0,1,1\ncat,0,0,4,0,2\n", [[4, 0, 0, 1, 1], [0, 0, 4, 0, 2]]),
    "a repeated name": ("gene,s1,s2\nSept2,0,1\nSept2,2,0\nMYC,0,3\n", [[0, 1], [2, 0], [0, 3]]),
    "two name columns": ("gene_id,gene_name,a,b\nE1,TP53,4,0\nE2,MYC,0,2\n", [[4, 0], [0, 2]]),
    "a second id": ("gene,entrez_id,a,b\nTP53,7157,4,0\nMYC,4609,0,2\n", [[4, 0], [0, 2]]),
    "an id that repeats": ("user_id,a,b,c\n7,1,0,0\n7,0,2,0\n", [[1, 0, 0], [0, 2, 0]]),
    "two index levels": (",,a,b\nx,1,4,0\nx,2,0,2\n", [[4, 0], [0, 2]]),
    "two named index levels": (",,v,v\nk,,p,q\nland,year,,\nfr,2019,4,0\nfr,2020,0,2\n", [[4, 0], [0, 2]]),
    "two column levels": (",A,A,B\n,x,y,x\nr,1,0,3\ns,0,2,0\n", [[1, 0, 3], [0, 2, 0]]),
    "R's quoted row names": ('"1",0,3,0\n"2",5,0,0\n', [[0, 3, 0], [5, 0, 0]]),
    "R's melt": ('"","Var1","Var2","value"\n"1","a","x",3\n"2","b","y",4\n', [[3, 0], [0, 4]]),
    "R's summary": ('"","i","j","x"\n"1",1,1,3\n"2",2,2,4\n', [[3, 0], [0, 4]]),
    "tidyr's long form": ("land,name,value\nfr,x,3\nfr,y,0\nde,x,0\nde,y,4\n", [[0, 4], [3, 0]]),
    "a melt with its index": (",variable,value\na,x,3\nb,x,0\na,y,0\nb,y,4\n", [[3, 0], [0, 4]]),
    "MATLAB's two columns": ("Var1,Var2\n1,0\n0,3\n5,6\n", [[1, 0], [0, 3], [5, 6]]),
    "MATLAB's table": ("Var1,Var2,Var3,Var4\n1,0,2,0\n1,0,0,4\n", [[1, 0, 2, 0], [1, 0, 0, 4]]),
    "id as a counted word": (",and,id,the\nd1,0,1,2\nd2,3,0,0\n", [[0, 1, 2], [3, 0, 0]]),
    "mid as a quantity": (",low,mid,high\na,0,1,2\nb,3,5,7\n", [[0, 1, 2], [3, 5, 7]]),
    "ids with gaps": ("symbol,Entrez_Gene_Id,a,b\nTP53,7157,4,0\nMYC,NA,0,2\n", [[4, 0], [0, 2]]),
    "a class before features": ("y,0,1\n1,0.5,0\n0,0,2.5\n1,0,0\n", [[1, 0.5, 0], [0, 0, 2.5], [1, 0, 0]]),
    "edges that share no name": ("ann bob 1.5\ncat dan 2\n", [[1.5, 0], [0, 2]]),
    "one rating each": ("u1,i7,4\nu2,i3,2\n", [[0, 4], [2, 0]]),
    "two ends": ("protein1,protein2,combined_score\nP1,Q2,400\nP3,Q4,900\n", [[400, 0], [0, 900]]),
    "related ends": ("origin,destination,flights\nJFK,LAX,4\nSFO,ORD,9\n", [[4, 0], [0, 9]]),
    "a few grades": ("student,course,grade\nann,math,4\nbob,math,3\ncy,art,2\n", [[0, 4], [0, 3], [2, 0]]),
    "a zero in a panel": ("land,year,cases\nfr,2019,0\nfr,2020,6\nde,2019,7\n", [[7, 0], [0, 6]]),
    "times with fractions": ("0,1,4,1289241911.72\n1,0,2,1289241941.53\n", [[0, 4], [2, 0]]),
    "a first gene that rises": (
        "TP53,10,20,30\nMYC,3,0,1\nEGFR,0,4,0\n",
        [[10, 20, 30], [3, 0, 1], [0, 4, 0]],
    ),
    "a first gene without reads": ("AAAS\t0\nMYC\t3\nEGFR\t0\n", [[0], [3], [0]]),
    "measurements that rise": ("the 0.1 0.25 0.7\nof -0.2 0.5 0.1\n", [[0.1, 0.25, 0.7], [-0.2, 0.5, 0.1]]),
    "doses over fractions": ("drug,0.1,1,10\nA,0,3.5,0\nB,2,0,0\n", [[0, 3.5, 0], [2, 0, 0]]),
}


@pytest.mark.parametrize("kind", CLEAR)
def test_a_clear_table_is_read_and_each_suggestion_gives_another_reading(save, kind):
    text, expected = CLEAR[kind]
    matrix, told = read_with_warnings(save(text))
    assert cells(matrix) == expected
    for options in suggestions(told):
        assert cells(read_with_warnings(save(text), **options)[0]) != expected


# For each, the readings that its suggestions lead to, in order.
UNCLEAR = {
    "values left over": ("user,item,rating,n\nann,a,4,1\n", [[[4, 1]], [[4]], [[1]]]),
    "a time that is none": ("user,item,rating,timestamp\nann,a,4,1\n", [[[4, 1]], [[4]], [[1]]]),
    "an id and its name": ("id,name,score\nE1,TP53,4\nE2,MYC,9\n", [[[4], [9]], [[0, 4], [9, 0]]]),
    "measurements": (
        "age,height,weight\n3,4,5\n2,2,6\n",
        [[[3, 4, 5], [2, 2, 6]], [[0] * 4, [0, 6, 0, 0], [0, 0, 0, 5]]],
    ),
    "pairs that repeat": ("i,j,k\n0,1,2\n0,1,3\n", [[[0, 1, 2], [0, 1, 3]], [[0, 5]]]),
    "an id as the value": ("user,item,shop_id\nann,a,7\nbob,a,3\n", [[[1], [1]], [[7], [3]]]),
    "text as the value": ("source,target,kind\na,b,likes\n", [[[0, 1], [0, 0]]]),
    "rising ids": (
        "shop,tea,jam\n101,0,2\n205,1,0\n207,0,0\n",
        [[[0, 2], [1, 0], [0, 0]], [[101, 0, 2], [205, 1, 0], [207, 0, 0]]],
    ),
    "positions on top": (
        "0,1,2,3\n5,0,0,0\n0,0,7,0\n",
        [[[5, 0, 0, 0], [0, 0, 7, 0]], [[0, 1, 2, 3], [5, 0, 0, 0], [0, 0, 7, 0]]],
    ),
    "a line of sizes": (
        "2 3 2\n1 1 2.5\n2 2 1.5\n",
        [[[2.5, 0, 0], [0, 1.5, 0]], [[2.5, 0, 0], [0, 1.5, 2]]],
    ),
    "a word among numbers": ("0.5,x,1,1,1\n1,2,3,4,5\n", [[[1, 2, 3, 4, 5]]]),
    "targets with weights": (
        "1:0.5 2:3\n0:2 3:1\n",
        [[[0, 3, 0], [0, 0, 1]], [[0, 0.5, 3, 0], [2, 0, 0, 1]]],
    ),
    "a symbol and a count": ("ensembl,symbol,count\nE1,TP53,4\nE2,MYC,9\n", [[[4], [9]], [[0, 4], [9, 0]]]),
    "a symbol and no header": ("E1,TP53,4\nE2,BRCA1,9\n", [[[4], [9]], [[0, 4], [9, 0]]]),
    "a symbol that comes twice": (
        "gene_id,gene_name,count\nE1,TP53,3\nE2,MYC,4\nE3,MYC,1\n",
        [[[3], [4], [1]], [[0, 3], [4, 0], [1, 0]]],
    ),
    "things that are counted": ("user,movie,book\nann,1,0\nbob,0,2\n", [[[1, 0], [0, 2]], [[0, 0], [2, 0]]]),
    "groups of samples": (
        "group,x1,x2\na,1,2\na,3,4\nb,1,7\nb,5,6\n",
        [[[1, 2], [3, 4], [1, 7], [5, 6]], [[2, 4, 0], [7, 0, 6]]],
    ),
    "a capital corner": ("GAPDH,10,20,30\nMYC,3,0,1\n", [[[3, 0, 1]], [[10, 20, 30], [3, 0, 1]]]),
    "both triangles": (MTX + "real symmetric\n2 2 2\n2 1 3\n1 2 3\n", [[[0, 3], [3, 0]]]),
    "indices from 0": (MTX + "real general\n1 2 1\n0 1 3\n", [[[0, 3]]]),
    "a fraction among integers": (MTX + "integer general\n1 1 1\n1 1 0.5\n", [[[0.5]]]),
    "a repeated position": ("row,col,value\n0,0,1\n0,0,2\n", [[[3]], [[2]]]),
    "thousands": (";a\nr;1.200\n", [[[1.2]], [[1200]]]),
    "a long integer": (",a,b\nr,9007199254740993,0.5\n", [[[2**53, 0.5]]]),
}


@pytest.mark.parametrize("kind", UNCLEAR)
def test_each_suggestion_of_a_refusal_leads_to_the_reading_that_it_shows(save, kind):
    text, expected = UNCLEAR[kind]
    path = save(text, "a.svm" if ":" in text else "table.txt")
    message = refusal(path)
    readings = [read_with_warnings(path, **options)[0] for options in suggestions(message)]
    assert list(map(cells, readings)) == expected
    if "could be" in message and path.suffix != ".svm":
        assert re.findall(r"\((\d+) × (\d+)\)", message) == [tuple(map(str, it.shape)) for it in readings]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", ",a,b\nr,1,2\ns,3,4,5\nt,5,6\n"),
        ("a.csv", "one\ntwo\n"),
        ("a.mtx", MTX + "real general\n1 1 1\n1 1 NA\n"),
        ("a.mtx", MTX + "real general\n2 2 2\n0 1 1\n2 2 1\n"),
        ("a.mtx", MTX + "real symmetric\n2 2 2\n2 1 3\n1 2 4\n"),
        ("a.mtx", MTX + "real symetric\n2 2 1\n2 1 3\n"),
        ("a.svm", "1 1:NA\n"),
    ],
)
def test_no_option_is_suggested_where_none_would_help(save, name, text):
    assert not suggestions(refusal(save(text, name)))


def test_advice_on_the_format_and_the_delimiter(save):
    for path, given in [
        (save("0 1 2.5\n1 0 3\n", "a.mtx"), {}),
        (save("0;1;2.5\n1;0;3\n"), {"delimiter": ","}),
    ]:
        (options,) = suggestions(refusal(path, **given))
        assert cells(read_with_warnings(path, **options)[0]) == [[0, 2.5], [3, 0]]


@pytest.mark.parametrize("ids", ["-1,2,0.5\n3,1,1.5\n", "99999999999,2,0.5\n3,1,1.5\n"])
def test_ids_that_cannot_be_indices_are_not_offered_as_such(save, ids):
    matrix, told = read_with_warnings(save(ids), layout="triplets")
    assert "read as names" in told
    assert (matrix.shape, suggestions(told)) == ((2, 2), [])


def test_closing_the_gaps_between_whole_number_ids_is_announced(save):
    path = save("user_id,item_id,rating\n1,1,5\n3,4,2\n")
    matrix, told = read_with_warnings(path)
    assert (matrix.shape, suggestions(told)) == ((2, 2), [{"names": False}])
    assert cells(read_with_warnings(path, names=False)[0]) == [[5, 0, 0, 0], [0] * 4, [0, 0, 0, 2]]


def test_values_that_are_headed_as_times_are_announced(save):
    path = save("user,item,timestamp\nann,a,10\nbob,b,36\n")
    matrix, told = read_with_warnings(path)
    (options,) = suggestions(told)
    assert cells(matrix) == [[10, 0], [0, 36]]
    assert cells(read_with_warnings(path, **options)[0]) == [[1, 0], [0, 1]]


def test_a_row_without_values_is_not_taken_for_a_heading(save):
    matrix, _ = read_with_warnings(save("gene,a,b\nTP53,,\nMYC,1,2\n"), missing="zero")
    assert (cells(matrix), matrix.labels.row_names) == ([[0, 0], [1, 2]], ["TP53", "MYC"])


def test_columns_that_hold_no_values_are_kept_as_labels(save):
    labels = read_with_warnings(save(CLEAR["a second id"][0]))[0].labels
    assert (labels.column_names, labels.row_data) == (["a", "b"], {"entrez_id": ["7157", "4609"]})
    assert read_with_warnings(save(CLEAR["two column levels"][0]))[0].labels.column_names == [
        "A_x",
        "A_y",
        "B_x",
    ]
