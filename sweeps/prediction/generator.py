"""A generating model, seen in the coordinate z in which it is stationary as a standard normal.

One rule of quadrature in z then serves distributions of any width, shape and unit.
"""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from kernels.bounds import from_line, stretch
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate
from sweeps.engines.stationary import stationary_density

# The values of z at which a transition's statistics are kept. Beyond them lie 2 points in 10⁵.
LEVEL_STEP = 0.5
LEVELS: Floats = np.linspace(-8 * LEVEL_STEP, 8 * LEVEL_STEP, 17)
# The table of the distribution: its points, and its last z.
_POINTS, _FURTHEST = 1500, 7.5
# Further out in s, squares of x would leave the range of doubles.
_DEPTH = 300.0


def normal_density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)


LEVEL_WEIGHTS = normal_density(LEVELS) / normal_density(LEVELS).sum()
ONE_LEVEL: Floats = (LEVELS == 0) * 1.0


class Generator:
    """A model with a stationary distribution, as it is observed, at its true θ.

    With one variable, `z` is a fine table, and `local_tau` is 2/B_z² on it, with B_z the diffusion
    of z. That is the correlation time of an OU process that moves as fast as z does there.
    """

    def __init__(self, candidate: Candidate, theta: Floats, depth: float | None) -> None:
        self.candidate, self.theta, self.depth = candidate, theta, depth
        self.model, self.params = candidate.model, candidate.process(theta)
        self.truth = candidate.parameters.named(theta)
        self.model.check_params(self.params)
        self.tau = float(candidate.tau(theta[None])[0])
        if self.model.is_system:
            return
        s, z = self._tabulate()
        self._s = CubicSpline(z, s)
        self.z = np.linspace(z[0], z[-1], _POINTS // 5)
        x, slope = self.state(self.z)
        self.local_tau = 2 * (slope / self.model.coefficients(self.params, x)[1]) ** 2

    @property
    def is_error_free(self) -> bool:
        """Whether its states are measured exactly."""
        return self.candidate.law.size(self.theta) == 0 and not self.candidate.law.counts

    def state(self, z: Floats) -> tuple[Floats, Floats]:
        """x and dx/dz. Beyond the table, x stays at its end."""
        z = np.clip(z, *self._s.x[[0, -1]])
        s, domain = self._s(z), self.model.domain
        return from_line(s, *domain), stretch(s, *domain) * np.abs(self._s(z, 1))

    def score(self, x: Floats) -> Floats:
        """z at x."""
        return np.interp(x, self.state(self.z)[0], self.z)

    def _tabulate(self) -> tuple[Floats, Floats]:
        """The chart's s, which maps the domain onto the real line, and the z that goes with it."""
        from kernels.stationary.cells import columns
        from kernels.stationary.scales import describe_stationary

        model = self.model
        cells = describe_stationary(model.kernel_form(), model.check_params(self.params))[0].cells
        nodes, mass = columns(cells).s.ravel(), columns(cells).mass.ravel()
        mean = mass @ nodes
        spread = mass @ np.abs(nodes - mean)
        low, high = nodes.min(), nodes.max()
        if np.isfinite(model.domain).any():
            low, high = max(low, -_DEPTH), min(high, _DEPTH)
        ends = np.arcsinh((np.array([low, high]) - mean) / spread)
        t = np.linspace(ends[0], ends[1], _POINTS)
        s = mean + spread * np.sinh(t)
        density = stationary_density(model, self.params, from_line(s, *model.domain))
        density *= stretch(s, *model.domain) * np.cosh(t)
        steps = (density[1:] + density[:-1]) / 2
        # Summed from either end, so that neither tail is a difference of large numbers.
        below = np.cumsum(steps)[:-1] / steps.sum()
        above = np.cumsum(steps[::-1])[::-1][1:] / steps.sum()
        z = np.where(below < above, ndtri(below), -ndtri(above))
        kept = np.abs(z) < _FURTHEST
        z, first = np.unique(z[kept].round(9), return_index=True)
        return s[1:-1][kept][first], z
