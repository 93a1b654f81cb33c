"""Data collapse of a phase diagram: choosing the cells of a regime and labelling its fit."""

from collections.abc import Hashable
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.analysis.scaling_fits import LONG, SHORT, Bootstrap, Cells, fit_long, fit_short
from sweeps.analysis.scaling_information import collapse_by_information
from sweeps.analysis.slices import expect
from sweeps.checks import check_count
from sweeps.confidence import normal_quantile
from sweeps.dimensions import IN_COLLAPSES, renamed
from sweeps.errors import InputError, unknown

_REGIMES = {"short": (fit_short, SHORT), "long": (fit_long, LONG)}
_WINDOWS = {"short": (0.0, 0.1), "long": (5.0, np.inf), "information": (0.0, np.inf)}
_MAX_DURATION = 3.0
# Lets a grid value that lies on a limit count as inside, however it was rounded.
_SLACK = 1 + 1e-6


def collapse(
    p: xr.DataArray | xr.Dataset,
    regime: str = "short",
    *,
    window: tuple[float, float] | None = None,
    max_duration: float | None = None,
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    config: Any = None,
) -> xr.Dataset:
    """Fit the scaling relation that puts the cells of one regime, or of all, on a single curve.

    At short times, P = f(M^λ Δt) for any smooth f. At long times, P does not depend on Δt, and
    1 − P = A exp(−√(M/M₀)). Intervals come from a parametric bootstrap, whose noise is the
    cells' Monte Carlo error or their scatter about the curve, whichever is larger.

    With "information" nothing is fitted: every cell is placed by the information I that `predict`
    finds in it, and the curve is P = Φ(√(I/2)), stretched to start from a guess.

    Parameters
    ----------
    p : xarray.DataArray
        P over `(dt, M)`, such as `distinguishability(cube).p.sel(likelihood="exact")`. Each slice
        along further dimensions is fitted by itself. The coordinates `dt_over_tau` and `trials`
        are used if present.
    regime : "short", "long" or "information"
    window : (float, float), optional
        The range of Δt/τ to fit: by default (0, 0.1) for "short", (5, inf) for "long", and all for
        "information". If `p` does not carry τ, this is a range of `dt`, and by default all of it.
    max_duration : float, optional
        The longest M·Δt/τ to fit. By default 3 for "short" if `p` carries τ, since longer series
        depend on M alone; else no limit.
    level : float
        Coverage of the intervals.
    resamples, seed : int
        Size and seed of the bootstrap.
    config : path or mapping, optional
        For "information", the sweep that gave `p`. That of `distinguishability` carries its own.

    Returns
    -------
    xarray.Dataset
        - `exponent` with `_low` and `_high`: λ; or, for "long", the power of M in the exponential
          if left free (NaN with under four values of M). A limit of 0 or inf is no limit.
        - "long" only: `M0` with `_low` and `_high`, inf if P does not rise significantly;
          `amplitude`, A; and `independence`, the p-value of the hypothesis that Δt has no effect.
        - `chi2`, the reduced χ² about the curve: near 1 if the collapse is as good as the noise
          allows, NaN without `trials`. `residual`, the root mean square distance in P.
        - over `(dt, M)`: `p`; `scaled`, which is M^λ Δt/τ or √M; `inside`, the cells that were
          fitted; and `curve`, the fit at those. `cells` counts them, and `missing` those of the
          window that have no P.
        - `refusal`: why a slice is NaN, else empty.
        - "information" has no `exponent`. Its `scaled` is the effective information, which
          allows for the spread of I between series, for BIC's penalty and for further rivals.
          `information` is I itself, the generators' mean, and `doubtful` is as in `predict`.

        The attributes state `regime`, `window`, `max_duration` and `level`.

    Raises
    ------
    InputError
        If no slice can be fitted, because the window holds too few cells or P is flat in it; or
        if `predict` refuses the sweep.
    """
    if regime not in _WINDOWS:
        raise unknown("regime", regime, _WINDOWS)
    normal_quantile(level)
    resamples, seed = check_count("resamples", resamples, 20), check_count("seed", seed, 0)
    p = renamed(_checked(p), (*IN_COLLAPSES, *(LONG if regime == "long" else ())))
    has_tau = "dt_over_tau" in p.coords
    if window is None:
        window = _WINDOWS[regime] if has_tau else (0.0, np.inf)
    if max_duration is None:
        max_duration = _MAX_DURATION if has_tau and regime == "short" else np.inf
    low, high = _limits(window, max_duration)

    dt, M, trials = (
        xr.DataArray(values).broadcast_like(p).transpose(*p.dims).values.astype(float)
        for values in (
            p["dt_over_tau" if has_tau else "dt"],
            p["M"],
            p.coords.get("trials", np.nan),
        )
    )
    wanted = (dt * _SLACK >= low) & (dt <= high * _SLACK) & (M * dt <= max_duration * _SLACK)
    inside = wanted & np.isfinite(p.values)
    others: tuple[Hashable, ...] = p.dims[:-2]
    result = xr.Dataset(coords=p.coords)
    result.attrs = {"regime": regime, "window": [low, high], "max_duration": float(max_duration)}
    result.attrs["level"] = level
    cells = Cells(dt, M, p.values, trials)
    if regime == "information":
        found = collapse_by_information(p, cells, inside, config)
    else:
        bootstrap = Bootstrap(level, resamples, np.random.default_rng(seed))
        found = _fit_slices(p.dims, cells, inside, regime, bootstrap)
    result.attrs |= found.attrs
    if (found["refusal"] != "").all():
        name = regime if regime == "information" else f"{regime}-time"
        raise InputError(
            f"No {name} collapse in {describe_window(result)}: {found['refusal'].values.flat[0]}"
        )
    return result.assign(found.data_vars).assign(
        cells=(others, inside.sum((-2, -1))),
        missing=(others, (wanted & ~inside).sum((-2, -1))),
        p=p,
        inside=(p.dims, inside),
    )


def _fit_slices(
    dims: tuple[Hashable, ...],
    cells: Cells,
    inside: NDArray[np.bool_],
    regime: str,
    bootstrap: Bootstrap,
) -> xr.Dataset:
    """Fit the regime's curve to the cells `inside` each slice over (dt, M)."""
    fit, names = _REGIMES[regime]
    numbers = {name: np.full(inside.shape[:-2], np.nan) for name in names}
    refusal = np.full(inside.shape[:-2], "", dtype=object)
    curve = np.full(inside.shape, np.nan)
    for at in np.ndindex(refusal.shape):
        window = Cells(*(values[at][inside[at]] for values in cells))
        try:
            # Every slice draws the same numbers, so that a selection changes no interval.
            found, curve[at][inside[at]] = fit(window, deepcopy(bootstrap))
        except InputError as error:
            refusal[at] = str(error)
            continue
        for name in names:
            numbers[name][at] = found[name]
    power = numbers["exponent"][..., None, None]
    scaled = np.sqrt(cells.M) if regime == "long" else cells.M**power * cells.dt
    variables = {name: (dims[:-2], values) for name, values in numbers.items()}
    return xr.Dataset(variables).assign(
        refusal=(dims[:-2], refusal), scaled=(dims, scaled), curve=(dims, curve)
    )


def describe_window(result: xr.Dataset) -> str:
    """The window of a collapse, in symbols."""
    dt = "Δt/τ" if "dt_over_tau" in result.coords else "Δt"
    (low, high), duration = result.attrs["window"], result.attrs["max_duration"]
    limits = {f"{dt} ≥ {low:g}": low > 0, f"{dt} ≤ {high:g}": high < np.inf}
    limits[f"M·{dt} ≤ {duration:g}"] = duration < np.inf
    return ", ".join(text for text, applies in limits.items() if applies) or "the whole grid"


def _checked(p: Any) -> xr.DataArray:
    if not isinstance(p, xr.DataArray):
        expect(p, "p", "distinguishability")
        p = p["p"]
    for dim in ("dt", "M"):
        if dim not in p.dims or dim not in p.coords:
            raise InputError(f"A collapse needs P over dt and M, but p has no dimension {dim!r}.")
        if not (p[dim] > 0).all():
            raise InputError(f"{dim} holds {p[dim].min().item()}; its values must be positive.")
    p = p.compute().transpose(..., "dt", "M").astype(float)
    if ((p < 0) | (p > 1)).any():
        raise InputError(
            f"p runs from {p.min().item():g} to {p.max().item():g}; give probabilities."
        )
    return p


def _limits(window: Any, max_duration: Any) -> tuple[float, float]:
    if not isinstance(max_duration, Real) or not float(max_duration) > 0:
        raise InputError(f"max_duration is {max_duration!r}; give a positive M·Δt/τ, or inf.")
    try:
        low, high = map(float, window)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high:
        raise InputError(
            f"window is {window!r}; give a range (low, high) of Δt/τ, such as (0, 0.1)."
        )
    return low, high
