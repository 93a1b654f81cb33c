"""Profile likelihood: how far the best fit drops when one parameter is held away from its estimate.

With ℓ the log-likelihood (plus the log prior), drop(θ) = max ℓ − max{ℓ: the parameter is θ}.
An interval holds the θ around the estimate with √(2·drop) ≤ z, the normal quantile of its level.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sweeps.checks import Floats
from sweeps.confidence import normal_quantile
from sweeps.core.comparison import MODES, Comparison, Fit, all_parameters, best_fit
from sweeps.core.fits import Status
from sweeps.core.likelihoods import Exact, Likelihood
from sweeps.core.parameters import log_density
from sweeps.errors import InputError
from sweeps.estimate.region import Region

# About how many fits the intervals of one candidate take.
PROFILE_FITS = 30
# After this many correlation times, a point's correlation with the last is under 1e-4.
_FORGOTTEN = 10.0
# A mode that decays this many times within the shortest gap may as well do so at once.
_INSTANT = 100.0
# A process with a correlation time of this many durations hardly relaxes within the series.
_FROZEN = 3.0
# In √(2·drop), so an end is placed to this share of a standard error.
_TOLERANCE = 1e-3
# A path is followed over a factor of e⁴⁰: an estimate at an edge can lie 1e-15 from it.
_REACH = 40.0
# Steps in t are no longer: fits far from the estimate are slow, and often fail.
_LONGEST_STEP = 1.0
# A profile has levelled off if the longest step changes √(2·drop) by less than this.
_LEVEL_CHANGE = 0.005
# Lower than this, a level stretch may be the way out from an estimate at an edge.
_LEAST_PLATEAU = 0.1
# A step toward 0 that lengthens τ by this factor is one in a rate.
_SLOWING = 1.5
# A step that ends in a failed fit is halved so often, before the side is called open.
_RETRIES = 3
# Stands for √(2·drop) where no fit exists, as root finding needs a number.
_FAR_OUTSIDE = 100.0
# Curves are drawn this far beyond an end, and this far along an open side.
_CURVE_MARGIN, _CURVE_OPEN = 1.35, 2.5


class Path(NamedTuple):
    """The way from an estimate at t = 0 to a bound at t = ∞. `scale` has the parameter's unit."""

    start: float
    bound: float
    scale: float

    def __call__(self, t: float) -> float:
        if math.isfinite(self.bound):
            return self.start - (self.bound - self.start) * math.expm1(-t)
        return self.start + math.copysign(self.scale, self.bound) * math.expm1(t)


@dataclass(frozen=True)
class Profile:
    """One parameter's profile.

    `drop` is ∞ where the model is impossible, and NaN where it could not be fitted. `start` is
    the estimate, or a finite value as good where that is infinite. `tau` is the correlation time
    of the fit at a value, and `resolved` the range of those that the series can tell apart.
    `closed` says that the parameter can lie at a finite bound, and have a second peak there.
    `corners` ascend, and are there if it is the time of a step, which has a peak near each.
    """

    drop: Callable[[float], float]
    tau: Callable[[float], float]
    resolved: tuple[float, float]
    estimate: float
    start: float
    stderr: float
    bounds: tuple[float, float]
    closed: bool
    visited: Sequence[Fit] = ()  # those with the parameter held, as they are made
    corners: Floats = field(default_factory=lambda: np.empty(0))

    def interval(self, z: float) -> tuple[float, float]:
        """The two ends. A side on which the data set no limit ends at the parameter's bound."""
        if len(self.corners):
            return self._span(z)
        low, high = ((path, self._crossing(path, z)) for path in self._paths())
        return _end(*low), _end(*high)

    def curve(self, z: float, steps: int) -> tuple[Floats, Floats]:
        """Increasing values across the interval, `steps` on each side, and the drop at each."""
        if len(self.corners):
            ends = self.start + _CURVE_MARGIN * (np.array(self._span(z)) - self.start)
            sides = [*np.linspace(self.start, np.clip(ends, *self.corners[[0, -1]]), steps + 1).T]
        else:
            sides = [self._side(path, z, steps) for path in self._paths()]
        values = np.concatenate([sides[0][::-1], sides[1][1:]])
        drops = np.array([0.0 if each == self.start else self.drop(each) for each in values])
        return values, np.where(np.isfinite(drops), drops, np.nan)

    def cut_off(self, z: float) -> float:
        """The drop c at an interval's end: z²/2, or for a step that with (1 − exp(−c))² = level.

        On each side of a step's true time, log L is a random walk with an exponential maximum
        (Siegmund 1988, International Statistical Review 56, 31).
        """
        level = math.erf(z / math.sqrt(2))
        return -math.log1p(-math.sqrt(level)) if len(self.corners) else z * z / 2

    def _side(self, path: Path, z: float, steps: int) -> Floats:
        t = self._crossing(path, z)
        if math.isinf(t) and math.isfinite(path.bound):
            return np.linspace(path.start, path.bound, steps + 1)
        last = _CURVE_OPEN if math.isinf(t) else min(_CURVE_MARGIN * t, t + _LONGEST_STEP)
        return np.array([path(each) for each in np.linspace(0, last, steps + 1)])

    def _span(self, z: float) -> tuple[float, float]:
        """From the first to the last value within the cut-off, across all peaks."""
        from scipy.optimize import brentq

        c, values = self.cut_off(z), np.union1d(self.corners, [self.start])

        def excess(value: float) -> float:
            drop = 0.0 if value == self.start else self.drop(value)
            return float(np.nan_to_num(drop, posinf=_FAR_OUTSIDE)) - c

        first, last = np.flatnonzero([excess(each) <= 0 for each in values])[[0, -1]]

        def crossing(at: int) -> float:
            a, b = values[at : at + 2]
            return float(brentq(excess, a, b, xtol=_TOLERANCE * (b - a)))

        return (
            crossing(first - 1) if first else self.bounds[0],
            crossing(last) if last < len(values) - 1 else self.bounds[1],
        )

    def _paths(self) -> list[Path]:
        sizes = (*(abs(self.start - end) for end in self.bounds), self.stderr, abs(self.start), 1.0)
        usable = [size for size in sizes if 0 < size < math.inf]
        return [
            Path(self.start, end, abs(end - self.start) if math.isfinite(end) else usable[0])
            for end in self.bounds
        ]

    def _crossing(self, path: Path, z: float) -> float:
        """The t at which the profile leaves the interval; ∞ if it is not seen to."""
        from scipy.optimize import brentq

        if path.bound in (self.estimate, self.start):
            return math.inf
        if self.closed and math.isfinite(path.bound) and 2 * self.drop(path.bound) <= z * z:
            return math.inf

        @cache
        def root(t: float) -> float:
            return math.sqrt(2 * self.drop(path(t))) if t else 0.0

        def excess(t: float) -> float:
            over = (root(t) if root(t) < _FAR_OUTSIDE else _FAR_OUTSIDE) - z
            return over if abs(over) > _TOLERANCE else 0.0

        def levelled(inner: float, outer: float) -> bool:
            if outer - inner < _LONGEST_STEP / 2:
                return False
            is_level = abs(root(outer) - root(inner)) <= _LEVEL_CHANGE
            if root(outer) > _LEAST_PLATEAU:
                return is_level
            tau, (shortest, longest) = self.tau(path(outer)), self.resolved
            if math.isinf(path.bound):
                return is_level and tau < shortest
            return longest < self.tau(path(inner)) < tau / _SLOWING

        guess = z * self.stderr / path.scale
        inner, outer = 0.0, guess if 0 < guess < _LONGEST_STEP else _LONGEST_STEP
        # Without a standard error the first step can be too long by many powers of ten.
        while not root(outer) < 2 * z and outer > math.exp(-_REACH):
            outer /= 4
        failures = 0
        while excess(outer) < 0 or math.isnan(root(outer)):
            if math.isnan(root(outer)):
                failures, outer = failures + 1, (inner + outer) / 2
            elif outer >= _REACH or levelled(inner, outer):
                return math.inf
            else:
                # √(2·drop) is nearly linear in t, so aim beyond where that line crosses.
                aim = outer * max(1.1 * z / max(root(outer), _TOLERANCE), 2.0 if inner else 1.0)
                inner, outer = outer, min(aim, outer + _LONGEST_STEP)
            if failures > _RETRIES:
                return math.inf
        return float(brentq(excess, inner, outer, xtol=1e-6 * outer, disp=False))


def _end(path: Path, t: float) -> float:
    return path.bound if math.isinf(t) else path(t)


def check_intervals(likelihood: Likelihood, level: float) -> None:
    """Refuse a likelihood that has no profile."""
    normal_quantile(level)
    if not isinstance(likelihood, Exact):
        raise InputError(
            f"Intervals follow the profile of the exact likelihood, not of {likelihood.kind}. "
            "Use the likelihood exact, or ask for no intervals."
        )


def interval_columns(comparison: Comparison, level: float) -> dict[str, Floats]:
    """The ends of all intervals, over (row, model, parameter). A fixed one's are its value."""
    names, z = all_parameters(comparison.candidates), normal_quantile(level)
    ends = np.full((len(comparison), len(comparison.names), len(names), 2), np.nan)
    times = np.full((len(MODES), 2, *ends.shape[:2], comparison.modes), np.nan)
    for row in range(len(comparison)):
        for model, fit in enumerate(map(best_fit, comparison.by_model(row))):
            profiles = profiles_of(fit)
            found = {name: profile.interval(z) for name, profile in profiles.items()}
            for name, estimate in fit.estimates.items():
                ends[row, model, names.index(name)] = found.get(name, estimate)
            own = mode_intervals(fit, z, profiles.values())
            times[:, :, row, model, : own.shape[-1]] = own
    columns = {"estimate_low": ends[..., 0], "estimate_high": ends[..., 1]}
    for name, (low, high) in zip(MODES, times, strict=True):
        columns |= {f"{name}_low": low, f"{name}_high": high} if comparison.modes else {}
    return columns


def mode_intervals(fit: Fit, z: float, profiles: Iterable[Profile] = ()) -> Floats:
    """Over (`MODES`, end, mode). A decay rate that may be 0 leaves its time scale no upper end.

    The places that `profiles` have visited lead off a plateau, where no slope would.
    """
    rates = fit.candidate.rates(fit.theta[None])[0]
    ends = np.full((len(MODES), 2, len(rates)), np.nan)
    if not len(rates) or not math.isfinite(_height(fit)):
        return ends
    visited = [each.theta for profile in profiles for each in profile.visited]
    region, gaps = Region(fit.target.objective(fit.theta), fit.theta, z, visited), fit.data.gaps
    for mode, rate in enumerate(rates):
        if mode and rate.imag and rate == rates[mode - 1].conjugate():
            ends[..., mode] = ends[..., mode - 1]
            continue
        decay, turning = (partial(_speed, fit, mode, turns) for turns in (False, True))
        slow, fast = region.extent(decay)
        fast = math.inf if fast * gaps[gaps > 0].min() > _INSTANT else fast
        with np.errstate(divide="ignore"):
            if rate.real <= 0:
                ends[0, :, mode] = np.divide(1, np.maximum([fast, slow], 0.0))
            else:
                ends[0, :, mode] = np.divide(-1, np.maximum([-fast, -slow], 0.0))
            if rate.imag:
                ends[1, :, mode] = np.divide(2 * math.pi, region.extent(turning)[::-1])
    return ends


def _speed(fit: Fit, mode: int, turns: bool, thetas: Floats) -> Floats:
    """How fast a mode decays, or how fast it `turns`."""
    rates = fit.candidate.rates(thetas)[:, mode]
    return np.abs(rates.imag) if turns else -rates.real


def profiles_of(fit: Fit) -> dict[str, Profile]:
    """The profile of each free parameter; none if the fit has no estimate."""
    free = fit.candidate.parameters.free if math.isfinite(_height(fit)) else {}
    return {name: _profile(fit, name) for name in free}


def _height(fit: Fit) -> float:
    return fit.loglik + float(fit.fits.log_prior[0])


def _profile(fit: Fit, name: str) -> Profile:
    parameters, gaps = fit.candidate.parameters, fit.data.gaps

    at, visited = parameters.names.index(name), list[Fit]()

    @cache
    def held(value: float) -> Fit:
        known = [fit, *(each for each in visited if each.status == Status.OK)]
        nearest = min(known, key=lambda each: abs(each.theta[at] - value))
        candidate = replace(fit.candidate.fixing({name: value}), guess=tuple(nearest.theta))
        visited.append(Fit.of(candidate, fit.data))
        return visited[-1]

    def drop(value: float) -> float:
        try:
            height = _height(held(value))
        except InputError:  # With this value there is no such process.
            return math.inf
        if held(value).status == Status.NOT_CONVERGED:
            return math.nan
        if name in parameters.priors:
            height += log_density(parameters.priors[name], value)
        return float(np.maximum(_height(fit) - height, 0.0))

    return Profile(
        drop,
        tau=lambda value: held(value).tau,
        resolved=(gaps[gaps > 0].min() / _FORGOTTEN, _FROZEN * gaps.sum()),
        estimate=fit.estimates[name],
        start=float(fit.theta[at]),
        stderr=float(fit.fits.stderr[0, at]),
        bounds=parameters.bounds[name],
        closed=name in fit.candidate.law.bounds,
        visited=visited,
        corners=fit.target.corners(name, fit.theta),
    )
