"""The direct path between two points, as the WKB approximation sees it.

In y the transform of K falls as e^(-∫p dy), with the momentum p = √(2(V + λ)) and the potential V
of `layout`. Its derivatives in λ are the cumulants of the time of passage.
"""

from typing import NamedTuple

from kernels.chart import depth_limit, first_kink, from_chart, generator, is_identity, ulp
from kernels.jit import lean
from kernels.layout import POTENTIAL, POTENTIAL_ONLY, Sde
from kernels.program import output, run
from kernels.quadrature import integral, nodes
from kernels.simd.lanes import Lanes, broadcast, lane, largest, sqrt, total
from kernels.simd.records import laid_over, record

# A path whose log weight is this much lower does not compete: e^-16 = 1e-7.
_OUTWEIGHED = 16.0
# A detour is followed in panels. The first would pay a fifth of its cost if p stayed the same, and
# each then grows, or shrinks before an obstacle, by these factors.
_FIRST_SHARE, _GROW, _SHRINK, _MOST_TRIES = 0.1, 1.5, 0.3, 30
# In a log or logit chart V is a sum of exponentials of s, which a wider panel would not resolve.
_WIDEST = 2.0
# The search for kinks starts this share of a panel inside the path, to see one at its very end.
_OVERLAP = 1e-6


@record
class Panel:
    """Sixteen nodes of a quadrature along the path."""

    V: Lanes
    dy: Lanes


Path = list[Panel]
path_in = laid_over(Panel)


class Moments(NamedTuple):
    action: float  # ∫p dy
    time: float  # ∫dy/p
    variance: float  # ∫dy/p³
    skewness: float  # 3∫dy/p⁵


@lean
def potential(sde: Sde, s: Lanes) -> Lanes:
    """V."""
    run(sde.program, POTENTIAL_ONLY, from_chart(sde, s))
    return output(sde.program, POTENTIAL)


@lean
def moments(path: Path, panels: int, lam: float) -> Moments:
    action = time = variance = skewness = broadcast(0.0)
    for index in range(panels):
        p_squared = 2.0 * (path[index].V + lam)
        dt = path[index].dy / sqrt(p_squared)
        action, time = action + dt * p_squared, time + dt
        variance, skewness = variance + dt / p_squared, skewness + dt / p_squared / p_squared
    return Moments(total(action), total(time), total(variance), 3.0 * total(skewness))


@lean
def loss_between(path: Path, panels: int, t: float, lam: float, safe: float) -> float:
    """How much higher λt - ∫p dy is at `safe` than at `lam`.

    For weak noise each is too large to have digits left, so p′ - p is taken as 2(λ′ - λ)/(p′ + p).
    """
    time = broadcast(0.0)
    for index in range(panels):
        V = path[index].V
        time += 2.0 * path[index].dy / (sqrt(2.0 * (V + safe)) + sqrt(2.0 * (V + lam)))
    return (safe - lam) * (t - total(time))


@lean
def lowest_potential(path: Path, panels: int) -> float:
    lowest = -largest(-path[0].V)
    for index in range(1, panels):
        lowest = min(lowest, -largest(-path[index].V))
    return lowest


@lean
def _has_barrier(sde: Sde, edge: float, side: float, lam: float, needed: float) -> bool:
    """Whether ∫p dy beyond `edge` reaches `needed` before a well, a kink or a boundary."""
    g, R = generator(sde, broadcast(edge))
    h = _FIRST_SHARE * needed / lane(sqrt(0.25 * g * g + lam * R), 0)
    for _ in range(_MOST_TRIES):
        h = max(h, 4.0 * ulp(sde, edge)) if is_identity(sde) else min(h, _WIDEST)
        s, end = nodes(edge + side * h, h), edge + 2.0 * side * h
        cost = h * integral(sqrt(generator(sde, s)[1] * (potential(sde, s) + lam)))
        is_open = cost > 0 and side * end < depth_limit(sde, side)
        if is_open and first_kink(sde, edge - side * _OVERLAP * h, end) == end:
            edge, needed, h = end, needed - cost, _GROW * h
        else:
            h *= _SHRINK
        if needed < 0:
            return True
    return False


@lean
def is_isolated(sde: Sde, lower: float, upper: float, lam: float, loss: float) -> bool:
    """Whether detours are negligible beside the direct path.

    At any λ ≥ 0 a detour costs 2∫p dy, but the direct path is e^loss below its bound there.
    """
    needed = 0.5 * (loss + _OUTWEIGHED)
    return _has_barrier(sde, lower, -1.0, lam, needed) and _has_barrier(
        sde, upper, 1.0, lam, needed
    )
