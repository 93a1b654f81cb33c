"""Exact samplers for a linear drift with constant or square-root noise, and for GBM."""

import math

import numpy as np

from kernels.jit import Floats, allocating, entry
from kernels.layout import GEOMETRIC, SQUARE_ROOT
from kernels.simulation.generator import State, reseed

_TINY = 1e-300
# Beyond this noncentrality Poisson's sampler loses its digits, and the law is normal to 1e-6.
FAR = 1e13
# After growing by e to this power a series no longer feels the noise, whose variance overflows.
_MOST_GROWTH = 200.0


@allocating
def noncentral_chi_square(
    rng: np.random.Generator, freedom: float, centre: float, far: float
) -> float:
    """A squared Bessel process of dimension `freedom`, a unit of time after it was at `centre`.

    Zero absorbs it if the dimension is not positive, and reflects it otherwise. From a `centre` of
    `far` on, the law is taken to be normal.
    """
    if freedom > 1.0:
        return (rng.standard_normal() + math.sqrt(centre)) ** 2 + 2.0 * rng.standard_gamma(
            0.5 * (freedom - 1.0)
        )
    if not centre < far:
        mean, variance = centre + freedom, 4.0 * centre + 2.0 * freedom
        return (
            max(0.0, mean + math.sqrt(variance) * rng.standard_normal())
            if 0 < mean < 1e300
            else max(0.0, mean)
        )
    if freedom >= 0.0:
        return 2.0 * rng.standard_gamma(0.5 * freedom + rng.poisson(0.5 * centre))
    # It meets zero at the time centre/2G, where G is gamma with shape 1 - freedom/2.
    spare = 0.5 * centre - rng.standard_gamma(1.0 - 0.5 * freedom)
    return 2.0 * rng.standard_gamma(1.0 + rng.poisson(spare)) if spare > 0 else 0.0


@entry
def sample_closed_form(
    rng: np.random.Generator,
    state: State,
    constants: tuple[float, float, float, float],
    form: int,
    gaps: Floats,
    seeds: State,
    x0: Floats,
) -> Floats:
    """Series of shape (seeds, gaps + 1) for (k, mu, D, inflow); a NaN in x0 is a stationary start.

    A series that is absorbed stays at 0, and one that overflows stays infinite.
    """
    k, mu, amplitude, inflow = constants
    noise = amplitude * amplitude
    unit = noise / (2.0 * k)
    freedom = 2.0 * mu / unit if k else 4.0 * inflow / noise
    series = np.empty((len(seeds), len(gaps) + 1))
    for row in range(len(seeds)):
        reseed(state, seeds[row])
        x, latest, lost, scale = x0[row], math.nan, 1.0, 0.0
        for column in range(len(gaps) + 1):
            if (column or math.isnan(x)) and not math.isinf(x):
                gap = gaps[column - 1] if column else math.inf
                x = x if column else mu
                if gap != latest:
                    latest, lost = gap, -math.expm1(min(-k * gap, _MOST_GROWTH))
                    variance = unit * lost if k else 0.5 * noise * gap
                    scale = (
                        0.5 * variance
                        if form == SQUARE_ROOT
                        else math.sqrt(variance * (2.0 - lost))
                    )
                if form == GEOMETRIC:
                    x = x * math.exp(inflow * gap + scale * rng.standard_normal()) if x else 0.0
                elif form == SQUARE_ROOT:
                    x = scale * noncentral_chi_square(rng, freedom, x * (1.0 - lost) / scale, FAR)
                    x = max(_TINY, x) if freedom > 0 else x
                else:
                    x += (lost * (mu - x) if k else inflow * gap) + scale * rng.standard_normal()
                if -k * gap > _MOST_GROWTH and x:
                    x *= math.exp(-k * gap - _MOST_GROWTH)
            series[row, column] = x
    return series
