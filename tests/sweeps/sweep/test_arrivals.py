import os
import time

from sweeps.sweep import connect
from sweeps.sweep.arrivals import Arrivals


def test_a_result_that_is_lost_and_then_fails_still_arrives(tmp_path):
    def task(marker):
        class KillsItsSender:
            def __reduce__(self):
                os._exit(1)

        if marker.exists():
            raise ArithmeticError("the second time")
        marker.touch()
        return KillsItsSender()

    with connect(workers=1) as client:
        arrivals, future = Arrivals(client), client.submit(task, tmp_path / "ran")
        arrivals.add(future)
        ((arrived, result),) = arrivals.take(timeout=120)
    assert arrived is future
    assert isinstance(result, ArithmeticError)


def test_results_stay_on_the_workers_while_the_driver_takes_none(client, monkeypatch):
    monkeypatch.setattr("sweeps.sweep.arrivals.MOST_WAITING", 3)
    arrivals, futures = Arrivals(client), client.map(abs, range(10))
    for future in futures:
        arrivals.add(future)
    client.gather(futures)
    time.sleep(0.3)
    results = [result for _, result in arrivals.take(10)]
    assert 0 < len(results) <= 3
    while len(results) < 10:
        results += [result for _, result in arrivals.take(10)]
    assert sorted(results) == list(range(10))
