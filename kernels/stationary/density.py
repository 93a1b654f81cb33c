"""The stationary density at given points."""

import math

import numpy as np

from kernels.chart import stretch, to_chart
from kernels.jit import Floats, entry, kernel, lean
from kernels.lamperti import integrals, noise
from kernels.layout import GAMMA, LAW_FIRST, LAW_SECOND, NORMAL, NUMERICAL, Sde
from kernels.program import bind, scalar
from kernels.quadrature import power_series
from kernels.simd.elementary import load_from, log, store_from
from kernels.simd.lanes import WIDTH, lane, load, spread
from kernels.stationary.cells import HALF, SURVIVAL, S
from kernels.stationary.table import Law, tabulate_law


@lean
def _log_gamma_norm(shape: float) -> float:
    """shape·log(shape) - shape - lgamma(shape), without cancellation."""
    if shape < 100.0:
        return shape * math.log(shape) - shape - math.lgamma(shape)
    return 0.5 * math.log(shape / (2.0 * math.pi)) - (1.0 - 1.0 / (30.0 * shape**2)) / (
        12.0 * shape
    )


@lean
def _log_survival(law: Law, s: float) -> float:
    """log φ(s), interpolated in the table."""
    index = 0
    while index < len(law.cells) - 1 and s > law.cells[index, S + WIDTH - 1]:
        following = law.cells[index + 1]
        if s < 0.5 * (following[S] + following[S + WIDTH - 1]) - following[HALF]:
            break
        index += 1
    cell = law.cells[index]
    xi = (s - 0.5 * (cell[S] + cell[S + WIDTH - 1])) / cell[HALF]
    series, _ = power_series(log(load(cell, SURVIVAL)), 0.0)
    value = 0.0
    for power in range(WIDTH - 1, -1, -1):
        value = value * min(1.0, max(-1.0, xi)) + lane(series, power)
    return value + min(0.0, xi + 1.0) * cell[HALF]


@lean
def closed_law_exists(sde: Sde) -> bool:
    first, second = scalar(sde.program, LAW_FIRST), scalar(sde.program, LAW_SECOND)
    return 0.0 < second < math.inf and abs(first) < math.inf and (sde.law == NORMAL or first > 0)


@kernel
def log_stationary(sde: Sde, x: Floats, hint: float) -> Floats:
    """log ρ(x), or NaN if there is no stationary law. `hint` is an s in its bulk, roughly."""
    result = np.full(len(x), math.nan)
    if sde.law == NUMERICAL:
        law = tabulate_law(sde, hint)
        for start in range(0, len(x) if len(law.cells) else 0, WIDTH):
            points = load_from(x, start)
            s, diffusion = to_chart(sde, points), noise(sde, points)
            weight = 2.0 * (stretch(sde, points)[0] / diffusion) / diffusion
            store_from(result, start, log(weight) - law.log_norm)
            for index in range(min(WIDTH, len(x) - start)):
                result[start + index] += integrals(sde, law.mode, lane(s, index))[0]
                if law.extinction > 0:
                    result[start + index] += _log_survival(law, lane(s, index))
    elif closed_law_exists(sde):
        first, second = scalar(sde.program, LAW_FIRST), scalar(sde.program, LAW_SECOND)
        norm = _log_gamma_norm(first) if sde.law == GAMMA else -0.5 * math.log(2 * math.pi * second)
        for start in range(0, len(x), WIDTH):
            points = load_from(x, start)
            if sde.law == GAMMA:
                ratio = points * (second / first)
                value = first * (log(ratio) - (ratio - 1.0)) - log(points)
            else:
                value = (points - first) * (points - first) * (-0.5 / second)
            store_from(result, start, value + norm)
    return result


@entry
def stationary_log_density(sde: Sde, params: Floats, x: Floats) -> Floats:
    """log ρ(x) for points inside the domain."""
    bind(sde.program, params)
    return log_stationary(sde, x, lane(to_chart(sde, spread(x[len(x) // 2])), 0))
