"""Find the peaks of the stationary density of s, with no knowledge of their scale.

A slope is that of the level in s. A peak's width is the distance in which it falls by about 1.
"""

import math

from kernels.chart import depth_limit, is_identity, log_slopes, rounding, ulp
from kernels.jit import lean
from kernels.layout import Sde
from kernels.simd.elementary import exp
from kernels.simd.lanes import WIDTH, broadcast, lane, lane_numbers, largest, where_less

# Probes for a further peak are at distances in this ratio, out to this multiple of the first.
_PROBE_RATIO, _SEARCH_RANGE = 2.0**0.25, 1e10
# In a log chart a basin is as wide far away as nearby, so there the probes stay this close.
_LOG_SPACING, _LOG_RANGE = 0.5, 40.0
# A rise of less than this, over the distance from the last peak, may be rounding.
_LEAST_RISE = 1e-6
# The first probes for the mode: on the real line a share of the hint, and at least the second,
# which no unit reaches; in a log chart, the third.
_FIRST_SHARE, _FIRST_DISTANCE, _FIRST_LOG_DISTANCE = 1e-9, 1e-40, 1e-3
# Across a bracket with less fall than this, and in a log chart shorter, the slope is near linear.
_LINEAR_FALL, _LINEAR_LOG_LENGTH = 0.3, 0.5
# Each round narrows a bracket 17-fold: these take it from 1e35 widths down to one ulp.
_MOST_ROUNDS = 40
# A width is tested on a ladder of eight rungs a side in this ratio. A ladder that misses moves by
# six rungs, and may do so until it has crossed the range of doubles.
_RUNG, _MOST_LADDERS = 4.0, 60


@lean
def _true_width(sde: Sde, peak: float, width: float) -> float:
    """`width` if the log density falls by about 1 within a hundredfold of it; else where it does.

    The curvature says nothing of a flat top or a kink.
    """
    sides = where_less(lane_numbers(), 7.5, -1.0, 1.0)
    # Powers from -3.9 to 3.1 on each side. Whole ones would put a fall of exactly 1 on a rung.
    ladder = exp((lane_numbers() - 4.0 * sides - 7.9) * math.log(_RUNG))
    for attempt in range(_MOST_LADDERS):
        distance = width * ladder
        fall = abs(log_slopes(sde, peak + sides * distance)[0] * distance)
        inside = largest(where_less(fall, 1.0, distance, 0.0))
        outside = -largest(where_less(fall, 1.0, -math.inf, -distance))
        if inside > 0 and outside < math.inf:
            return outside if attempt else width
        width *= _RUNG**6 if inside > 0 else _RUNG**-6
    return math.nan


@lean
def _close_in(sde: Sde, inner: float, outer: float, side: float) -> tuple[float, float]:
    """The first peak from a point where the density rises to one where it falls, and its width."""
    ends = log_slopes(sde, where_less(lane_numbers(), 0.5, inner, outer))[0]
    inner_slope, outer_slope = lane(ends, 0), lane(ends, 1)
    for _ in range(_MOST_ROUNDS):
        fall = (inner_slope - outer_slope) * (outer - inner)
        if 0 < fall < _LINEAR_FALL and (
            is_identity(sde) or abs(outer - inner) < _LINEAR_LOG_LENGTH
        ):
            peak = inner + (outer - inner) * inner_slope / (inner_slope - outer_slope)
            return peak, _true_width(sde, peak, abs(outer - inner) / math.sqrt(fall))
        if fall == 0 or abs(outer - inner) <= ulp(sde, outer):
            break
        probes = inner + (outer - inner) * (lane_numbers() + 1.0) / (WIDTH + 1)
        slopes = log_slopes(sde, probes)[0]
        for index in range(WIDTH):
            if side * lane(slopes, index) < 0:
                outer, outer_slope = lane(probes, index), lane(slopes, index)
                break
            inner, inner_slope = lane(probes, index), lane(slopes, index)
    return outer, _true_width(sde, outer, max(abs(outer - inner), ulp(sde, outer)))


@lean
def find_mode(sde: Sde, hint: float) -> tuple[float, float]:
    """A peak uphill of `hint` and its width; NaN if the density only rises."""
    inner = hint
    side = -1.0 if lane(log_slopes(sde, broadcast(hint))[0], 0) < 0 else 1.0
    limit = depth_limit(sde, side)
    reach = _FIRST_LOG_DISTANCE
    if is_identity(sde):
        reach = max(_FIRST_SHARE * abs(hint), _FIRST_DISTANCE)
    while side * inner < limit:
        probes = hint + side * reach * exp(lane_numbers() * math.log(2.0))
        probes = where_less(side * probes, limit, probes, side * limit)
        slopes = log_slopes(sde, probes)[0]
        for index in range(WIDTH):
            if side * lane(slopes, index) < 0:
                return _close_in(sde, inner, lane(probes, index), side)
            inner = lane(probes, index)
        reach *= 2.0**WIDTH
    return math.nan, math.nan


@lean
def next_peak(sde: Sde, last: float, start: float, side: float) -> tuple[float, float]:
    """The first peak beyond `start`, itself beyond the peak `last`, and its width.

    The peak is NaN if the density only falls there, and infinite if it ends by rising, or by
    falling too slowly to be normalised.
    """
    distance, rising, gain = max(side * (start - last), ulp(sde, last)), math.nan, math.nan
    furthest, limit = _SEARCH_RANGE * distance, depth_limit(sde, side)
    ladder = exp((lane_numbers() + 1.0) * math.log(_PROBE_RATIO))
    while 0 < distance < (furthest if math.isnan(rising) else math.inf):
        steps = distance * ladder
        if distance < _LOG_RANGE and not is_identity(sde):
            even = distance + _LOG_SPACING * (lane_numbers() + 1.0)
            steps = where_less(steps, even, steps, even)
        probes = last + side * steps
        gains = side * log_slopes(sde, probes)[0] * steps
        for index in range(WIDTH):
            probe = lane(probes, index)
            if side * probe > limit:
                return math.nan if math.isnan(rising) else side * math.inf, math.nan
            if lane(gains, index) > _LEAST_RISE + lane(steps, index) * rounding(sde, probe):
                rising = probe
            elif lane(gains, index) < 0 and not math.isnan(rising):
                return _close_in(sde, rising, probe, side)
        distance, gain = lane(steps, WIDTH - 1), lane(gains, WIDTH - 1)
    return side * math.inf if is_identity(sde) and gain > -1.0 else math.nan, math.nan
