"""The profile-likelihood interval of a function of the parameters, such as a time scale.

It is the range that the function takes over the region in which log L lies within z²/2 of its
maximum. So each end is a constrained optimum, and no model has to be rewritten in that function.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from sweeps.checks import Floats
from sweeps.core.maximum import Objective, examine, whitening

# In standard errors: the step of a difference, and the furthest that the region is followed.
_STEP, _REACH = 1e-5, 30.0
# A place counts as inside if its drop is within this share of the limit.
_SLACK = 1e-3
_MOST_STEPS = 80
# Stands for the drop where there is no process, as the optimiser needs a number.
_FAR_OUTSIDE = 1e3


class Region:
    """Around the estimate θ. Places u in it are measured in standard errors.

    Those of the `visited` θ that lie inside count too.
    """

    def __init__(
        self, objective: Objective, theta: Floats, z: float, visited: Sequence[Floats] = ()
    ) -> None:
        self.objective, self.z, self.s = objective, z, objective.coordinates(theta)
        self.axes, self.height = np.empty((0, 0)), 0.0
        if len(self.s):
            with np.errstate(all="ignore"):
                peak = objective.climb(self.s.copy())
                summit = examine(objective, peak, peak.s)
                is_measured = np.isfinite(summit.axes).all()
                self.axes = summit.axes if is_measured else whitening(objective, peak.H)
            # A logarithm at its bound has a huge standard error, but changes by e in each unit.
            self.axes = self.axes / np.abs(self.axes[objective.bounded]).max(axis=0, initial=1.0)
            self.s, self.height = summit.s, summit.height
        self._inside = theta[None]
        if len(visited):
            with np.errstate(all="ignore"):
                drops = self.height - objective.heights(
                    np.array([*map(objective.coordinates, visited)])
                )
            self._inside = np.vstack(
                [theta, np.array(visited)[drops <= z * z / 2 * (1 + 5 * _SLACK)]]
            )

    def extent(self, function: Callable[[Floats], Floats]) -> tuple[float, float]:
        """The least and the greatest value of a function, which takes rows of θ."""
        with np.errstate(all="ignore"):
            return -self._greatest(lambda thetas: -function(thetas)), self._greatest(function)

    def _greatest(self, function: Callable[[Floats], Floats]) -> float:
        from scipy.optimize import minimize

        objective, size, limit = self.objective, self.axes.shape[1], self.z**2 / 2

        def values(u: Floats) -> Floats:
            steps = u + _STEP * np.vstack([np.zeros(size), np.eye(size)])
            return function(objective.theta(self.s + steps @ self.axes.T))

        here = values(np.zeros(size))
        best, slope = (
            float(np.nanmax(function(self._inside))),
            np.nan_to_num((here[1:] - here[0]) / _STEP),
        )
        if not (unit := float(np.linalg.norm(slope))) > 0:
            return best

        @lru_cache(maxsize=1)
        def drop(*u: float) -> float:
            nonlocal best
            s = (self.s + self.axes @ u)[None]
            found = min(self.height - objective.heights(s)[0], _FAR_OUTSIDE)
            if found <= limit * (1 + _SLACK):
                best = float(np.fmax(best, function(objective.theta(s))[0]))
            return found

        def cost(u: Floats) -> tuple[float, Floats]:
            # Compressed, since a rate on its way to infinity grows exponentially.
            scaled = np.nan_to_num(np.arcsinh((values(u) - here[0]) / (self.z * unit)))
            return -scaled[0], (scaled[0] - scaled[1:]) / _STEP

        def room_slope(u: Floats) -> Floats:
            slopes = objective.slopes((self.s + self.axes @ u)[None], self.axes)[0]
            return slopes / limit if math.isfinite(slopes.sum()) else -u

        u = self.z * slope / unit
        while drop(*u) > 2 * limit and u.any():
            u /= 2
        room = {"type": "ineq", "fun": lambda u: 1 - drop(*u) / limit, "jac": room_slope}
        options = {"maxiter": _MOST_STEPS, "ftol": 1e-5}
        bounds = [(-_REACH, _REACH)] * size
        u = minimize(
            cost, u, jac=True, method="SLSQP", bounds=bounds, constraints=room, options=options
        ).x
        for _ in range(_MOST_STEPS):  # It may have ended a little outside.
            if drop(*u) <= limit * (1 + _SLACK):
                break
            u *= max(math.sqrt(limit / drop(*u)), 0.8)
        return best
