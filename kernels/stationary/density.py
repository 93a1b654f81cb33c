"""The stationary density at given points, in the notation of `kernels.stationary`."""

import math

import numpy as np

from kernels.chart import stretch, to_chart
from kernels.jit import Floats, entry, inlined, kernel, lean
from kernels.lamperti import integrals, noise
from kernels.layout import GAMMA, NORMAL, NUMERICAL, STATIONARY_FIRST, STATIONARY_SECOND, Sde
from kernels.program import bind, scalar
from kernels.quadrature import power_series
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, broadcast, lane
from kernels.stationary.cells import cells_in
from kernels.stationary.table import Stationary, tabulate_stationary

# From this shape on, two terms of Stirling's series are exact to 1e-13.
_STIRLING = 100.0


@lean
def _log_gamma_norm(a: float) -> float:
    """a·log(a) - a - lgamma(a), without cancellation."""
    if a < _STIRLING:
        return a * math.log(a) - a - math.lgamma(a)
    return 0.5 * math.log(a / (2.0 * math.pi)) - (1.0 - 1.0 / (30.0 * a**2)) / (12.0 * a)


@lean
def _log_survival(stationary: Stationary, s: float) -> float:
    """log φ(s), interpolated in the table. Left of the table φ is proportional to x."""
    cells, index = cells_in(stationary.cells), 0
    while index < len(stationary.cells) - 1 and s > cells[index].centre + cells[index].half:
        index += 1
    cell = cells[index]
    xi = (s - cell.centre) / cell.half
    series, _ = power_series(log(cell.survival), 0.0)
    value = 0.0
    for power in range(WIDTH - 1, -1, -1):
        value = value * min(1.0, max(-1.0, xi)) + lane(series, power)
    return value + min(0.0, xi + 1.0) * cell.half


@lean
def closed_form_is_proper(sde: Sde) -> bool:
    """Whether the constants of a normal or gamma density let it be normalised."""
    first, second = scalar(sde.program, STATIONARY_FIRST), scalar(sde.program, STATIONARY_SECOND)
    return (
        0.0 < second < math.inf
        and abs(first) < math.inf
        and (sde.distribution == NORMAL or first > 0)
    )


@inlined
def _log_tabulated(sde: Sde, stationary: Stationary, x: Floats, result: Floats) -> None:
    """ρ(x) = R e^Γ φ/(J·Z), where R/J = 2J/B² and Z is the table's norm."""
    for start in range(0, len(x), WIDTH):
        points = load_from(x, start)
        s, J, B = to_chart(sde, points), stretch(sde, points)[0], noise(sde, points)
        store_from(result, start, log(2.0 * (J / B) / B) - stationary.log_norm)
        for index in range(min(WIDTH, len(x) - start)):
            result[start + index] += integrals(sde, stationary.mode, lane(s, index))[0]
            if stationary.extinction > 0:
                result[start + index] += _log_survival(stationary, lane(s, index))


@inlined
def _log_gamma(a: float, rate: float, x: Floats, result: Floats) -> None:
    """ρ(x) = aᵃe⁻ᵃ/Γ(a) · (r·e^(1-r))ᵃ/x, for the shape a and r = x over the mean."""
    norm = _log_gamma_norm(a)
    for start in range(0, len(x), WIDTH):
        points = load_from(x, start)
        r = points * (rate / a)
        store_from(result, start, a * (log(r) - (r - 1.0)) - log(points) + norm)


@inlined
def _log_normal(mean: float, variance: float, x: Floats, result: Floats) -> None:
    norm = -0.5 * math.log(2 * math.pi * variance)
    for start in range(0, len(x), WIDTH):
        deviation = load_from(x, start) - mean
        store_from(result, start, deviation * deviation * (-0.5 / variance) + norm)


@kernel
def log_stationary(sde: Sde, x: Floats, hint: float) -> Floats:
    """log ρ(x), or NaN if the model is not stationary. `hint` is an s in its bulk, roughly."""
    result = np.full(len(x), math.nan)
    if sde.distribution == NUMERICAL:
        stationary = tabulate_stationary(sde, hint)
        if len(stationary.cells):
            _log_tabulated(sde, stationary, x, result)
    elif closed_form_is_proper(sde):
        first, second = (
            scalar(sde.program, STATIONARY_FIRST),
            scalar(sde.program, STATIONARY_SECOND),
        )
        if sde.distribution == GAMMA:
            _log_gamma(first, second, x, result)
        else:
            _log_normal(first, second, x, result)
    return result


@entry
def stationary_log_density(sde: Sde, params: Floats, x: Floats) -> Floats:
    """log ρ(x) for points inside the domain."""
    bind(sde.program, params)
    return log_stationary(sde, x, lane(to_chart(sde, broadcast(x[len(x) // 2])), 0))
