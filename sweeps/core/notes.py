"""Remarks on fits. Code reads a note's code and values; only a person is given its text."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from sweeps.notes import counted


class Note:
    """A code of `_TEXTS`, with the plain values that its text needs."""

    def __init__(self, code: str, **values: Any) -> None:
        self.code, self.values = code, values

    def __str__(self) -> str:
        text = _TEXTS[self.code]
        return text.format(**self.values) if isinstance(text, str) else text(**self.values)


def _not_stationary(models: list[str], by_data: bool) -> str:
    return (
        f"{', '.join(models)} {'has' if len(models) == 1 else 'have'} no stationary distribution"
        f"{' within reach of these data' * by_data}, "
        "so every fit is conditional on the first point."
    )


def _forced(models: list[str]) -> str:
    return (
        f"{', '.join(models)} {'changes' if len(models) == 1 else 'change'} with time, and so can "
        "have no stationary start: every fit is conditional on the first point."
    )


def _clock(unit: str, origin: str | None) -> str:
    zero = f"the start of {origin}" if origin else "the times' own zero"
    return (
        f"In the models, t counts in {unit} from {zero}. Periods and the time of a step are on "
        "that scale, and a trend's mu is the level at t = 0. --time-unit chooses another unit."
    )


def _doubtful_start(models: list[str]) -> str:
    return (
        f"{', '.join(models)} would fit better if the first point were not a draw from a "
        'stationary distribution. To drop that assumption, set initial to "conditional".'
    )


def _lifted_zeros(count: int) -> str:
    return (
        f"Took {counted(count, 'zero')} as too small to be recorded: each stands at a quarter of "
        "its series' smallest positive value. For counts or their shares it is better to fit the "
        "counts, with --depth."
    )


def _refused(
    models: list[str], zeros: int, others: int, domain: list[float], law: str, variable: str = ""
) -> str:
    low, high = domain
    rest = f"{others:,} values outside ({low:g}, {high:g})"
    rest = counted(others, "negative value") if (low, high) == (0, math.inf) else rest
    found = [text for count, text in ((zeros, counted(zeros, "zero")), (others, rest)) if count]
    where = f" in {variable}" if variable else ""
    under = f" under {law} error" if law else ""
    return f"{', '.join(models)} cannot take its {' and '.join(found)}{where}{under}"


def _inseparable(model: str, parameters: list[str]) -> str:
    if len(parameters) == 1:
        return f"the data say nothing of {parameters[0]} in {model}: fix it, or take it out"
    return (
        f"the data cannot separate {', '.join(parameters)} in {model}: other values of them fit "
        "exactly as well. Fix one of them, or measure another variable"
    )


def _aliased(model: str, period: float, step: float) -> str:
    return (
        f"the cycle of {model}, of period {period:.3g}, is near the fastest that gaps of {step:g} "
        f"can show. Faster ones, such as {1 / abs(1 / step - 1 / period):.3g}, are aliases that "
        "the data cannot separate from it. Sample faster, or at uneven times"
    )


def _withheld(
    model: str, rival: str, law: str, p_value: float, with_error: Mapping[str, Any] | None
) -> str:
    """`p_value` is NaN if the rival has no fit under `law`, and infinite if it has the better."""
    outcome = "fits better" if math.isinf(p_value) else f"cannot be rejected (p = {p_value:.2g})"
    if math.isnan(p_value):
        reason = f"{rival} could not be fitted with {law} error"
    elif with_error:
        reason = f"measurement error could explain its lead: allowing for it, {rival} {outcome}"
    else:
        reason = f"its lead is too small once measurement error is allowed for: {rival} {outcome}"
    vouch = "If you know the law of the error, name it with --observation; that may be none"
    rest = _effect_of_error(model, **with_error) if with_error else vouch
    return f"{model} is not named, because {reason}. {rest}"


def _error_improves(model: str, with_error: Mapping[str, Any]) -> str:
    return f"measurement error clearly improves the fit. {_effect_of_error(model, **with_error)}"


def _effect_of_error(
    leader: str,
    model: str,
    law: str,
    sizes: Mapping[str, float],
    relative: bool,
    gain: float,
    changes: Mapping[str, list[float]],
) -> str:
    size = ", ".join(
        f"{name} = {value:.2g}" + f", or {value:.0%} of each value" * relative
        for name, value in sizes.items()
    )
    moved = ", ".join(
        f"{name} is {now:.3g}" + ("" if math.isnan(was) else f" instead of {was:.3g}")
        for name, (was, now) in changes.items()
        if not math.isnan(now)
    )
    # "auto" gives all variables one size, and so would not find this fit.
    flags = f"--observation auto to allow for it, or --observation {law} if you know the law"
    flags = f"--observation {law} to allow for it" if len(sizes) > 1 else flags
    return (
        f"{model} with {law} error ({size or 'no free size'}) has a BIC {abs(gain):.1f} "
        f"{'lower' if gain > 0 else 'higher'} than {leader} without it"
        f"{moved and ', and with that error '}{moved}. "
        f"Give {flags}"
    )


_TEXTS: dict[str, str | Callable[..., str]] = {
    # On a whole call, as sentences.
    "not_stationary": _not_stationary,
    "forced": _forced,
    "clock": _clock,
    "doubtful_start": _doubtful_start,
    "given_start": "Series start at grid.x0, so every fit is conditional on the first point.",
    "lifted_zeros": _lifted_zeros,
    "law_guessed": "Fitting with {law} error, for the {given}. --observation chooses another law.",
    "uneven_exposure": 'The gaps are uneven, so with the exposure "full" each point is the mean '
    "over all the time since the previous one. If exposures have one length, give that number.",
    # On one series, as clauses.
    "too_few_points": "too few points",
    "constant": "constant",
    "failed": "failed: {reason}",
    "refused": _refused,
    "unfitted": "{model} has no fit, and so cannot be rejected: {reason}",
    "residuals": "the residuals contradict {model}: {fault}",
    "exact_zeros": "exact zeros do not arise under {law} error. If the values are counts or their "
    "shares, fit the counts themselves, with --depth",
    "small_lead": "the lead of {model} is smaller than it would be if that were true: the truth "
    "may lie between the candidates",
    "small_simulated_lead": "the lead of {model} is smaller than its own simulations show: the "
    "truth may lie between the candidates",
    "inseparable": _inseparable,
    "aliased": _aliased,
    "aliased_forcing": "the period {period:g} in {model} is at most two gaps of {step:g}, so the "
    "sampling aliases it to a slower cycle or to a constant. Check its unit, or sample faster",
    "withheld": _withheld,
    "error_improves": _error_improves,
}
