"""Sixteen-point Gauss–Legendre rules on [-1, 1]: one vector holds a whole cell."""

import numpy as np
from numpy.polynomial import legendre

from kernels.jit import Floats, inlined, lean
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, load, total

NODES, WEIGHTS = legendre.leggauss(WIDTH)
# Row j of each matrix is what node j, or Legendre coefficient j, contributes.
_TO_LEGENDRE = np.ascontiguousarray(
    legendre.legvander(NODES, WIDTH - 1) * WEIGHTS[:, None] * (np.arange(WIDTH) + 0.5)
)
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly(np.eye(n + 1)[n]), (0, WIDTH - 1 - n)) for n in range(WIDTH)]
)
CUMULATIVE = np.array(
    [legendre.legval(NODES, legendre.legint(row, lbnd=-1)) for row in _TO_LEGENDRE]
)
_DERIVATIVE = np.array([legendre.legval(NODES, legendre.legder(row)) for row in _TO_LEGENDRE])
_EDGES = np.ascontiguousarray(legendre.legval([-1.0, 1.0], _TO_LEGENDRE.T).T)
_LAST_TWO = np.ascontiguousarray(_TO_LEGENDRE[:, -2:].T)


@inlined
def _combine(matrix: Floats, values: Lanes, rows: int) -> Lanes:
    """Σ values[j]·matrix[j], over the first rows."""
    result = broadcast(0.0)
    for row in range(rows):
        result += lane(values, row) * load(matrix, WIDTH * row)
    return result


@inlined
def nodes(centre: float, half_width: float) -> Lanes:
    """The rule's nodes on a cell."""
    return centre + half_width * load(NODES, 0)


@inlined
def integral(values: Lanes) -> float:
    """From -1 to 1, of a function with these values at the nodes."""
    return total(values * load(WEIGHTS, 0))


@lean
def cumulative(values: Lanes) -> Lanes:
    """The integral from -1 up to each node."""
    return _combine(CUMULATIVE, values, WIDTH)


@lean
def derivative(values: Lanes) -> Lanes:
    """At each node. A constant is taken out first, since it would only add rounding."""
    return _combine(_DERIVATIVE, values - lane(values, WIDTH // 2), WIDTH)


@inlined
def at_edge(values: Lanes, side: float) -> float:
    """The value at -1 or +1."""
    return total(values * load(_EDGES, WIDTH if side > 0 else 0))


@inlined
def roughness(values: Lanes) -> float:
    """The size of the last two Legendre coefficients: about the error of interpolation."""
    return abs(total(values * load(_LAST_TWO, 0))) + abs(total(values * load(_LAST_TWO, WIDTH)))


@lean
def power_series(values: Lanes, tolerance: float) -> tuple[Lanes, int]:
    """Coefficients and degree of the shortest polynomial within `tolerance` of the values."""
    coefficients = _combine(_TO_LEGENDRE, values, WIDTH)
    degree = WIDTH - 1
    while degree > 0 and abs(lane(coefficients, degree)) < tolerance:
        degree -= 1
    return _combine(_TO_POWERS, coefficients, degree + 1), degree
