"""The stationary law of any model, on Gauss–Legendre cells in s."""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import drains, is_identity, log_slopes
from kernels.jit import Floats, inlined, kernel, lean
from kernels.layout import Sde
from kernels.quadrature import WEIGHTS, cumulative, integral
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, lane, load, spread, store, total
from kernels.stationary.cells import (
    DENSITY,
    HALF,
    LOG_DENSITY,
    MASS,
    SURVIVAL,
    UNREACHED,
    WEIGHT,
    S,
    march,
)
from kernels.stationary.mode import find_mode

# The most cells on each side of the mode, in an ordinary table and in a detailed one.
_SIDE, _DETAILED_SIDE = 600, 6000
# Γ is counted from the highest peak if that is this far above the first, to keep its digits.
_REBASE = 1e4


class Law(NamedTuple):
    """A tabulated law. It has no cells if the model has no stationary law."""

    cells: Floats
    mode: float  # where Γ and y are zero
    log_norm: float  # of R e^Γ φ
    extinction: float  # rate of absorption from the quasi-stationary law
    divided: bool  # whether peaks are parted by a stretch of negligible mass


@lean
def _condition_on_survival(cells: Floats) -> float:
    """Find the slowest mode φ of a process absorbed on the left; return its rate of decay.

    Inverse iteration on (e^Γ φ')' = -λ R e^Γ φ.
    """
    rate = math.inf
    for _ in range(60):
        beyond = 0.0
        for index in range(len(cells) - 1, -1, -1):
            cell = cells[index]
            mass = load(cell, DENSITY) * load(cell, SURVIVAL) * cell[HALF]
            beyond += integral(mass)
            store(cell, MASS, beyond - cumulative(mass))
        climbed, norm = 0.0, 0.0
        for index in range(len(cells)):
            cell = cells[index]
            slope = load(cell, MASS) * load(cell, WEIGHT) / load(cell, DENSITY)
            if index == 0:
                # Left of the table φ is proportional to x.
                climbed = lane(slope, 0) * math.exp(
                    0.5 * (cell[S + WIDTH - 1] - cell[S]) - cell[HALF]
                )
            store(cell, SURVIVAL, climbed + cumulative(slope * cell[HALF]))
            climbed += integral(slope) * cell[HALF]
            norm += integral(load(cell, DENSITY) * load(cell, SURVIVAL)) * cell[HALF]
        previous, rate = rate, beyond / norm
        for index in range(len(cells)):
            store(cells[index], SURVIVAL, load(cells[index], SURVIVAL) * rate)
        if abs(previous / rate - 1.0) < 1e-10:
            break
    return rate


@inlined
def _mass_beyond(sde: Sde, cell: Floats, mode: float, side: float) -> float:
    """The mass outside a table's last cell: a tail that is exponential in log x."""
    node = 0 if side < 0 else WIDTH - 1
    edge = 0.5 * (cell[S] + cell[S + WIDTH - 1]) + side * cell[HALF]
    decay = -side * lane(log_slopes(sde, spread(edge))[0], 0)
    if not is_identity(sde):
        return cell[DENSITY + node] * (math.exp(-decay * abs(edge - cell[S + node])) / decay)
    distance = abs(edge - mode)
    power = decay * distance
    at_edge = cell[DENSITY + node] * (abs(cell[S + node] - mode) / distance) ** power
    return at_edge * distance / (power - 1.0) if power > 1.0 + 1e-6 else math.inf


@kernel
def tabulate(sde: Sde, hint: float, detailed: bool) -> Law:
    """The law, sought from s = hint. A detailed table also resolves its tails and troughs."""
    middle = _DETAILED_SIDE if detailed else _SIDE
    table = np.empty((2 * middle, HALF + 1))
    nothing = Law(table[:0], math.nan, math.nan, math.nan, False)
    # However high the barrier before it, an end where the density does not fall drains it all.
    if not is_identity(sde) and (drains(sde, 1.0) or (drains(sde, -1.0) and not sde.absorbing)):
        return nothing
    for attempt in range(2):
        mode, width = find_mode(sde, hint)
        if not width > 0:
            return nothing
        left = march(sde, table, mode, width, -1.0, detailed)
        right = march(sde, table, mode, width, 1.0, detailed)
        if left.count == 0 or right.count == 0:
            return nothing
        hint = left.summit if left.peak > right.peak else right.summit
        if attempt or (abs(left.peak - right.peak) < _REBASE and left.peak < _REBASE):
            break
    cells, peak = table[middle - left.count : middle + right.count], max(left.peak, right.peak)
    for index in range(len(cells)):
        store(cells[index], DENSITY, exp(load(cells[index], LOG_DENSITY) - peak))
    reached = sde.absorbing and cells[0, DENSITY + WIDTH - 1] > math.exp(-UNREACHED)
    extinction = _condition_on_survival(cells) if reached else 0.0

    norm = 0.0
    for index in range(len(cells)):
        cell = cells[index]
        store(cell, DENSITY, load(cell, DENSITY) * load(cell, SURVIVAL))
        store(cell, MASS, load(cell, DENSITY) * load(WEIGHTS, 0) * cell[HALF])
        if index == 0 and left.cut_short and not sde.absorbing:
            cell[MASS] += _mass_beyond(sde, cell, mode, -1.0)
        if index == len(cells) - 1 and right.cut_short:
            cell[MASS + WIDTH - 1] += _mass_beyond(sde, cell, mode, 1.0)
        norm += total(load(cell, MASS))
    if not 0.0 < norm < math.inf:
        return nothing
    for index in range(len(cells)):
        store(cells[index], DENSITY, load(cells[index], DENSITY) / norm)
        store(cells[index], MASS, load(cells[index], MASS) / norm)
    return Law(cells, mode, peak + math.log(norm), extinction, left.divided or right.divided)


@kernel
def tabulate_law(sde: Sde, hint: float) -> Law:
    """The stationary law, or an absorbing model's quasi-stationary one, sought from s = hint."""
    return tabulate(sde, hint, np.bool_(False))
