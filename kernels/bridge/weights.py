"""Average the weights w = exp(-∫W dt) over the bridges of one transition.

The integral is a trapezoid sum, so the bias is of second order in the step. A path and its mirror
image cancel the part of log w that is linear in their deviation from the mean path. The control

    C = ∫ ½W″·((y - mean)² - variance) dt

has the mean zero, and cancels most of the quadratic part.
"""

import math

import numpy as np

from kernels.bridge.boundary import step_correction
from kernels.bridge.paths import STRETCH, Bridge, Paths, Point, draw, find_potentials, paths_in
from kernels.bridge.reference import steps_in
from kernels.chart import from_chart
from kernels.jit import Floats, inlined, lean
from kernels.lamperti import move
from kernels.layout import EXPONENT, POTENTIAL, POTENTIAL_ONLY, Sde
from kernels.program import output, run, scalar
from kernels.simd.elementary import exp
from kernels.simd.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    lane,
    lane_numbers,
    largest,
    total,
    where_less,
)

# A path within this times (ν + ½)√dt of the boundary counts as crossing it. It should weigh next to
# nothing, but V's milder singular terms would give it an unbounded weight, which a fit would climb.
_GRAZING = 0.02
# The differences for `estimate_curvature` are this many stationary standard deviations apart.
_DIFFERENCE = 0.5


@inlined
def excess_potential(sde: Sde, kappa: float, x: Lanes, y: Lanes) -> Lanes:
    """W."""
    run(sde.program, POTENTIAL_ONLY, x)
    return output(sde.program, POTENTIAL) - (0.5 * kappa * kappa) * y * y


@lean
def _correct_step(paths: Paths, bridge: Bridge, n: int, boundary: float, margin: float) -> None:
    """Add the boundary's correction for the step after point n; NaN within `margin` of it."""
    inward = math.copysign(1.0, bridge.y0 - boundary)
    for mirror in range(2):
        d0, d1 = paths.points[n].y[mirror] - boundary, paths.points[n + 1].y[mirror] - boundary
        correction = bridge.correction * step_correction(bridge.nu, d0, d1, bridge.dt)
        paths.log_weight[mirror] += where_less(margin, inward * d1, correction, math.nan)


@inlined
def _place(point: Point, y: Lanes, image: Lanes, mean: float, variance: float) -> None:
    point.y[0], point.y[1], point.mean, point.variance = y, image, mean, variance


@lean
def _log_weights(
    sde: Sde, paths: Paths, bridge: Bridge, rule: Floats, key: np.uint64, counter: int
) -> tuple[Lanes, Lanes, Lanes]:
    """-∫W dt over the inner points of sixteen paths and of their images, and C."""
    boundary = bridge.y0 - bridge.x0 / ((1.0 - scalar(sde.program, EXPONENT)) * bridge.B0)
    margin = _GRAZING * (bridge.nu + 0.5) * math.sqrt(bridge.dt)
    points, inner = paths.points, len(rule) - 1
    _place(points[0], broadcast(bridge.y0), broadcast(bridge.y0), bridge.y0, 0.0)
    for mirror in range(2):
        paths.x[mirror], paths.log_weight[mirror] = broadcast(bridge.x0), broadcast(0.0)
    W_sum, image_W_sum, control = broadcast(0.0), broadcast(0.0), broadcast(0.0)
    for first in range(0, inner, STRETCH):
        count = min(STRETCH, inner - first)
        draw(paths, bridge, steps_in(rule), first, count, key, counter)
        find_potentials(sde, paths, bridge, count)
        for n in range(1, count + 1):
            point = points[n]
            y, image, deviation = point.y[0], point.y[1], point.y[0] - point.mean
            W_sum += point.V[0] - 0.5 * bridge.kappa**2 * y * y
            image_W_sum += point.V[1] - 0.5 * bridge.kappa**2 * image * image
            curvature = bridge.curvature[0] + bridge.curvature[1] * point.mean
            control += curvature * (deviation * deviation - point.variance)
        for n in range(count if bridge.correction > 0 else 0):
            _correct_step(paths, bridge, n, boundary, margin)
        last = points[count]
        _place(points[0], last.y[0], last.y[1], last.mean, last.variance)
    if bridge.correction > 0:
        _place(points[1], broadcast(bridge.y1), broadcast(bridge.y1), bridge.y1, 0.0)
        _correct_step(paths, bridge, np.int64(0), boundary, 0.0)
    return (
        paths.log_weight[0] - bridge.dt * W_sum,
        paths.log_weight[1] - bridge.dt * image_W_sum,
        bridge.dt * control,
    )


@lean
def average_weight(
    sde: Sde, bridge: Bridge, rule: Floats, count: int, key: np.uint64, work: Floats
) -> tuple[float, float, float]:
    """log E[w] from `count` paths, its standard error, and the effective number of paths.

    With P the sum of a pair's weights, the estimate is log(mean w) + mean C. Its variance is that
    of P/(mean P) + C, over the number of pairs less one.
    """
    pairs, paths = (count + 1) // 2, paths_in(work)[0]
    peak = -1e300  # The weights are summed in units of e^peak.
    sum_P, sum_PP, sum_ww, sum_C, sum_CC, sum_PC = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for first in range(0, pairs, WIDTH):
        log_w, log_image, C = _log_weights(
            sde, paths, bridge, rule, key, first // WIDTH * len(rule)
        )
        # Spare lanes count as zero, and so does the NaN of a path that left the domain.
        bound = where_less(lane_numbers(), pairs - first - 0.5, math.inf, -math.inf)
        log_w = where_less(log_w, bound, log_w, -math.inf)
        log_image = where_less(log_image, bound, log_image, -math.inf)
        C = where_less(0.0, bound, C, 0.0)
        top = largest(where_less(log_w, log_image, log_image, log_w))
        if top > peak:
            shrink = math.exp(peak - top) if first else 0.0
            peak, sum_P, sum_PC = top, sum_P * shrink, sum_PC * shrink
            sum_PP, sum_ww = sum_PP * shrink * shrink, sum_ww * shrink * shrink
        w, image = exp(log_w - peak), exp(log_image - peak)
        P = w + image
        sum_P, sum_PP, sum_ww = (
            sum_P + total(P),
            sum_PP + total(P * P),
            sum_ww + total(w * w + image * image),
        )
        sum_C, sum_CC, sum_PC = sum_C + total(C), sum_CC + total(C * C), sum_PC + total(P * C)
    P_variance, mean_C = pairs * sum_PP / (sum_P * sum_P) - 1.0, sum_C / pairs
    # The logarithm of a mean is low by half its variance, which would add up along a series.
    log_mean = peak + math.log(sum_P / (2 * pairs)) + 0.5 * P_variance / (pairs - 1)
    variance = P_variance + 2.0 * (sum_PC / sum_P - mean_C) + sum_CC / pairs - mean_C**2
    return log_mean + mean_C, math.sqrt(max(0.0, variance) / (pairs - 1)), sum_P**2 / sum_ww


@lean
def estimate_curvature(sde: Sde, mode: float, y_mode: float, kappa: float) -> tuple[float, float]:
    """`Bridge.curvature` from five points about the mode.

    It fades out where W″ is not small beside the reference's own κ², since w is then far from
    linear in the paths' squared deviation. Any value leaves the estimate consistent.
    """
    h = _DIFFERENCE / math.sqrt(2.0 * kappa)
    dy = (where_less(lane_numbers(), 4.5, lane_numbers(), 2.0) - 2.0) * h  # -2h to 2h
    W = excess_potential(sde, kappa, move(sde, from_chart(sde, broadcast(mode)), dy), y_mode + dy)
    second = (lane(W, 1) + lane(W, 3) - 2.0 * lane(W, 2)) / h**2
    third = (0.5 * (lane(W, 4) - lane(W, 0)) - lane(W, 3) + lane(W, 1)) / h**3
    trust = 1.0 / (1.0 + ((abs(second) + 2.0 * h * abs(third)) / kappa**2) ** 4)
    if not trust > 0:
        return 0.0, 0.0
    return 0.5 * trust * (second - third * y_mode), 0.5 * trust * third
