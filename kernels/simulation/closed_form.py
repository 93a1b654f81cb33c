"""Exact samplers for dX = k(μ - X) dt + D dW, the same with noise D√X, and GBM.

Over a gap t the mean loses the share L = 1 - e^(-kt) of its distance from μ, and V = D²L/2k. Where
k is 0, the drift is the constant `inflow`, and V = D²t/2. For GBM, `inflow` is the drift of log X.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels.jit import Floats, allocating, entry, inlined
from kernels.layout import GEOMETRIC, SQUARE_ROOT
from kernels.simulation.generator import State, reseed

# A path that cannot be absorbed stays above this, and a mean above the second has no variance.
_TINY, _HUGE = 1e-300, 1e300
# Beyond this noncentrality Poisson's sampler loses its digits, and the draw is normal to 1e-6.
FAR = 1e13
# After growing by e to this power a series no longer feels the noise, whose variance overflows.
_MOST_GROWTH = 200.0

Constants = tuple[float, float, float, float]  # k, μ, D and inflow


@allocating
def noncentral_chi_square(
    rng: np.random.Generator, freedom: float, centre: float, far: float
) -> float:
    """A squared Bessel process of dimension `freedom`, a unit of time after it was at `centre`.

    Zero absorbs it if the dimension is not positive, and reflects it otherwise. From a `centre` of
    `far` on, the distribution is taken to be normal.
    """
    if freedom > 1.0:
        return (rng.standard_normal() + math.sqrt(centre)) ** 2 + 2.0 * rng.standard_gamma(
            0.5 * (freedom - 1.0)
        )
    if not centre < far:
        mean, variance = centre + freedom, 4.0 * centre + 2.0 * freedom
        noise = math.sqrt(variance) * rng.standard_normal() if 0 < mean < _HUGE else 0.0
        return max(0.0, mean + noise)
    if freedom >= 0.0:
        return 2.0 * rng.standard_gamma(0.5 * freedom + rng.poisson(0.5 * centre))
    # It meets zero at the time centre/2G, where G is gamma with shape 1 - freedom/2.
    spare = 0.5 * centre - rng.standard_gamma(1.0 - 0.5 * freedom)
    return 2.0 * rng.standard_gamma(1.0 + rng.poisson(spare)) if spare > 0 else 0.0


class _Gap(NamedTuple):
    """A gap t, with L and the scale of the random term."""

    t: float
    lost: float
    scale: float


@inlined
def _gap(constants: Constants, form: int, t: float) -> _Gap:
    """The scale is V/2 for a χ² variable, and √(V(2 - L)) for a normal one."""
    k, _, D, _ = constants
    lost = -math.expm1(min(-k * t, _MOST_GROWTH))
    V = D * D / (2.0 * k) * lost if k else 0.5 * (D * D) * t
    return _Gap(t, lost, 0.5 * V if form == SQUARE_ROOT else math.sqrt(V * (2.0 - lost)))


@inlined
def _linear(rng: np.random.Generator, constants: Constants, gap: _Gap, x: float) -> float:
    """x + L(μ - x) + scale·normal."""
    k, mu, _, inflow = constants
    return x + ((gap.lost * (mu - x) if k else inflow * gap.t) + gap.scale * rng.standard_normal())


@inlined
def _square_root(rng: np.random.Generator, constants: Constants, gap: _Gap, x: float) -> float:
    """scale·χ², with 4kμ/D² degrees of freedom and the noncentrality x(1 - L)/scale."""
    k, mu, D, inflow = constants
    freedom = 2.0 * mu / (D * D / (2.0 * k)) if k else 4.0 * inflow / (D * D)
    x = gap.scale * noncentral_chi_square(rng, freedom, x * (1.0 - gap.lost) / gap.scale, FAR)
    return max(_TINY, x) if freedom > 0 else x


@inlined
def _geometric(rng: np.random.Generator, constants: Constants, gap: _Gap, x: float) -> float:
    """x·exp(inflow·t + scale·normal)."""
    _, _, _, inflow = constants
    return x * math.exp(inflow * gap.t + gap.scale * rng.standard_normal()) if x else 0.0


@inlined
def _after(rng: np.random.Generator, constants: Constants, form: int, gap: _Gap, x: float) -> float:
    if math.isinf(x):
        return x
    if form == GEOMETRIC:
        x = _geometric(rng, constants, gap, x)
    elif form == SQUARE_ROOT:
        x = _square_root(rng, constants, gap, x)
    else:
        x = _linear(rng, constants, gap, x)
    growth = -constants[0] * gap.t
    return x * math.exp(growth - _MOST_GROWTH) if growth > _MOST_GROWTH and x else x


@entry
def sample_closed_form(
    rng: np.random.Generator,
    state: State,
    constants: Constants,
    form: int,
    gaps: Floats,
    seeds: State,
    x0: Floats,
) -> Floats:
    """Series of shape (seeds, gaps + 1); a NaN in x0 is a stationary start.

    A series that is absorbed stays at 0, and one that overflows stays infinite.
    """
    series, mu = np.empty((len(seeds), len(gaps) + 1)), constants[1]
    gap = forever = _gap(constants, form, math.inf)
    for row in range(len(seeds)):
        reseed(state, seeds[row])
        x = _after(rng, constants, form, forever, mu) if math.isnan(x0[row]) else x0[row]
        series[row, 0] = x
        for column in range(len(gaps)):
            gap = gap if gaps[column] == gap.t else _gap(constants, form, gaps[column])
            series[row, column + 1] = x = _after(rng, constants, form, gap, x)
    return series
