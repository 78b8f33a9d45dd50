"""Opening HDF5 files, and loading their elements within the size limit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sparseshare.client._files.arrays import Array
from sparseshare.client._files.packing.limits import check_size
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import open_seekable
from sparseshare.client._labels import Label
from sparseshare.core.util.extras import require


@contextmanager
def open_hdf5(reading: Reading) -> Iterator[Any]:
    h5py = require("h5py", "hdf5")
    with open_seekable(reading.path) as source, h5py.File(source, "r") as file:
        yield file


def is_dataset(element: Any) -> bool:
    return hasattr(element, "dtype")


def check_element(element: Any, reading: Reading) -> None:
    """Refuse a dataset, or a group with one, that is too large or cannot be read from this file alone."""
    elements = [element]
    if not is_dataset(element):
        element.visititems(lambda _, inner: elements.append(inner))
    datasets = [dataset for dataset in elements if is_dataset(dataset) and dataset.shape is not None]
    check_size(sum(math.prod(dataset.shape) * dataset.dtype.itemsize for dataset in datasets), reading.path)
    has_filter = require("h5py", "hdf5").h5z.filter_avail
    for dataset in datasets:
        if dataset.external or dataset.is_virtual:
            raise reading.error(f"{dataset.name} is kept in other files, which are never opened")
        storage = dataset.id.get_create_plist()
        if not all(has_filter(storage.get_filter(at)[0]) for at in range(storage.get_nfilters())):
            raise reading.error(f"{dataset.name} needs a compression plugin of HDF5; save it with gzip")


def load(dataset: Any, reading: Reading) -> Array:
    check_element(dataset, reading)
    return np.asarray(dataset[()])


def as_label(item: object) -> Label:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    if isinstance(item, float) and math.isnan(item):
        return None
    return item if isinstance(item, str | int | float) else str(item)


def as_labels(items: Array) -> list[Label]:
    return list(map(as_label, items.tolist()))
