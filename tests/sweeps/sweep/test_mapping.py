import math
import os
from functools import partial
from operator import call

import pytest

from sweeps.sweep.mapping import Placement, run_all

ON_WORKERS = Placement(workers=2, progress=False)


def call_all(calls, **options):
    """Each item is a call of the standard library, which any worker can unpickle."""
    return run_all(call, calls, [1e-3] * len(calls), ON_WORKERS, warm_up=lambda _: None, **options)


def test_an_error_on_a_worker_is_raised_as_it_is():
    with pytest.raises(ValueError, match=r"domain|nonnegative"):
        call_all([partial(math.sqrt, 4), partial(math.sqrt, -1)])


@pytest.mark.slow
def test_only_the_item_that_kills_workers_is_lost():
    calls = [partial(math.sqrt, 4), partial(os._exit, 1), partial(math.sqrt, 9)]
    assert call_all(calls, lost=lambda _: "lost") == [2, "lost", 3]
