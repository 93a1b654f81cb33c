"""One series' fitting problem, as a mutable record that kernels pass by reference."""

from typing import Any, NamedTuple

import numba
from numba.core import types
from numba.experimental import structref

from kernels.densities import SDE, TRANSITIONS
from kernels.fitting.layout import Climb, Options
from kernels.jit import Floats
from kernels.observation.filters import RECORD, WINDOWS
from kernels.transitions import Transitions

Problem = Any
_FLOATS, _PROGRAM = numba.float64[::1], numba.int64[::1]
_TABLE = numba.float64[:, ::1]


class Summary(NamedTuple):
    """Σ log ρ of a series is about Σ weights·log ρ over the grid, plus Σ log ρ over the rest."""

    grid: Transitions
    weights: Floats
    tail: Floats  # the weights' part that is due to the highest degrees, which bounds the error
    grid_results: Floats
    rest: Transitions
    rest_results: Floats
    scored: Floats  # the points with a stationary term, then every x1 of the rest and of the grid


_SUMMARY = types.NamedTuple(
    [TRANSITIONS, _FLOATS, _FLOATS, _TABLE, TRANSITIONS, _TABLE, _FLOATS], Summary
)


@structref.register
class ProblemType(types.StructRef):
    """numba's name for the record."""


PROBLEM = ProblemType(
    [
        ("sde", SDE),
        ("options", numba.typeof(Options(0, False, False, False, False, False, 0, 0.0))),
        ("density", numba.int64),
        ("euler", numba.int64),
        ("work", _FLOATS),
        # The fields of the plan.
        ("basis", _PROGRAM),
        ("solve_drift", _PROGRAM),
        ("solve_noise", _PROGRAM),
        ("decode", _PROGRAM),
        ("encode", _PROGRAM),
        ("table", _TABLE),
        ("unscaled", numba.boolean[::1]),
        ("drift_terms", numba.int64),
        ("noise_terms", numba.int64),
        ("closed", numba.boolean),
        ("has_rate", numba.boolean),
        # The data. `scored` holds the points with a stationary term, then every x1.
        ("moves", TRANSITIONS),
        ("scored", _FLOATS),
        ("start_count", numba.int64),
        ("hint", numba.float64),  # the mean of s
        ("typical", numba.float64),  # and its x
        ("longest_gap", numba.float64),
        ("shortest_gap", numba.float64),
        ("log_typical_gap", numba.float64),  # the mean of log gap
        ("seed", numba.uint64),
        # While `summarised`, likelihoods are sums over the summary, and estimators read only one
        # vector of transitions in `stride`. `summary_failed` once it has proved too coarse.
        ("summary", _SUMMARY),
        ("summarised", numba.boolean),
        ("summary_failed", numba.boolean),
        ("stride", numba.int64),
        # An unscaled coordinate is centre + scale·sinh(u).
        ("centre", _FLOATS),
        ("scale", _FLOATS),
        ("pinned", numba.int64),  # a bit for each coordinate that ascents leave alone
        ("cheap_only", numba.boolean),  # the likelihood is undefined wherever it is expensive
        ("unresolved", numba.int64),  # evaluations in this search that every method failed
        ("full_precision", numba.boolean),  # ascents go on until they gain nothing at all
        # The step of the bridges, and the horizon at which they are cut.
        ("resolution", types.UniTuple(numba.float64, 2)),
        # What the latest evaluation left, and its value if it was of the full likelihood.
        ("latest", numba.float64),
        ("results", _TABLE),
        # With observation error: the filter, its data, and the point its windows were made for.
        ("filter", numba.int64),
        ("record", RECORD),
        ("windows", WINDOWS),
        ("planned", _FLOATS),
        ("climb", numba.typeof(Climb(0.0, 0.0, 0.0, 0, 0.0, 0.0, 0.0))),
        ("sigma_table", _TABLE),
    ]
)
