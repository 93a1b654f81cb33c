"""The filters behind one signature, called by address as the densities are.

A filter takes (sde, record, windows, σ, request, floor, density, work, out), with the parameters
already bound, and returns log L or NaN. `layout` lists the requests. A value below the floor may be
rough.
"""

from functools import cache
from typing import Any

import numba
import numpy as np

from kernels.densities import SDE
from kernels.jit import Floats, by_address, callback, entry
from kernels.layout import Sde
from kernels.observation.layout import LEAST_SIGMA, Noise, Record, Windows, new_windows
from kernels.program import bind

_FLOATS, _INTS = np.empty(0), np.empty(0, np.int64)
RECORD = numba.typeof(
    Record(Noise(False, False, False), _INTS, _FLOATS, _FLOATS, _INTS, _FLOATS, _FLOATS)
)
WINDOWS = numba.typeof(new_windows(1))
SIGNATURE = numba.float64(
    SDE,
    RECORD,
    WINDOWS,
    numba.float64,
    numba.int64,
    numba.float64,
    numba.int64,
    numba.float64[::1],
    numba.float64[:, ::1],
)

call_filter: Any = by_address(SIGNATURE)


@cache
def _compiled(gaussian: bool) -> Any:
    if gaussian:
        from kernels.observation.kalman import kalman_filter

        return callback(SIGNATURE, kalman_filter)
    from kernels.observation.lattice import lattice_filter

    return callback(SIGNATURE, lattice_filter)


def filter_for(gaussian: bool) -> int:
    """The address of Kalman's recursion, or of the filter for any model."""
    return _compiled(gaussian).address


@entry
def run_filter(
    address: int,
    density: int,
    work: Floats,
    sde: Sde,
    params: Floats,
    sigma: float,
    record: Record,
    windows: Windows,
    request: int,
    floor: float,
    out: Floats,
) -> float:
    bind(sde.program, params)
    sigma = max(sigma, LEAST_SIGMA)
    return call_filter(address, (sde, record, windows, sigma, request, floor, density, work, out))
