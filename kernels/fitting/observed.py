"""One ascent of a likelihood with observation error. Where to start is the caller's choice."""

import math

import numpy as np

from kernels.bounds import stretch, to_line
from kernels.fitting import layout, newton
from kernels.fitting.batch import load_rows, new_problem
from kernels.fitting.estimate import LEAST_CURVATURE, read_peak
from kernels.fitting.layout import Climb, Options, Plan
from kernels.fitting.newton import ascend
from kernels.fitting.objective import OBSERVED, encoded, filtered_posterior, sigma_at
from kernels.fitting.priors import log_prior
from kernels.fitting.starts import set_scales
from kernels.jit import Floats, entry, inlined
from kernels.layout import Sde
from kernels.observation.budget import is_expensive
from kernels.observation.layout import PLAN, Record, Windows
from kernels.status import Status

_to_line, _stretch = inlined(to_line), inlined(stretch)


@entry
def climb_from(
    density: int,
    euler: int,
    work: Floats,
    sde: Sde,
    plan: Plan,
    options: Options,
    rough: Floats,
    gaps: Floats,
    address: int,
    record: Record,
    windows: Windows,
    sigma_table: Floats,
    start: Floats,
    climb: Climb,
    full_precision: bool,
) -> Floats:
    """A row of results (see `layout`) that ends with the estimates and their errors, σ last.

    `rough` holds rough values of the hidden series, which give the coordinates their scales. An
    abandoned climb, or one that cannot start, has the status PENDING. With `full_precision` it
    goes on until it gains nothing at all.
    """
    count = len(start) + 1
    row = np.full(layout.ESTIMATES + 2 * count, math.nan)
    row[layout.STATUS] = Status.PENDING.value
    problem = new_problem(density, euler, work, sde, plan, options)
    if load_rows(problem, rough, gaps)[0] != Status.OK:
        return row
    problem.filter, problem.record, problem.windows = address, record, windows
    problem.climb, problem.sigma_table, problem.full_precision = climb, sigma_table, full_precision
    set_scales(problem, start)
    own, is_free = encoded(problem, start), climb.low < climb.high
    point = np.empty(len(own) + is_free)
    for index in range(len(own)):
        point[index] = own[index]
    if is_free:
        point[-1] = _to_line(climb.sigma, climb.low, climb.high, math.log)
    problem.planned = np.empty(len(point))
    value = filtered_posterior(problem, point, np.int64(PLAN), -math.inf)
    ceiling = point[0] + climb.headroom
    peak = ascend(problem, OBSERVED, point, value, climb.held, ceiling, climb.plateau)
    if peak.outcome == newton.ABANDONED or peak.value == -math.inf:
        return row

    params, variance, status = read_peak(problem, peak)
    # It then met the filter's budget, and no edge of the parameters.
    if peak.outcome == newton.INFEASIBLE and is_expensive(windows):
        status = Status.NOT_CONVERGED
    sigma, sigma_error = sigma_at(problem, peak.point), 0.0
    if is_free:
        on_line = 0.0  # the variance of σ's coordinate
        for axis in range(len(peak.axes)):
            on_line += peak.axes[axis, -1] ** 2 / max(peak.curvature[axis], LEAST_CURVATURE)
        sigma_error = _stretch(peak.point[-1], climb.low, climb.high) * math.sqrt(on_line)
    row[layout.STATUS] = status.value
    row[layout.LOG_PRIOR] = log_prior(plan.table, params) + log_prior(
        sigma_table, np.full(1, sigma)
    )
    row[layout.LOGLIK] = peak.value - row[layout.LOG_PRIOR]
    for index in range(count - 1):
        row[layout.ESTIMATES + index] = params[index]
        row[layout.ESTIMATES + count + index] = math.sqrt(variance[index])
    row[layout.ESTIMATES + count - 1] = sigma
    if peak.outcome in (newton.CONVERGED, newton.FLAT):
        row[-1] = sigma_error
    return row


@entry
def prior_density(table: Floats, params: Floats) -> float:
    """The logarithm of the priors in a table like `Plan.table`."""
    return log_prior(table, params)
