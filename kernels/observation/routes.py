"""Whether the contour of a step serves the jumps that the posterior makes across it.

Distances are in standard deviations of the step. To the propagator e^(-j²/2) of a jump j ≥ 0, the
midpoint rule on a contour of offset a adds two images, a period P to either side. They change it by

    exp[P (j - a - P/2)]    and    exp[P (a - j - P/2)].

Averaged over a posterior of j with mean m and variance v, both must stay below ε.
Rounding is not in this, but in the `error` that the passes carry.
"""

import math

from kernels.chart import generator
from kernels.exact.contour import OFFSET, PERIOD
from kernels.jit import lean
from kernels.layout import Sde
from kernels.observation.layout import Windows
from kernels.quadrature import integral, nodes
from kernels.simd.lanes import WIDTH, lane, sqrt

# ε: the share of L that a step may change before it takes a slower route. Fifty keep the promise.
_STEP_ERROR = 2e-5
# A strong drift makes a long jump rarer than its image, so m may pass a by no more than this.
_REACH = 3.5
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
def _accurate_offsets(m: float, v: float) -> tuple[float, float]:
    """The least and the greatest a. The second image weighs most at j = m - Pv, or else at 0."""
    P = PERIOD
    leeway = 0.5 * P + math.log(_STEP_ERROR) / P
    least = m + max(0.5 * P * v - leeway, -_REACH)
    return least, leeway + (m - 0.5 * P * v if m >= P * v else m * m / (2.0 * P * v))


@lean
def review_route(
    sde: Sde, windows: Windows, i: int, gap: float, before: Moments, after: Moments, error: float
) -> bool:
    """Whether the step to time i was accurate. If not, it gets another route."""
    route = windows.route[i]
    if route == math.inf:
        return True
    m, v = _jump(sde, gap, before, after)
    least, greatest = _accurate_offsets(m, v)
    if error < _STEP_ERROR and least <= max(OFFSET, route) <= greatest:
        return True
    # Rounding is least at a = m. A contour within one of the last would do no better.
    a = min(max(m, least), greatest)
    is_better = least <= greatest and abs(a - route) > 1.0 and OFFSET < a < _LARGEST_OFFSET
    windows.route[i] = a if is_better else math.inf
    return False
