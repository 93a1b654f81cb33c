"""Rough run times on one core, which size tasks and estimate core-hours."""

from kernels.fitting.layout import SHORT
from sweeps.core.error_laws import NONE, ErrorLaw
from sweeps.core.likelihoods import Bridge, LikelihoodLike, PathIntegral, get_likelihood
from sweeps.models import Model, get_model

# A longer series is climbed on a summary of about this many transitions.
_SUMMARY = 150


def seconds_per_series(
    model: str | Model,
    likelihood: LikelihoodLike | None,
    M: int,
    dt_over_tau: float,
    law: ErrorLaw = NONE,
) -> float:
    """Seconds to fit a series of M points, or with no likelihood to simulate it."""
    model = get_model(model)
    if likelihood is None:
        steps = 0.0 if model.has_closed_form or dt_over_tau > 30 else 15 * dt_over_tau
        observing = 0.0 if law.is_none else 2e-5 + 3e-8 * M
        return 1e-6 + M * (3e-8 + 6e-9 * steps) + observing
    if not law.is_none:
        # Every model is filtered alike. Near independence, more peaks must be climbed.
        climbs = (1.0 if law.has_sigma else 0.6) * (2.0 if M < 100 or dt_over_tau > 0.7 else 1.0)
        return climbs * (len(model.parameters) / 3) ** 2 * (8e-3 + 6e-5 * M)
    likelihood = get_likelihood(likelihood)
    closed_form = 5e-6 + 4e-8 * M
    evaluations = 6 * len(model.parameters) ** 2 * (2.5 if M < SHORT else 1.0)
    if isinstance(likelihood, PathIntegral):
        return closed_form + (0.0 if len(model.parameters) <= 3 else 5e-4 + 3e-8 * M)
    if isinstance(likelihood, Bridge):
        # The fitted rate, and with it the default number of steps, levels off at long gaps.
        steps = max(
            2.0,
            8 * min(dt_over_tau, 3.0) if likelihood.step is None else dt_over_tau / likelihood.step,
        )
        once = 1e-5 + M * (3e-7 + 1.5e-9 * max(32, likelihood.paths) * steps)
        return closed_form + once * (evaluations if likelihood.refine else 1)
    if M >= SHORT and len(model.parameters) <= 3:
        evaluations /= 2.5  # One climb, most of it by the scores.
    if not model.is_builtin:
        # Further parameters must often be guessed, and each guess is climbed from.
        evaluations *= 4 ** min(max(len(model.parameters) - 3, 0), 2)
    fixed, each = (3e-6, 2e-8) if model.has_closed_form else (2.5e-5, 1.5e-7)
    # The whole series is read for the starts, summarised, and evaluated once.
    return closed_form + M * (3e-8 + 1.5 * each) + evaluations * (fixed + each * min(M, _SUMMARY))
