"""A cell: a stretch of s on which g and R are polynomials and the solutions are mild.

In ξ the equation u″ + g u′ = λRu keeps its form, with h·g for g and h²·R for R. A cell holds those.
Its phase is the exponent by which a solution can grow over half of it.
"""

import math
from typing import Annotated

from kernels.chart import depth_limit, first_kink, generator, rounding, ulp
from kernels.jit import inlined, lean
from kernels.layout import Sde
from kernels.quadrature import integral, nodes, power_series, roughness
from kernels.simd.complex_lanes import Complex
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, largest, sqrt
from kernels.simd.records import fill, record

# The largest phase. The series of e^(2.6ξ) reaches 1e-12 in 23 terms, and a falling solution, as a
# difference of rising ones, loses a factor e^(2·2.6) = 180 of precision.
_PHASE = 2.6
# A contour's last node has twice that phase and needs 32 terms; the rest is for varying g and R.
MAX_TERMS = 44
# The error allowed in h·g, and relative to R, which is about the relative error of a solution.
TOLERANCE = 1e-10
# The share of it that dropping a polynomial's highest powers may take.
_DROPPED = 0.2
# Widths aim at these shares of _PHASE, so that few are refused: from one point, and from a cell.
_FIRST_AIM, _AIM = 0.8, 0.85
# One attempt shrinks a cell to no less than this, since a steep g exaggerates the phase.
_LEAST_SHRINK = 0.2
# A cell whose polynomials need more than this degree, of 15, would not stay smooth if it grew.
_HIGH_DEGREE = 11
# A cusp never looks smooth, but after this many halvings the cell is too small to matter.
_CUSP_ATTEMPTS = 12
# By then a cell has shrunk by more than the 53 bits of a double.
_MOST_ATTEMPTS = 60

Coefficients = Annotated[list[float], WIDTH]
Series = Annotated[list[Complex], MAX_TERMS]


@record
class Jet:
    value: Complex
    slope: Complex  # in ξ


@record
class Edge:
    """The two basic solutions at one end of a cell."""

    f0: Jet
    f1: Jet


@record
class Cell:
    """`fit_cell` fills the first group of fields, and `solutions` the others."""

    centre: float
    h: float
    length: float  # in y
    g_degree: int
    R_degree: int
    g: Coefficients  # of the powers of ξ
    R: Coefficients
    mean_g: Coefficients  # of ∫g dξ from the centre, over ξ

    # The basic solutions, which have (value, slope) = (1, 0) and (0, 1) at the centre.
    terms: int
    f0: Series
    f1: Series
    left: Edge
    right: Edge

    # Each scaled to 1 at the centre: u = f₀ + c_u·f₁, and v = f₀ + c_v·f₁.
    c_u: Complex
    c_v: Complex
    u: Series
    v: Series
    inverse_wronskian: Complex  # 1/(u′v - uv′) at the centre, with slopes in s

    # At the centre, counted from the mesh's first cell with data.
    Gamma: float
    y: float
    log_u: float  # log size of u at the first λ
    turn: Complex  # u at the previous centre over u here, apart from the change of log_u


@inlined
def edge_of(cell: Cell, side: float) -> float:
    """s at one end."""
    return cell.centre + side * cell.h


@inlined
def polynomial_at(coefficients: Coefficients, degree: int, xi: float) -> float:
    value = 0.0
    for n in range(degree, -1, -1):
        value = value * xi + coefficients[n]
    return value


@inlined
def drift_integral(cell: Cell, xi: float) -> float:
    """Γ at ξ, less Γ at the centre."""
    return xi * polynomial_at(cell.mean_g, cell.g_degree, xi)


@inlined
def _phase(g: float, R: float, lam: float) -> float:
    """The larger root of r² - |g| r = λR."""
    return 0.5 * abs(g) + math.sqrt(0.25 * g * g + lam * R)


@inlined
def _tolerances(sde: Sde, centre: float, h: float, g: Lanes, R: Lanes) -> tuple[float, float]:
    """The errors allowed in g and in R. They grow with the noise from rounding x and s."""
    relative = TOLERANCE + rounding(sde, centre + h) + rounding(sde, centre - h)
    g_range, least_R = largest(g) + largest(-g), -largest(-R)
    return relative + 4.0 * ulp(sde, centre) / h * g_range, relative * least_R


@inlined
def _keep(cell: Cell, g: Lanes, R: Lanes, g_tolerance: float, R_tolerance: float) -> None:
    """Turn values at the nodes into the cell's polynomials."""
    powers, cell.g_degree = power_series(g, _DROPPED * g_tolerance)
    fill(cell.g, powers)
    fill(cell.mean_g, powers / (lane_numbers() + 1.0))
    powers, cell.R_degree = power_series(R, _DROPPED * R_tolerance)
    fill(cell.R, powers)
    cell.length = integral(sqrt(0.5 * R))


@lean
def fit_cell(sde: Sde, cell: Cell, edge: float, side: float, h: float, lam: float) -> float:
    """Fit a cell beyond `edge` that is mild for |λ| up to `lam`, trying h first unless it is 0.

    Returns the h to try for the next cell, or NaN on failure.
    """
    if not h > 0:
        g, R = generator(sde, broadcast(edge))
        h = _FIRST_AIM * _PHASE / _phase(lane(g, 0), lane(R, 0), lam)
    # A cell takes at most half of what is left of the chart, so that the last ends near its limit.
    h = min(h, 0.25 * max(1.0, depth_limit(sde, side) - side * edge))
    wanted, end = h, edge + 2.0 * side * h
    kink = first_kink(sde, edge, end)
    if kink != end:
        h = 0.5 * abs(kink - edge)
    for attempt in range(_MOST_ATTEMPTS):
        centre = edge + side * h
        g, R = generator(sde, nodes(centre, h))
        g, R = g * h, R * (h * h)
        phase = _phase(largest(abs(g)), largest(R), lam)
        g_tolerance, R_tolerance = _tolerances(sde, centre, h, g, R)
        smooth = roughness(g) < g_tolerance and roughness(R) < R_tolerance
        if phase < _PHASE and (smooth or (attempt > _CUSP_ATTEMPTS and integral(g + R) < math.inf)):
            cell.centre, cell.h = centre, h
            _keep(cell, g, R, g_tolerance, R_tolerance)
            if kink != end and attempt == 0:
                return wanted
            growth = 1.0 if max(cell.g_degree, cell.R_degree) > _HIGH_DEGREE else 2.0
            return h * min(growth, _AIM * _PHASE / phase)
        h *= max(_LEAST_SHRINK, _AIM * _PHASE / phase) if smooth else 0.5
    return math.nan
