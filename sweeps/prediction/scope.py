"""Which sweeps can be predicted."""

from collections.abc import Mapping

from sweeps.config import Sweep
from sweeps.core.candidate import Candidate
from sweeps.core.error_laws import ErrorLaw
from sweeps.core.groups import own_candidate
from sweeps.core.likelihoods import Bridge, Exact, Likelihood
from sweeps.errors import InputError


class NoPrediction(InputError):
    """The prediction does not apply, for this `reason`."""

    def __init__(self, reason: str, remedy: str = "Run the sweep instead") -> None:
        super().__init__(f"No prediction: {reason}. {remedy}.")
        self.reason = reason


def _is_maximised(likelihood: Likelihood) -> bool:
    """Whether its fits reach the maximum of the true likelihood, as the prediction assumes."""
    return isinstance(likelihood, Exact) or (isinstance(likelihood, Bridge) and likelihood.refine)


def correct_candidate(name: str, candidates: Mapping[str, Candidate], law: ErrorLaw) -> str | None:
    """A generator's own candidate; if its model is fitted several times, that under its law."""
    models = {label: each.name for label, each in candidates.items()}
    under_law = {label: models[label] for label, each in candidates.items() if each.law == law}
    return own_candidate(name, models) or own_candidate(name, under_law)


def check_scope(sweep: Sweep) -> None:
    """Refuse, with the reason, a sweep whose diagram the prediction does not give."""
    check_series(sweep)
    if not any(map(_is_maximised, sweep.likelihoods.values())):
        raise NoPrediction(
            f"it is for the true likelihood's maximum, unlike {', '.join(sweep.likelihoods)}",
            'Run the sweep, or add "exact" to the likelihoods',
        )


def check_series(sweep: Sweep) -> None:
    """Refuse a sweep whose series hold no known information, however they are then fitted."""
    if len(sweep.candidates) < 2:
        raise NoPrediction("with one candidate there is nothing to tell apart", "Add another")
    if not any(correct_candidate(name, sweep.candidates, sweep.law) for name in sweep.generators):
        raise NoPrediction("no generator is among the candidates", "Add one's model to them")
    for model in (each for each in sweep.models if each.is_forced):
        raise NoPrediction(f"it rests on stationary series, and {model.name} changes with time")
    for label, each in sweep.candidates.items():
        if each.model.is_never_stationary(each.hidden.parameters.fixed):
            raise NoPrediction(f"it rests on stationary distributions, and {label} has none")
        if each.parameters.priors:
            raise NoPrediction(f"it is for maximum likelihood, and {label} has a prior")
    if sweep.config.grid.x0 is not None:
        raise NoPrediction("it is for series with a stationary start, not those from grid.x0")
