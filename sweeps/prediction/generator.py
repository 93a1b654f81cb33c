"""A generating model, seen in the coordinate z in which its stationary law is standard normal.

One rule of quadrature in z then serves laws of any width, shape and unit.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.special import expit, ndtri

from sweeps.core.error_laws import SIGMA, Observation
from sweeps.engines.stationary import stationary_density, tau
from sweeps.estimate.candidates import Candidate
from sweeps.models import Model

Floats = NDArray[np.float64]

# The values of z at which a transition's statistics are kept. Beyond them lie 2 points in 10⁵.
LEVEL_STEP = 0.5
LEVELS: Floats = np.linspace(-8 * LEVEL_STEP, 8 * LEVEL_STEP, 17)
# The table of the law: its points, and its last z.
_POINTS, _FURTHEST = 1500, 7.5
# Further out in s, squares of x would leave the range of doubles.
_DEPTH = 300.0


def normal_density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


LEVEL_WEIGHTS = normal_density(LEVELS) / normal_density(LEVELS).sum()


class Generator:
    """A model with a stationary law, and its true parameters and how it is observed.

    `z` is a fine table, and `local_tau` is 2/B_z² on it, with B_z the diffusion of z. That is the
    correlation time of an OU process that moves as fast as z does there.
    """

    def __init__(
        self, model: Model, params: Mapping[str, float], sigma: float, observation: Observation
    ) -> None:
        self.model, self.params = model, dict(params)
        self.sigma, self.observation = sigma, observation
        self.tau = tau(model, params)
        s, z = self._tabulate()
        self._s = CubicSpline(z, s)
        self.z = np.linspace(z[0], z[-1], _POINTS // 5)
        x, slope = self.state(self.z)
        self.local_tau = 2 * (slope / model.coefficients(params, x)[1]) ** 2

    @property
    def as_candidate(self) -> Candidate:
        """The truth, with every parameter fixed."""
        law = self.observation.law
        size = {SIGMA: self.sigma} if law.has_sigma else {}
        return Candidate(self.model, self.params | size, {}, law)

    @property
    def is_clear(self) -> bool:
        """Whether its states are measured exactly."""
        return self.sigma == 0 and not self.observation.law.counts

    def state(self, z: Floats) -> tuple[Floats, Floats]:
        """x and dx/dz. Beyond the table, x stays at its end."""
        z = np.clip(z, *self._s.x[[0, -1]])
        x, stretch = _from_chart(self.model.domain, self._s(z))
        return x, stretch * np.abs(self._s(z, 1))

    def score(self, x: Floats) -> Floats:
        """z at x."""
        return np.interp(x, self.state(self.z)[0], self.z)

    def _tabulate(self) -> tuple[Floats, Floats]:
        """The chart's s, which maps the domain onto the real line, and the z that goes with it."""
        from kernels.stationary.cells import columns
        from kernels.stationary.scales import describe_law

        model = self.model
        cells = describe_law(model.kernel_form(), model.check_params(self.params))[0].cells
        nodes, mass = columns(cells).s.ravel(), columns(cells).mass.ravel()
        mean = mass @ nodes
        spread = mass @ np.abs(nodes - mean)
        low, high = nodes.min(), nodes.max()
        if np.isfinite(model.domain).any():
            low, high = max(low, -_DEPTH), min(high, _DEPTH)
        ends = np.arcsinh((np.array([low, high]) - mean) / spread)
        t = np.linspace(ends[0], ends[1], _POINTS)
        s = mean + spread * np.sinh(t)
        x, stretch = _from_chart(model.domain, s)
        density = stationary_density(model, self.params, x) * stretch * np.cosh(t)
        steps = (density[1:] + density[:-1]) / 2
        # Summed from either end, so that neither tail is a difference of large numbers.
        below = np.cumsum(steps)[:-1] / steps.sum()
        above = np.cumsum(steps[::-1])[::-1][1:] / steps.sum()
        z = np.where(below < above, ndtri(below), -ndtri(above))
        kept = np.abs(z) < _FURTHEST
        z, first = np.unique(z[kept].round(9), return_index=True)
        return s[1:-1][kept][first], z


def _from_chart(domain: tuple[float, float], s: Floats) -> tuple[Floats, Floats]:
    """x and dx/ds, as in `kernels.chart`."""
    low, high = domain
    if math.isinf(low) and math.isinf(high):
        return s, np.ones_like(s)
    if math.isinf(high):
        return low + np.exp(s), np.exp(s)
    if math.isinf(low):
        return high - np.exp(-s), np.exp(-s)
    return low + (high - low) * expit(s), (high - low) * expit(s) * expit(-s)
