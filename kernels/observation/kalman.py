"""The filter for a model that is Gaussian in the chart, where its error is normal too.

There ds = (a - κ (s - s̄)) dt + D dW, with s̄ any point, so over a gap t
F = e^(-κt), b = s̄ (1 - F) + a (1 - F)/κ and Q = D² (1 - F²)/2κ.
"""

import math

from kernels.chart import generator, to_chart
from kernels.jit import Floats, inlined, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.gaussian import Chain, new_chain, run_filter, run_smoother
from kernels.observation.layout import Record, Windows
from kernels.observation.noise import LOG_ROOT_TAU
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import exp, exprel
from kernels.simd.lanes import WIDTH, broadcast, lane, lane_numbers


@inlined
def _coefficients(sde: Sde, centre: float) -> tuple[float, float, float]:
    """a, κ and D², read off the generator (∂² + g∂)/R at s̄ and one step from it."""
    step = 1.0 if sde.low == 0.0 else abs(centre) + (centre == 0.0)
    g, R = generator(sde, centre + step * lane_numbers())
    a, further = lane(g / R, 0), lane(g / R, 1)
    # A constant drift must give no restoring force from rounding.
    change = a - further if abs(a - further) > 1e-14 * abs(a) else 0.0
    return a, change / step, 2.0 / lane(R, 0)


@lean
def _set_dynamics(sde: Sde, record: Record, chain: Chain) -> None:
    centre = lane(to_chart(sde, broadcast(record.rough[0])), 0)
    a, kappa, D2 = _coefficients(sde, centre)
    for start in range(0, len(record.gap), WIDTH):
        t = load_from(record.gap, start)
        F, elapsed = exp(-kappa * t), t * exprel(-kappa * t)
        store_from(chain.F, start, F)
        store_from(chain.b, start, (centre * kappa + a) * elapsed)
        store_from(chain.Q, start, 0.5 * D2 * elapsed * (1.0 + F))
    for i in range(len(record.gap)):
        if record.origin[i] == layout.STATIONARY:
            chain.F[i], chain.b[i] = 0.0, centre + a / kappa
            chain.Q[i] = 0.5 * D2 / kappa if kappa > 0 else math.nan
        elif record.origin[i] != layout.STEP:
            chain.F[i], chain.b[i], chain.Q[i] = 0.0, 0.0, math.inf


@lean
def _set_measurements(record: Record, sigma: float, chain: Chain, terms: Floats) -> float:
    """Merge each time's measurements into z and V. Returns what log L has besides that of z."""
    value = 0.0
    for i in range(len(record.gap)):
        z, V, term = 0.0, math.inf, 0.0
        for index in range(record.first[i], record.first[i + 1]):
            own, variance = record.y[index], (sigma * record.scale[index]) ** 2
            if record.noise.logarithmic:
                own = math.log(own)
                term -= own
            if math.isinf(V):
                z, V = own, variance
            else:
                S = V + variance
                term -= 0.5 * ((own - z) ** 2 / S + math.log(S)) + LOG_ROOT_TAU
                z, V = z + V / S * (own - z), V / S * variance
        chain.z[i], chain.V[i] = z, V
        value += -term if record.origin[i] == layout.NORMALISER else term
        if len(terms):
            terms[i] = term
    return value


def kalman_filter(
    sde: Sde,
    record: Record,
    windows: Windows,
    sigma: float,
    request: int,
    floor: float,
    density: int,
    work: Floats,
    out: Floats,
) -> float:
    """A filter (see `filters`)."""
    times = len(record.gap)
    chain, wanted = new_chain(times), times if request == layout.STATES else 0
    _set_dynamics(sde, record, chain)
    # Until the states are written, their row holds the terms of the merged measurements.
    value = _set_measurements(record, sigma, chain, out[layout.FILTERED_MEAN][:wanted])
    value += run_filter(chain, out[layout.TERM][:wanted])
    for i in range(wanted):
        out[layout.TERM, i] += out[layout.FILTERED_MEAN, i]
        out[layout.FILTERED_MEAN, i], out[layout.FILTERED_VARIANCE, i] = chain.m[i], chain.P[i]
    if wanted:
        run_smoother(chain, work[:0])
    for i in range(wanted):
        out[layout.SMOOTHED_MEAN, i], out[layout.SMOOTHED_VARIANCE, i] = chain.m[i], chain.P[i]
    return value
