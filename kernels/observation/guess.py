"""A Gaussian guess at where each state lies. It only places the first nodes, and may be poor."""

import math

from kernels.chart import from_chart, generator, is_identity, stretch
from kernels.jit import Floats, kernel, lean
from kernels.layout import Sde
from kernels.observation import layout
from kernels.observation.gaussian import Chain, new_chain, run_filter, run_smoother
from kernels.observation.layout import Record
from kernels.observation.noise import residual
from kernels.simd.arrays import load_from, store_from
from kernels.simd.elementary import exp, exprel
from kernels.simd.lanes import WIDTH, lane, total, where_less
from kernels.stationary.cells import cells_in
from kernels.stationary.table import tabulate_stationary
from kernels.transitions import charted

_ROUNDS = 5
# In a logarithmic chart a linearisation is trusted over this distance.
_STRIDE = 2.0
# The guess has converged once no state moves by more standard deviations than this.
_CONVERGED = 1.0


@kernel
def _stationary_moments(sde: Sde, hint: float) -> tuple[float, float]:
    """Mean and variance of s. Without a stationary distribution the variance is infinite."""
    table = tabulate_stationary(sde, hint).cells
    mean, variance = 0.0, 0.0
    for index in range(len(table)):
        cell = cells_in(table)[index]
        mean += total(cell.mass * cell.s)
    for index in range(len(table)):
        cell = cells_in(table)[index]
        variance += total(cell.mass * (cell.s - mean) * (cell.s - mean))
    return (mean, variance) if variance > 0 else (hint, math.inf)


@lean
def linearise_noise(sde: Sde, record: Record, sigma: float, s: Floats, chain: Chain) -> None:
    """Set z and V from the measurements, seen from the states s."""
    for start in range(0, len(s), WIDTH):
        x = from_chart(sde, load_from(s, start))
        jacobian = stretch(sde, x)[0]
        for i in range(start, min(start + WIDTH, len(s))):
            J = lane(jacobian, i - start)
            distance, variance = residual(record, i, sigma, lane(x, i - start))
            chain.z[i], chain.V[i] = s[i] + distance / J, variance / J / J


@lean
def _linearise_steps(
    sde: Sde, record: Record, s: Floats, mean: float, variance: float, chain: Chain
) -> None:
    """Set b, F and Q: a relaxation to stationarity, at the rate κ = 1/(variance·R) that
    keeps the local noise, and no faster than the local drift g/R."""
    for start in range(1, len(s), WIDTH):
        before, t = load_from(s[:-1], start - 1), load_from(record.gap, start)
        g, R = generator(sde, before)
        kappa = 1.0 / (variance * R)
        F, shift = exp(-kappa * t), g / R * t
        if variance < math.inf:
            most = abs(mean - before) * (1.0 - F)
            shift = where_less(most, shift, most, where_less(shift, -most, -most, shift))
        store_from(chain.F, start, F)
        store_from(chain.b, start, before + shift - F * before)
        store_from(chain.Q, start, 2.0 * t / R * exprel(-2.0 * kappa * t))
    for i in range(len(s)):
        if record.origin[i] != layout.STEP:
            chain.F[i], chain.b[i] = 0.0, mean
            chain.Q[i] = variance if record.origin[i] == layout.STATIONARY else math.inf


@kernel
def guess_states(sde: Sde, record: Record, sigma: float, hint: float) -> Chain:
    """m and P of each state, by Kalman's smoother on the chain linearised about its last result."""
    s, chain = charted(sde, record.rough), new_chain(len(record.gap))
    mean, variance = _stationary_moments(sde, hint)
    stride = math.inf if is_identity(sde) else _STRIDE
    for _ in range(_ROUNDS):
        linearise_noise(sde, record, sigma, s, chain)
        _linearise_steps(sde, record, s, mean, variance, chain)
        run_filter(chain, s[:0])
        run_smoother(chain, s[:0])
        converged = True
        for i in range(len(s)):
            move = max(-stride, min(stride, chain.m[i] - s[i]))
            converged = converged and move * move < _CONVERGED**2 * chain.P[i] + 1e-28 * s[i] ** 2
            s[i] = chain.m[i] = s[i] + move
        if converged:
            break
    return chain
