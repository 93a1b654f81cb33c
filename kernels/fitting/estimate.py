"""Fit one series: its estimates, their errors, the log-likelihood and a status."""

import math

import numpy as np

from kernels.densities import count_inaccurate
from kernels.fitting import layout, newton
from kernels.fitting.closed_form import (
    ITO,
    SUMS,
    estimate_drift,
    estimate_noise,
    noise_ratio,
    rescaled_noise,
    solved,
)
from kernels.fitting.guesses import default_params
from kernels.fitting.long_series import find_checked_maximum
from kernels.fitting.newton import Peak, relative_noise
from kernels.fitting.objective import FULL, decoded, is_over_budget, whole_posterior
from kernels.fitting.priors import log_prior
from kernels.fitting.problem import Problem
from kernels.fitting.quadratic import shifted
from kernels.fitting.resolution import choose_resolution, monte_carlo_error
from kernels.fitting.search import is_euler
from kernels.jit import Floats, kernel, lean
from kernels.layout import NUMERICAL, SAMPLE_SIZE
from kernels.program import bind
from kernels.stationary.density import closed_form_is_proper, log_stationary
from kernels.status import Status

# A move that is linear in the parameters, yet far above their rounding.
_PERTURBATION = 1e-6
# A direction with less curvature has no error that could be stated; this keeps it finite.
LEAST_CURVATURE = 1e-12
# Residuals with less than this share of the increments' variance are rounding.
_PERFECT_FIT = 1e-20
# Relative changes below this touch only the last three digits of a double.
_ROUNDING = 1e-13
# On its way to no noise at all, a climb may stall on rounding from here on.
_STALLING = 1e-10
# With fewer effective paths than this, the stated Monte Carlo error cannot be trusted.
_FEWEST_PATHS = 2.0


@lean
def _add_variance(variance: Floats, params: Floats, perturbed: Floats, weight: float) -> None:
    """The delta method for one direction, of variance `weight`, along which `perturbed` moved."""
    for index in range(len(params)):
        if perturbed[index] != params[index]:
            variance[index] += weight * ((perturbed[index] - params[index]) / _PERTURBATION) ** 2


@kernel
def read_peak(problem: Problem, peak: Peak) -> tuple[Floats, Floats, Status]:
    """The estimates, their variances and the status."""
    params = decoded(problem, peak.point)
    variance = np.zeros(len(params))
    for axis in range(len(peak.axes)):
        perturbed = decoded(problem, shifted(peak.point, peak.axes[axis], _PERTURBATION))
        _add_variance(variance, params, perturbed, 1.0 / max(peak.curvature[axis], LEAST_CURVATURE))
    if peak.outcome == newton.CONVERGED:
        return params, variance, Status.OK
    at_edge = peak.outcome in (newton.FLAT, newton.INFEASIBLE)
    if peak.outcome != newton.FLAT:
        for index in range(len(params)):
            variance[index] = math.nan
    return params, variance, Status.BOUNDARY if at_edge else Status.NOT_CONVERGED


@kernel
def _closed_estimates(problem: Problem) -> tuple[Floats, Floats, Status]:
    options = problem.options
    params = estimate_noise(problem, default_params(problem))
    coefficients, factor = estimate_drift(problem, params, ITO if options.ito else SUMS)
    params, ratio = solved(problem.solve_drift, coefficients, params), 1.0
    if options.gaussian_noise and problem.noise_terms:
        ratio = noise_ratio(problem, params, True)
        params = rescaled_noise(problem, params, ratio)
    variance, direction = np.zeros(len(params)), np.empty(len(coefficients))
    for column in range(len(coefficients)):
        for row in range(len(coefficients)):
            direction[row] = factor[row, column]
        perturbed = solved(
            problem.solve_drift, shifted(coefficients, direction, _PERTURBATION), params
        )
        _add_variance(variance, params, perturbed, ratio)
    if problem.noise_terms:
        perturbed = rescaled_noise(problem, params, 1.0 + _PERTURBATION)
        _add_variance(variance, params, perturbed, 2.0 / len(problem.moves.gap))
    # A perfect fit leaves no noise to estimate.
    return params, variance, Status.OK if ratio > _PERFECT_FIT else Status.DEGENERATE


@lean
def _leaves_bounds(table: Floats, params: Floats, signs: bool) -> bool:
    """Whether a parameter is out of bounds. Those that only set its sign count if `signs`."""
    for index in range(len(params)):
        low, high = table[index, layout.LOW], table[index, layout.HIGH]
        is_sign = low in (0.0, -math.inf) and high in (0.0, math.inf)
        if (params[index] < low or params[index] > high) and (signs or not is_sign):
            return True
    return False


@kernel
def _with_quadratic_variation(problem: Problem, params: Floats) -> Floats:
    """The noise estimated from that instead, unless it would overrule a prior or a bound."""
    for index in range(len(params)):
        if problem.table[index, layout.PRIOR] != layout.NO_PRIOR:
            return params
    rescaled = rescaled_noise(problem, params, noise_ratio(problem, params, False))
    return params if _leaves_bounds(problem.table, rescaled, np.bool_(True)) else rescaled


@kernel
def _admissible(problem: Problem, params: Floats) -> bool:
    if _leaves_bounds(problem.table, params, np.bool_(True)):
        return False
    if problem.options.stationarity != layout.ALWAYS_STATIONARY:
        return True
    bind(problem.sde.program, params)
    if problem.sde.distribution != NUMERICAL:
        return closed_form_is_proper(problem.sde)
    return not math.isnan(log_stationary(problem.sde, problem.scored[:1], problem.hint)[0])


@kernel
def _accurate(problem: Problem) -> bool:
    if problem.options.kind != layout.BRIDGE:
        return count_inaccurate(problem.results) == 0
    fewest = math.inf
    for sample_size in problem.results[SAMPLE_SIZE]:
        fewest = min(fewest, sample_size)
    return fewest >= _FEWEST_PATHS


@kernel
def _is_constant(problem: Problem) -> bool:
    """Whether no step is larger than rounding."""
    x0, x1 = problem.moves.x0, problem.moves.x1
    for index in range(len(x0)):  # noqa: SIM110
        if abs(x1[index] - x0[index]) > _ROUNDING * abs(x0[index]):
            return False
    return True


@kernel
def _is_noiseless(problem: Problem, params: Floats, status: Status) -> bool:
    """Whether the fitted noise is mere rounding: the likelihood of a smooth curve has no bound."""
    return relative_noise(problem, params) < (_ROUNDING if status == Status.OK else _STALLING)


@kernel
def fit_series(problem: Problem, row: Floats) -> Status:
    """Fill a row of the results (see `layout`), unless the status comes with no log-likelihood."""
    options = problem.options
    if len(problem.unscaled) and _is_constant(problem):
        return Status.DEGENERATE
    independent, value = False, math.nan
    euler = is_euler(problem)
    closed = euler and problem.closed
    if closed:
        params, variance, status = _closed_estimates(problem)
        # These estimators may give the wrong sign, which is reported. Other bounds take a search.
        closed = not _leaves_bounds(problem.table, params, np.bool_(False))
    if not closed:
        peak, independent = find_checked_maximum(problem)
        params, variance, status = read_peak(problem, peak)
        status, problem.unresolved = Status.NOT_CONVERGED if is_over_budget(problem) else status, 0
        if not euler:
            value = peak.value
            if (
                options.kind == layout.BRIDGE
                and peak.outcome == newton.INFEASIBLE
                and not independent
            ):
                return Status.UNSUPPORTED
        elif problem.noise_terms and not options.gaussian_noise:
            params = _with_quadratic_variation(problem, params)
    if euler:
        choose_resolution(problem, params)
    if len(problem.unscaled) and not independent and _is_noiseless(problem, params, status):
        return Status.DEGENERATE
    if independent:
        status = Status.INDEPENDENT
        row[layout.LOGLIK_ERROR] = 0.0
    else:
        if value != problem.latest:  # The checks below read what the evaluation leaves.
            value = whole_posterior(problem, params, FULL, -math.inf)
        if status == Status.DEGENERATE or value == -math.inf:
            return Status.DEGENERATE if options.kind == layout.PATH_INTEGRAL else Status.UNSUPPORTED
        status = status if _admissible(problem, params) else Status.INADMISSIBLE
        status = status if _accurate(problem) else Status.INACCURATE
        row[layout.LOGLIK_ERROR] = monte_carlo_error(problem)
    row[layout.LOG_PRIOR] = log_prior(problem.table, params)
    row[layout.LOGLIK] = value - row[layout.LOG_PRIOR]
    count = len(params)
    for index in range(count):
        power = problem.table[index, layout.TIME_POWER] if independent else 0.0
        at = layout.ESTIMATES + index
        row[at] = params[index] * math.inf**power if power else params[index]
        row[at + count] = math.nan if power else math.sqrt(variance[index])
        row[at + 2 * count] = params[index]
    return status
