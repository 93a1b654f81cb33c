"""A model's stationary law and correlation time."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sweeps.checks import as_floats
from sweeps.models import Model, get_model


def tau(model: str | Model, params: Mapping[str, float]) -> float:
    """The correlation time: the integral of the stationary autocorrelation of x.

    Parameters
    ----------
    model : str or Model
    params : mapping of name to number

    Returns
    -------
    float
        τ in the model's time unit. Where x has no variance, that of y = ∫dx/B instead.
        It is infinite if a heavy tail makes the integral diverge, or a barrier makes it overflow.

    Examples
    --------
    >>> round(tau("EN", {"mu": 2, "k": 1, "D": 0.2}), 6)
    0.505051
    """
    model = get_model(model)
    return float(correlation_times(model, model.check_params(params)[None])[0])


def correlation_times(model: Model, vectors: NDArray[np.float64]) -> NDArray[np.float64]:
    """τ for each row of parameters; NaN where there is no stationary law."""
    from kernels.stationary import detail

    return detail.correlation_times(model.kernel_form(), np.array(vectors, dtype=float, order="C"))


def stationary_moments(model: str | Model, params: Mapping[str, float]) -> tuple[float, float]:
    """The stationary mean and variance."""
    from kernels.stationary.detail import settled_scales

    model = get_model(model)
    scales = settled_scales(model.kernel_form(), model.check_params(params))
    return scales.mean, scales.variance


def stationary_density(
    model: str | Model, params: Mapping[str, float], x: ArrayLike
) -> NDArray[np.float64]:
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
    from kernels.stationary.density import stationary_log_density

    model = get_model(model)
    vector, points = model.check_params(params), as_floats("x", x)
    inside = (points > model.domain[0]) & (points < model.domain[1])
    density = np.where(np.isnan(points), np.nan, 0.0)
    if inside.any():
        density[inside] = np.exp(
            stationary_log_density(model.kernel_form(), vector, points[inside])
        )
    return density
