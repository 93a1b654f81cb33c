"""Very long jumps: the saddle point of the Laplace inversion, with a WKB resolvent.

With p = √(2(V + λ)), the saddle is where ∫dy/p equals the gap. The approximation improves as the
jump grows. It knows only the direct path, so no other may compete with that.
"""

import math

import numpy as np

from kernels.chart import depth_limit, first_kink, from_chart, generator, grain, is_identity
from kernels.jit import Floats, kernel, lean
from kernels.layout import POTENTIAL, POTENTIAL_ONLY, Sde
from kernels.program import output, run
from kernels.quadrature import WEIGHTS, integral, nodes, roughness
from kernels.simd.lanes import (
    WIDTH,
    lane,
    lane_numbers,
    largest,
    load,
    spread,
    sqrt,
    store,
    where_less,
)

_PANELS = 8
_NODES = _PANELS * WIDTH
# A path whose log weight is this much lower does not compete.
_OUTWEIGHED = 16.0


@lean
def _moments(potential: Floats, step: Floats, eigenvalue: float) -> tuple[float, float, float]:
    """∫p dy, ∫dy/p and ∫dy/p³."""
    action, time, variance = 0.0, 0.0, 0.0
    for node in range(len(step)):
        momentum = math.sqrt(2.0 * (potential[node] + eigenvalue))
        action += step[node] * momentum
        time += step[node] / momentum
        variance += step[node] / momentum**3
    return action, time, variance


@lean
def _saddle_point(potential: Floats, step: Floats, lowest: float, gap: float) -> float:
    """λ at which ∫dy/p is the gap, or NaN. `lowest` is the least potential at the two ends."""
    distance = 0.0
    for node in range(len(step)):
        lowest, distance = min(lowest, potential[node]), distance + step[node]
    # Newton's method on 1/time², which is linear in λ for a flat potential.
    excess = 0.5 * (distance / gap) ** 2
    for _ in range(30):
        _, time, variance = _moments(potential, step, excess - lowest)
        if abs(time / gap - 1.0) < 1e-8:
            return excess - lowest
        excess = max(0.1 * excess, excess + 0.5 * time * ((time / gap) ** 2 - 1.0) / variance)
    return math.nan


@lean
def is_isolated(sde: Sde, lower: float, upper: float, eigenvalue: float, loss: float) -> bool:
    """Whether detours to a well, a kink or a boundary are negligible beside the direct path.

    At any λ ≥ 0 a detour costs 2∫p dy, but the direct path is e^loss below its bound there.
    """
    for side in (-1.0, 1.0):
        edge, needed = lower if side < 0 else upper, 0.5 * (loss + _OUTWEIGHED)
        g, weight = generator(sde, spread(edge))
        half = 0.1 * needed / lane(sqrt(0.25 * g * g + eigenvalue * weight), 0)
        for _ in range(30):
            half = max(half, 4.0 * grain(sde, edge)) if is_identity(sde) else min(half, 2.0)
            s, end = nodes(edge + side * half, half), edge + 2.0 * side * half
            weight = generator(sde, s)[1]
            run(sde.program, POTENTIAL_ONLY, from_chart(sde, s))
            cost = half * integral(sqrt(weight * (output(sde.program, POTENTIAL) + eigenvalue)))
            if (
                cost > 0
                and side * end < depth_limit(sde, side)
                and first_kink(sde, edge, end) == end
            ):
                edge, needed, half = end, needed - cost, 1.5 * half
            else:
                half *= 0.3
            if needed < 0:
                break
        if not needed < 0:
            return False
    return True


@kernel
def saddle(sde: Sde, lower: float, upper: float, gap: float) -> tuple[float, float]:
    """log K and an estimate of its error, which may be infinite."""
    potential, step = np.empty(_NODES), np.empty(_NODES)
    half = 0.5 * (upper - lower) / _PANELS
    error = 0.0
    for panel in range(_PANELS):
        s = nodes(lower + (2 * panel + 1) * half, half)
        speed = sqrt(0.5 * generator(sde, s)[1])
        store(step, WIDTH * panel, speed * half * load(WEIGHTS, 0))
        run(sde.program, POTENTIAL_ONLY, from_chart(sde, s))
        store(potential, WIDTH * panel, output(sde.program, POTENTIAL))
        error = max(error, roughness(speed) / largest(speed))
    ends = where_less(lane_numbers(), 0.5, lower, upper)
    weight = generator(sde, ends)[1]
    run(sde.program, POTENTIAL_ONLY, from_chart(sde, ends))
    at_ends = output(sde.program, POTENTIAL)

    eigenvalue = _saddle_point(potential, step, min(lane(at_ends, 0), lane(at_ends, 1)), gap)
    if math.isnan(eigenvalue):
        return math.nan, math.inf
    action, _, variance = _moments(potential, step, eigenvalue)
    momenta = sqrt(2.0 * (at_ends + eigenvalue))
    # The last factor turns a density in y into the symmetric kernel in s.
    prefactor = 8.0 * math.pi * variance * lane(momenta, 0) * lane(momenta, 1)
    prefactor *= math.sqrt(0.25 * lane(weight, 0) * lane(weight, 1))

    error *= action
    steepest, variation = 0.0, 0.0
    for node in range(1, len(step)):
        before = math.sqrt(2.0 * (potential[node - 1] + eigenvalue))
        after = math.sqrt(2.0 * (potential[node] + eigenvalue))
        change = abs(after - before) / min(before, after)
        steepness = 2.0 * change / (min(before, after) * (step[node - 1] + step[node]))
        steepest, variation = max(steepest, steepness), variation + change
        error += steepness * change
    error += steepest + 3.0 * min(variation, 1.0) * variance / gap**2
    safe = max(eigenvalue, 1.0 / gap)
    loss = (safe - eigenvalue) * gap + action - _moments(potential, step, safe)[0]
    if first_kink(sde, lower, upper) != upper:
        error += 1.0
    if not is_isolated(sde, lower, upper, safe, loss):
        error += 1.0 + loss
    return eigenvalue * gap - action - 0.5 * math.log(prefactor), error
