"""The stationary distribution of any model, on Gauss–Legendre cells in s."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import is_identity, log_slopes, traps
from kernels.jit import Floats, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import NODES, WEIGHTS, cumulative, integral
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, load, total, where_less
from kernels.stationary.cells import CELL_SIZE, Cell, cells_in
from kernels.stationary.march import UNREACHED, march
from kernels.stationary.mode import find_mode

# The most cells on each side of the mode, in an ordinary table and in a detailed one.
_SIDE, _DETAILED_SIDE = 600, 6000
# Γ is counted from the highest peak if that is this far above the first, to keep its digits.
_REBASE = 1e4
# Inverse iteration gains the ratio of the two slowest rates, at least about 2, in each round.
_MOST_ROUNDS, _RATE_TOLERANCE = 60, 1e-10
# A tail that falls as a smaller power of the distance than this cannot be told from 1/x.
_LEAST_POWER = 1.0 + 1e-6


class Stationary(NamedTuple):
    """A tabulated stationary distribution. It has no cells if the model has none."""

    cells: Floats  # see `kernels.stationary.cells`
    mode: float  # where Γ and y are zero
    log_norm: float  # log Z
    extinction: float  # rate of absorption from the quasi-stationary distribution
    divided: bool  # whether peaks are parted by a stretch of negligible mass


@lean
def _condition_on_survival(table: Floats) -> float:
    """Find the slowest mode φ of a process absorbed on the left; return its rate of decay λ.

    Inverse iteration on (e^Γ φ')' = -λ R e^Γ φ: the next φ has the slope e^-Γ ∫ₛ R e^Γ φ.
    On entry `density` is R e^Γ. Meanwhile `mass` holds that integral.
    """
    cells, rate = cells_in(table), math.inf
    for _ in range(_MOST_ROUNDS):
        beyond = 0.0
        for index in range(len(table) - 1, -1, -1):
            cell = cells[index]
            alive = cell.density * cell.survival * cell.half
            beyond += integral(alive)
            cell.mass = beyond - cumulative(alive)
        phi, norm = 0.0, 0.0
        for index in range(len(table)):
            cell = cells[index]
            slope = cell.mass * cell.R / cell.density
            if index == 0:
                # Left of the table φ is proportional to x = eˢ, and so equals its slope.
                phi = lane(slope, 0) * math.exp(-(1.0 + NODES[0]) * cell.half)
            cell.survival = phi + cumulative(slope * cell.half)
            phi += integral(slope) * cell.half
            norm += integral(cell.density * cell.survival) * cell.half
        previous, rate = rate, beyond / norm
        for index in range(len(table)):
            cells[index].survival *= rate
        if abs(previous / rate - 1.0) < _RATE_TOLERANCE:
            break
    return rate


@lean
def _mass_beyond(sde: Sde, cell: Cell, mode: float, side: float) -> Lanes:
    """The mass outside a table's last cell, in the lane of its outermost node.

    The tail is exponential in a logarithmic s, and on the real line a power of the distance.
    """
    node, edge = 0 if side < 0 else WIDTH - 1, cell.centre + side * cell.half
    s, density = lane(cell.s, node), lane(cell.density, node)
    decay = -side * lane(log_slopes(sde, broadcast(edge))[0], 0)
    if is_identity(sde):
        distance = abs(edge - mode)
        power = decay * distance
        at_edge = density * (abs(s - mode) / distance) ** power
        mass = at_edge * distance / (power - 1.0) if power > _LEAST_POWER else math.inf
    else:
        mass = density * (math.exp(-decay * abs(edge - s)) / decay)
    return where_less(abs(lane_numbers() - node), 0.5, mass, 0.0)


@kernel
def tabulate(sde: Sde, hint: float, detailed: bool) -> Stationary:
    """The distribution, sought from s = hint. A detailed table resolves tails and troughs too."""
    middle = _DETAILED_SIDE if detailed else _SIDE
    table = np.empty((2 * middle, CELL_SIZE))
    nothing = Stationary(table[:0], math.nan, math.nan, math.nan, False)
    # However high the barrier before it, an end where the density does not fall takes it all.
    if not is_identity(sde) and (traps(sde, 1.0) or (traps(sde, -1.0) and not sde.absorbing)):
        return nothing
    for attempt in range(2):
        mode, width = find_mode(sde, hint)
        if not width > 0:
            return nothing
        left = march(sde, table, mode, width, -1.0, detailed)
        right = march(sde, table, mode, width, 1.0, detailed)
        if left.cells == 0 or right.cells == 0:
            return nothing
        hint = left.peak_at if left.peak > right.peak else right.peak_at
        if attempt or (abs(left.peak - right.peak) < _REBASE and left.peak < _REBASE):
            break
    table, peak = table[middle - left.cells : middle + right.cells], max(left.peak, right.peak)
    cells, last = cells_in(table), len(table) - 1
    for index in range(len(table)):
        cells[index].density = exp(cells[index].log_density - peak)
    reached = sde.absorbing and lane(cells[0].density, WIDTH - 1) > math.exp(-UNREACHED)
    extinction = _condition_on_survival(table) if reached else 0.0

    Z = 0.0
    for index in range(len(table)):
        cell = cells[index]
        cell.density *= cell.survival
        cell.mass = cell.density * load(WEIGHTS, 0) * cell.half
        if index == 0 and left.cut_short and not sde.absorbing:
            cell.mass += _mass_beyond(sde, cell, mode, -1.0)
        if index == last and right.cut_short:
            cell.mass += _mass_beyond(sde, cell, mode, 1.0)
        Z += total(cell.mass)
    if not 0.0 < Z < math.inf:
        return nothing
    for index in range(len(table)):
        cells[index].density /= Z
        cells[index].mass /= Z
    return Stationary(table, mode, peak + math.log(Z), extinction, left.divided or right.divided)


@kernel
def tabulate_stationary(sde: Sde, hint: float) -> Stationary:
    """The stationary distribution, sought from s = hint; quasi-stationary if an end absorbs."""
    return tabulate(sde, hint, np.bool_(False))
