"""Very long jumps: the saddle point of the Laplace inversion, with a WKB resolvent.

With p as in `path`, the saddle is the λ at which ∫dy/p = t, and there

    K = e^(λt - ∫p dy) / √(4π · ∫dy/p³ · p₀ p₁ · √(R₀ R₁)).

The approximation improves as the jump grows. It knows only the direct path: no other may compete.
"""

import math

import numpy as np

from kernels.chart import first_kink, generator
from kernels.exact.path import (
    Path,
    is_isolated,
    loss_between,
    lowest_potential,
    moments,
    path_in,
    potential,
)
from kernels.jit import Floats, inlined, lean
from kernels.layout import Sde
from kernels.quadrature import WEIGHTS, nodes, roughness
from kernels.simd.lanes import WIDTH, lane, lane_numbers, largest, load, sqrt, total, where_less

# Equal panels. What they fail to resolve enters the error, and the next method then takes over.
_PANELS = 8
# log K is stationary at the saddle, so this relative error of the time costs next to nothing.
_TIME_TOLERANCE = 1e-8
# A Newton step keeps at least this share of the distance to the λ at which p would vanish.
_LEAST_KEPT = 0.1
_MOST_STEPS = 30
# The saddle point's next term is of the order variance/t², or 0 for a constant p. This is a margin.
_NEXT_TERM = 3.0


@inlined
def _sample(sde: Sde, lower: float, upper: float, path: Path) -> tuple[float, float]:
    """Fill the path. Returns its length in y, and the relative error of its rule."""
    h, length, error = 0.5 * (upper - lower) / _PANELS, 0.0, 0.0
    for index in range(_PANELS):
        s = nodes(lower + (2 * index + 1) * h, h)
        dy_ds = sqrt(0.5 * generator(sde, s)[1])
        path[index].V, path[index].dy = potential(sde, s), dy_ds * h * load(WEIGHTS, 0)
        length += total(path[index].dy)
        error = max(error, roughness(dy_ds) / largest(dy_ds))
    return length, error


@inlined
def _saddle_point(path: Path, panels: int, length: float, lowest: float, t: float) -> float:
    """λ, or NaN, by Newton's method on 1/time², which is linear in λ for a flat potential."""
    excess = 0.5 * (length / t) ** 2  # λ + the lowest V
    for _ in range(_MOST_STEPS):
        _, time, variance, _ = moments(path, panels, excess - lowest)
        if abs(time / t - 1.0) < _TIME_TOLERANCE:
            return excess - lowest
        excess = max(_LEAST_KEPT * excess, excess + 0.5 * time * ((time / t) ** 2 - 1.0) / variance)
    return math.nan


@inlined
def _wkb_error(path: Path, lam: float) -> tuple[float, float]:
    """The size of WKB's next term, max |p′|/p² + ∫p′²/p³ dy; and the variation ∫|dp|/p."""
    steepest, accumulated, variation = 0.0, 0.0, 0.0
    p_before, dy_before = math.sqrt(2.0 * (lane(path[0].V, 0) + lam)), 0.0
    for node in range(_PANELS * WIDTH):
        panel, j = path[node // WIDTH], node % WIDTH
        p, dy = math.sqrt(2.0 * (lane(panel.V, j) + lam)), lane(panel.dy, j)
        change = abs(p - p_before) / min(p, p_before)
        steepness = change / (min(p, p_before) * 0.5 * (dy_before + dy))
        steepest, accumulated = max(steepest, steepness), accumulated + steepness * change
        variation, p_before, dy_before = variation + change, p, dy
    return steepest + accumulated, variation


@lean
def saddle(sde: Sde, work: Floats, lower: float, upper: float, t: float) -> tuple[float, float]:
    """log K and an estimate of its error, which may be infinite."""
    path, panels = path_in(work), np.int64(_PANELS)
    length, rule_error = _sample(sde, lower, upper, path)
    ends = where_less(lane_numbers(), 0.5, lower, upper)
    R, V = generator(sde, ends)[1], potential(sde, ends)
    lowest = min(lane(V, 0), lane(V, 1), lowest_potential(path, panels))
    lam = _saddle_point(path, panels, length, lowest, t)
    if math.isnan(lam):
        return math.nan, math.inf
    action, _, variance, _ = moments(path, panels, lam)
    p_root_R = sqrt(2.0 * (V + lam) * R)
    prefactor = 4.0 * math.pi * variance * lane(p_root_R, 0) * lane(p_root_R, 1)

    error, variation = _wkb_error(path, lam)
    error += rule_error * action + _NEXT_TERM * min(variation, 1.0) * variance / t**2
    if first_kink(sde, lower, upper) != upper:
        error += 1.0
    safe = max(lam, 1.0 / t)  # to the right of every pole
    loss = loss_between(path, panels, t, lam, safe)
    if not is_isolated(sde, lower, upper, safe, loss):
        error += 1.0 + loss
    return lam * t - action - 0.5 * math.log(prefactor), error
