"""Propagators of a linear drift k(μ - x) with constant or square-root noise, and of GBM.

k may have any sign. Where it is 0, the drift is the constant `INFLOW`.
"""

import math

from kernels.exact.bessel import DEBYE_RADIUS, log_ascending_series, log_debye_factor
from kernels.jit import Floats, inlined
from kernels.layout import (
    AMPLITUDE,
    GEOMETRIC,
    INFLOW,
    LEVEL,
    LINEAR,
    LOG_DENSITY,
    RATE,
    Sde,
    Settings,
)
from kernels.program import scalar
from kernels.simd.elementary import exp, exprel, load_from, log, store_from
from kernels.simd.lanes import WIDTH, Lanes, largest, spread, sqrt, where_less
from kernels.transitions import Transitions


@inlined
def _log_normal(residual: Lanes, variance: Lanes) -> Lanes:
    return -0.5 * (residual * residual / variance + log(2.0 * math.pi * variance))


@inlined
def _log_noncentral(nu: float, u: Lanes, v: Lanes) -> Lanes:
    """log[e^(-u-v) (v/u)^(ν/2) I_ν(2√(uv))].

    With r = √(ν² + 4uv) and q = 2v/(ν + r), its large terms add up to
    -u(q - 1)² - ν(q - 1 - log q), in which nothing cancels.
    """
    z = 2.0 * sqrt(u) * sqrt(v)
    r = sqrt(nu * nu + z * z)
    result = spread(0.0)
    if not largest(r) < DEBYE_RADIUS:
        q = 2.0 * v / (nu + r)
        result = log_debye_factor(nu, r) - u * (q - 1.0) * (q - 1.0) - nu * (q - 1.0 - log(q))
    if -largest(-r) < DEBYE_RADIUS:
        series = log_ascending_series(nu, where_less(r, DEBYE_RADIUS, z, 0.0))
        result = where_less(r, DEBYE_RADIUS, series - u - v + nu * log(v), result)
    return result


def closed_form_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """A density (see `densities`)."""
    x0, x1, gap = moves.x0, moves.x1, moves.gap
    k, mu = scalar(sde.program, RATE), scalar(sde.program, LEVEL)
    inflow, noise = scalar(sde.program, INFLOW), scalar(sde.program, AMPLITUDE) ** 2
    for start in range(0, len(x0), WIDTH):
        before, after, t = load_from(x0, start), load_from(x1, start), load_from(gap, start)
        decay = exp(-k * t)
        elapsed = t * exprel(-k * t)
        if sde.form == GEOMETRIC:
            value = _log_normal(log(after / before) - inflow * t, noise * t) - log(after)
        elif sde.form == LINEAR:
            drift = k * (mu - before) if k else spread(inflow)
            variance = 0.5 * noise * elapsed * (1.0 + decay)
            value = _log_normal(after - before - drift * elapsed, variance)
        else:
            scale, nu = 2.0 / (noise * elapsed), 2.0 * inflow / noise - 1.0
            u, v = scale * before * decay, scale * after
            if not inflow > 0:
                # Zero absorbs. The paths still alive have I_-ν in place of I_ν.
                nu, u, v = -nu, v, u
            value = log(scale) + _log_noncentral(nu, u, v)
        store_from(results[LOG_DENSITY], start, value)
