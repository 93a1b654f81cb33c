"""Climb from a pair of starts to a peak, which may lie at an infinite rate."""

import math

import numpy as np

from kernels.fitting.layout import BRIDGE, NEVER_STATIONARY, SHORT
from kernels.fitting.limit import Limit, at_rate, fit_limit, lag_correlation
from kernels.fitting.newton import ABANDONED, CONVERGED, FLAT, INFEASIBLE, UNFINISHED, Peak, ascend
from kernels.fitting.objective import FULL, decoded, objective
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.fitting.resolution import choose_resolution, monte_carlo_error
from kernels.jit import Floats, kernel

# A step of the bridges serves rates up to this much higher, as a logarithm.
_STEP_RANGE = 0.5
# Bridges are made anew if their step should shrink to this share, or their horizon grow by this
# factor; but no more than so many times.
_FINER, _LONGER, _MOST_ROUNDS = 0.6, 1.3, 40
# A start this far below the best is not climbed from; of a longer series, it is not even resolved.
_FAR_BELOW, _WELL_BELOW = 30.0, 5.0
# Consecutive points that correlate more than this are far from independent. Below the second
# figure, the correlation suggests no rate.
_DEPENDENT, _WEAK_CORRELATION = 0.7, 0.05
# Rates are scanned unless a start beats the limit by this much. The scan's step in log rate is
# narrower than any peak, and for a longer series it begins this far above one τ a gap.
_CLEAR_LEAD, _RATE_STEP, _FIRST_RATE = 1.0, 0.6, 0.5
# With fewer transitions than this, a start that is not well below the limit may lead above it.
_MODERATE = 200
# Gains that exceed rounding: of a probe over the limit, a peak over it, and a peak over another.
_PROBE_GAIN, _PEAK_GAIN, _HIGHER_GAIN = 1e-7, 1e-6, 1e-5
# The place among the starts of the one that matches the series' distribution and correlation.
_MATCHED = 2
# Where a path to a known peak is probed, as shares of its length.
_WAYPOINTS = (0.2, 0.6)


@kernel
def _probe(problem: Problem, point: Floats, floor: float) -> float:
    if not abs(point[0]) < math.inf:
        return -math.inf
    choose_resolution(problem, decoded(problem, point))
    return objective(problem, point, FULL, floor)


@kernel
def _climb(problem: Problem, point: Floats, value: float, limit: Limit) -> Peak:
    """Ascend. Bridges are refined on the way, or the climb would feed on their growing bias."""
    choose_resolution(problem, decoded(problem, point))
    sampled, rounds = problem.options.kind == BRIDGE, 0
    while True:
        ceiling, plateau, resolution = limit.ceiling, limit.peak.value, problem.resolution
        if sampled and problem.has_rate:
            ceiling, plateau = min(ceiling, point[0] + _STEP_RANGE), math.inf
        peak = ascend(problem, FULL, point, value, np.int64(0), ceiling, plateau)
        if not sampled or peak.point[0] > limit.ceiling:
            return peak
        choose_resolution(problem, decoded(problem, peak.point))
        finer = problem.resolution[0] < _FINER * resolution[0]
        longer = (
            problem.longest_gap > resolution[1] and problem.resolution[1] > _LONGER * resolution[1]
        )
        if not (finer or longer or peak.outcome == ABANDONED):
            problem.resolution = resolution
            return peak
        point, value, rounds = peak.point, math.nan, rounds + 1
        if rounds == _MOST_ROUNDS:
            return Peak(
                point, _probe(problem, point, -math.inf), UNFINISHED, peak.axes, peak.curvature
            )


@kernel
def _best_rate(problem: Problem, limit: Limit, lowest: float) -> tuple[Floats, float, bool]:
    """Try rates up to the ceiling, where a slight positive correlation would show.

    Returns the best that beats the limit, its value or -∞, and whether every rate could be tried.
    """
    best, best_value, complete = limit.peak.point, -math.inf, True
    log_rate = lowest
    while log_rate < limit.ceiling:
        point = at_rate(limit.peak.point, log_rate)
        value = _probe(problem, point, limit.peak.value)
        complete = complete and value > -math.inf
        if value > max(best_value, limit.peak.value + _PROBE_GAIN):
            best, best_value = point, value
        log_rate += _RATE_STEP
    return best, best_value, complete


@kernel
def _leads_to(problem: Problem, point: Floats, value: float, peak: Peak) -> bool:
    """Whether the likelihood rises all the way from a point to a known peak."""
    if peak.outcome != CONVERGED:
        return False
    direction = shifted(peak.point, point, -1.0)
    for share in _WAYPOINTS:
        previous, value = value, _probe(problem, shifted(point, direction, share), value)
        if not previous <= value <= peak.value + _PEAK_GAIN:
            return False
    return True


@kernel
def _peak_or_limit(problem: Problem, peak: Peak, limit: Limit, complete: bool) -> tuple[Peak, bool]:
    """The limit wins a tie, provided that the scan of the rates was `complete`."""
    sampled, plateau, margin = problem.options.kind == BRIDGE, limit.peak.value, _PEAK_GAIN
    if sampled and plateau > -math.inf and peak.outcome != INFEASIBLE:
        margin = math.inf
        if peak.outcome != ABANDONED:
            objective(problem, peak.point, FULL, -math.inf)
            margin = max(_PEAK_GAIN, monte_carlo_error(problem))
    if (
        plateau == -math.inf
        or peak.value > plateau + margin
        or (sampled and peak.outcome == INFEASIBLE)
    ):
        return peak, False
    if not complete:
        outcome = INFEASIBLE if sampled else UNFINISHED
        return Peak(peak.point, peak.value, outcome, peak.axes[:0], peak.curvature), False
    return limit.peak, True


@kernel
def climb_full(problem: Problem, points: Floats, cutoff: float) -> tuple[Peak, bool]:
    """The peak, and whether it is the limit of independent points.

    Starts below `cutoff` are not climbed from.
    """
    count, sampled = len(problem.moves.gap), problem.options.kind == BRIDGE
    short, correlation = count < SHORT, lag_correlation(problem)
    # Safest last, as they are tried from the end: the floor then spares a poor start its cost.
    starts = [points[1], points[0]]
    limit = Limit(Peak(points[0], -math.inf, INFEASIBLE, points, points[0]), math.nan, math.inf)
    has_limit = problem.has_rate and problem.options.stationarity != NEVER_STATIONARY
    if has_limit and (short or correlation < _DEPENDENT or problem.drift_terms == 0):
        found = fit_limit(problem, points[0])
        limit = found if found.peak.value > -math.inf else limit
        if correlation > _WEAK_CORRELATION:
            starts.append(at_rate(limit.peak.point, limit.unit + math.log(-math.log(correlation))))
    plateau = limit.peak.value
    has_one_peak = problem.closed and not short and not sampled

    values, best, complete = np.full(len(starts) + 1, -math.inf), len(starts) - 1, True
    cheap_only = problem.cheap_only
    for index in range(len(starts) - 1, -1, -1):
        is_matched = index == _MATCHED
        # A limit on a ridge may lie so far along it that only the expensive methods would serve.
        problem.cheap_only = cheap_only or (
            is_matched and limit.peak.outcome == FLAT and not sampled
        )
        floor = max(max(values[best], plateau) - (_FAR_BELOW if short else _WELL_BELOW), cutoff)
        values[index] = _probe(problem, starts[index], floor)
        best, problem.cheap_only = index if values[index] > values[best] else best, cheap_only
        if is_matched and has_one_peak and values[index] > plateau + _CLEAR_LEAD:
            break
    if max(values[best], plateau) < cutoff:
        return Peak(starts[best], -math.inf, ABANDONED, points, points[0]), False
    if values[best] < plateau + _CLEAR_LEAD:
        lowest = limit.unit + (0.0 if short else _FIRST_RATE)
        point, values[-1], complete = _best_rate(problem, limit, lowest)
        best = len(starts) if values[-1] > values[best] else best
        starts.append(point)

    outcome = ABANDONED if values[best] > -math.inf else INFEASIBLE
    peak, resolution = (
        Peak(starts[best], values[best], outcome, points, points[0]),
        problem.resolution,
    )
    promising = values[best] > plateau - (_WELL_BELOW if count < _MODERATE else 0.0)
    promising = promising or short or correlation * math.sqrt(count) > 1.0
    for turn in range((len(starts) if short else 1) if promising else 0):
        index = (best + turn) % len(starts)
        if values[index] > values[best] - _FAR_BELOW and not _leads_to(
            problem, starts[index], values[index], peak
        ):
            # A probe that ended below its floor may have been rough.
            known = values[index] if index == best and values[index] > plateau else math.nan
            climbed = _climb(problem, starts[index], known, limit)
            # A bridge climb that passed the ceiling is on its way to the limit.
            if not (sampled and climbed.outcome == ABANDONED) and (
                climbed.value > peak.value + _HIGHER_GAIN or peak.outcome == ABANDONED
            ):
                peak, resolution = climbed, problem.resolution
    problem.resolution = resolution
    return _peak_or_limit(problem, peak, limit, complete)
