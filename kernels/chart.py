"""The coordinate s, which maps the domain onto the real line: x, log x or logit x.

In s the generator is (∂² + g ∂)/R, and a singular boundary is a smooth exponential tail.
The unnormalised stationary density is R e^Γ, with Γ = ∫g ds, and dy = √(R/2) ds.
"""

import math

from kernels.jit import inlined, lean
from kernels.layout import (
    COEFFICIENTS,
    DENSITY_SLOPE,
    DERIVATIVES,
    DIFFUSION,
    DRIFT,
    KINK,
    KINKS,
    NOISE_SLOPE,
    REGULARITY,
    SMOOTH,
    Sde,
)
from kernels.program import output, run, scalar
from kernels.simd.elementary import exp, log
from kernels.simd.lanes import WIDTH, Lanes, lane, lane_numbers, spread, where_less

# Further out, squares of x would leave the range of doubles.
_DEPTH = 330.0
# Nearer than e^-30 to an end that is not 0, x has too few digits left.
_ROUNDED_DEPTH = 30.0
# This far before that limit, x still has half of them.
_HALF_THE_DIGITS = 12.0
# A density that falls more slowly than this in s, at the end of the chart, counts as level.
_LEVEL = 3e-7


@inlined
def is_identity(sde: Sde) -> bool:
    return sde.low == -math.inf and sde.high == math.inf


@lean
def to_chart(sde: Sde, x: Lanes) -> Lanes:
    if is_identity(sde):
        return x
    above = x - sde.low if sde.low > -math.inf else spread(1.0)
    below = sde.high - x if sde.high < math.inf else spread(1.0)
    return log(above / below)


@lean
def from_chart(sde: Sde, s: Lanes) -> Lanes:
    if is_identity(sde):
        return s
    grown = exp(s)
    if sde.high == math.inf:
        return sde.low + grown
    if sde.low == -math.inf:
        return sde.high - 1.0 / grown
    return sde.low + (sde.high - sde.low) / (1.0 + 1.0 / grown)


@inlined
def stretch(sde: Sde, x: Lanes) -> tuple[Lanes, Lanes]:
    """J = dx/ds, and dJ/dx."""
    if is_identity(sde):
        return spread(1.0), spread(0.0)
    if sde.high == math.inf:
        return x - sde.low, spread(1.0)
    if sde.low == -math.inf:
        return sde.high - x, spread(-1.0)
    length = sde.high - sde.low
    return (x - sde.low) * (sde.high - x) / length, (sde.high + sde.low - 2.0 * x) / length


@lean
def generator(sde: Sde, s: Lanes) -> tuple[Lanes, Lanes]:
    """g and R at s; NaN where the diffusion is not positive."""
    x = from_chart(sde, s)
    jacobian, bend = stretch(sde, x)
    run(sde.program, COEFFICIENTS, x)
    diffusion = output(sde.program, DIFFUSION)
    inverse = where_less(0.0, diffusion, 1.0 / diffusion, math.nan)
    ratio = jacobian * inverse
    return 2.0 * ratio * (output(sde.program, DRIFT) * inverse) - bend, 2.0 * ratio * ratio


@lean
def log_slopes(sde: Sde, s: Lanes) -> tuple[Lanes, Lanes]:
    """Derivatives in s of the log stationary density of s, and of log R."""
    x = from_chart(sde, s)
    jacobian, bend = stretch(sde, x)
    run(sde.program, DERIVATIVES, x)
    return (
        jacobian * output(sde.program, DENSITY_SLOPE) + bend,
        2.0 * (bend - jacobian * output(sde.program, NOISE_SLOPE)),
    )


@lean
def depth_limit(sde: Sde, side: float) -> float:
    """How far s can be followed to the left (side -1) or right (+1), as side·s."""
    end, other = (sde.low, sde.high) if side < 0 else (sde.high, sde.low)
    if is_identity(sde):
        return math.exp(_DEPTH)
    if end == 0.0 or math.isinf(end):
        return _DEPTH
    length = 1.0 if math.isinf(other) else abs(other - end)
    return _ROUNDED_DEPTH + math.log(length / abs(end))


@lean
def rounding(sde: Sde, s: float) -> float:
    """The relative noise in g and R near s that comes from rounding x."""
    side = -1.0 if s < 0 else 1.0
    limit = depth_limit(sde, side)
    return 0.0 if limit >= _DEPTH else 2e-15 * math.exp(side * s - limit + _ROUNDED_DEPTH)


@lean
def log_weight_error(sde: Sde, s: Lanes) -> Lanes:
    """What rounding x has added to log R near an end that is not 0, where R is exponential in s."""
    return log_slopes(sde, s)[1] * (to_chart(sde, from_chart(sde, s)) - s)


@inlined
def grain(sde: Sde, s: float) -> float:
    """The least change of s that x can show. It limits how smooth g can look."""
    return 2.2e-16 * max(abs(s), 0.0 if is_identity(sde) else 1.0)


@lean
def drains(sde: Sde, side: float) -> bool:
    """Whether the stationary density of s fails to fall toward an end of a log or logit chart.

    Such an end cannot reflect: a path that gets there stays.
    """
    limit = depth_limit(sde, side)
    depth = 0.5 * limit if limit >= _DEPTH else limit - _HALF_THE_DIGITS
    probes = where_less(lane_numbers(), 1.5, depth - lane_numbers(), limit)
    fall = -side * log_slopes(sde, side * probes)[0]
    # The fall nears its limit as e^-depth. At the limit itself it may be noisy.
    settled = lane(fall, 0) + (lane(fall, 0) - lane(fall, 1)) / (math.e - 1.0)
    return min(settled, lane(fall, 0) + 1e-3) < _LEVEL and not lane(fall, 2) > 0.05


@inlined
def absorbs(sde: Sde, side: float) -> bool:
    """Whether a path that reaches an end stays there."""
    return side < 0 if sde.absorbing else not is_identity(sde) and drains(sde, side)


@lean
def first_kink(sde: Sde, start: float, end: float) -> float:
    """The first s after `start` at which a formula has a kink, or else `end`."""
    if scalar(sde.program, REGULARITY) == SMOOTH:
        return end
    margin = max(1e-12 * abs(end - start), 8.0 * grain(sde, start))
    if not abs(end - start) > margin:
        return end
    before, after = start + math.copysign(margin, end - start), end
    for _ in range(14):
        probes = before + (after - before) * lane_numbers() / (WIDTH - 1)
        run(sde.program, KINKS, from_chart(sde, probes))
        signs, index = output(sde.program, KINK), 1
        while index < WIDTH and (lane(signs, index) < 0) == (lane(signs, 0) < 0):
            index += 1
        if index == WIDTH:
            break
        before, after = lane(probes, index - 1), lane(probes, index)
    return after
