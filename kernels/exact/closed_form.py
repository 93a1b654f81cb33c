"""Propagators of a linear drift k(μ - x) with constant or square-root noise, and of GBM.

The noise is D, D√x or Dx. k may have any sign. The inflow is the drift at x = 0, which is all of it
where k is 0. A gap t counts as the elapsed time T = (1 - e^(-kt))/k.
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
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import exp, exprel, log
from kernels.simd.lanes import WIDTH, Lanes, broadcast, largest, sqrt, where_less
from kernels.transitions import Transitions


@inlined
def _log_normal(residual: Lanes, variance: Lanes) -> Lanes:
    return -0.5 * (residual * residual / variance + log(2.0 * math.pi * variance))


@inlined
def _log_noncentral(nu: float, a: Lanes, b: Lanes) -> Lanes:
    """log[e^(-a-b) (b/a)^(ν/2) I_ν(2√(ab))].

    With r = √(ν² + 4ab) and q = 2b/(ν + r), its large terms add up to
    -a(q - 1)² - ν(q - 1 - log q), in which nothing cancels.
    """
    z = 2.0 * sqrt(a) * sqrt(b)
    r = sqrt(nu * nu + z * z)
    result = broadcast(0.0)
    if not largest(r) < DEBYE_RADIUS:
        q = 2.0 * b / (nu + r)
        result = log_debye_factor(nu, r) - a * (q - 1.0) * (q - 1.0) - nu * (q - 1.0 - log(q))
    if -largest(-r) < DEBYE_RADIUS:
        series = log_ascending_series(nu, where_less(r, DEBYE_RADIUS, z, 0.0))
        result = where_less(r, DEBYE_RADIUS, series - a - b + nu * log(b), result)
    return result


@inlined
def _linear(k: float, mu: float, inflow: float, D: float, x0: Lanes, x1: Lanes, t: Lanes) -> Lanes:
    """Normal, with the mean x₀ + k(μ - x₀)·T and the variance D²·T·(1 + e^(-kt))/2."""
    T, drift = t * exprel(-k * t), k * (mu - x0) if k else broadcast(inflow)
    return _log_normal(x1 - x0 - drift * T, 0.5 * D * D * T * (1.0 + exp(-k * t)))


@inlined
def _square_root(k: float, inflow: float, D: float, x0: Lanes, x1: Lanes, t: Lanes) -> Lanes:
    """Noncentral χ²: ρ = c·e^(-a-b) (b/a)^(ν/2) I_ν(2√(ab)), with the letters below."""
    c, nu = 2.0 / (D * D * (t * exprel(-k * t))), 2.0 * inflow / (D * D) - 1.0
    a, b = c * x0 * exp(-k * t), c * x1
    if not inflow > 0:
        # Zero absorbs. The paths still alive have I_-ν in place of I_ν.
        nu, a, b = -nu, b, a
    return log(c) + _log_noncentral(nu, a, b)


@inlined
def _geometric(log_drift: float, D: float, x0: Lanes, x1: Lanes, t: Lanes) -> Lanes:
    """log x is a Brownian motion with drift."""
    return _log_normal(log(x1 / x0) - log_drift * t, D * D * t) - log(x1)


def closed_form_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """A density (see `densities`)."""
    k, mu = scalar(sde.program, RATE), scalar(sde.program, LEVEL)
    inflow, D = scalar(sde.program, INFLOW), scalar(sde.program, AMPLITUDE)
    for start in range(0, len(moves.gap), WIDTH):
        x0, x1 = load_from(moves.x0, start), load_from(moves.x1, start)
        t = load_from(moves.gap, start)
        if sde.form == GEOMETRIC:
            log_rho = _geometric(inflow, D, x0, x1, t)
        elif sde.form == LINEAR:
            log_rho = _linear(k, mu, inflow, D, x0, x1, t)
        else:
            log_rho = _square_root(k, inflow, D, x0, x1, t)
        store_from(results[LOG_DENSITY], start, log_rho)
