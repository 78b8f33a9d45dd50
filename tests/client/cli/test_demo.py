from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from sparseshare.client import Client, InvalidInputError
from sparseshare.client._cli.commands.demo_data import is_identical, term_document_matrix


def test_the_demo_needs_no_file_and_leaves_none(cli):
    shown = cli("demo").out
    assert shown.index("What one node learns") < shown.index("Killing") < shown.index("Identical")
    assert not list(Path().iterdir())


def test_the_demo_fails_if_one_bit_of_a_file_differs(cli, matrix, monkeypatch):
    get = Client.get

    def with_a_flipped_bit(client, name, **options):
        assert sum(bool(node.error) for node in client.status().nodes) == 1
        copy = get(client, name, **options)
        assert is_identical(copy, matrix)
        copy.data.view(np.uint64)[0] ^= 1
        return copy

    monkeypatch.setattr(Client, "get", with_a_flipped_bit)
    outcome = cli("demo", "m.npz", code=7)
    assert "differs" in outcome.err
    assert "Identical" not in outcome.out


def test_words_are_counted_in_the_library_alone(tmp_path):
    with pytest.raises(InvalidInputError, match="demo FILE"):
        term_document_matrix(tmp_path)
    files = {
        "b.py": "Tea tea jam",
        "a/c.py": "tea bun",
        "a/d.txt": "no",
        "test/t.py": "not",
        "site-packages/s.py": "nor",
    }
    for file, text in files.items():
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(text)
    Path("dangling.py").symlink_to("absent")
    assert term_document_matrix(tmp_path).toarray().tolist() == [[0, 1], [1, 0], [2, 1]]


def test_the_comparison_is_of_bits():
    def row(values, columns):
        return sparse.csr_array((values, columns, [0, len(values)]), shape=(1, 3))

    assert is_identical(row([np.nan], [1]), row([0.0, np.nan], [0, 1]))
    assert not is_identical(row([np.nan], [1]), row([-0.0, np.nan], [0, 1]))
    assert not is_identical(row([1.0], [1]), row([1.0], [2]))
    assert not is_identical(np.zeros(2), -np.zeros(2))
