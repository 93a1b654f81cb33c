"""The binned estimator of the diffusion function B(x), and what it measures at finite dt."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import expm

from sweeps.analysis.series import rows_and_times
from sweeps.checks import as_floats
from sweeps.core.candidate import check_inside
from sweeps.engines.stationary import stationary_moments
from sweeps.errors import InputError
from sweeps.models import Model, get_model


def diffusion_function(
    x: Any, *, dt: float | None = None, t: Any = None, bins: int | ArrayLike = 20
) -> xr.Dataset:
    """Estimate B(x) as the root mean of (increment)²/gap over the increments that start in a bin.

    This is B only while the gaps are well below τ. For long gaps it tends to `limit`, which
    depends on the mean and the variance alone.

    Parameters
    ----------
    x : array_like or xarray.DataArray, shape (M,) or (replicates, M)
        Rows are pooled as runs of one process. Increments to or from a NaN are left out.
    dt, t : float or array_like of shape (M,), optional
        The sampling interval, or the times. By default the coordinate `t` of `x`.
    bins : int or array_like
        The number of equal bins over the range of `x`, or their edges.

    Returns
    -------
    xarray.Dataset
        Over `x`, the mean starting point in each bin (its centre, if empty): `diffusion`, its
        standard `error` and `limit`, in the unit of x per √time; and the number of `points`.
        The error is statistical only, and NaN with a single point.
    """
    rows, times = rows_and_times(x, dt, t)
    gaps = np.broadcast_to(np.diff(times), (len(rows), len(times) - 1))
    squares = np.diff(rows) ** 2 / gaps
    known = np.isfinite(squares)
    if not known.any():
        raise InputError("x has no two neighbouring points; drop the missing ones and give t.")
    start, squares, gaps = rows[:, :-1][known], squares[known], gaps[known]
    edges = _edges(start, bins)
    within = (start >= edges[0]) & (start <= edges[-1])
    index = np.digitize(start[within], edges[1:-1])
    points = np.bincount(index, minlength=len(edges) - 1)

    def mean(values: NDArray) -> NDArray:
        return np.bincount(index, values, len(points)) / points

    with np.errstate(invalid="ignore", divide="ignore"):
        square = mean(squares[within])
        # Given the past, squared increments are uncorrelated, however correlated x is.
        variance = mean((squares[within] - square[index]) ** 2) / (points - 1)
        far = (np.nanvar(rows) + (np.nanmean(rows) - start) ** 2) / gaps
        variables = {
            "diffusion": np.sqrt(square),
            "error": np.sqrt(variance / square) / 2,
            "limit": np.sqrt(mean(far[within])),
            "points": points,
        }
        centres = np.where(points > 0, mean(start[within]), (edges[1:] + edges[:-1]) / 2)
    return xr.Dataset({name: ("x", values) for name, values in variables.items()}, {"x": centres})


def diffusion_function_mean(
    model: str | Model, params: Mapping[str, float], x: ArrayLike, *, dt: ArrayLike
) -> xr.DataArray:
    """What `diffusion_function` measures with endless data: √(E[(X(dt) − x)² | X(0) = x] / dt).

    Exact for a linear drift with B² at most quadratic in x, as in OU and DE, for which the first
    two moments obey closed equations. Other models are refused.

    Parameters
    ----------
    model : str or Model
    params : mapping
    x : float or array_like of shape (n,)
    dt : float or array_like of shape (m,)
        In the model's time unit. At 0 the result is B(x) itself, for any model.

    Returns
    -------
    xarray.DataArray
        Over `(dt, x)`, without the dimension of a scalar; in the unit of x per √time.
    """
    model = get_model(model)
    model.check_params(params)
    times, points = _grid(model, x, dt, zero_allowed=True)
    drift, noise = model.coefficients(params, points.values.ravel())
    mean = np.broadcast_to(noise**2, (times.size, points.size)).copy()
    if (times > 0).any():
        centre, variance = stationary_moments(model, params)
        slope, (curvature, tilt) = _closure(model, params, centre, variance**0.5, points.values)
        # The generator of (1, E[X − x], E[(X − x)²]): about x, nothing cancels at small dt.
        generator = np.zeros((points.size, 3, 3))
        generator[:, 1, 0], generator[:, 1, 1] = drift, slope
        generator[:, 2, 0], generator[:, 2, 2] = noise**2, 2 * slope + curvature
        generator[:, 2, 1] = 2 * drift + tilt + 2 * curvature * (points.values.ravel() - centre)
        for row, time in zip(mean, times.values.ravel(), strict=True):
            if time > 0:
                row[:] = expm(generator * time)[:, 2, 0] / time
    template = times * points
    return template.copy(data=np.sqrt(mean).reshape(template.shape)).rename("diffusion")


def diffusion_function_limit(
    model: str | Model, params: Mapping[str, float], x: ArrayLike, *, dt: ArrayLike
) -> xr.DataArray:
    """What `diffusion_function` tends to for dt ≫ τ: √((variance + (mean − x)²) / dt).

    It holds for any model, and knows nothing of it but two stationary moments. The parameters
    and the result are those of `diffusion_function_mean`, with dt above 0.
    """
    model = get_model(model)
    model.check_params(params)
    times, points = _grid(model, x, dt, zero_allowed=False)
    mean, variance = stationary_moments(model, params)
    return ((1 / times * (variance + (mean - points) ** 2)) ** 0.5).rename("limit")


def _closure(
    model: Model, params: Mapping[str, float], centre: float, spread: float, x: NDArray
) -> tuple[float, tuple[float, float]]:
    """The drift's slope, and B²'s coefficients of (x − centre)² and (x − centre)."""
    low, high = model.domain
    ends = (
        max(centre - 3 * spread, (low + centre) / 2),
        min(centre + 3 * spread, (high + centre) / 2),
    )
    probes = np.append(np.linspace(*ends, 9), x)
    drift, noise = model.coefficients(params, probes)
    scaled, fits = (probes - centre) / spread, []
    for values, degree in ((drift, 1), (noise**2, 2)):
        fits.append(np.polyfit(scaled, values, degree))
        if np.abs(np.polyval(fits[-1], scaled) - values).max() > 1e-8 * np.abs(values).max():
            raise InputError(
                f"The estimator's mean has no closed form for {model.name}, which needs a linear "
                "drift and B² at most quadratic; apply diffusion_function to a long simulation."
            )
    return fits[0][0] / spread, (fits[1][0] / spread**2, fits[1][1] / spread)


def _grid(
    model: Model, x: ArrayLike, dt: ArrayLike, *, zero_allowed: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    times, points = as_floats("dt", dt), check_inside(model, "x", x)
    allowed = np.isfinite(times) & (times >= 0 if zero_allowed else times > 0)
    if times.ndim > 1 or not allowed.all():
        raise InputError(f"dt is {dt!r}; give a positive time, or a list of them.")
    if points.ndim > 1:
        raise InputError(f"x has shape {points.shape}; give a number or a list.")
    return (
        xr.DataArray(times, {"dt": times}, ["dt"] * times.ndim),
        xr.DataArray(points, {"x": points}, ["x"] * points.ndim),
    )


def _edges(start: NDArray, bins: Any) -> NDArray:
    if isinstance(bins, Integral) and int(bins) > 0:
        return np.histogram_bin_edges(start, int(bins))
    edges = np.asarray(bins)
    listed = edges.dtype.kind in "iuf" and edges.ndim == 1 and len(edges) > 1
    if listed and np.isfinite(edges).all() and (np.diff(edges) > 0).all():
        return edges
    raise InputError(f"bins is {bins!r}; give a positive count, or increasing edges.")
