"""How far the estimates of a generator's own model lie from the true parameters."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from kernels.status import Status
from sweeps.analysis.cube import (
    COUNTS,
    DOUBTFUL,
    FITTED,
    correct_candidates,
    dt_over_tau,
    finish,
    has_tau,
    load,
    prepare,
)
from sweeps.confidence import normal_quantile
from sweeps.errors import InputError

_STATISTICS = {
    "bias": "relative bias",
    "bias_low": "",
    "bias_high": "",
    "spread": "relative spread",
    "diverges": "the mean diverges, so bias and spread come from quantiles",
    "median_bias": "median relative bias",
    "median_bias_low": "",
    "median_bias_high": "",
    "error": "median absolute relative error",
    "error_low": "",
    "error_high": "",
}
_OUTPUTS = (*_STATISTICS, *COUNTS)
_OUTPUT = "cell statistic"  # No swept parameter has a blank in its name.
_ONE_SIGMA = 0.158655
# A standard deviation this many times the quantiles' spread is set by a few outliers.
_HEAVY_TAIL = 3.0
_CHUNK_BYTES = 2**22


def estimation_error(cube: xr.Dataset, *, level: float = 0.95, client: Any = None) -> xr.Dataset:
    """Bias and spread of `(estimate - truth) / |truth|`, each generator fitted by its own model.

    The cube is read once, in chunks that hold whole cells, and may still be filling.

    Parameters
    ----------
    cube, level, client
        As for `distinguishability`. Generators that are not among the candidates are dropped.

    Returns
    -------
    xarray.Dataset
        Over `(model, likelihood, dt, M, parameter)` and any swept parameters; NaN where the
        model lacks the parameter or its true value is 0:

        - `bias`, `spread`: the mean and the standard deviation. Where `diverges` (an estimate
          is infinite, or the standard deviation is over three times the quantiles' spread) they
          are the median and half the width of the central 68%.
        - `median_bias`; and `error`, the median of the absolute value.
        - `_low` and `_high` limits of `bias`, `median_bias` and `error`.
        - the counts of series `used`, `inaccurate`, `pending`, `failed` and `skipped`.

        Without `dt`: `best_dt` and `best_dt_over_tau`, where `error` is least, and `bracketed`,
        false if that is at an end of the grid. The coordinate `dt_over_tau` uses each
        generator's own τ, and is absent if one has none.
    """
    z = normal_quantile(level)
    data = prepare(cube, ("status", "estimate", "truth"), ("candidate_model", "tau"))
    data["tau"] = data.get("tau", np.nan)
    if "parameter" not in data.dims:
        raise InputError("The cube has lost its dimension 'parameter'; select it with a list.")
    pairs = correct_candidates(data)
    if not pairs:
        raise InputError(
            "No generator is among the candidates, so no estimate has a true value; "
            "add the generators to `candidates` and run the sweep again."
        )
    own = [data.isel(model=[g]).isel(candidate=c, drop=True) for g, c in pairs.items()]
    table = load(xr.concat([_reduce(part, z) for part in own], "model"), client)

    result = xr.Dataset({name: table.isel({_OUTPUT: i}) for i, name in enumerate(_OUTPUTS)})
    result["diverges"] = result["diverges"] == 1
    for name, meaning in _STATISTICS.items():
        result[name].attrs = {"long_name": meaning} if meaning else {}
    result["tau"] = data["tau"].isel(model=list(pairs), missing_dims="ignore")
    if has_tau(result["tau"], result["used"]):
        result.coords["dt_over_tau"] = dt_over_tau(data, result["tau"])
    result = finish(result, cube).assign_attrs(level=level)
    return result.assign(_best(result)) if "dt" in result.dims else result


def _reduce(part: xr.Dataset, z: float) -> xr.DataArray:
    """The lazy statistics of one generator. Quantiles need a cell's replicates side by side."""
    estimate = part["estimate"].transpose(..., "replicate", "parameter")
    chunks = dict.fromkeys(estimate.dims[:-2], "auto") | {"replicate": -1, "parameter": -1}
    whole = estimate.data.rechunk(tuple(chunks.values()), block_size_limit=_CHUNK_BYTES)
    estimate = estimate.copy(data=whole)
    status = part["status"].chunk({dim: estimate.chunksizes[dim] for dim in part["status"].dims})
    return xr.apply_ufunc(
        _statistics,
        estimate,
        status,
        part["truth"],
        kwargs={"z": z},
        input_core_dims=[["replicate"], ["replicate"], []],
        output_core_dims=[[_OUTPUT]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {_OUTPUT: len(_OUTPUTS)}},
        keep_attrs=False,
    )


def _statistics(estimate: NDArray, status: NDArray, truth: NDArray, z: float) -> NDArray:
    """`_OUTPUTS` along a new last axis, from the replicates along the old one."""
    truth = truth[..., None]
    status = np.broadcast_to(status, estimate.shape)
    defined = np.isfinite(truth) & (truth != 0)
    used = np.isin(status, FITTED) & ~np.isnan(estimate)
    # A running sweep can write a chunk between our reading its values and its status.
    unwritten = np.isin(status, FITTED) & ~used & (status != Status.INADMISSIBLE)
    pending = (status == Status.PENDING) | unwritten
    skipped = status == Status.SKIPPED
    masks = {
        "used": used,
        "inaccurate": used & np.isin(status, DOUBTFUL),
        "pending": pending,
        "failed": ~(used | pending | skipped),
        "skipped": skipped,
    }
    out = {name: (mask & defined).sum(-1) for name, mask in masks.items()}
    used, n = used & defined, out["used"]

    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        relative = np.where(used, (estimate - truth) / np.abs(truth), np.nan)
        mean = np.where(used, relative, 0).sum(-1) / n
        squares = np.where(used, (relative - mean[..., None]) ** 2, 0).sum(-1)
        deviation = np.where(n > 1, np.sqrt(squares / (n - 1)), np.nan)
        ordered = np.sort(relative, axis=-1)
        out |= _median("median_bias", ordered, n, z)
        out |= _median("error", np.sort(np.abs(relative), axis=-1), n, z)
        upper = _ranked(ordered, np.round((1 - _ONE_SIGMA) * (n - 1)), n)
        lower = _ranked(ordered, np.round(_ONE_SIGMA * (n - 1)), n)
        width = np.where(np.isinf(upper), np.inf, (upper - lower) / 2)
        # The floor keeps rounding noise in a fixed parameter from counting as a tail.
        diverges = np.isinf(relative).any(-1) | (deviation > _HEAVY_TAIL * width + 1e-12)
        half = stdtrit(n - 1, ndtr(z)) * deviation / np.sqrt(n)
        for suffix, value in {"": mean, "_low": mean - half, "_high": mean + half}.items():
            out[f"bias{suffix}"] = np.where(diverges, out[f"median_bias{suffix}"], value)
    out |= {"spread": np.where(diverges, width, deviation), "diverges": diverges}
    return np.stack([out[name] for name in _OUTPUTS], axis=-1, dtype=float)


def _median(name: str, ordered: NDArray, n: NDArray, z: float) -> dict[str, NDArray]:
    """The median and its distribution-free interval, which a handful of values do not have."""
    middle = (_ranked(ordered, (n - 1) // 2, n) + _ranked(ordered, n // 2, n)) / 2
    outer = np.floor((n - z * np.sqrt(n) - 1) / 2)
    return {
        name: middle,
        f"{name}_low": _ranked(ordered, outer, n),
        f"{name}_high": _ranked(ordered, n - 1 - outer, n),
    }


def _ranked(ordered: NDArray, rank: NDArray, n: NDArray) -> NDArray:
    index = np.clip(rank, 0, ordered.shape[-1] - 1).astype(int)[..., None]
    return np.where(
        (rank >= 0) & (rank < n), np.take_along_axis(ordered, index, -1)[..., 0], np.nan
    )


def _best(result: xr.Dataset) -> dict[str, xr.DataArray]:
    error = result["error"].reset_coords(drop=True)
    dt = result["dt"].reset_coords(drop=True)
    # A fixed parameter has no error at any dt, and so no best one.
    ranked = error.where(np.isfinite(error) & (error.max("dt") > 0))
    best = dt.where(ranked == ranked.min("dt")).min("dt")
    known = dt.where(error.notnull())
    ratio = result.coords.get("dt_over_tau", dt * np.nan)
    return {
        "best_dt": best.drop_attrs(),
        "best_dt_over_tau": ratio.where(dt == best).min("dt").drop_attrs(),
        "bracketed": ((best > known.min("dt")) & (best < known.max("dt"))).drop_attrs(),
    }
