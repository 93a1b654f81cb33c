"""The search for a maximum, for every engine that has none of its own.

It climbs from one start after another until the best peak has been reached again. There it
measures the curvature, which confirms the peak, gives the standard errors, and shows parameters
that run to a bound or that the data cannot separate.
"""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels.bounds import from_line, stretch, to_line
from sweeps.checks import Floats
from sweeps.core.fits import Fits, Status
from sweeps.core.parameters import Parameters
from sweeps.errors import InputError

# Heights closer than this are one peak's; at a maximum, Newton's step would gain less than this.
_SAME_HEIGHT, _NEGLIGIBLE_GAIN = 2e-3, 1e-4
# Differences are taken over this share of a standard error.
_STEP = 1e-3
# Along an axis that should have a curvature of 1, one below this is flat, and is probed so far.
_FLAT, _PROBES = 0.02, np.array([0.3, 1.0, 3.0, 9.0, -0.3, -1.0, -3.0, -9.0])
# A logarithm with a larger standard error than this is on its way to a bound.
_UNDETERMINED = 20.0
# Estimates correlated beyond 1 − _COLLINEAR may be inseparable; scores within _DEPENDENT are.
_COLLINEAR, _DEPENDENT = 1e-4, 1e-6
_ROUNDS = 6


class Peak(NamedTuple):
    """A place s, its height, and about minus the Hessian there."""

    s: Floats
    height: float
    H: Floats


class Objective:
    """log L plus the log prior, over unbounded coordinates s of the free parameters.

    An error's size, among `sizes`, is |s|: it counts only as its square, so 0 is a regular place.
    If there is a `mixing`, the parameters' own coordinates are mixing·s. It separates those that
    act nearly alike, as the intercept and the slope of a trend do where times are huge.
    """

    def __init__(
        self,
        parameters: Parameters,
        sizes: Collection[str],
        terms: Callable[[Floats], Floats],
        mixing: Floats | None = None,
    ) -> None:
        self.mixing = mixing
        self.parameters, self._terms, names = parameters, terms, parameters.names
        plain = {n for n in sizes if parameters.bounds[n] == (0, math.inf)} - {*parameters.priors}
        free = parameters.free
        self.free = np.array([names.index(name) for name in free], np.int64)
        self.ends = [(-math.inf, math.inf) if name in plain else free[name] for name in free]
        self.mirrored = np.array([name in plain for name in free], bool)
        self.bounded = np.isfinite(np.reshape(self.ends, (-1, 2))).any(axis=1)
        self.held = np.array([parameters.fixed.get(name, math.nan) for name in names])

    def theta(self, s: Floats) -> Floats:
        """θ at s, or at each row of it."""
        values = np.where(self.mirrored, np.abs(s := self.unmixed(s)), s)
        for at in np.flatnonzero(self.bounded):
            values[..., at] = from_line(s[..., at], *self.ends[at])
        theta = np.empty((*s.shape[:-1], len(self.held)))
        theta[...], theta[..., self.free] = self.held, values
        return theta

    def coordinates(self, theta: Floats) -> Floats:
        pairs = zip(theta[self.free], self.ends, strict=True)
        own = np.array([to_line(value, *ends) for value, ends in pairs])
        if self.mixing is None:
            return own
        from scipy.linalg import solve_triangular

        return solve_triangular(self.mixing, own, unit_diagonal=True, check_finite=False)

    def unmixed(self, s: Floats) -> Floats:
        """The parameters' own coordinates at s, or at each row of it."""
        return s if self.mixing is None else s @ self.mixing.T

    def terms(self, s: Floats) -> Floats:
        """Those of log L, with 0 for a missing point; -∞ where s defines no process."""
        try:
            terms = self._terms(self.theta(s)).ravel()
        except InputError:
            return np.array([-math.inf])
        return np.where(np.isnan(terms), 0.0 if np.isfinite(terms).any() else -math.inf, terms)

    def heights(self, points: Floats) -> Floats:
        """At each row; -∞ where there is none."""
        values = [self.terms(s).sum() + self.parameters.log_prior(self.theta(s)) for s in points]
        return np.where(np.isfinite(values), values, -math.inf)

    def slopes(self, points: Floats, axes: Floats) -> Floats:
        """At each row, the slopes along the columns of `axes`, which span about standard errors."""
        steps = 0.1 * _STEP * axes.T
        changes = [self.heights(s + steps) - self.heights(s - steps) for s in points]
        return np.array(changes) / (0.2 * _STEP)

    def climb(self, s: Floats, H: Floats | None = None, known: Peak | None = None) -> Peak:
        """The peak uphill of s. H is a guess at its curvature, and the climb may end on `known`."""
        from scipy.optimize import minimize

        if (height := self.heights(s[None])[0]) == -math.inf:
            return Peak(s, height, np.eye(len(s)))
        axes = np.eye(len(s)) if H is None else whitening(self, H)
        found = minimize(
            lambda u: -self.heights((s + axes @ u)[None])[0], 0 * s, method="BFGS", jac="3-point"
        )
        return Peak(s + axes @ found.x, -found.fun, np.linalg.pinv(axes @ found.hess_inv @ axes.T))


class Summit(NamedTuple):
    """A peak that was examined. The columns of `axes` are independent moves of a standard error."""

    s: Floats
    height: float
    axes: Floats
    status: Status
    inseparable: NDArray[np.bool_]


def maximise(
    objective: Objective,
    starts: Iterable[Floats],
    points: int,
    is_sure: Callable[[Peak], bool] = lambda peak: True,
    is_wanted: Callable[[Floats], bool] = lambda theta: True,
    fewest: int = 1,
) -> Fits:
    """The highest peak uphill of the `starts`, which are values of θ, as one fit.

    Unless the first is sure to be it, it must be reached twice, and once more for each other peak,
    in no fewer climbs than `fewest`. A peak at a θ that is not wanted counts only if there is no
    other.
    """
    parameters, size = objective.parameters, len(objective.held)
    with np.errstate(all="ignore"):
        if not len(objective.free):
            s = np.empty(0)
            height = objective.heights(s[None])[0]
            summit = Summit(s, height, np.empty((0, 0)), Status.OK, np.empty(0, bool))
        else:
            best, origin = _highest(objective, starts, is_sure, is_wanted, fewest)
            if best is None:
                return Fits.without_result(Status.UNSUPPORTED, points, size)
            summit = examine(objective, best, origin)
        if summit.height == -math.inf:
            return Fits.without_result(Status.UNSUPPORTED, points, size)
        places = zip(objective.unmixed(summit.s), objective.ends, strict=True)
        errors = np.sqrt((objective.unmixed(summit.axes.T) ** 2).sum(axis=0))
        errors *= [stretch(s, *ends) for s, ends in places]
    fits, theta = Fits.without_result(summit.status, points, size), objective.theta(summit.s)
    fits.estimate[0], fits.finite_estimate[0], fits.stderr[0] = theta, theta, 0.0
    fits.stderr[0, objective.free] = np.where(summit.inseparable, math.inf, errors)
    fits.log_prior[0] = parameters.log_prior(theta) if parameters.priors else 0.0
    fits.loglik[0] = summit.height - fits.log_prior[0]
    return fits


def _highest(
    objective: Objective,
    starts: Iterable[Floats],
    is_sure: Callable[[Peak], bool],
    is_wanted: Callable[[Floats], bool],
    fewest: int,
) -> tuple[Peak | None, Floats]:
    """The best peak, and the start that led to it."""
    best, wanted, origin, heights = None, False, np.empty(0), []
    for theta in starts:
        start = objective.coordinates(theta)
        peak = objective.climb(start.copy(), known=best)
        if peak.height == -math.inf:
            continue
        heights.append(peak.height)
        if best is None or not wanted or peak.height > best.height + _SAME_HEIGHT:
            is_so = is_wanted(objective.theta(peak.s))
            if best is None or (is_so, peak.height) > (wanted, best.height + _SAME_HEIGHT):
                best, wanted, origin = peak, is_so, start
        reached = sum(abs(height - best.height) <= _SAME_HEIGHT for height in heights)
        others = np.count_nonzero(np.diff(sorted(heights)) > _SAME_HEIGHT)
        is_confirmed = reached > 1 + others and len(heights) >= fewest
        if wanted and (is_confirmed or (len(heights) == 1 and is_sure(best))):
            break
    return best, origin


def whitening(objective: Objective, H: Floats, moving: NDArray[np.bool_] | None = None) -> Floats:
    """Columns B with BᵀHB = 1, among the `moving` coordinates; but no logarithm moves beyond 1."""
    moving = np.ones(len(H), bool) if moving is None else moving
    H = (H + np.diag(objective.bounded * 1.0))[moving][:, moving]
    unit = np.abs(np.diag(H)) ** -0.5
    w, V = np.linalg.eigh(np.nan_to_num(unit[:, None] * H * unit))
    axes = np.zeros((len(moving), len(H)))
    axes[moving] = unit[:, None] * V / np.sqrt(np.maximum(np.abs(w), 1e-11))
    return np.nan_to_num(axes)


def examine(objective: Objective, peak: Peak, origin: Floats) -> Summit:
    """Measure the curvature at a peak, and go on climbing if that shows it to be none."""
    moving, inseparable = np.ones(len(origin), bool), np.zeros(len(origin), bool)
    is_tested, status = False, Status.NOT_CONVERGED
    for round in range(_ROUNDS):
        s, height, H = peak
        axes = whitening(objective, H, moving)
        slopes = objective.slopes(s + np.vstack([0 * s, _STEP * axes.T]), axes)
        curvature = (slopes[0] - slopes[1:]) / _STEP
        if not np.isfinite(curvature).all():  # A step leaves the models that are possible.
            return Summit(s, height, axes * math.nan, Status.BOUNDARY, inseparable)
        w, V = np.linalg.eigh((curvature + curvature.T) / 2)
        axes, g = axes @ V, slopes[0] @ V
        errors = axes / np.sqrt(np.maximum(np.abs(w), 1e-12))
        inflation = ((errors**2).sum(axis=1) * np.diag(H)).max()
        if not is_tested and (w[0] < _FLAT or inflation * _COLLINEAR > 1):
            is_tested, (inseparable, moving) = True, _inseparable(objective, origin)
            if inseparable.any():
                continue
        # Newton's step is tried, and where it cannot be trusted, steps of several lengths.
        u = g / np.maximum(np.abs(w), _FLAT)
        moves = np.vstack([axes @ u, *(np.outer(_PROBES, axis) for axis in axes.T[w < _FLAT])])
        heights = objective.heights(s + moves)
        if (gain := heights.max() - height) > 0:
            s, height = s + moves[heights.argmax()], heights.max()
        is_peak = max(gain, g @ u / 2) <= _NEGLIGIBLE_GAIN
        # A large curvature means that the axes were too long to measure it by.
        if is_peak and (w[-1] * _FLAT < 1 or round == _ROUNDS - 1):
            status = Status.OK
            break
        dual = np.linalg.pinv(errors)
        peak = Peak(s, height, dual.T @ dual + np.diag(np.diag(H) * ~moving))
        if not is_peak:
            peak = objective.climb(s.copy(), peak.H if round % 2 == 0 else None)
    else:
        s, height = peak[:2]
    vague = np.sqrt((errors**2).sum(axis=1)) > _UNDETERMINED
    if status == Status.OK and (inseparable.any() or (vague & objective.bounded).any()):
        status = Status.UNIDENTIFIED if inseparable.any() else Status.BOUNDARY
    return Summit(*_at_zero(objective, s, height, errors), errors, status, inseparable)


def _at_zero(
    objective: Objective, s: Floats, height: float, errors: Floats
) -> tuple[Floats, float]:
    """The same with exactly no error, where a size has only come near that."""
    near = objective.mirrored & (s**2 < 1e-4 * (errors**2).sum(axis=1))
    if near.any():
        there = float(objective.heights(np.where(near, 0.0, s)[None])[0])
        if there > height - 0.01 * _NEGLIGIBLE_GAIN:
            return np.where(near, 0.0, s), there
    return s, height


def _inseparable(
    objective: Objective, start: Floats
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The coordinates whose scores depend on each other, and a largest set whose scores do not.

    At a peak they may do so because it lies at a limit. So they are taken at an arbitrary place.
    """
    from scipy.linalg import qr

    def scores(s: Floats, steps: Floats) -> Floats:
        ends = [(objective.terms(s + each), objective.terms(s - each)) for each in np.diag(steps)]
        changes = np.broadcast_arrays(*(up - down for up, down in ends))
        return np.nan_to_num(np.array(changes), posinf=0.0, neginf=0.0)

    none, steps = np.zeros(len(start), bool), 1e-6 * np.where(objective.bounded, 1, abs(start))
    steps[steps == 0] = 1e-6
    for _ in range(2):
        steps *= np.clip(_STEP / np.linalg.norm(scores(start, steps), axis=1), 1e-6, 1e6)
        steps = np.where(objective.bounded, np.minimum(steps, _STEP), steps)
    offset = np.random.default_rng(0).uniform(-1, 1, len(start)) * steps / _STEP
    for share in (0.3, 0.03):
        if objective.heights((s := start + share * offset)[None])[0] > -math.inf:
            break
    else:
        return none, ~none
    table = scores(s, steps)
    table /= np.maximum(np.linalg.norm(table, axis=1, keepdims=True), 1e-3 * _STEP)
    # A prior separates its parameter from the others.
    priors = [name in objective.parameters.priors for name in objective.parameters.free]
    R = np.linalg.qr(np.hstack([table, np.diag(priors)]).T, mode="r")
    _, sizes, directions = np.linalg.svd(R)
    if len(null := directions[sizes < _DEPENDENT]) in (0, len(start)):
        return none, ~none
    moving = ~none
    moving[qr(null, pivoting=True)[2][: len(null)]] = False
    return np.linalg.norm(null, axis=0) > 1e3 * _DEPENDENT, moving
