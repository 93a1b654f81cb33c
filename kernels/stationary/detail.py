"""Moments and time scales that depend on far tails, or on the troughs between peaks.

They are rare, so this is plain NumPy on a detailed table. Integrands are handled as logarithms,
and each is continued beyond the table as the power of x that it has become.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.chart import from_chart
from kernels.jit import Floats, entry
from kernels.layout import Sde
from kernels.program import bind
from kernels.quadrature import CUMULATIVE, WEIGHTS
from kernels.simd.lanes import WIDTH, store
from kernels.stationary.cells import cells_in, columns
from kernels.stationary.scales import Scales, describe_stationary, quick_correlation_times
from kernels.stationary.table import Stationary, tabulate

# An integrand that falls as a smaller power of x than 1/x by this much diverges.
_SLOWEST_DECAY = 1e-7
# One that seems not to, but whose logarithm has fallen this far, has ended in ripples.
_NEGLIGIBLE = 100.0


@entry
def _detailed_table(sde: Sde, params: Floats, hint: float) -> tuple[Stationary, Floats]:
    """The table, and x at its nodes."""
    bind(sde.program, params)
    stationary = tabulate(sde, hint, np.bool_(True))
    x = np.empty((len(stationary.cells), WIDTH))
    for index in range(len(x)):
        store(x[index], 0, from_chart(sde, cells_in(stationary.cells)[index].s))
    return stationary, x


class _Nodes(NamedTuple):
    """A table's columns, each of shape (cells, WIDTH)."""

    s: Floats  # from the mode
    half: Floats
    log_density: Floats
    log_R: Floats
    on_real_line: bool

    def beyond(self, log_integrand: Floats, end: int) -> float:
        """The integral over s beyond the left (0) or the right end (-1) of the table."""
        inner, outer = self.s[end, -1 - end], self.s[end, end]
        edge = 0.5 * (inner + outer) + math.copysign(self.half[end, 0], outer - inner)
        depth = np.abs([inner, outer, edge])
        if self.on_real_line:
            depth, log_integrand = np.log(depth), log_integrand + np.log(abs(self.s))
        values = log_integrand[end, [-1 - end, end]]
        decay = (values[0] - values[1]) / (depth[1] - depth[0])
        if not decay > _SLOWEST_DECAY:
            return math.inf if values[1] > log_integrand.max() - _NEGLIGIBLE else 0.0
        return float(np.exp(values[1] - decay * (depth[2] - depth[1])) / decay)

    def parts(self, log_integrand: Floats, sign: Floats) -> Floats:
        """The integral left of the table, over each cell, and right of the table."""
        inside = (sign * np.exp(log_integrand + np.log(self.half))) @ WEIGHTS
        left, right = (sign[end, end] * self.beyond(log_integrand, end) for end in (0, -1))
        return np.concatenate([[left], inside, [right]])

    def expectation(self, values: Floats, power: int) -> Floats:
        """The `parts` of the mean of a power of some values."""
        return self.parts(power * np.log(abs(values)) + self.log_density, np.sign(values) ** power)


def _moments(nodes: _Nodes, values: Floats) -> tuple[float, float, Floats]:
    """Mean, variance and the `parts` of ∫C dt, which is ∫F²R/ρ ds over the variance."""
    mean = nodes.expectation(values, 1).sum() / nodes.expectation(np.ones_like(values), 1).sum()
    deviation = values - mean
    variance = nodes.expectation(deviation, 2).sum()
    if not variance < math.inf:
        return mean, math.inf, np.full(len(values) + 2, math.inf)
    # F is summed inward from each end, so that no tail is a difference of large numbers.
    across = nodes.expectation(deviation, 1)
    slope = deviation * np.exp(nodes.log_density + np.log(nodes.half))
    before, after = np.cumsum(across)[:-2, None], np.cumsum(across[::-1])[::-1][2:, None]
    flux = np.where(
        deviation < 0, before + slope @ CUMULATIVE, after + (slope[:, ::-1] @ CUMULATIVE)[:, ::-1]
    )
    log_integrand = 2 * np.log(abs(flux)) + nodes.log_R - nodes.log_density
    return mean, variance, nodes.parts(log_integrand, np.ones_like(flux)) / variance


def settled_scales(sde: Sde, params: Floats) -> Scales:
    """The stationary scales, with the mean, variance and τ of x to full accuracy."""
    stationary, quick = describe_stationary(sde, params)
    if quick.accurate:
        return quick
    stationary, x = _detailed_table(sde, params, stationary.mode)
    if len(x) == 0:
        return quick._replace(tau=math.nan)
    cells = columns(stationary.cells)
    with np.errstate(all="ignore"):
        nodes = _Nodes(
            cells.s - stationary.mode,
            cells.half[:, None],
            cells.log_density - stationary.log_norm,
            np.log(cells.R),
            math.isinf(sde.low) and math.isinf(sde.high),
        )
        mean, variance, parts = _moments(nodes, x)
        if math.isinf(variance):
            parts = _moments(nodes, cells.y)[2]
        tau = float(parts.sum())
    if any(
        math.isinf(parts[end]) for end, at in ((0, sde.low), (-1, sde.high)) if math.isfinite(at)
    ):
        # Paths cling to a finite end for times with no mean. Count those that a series could meet.
        tau = quick.tau if math.isfinite(parts[1:-1].sum()) else tau
    return quick._replace(mean=float(mean), variance=float(variance), tau=tau, accurate=True)


def correlation_times(sde: Sde, params: Floats) -> Floats:
    """τ for each row of parameters; NaN where there is no stationary distribution."""
    times = quick_correlation_times(sde, params)
    for row in np.flatnonzero(times == 0):
        times[row] = settled_scales(sde, params[row]).tau
    return times
