"""What the solver examples share: reading a file, storing it for products, and the verdict."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from sparseshare.client import Client, Labels, LocalCluster, Policy, SparseShareError, read_matrix


def load(file: str) -> tuple[sparse.csr_array, Labels]:
    read = read_matrix(file)
    if read.ndim != 2 or read.dtype.kind == "c":
        sys.exit(f"error: {file} does not hold a real matrix with two axes")
    matrix = sparse.csr_array(read.astype(np.float64))
    if not matrix.count_nonzero() or not np.isfinite(matrix.data).all():
        sys.exit(f"error: the matrix in {file} must be finite, and not all zero")
    return matrix, read.labels


@contextmanager
def on_nodes(matrix: sparse.csr_array, policy: Policy) -> Iterator[tuple[LinearOperator, LocalCluster]]:
    """The matrix as an operator whose products four node processes compute."""
    with LocalCluster(nodes=4) as cluster, Client(cluster.addresses) as client:
        info = client.put("example", matrix, policy)
        rows, columns = info.shape
        print(f"Stored {rows:,} x {columns:,} with {info.nonzeros:,} non-zeros on {info.nodes} nodes")
        yield client.operator("example"), cluster


def print_comparison(rows: dict[str, tuple[float, float]]) -> None:
    width = max(map(len, rows))
    print(f"\n{'':{width}}  {'plain':>16}  {'on the nodes':>16}")
    for title, (plain, private) in rows.items():
        print(f"{title:{width}}  {plain:16.10g}  {private:16.10g}")


def run(compare: Callable[[str | None], bool], description: str) -> None:
    """Exit with 0 only if `compare` finds that the two runs agree."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("file", nargs="?", help="a matrix file; without one, the data is generated")
    warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
    try:
        agree = compare(parser.parse_args().file)
    except SparseShareError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    if not agree:
        sys.exit("The two runs disagree.")
    print("The two runs agree.")
