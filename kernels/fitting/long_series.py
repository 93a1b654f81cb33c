"""Search a long series on its summary, and hold the result against the sum over all transitions."""

import math

from kernels.fitting.guesses import default_params
from kernels.fitting.layout import BRIDGE
from kernels.fitting.newton import CONVERGED, FLAT, Peak
from kernels.fitting.objective import (
    EULER,
    FULL,
    INDEPENDENT,
    decoded,
    summarised_posterior,
    whole_posterior,
)
from kernels.fitting.problem import Problem
from kernels.fitting.search import find_maximum, is_euler
from kernels.fitting.summary import LEVELS, summarise
from kernels.jit import kernel
from kernels.layout import REGULARITY, SMOOTH
from kernels.program import bind, scalar

# The most by which the summary may miss the whole sum at the peak. The error changes little within
# a standard error, so the height that is lost is of the order of its square.
_AGREEMENT = 2e-4
# Starts are estimated from at least this many transitions. More would cost more than they save.
_ENOUGH_FOR_STARTS = 3000


@kernel
def _may_summarise(problem: Problem) -> bool:
    """A kink makes log ρ rough, and so does the noise of bridges."""
    bind(problem.sde.program, default_params(problem))
    smooth = scalar(problem.sde.program, REGULARITY) == SMOOTH
    sampled = problem.options.kind == BRIDGE and not is_euler(problem)
    return smooth and not sampled and len(problem.unscaled) > 0


@kernel
def _whole_height(problem: Problem, peak: Peak, independent: bool) -> float:
    """Of a peak that was found on the summary; NaN if the two disagree."""
    params = decoded(problem, peak.point)
    which = EULER if is_euler(problem) else INDEPENDENT if independent else FULL
    whole, short = whole_posterior(problem, params, which, -math.inf), peak.value
    if independent:  # The limit's height also allows for extinction.
        short = summarised_posterior(problem, params, which, -math.inf)[0]
    return whole + (peak.value - short) if abs(whole - short) < _AGREEMENT else math.nan


@kernel
def find_checked_maximum(problem: Problem) -> tuple[Peak, bool]:
    """As `find_maximum`, on ever finer summaries until one holds, and at last on the series."""
    level = 0 if _may_summarise(problem) else LEVELS
    while True:
        while level < LEVELS and not summarise(problem, level):
            level += 1
        problem.summarised = level < LEVELS
        if problem.summarised:
            problem.stride = max(1, len(problem.moves.gap) // _ENOUGH_FOR_STARTS)
        peak, independent = find_maximum(problem)
        summary_failed = problem.summary_failed
        problem.summarised, problem.summary_failed, problem.stride = False, False, 1
        if level == LEVELS:
            return peak, independent
        if not summary_failed and peak.outcome in (CONVERGED, FLAT):
            height = _whole_height(problem, peak, independent)
            if not math.isnan(height):
                return Peak(
                    peak.point, height, peak.outcome, peak.axes, peak.curvature
                ), independent
        # A search that failed for another reason would fail on a finer summary too.
        level = level + 1 if summary_failed or peak.outcome in (CONVERGED, FLAT) else LEVELS
