"""For a user who said nothing of observation error: would allowing for it change the answer?"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sweeps.core.comparison import Fit, best_fit
from sweeps.core.error_laws import SIGMA
from sweeps.core.notes import Note
from sweeps.estimate.candidates import CandidateSet
from sweeps.verdicts.leads import judge

# In BIC, which has already charged for the error's size. Chance gives this in under 1% of series.
_CLEAR_GAIN = 2.0
# A smaller gain in log-likelihood puts the error's size within a standard error of zero.
_SOME_GAIN = 0.5


class ErrorCheck(NamedTuple):
    """Values by the name of their variable in the result, notes, and whether a name may stand."""

    values: dict[str, Any]
    notes: list[Note]
    upheld: bool


def check_error(
    candidates: CandidateSet,
    plain: list[Fit],
    leader: Fit,
    significance: float | None,
    fits_badly: Callable[[Fit], bool],
    simulate: Callable[[list[list[Fit]]], dict[str, float]],
) -> ErrorCheck:
    """`plain` holds each model's fit under the plainest law, and `leader` is the best's exact one.

    With a `significance` the leader is about to be named, and is judged as "auto" would judge it.
    Without, only the leader is fitted again. `simulate` gives the p-values that theory cannot.
    """
    before = {each.name: each.exact for each in ([leader] if significance is None else plain)}
    suited = candidates.with_any_error.suited_to(leader.data)
    table = [
        [
            known if each.law == known.candidate.law else Fit.of(each, leader.data)
            for each in suited
            if each.name == name
        ]
        for name, known in before.items()
    ]
    best = best_fit([each for own in table for each in own])
    improves = best.candidate.law != leader.candidate.law and leader.bic - best.bic > _CLEAR_GAIN
    quoted, values = best if improves else None, {}
    withheld: dict[str, Any] = {}
    if significance is not None:
        judgement, leads = judge(table, fits_badly), best.name == leader.name
        if judgement.names(leader.name, significance):
            judgement = judgement.allowing(simulate(table))
        values["error_p_value"] = judgement.weakest.p_value if leads else 1.0
        if not judgement.names(leader.name, significance):
            rival = judgement.weakest.rival if leads else best
            # A rival that has no fit without error, and so NaN here, owes everything to it.
            helped = not rival.loglik - before[rival.name].loglik <= _SOME_GAIN
            quoted = quoted or (rival if helped and math.isfinite(rival.loglik) else None)
            p_value = judgement.weakest.p_value if math.isfinite(rival.loglik) else math.nan
            withheld = {"rival": rival.name, "law": rival.candidate.law.name}
            withheld |= {"p_value": p_value if leads else math.inf}
    effect = quoted and _effect(quoted, before[quoted.name], leader)
    values |= _describe(quoted, leader, candidates.parameters) if quoted else {}
    if withheld:
        return ErrorCheck(
            values, [Note("withheld", model=leader.name, **withheld, with_error=effect)], False
        )
    notes = [Note("error_improves", model=leader.name, with_error=effect)] if effect else []
    return ErrorCheck(values, notes, True)


def _describe(quoted: Fit, leader: Fit, parameters: list[str]) -> dict[str, Any]:
    return {
        "error_model": quoted.name,
        "error_law": quoted.candidate.law.name,
        "error_size": quoted.estimates.get(SIGMA, math.nan),
        "error_estimate": [quoted.estimates.get(name, math.nan) for name in parameters],
        "error_tau": quoted.tau,
        "error_gain": leader.bic - quoted.bic,
    }


def _effect(quoted: Fit, before: Fit, leader: Fit) -> dict[str, Any]:
    """The error's size, and what it does to the estimates."""
    law, old, new = quoted.candidate.law, before.estimates, quoted.estimates
    own = law.of(quoted.candidate.model.measured[0])[0]
    changes = {name: [old[name], new[name]] for name in quoted.candidate.hidden.parameters.free}
    return {
        "model": quoted.name,
        "law": law.name,
        "sizes": {name: new[name] for name in law.bounds},
        "relative": (own.logarithmic or own.counts) and quoted.data.error_bars is None,
        "gain": leader.bic - quoted.bic,
        "changes": changes | {"τ": [before.tau, quoted.tau]},
    }
