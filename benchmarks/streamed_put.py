"""A fresh client that stores W, some times over, from an iterator. It prints the time and its peak memory."""

import sys

from nodes import NAME, store
from peak_memory import peak_bytes
from sparseshare.client import Client, Policy
from timing import timed
from workloads import w_matrix

_BLOCK_ROWS = 10_000


def main(scale: float, times: int, addresses: list[str]) -> None:
    matrix = w_matrix(scale)
    tops = range(0, matrix.shape[0], _BLOCK_ROWS)
    blocks = (matrix[top : top + _BLOCK_ROWS] for _ in range(times) for top in tops)
    with Client(addresses) as client:
        seconds, _ = timed(lambda: store(client, blocks, Policy(scheme="spread")))
        client.delete(NAME)
    print(seconds, peak_bytes("self"))


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
