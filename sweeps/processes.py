"""Settings for the processes that this package owns."""

import atexit
import gc
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def collect_less() -> None:
    """Spare seconds at the start and the end of a process.

    numba, Dask and matplotlib load many objects that live for good. By default the collector
    scans them again and again as they load, and once more at exit.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def same_imports() -> dict[str, str]:
    """Environment variables under which a new Python finds the modules that this one finds."""
    return {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "PYTHONSAFEPATH": "1"}
