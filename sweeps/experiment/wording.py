"""A design in words."""

import math
from typing import TYPE_CHECKING

from sweeps.experiment.schedules import EVEN, pattern_name, span
from sweeps.experiment.search import CONFIRMING

if TYPE_CHECKING:
    from sweeps.experiment.result import Design


def describe(design: "Design") -> str:
    """The question, the answer, and what became of the other schedules."""
    lines = [*design.notes, f"Goal: {design.goal}.", f"Limits: {design.limits}."]
    for name, params in design.params.items():
        values = ", ".join(f"{key} = {value:.4g}" for key, value in params.items())
        tau = design.tau[name]
        scale = "no stationary law" if math.isnan(tau) else f"τ = {tau:.3g}"
        lines.append(f"{name}: {values}; {scale}.")
    lines += ["", *(_success(design) if design.reached else _failure(design)), *_caveats(design)]
    if len(design.schedules) > 1:
        even, *uneven = design.schedules
        lines += ["", f"Even sampling: {_brief(even)}."]
        lines += [
            f"Pattern {pattern_name(each.pattern)} {_effect(each, even)}: {_brief(each)}."
            for each in uneven
        ]
    return "\n".join(lines)


def _success(design: "Design") -> list[str]:
    return [
        f"Measure {_schedule(design)}.",
        f"There the goal needs M = {_needed(design)}; the advice is the upper end.",
        f"A fresh sweep with another seed confirms it: {_probability(design)}."
        if design.predicted is None
        else f"That comes from the prediction, and a sweep confirms it: {_probability(design)}.",
        *_by_model(design),
    ]


def _failure(design: "Design") -> list[str]:
    limits = design.limits
    relax = ["more points"] if limits.max_M == design.M else []
    if design.dt * span(design.pattern, design.M + 1) * 1.02 > limits.max_duration:
        relax.append("a longer duration")
    if design.dt == limits.min_dt:
        relax.append("a shorter dt")
    if design.dt == limits.max_dt:
        relax.append("a longer dt")
    close = any(each.p_high >= design.goal.probability for each in design.schedules or [design])
    return [
        "Nothing within the limits could be shown to reach the goal, but it is too close to call; "
        "more replicates may settle it."
        if close
        else "Nothing within the limits will do.",
        f"The best design found is {_schedule(design)}.",
        f"A fresh sweep there gives {_probability(design)}.",
        *_by_model(design),
        f"Allow {' or '.join(relax or ['more points'])}, or ask for less.",
    ]


def _caveats(design: "Design") -> list[str]:
    last = design.trials[design.trials["stage"] == CONFIRMING].iloc[-1]
    counts = {
        "could not be fitted, and count as misses": last["failed"],
        "had an inaccurate or unconverged fit": last["inaccurate"],
    }
    return [f"Of those series, {count:,} {what}." for what, count in counts.items() if count]


def _schedule(design: "Design") -> str:
    gaps = "apart" if design.pattern == EVEN else f"in the pattern {pattern_name(design.pattern)}"
    return f"M = {design.M:,} points, dt = {design.dt:g} {gaps}, over a duration of {_time(design)}"


def _time(design: "Design") -> str:
    return f"{design.duration:,.5g}" if design.duration < 1e4 else f"{design.duration:,.0f}"


def _needed(design: "Design") -> str:
    return (
        f"{design.M_needed:,.0f} "
        f"(95% interval {design.M_needed_low:,.0f} to {design.M_needed_high:,.0f})"
    )


def _probability(design: "Design") -> str:
    p, low, high = (_share(design, each) for each in (design.p, design.p_low, design.p_high))
    series = design.config["grid"]["replicates"] * len(design.params)
    return f"P = {p} ({low} to {high}) in {series:,} series"


def _by_model(design: "Design") -> list[str]:
    each = [f"{_share(design, p)} if {name} is true" for name, p in design.p_given_model.items()]
    return [f"P is {', '.join(each)}."] if len(each) > 1 else []


def _share(design: "Design", p: float) -> str:
    digits = max(3, 1 + math.ceil(-math.log10(1 - design.goal.probability) - 1e-9))
    return f"{p:.{digits}f}"


def _brief(design: "Design") -> str:
    where = f"dt = {design.dt:g}, duration {_time(design)}"
    if design.reached:
        return f"needs M = {_needed(design)} at {where}"
    return f"misses the goal, with P = {_share(design, design.p)} at M = {design.M:,}, {where}"


def _effect(design: "Design", even: "Design") -> str:
    if design.beats(even):
        return "helps"
    return "is worse" if even.beats(design) else "makes no clear difference"
