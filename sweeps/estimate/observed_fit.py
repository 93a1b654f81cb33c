"""Fit rows of series that are seen through observation error, and check what was found."""

import math

import numpy as np
from numpy.typing import NDArray

from kernels.fitting import layout
from kernels.status import Status
from sweeps.core.error_laws import ErrorLaw, Observation
from sweeps.engines.absorption import may_end_absorbed
from sweeps.engines.filtering import is_accurate, scales_of
from sweeps.engines.search import Found, Search, Setup
from sweeps.estimate.error_size import Size
from sweeps.models import Model

Floats = NDArray[np.float64]


def _refusal(law: ErrorLaw, setup: Setup, size: Size, y: Floats, gaps: Floats) -> Status | None:
    """Why rows cannot be fitted at all."""
    if law.impossible(y).any():
        return Status.OUT_OF_DOMAIN
    present, free = ~np.isnan(y), len(setup.plan.unscaled) + size.is_free
    t = np.concatenate([[0.0], np.cumsum(gaps)])
    spans = np.where(present, t, -math.inf).max(axis=1) - np.where(present, t, math.inf).min(axis=1)
    left_out = 0 if setup.options.stationary_start else np.count_nonzero(present.any(axis=1))
    if not spans.max() > 0 or present.sum() - left_out < free or (free and not np.ptp(y[present])):
        return Status.DEGENERATE
    return None


def _write(search: Search, found: Found, row: Floats) -> Status:
    """Fill a row of results, with the log-likelihood checked on finer nodes."""
    if found.value == -math.inf:
        return Status.UNSUPPORTED if found.by_filter else found.status
    status, loglik, error = found.status, found.loglik, 0.0
    params, sigma = found.estimate[:-1].copy(), found.estimate[-1]
    independent = status == Status.INDEPENDENT
    if found.by_filter:
        record = search.laid.independent() if independent else search.record
        loglik, error = search.filter.loglik(params, sigma, record)
        if math.isnan(loglik):
            return Status.UNSUPPORTED
        if search.setup.options.law == layout.LAW_REQUIRED and not search.tau(params) > 0:
            status = Status.INADMISSIBLE
        absorbed = may_end_absorbed(search.model, params, search.law, sigma, search.y, search.scale)
        status = status if is_accurate(loglik, error) and not absorbed else Status.INACCURATE
    row[layout.LOGLIK], row[layout.LOG_PRIOR] = loglik, found.log_prior
    row[layout.LOGLIK_ERROR] = error
    estimate, stderr, finite = row[layout.ESTIMATES :].reshape(3, -1)
    count = len(finite)
    powers = np.append(search.setup.plan.table[:, layout.TIME_POWER], 0.0)[:count] * independent
    finite[:] = found.estimate[:count]
    estimate[:] = finite * math.inf**powers
    stderr[:] = np.where(powers == 0, found.stderr[:count], math.nan)
    return status


def fit_observed(
    model: Model,
    setup: Setup,
    observation: Observation,
    size: Size,
    y: Floats,
    gaps: Floats,
    pooled: bool,
) -> Floats:
    """Rows of results like those of `fit_rows`: one for each row of y, or one for all."""
    law, scale = observation.law, scales_of(observation, y)
    groups = [slice(None)] if pooled else [slice(row, row + 1) for row in range(len(y))]
    results = np.full((len(groups), layout.ESTIMATES + 3 * len(law.parameters(model))), math.nan)
    results[:, [layout.LOGLIK_ERROR, layout.LOG_PRIOR]] = 0.0
    for row, rows in zip(results, groups, strict=True):
        row[layout.POINTS] = np.count_nonzero(~np.isnan(y[rows]))
        status = _refusal(law, setup, size, y[rows], gaps)
        if status is None:
            search = Search(model, law, setup, y[rows], scale[rows], gaps)
            with np.errstate(all="ignore"):
                status = _write(search, search.run(size), row)
        row[layout.STATUS] = status
    return results
