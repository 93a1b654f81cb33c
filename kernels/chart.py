"""The coordinate s, which maps the domain onto the real line: x, log x or logit x.

For dX = A dt + B dW, with J = dx/ds:

    R = 2J²/B²,  g = 2AJ/B² - dJ/dx,  Γ = ∫g ds.

The generator is then (∂² + g ∂)/R, the stationary density of s is proportional to R e^Γ, and
y = ∫dx/B has dy = √(R/2) ds. A singular boundary becomes a smooth exponential tail.
`side` is -1 for the left and +1 for the right.

The map is that of `kernels.bounds`, on lanes. Its rounding is part of the series that a seed gives.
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
from kernels.simd.lanes import WIDTH, Lanes, broadcast, lane, lane_numbers, where_less

# Further out, squares of x would leave the range of doubles.
_DEPTH = 330.0
# Nearer than e^-30 to an end that is not 0, x has too few digits left.
_ROUNDED_DEPTH = 30.0
# This far before that limit, x still has half of them.
_HALF_THE_DIGITS = 12.0
# A density that falls more slowly than this in s, at the end of the chart, counts as level.
_LEVEL = 3e-7
# Extrapolation may add this much to a fall. One above the second, at the limit itself, is no noise.
_MOST_CORRECTION, _CLEAR_FALL = 1e-3, 0.05
# The spacing of doubles near 1, and the error of a formula of about ten operations.
_EPSILON, _FORMULA_ERROR = 2.2e-16, 2e-15
# Rounded nodes make a smooth function look rough by up to this many ulps over the half-width.
_ULPS = 8.0
# A kink within this share of a stretch from its start is the one that the caller has just reached.
_KINK_MARGIN = 1e-12
# Each round narrows a kink down 15-fold, so these exhaust a double.
_KINK_ROUNDS = 14


@inlined
def is_identity(sde: Sde) -> bool:
    """Whether s is x itself."""
    return sde.low == -math.inf and sde.high == math.inf


@lean
def to_chart(sde: Sde, x: Lanes) -> Lanes:
    """s = log((x - low)/(high - x)), without the factor of an infinite end."""
    if is_identity(sde):
        return x
    above = x - sde.low if sde.low > -math.inf else broadcast(1.0)
    below = sde.high - x if sde.high < math.inf else broadcast(1.0)
    return log(above / below)


@lean
def from_chart(sde: Sde, s: Lanes) -> Lanes:
    """x at s."""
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
        return broadcast(1.0), broadcast(0.0)
    if sde.high == math.inf:
        return x - sde.low, broadcast(1.0)
    if sde.low == -math.inf:
        return sde.high - x, broadcast(-1.0)
    length = sde.high - sde.low
    return (x - sde.low) * (sde.high - x) / length, (sde.high + sde.low - 2.0 * x) / length


@lean
def generator(sde: Sde, s: Lanes) -> tuple[Lanes, Lanes]:
    """g and R at s; NaN where the diffusion is not positive."""
    x = from_chart(sde, s)
    J, dJ_dx = stretch(sde, x)
    run(sde.program, COEFFICIENTS, x)
    A, B = output(sde.program, DRIFT), output(sde.program, DIFFUSION)
    # B is never squared, since that could overflow.
    over_B = where_less(0.0, B, 1.0 / B, math.nan)
    dy_ds = J * over_B
    return 2.0 * dy_ds * (A * over_B) - dJ_dx, 2.0 * dy_ds * dy_ds


@lean
def log_slopes(sde: Sde, s: Lanes) -> tuple[Lanes, Lanes]:
    """d log(R e^Γ)/ds = J·d log ρ(x)/dx + dJ/dx, and d log R/ds = 2(dJ/dx - J·d log B/dx)."""
    x = from_chart(sde, s)
    J, dJ_dx = stretch(sde, x)
    run(sde.program, DERIVATIVES, x)
    return (
        J * output(sde.program, DENSITY_SLOPE) + dJ_dx,
        2.0 * (dJ_dx - J * output(sde.program, NOISE_SLOPE)),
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
    return 0.0 if limit >= _DEPTH else _FORMULA_ERROR * math.exp(side * s - limit + _ROUNDED_DEPTH)


@lean
def log_weight_error(sde: Sde, s: Lanes) -> Lanes:
    """What rounding x has added to log R near an end that is not 0, where R is exponential in s."""
    return log_slopes(sde, s)[1] * (to_chart(sde, from_chart(sde, s)) - s)


@inlined
def ulp(sde: Sde, s: float) -> float:
    """The least change of s that x can show. It limits how smooth g can look."""
    return _EPSILON * max(abs(s), 0.0 if is_identity(sde) else 1.0)


@inlined
def ulp_roughness(sde: Sde, s: float, half_width: float) -> float:
    """The relative roughness that this rounding alone gives a function on a cell about s."""
    return _ULPS * ulp(sde, s) / half_width


@lean
def traps(sde: Sde, side: float) -> bool:
    """Whether the stationary density of s fails to fall toward an end of a log or logit chart.

    Such an end cannot reflect: a path that gets there stays.
    """
    limit = depth_limit(sde, side)
    depth = 0.5 * limit if limit >= _DEPTH else limit - _HALF_THE_DIGITS
    probes = where_less(lane_numbers(), 1.5, depth - lane_numbers(), limit)
    fall = -side * log_slopes(sde, side * probes)[0]
    # The fall nears its limit as e^-depth. At the limit itself it may be noisy.
    fall_limit = lane(fall, 0) + (lane(fall, 0) - lane(fall, 1)) / (math.e - 1.0)
    return (
        min(fall_limit, lane(fall, 0) + _MOST_CORRECTION) < _LEVEL
        and not lane(fall, 2) > _CLEAR_FALL
    )


@inlined
def absorbs(sde: Sde, side: float) -> bool:
    """Whether a path that reaches an end stays there."""
    return side < 0 if sde.absorbing else not is_identity(sde) and traps(sde, side)


@lean
def first_kink(sde: Sde, start: float, end: float) -> float:
    """The first s after `start` at which a formula has a kink, or else `end`."""
    if scalar(sde.program, REGULARITY) == SMOOTH:
        return end
    margin = max(_KINK_MARGIN * abs(end - start), _ULPS * ulp(sde, start))
    if not abs(end - start) > margin:
        return end
    before, after = start + math.copysign(margin, end - start), end
    for _ in range(_KINK_ROUNDS):
        probes = before + (after - before) * lane_numbers() / (WIDTH - 1)
        run(sde.program, KINKS, from_chart(sde, probes))
        signs, index = output(sde.program, KINK), 1
        while index < WIDTH and (lane(signs, index) < 0) == (lane(signs, 0) < 0):
            index += 1
        if index == WIDTH:
            break
        before, after = lane(probes, index - 1), lane(probes, index)
    return after
