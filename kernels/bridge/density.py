"""The bridge change of measure:

    ρ(x₁, t | x₀) = e^(U₁ - U₀) · H(y₀, y₁, t) · E[exp(-∫W dt)] / B(x₁).

H is the reference's harmonic kernel. U, the integral of the drift in y, is (Γ + log dy/ds)/2 in the
letters of `chart`.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.bridge.boundary import boundary_treatment, within_reach
from kernels.bridge.normals import stream
from kernels.bridge.paths import Bridge
from kernels.bridge.reference import bridge_rule, log_harmonic_kernel
from kernels.bridge.weights import average_weight, estimate_curvature, excess_potential
from kernels.chart import stretch
from kernels.jit import Floats, inlined, kernel
from kernels.lamperti import integrals, noise
from kernels.layout import ERROR, LOG_DENSITY, SAMPLE_SIZE, Sde, Settings
from kernels.simd.elementary import log
from kernels.simd.lanes import lane, lane_numbers, where_less
from kernels.stationary.scales import stationary_scales
from kernels.stationary.table import tabulate_stationary
from kernels.transitions import Transitions

# A transition that needs more is refused, which bounds the memory and the work.
MAX_STEPS = 1_000_000
# A gap that is a whole number of steps, give or take rounding, gets no extra one.
_SLACK = 1e-9


class _Reference(NamedTuple):
    kappa: float
    s: float  # some point, and its y
    y: float
    curvature: tuple[float, float]


@kernel
def _choose_reference(sde: Sde, s: float, is_ou: bool) -> _Reference:
    """An OU process with the stationary mean and variance of y, if they exist; or else Wiener's."""
    if is_ou:
        stationary = tabulate_stationary(sde, s)
        if len(stationary.cells):
            scales = stationary_scales(sde, stationary)
            kappa, y = 0.5 / scales.y_variance, -scales.y_mean
            return _Reference(
                kappa, stationary.mode, y, estimate_curvature(sde, stationary.mode, y, kappa)
            )
    return _Reference(0.0, s, 0.0, (0.0, 0.0))


@inlined
def _at_the_ends(
    sde: Sde, kappa: float, dt: float, x0: float, x1: float, y0: float, y1: float
) -> tuple[float, float]:
    """B(x₀); and what the ends add to log ρ: half a step of ∫W each, and all of U and B but Γ."""
    x, y = where_less(lane_numbers(), 0.5, x0, x1), where_less(lane_numbers(), 0.5, y0, y1)
    W, B = excess_potential(sde, kappa, x, y), noise(sde, x)
    dy_ds = stretch(sde, x)[0] / B
    added = 0.5 * (log(where_less(lane_numbers(), 0.5, 1.0 / dy_ds, dy_ds / B / B)) - dt * W)
    return lane(B, 0), lane(added, 0) + lane(added, 1)


def bridge_density(
    sde: Sde, moves: Transitions, settings: Settings, work: Floats, results: Floats
) -> None:
    """A density (see `densities`)."""
    nu, correction = boundary_treatment(sde)
    reference = _choose_reference(sde, moves.s0[0], settings.ou_reference)
    kappa, s1, y1 = reference.kappa, reference.s, reference.y
    rule, ruled_t = np.empty((0, 0)), math.nan
    for i in range(len(moves.gap)):
        x0, x1, t = moves.x0[i], moves.x1[i], min(moves.gap[i], settings.horizon)
        # Within its relaxation time, an OU bridge strays no further than Wiener's.
        refused = math.isnan(correction) and (kappa * t > 1.0 or within_reach(sde, x0, x1, t))
        if refused or not t < MAX_STEPS * settings.step:
            results[LOG_DENSITY, i] = math.nan
            continue
        if t != ruled_t:
            rule, ruled_t = bridge_rule(kappa, t, max(2, math.ceil(t / settings.step - _SLACK))), t

        # In a series each transition starts where the last one ended.
        s0 = moves.s0[i]
        y0 = y1 if s0 == s1 else reference.y + integrals(sde, reference.s, s0)[1]
        Gamma, distance = integrals(sde, s0, moves.s1[i])
        s1, y1, dt = moves.s1[i], y0 + distance, t / len(rule)

        B0, ends = _at_the_ends(sde, kappa, dt, x0, x1, y0, y1)
        bridge = Bridge(x0, B0, y0, y1, dt, kappa, nu, correction, reference.curvature)
        log_mean, results[ERROR, i], results[SAMPLE_SIZE, i] = average_weight(
            sde, bridge, rule, settings.paths, stream(settings.seed, i), work
        )
        log_H = log_harmonic_kernel(kappa, y0, y1, t)
        results[LOG_DENSITY, i] = 0.5 * Gamma + ends + log_H + log_mean
