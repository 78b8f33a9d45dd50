import gc
import os
import subprocess
import sys
import threading

import pytest

from sparseshare.core.util.threads import ordered_map


def test_results_keep_their_order_through_nested_maps():
    numbers = range(100)
    for _ in range(5):
        numbers = ordered_map(lambda number: number + 1, numbers)
    assert list(numbers) == list(range(5, 105))


def test_one_map_after_another_uses_the_same_threads():
    used = {each for _ in range(999) for each in ordered_map(lambda _: threading.current_thread(), range(2))}
    assert len(used) <= os.cpu_count()


def test_a_map_that_is_left_to_the_garbage_collector_takes_no_thread_with_it():
    cycle = [ordered_map(abs, range(50))]
    cycle.append(cycle)
    next(cycle[0])
    del cycle
    gc.collect()
    assert list(ordered_map(abs, range(50))) == list(range(50))


def test_a_failed_map_leaves_the_next_one_whole():
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda number: 1 // number, range(50)))
    assert list(ordered_map(abs, range(50))) == list(range(50))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_forked_process_does_not_wait_for_its_parents_threads():
    script = """
import os, signal
from sparseshare.core.util.threads import ordered_map
sum(ordered_map(abs, range(99)))
if os.fork():
    os.wait()
else:
    signal.alarm(20)
    print(sum(ordered_map(abs, range(5))), flush=True)
    os._exit(0)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "10\n"
