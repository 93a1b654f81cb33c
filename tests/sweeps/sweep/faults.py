"""Preloaded into workers: trouble for series of M points, ordered by files in a folder.

hold-M   wait while the file exists, after creating held-PID
raise-M  raise an error
die-M    end the process
"""

import os
import time
from pathlib import Path


def dask_setup(worker):
    from sweeps.engines import scalar

    folder = Path(os.environ["SWEEPS_TEST_FAULTS"])
    simulate_batch = scalar.simulate_batch

    def troubled(model, params, gaps, seeds, **options):
        M = len(gaps) + 1
        while (folder / f"hold-{M}").exists():
            (folder / f"held-{os.getpid()}").touch()
            time.sleep(0.02)
        if (folder / f"raise-{M}").exists():
            raise ArithmeticError("planted [/trouble]")
        if (folder / f"die-{M}").exists():
            os._exit(1)
        return simulate_batch(model, params, gaps, seeds, **options)

    scalar.simulate_batch = troubled
