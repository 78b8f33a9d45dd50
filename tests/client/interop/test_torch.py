"""Rows as a dataset, and products with autograd."""

import numpy as np
import pytest

from harness import random_matrix
from sparseshare.client import Client, ConflictError, InvalidInputError, Labels, Policy, read_matrix

torch = pytest.importorskip("torch")
from torch.utils.data import DataLoader  # noqa: E402

from sparseshare.client.torch import RowDataset, _dataset, matmul  # noqa: E402

pytestmark = pytest.mark.filterwarnings(
    "ignore:This DataLoader will create", "ignore:.*fork.*:DeprecationWarning"
)

MATRIX = random_matrix((101, 12), 0.3, "float32")
LABELS = Labels(row_data={"number": range(101), "kind": ["b", "a"] * 50 + ["c"]})


@pytest.fixture(scope="module")
def stored(cluster):
    with Client(cluster.addresses, timeout=100) as client:
        client.put("dataset", MATRIX, Policy(scheme="spread"), labels=LABELS)
        yield client


def epoch(dataset, **options):
    rows, numbers = map(torch.cat, zip(*DataLoader(dataset, batch_size=16, **options), strict=True))
    assert np.array_equal(rows, MATRIX[numbers.numpy()].toarray())
    return numbers.tolist()


@pytest.mark.parametrize("window", [10**6, 100])
@pytest.mark.parametrize("shuffle", [False, True])
def test_ranks_read_every_row_once_between_them(stored, monkeypatch, shuffle, window):
    monkeypatch.setattr(_dataset, "_WINDOW_ENTRIES", window)
    datasets = [
        RowDataset(stored, "dataset", target="number", shuffle=shuffle, rank=rank, world_size=3)
        for rank in range(3)
    ]
    first, second = ([epoch(dataset) for dataset in datasets] for _ in range(2))
    assert list(map(len, first)) == list(map(len, datasets)) == [34, 34, 33]
    order = [number for rank in first for number in rank]
    assert (sorted(order), order != sorted(order), first != second) == (list(range(101)), shuffle, shuffle)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_read_every_row_once_between_them(stored, start):
    dataset = RowDataset(stored, "dataset", target="number", rows=slice(1, None), shuffle=True)
    assert sorted(epoch(dataset, num_workers=2, multiprocessing_context=start)) == list(range(1, 101))


def test_a_seed_and_the_epoch_fix_the_order(stored):
    dataset = RowDataset(stored, "dataset", target="number", shuffle=True, seed=5)
    first = epoch(dataset)
    assert epoch(dataset) == first
    dataset.set_epoch(1)
    assert epoch(dataset) != first


def test_the_rank_is_that_of_the_process_group(stored, monkeypatch):
    for function, value in (("is_initialized", True), ("get_rank", 1), ("get_world_size", 2)):
        monkeypatch.setattr(torch.distributed, function, lambda value=value: value)
    assert epoch(RowDataset(stored, "dataset", target="number")) == list(range(51, 101))


def test_targets_are_text_numbers_or_absent(stored):
    dataset = RowDataset(stored, "dataset", target="kind", rows=[100, 1, 0])
    assert ([target.item() for _, target in dataset], dataset.classes) == ([2, 0, 1], ["a", "b", "c"])
    ((row, target),) = RowDataset(stored, "dataset", target=np.ones((101, 2)), rows=3, dtype=torch.float64)
    assert (row.dtype, target.dtype, target.shape) == (torch.float64, torch.float64, (2,))
    assert np.array_equal(torch.stack(list(RowDataset(stored, "dataset"))), MATRIX.toarray())
    for options, complaint in (
        ({"target": "y"}, "no data named 'y'"),
        ({"target": [1]}, "each of the 101"),
        ({"rank": 1}, "world_size"),
    ):
        with pytest.raises(InvalidInputError, match=complaint):
            RowDataset(stored, "dataset", **options)


def test_a_forked_worker_keeps_its_rows_and_reports_an_overwrite(client, name):
    client.put(name, np.eye(3, dtype="float16"))
    loader = DataLoader(RowDataset(client, name), batch_size=9, num_workers=1, multiprocessing_context="fork")
    client.append(name, np.eye(3, dtype="float16"))
    assert np.array_equal(*loader, np.eye(3))
    client.put(name, np.eye(3), overwrite=True)
    with pytest.raises(ConflictError, match="overwritten"):
        list(loader)


def gradients(multiply, shape):
    weights = torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) / 100
    bias = torch.zeros(shape[1:], dtype=torch.float64)
    loss = torch.tanh(multiply(weights.requires_grad_()) + bias.requires_grad_()).square().mean()
    (slope, _) = first = torch.autograd.grad(loss, [weights, bias], create_graph=True)
    return [loss, *first, *torch.autograd.grad(slope.square().sum(), weights)]


@pytest.mark.filterwarnings("ignore::sparseshare.client.ReadingWarning")
@pytest.mark.parametrize("file", [None, "agaricus.train.svm", "nyt_bow.npz", "10x_v3"])
def test_gradients_agree_with_plain_ones(request, client, name, file):
    matrix = read_matrix(request.getfixturevalue("samples") / "real" / file) if file else MATRIX.astype(float)
    client.put(name, matrix, Policy(scheme="spread"))
    X, plain = client.operator(name), torch.tensor(matrix.toarray(), dtype=torch.float64)
    for shape in ((X.shape[1],), (X.shape[1], 3)):
        for ours, theirs in zip(
            gradients(lambda W: matmul(X, W), shape), gradients(plain.matmul, shape), strict=True
        ):
            assert (ours - theirs).norm() <= 1e-11 * theirs.norm()


def test_matmul_keeps_the_dtype_and_refuses_what_it_cannot_multiply(stored):
    X = stored.operator("dataset")
    assert matmul(X, torch.ones(12, dtype=torch.bfloat16)).dtype == torch.bfloat16
    for left, right in (
        (MATRIX, torch.ones(12)),
        (X, np.ones(12)),
        (X, torch.ones(12, dtype=int)),
        (X, torch.ones(5)),
    ):
        with pytest.raises(InvalidInputError):
            matmul(left, right)


def test_classes_are_numbered_alike_in_every_split(stored):
    whole, part = (RowDataset(stored, "dataset", target="kind", rows=rows) for rows in (None, [0, 100]))
    assert (part.classes, [int(target) for _, target in part]) == (whole.classes, [1, 2])
    for known, expected in ((["b", "a"], [1, 0]), ([7, 5], [7, 5])):
        partly = RowDataset(stored, "dataset", target=known + [None] * 99, rows=slice(2))
        assert [int(target) for _, target in partly] == expected


@pytest.mark.parametrize("seed", [None, 5])
@pytest.mark.long
def test_persistent_workers_shuffle_anew_in_each_epoch(stored, seed):
    dataset = RowDataset(stored, "dataset", target="number", shuffle=True, seed=seed)
    loader, orders = DataLoader(dataset, batch_size=200, num_workers=1, persistent_workers=True), []
    for number in range(2):
        dataset.set_epoch(number if seed else 0)
        orders += [numbers.tolist() for _, numbers in loader]
    assert (sorted(orders[0]) == sorted(orders[1]), orders[0] == orders[1]) == (True, False)
