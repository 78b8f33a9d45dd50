"""Runs the trials named on standard input. It uses only what the first release had, so any commit serves."""

import json
import statistics
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nodes import local_nodes, round_trip, store
from sparseshare.client import Policy
from timing import Seconds, timed
from workloads import w_matrix

_PRODUCTS = 5


def main(folder: Path, scale: float) -> None:
    matrix, rng = w_matrix(scale), np.random.default_rng(1)
    with local_nodes(folder) as (_, client):

        @cache
        def operator() -> Any:
            store(client, matrix, Policy(decoys=1, compute=True), "computable")
            return client.operator("computable")

        def product(oriented: Any) -> float:
            vector = rng.standard_normal(oriented.shape[1], np.float32)
            return statistics.median(timed(lambda: oriented @ vector)[0] for _ in range(_PRODUCTS))

        def run(trial: str) -> Seconds:
            if trial == "products":
                return {"X @ v": product(operator()), "X.T @ u": product(operator().T)}
            return (
                round_trip(client, matrix, Policy(scheme="packed"))
                if trial == "packed"
                else round_trip(client, matrix)
            )

        for line in sys.stdin:
            print(json.dumps(run(line.strip())), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
