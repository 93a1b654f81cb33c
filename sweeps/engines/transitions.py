"""The engine for one variable without error, whose likelihood is a product of transitions."""

import math

import numpy as np

from kernels.fitting.layout import SHORT
from sweeps.checks import Floats
from sweeps.core.candidate import Candidate, Seeds, States, Target
from sweeps.core.data import Data
from sweeps.core.fits import Fits
from sweeps.core.likelihoods import Bridge, Exact, PathIntegral
from sweeps.core.seeds import derive_seeds, scramble
from sweeps.engines.filtering import FilteredStates
from sweeps.engines.propagators import log_transitions
from sweeps.engines.scalar import ScalarEngine, Setup, plan_of
from sweeps.engines.stationary import log_stationary
from sweeps.errors import InputError

# A longer series is climbed on a summary of about this many transitions.
_SUMMARY = 150


class TransitionEngine(ScalarEngine):
    """It takes all three likelihoods, and fits a whole batch in compiled code."""

    def supports(self, candidate: Candidate) -> bool:
        return candidate.law.is_none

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
        own = derive_seeds("bridge", getattr(candidate.likelihood, "seed", 0), replicates=[0])
        return Setup.of(candidate).fit(data.y, data.gaps, scramble(seeds ^ own))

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
