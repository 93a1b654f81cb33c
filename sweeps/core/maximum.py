"""The search for a maximum that an engine gets if it has none of its own."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from kernels.bounds import stretch
from sweeps.checks import Floats
from sweeps.core.fits import Fits, Status
from sweeps.core.parameters import Parameters
from sweeps.errors import InputError

# At a maximum, Newton's step would gain less than this in log-likelihood.
_NEGLIGIBLE_GAIN = 1e-5


def maximise(
    loglik: Callable[[Floats], float],
    parameters: Parameters,
    start: Mapping[str, float],
    points: int,
) -> Fits:
    """The peak of log L plus the log prior that lies uphill of `start`, as one fit.

    It is sought in the unbounded coordinates s. With H the Hessian of −log L there, the standard
    errors are √diag(H⁻¹)·dθ/ds, and Newton's step would gain gᵀH⁻¹g/2 for the gradient g.
    """
    from scipy.optimize import minimize
    from statsmodels.tools.numdiff import approx_hess

    def cost(s: Floats) -> float:
        try:
            value = loglik(theta := parameters.at(s)) + parameters.log_prior(theta)
        except InputError:
            return math.inf
        return -value if math.isfinite(value) else math.inf

    s, status = parameters.coordinates(start), Status.OK
    stderr = dict.fromkeys(parameters.names, 0.0)
    if math.isinf(cost(s)):
        return Fits.without_result(Status.UNSUPPORTED, points, len(stderr))
    if len(s):
        with np.errstate(all="ignore"):
            found = minimize(cost, s, method="BFGS", jac="3-point")
            s, g, H = found.x, found.jac, approx_hess(found.x, cost)
        is_peak = np.isfinite(H).all() and np.linalg.eigvalsh(H).min() > 0
        covariance = np.linalg.inv(H) if is_peak else np.full_like(H, math.nan)
        status = status if g @ covariance @ g / 2 < _NEGLIGIBLE_GAIN else Status.NOT_CONVERGED
        for i, (name, ends) in enumerate(parameters.free.items()):
            stderr[name] = math.sqrt(covariance[i, i]) * stretch(s[i], *ends)
    theta, fits = parameters.at(s), Fits.without_result(status, points, len(stderr))
    fits.estimate[0], fits.finite_estimate[0], fits.stderr[0] = theta, theta, [*stderr.values()]
    fits.loglik[0], fits.log_prior[0] = loglik(theta), parameters.log_prior(theta)
    return fits
