"""For a user who said nothing of observation error: would allowing for it change the answer?"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sweeps.core.error_laws import AUTO, SIGMA
from sweeps.verdicts.comparison import Comparison
from sweeps.verdicts.fitted import Fitted, lowest_bic
from sweeps.verdicts.leads import Lead, judge
from sweeps.verdicts.samples import Sample

# Words by which the two kinds of note are found again.
WITHHELD = "is not named"
IMPROVES = "measurement error clearly improves the fit"
# In BIC, which has already charged for the error's size. Chance gives this in under 1% of series.
_CLEAR_GAIN = 2.0
# A smaller gain in log-likelihood puts the error's size within a standard error of zero.
_SOME_GAIN = 0.5
_VOUCH = "If you know the law of the error, name it with --observation; that may be none"


class ErrorCheck(NamedTuple):
    """Values by the name of their variable in the result, a note, and whether a name may stand."""

    values: dict[str, Any]
    note: str
    upheld: bool


def check_error(
    comparison: Comparison,
    sample: Sample,
    plain: list[Fitted],
    leader: Fitted,
    significance: float | None,
    fits_badly: Callable[[Fitted], bool],
) -> ErrorCheck:
    """`plain` holds each model's exact fit under the plainest law, and `leader` is the best's.

    With a `significance` the leader is about to be named, and is judged as "auto" would judge it.
    Without, only the leader is fitted again.
    """
    table = [
        [
            known if each == known.candidate else Fitted(each, comparison.fit_one(each, sample))
            for each in own
        ]
        for known, own in zip(plain, comparison.suited_to(sample), strict=True)
        if significance is not None or known.name == leader.name
    ]
    best = lowest_bic([lowest_bic(own) for own in table])
    improves = best.candidate.law != leader.candidate.law and leader.bic - best.bic > _CLEAR_GAIN
    before = {each.name: each for each in plain}
    values: dict[str, Any] = {}
    opening, quoted, upheld = IMPROVES, best if improves else None, True
    if significance is not None:
        judgement = judge(table, sample, comparison.initial, fits_badly)
        upheld = judgement.names(leader.name, significance)
        weakest = judgement.weakest
        values["error_p_value"] = weakest.p_value if best.name == leader.name else 1.0
        if not upheld:
            rival = weakest.rival if best.name == leader.name else best
            # A rival that has no fit without error, and so NaN here, owes everything to it.
            helped = not rival.loglik - before[rival.name].loglik <= _SOME_GAIN
            quoted = quoted or (rival if helped and math.isfinite(rival.loglik) else None)
            reason = _why_withheld(rival, weakest, best, quoted is not None)
            opening = f"{leader.name} {WITHHELD}, because {reason}"
    if quoted is None:
        return ErrorCheck(values, "" if upheld else f"{opening}. {_VOUCH}", upheld)
    values |= _describe(quoted, leader, comparison)
    effect = _effect(quoted, before[quoted.name], leader, sample)
    return ErrorCheck(values, f"{opening}. {effect}. {_remedy(quoted)}", upheld)


def _why_withheld(rival: Fitted, weakest: Lead, best: Fitted, by_error: bool) -> str:
    if math.isnan(rival.loglik):
        return f"{rival.name} could not be fitted with {rival.candidate.law.name} error"
    outcome = "fits better" if rival is best else f"cannot be rejected (p = {weakest.p_value:.2g})"
    if by_error:
        return f"measurement error could explain its lead: allowing for it, {rival.name} {outcome}"
    return f"its lead is too small once measurement error is allowed for: {rival.name} {outcome}"


def _describe(quoted: Fitted, leader: Fitted, comparison: Comparison) -> dict[str, Any]:
    estimates = quoted.estimates
    return {
        "error_model": quoted.name,
        "error_law": quoted.candidate.law.name,
        "error_size": estimates.get(SIGMA, math.nan),
        "error_estimate": [estimates.get(name, math.nan) for name in comparison.parameters],
        "error_tau": quoted.tau,
        "error_gain": leader.bic - quoted.bic,
    }


def _effect(quoted: Fitted, before: Fitted, leader: Fitted, sample: Sample) -> str:
    """The error's size, and what it does to the estimates."""
    law, old, new = quoted.candidate.law, before.estimates, quoted.estimates
    size = f"{SIGMA} = {new[SIGMA]:.2g}" if SIGMA in new else "no free size"
    if SIGMA in new and (law.logarithmic or law.counts) and sample.error_bars is None:
        size += f", or {new[SIGMA]:.0%} of each value"
    free = [
        name for name in quoted.candidate.model.parameters if name not in quoted.candidate.fixed
    ]
    pairs = {name: (old[name], new[name]) for name in free} | {"τ": (before.tau, quoted.tau)}
    changes = [
        f"{name} is {now:.3g}" + ("" if math.isnan(was) else f" instead of {was:.3g}")
        for name, (was, now) in pairs.items()
        if not math.isnan(now)
    ]
    gain = leader.bic - quoted.bic
    return (
        f"{quoted.name} with {law.name} error ({size}) has a BIC {abs(gain):.1f} "
        f"{'lower' if gain > 0 else 'higher'} than {leader.name} without it"
        + (f", and with that error {', '.join(changes)}" if changes else "")
    )


def _remedy(quoted: Fitted) -> str:
    law = quoted.candidate.law.name
    return f"Give --observation {AUTO} to allow for it, or --observation {law} if you know the law"
