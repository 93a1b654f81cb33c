"""Which sweeps can be predicted."""

from sweeps.config import Sweep
from sweeps.errors import InputError
from sweeps.inference.likelihoods import Bridge, Exact, Likelihood


def is_maximised(likelihood: Likelihood) -> bool:
    """Whether its fits reach the maximum of the true likelihood, as the prediction assumes."""
    return isinstance(likelihood, Exact) or (isinstance(likelihood, Bridge) and likelihood.refine)


def own_candidates(sweep: Sweep) -> dict[str, str]:
    """Each generator's own candidate, if it has one: its namesake, or the only fit of its model."""
    own = {}
    for name in sweep.generators:
        fitting = [label for label, each in sweep.candidates.items() if each.model.name == name]
        if name in sweep.candidates or len(fitting) == 1:
            own[name] = name if name in sweep.candidates else fitting[0]
    return own


def check_scope(sweep: Sweep) -> None:
    """Refuse, with the reason, a sweep to which the prediction does not apply."""
    if reason := _obstacle(sweep):
        raise InputError(f"No prediction: {reason}.")


def _obstacle(sweep: Sweep) -> str:
    candidates, simulate = sweep.candidates, "; run the sweep instead"
    if len(candidates) < 2:
        return "with one candidate there is nothing to tell apart; add another"
    if not own_candidates(sweep):
        return "no generator is among the candidates, so none is correct; add its model to them"
    for label, each in candidates.items():
        if each.model.is_lawless(each.fixed):
            return f"it rests on stationary laws, and {label} has none{simulate}"
        if each.priors:
            return f"it is for maximum likelihood, and {label} has a prior{simulate}"
    if sweep.config.grid.x0 is not None:
        return f"it is for series that start from their stationary law, not at grid.x0{simulate}"
    if not any(map(is_maximised, sweep.likelihoods.values())):
        return (
            "it is for fits that maximise the true likelihood, unlike those by "
            f'{", ".join(sweep.likelihoods)}; add "exact" to the likelihoods, or run the sweep'
        )
    return ""
