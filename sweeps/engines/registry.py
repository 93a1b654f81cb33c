"""The engines that there are, and candidates that are computed by them."""

from collections.abc import Mapping

from sweeps.core.candidate import Candidate, Engine
from sweeps.core.error_laws import ErrorLaw, Observation, get_law
from sweeps.core.likelihoods import LikelihoodLike, get_likelihood
from sweeps.core.parameters import Parameters, PriorLike
from sweeps.engines.linear import LinearEngine
from sweeps.engines.observed import FilterEngine
from sweeps.engines.transitions import TransitionEngine
from sweeps.models import Model, get_model

# The first that supports a candidate computes it.
ENGINES: list[Engine] = [TransitionEngine(), FilterEngine(), LinearEngine()]


def candidate_of(
    model: str | Model,
    law: Observation | ErrorLaw = None,
    *,
    likelihood: LikelihoodLike = "exact",
    initial: str = "stationary",
    fixed: Mapping[str, float] | None = None,
    priors: Mapping[str, PriorLike] | None = None,
    exposure: float = 0.0,
) -> Candidate:
    """A candidate, from the arguments that users give. They are checked here, and only here."""
    model, law = get_model(model), get_law(law)
    free = Parameters({**model.bounds, **law.bounds}, {}, {})
    options = get_likelihood(likelihood), initial, tuple(ENGINES), exposure
    candidate = Candidate(model, law, free, *options)
    return candidate.constrained(fixed, priors)
