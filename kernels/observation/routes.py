"""Whether the contour of a step serves the jumps that the posterior makes across it.

Distances are in standard deviations of the step. The midpoint rule on a contour of offset a adds
to the propagator e^(-j²/2) an image of it, e^(-aP - (P - j)²/2), one period P away. If the jump j
has the posterior mean m and variance v, that image changes L by the share

    exp[P (m + Pv/2 - a - P/2)].

Rounding is not in this, but in the `doubt` that the passes carry.
"""

import math

from kernels.chart import generator
from kernels.exact.inversion import OFFSET, PERIOD
from kernels.jit import lean
from kernels.layout import Sde
from kernels.observation.layout import Windows
from kernels.quadrature import integral, nodes
from kernels.simd.lanes import WIDTH, lane, sqrt

# The share of L that a step may change before it takes a dearer route: fifty such keep the promise.
_STEP_ERROR = 2e-5
# With a larger offset the solutions overflow.
_LARGEST_OFFSET = 22.0

Moments = tuple[float, float]


@lean
def _jump(sde: Sde, gap: float, before: Moments, after: Moments) -> Moments:
    """m and v, from the posterior mean and variance of s at the step's two ends.

    A Gaussian step ties states of variances v₀ and v₁ by a covariance c with c² + c = v₀v₁.
    """
    distance = after[0] - before[0]
    per_s = sqrt(0.5 * generator(sde, before[0] + distance * nodes(0.5, 0.5))[1] / gap)
    v0, v1 = before[1] * lane(per_s, 0) ** 2, after[1] * lane(per_s, WIDTH - 1) ** 2
    c = math.sqrt(0.25 + v0 * v1) - 0.5
    return 0.5 * abs(distance) * integral(per_s), min(1.0, v0 + v1 - 2.0 * c)


@lean
def review_route(
    sde: Sde, windows: Windows, i: int, gap: float, before: Moments, after: Moments, doubt: float
) -> bool:
    """Whether the step to time i was accurate. If not, it gets another route."""
    route = windows.route[i]
    if route == math.inf:
        return True
    (m, v), a, P = _jump(sde, gap, before, after), max(OFFSET, route), PERIOD
    if doubt < _STEP_ERROR and P * (m + 0.5 * P * v - a - 0.5 * P) < math.log(_STEP_ERROR):
        return True
    # A contour within one standard deviation of the last would do no better.
    a = m + v
    windows.route[i] = a if abs(a - route) > 1.0 and OFFSET < a < _LARGEST_OFFSET else math.inf
    return False
