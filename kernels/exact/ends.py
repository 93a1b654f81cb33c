"""The condition at the end of a mesh, which stands for all that lies beyond it.

Slopes are in ξ, and σ = d log R/dξ. With g and R frozen, the solution that grows inward has

    -side·r = √(a²/4 + λR) - a/2,    with the inward drift a = -side·g.

Toward a reflecting boundary R vanishes as e^(σξ), and no flux means r = λR/(g + σ). The formula
gives that with g + σ for g. It is exact for a power-law boundary, so it improves as R vanishes.
"""

import math
from typing import NamedTuple

from kernels.chart import absorbs, log_slopes, rounding
from kernels.exact.cell import TOLERANCE, Cell, edge_of, polynomial_at
from kernels.exact.contour import Contour, lambdas
from kernels.jit import inlined, lean
from kernels.layout import Sde
from kernels.simd.complex_lanes import Complex, root
from kernels.simd.lanes import broadcast, lane

# Where g + σ is less than this share of g, the sum has lost a digit.
_CANCELLED = 0.1
# What rounding leaves of a σ that is 0: R falls outward below the first, and rises above the other.
_FALLING, _RISING = -1e-12, 1e-9
# The relative error of r is of the order λR/a². This factor is a margin.
_SECOND_ORDER = 8.0
# The damping is judged at the contour's first node and at this one, the last with weight.
_OUTER_NODE = 7


class Ending(NamedTuple):
    """How well a cell would do as the last."""

    log_r: float  # log |r| at its outer edge, with the slope in s
    log_error: float  # of r, relative; 0 if the condition does not apply
    damping: float  # the exponent by which that error falls across the cell


@lean
def _at_edge(sde: Sde, cell: Cell, side: float) -> tuple[float, float, float]:
    """g, R and σ."""
    g, R, R_slope = polynomial_at(cell.g, cell.g_degree, side), 0.0, 0.0
    for n in range(cell.R_degree, -1, -1):
        R, R_slope = R * side + cell.R[n], R_slope * side + R
    s, sigma = edge_of(cell, side), R_slope / R
    if rounding(sde, s) > TOLERANCE or abs(g + sigma) < _CANCELLED * abs(g):
        # The polynomial's slope has too few digits.
        sigma = cell.h * lane(log_slopes(sde, broadcast(s))[1], 0)
    return g, R, sigma


@lean
def _reflection(sde: Sde, sigma: float, side: float) -> float:
    """What no flux adds to g: σ, if R falls outward to an end that does not absorb."""
    return sigma if side * sigma < _FALLING and not absorbs(sde, side) else 0.0


@inlined
def _inward_slope(a: float, source: Complex) -> Complex:
    """√(a²/4 + source) - a/2, without cancellation."""
    larger = root(0.25 * a * a + source) + 0.5 * abs(a)
    return source / larger if a > 0 else larger


@lean
def end_condition(sde: Sde, cell: Cell, side: float, lam: Complex) -> Complex:
    """r at the outer edge of the last cell on a side, with the slope in s."""
    g, R, sigma = _at_edge(sde, cell, side)
    a = -side * (g + _reflection(sde, sigma, side))
    return _inward_slope(a, lam * R) * (-side / cell.h)


@lean
def assess_end(sde: Sde, cell: Cell, side: float, contour: Contour) -> Ending:
    """The error is taken at the real λ of the contour, and the damping at the cell's centre."""
    g, R, sigma = _at_edge(sde, cell, side)
    inner_g, _, inner_sigma = _at_edge(sde, cell, -side)
    added = _reflection(sde, sigma, side)
    a, source = -side * (g + added), 0.5 * contour.offset**2 * R
    larger = math.sqrt(0.25 * a * a + source) + 0.5 * abs(a)
    r = source / larger if a > 0 else larger

    error = _SECOND_ORDER * source / (a * a) + abs((g + sigma - inner_g - inner_sigma) / a)
    applies = side * sigma < _RISING and a > 0 and error < 1.0

    # The two solutions part at twice this rate, over a width of 2 in ξ.
    rate = root(0.25 * (cell.g[0] + added) ** 2 + lambdas(contour) * cell.R[0]).real
    damping = 4.0 * min(lane(rate, 0), lane(rate, _OUTER_NODE)) + 2.0 * side * added
    return Ending(math.log(r / cell.h), math.log(error + 1e-300) if applies else 0.0, damping)
