import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparseshare.server._node.cache import Cache

KEY = ("file", "panel")


@pytest.mark.parametrize("first_fails", [False, True])
def test_a_panel_that_is_being_loaded_is_waited_for(first_fails):
    cache, begun, released, loads = Cache(10), threading.Event(), threading.Event(), []

    def slowly():
        begun.set()
        released.wait(60)
        if first_fails:
            raise OSError
        return ["first"]

    with ThreadPoolExecutor(2) as pool:
        pool.submit(cache.get, KEY, 10, slowly)
        begun.wait(60)
        second = pool.submit(cache.get, KEY, 10, lambda: loads.append(1) or ["second"])
        threading.Timer(0.1, released.set).start()
        assert list(second.result()) == ["second" if first_fails else "first"]
    assert (len(loads), cache.size) == (first_fails, 10)
