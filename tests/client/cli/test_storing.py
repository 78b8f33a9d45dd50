"""put, get, ls, info and rm."""

import inspect
import re
from dataclasses import fields
from pathlib import Path

import ml_dtypes
import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import Labels, Policy, read_matrix, write_matrix
from sparseshare.client._cli.commands.put import default_name
from sparseshare.client._cli.file_flags import FileFlags
from sparseshare.client._cli.policy_flags import PolicyFlags
from sparseshare.client._read.get import Snapshot

pytestmark = [
    pytest.mark.usefixtures("connected"),
    pytest.mark.filterwarnings("ignore::sparseshare.client._files.ReadingWarning"),
]


def dense(array):
    return array.toarray() if sparse.issparse(array) else np.asarray(array)


def test_a_matrix_is_stored_listed_fetched_and_deleted(cli, matrix, name):
    report = cli("put", "m.npz", "--name", name).out
    assert f"{name}: 60 × 50 float64, 300 non-zeros" in report
    assert "Values in the clear: none" in report
    assert cli("info", name).out == report
    assert re.search(rf"^{name} +60 × 50 +float64 +300 .* ok$", cli("ls").out, re.MULTILINE)
    cli("get", name, "-o", "copy.mtx")
    assert is_same(read_matrix("copy.mtx"), matrix)
    cli("rm", name)
    assert name not in cli("ls").out
    assert "`sparseshare ls`" in cli("info", name, code=3).err


def test_json_is_all_that_standard_output_holds(cli, name):
    Path("r.csv").write_text("1,2,0.5\n2,1,0.5\n3,3,1.5\n")
    stored = cli("put", "r.csv", "--name", name, "--json", "--pad", "optimal", "--decoys", "0.5")
    assert stored.json["shape"] == [3, 3]
    assert "warning: this policy puts" in stored.err
    assert stored.json["notes"]
    assert all(stored.err.count(sentence) == 1 for sentence in stored.json["notes"])
    assert cli("info", name, "--json").json["version"] == stored.json["version"]
    assert {each["name"]: each for each in cli("ls", "--json").json}[name]["nonzeros"] == 3
    assert cli("get", name, "-o", "r.npy", "--json").json["file"] == "r.npy"
    removed = cli("rm", "never stored", name, "--json", code=3)
    assert removed.json == {"deleted": [name], "not_found": ["never stored"]}


def test_nothing_is_replaced_unasked(cli, matrix, name):
    first = cli("put", "m.npz", "--name", name, "--json").json
    assert "`--overwrite`" in cli("put", "m.npz", "--name", name, code=4).err
    assert cli("put", "m.npz", "--name", name, "--overwrite", "--json").json["version"] != first["version"]
    Path("mine.npz").write_text("precious")
    # The name is not stored, so this shows that the file is checked before any download.
    assert "--overwrite" in cli("get", "never stored", "-o", "mine.npz", code=4).err
    assert Path("mine.npz").read_text() == "precious"
    cli("get", name, "-o", "mine.npz", "--overwrite")
    assert is_same(read_matrix("mine.npz"), matrix)


def test_every_policy_field_and_reading_option_is_a_flag():
    assert {(f.name, f.default) for f in fields(PolicyFlags)} == {(f.name, f.default) for f in fields(Policy)}
    assert {f.name for f in fields(FileFlags)} == set(inspect.signature(read_matrix).parameters) - {"path"}


@pytest.mark.parametrize(
    ("flags", "policy"),
    [
        (
            "--decoys 1 --compute --shuffle --stragglers 0",
            Policy(decoys=1, compute=True, shuffle=True, stragglers=0),
        ),
        ("--sparsity 0.7,0.75 --pad optimal", Policy(sparsity=(0.7, 0.75), pad="optimal", stragglers=1)),
        ("--max-leakage 0.01", Policy(max_leakage=0.01, stragglers=1)),
        ("--scheme packed --colluders 2", Policy(scheme="packed", colluders=2, stragglers=1)),
    ],
)
def test_policy_flags(cli, client, matrix, name, flags, policy):
    cli("put", "m.npz", "--name", name, *flags.split())
    assert client.info(name).policy == policy


def test_reading_flags(cli, client, name):
    Path("t.txt").write_text("1;2;5\n3;1;7\n1;2;1\n")
    flags = "--format csv --layout triplets --no-header --no-names --index-base 1 --duplicates sum"
    cli("put", "t.txt", "--name", name, *flags.split(), "--shape", "4x2", "--dtype", "int16")
    assert is_same(client.get(name, dense=True), np.array([[0, 6], [0, 0], [7, 0], [0, 0]], np.int16))


def test_put_through_a_dealer(cli, client, dealer, matrix, name):
    cli("put", "m.npz", "--name", name, "--dealer", dealer)
    assert is_same(client.get(name), matrix)


def test_default_names():
    Path("run.v2").mkdir()
    files = ["a/ratings.csv", "digits.csv.GZ", "x.train.svm", "run.v2/"]
    assert [default_name(Path(file)) for file in files] == ["ratings", "digits", "x.train", "run.v2"]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("10:20", range(10, 20)),
        ("-5:", range(55, 60)),
        (":999", range(60)),
        ("9::-4", [9, 5, 1]),
        ("5", [5]),
        ("7, 2,7,-1", [7, 2, 7, 59]),
        ("@numbers.txt", [3, 1]),
        ("@mask.txt", range(0, 60, 2)),
    ],
)
def test_rows_come_with_their_labels(cli, client, name, text, rows):
    matrix, names, columns = random_matrix(), [f"r{i}" for i in range(60)], list(range(50))
    client.put(name, matrix, labels=Labels(names, columns, {"target": range(60)}))
    Path("numbers.txt").write_text("3\r\n1\r\n", encoding="utf-16")
    Path("mask.txt").write_text("True\nFalse\n" * 30)
    cli("get", name, "-o", "part.npz", "--rows", text)
    part = read_matrix("part.npz")
    assert is_same(part, matrix[list(rows)])
    assert part.labels == Labels(np.take(names, rows), columns, {"target": rows})


def test_a_file_is_appended_and_compacted(cli, client, name):
    Path("mon.csv").write_text("user,tea,jam\nann,1.5,0\nbob,0,2\n")
    Path("tue.csv").write_text("user,tea,jam\ncy,0.5,3\n")
    Path("wed.csv").write_text("user,jam,tea\ndi,0.5,3\n")
    cli("append", name, "mon.csv", code=3)
    cli("put", "mon.csv", "--name", name, "--scheme", "packed")
    assert cli("append", name, "tue.csv", "--json").json["shape"] == [3, 2]
    assert "another order" in cli("append", name, "wed.csv", code=2).err
    assert "3 × 2" in cli("compact", name).out
    assert np.array_equal(client.get(name, dense=True), [[1.5, 0], [0, 2], [0.5, 3]])
    assert client.labels(name) == Labels(["ann", "bob", "cy"], ["tea", "jam"])


def test_labels_and_matrix_are_of_one_version(cli, client, name, monkeypatch):
    client.put(name, random_matrix(), labels=Labels(["old"] * 60))
    newer, read_labels = random_matrix(seed=1), Snapshot.labels

    def overwritten_after(reading, rows):
        labels = read_labels(reading, rows)
        if labels.row_names[0] == "old":
            client.put(name, newer, labels=Labels(["new"] * 60), overwrite=True)
        return labels

    monkeypatch.setattr(Snapshot, "labels", overwritten_after)
    cli("get", name, "-o", "copy.npz")
    copy = read_matrix("copy.npz")
    assert copy.labels.row_names[0] == ("new" if is_same(copy, newer) else "old")


def test_get_takes_a_format_and_layout_and_names_what_it_leaves_out(cli, client, name):
    client.put(name, random_matrix(), labels=Labels(row_data={"target": range(60)}))
    assert "'target'" in cli("get", name, "-o", "out", "--format", "tsv", "--layout", "triplets").err
    assert "row_from_0\tcolumn_from_0\tvalue" in Path("out").read_text()


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16, np.int8])
@pytest.mark.parametrize("shape", [(), (24,), (6, 4), (2, 3, 4)])
@pytest.mark.long
def test_any_dtype_and_number_of_axes(cli, name, dtype, shape):
    array = (np.arange(1, np.prod(shape) + 1) % 3).astype(dtype).reshape(shape)
    write_matrix("in.npz", array)
    cli("put", "in.npz", "--name", name)
    cli("get", name, "-o", "out.npz")
    assert is_same(dense(read_matrix("out.npz")), array)


@pytest.mark.parametrize(
    ("odd", "shown"),
    [
        ("\x1b[2J\x1b]0;title\x07\x9b", r"\x1b[2J\x1b]0;title\x07\x9b"),
        ("two\nlines\r\u202e", r"two\nlines\r\u202e"),
        ("[bold]x[/red] :smile:", "[bold]x[/red] :smile:"),
        ("../a b/c", "../a b/c"),
        ("-行列é", "-行列é"),
        ("long" * 50, "long" * 50),
    ],
)
@pytest.mark.long
def test_names_are_shown_whole_and_only_as_text(cli, matrix, monkeypatch, odd, shown):
    monkeypatch.setenv("COLUMNS", "30")
    outcomes = [cli("put", "m.npz", f"--name={odd}"), cli("ls"), cli("info", "--", odd)]
    assert odd in [each["name"] for each in cli("ls", "--json").json]
    cli("get", "-o", "copy.npz", "--", odd)
    assert is_same(read_matrix("copy.npz"), matrix)
    outcomes += [cli("rm", "--", odd), cli("info", "--", odd, code=3)]
    for outcome in outcomes:
        assert shown in outcome.out + outcome.err
        assert (outcome.out + outcome.err).replace("\n", "").isprintable()


def test_text_from_a_file_or_an_argument_is_only_text(cli):
    np.savez("two.npz", **{"\x1b[31m": np.eye(2), "b": np.eye(2)})
    for arguments in (["put", "two.npz"], ["put", "\x1b[31m.csv"], ["ls", "\x1b[31m"]):
        message = cli(*arguments, code=2).err
        assert r"\x1b[31m" in message
        assert "\x1b" not in message


@pytest.mark.long
def test_every_real_matrix_comes_back_equal(cli, samples, name):
    from safetensors.numpy import load_file

    cases = [
        (path, key)
        for path in sorted((samples / "real").iterdir())
        for key in (load_file(path) if path.suffix == ".safetensors" else [None])
    ]
    assert cases
    for path, key in cases:
        cli("put", path, "--name", name, "--overwrite", *(["--key", key] if key else []))
        cli("get", name, "-o", "copy.npz", "--overwrite")
        original, copy = read_matrix(path, key=key), read_matrix("copy.npz")
        assert is_same(dense(copy), dense(original)), (path, key)
        assert copy.labels == original.labels, (path, key)
    cli("rm", name)
