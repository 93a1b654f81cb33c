"""Carry a density across a gap pair by pair, for the few steps that the resolvent cannot serve.

log ρ is smooth in (s₀, v), where v = s₁ - F s₀, so it is interpolated between the nodes of a
Chebyshev grid on the pairs' box wherever its highest coefficients show that to be accurate.
"""

import math

import numpy as np

from kernels.chart import from_chart, generator, is_identity, stretch
from kernels.densities import call_density
from kernels.jit import Floats, kernel, lean
from kernels.layout import ERROR, LOG_DENSITY, Sde, Settings
from kernels.simd.elementary import load_from, log, store_from
from kernels.simd.lanes import WIDTH, lane, spread
from kernels.transitions import new_transitions

# Windows with more pairs than this are wide against one step, and only a band of pairs counts.
_ALL_PAIRS = 4096
# Its half-width, in standard deviations of a step, beyond the jump between the windows.
_BAND = 6.5
# Beyond this many pairs a step is left unresolved, which bounds the work.
_MOST_PAIRS = 400_000
# Nodes along each side of the grid. log ρ is nearly quadratic, which leaves five orders to decay.
_N = 8
_ANGLES = math.pi * (np.arange(_N) + 0.5) / _N
_NODES = np.cos(_ANGLES)
# Row n takes values at the nodes to the coefficient of Tₙ.
_TRANSFORM = np.cos(np.outer(np.arange(_N), _ANGLES)) * np.c_[[1] + [2] * (_N - 1)] / _N
# The error of an interpolated log ρ, above which every pair is evaluated: a step's whole allowance.
_INTERPOLATION_ERROR = 2e-5


@kernel
def _band(sde: Sde, gap: float, s0: Floats, s1: Floats) -> tuple[Floats, Floats]:
    """For each source, the range of s that it can reach."""
    lowest, highest = np.full(len(s0), -math.inf), np.full(len(s0), math.inf)
    if len(s0) * len(s1) > _ALL_PAIRS:
        jump = s1[len(s1) // 2] - s0[len(s0) // 2]
        for i in range(len(s0)):
            g, R = generator(sde, spread(s0[i]))
            drift, width = lane(g / R, 0) * gap, _BAND * math.sqrt(2.0 * gap / lane(R, 0))
            # In a logarithmic chart a wide step is far from Gaussian.
            if width < 1.0 or is_identity(sde):
                slack = max(-width, min(width, jump))
                lowest[i] = s0[i] + min(0.0, drift, slack) - width
                highest[i] = s0[i] + max(0.0, drift, slack) + width
    return lowest, highest


@kernel
def _evaluate(sde: Sde, density: int, work: Floats, gap: float, s0: Floats, s1: Floats) -> Floats:
    """A density's results for the pairs (s0, s1), with log ρ as a density in s."""
    count = len(s0)
    x0, x1, log_jacobian = np.empty(count), np.empty(count), np.empty(count)
    for start in range(0, count, WIDTH):
        after = from_chart(sde, load_from(s1, start))
        store_from(x0, start, from_chart(sde, load_from(s0, start)))
        store_from(x1, start, after)
        store_from(log_jacobian, start, log(stretch(sde, after)[0]))
    results, settings = np.zeros((3, count)), Settings(-math.inf, 0, 0.0, 0.0, False, np.uint64(0))
    moves = new_transitions(sde, x0, x1, np.full(count, gap))
    call_density(density, (sde, moves, settings, work, results))
    for at in range(count):
        results[LOG_DENSITY, at] += log_jacobian[at]
    return results


@lean
def _span(s0: Floats, s1: Floats, F: float) -> tuple[float, float]:
    """The centre and the half-width of s1 - F·s0."""
    low, high = math.inf, -math.inf
    for at in range(len(s0)):
        low, high = min(low, s1[at] - F * s0[at]), max(high, s1[at] - F * s0[at])
    return 0.5 * (low + high), max(0.5 * (high - low), 1e-300)


@kernel
def _coefficients(values: Floats) -> tuple[Floats, float]:
    """cₘₙ of Σ cₘₙ Tₘ(ξ) Tₙ(η) from its values on the grid, and the size of the last ones."""
    c, last = np.zeros((_N, _N)), 0.0
    for m in range(_N):
        for n in range(_N):
            for at in range(_N * _N):
                c[m, n] += _TRANSFORM[m, at // _N] * _TRANSFORM[n, at % _N] * values[at]
            last += abs(c[m, n]) if max(m, n) == _N - 1 else 0.0
    return c, last


@kernel
def _log_densities(
    sde: Sde, density: int, work: Floats, gap: float, s0: Floats, s1: Floats
) -> Floats:
    """As `_evaluate`, but by interpolation if that is cheaper and accurate."""
    if len(s0) <= _N * _N:
        return _evaluate(sde, density, work, gap, s0, s1)
    F = 1.0 if _span(s0, s1, 1.0)[1] < _span(s0, s1, 0.0)[1] else 0.0
    (centre, half), (v_centre, v_half) = _span(s0, s0, 0.0), _span(s0, s1, F)
    before, after = np.empty(_N * _N), np.empty(_N * _N)
    for at in range(_N * _N):
        before[at] = centre + half * _NODES[at // _N]
        after[at] = F * before[at] + v_centre + v_half * _NODES[at % _N]
    on_grid = _evaluate(sde, density, work, gap, before, after)
    c, error = _coefficients(on_grid[LOG_DENSITY])
    for at in range(_N * _N):
        error += on_grid[ERROR, at] / (_N * _N)
    if not error < _INTERPOLATION_ERROR:
        return _evaluate(sde, density, work, gap, s0, s1)
    results = np.full((3, len(s0)), error)
    for start in range(0, len(s0), WIDTH):
        xi = (load_from(s0, start) - centre) / half
        eta = (load_from(s1, start) - F * load_from(s0, start) - v_centre) / v_half
        value, T_m, T_m_before = spread(0.0), spread(1.0), xi
        for m in range(_N):
            T_n, T_n_before = spread(1.0), eta
            for n in range(_N):
                value += c[m, n] * T_m * T_n
                T_n, T_n_before = 2.0 * eta * T_n - T_n_before, T_n
            T_m, T_m_before = 2.0 * xi * T_m - T_m_before, T_m
        store_from(results[LOG_DENSITY], start, value)
    return results


@kernel
def apply_pairs(
    sde: Sde,
    density: int,
    work: Floats,
    gap: float,
    s0: Floats,
    s1: Floats,
    forward: bool,
    u: Floats,
    sums: Floats,
    doubts: Floats,
) -> float:
    """Σ u ρ(s₁ | s₀), over s₀ if `forward` and else over s₁, and the error of each sum.

    Returns the logarithm of the factor taken out of them, or NaN.
    """
    lowest, highest = _band(sde, gap, s0, s1)
    most = min(_MOST_PAIRS, len(s0) * len(s1))
    source, target = np.empty(most, np.int64), np.empty(most, np.int64)
    before, after, count = np.empty(most), np.empty(most), 0
    spacing = s1[1] - s1[0] if len(s1) > 1 else 1.0
    for i in range(len(s0)):
        first = int(min(len(s1), max(0.0, (lowest[i] - s1[0]) / spacing)))
        for j in range(first, int(max(0.0, min(len(s1), (highest[i] - s1[0]) / spacing + 1.0)))):
            if count == most:
                return math.nan
            source[count], target[count], before[count], after[count] = i, j, s0[i], s1[j]
            count += 1
    if count == 0:
        return math.nan
    results = _log_densities(sde, density, work, gap, before[:count], after[:count])

    log_density, top = results[LOG_DENSITY], -math.inf
    for at in range(count):
        top = log_density[at] if log_density[at] > top else top
    for j in range(len(s1) if forward else len(s0)):
        sums[j], doubts[j] = 0.0, 0.0
    for at in range(count):
        i, j = (source[at], target[at]) if forward else (target[at], source[at])
        # A density that could not be evaluated lies far out in a tail.
        if log_density[at] > -math.inf:
            term = u[i] * math.exp(log_density[at] - top)
            sums[j] += term
            doubts[j] += term * min(1.0, results[ERROR, at])
    return top
