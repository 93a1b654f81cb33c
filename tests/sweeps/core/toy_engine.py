"""An engine from outside the package: OU's mean and scale, with Student's heavy-tailed steps."""

import numpy as np
from scipy import stats

import sweeps
from sweeps.core.candidate import Engine, Target

FREEDOM = 3
HEAVY = sweeps.Model("heavy", drift="k*(mu - x)", diffusion="D", bounds={"k": (0, None)})


def step(theta, x, gap):
    """The centre and the scale of the next point. After an infinite gap, those of the first."""
    k, mu, D = theta
    return mu + (x - mu) * np.exp(-k * gap), D * np.sqrt(-np.expm1(-2 * k * gap) / (2 * k))


class HeavyTarget(Target):
    def terms(self, theta):
        x, (before, after, gaps) = self.data.values.ravel(), self.data.transitions
        terms = stats.t.logpdf(x, FREEDOM, *step(theta, 0.0, np.inf))
        terms *= self.candidate.initial == "stationary"
        terms[after] = stats.t.logpdf(x[after], FREEDOM, *step(theta, x[before], gaps))
        return terms.reshape(self.data.values.shape)

    def start(self):
        return super().start() | {"mu": np.nanmedian(self.data.values)}


class HeavyEngine(Engine):
    def __init__(self):
        self.times = []  # of all data that it was given in this process

    def supports(self, candidate):
        return candidate.model == HEAVY and candidate.law.is_none

    def bind(self, candidate, data):
        self.times.append(data.t)
        return HeavyTarget(candidate, data)

    def simulate(self, candidate, theta, like, seeds, x0):
        x = np.array([np.random.default_rng(s).standard_t(FREEDOM, len(like.t)) for s in seeds])
        centre, scale = step(theta, 0.0, np.inf)
        x[:, 0] = centre + scale * x[:, 0] if x0 is None else x0
        for i, gap in enumerate(like.gaps):
            centre, scale = step(theta, x[:, i], gap)
            x[:, i + 1] = centre + scale * x[:, i + 1]
        return x[:, None]

    def tau(self, candidate, thetas):
        return 1 / thetas[:, 0]

    def seconds(self, candidate, points, dt_over_tau):
        return 0.02
