"""One of MPyC's three parties. The first gives the matrix and the vectors, and prints each product's time."""

import asyncio
import os
import sys
import threading
import time
from functools import partial

import numpy as np
from mpyc.runtime import mpc


async def main(matrix: np.ndarray, vectors: np.ndarray) -> None:
    loop = asyncio.get_running_loop()
    loop.create_server = partial(loop.create_server, host="127.0.0.1")  # It would listen on every interface.
    integers = mpc.SecInt(48)
    await mpc.start()
    shared = mpc.input(integers.array(matrix if mpc.pid == 0 else 0 * matrix), senders=0)
    await mpc.gather(shared)
    for vector in vectors:
        await mpc.transfer(None)  # All start together.
        began = time.perf_counter()
        product = await mpc.output(shared @ mpc.input(integers.array(vector), senders=0), receivers=0)
        if mpc.pid == 0:
            print(time.perf_counter() - began, np.array_equal(product, matrix @ vector), flush=True)
    await mpc.shutdown()


if __name__ == "__main__":
    threading.Thread(target=lambda: (sys.stdin.read(), os._exit(1)), daemon=True).start()
    with np.load(sys.argv[1]) as given:
        mpc.run(main(given["matrix"], given["vectors"]))
