"""A cube after selecting, dropping, masking or joining: undo what is harmless, refuse the rest."""

import warnings
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd
import xarray as xr

from kernels.status import Status
from sweeps.errors import InputError
from sweeps.store.layout import layout_in

_OF_A_FIT = ("dt", "M", "replicate", "likelihood", "candidate")
_JOIN = "Join stores with sweeps.merge, which checks that they belong together."


def restore_dropped(cube: xr.Dataset, wanted: Collection[str]) -> xr.Dataset:
    """Put back what decides a winner, from the cube's attributes, or say that it is missed."""
    layout = layout_in(cube.attrs)
    labels, likelihoods = (
        [str(label) for label in cube[dim].values.ravel()] for dim in ("candidate", "likelihood")
    )
    missing = set(wanted) - set(cube.variables)
    if layout is None or not set(labels) <= set(layout.axes["candidate"]):
        if "n_parameters" in missing and len(labels) > 1:
            warnings.warn(
                "The cube has no 'n_parameters', so all candidates count as having equally many.",
                stacklevel=2,
            )
        return cube
    known = [each for each in likelihoods if each in layout.axes["likelihood"]]
    for name in missing & {"loglik_error", "log_prior"}:
        if any(
            layout.applies(name, a, b) for a in known or layout.axes["likelihood"] for b in labels
        ):
            warnings.warn(
                f"The cube has no {name!r}, which has a say in these fits' winners, so it counts "
                "as 0. Keep it unless that is meant.",
                stacklevel=2,
            )
    positions = [layout.axes["candidate"].index(label) for label in labels]
    like = cube["candidate"]
    return cube.assign(
        {
            name: (like.dims, values[positions].reshape(like.shape))
            for name, values in layout.candidate_descriptors.items()
            if name in missing
        }
    )


def unspread(array: xr.DataArray) -> xr.DataArray:
    """Undo the spreading of a small variable, by `where` or `concat`, over further dimensions."""
    for dim in _foreign_dims(array):
        rows = np.moveaxis(array.values, array.dims.index(dim), 0)
        known = pd.notna(rows)
        first = np.take_along_axis(rows, known.argmax(axis=0)[None], axis=0)[0, ...]
        if not _agree(rows[known], np.broadcast_to(first, rows.shape)[known]):
            raise InputError(
                f"{array.name} differs along {dim}, so this cube joins sweeps with different "
                f"settings. Analyse them apart, or join them along a new dimension. {_JOIN}"
            )
        array = array.isel({dim: 0}, drop=True).copy(data=first)
    return array


def holes_as_pending(status: xr.DataArray) -> xr.DataArray:
    """`where` and outer joins leave NaN where they have no fit."""
    return status.fillna(Status.PENDING.value) if status.dtype.kind == "f" else status


def refuse_repeats(cube: xr.Dataset) -> None:
    """Labels must be unique. Those of replicates may repeat, if their series do not."""
    for dim, index in cube.indexes.items():
        if index.is_unique:
            continue
        label = index[index.duplicated()][0]
        if dim != "replicate" or _same_series(cube, np.flatnonzero(index == label)):
            raise InputError(
                f"The cube has {dim} = {label} more than once. Keep one with "
                f"drop_duplicates({dim!r}). {_JOIN}"
            )


def _foreign_dims(array: xr.DataArray) -> list[Hashable]:
    if array.name in ("n_parameters", "n_variables", "candidate_model"):
        return [dim for dim in array.dims if dim != "candidate"]
    foreign = _OF_A_FIT if array.name == "truth" else (*_OF_A_FIT, "parameter")
    return [dim for dim in array.dims if dim in foreign]


def _agree(a: np.ndarray, b: np.ndarray) -> bool:
    """Correlation times from two machines may differ in their last digits."""
    return np.allclose(a, b, rtol=1e-6, atol=0) if a.dtype.kind == "f" else bool((a == b).all())


def _same_series(cube: xr.Dataset, positions: np.ndarray) -> bool:
    """Whether two of these replicates share a log-likelihood, as those of two seeds never do."""
    if "loglik" not in cube:
        return True
    loglik = cube["loglik"].isel(replicate=positions).transpose(..., "replicate")
    ordered = np.sort(loglik.compute(scheduler="threads").values, axis=-1)
    return bool(((ordered[..., 1:] == ordered[..., :-1]) & np.isfinite(ordered[..., 1:])).any())
