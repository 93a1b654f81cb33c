"""Fit many series, each by itself or all as one, without returning to Python."""

import math
from typing import Any

import numpy as np
from numba.experimental import structref
from numpy.typing import NDArray

from kernels.chart import from_chart
from kernels.fitting import layout
from kernels.fitting.estimate import fit_series
from kernels.fitting.layout import Options, Plan
from kernels.fitting.problem import PROBLEM, Problem
from kernels.jit import Floats, entry, kernel, lean
from kernels.layout import Sde
from kernels.simd.arrays import load_from, sum_of
from kernels.simd.elementary import log
from kernels.simd.lanes import WIDTH, broadcast, lane, lane_numbers, largest, total, where_less
from kernels.status import Status
from kernels.transitions import new_transitions

_new_record: Any = structref.new


@kernel
def new_problem(
    density: int, euler: int, work: Floats, sde: Sde, plan: Plan, options: Options
) -> Problem:
    problem = _new_record(PROBLEM)
    problem.density, problem.euler, problem.work = density, euler, work
    problem.sde, problem.options = sde, options
    problem.basis, problem.decode, problem.encode = plan.basis, plan.decode, plan.encode
    problem.solve_drift, problem.solve_noise = plan.solve_drift, plan.solve_noise
    problem.table, problem.unscaled = plan.table, plan.unscaled
    problem.drift_terms, problem.noise_terms = plan.drift_terms, plan.noise_terms
    problem.closed, problem.has_rate = plan.closed, plan.has_rate
    return problem


@lean
def _gap_scales(gaps: Floats) -> tuple[float, float, float]:
    """The shortest, the longest, and the mean logarithm."""
    shortest, longest, logs = broadcast(math.inf), broadcast(0.0), broadcast(0.0)
    for at in range(0, len(gaps), WIDTH):
        gap = load_from(gaps, at)
        shortest = where_less(gap, shortest, gap, shortest)
        longest = where_less(longest, gap, gap, longest)
        logs += where_less(lane_numbers(), len(gaps) - at, log(gap), 0.0)
    return -largest(-shortest), largest(longest), total(logs) / len(gaps)


@kernel
def load_rows(problem: Problem, x: Floats, gaps: Floats) -> tuple[Status, int]:
    """Make the rows of x the problem's data, joining the gaps around NaN. Counts the points."""
    sde = problem.sde
    x0, gap, scored = np.empty(x.size), np.empty(x.size), np.empty(len(x) + x.size)
    # First points fill `scored` backward from here, and later ones forward.
    middle = len(x)
    starts, count, varies, inside = 0, 0, False, True
    for row in range(len(x)):
        previous, elapsed = math.nan, 0.0
        for column in range(x.shape[1]):
            value = x[row, column]
            elapsed += gaps[column - 1] if column else 0.0
            if math.isnan(value):
                continue
            inside = inside and sde.low < value < sde.high
            if math.isnan(previous):
                starts += 1
                scored[middle - starts] = value
            else:
                x0[count], gap[count], scored[middle + count] = previous, elapsed, value
                count, varies = count + 1, varies or value != previous
            previous, elapsed = value, 0.0
    points = starts + count
    starts = starts if problem.options.stationary_start else 0
    if not inside:
        return Status.OUT_OF_DOMAIN, points
    free = len(problem.unscaled)
    # The closed-form estimators need one transition fewer than a maximum of the likelihood does.
    spare = 1 if problem.options.kind == layout.PATH_INTEGRAL and problem.closed else 0
    if count == 0 or (free and not varies) or starts + count + spare < free:
        return Status.DEGENERATE, points
    problem.moves = new_transitions(sde, x0[:count], scored[middle : middle + count], gap[:count])
    problem.scored, problem.start_count = scored[middle - starts : middle + count], starts
    problem.results, problem.unresolved = np.zeros((3, count)), 0
    problem.resolution, problem.latest, problem.stride = (math.nan, math.inf), math.nan, 1
    problem.hint = 0.5 * (sum_of(problem.moves.s0) + sum_of(problem.moves.s1)) / count
    problem.shortest_gap, problem.longest_gap, problem.log_typical_gap = _gap_scales(gap[:count])
    problem.typical = lane(from_chart(sde, broadcast(problem.hint)), 0)
    return Status.OK, points


@entry
def fit_rows(
    density: int,
    euler: int,
    work: Floats,
    sde: Sde,
    plan: Plan,
    options: Options,
    x: Floats,
    gaps: Floats,
    seeds: NDArray[np.uint64],
) -> Floats:
    """A row of results (see `layout`) per seed: one for each row of x, or one for all."""
    problem = new_problem(density, euler, work, sde, plan, options)
    results = np.full((len(seeds), layout.ESTIMATES + 3 * len(plan.table)), math.nan)
    together = len(x) // len(seeds)
    for index in range(len(seeds)):
        row, problem.seed = results[index], seeds[index]
        row[layout.LOGLIK_ERROR], row[layout.LOG_PRIOR] = 0.0, 0.0
        status, row[layout.POINTS] = load_rows(
            problem, x[index * together : (index + 1) * together], gaps
        )
        if status == Status.OK:
            status = fit_series(problem, row)
        row[layout.STATUS] = status.value
    return results
