"""A model's stationary distribution and correlation time."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sweeps.checks import Floats, as_floats
from sweeps.errors import InputError
from sweeps.models import Model, get_model
from sweeps.models.systems import derived_system, matrices


def correlation_times(model: Model, vectors: Floats) -> Floats:
    """τ for each row of parameters; NaN where there is no stationary distribution."""
    from kernels.stationary import detail

    return detail.correlation_times(model.kernel_form(), np.array(vectors, dtype=float, order="C"))


def stationary_moments(model: str | Model, params: Mapping[str, float]) -> tuple[float, float]:
    """The stationary mean and variance."""
    from kernels.stationary.detail import settled_scales

    model = get_model(model)
    scales = settled_scales(model.kernel_form(), model.check_params(params))
    return scales.mean, scales.variance


def stationary_density(model: str | Model, params: Mapping[str, float], x: ArrayLike) -> Floats:
    """The stationary density; for CP, which dies out, the quasi-stationary one.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number
    x : array_like
        Points of any shape.

    Returns
    -------
    ndarray
        The density per unit of x, shaped like `x`, and zero outside the domain.
    """
    model = get_model(model)
    vector, points = model.check_params(params), as_floats("x", x)
    sde = model.kernel_form()
    inside = (points > sde.low) & (points < sde.high)
    density = np.where(np.isnan(points), np.nan, 0.0)
    density[inside] = np.exp(log_stationary(model, vector, points[inside]))
    return density


def marginal_density(model: Model, params: Mapping[str, float], x: Floats, at: int) -> Floats:
    """That of the measured variable at this position. A linear system's is normal in x or log x."""
    from scipy import linalg, stats

    if model.is_forced:
        raise InputError(f"{model.name} changes with time, and so has no stationary density.")
    if not model.is_system:
        return stationary_density(model, params, x)
    A, b, Sigma = (each[0] for each in matrices(model.equations, model.check_params(params)[None]))
    mean = -np.linalg.solve(A, b)[at]
    spread = np.sqrt(linalg.solve_continuous_lyapunov(A, -Sigma)[at, at])
    if derived_system(model.equations).logarithmic[at]:
        return stats.lognorm.pdf(x, spread, scale=np.exp(mean))
    return stats.norm.pdf(x, mean, spread)


def log_stationary(model: Model, vector: Floats, x: Floats) -> Floats:
    """The logarithm of that density, at points x of the domain."""
    from kernels.stationary.density import stationary_log_density

    return stationary_log_density(model.kernel_form(), vector.copy(), x) if len(x) else x
