"""Which node counts as slow, on a clock that the test moves."""

from types import SimpleNamespace

from sparseshare.client._cluster import pace


def test_a_batch_is_allowed_as_long_as_its_chunks_one_by_one(monkeypatch):
    clock = SimpleNamespace(now=1.0)
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock.now))
    shared = pace.Pace()

    def lag_after(waits, seconds, steps):
        watch = pace.Stopwatch(shared)
        for _ in range(waits):
            watch.start()
            clock.now += seconds
            watch.stop(steps)
        watch.start()
        clock.now += seconds
        return watch.lag

    assert lag_after(20, seconds=1, steps=1) == lag_after(30, seconds=8, steps=8) == 0
    assert lag_after(1, seconds=8, steps=1) > 0
