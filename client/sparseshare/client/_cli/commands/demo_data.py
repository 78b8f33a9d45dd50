"""The demo's matrix, and its check of what comes back."""

import os
import re
import sysconfig
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import is_entry
from sparseshare.core.errors import InvalidInputError

# Installed packages are not the library's, and only some builds ship its tests.
_SKIPPED = {"site-packages", "dist-packages", "test", "tests", "idle_test", "__pycache__"}
_WORD = re.compile(rb"[a-z]{3,}")


def standard_library_counts() -> Any:
    return term_document_matrix(Path(sysconfig.get_path("stdlib")))


def term_document_matrix(root: Path) -> Any:
    """How often each word occurs in each module under `root`, with both in sorted order."""
    documents = [Counter(_WORD.findall(text.lower())) for text in _sources(root)]
    row_of = {word: row for row, word in enumerate(sorted(set().union(*documents)))}
    if not row_of:
        raise InvalidInputError(f"{root} holds no Python source: run `sparseshare demo FILE`")
    counts = np.array([count for words in documents for count in words.values()], np.int32)
    rows = [row_of[word] for words in documents for word in words]
    columns = np.repeat(np.arange(len(documents)), [len(words) for words in documents])
    return sparse.csr_array((counts, (rows, columns)), shape=(len(row_of), len(documents)))


def _sources(root: Path) -> Iterator[bytes]:
    for folder, subfolders, files in os.walk(root):
        subfolders[:] = sorted(set(subfolders) - _SKIPPED)
        for file in sorted(files):
            if file.endswith(".py"):
                with suppress(OSError):  # Some distributions leave dangling links.
                    yield Path(folder, file).read_bytes()


def is_identical(copy: Any, original: Any) -> bool:
    """Bit for bit, so that NaN equals itself and -0.0 is not 0.0. An explicit zero equals an absent one."""
    return (copy.shape, copy.dtype) == (original.shape, original.dtype) and _bits(copy) == _bits(original)


def _bits(matrix: Any) -> list[bytes]:
    if not sparse.issparse(matrix):
        return [matrix.tobytes()]
    entries = sparse.coo_array(matrix, copy=True)
    entries.sum_duplicates()
    kept = is_entry(entries.data)
    return [entries.data[kept].tobytes(), *(axis[kept].astype(np.int64).tobytes() for axis in entries.coords)]
