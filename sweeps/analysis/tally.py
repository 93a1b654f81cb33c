"""One pass over a cube that counts, in each cell, who won and what was left out."""

from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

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
from sweeps.core.comparison import bic, winner_shares

_TOTALS = (*COUNTS, "ties")
_OUTCOME = "series outcome"  # No swept parameter has a blank in its name.
_OPTIONAL = ("loglik_error", "log_prior", "n_parameters", "n_variables", "candidate_model", "tau")


def tally(cube: xr.Dataset, client: Any = None) -> xr.Dataset:
    """Per cell and generator: `wins` over `candidate`, `ties`, and the counts of series.

    `correct` (model, candidate) marks each generator's own candidate.
    """
    data = prepare(cube, ("status", "loglik"), _OPTIONAL)
    candidates = data.sizes["candidate"]
    zero = xr.DataArray(np.zeros(candidates), dims="candidate")
    inputs = [data["status"], data["loglik"]]
    inputs += [data.get(name, zero) + zero for name in _OPTIONAL[:3]]
    outcomes = xr.apply_ufunc(
        _outcomes,
        *(array.chunk(candidate=-1) for array in inputs),
        data["M"] * int(data.get("n_variables", zero + 1).max()),
        input_core_dims=[["candidate"]] * 5 + [[]],
        output_core_dims=[[_OUTCOME]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {_OUTCOME: candidates + len(_TOTALS)}},
        keep_attrs=False,
    )
    sums = load(outcomes.sum("replicate", skipna=False), client)

    result = xr.Dataset({name: sums.isel({_OUTCOME: i}) for i, name in enumerate(_TOTALS)})
    wins = sums.isel({_OUTCOME: slice(len(_TOTALS), None)}).rename({_OUTCOME: "candidate"})
    result["wins"] = wins.assign_coords(candidate=data["candidate"].values)
    correct = np.zeros((data.sizes["model"], candidates), dtype=bool)
    for generator, candidate in correct_candidates(data).items():
        correct[generator, candidate] = True
    result["correct"] = ("model", "candidate"), correct
    if "tau" in data:
        result["tau"] = data["tau"]
    if "tau" in data and has_tau(data["tau"], result["used"]):
        longest = data["tau"].max("model") if "model" in data["tau"].dims else data["tau"]
        result.coords["dt_over_tau"] = dt_over_tau(data, longest)
    result.attrs = {
        "generators": [str(name) for name in data["model"].values],
        "fitted": [str(label) for label in np.ravel(cube["candidate"])],
    }
    if "config" in cube.attrs:
        result.attrs["config"] = cube.attrs["config"]
    return finish(result, cube)


def _outcomes(
    status: NDArray, loglik: NDArray, error: NDArray, log_prior: NDArray, free: NDArray, n: NDArray
) -> NDArray[np.float64]:
    """For each series of n values, its part in each of `_TOTALS`, then each candidate's share."""
    status, loglik, error, log_prior = map(_candidates_apart, (status, loglik, error, log_prior))
    fitted = _among(status, FITTED)
    outside = status == Status.OUT_OF_DOMAIN
    # A running sweep can write a chunk between our reading its values and its status.
    unwritten = (status == Status.PENDING) | (fitted & np.isnan(loglik))
    unneeded = status == Status.SKIPPED
    failed = ~(fitted | outside | unwritten | unneeded).all(-1)
    pending = unwritten.any(-1) & ~failed
    skipped = unneeded.any(-1) & ~failed & ~pending
    complete = ~(failed | pending | skipped)

    score = -bic(np.where(fitted, loglik, np.nan), free, n[..., None], log_prior) / 2
    shares = winner_shares(score, error)
    used = complete & ~np.isnan(shares).any(-1)
    shares = np.where(used[..., None], shares, 0.0)
    totals = {
        "used": used,
        "inaccurate": used & _among(status, DOUBTFUL).any(-1),
        "pending": pending,
        "failed": failed | (complete & ~used),
        "skipped": skipped,
        "ties": (shares > 0).sum(-1) > 1,
    }
    rows = [*(totals[name] for name in _TOTALS), *np.moveaxis(shares, -1, 0)]
    return np.moveaxis(np.array(rows, dtype=float), 0, -1)


def _candidates_apart(values: NDArray) -> NDArray:
    """The same array with its last axis slowest in memory: NumPy reduces short rows slowly."""
    return np.moveaxis(np.ascontiguousarray(np.moveaxis(values, -1, 0)), 0, -1)


def _among(status: NDArray, codes: tuple[Status, ...]) -> NDArray[np.bool_]:
    """`np.isin`, but keeping the order in memory."""
    return reduce(np.logical_or, (status == code.value for code in codes))
