"""A stored matrix's rows, dealt among the ranks and workers of a training run."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from sparseshare.client._client import Client
from sparseshare.client._read.elsewhere import Order, read_windows
from sparseshare.client._read.get import Snapshot
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.assembly import is_dense
from sparseshare.core.matrix.rows import Indices

_WINDOW_ENTRIES = 1 << 22
_STRETCHES_PER_WINDOW = 8


class RowDataset(torch.utils.data.IterableDataset):  # type: ignore[misc]
    """Gives each row once an epoch, as a dense tensor, over all of a DataLoader's workers and all ranks.

    `target` is a key of the stored `row_data`, or has an item for each stored row. Items are then pairs.
    Targets that are text become numbers, into `classes`, which are those of all stored rows.
    `rows` are as in `get`. With `shuffle`, stretches of
    rows come in random order, and are mixed within a window of four million non-zeros. `rank` and
    `world_size` are by default those of `torch.distributed`. It keeps its rows through appends.
    """

    def __init__(
        self,
        client: Client,
        name: str,
        *,
        target: Any = None,
        rows: Any = None,
        shuffle: bool = False,
        seed: int | None = None,
        dtype: Any = torch.float32,
        rank: int | None = None,
        world_size: int | None = None,
    ) -> None:
        snapshot = Snapshot(client._cluster, name)
        if len(snapshot.contents.shape) != 2:
            raise InvalidInputError(
                f"a dataset needs two axes, and {name!r} has shape {snapshot.contents.shape}"
            )
        chosen = snapshot.selected(rows)
        self._rows = np.arange(chosen.start, chosen.stop) if isinstance(chosen, range) else chosen
        stored = snapshot.contents.dtype
        read_as = "float32" if is_dense(snapshot.contents.shape, stored, asked=False) else stored.name
        self._order = Order(client._cluster.settings, name, snapshot.pin, read_as)
        self._window = snapshot.block_height(None, _WINDOW_ENTRIES)
        self._rank, self._ranks = _place_in_run(rank, world_size)
        self._shuffle, self._seed, self._dtype, self._passes = shuffle, seed, dtype, 0
        self._epoch = torch.zeros((), dtype=torch.int64).share_memory_()  # Persistent workers must see it.
        self.classes: list[Any] | None = None
        self._targets = None if target is None else self._as_targets(_target_items(snapshot, target))

    def set_epoch(self, epoch: int) -> None:
        """With a `seed`, or with several ranks, call it before each epoch for a new order and a new deal."""
        self._epoch.fill_(epoch)

    def __len__(self) -> int:
        return len(range(self._rank, len(self._rows), self._ranks))

    def __iter__(self) -> Iterator[Any]:
        worker = torch.utils.data.get_worker_info()
        number, workers = (worker.id, worker.num_workers) if worker else (0, 1)
        # All workers must draw alike. A DataLoader gives them consecutive seeds, which persistent ones keep.
        fresh = worker.seed - number if worker else int(torch.empty((), dtype=torch.int64).random_())
        seed = [self._seed] if self._seed is not None else [fresh, self._passes]
        if worker:
            self._passes += 1
        rng = np.random.default_rng([*seed, int(self._epoch), self._rank])
        places = np.array_split(self._in_stretches(self._of_rank(), rng), workers)[number]
        windows = [places[first : first + self._window] for first in range(0, len(places), self._window)]
        if self._shuffle:
            windows = list(map(rng.permutation, windows))
        blocks = read_windows(self._order, [self._rows[window] for window in windows])
        for window, block in zip(windows, blocks, strict=True):
            for place, row in zip(window.tolist(), _dense_rows(block, self._dtype), strict=True):
                yield row if self._targets is None else (row, self._targets[place])

    def _of_rank(self) -> Indices:
        """All ranks must draw alike, so only the seed and the epoch decide."""
        rng = np.random.default_rng([self._seed or 0, int(self._epoch)])
        return np.array_split(self._in_stretches(np.arange(len(self._rows)), rng), self._ranks)[self._rank]

    def _in_stretches(self, places: Indices, rng: np.random.Generator) -> Indices:
        """Rows are fetched by the block, so neighbours stay together, unless one window holds all."""
        if not self._shuffle:
            return places
        length = 1 if len(self._rows) <= self._window else max(self._window // _STRETCHES_PER_WINDOW, 1)
        turns = rng.permutation(-(-len(places) // length)).repeat(length)[: len(places)]
        return places[np.argsort(turns, kind="stable")]

    def _as_targets(self, stored: NDArray[Any]) -> Any:
        """Only the dataset's own rows need have one."""
        items = stored[self._rows]
        kinds = set(map(type, items.flat)) if items.dtype.kind == "O" else set()
        if kinds and kinds <= {bool, int, float}:
            items = np.array(items.tolist())
        if items.dtype.kind in "biu":
            return torch.as_tensor(items.astype(np.int64))
        if items.dtype.kind == "f":
            return torch.as_tensor(items).to(self._dtype)
        if kinds - {str} or items.dtype.kind != "O":
            raise InvalidInputError("targets must be all numbers or all text, with none missing")
        self.classes = sorted(each for each in set(stored.flat) if isinstance(each, str))
        return torch.as_tensor(np.searchsorted(np.array(self.classes, object), items))


def _target_items(snapshot: Snapshot, target: Any) -> NDArray[Any]:
    if isinstance(target, str):
        stored = snapshot.labels().row_data
        if target not in stored:
            raise InvalidInputError(f"the rows have no data named {target!r}, only {sorted(stored)}")
        target = stored[target]
    items = np.asarray(target)
    if items.dtype.kind == "U":  # numpy would have turned numbers among the text into text.
        items = np.asarray(target, object)
    if items.shape[:1] != (snapshot.rows,):
        raise InvalidInputError(f"target needs an item for each of the {snapshot.rows:,} stored rows")
    return items


def _place_in_run(rank: int | None, ranks: int | None) -> tuple[int, int]:
    if rank is None and ranks is None:
        is_run = torch.distributed.is_available() and torch.distributed.is_initialized()
        return (torch.distributed.get_rank(), torch.distributed.get_world_size()) if is_run else (0, 1)
    if not (
        isinstance(rank, numbers.Integral)
        and isinstance(ranks, numbers.Integral)
        and 0 <= int(rank) < int(ranks)
    ):
        raise InvalidInputError(
            f"give both rank and world_size, the first below the second, not {rank} and {ranks}"
        )
    return int(rank), int(ranks)


def _dense_rows(block: Any, dtype: Any) -> Iterator[Any]:
    """A few at a time, as the whole block might be vast."""
    height = max(_WINDOW_ENTRIES // max(block.shape[1], 1), 1)
    for top in range(0, block.shape[0], height):
        cells = block[top : top + height].toarray()
        # A view would carry all its neighbours from a worker to the trainer.
        yield from map(torch.clone, torch.from_numpy(cells).to(dtype))
