"""Model weights in .safetensors files."""

from typing import Any

import numpy as np

from sparseshare.client._files.arrays import BFLOAT16
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import compression_of, open_bytes
from sparseshare.client._labels import Labels
from sparseshare.core.util.extras import require

_DTYPES: dict[str, Any] = {
    "BOOL": "?",
    "BF16": BFLOAT16,
    "C64": "<c8",
    **{f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)},
    **{f"F{8 * size}": f"<f{size}" for size in (2, 4, 8)},
}


def read_safetensors(reading: Reading) -> tuple[Any, Labels]:
    safetensors = require("safetensors", "safetensors")
    if compression_of(reading.path):
        with open_bytes(reading.path) as file:
            tensors = dict(safetensors.deserialize(file.read()))
        keys = sorted(tensors)
        key = reading.pick(keys)
        dtype = _dtype_of(key, tensors[key]["dtype"], reading)
        array = np.frombuffer(tensors[key]["data"], dtype).reshape(tensors[key]["shape"])
        reading.note("Not stored: any metadata in the file.")
    else:
        with safetensors.safe_open(reading.path, framework="numpy") as file:
            keys = sorted(file.keys())
            key = reading.pick(keys)
            _dtype_of(key, file.get_slice(key).get_dtype(), reading)
            array = file.get_tensor(key)
            if file.metadata():
                reading.note("Not stored: the metadata in the file.")
    reading.note_unread([other for other in keys if other != key])
    return array, Labels()


def _dtype_of(key: str, name: str, reading: Reading) -> Any:
    if name not in _DTYPES:
        raise reading.error(f"{key!r} has the dtype {name}, which cannot be stored; save it as bfloat16")
    return _DTYPES[name]
