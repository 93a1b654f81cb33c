"""Transition densities behind one signature, so that one fitting code serves them all.

A density takes (sde, transitions, settings, work, results) with the parameters already bound, and
fills the rows of `results` that apply to it. It gives NaN where it cannot be evaluated.
"""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from kernels.bridge.density import bridge_density
from kernels.exact.closed_form import closed_form_density
from kernels.exact.mesh import MESH_DOUBLES
from kernels.exact.numerical import numerical_density
from kernels.jit import Floats, by_address, callback, entry, lean
from kernels.layout import (
    COEFFICIENTS,
    DIFFUSION,
    DRIFT,
    ERROR,
    LOG_DENSITY,
    NUMERICAL,
    TOLERANCE,
    Sde,
    Settings,
)
from kernels.opcodes import aligned
from kernels.program import bind, output, run
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH
from kernels.transitions import Transitions, new_transitions

_FLOATS, _INTS = np.empty(0), np.empty(0, np.int64)
SDE = numba.typeof(Sde(_INTS, 0.0, 0.0, 0, 0, False, False))
TRANSITIONS = numba.typeof(Transitions(_FLOATS, _FLOATS, _FLOATS, _FLOATS, _FLOATS, _INTS, _INTS))
_SETTINGS = numba.typeof(Settings(0.0, 0, 0.0, 0.0, False, np.uint64(0)))
SIGNATURE = numba.void(SDE, TRANSITIONS, _SETTINGS, numba.float64[::1], numba.float64[:, ::1])


def euler_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """The Gaussian density of one Euler step."""
    for start in range(0, len(moves.x0), WIDTH):
        x0, gap = load_from(moves.x0, start), load_from(moves.gap, start)
        run(sde.program, COEFFICIENTS, x0)
        diffusion = output(sde.program, DIFFUSION)
        residual = (load_from(moves.x1, start) - x0 - output(sde.program, DRIFT) * gap) / diffusion
        value = -0.5 * (residual * residual / gap + log(2.0 * math.pi * gap)) - log(diffusion)
        store_from(results[LOG_DENSITY], start, value)


@cache
def _compiled(function: Callable[..., None]) -> Any:
    return callback(SIGNATURE, function)


_DENSITIES = {"path_integral": euler_density, "bridge": bridge_density, "exact": numerical_density}
_THREAD = threading.local()


def density_for(kind: str, sde: Sde) -> int:
    """The address of the compiled density of a kind of likelihood, for `call_density`."""
    closed = kind == "exact" and sde.form != NUMERICAL
    return _compiled(closed_form_density if closed else _DENSITIES[kind]).address


# call_density(address, (sde, transitions, settings, work, results))
call_density: Any = by_address(SIGNATURE)


def work_space() -> Floats:
    """This thread's work space for any density. Only the pages in use get touched."""
    if not hasattr(_THREAD, "work"):
        _THREAD.work = aligned(MESH_DOUBLES, np.float64)
    return _THREAD.work


@entry
def propagate(
    density: int, sde: Sde, params: Floats, points: Floats, settings: Settings, work: Floats
) -> tuple[Floats, int]:
    """For rows x0, x1 and gap: rows of log ρ, its error and the effective sample size.

    Also counts the results that are NaN or miss `TOLERANCE`, or gives -1 for invalid points.
    """
    bind(sde.program, params)
    results = np.zeros((3, points.shape[1]))
    x0, x1, gap = points[0], points[1], points[2]
    for index in range(len(gap)):
        inside = sde.low < x0[index] < sde.high and sde.low < x1[index] < sde.high
        if not (inside and 0.0 < gap[index] < math.inf):
            return results, -1
    if len(gap):
        call_density(density, (sde, new_transitions(sde, x0, x1, gap), settings, work, results))
    return results, count_inaccurate(results)


@lean
def count_inaccurate(results: Floats) -> int:
    count = 0
    for index in range(results.shape[1]):
        value = results[LOG_DENSITY, index]
        count += math.isnan(value) or not results[ERROR, index] <= TOLERANCE * max(1.0, abs(value))
    return count
