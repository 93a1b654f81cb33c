"""Exact bridges of the reference process, and its kernel.

Over a time t the process has the variance σ²(t) = (1 - e^(-2κt))/2κ.
"""

import math

import numpy as np

from kernels.bridge.normals import normal_pair, stream
from kernels.jit import Floats, entry, inlined, kernel, lean
from kernels.simd.lanes import WIDTH, broadcast, lane
from kernels.simd.records import doubles_in, laid_over, record


@record
class Step:
    """y ← keep·y + pull·y₁ + sd·(a standard normal)."""

    keep: float
    pull: float
    sd: float


steps_in = laid_over(Step)
_STEP_DOUBLES = doubles_in(Step)


@inlined
def _variance(kappa: float, t: float) -> float:
    return t if kappa * t < 1e-12 else -math.expm1(-2.0 * kappa * t) / (2.0 * kappa)


@kernel
def bridge_rule(kappa: float, t: float, count: int) -> Floats:
    """A row for each of `count` equal steps, to be read through `steps_in`.

    A step is the process's own Gaussian, given that it reaches y₁ after the time that then remains.
    """
    rule, dt = np.empty((count, _STEP_DOUBLES)), t / count
    one_step, before, decay = _variance(kappa, dt), _variance(kappa, t), math.exp(-kappa * dt)
    for n in range(count):
        step, remaining = steps_in(rule)[n], dt * (count - 1 - n)
        after = _variance(kappa, remaining)
        step.keep = decay * after / before
        step.pull = math.exp(-kappa * remaining) * one_step / before
        step.sd = math.sqrt(one_step * after / before)
        before = after
    return rule


@lean
def log_harmonic_kernel(kappa: float, y0: float, y1: float, t: float) -> float:
    """log of N(y₁ - y₀; t)·E[exp(-∫κ²y²/2)] over Wiener bridges. By Mehler's formula that is

    N(y₁ - y₀e^(-κt); σ²(t)) · e^(κ(y₁² - y₀² - t)/2).
    """
    variance, residual = _variance(kappa, t), y1 - math.exp(-kappa * t) * y0
    log_normal = -0.5 * (residual * residual / variance + math.log(2.0 * math.pi * variance))
    return log_normal + 0.5 * kappa * ((y1 - y0) * (y1 + y0) - t)


@entry
def sample_bridges(
    kappa: float, y0: float, y1: float, t: float, steps: int, paths: int, seed: np.uint64
) -> Floats:
    """Independent bridges from y₀ to y₁, shape (paths, steps + 1)."""
    rule, result = bridge_rule(kappa, t, steps), np.empty((paths, steps + 1))
    for first in range(0, paths, WIDTH):
        y, key = broadcast(y0), stream(seed, first)
        for n in range(steps + 1):
            for path in range(first, min(paths, first + WIDTH)):
                result[path, n] = lane(y, path - first)
            if n < steps:
                step = steps_in(rule)[n]
                y = step.keep * y + step.pull * y1 + step.sd * normal_pair(key, n)[0]
    return result
