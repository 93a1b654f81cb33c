"""Carry a density across a gap pair by pair, for the few steps that the resolvent cannot serve.

log ρ is smooth in (s₀, v), where v = s₁ - F s₀, so it is interpolated between the nodes of a
Chebyshev grid on the pairs' box wherever its highest coefficients show that to be accurate.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import from_chart, generator, is_identity, stretch
from kernels.chebyshev import transform, unit_node
from kernels.densities import call_density, count_inaccurate
from kernels.jit import Floats, kernel, lean
from kernels.layout import ERROR, LOG_DENSITY, Sde, Settings
from kernels.observation.budget import MOST_PAIRS, UNRESOLVED_PAIRS, spend
from kernels.observation.layout import Windows
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane
from kernels.transitions import new_transitions

# Windows with more pairs than this are wide against one step, and only a band of pairs counts.
_ALL_PAIRS = 4096
# Its half-width, in standard deviations of a step, beyond the jump between the windows.
_BAND = 6.5
# Nodes along each side of a first grid and a second. log ρ is nearly quadratic, which leaves the
# first five orders to decay.
_ORDERS = (8, 16)
# The error of an interpolated log ρ that is a step's whole share. Above it, pairs are evaluated.
_INTERPOLATION_ERROR = 3e-5


class Evaluator(NamedTuple):
    """A density's address, its work space, and the windows whose budget pays for it."""

    density: int
    work: Floats
    windows: Windows


@kernel
def _band(sde: Sde, gap: float, s0: Floats, s1: Floats) -> tuple[Floats, Floats]:
    """For each source, the range of s that it can reach."""
    lowest, highest = np.full(len(s0), -math.inf), np.full(len(s0), math.inf)
    if len(s0) * len(s1) > _ALL_PAIRS:
        jump = s1[len(s1) // 2] - s0[len(s0) // 2]
        for i in range(len(s0)):
            g, R = generator(sde, broadcast(s0[i]))
            drift, width = lane(g / R, 0) * gap, _BAND * math.sqrt(2.0 * gap / lane(R, 0))
            # In a logarithmic chart a wide step is far from Gaussian.
            if width < 1.0 or is_identity(sde):
                slack = max(-width, min(width, jump))
                lowest[i] = s0[i] + min(0.0, drift, slack) - width
                highest[i] = s0[i] + max(0.0, drift, slack) + width
    return lowest, highest


@kernel
def _evaluate(sde: Sde, evaluator: Evaluator, gap: float, s0: Floats, s1: Floats) -> Floats:
    """A density's results for the pairs (s0, s1), with log ρ as a density in s; NaN over budget."""
    density, work, windows = evaluator
    count = len(s0)
    x0, x1, log_jacobian = np.empty(count), np.empty(count), np.empty(count)
    for start in range(0, count, WIDTH):
        after = from_chart(sde, load_from(s1, start))
        store_from(x0, start, from_chart(sde, load_from(s0, start)))
        store_from(x1, start, after)
        store_from(log_jacobian, start, log(stretch(sde, after)[0]))
    results, moves = np.zeros((3, count)), new_transitions(sde, x0, x1, np.full(count, gap))
    # No sum reaches the first floor, so the expensive methods wait until they are paid for.
    for floor, resume in ((math.inf, False), (-math.inf, True)):
        settings = Settings(floor, 0, 0.0, 0.0, False, np.uint64(0), resume)
        call_density(density, (sde, moves, settings, work, results))
        inaccurate = count_inaccurate(results)
        if inaccurate == 0:
            break
        if not spend(windows, UNRESOLVED_PAIRS if resume else inaccurate):
            return np.full((3, count), math.nan)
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
def _interpolant(
    sde: Sde, evaluator: Evaluator, gap: float, box: tuple[float, ...], N: int
) -> tuple[Floats, float]:
    """cₘₙ of log ρ = Σ cₘₙ Tₘ(ξ) Tₙ(η), flat, and the size of the last, which shows noise too."""
    F, centre, half, v_centre, v_half = box
    before, after = np.empty(N * N), np.empty(N * N)
    for at in range(N * N):
        before[at] = centre + half * unit_node(N, at // N)
        after[at] = F * before[at] + v_centre + v_half * unit_node(N, at % N)
    on_grid = _evaluate(sde, evaluator, gap, before, after)
    c, last = on_grid[LOG_DENSITY], 0.0
    for _ in range(2):
        c = transform(c, N, N, np.bool_(False))
    for at in range(N * N):
        last += abs(c[at]) if max(at // N, at % N) == N - 1 else 0.0
    return c, math.nan if count_inaccurate(on_grid) else last


@lean
def _interpolated(c: Floats, N: int, xi: Lanes, eta: Lanes) -> Lanes:
    """Σ cₘₙ Tₘ(ξ) Tₙ(η), by Tₙ₊₁ = 2η Tₙ - Tₙ₋₁."""
    value, T_m, T_m_before = broadcast(0.0), broadcast(1.0), xi
    for m in range(N):
        T_n, T_n_before = broadcast(1.0), eta
        for n in range(N):
            value += c[m * N + n] * T_m * T_n
            T_n, T_n_before = 2.0 * eta * T_n - T_n_before, T_n
        T_m, T_m_before = 2.0 * xi * T_m - T_m_before, T_m
    return value


@kernel
def _log_densities(sde: Sde, evaluator: Evaluator, gap: float, s0: Floats, s1: Floats) -> Floats:
    """As `_evaluate`, but by interpolation if that is cheaper and accurate."""
    F = 1.0 if _span(s0, s1, 1.0)[1] < _span(s0, s1, 0.0)[1] else 0.0
    (centre, half), (v_centre, v_half) = _span(s0, s0, 0.0), _span(s0, s1, F)
    for N in _ORDERS:
        if len(s0) <= N * N:
            break
        c, error = _interpolant(sde, evaluator, gap, (F, centre, half, v_centre, v_half), N)
        if error < _INTERPOLATION_ERROR:
            results = np.full((3, len(s0)), error)
            for start in range(0, len(s0), WIDTH):
                before, after = load_from(s0, start), load_from(s1, start)
                xi, eta = (before - centre) / half, (after - F * before - v_centre) / v_half
                store_from(results[LOG_DENSITY], start, _interpolated(c, N, xi, eta))
            return results
    return _evaluate(sde, evaluator, gap, s0, s1)


@kernel
def apply_pairs(
    sde: Sde,
    evaluator: Evaluator,
    gap: float,
    s0: Floats,
    s1: Floats,
    forward: bool,
    u: Floats,
    sums: Floats,
    errors: Floats,
) -> float:
    """Σ u ρ(s₁ | s₀), over s₀ if `forward` and else over s₁, and the error of each sum.

    Returns the logarithm of the factor taken out of them, or NaN.
    """
    lowest, highest = _band(sde, gap, s0, s1)
    most = min(MOST_PAIRS, len(s0) * len(s1))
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
    results = _log_densities(sde, evaluator, gap, before[:count], after[:count])

    log_density, top = results[LOG_DENSITY], -math.inf
    for at in range(count):
        top = log_density[at] if log_density[at] > top else top
    for j in range(len(s1) if forward else len(s0)):
        sums[j], errors[j] = 0.0, 0.0
    for at in range(count):
        i, j = (source[at], target[at]) if forward else (target[at], source[at])
        # A density that could not be evaluated lies far out in a tail.
        if log_density[at] > -math.inf:
            term = u[i] * math.exp(log_density[at] - top)
            sums[j] += term
            errors[j] += term * min(1.0, results[ERROR, at])
    return top
