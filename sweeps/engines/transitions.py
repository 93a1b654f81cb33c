"""The engine for one variable without error, whose likelihood is a product of transitions."""

import math
from typing import Any

import numpy as np

from kernels.fitting.layout import SHORT
from kernels.layout import ERROR, LOG_DENSITY, TOLERANCE, Settings
from sweeps.checks import Floats, as_floats, check_positive
from sweeps.core.candidate import Candidate, Seeds, States, Target, check_inside
from sweeps.core.data import Data
from sweeps.core.fits import Fits
from sweeps.core.likelihoods import Bridge, Exact, Likelihood, PathIntegral
from sweeps.core.seeds import derive_seeds, scramble
from sweeps.engines.filtering import FilteredStates
from sweeps.engines.scalar import ScalarEngine, Setup, plan_of
from sweeps.engines.simulation import plain
from sweeps.engines.stationary import log_stationary
from sweeps.errors import InputError
from sweeps.models import Model

# A longer series is climbed on a summary of about this many transitions.
_SUMMARY = 150


class TransitionEngine(ScalarEngine):
    """It takes all three likelihoods, and fits a whole batch in compiled code."""

    def supports(self, candidate: Candidate) -> bool:
        return super().supports(candidate) and candidate.law.is_none

    def check(self, candidate: Candidate) -> None:
        is_ito = (
            isinstance(likelihood := candidate.likelihood, PathIntegral)
            and likelihood.drift == "ito"
        )
        if is_ito and not plan_of(candidate).closed:
            raise InputError(
                f"drift = 'ito' needs closed-form estimates, which {candidate.name} lacks here. "
                "Fix the parameters that it is not linear in, drop the priors, "
                "or use drift = 'sums'."
            )

    def bind(self, candidate: Candidate, data: Data) -> Target:
        return _Transitions(candidate, data)

    def fit(self, candidate: Candidate, data: Data, seeds: Seeds) -> Fits:
        if isinstance(bridge := candidate.likelihood, Bridge):
            seeds = scramble(seeds ^ derive_seeds("bridge", bridge.seed, replicates=[0]))
        return Setup.of(candidate).fit(data.y, data.gaps, plain(seeds, np.uint64))

    def seconds(self, candidate: Candidate, points: int, dt_over_tau: float) -> float:
        model, likelihood, M = candidate.model, candidate.likelihood, points
        closed_form = 5e-6 + 4e-8 * M
        evaluations = 6 * len(model.parameters) ** 2 * (2.5 if M < SHORT else 1.0)
        if isinstance(likelihood, PathIntegral):
            return closed_form + (0.0 if len(model.parameters) <= 3 else 5e-4 + 3e-8 * M)
        if isinstance(likelihood, Bridge):
            # The fitted rate, and with it the default number of steps, levels off at long gaps.
            steps = max(
                2.0,
                8 * min(dt_over_tau, 3.0)
                if likelihood.step is None
                else dt_over_tau / likelihood.step,
            )
            once = 1e-5 + M * (3e-7 + 1.5e-9 * max(32, likelihood.paths) * steps)
            return closed_form + once * (evaluations if likelihood.refine else 1)
        if M >= SHORT and len(model.parameters) <= 3:
            evaluations /= 2.5  # One climb, most of it by the scores.
        # Further parameters with no start must often be guessed, and each guess is climbed from.
        evaluations *= 4 ** min(max(len(model.parameters) - len(model.start) - 3, 0), 2)
        fixed, each = (3e-6, 2e-8) if model.has_closed_form else (2.5e-5, 1.5e-7)
        # The whole series is read for the starts, summarised, and evaluated once.
        return (
            closed_form + M * (3e-8 + 1.5 * each) + evaluations * (fixed + each * min(M, _SUMMARY))
        )


class _Transitions(Target):
    def terms(self, theta: Floats) -> Floats:
        """Bridges estimate the exact terms, which therefore stand in for them."""
        candidate, data = self.candidate, self.data
        model, params, stationary = (
            candidate.model,
            candidate.process(theta),
            candidate.initial == "stationary",
        )
        vector, x = model.check_params(params, stationary=stationary), data.values.ravel()
        likelihood = Exact() if isinstance(candidate.likelihood, Bridge) else candidate.likelihood
        terms, possible = np.where(np.isnan(x), math.nan, -math.inf), ~candidate.refused(x)
        before, after, gaps = data.transitions
        first = data.present.ravel() & possible
        first[after] = False
        terms[first] = log_stationary(model, vector, x[first]) if stationary else 0.0
        moves = possible[before] & possible[after]
        ends = x[before[moves]], x[after[moves]]
        terms[after[moves]] = log_transitions(model, vector, *ends, gaps[moves], likelihood)
        return terms.reshape(data.values.shape)

    def states(self, theta: Floats) -> States:
        return FilteredStates(self.candidate, theta, self.data)

    def maximise(self) -> Fits:
        return self.candidate.fit(self.data, len(self.data))


def _bridge_settings(model: Model, vector: Floats, bridge: Bridge) -> Settings:
    from kernels.fitting.layout import STEPS_PER_TAU
    from kernels.stationary.scales import describe_stationary

    step = (
        bridge.step or describe_stationary(model.kernel_form(), vector)[1].fastest / STEPS_PER_TAU
    )
    seed = derive_seeds("bridge", bridge.seed, replicates=[0])[0]
    return Settings(-math.inf, bridge.paths, step, math.inf, bridge.reference == "ou", seed)


_NO_SETTINGS = Settings(-math.inf, 0, 0.0, math.inf, False, np.uint64(0))


def propagate_all(
    model: Model, vector: Floats, x0: Any, x1: Any, dt: Any, likelihood: Likelihood
) -> tuple[Floats, int]:
    """The kernel's three rows of results in the broadcast shape, and how many are inaccurate."""
    from kernels.densities import density_for, propagate, work_space

    sde = model.kernel_form()
    given = as_floats("x0", x0), as_floats("x1", x1), as_floats("dt", dt)
    try:
        points = np.empty((3, *np.broadcast(*given).shape))
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in given)
        raise InputError(
            f"x0, x1 and dt have shapes {shapes}; give shapes that broadcast."
        ) from None
    points[0], points[1], points[2] = given
    flat, density, settings = points.reshape(3, -1), density_for(likelihood.kind, sde), _NO_SETTINGS
    if isinstance(likelihood, Bridge):
        settings = _bridge_settings(model, vector, likelihood)
    results, inaccurate = propagate(density, sde, vector, flat, settings, work_space())
    if inaccurate < 0:
        check_inside(model, "x0", x0)
        check_positive("dt", dt)
        if np.isnan(flat[1]).any():
            raise InputError("x1 is nan; give numbers.")
        inside = (flat[1] > sde.low) & (flat[1] < sde.high)
        results[LOG_DENSITY] = -math.inf
        results[:, inside], inaccurate = propagate(
            density, sde, vector, np.ascontiguousarray(flat[:, inside]), settings, work_space()
        )
    if isinstance(likelihood, Bridge) and np.isnan(results[LOG_DENSITY]).any():
        raise InputError(
            f"Bridges cannot give the propagator of {model.name} here: the process reaches an end "
            "of its domain, or dt spans too many steps. Use likelihood='exact'."
        )
    return results.reshape(points.shape), inaccurate


def log_transitions(
    model: Model, vector: Floats, x0: Any, x1: Any, dt: Any, likelihood: Likelihood
) -> Floats:
    """`log_propagator` at checked parameters, and without its warning."""
    results, inaccurate = propagate_all(model, vector, x0, x1, dt, likelihood)
    values = results[LOG_DENSITY, ...]
    if not (inaccurate and isinstance(likelihood, Exact)):
        return values
    # One call's work is bounded, so each transition that it left over gets a call of its own.
    points = np.broadcast_arrays(as_floats("x0", x0), as_floats("x1", x1), as_floats("dt", dt))
    missed = ~(results[ERROR] <= TOLERANCE * np.maximum(1.0, np.abs(values))) | np.isnan(values)
    for at in map(tuple, np.argwhere(missed)):
        start, end, gap = (each[at] for each in points)
        alone, wrong = propagate_all(model, vector, start, end, gap, likelihood)
        values[at] = math.nan if wrong else alone[LOG_DENSITY]
    return values
