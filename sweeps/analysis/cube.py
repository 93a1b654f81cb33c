"""What every analysis needs to know about a cube, short of reading its fits."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from kernels.status import FITTED as FITTED
from kernels.status import Status
from sweeps.analysis.reshaped import holes_as_pending, refuse_repeats, restore_dropped, unspread
from sweeps.core.error_laws import NONE
from sweeps.core.groups import Groups, comparison_groups, own_candidate
from sweeps.dimensions import renamed
from sweeps.errors import InputError
from sweeps.store.layout import Layout, layout_in

GRID = ("model", "dt", "M", "likelihood")
DOUBTFUL = (Status.NOT_CONVERGED, Status.INACCURATE)
COUNTS = {
    "used": "series that the result rests on",
    "inaccurate": "series used although a fit was inaccurate or had not converged",
    "pending": "series left out: not computed yet",
    "failed": "series left out: a fit failed",
    "skipped": "series left out: the cell had reached its target precision",
}
_PER_SERIES = ("status", "loglik", "loglik_error", "log_prior", "estimate")
_CHUNK_VALUES = 2**19


def prepare(cube: xr.Dataset, needed: Iterable[str], optional: Iterable[str] = ()) -> xr.Dataset:
    """The named variables of `cube`: the large ones in chunks, the small ones loaded.

    Dimensions that `.sel` took away are put back; `finish` drops them again.
    """
    if not isinstance(cube, xr.Dataset):
        raise InputError(
            f"cube is a {type(cube).__name__}; give the Dataset from sweeps.open_cube(path)."
        )
    if "likelihood" not in cube.variables:
        cube = cube.assign_coords(likelihood="")
    for name in (*needed, *GRID, "candidate"):
        if name not in cube.variables:
            raise InputError(f"The cube has no {name!r}; give one from sweeps.open_cube(path).")
    refuse_repeats(cube)
    layout, laws = layout_in(cube.attrs), cube.get("candidate_observation")
    cube = cube.drop_vars("candidate_observation", errors="ignore")
    names = [*needed, *optional]
    cube = restore_dropped(
        cube.reset_coords([name for name in names if name in cube.coords]), names
    )
    cube = cube[[name for name in names if name in cube]]
    cube["status"] = holes_as_pending(cube["status"])
    empty = [dim for dim, size in cube.sizes.items() if size == 0]
    if empty:
        raise InputError(f"The selection holds no {empty[0]}; select at least one value.")
    per_series = [name for name in _PER_SERIES if name in cube]
    small = load(cube.drop_vars(per_series))
    large = cube[per_series].map(lambda array: array if array.chunks else _chunk(array))
    lost = [dim for dim in (*GRID, "candidate", "replicate") if dim not in large.dims]
    cube = large.expand_dims(lost)
    cube = cube.assign({name: unspread(small[name]).variable for name in small.data_vars})
    cube = _as_likelihoods(cube, _groups(cube, layout, laws))
    return renamed(cube)


def _groups(cube: xr.Dataset, layout: Layout | None, stated: xr.DataArray | None) -> Groups:
    models = _models(cube)
    laws = [NONE.name] * len(models)
    if stated is not None:
        laws = [str(law) for law in stated.values.ravel()]
    elif layout is not None and set(models) <= set(layout.axes["candidate"]):
        laws = [layout.law_of(label) for label in models]
    true = layout.observation if layout else NONE.name
    return comparison_groups([*models.values()], [*models], laws, true)


def _as_likelihoods(cube: xr.Dataset, groups: Groups) -> xr.Dataset:
    """The cube with its likelihoods repeated for each group, which holds only its candidates."""
    if len(groups) == 1:
        return cube
    names = list(dict.fromkeys(name for members in groups.values() for name in members))
    positions = [next(each[name] for each in groups.values() if name in each) for name in names]
    own = [name for name in cube.data_vars if "candidate" in cube[name].dims]
    own = [name for name in own if name != "candidate_model"]
    parts = []
    for suffix, members in groups.items():
        part = cube[own].isel(candidate=[members.get(name, 0) for name in names])
        part = part.assign_coords(candidate=names)
        # A candidate from another comparison is one that cannot produce the series.
        present = part["candidate"].isin(list(members))
        part["status"] = part["status"].where(present, np.uint8(Status.OUT_OF_DOMAIN))
        labels = [f"{label}{suffix}".lstrip(", ") for label in cube["likelihood"].values]
        parts.append(part.assign_coords(likelihood=labels))
    joined = xr.concat(
        parts, "likelihood", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    rest = cube.drop_vars([*own, "likelihood"]).isel(candidate=positions, missing_dims="ignore")
    return joined.assign(rest.assign_coords(candidate=names).data_vars).assign_attrs(cube.attrs)


def swept(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions of a cube or a result that are swept parameters."""
    fixed = {*GRID, "replicate", "candidate", "parameter", "target"}
    return [dim for dim in data.dims if dim not in fixed]


def correct_candidates(cube: xr.Dataset) -> dict[int, int]:
    """Position of each generator -> that of its own candidate, for those that have one."""
    models = _models(cube)
    own = (own_candidate(str(name), models) for name in cube["model"].values)
    return {at: [*models].index(label) for at, label in enumerate(own) if label is not None}


def _models(cube: xr.Dataset) -> dict[str, str]:
    """The name of each candidate's model, by its label."""
    names = cube.get("candidate_model", cube["candidate"]).values.ravel()
    return dict(zip(map(str, cube["candidate"].values), map(str, names), strict=True))


def has_tau(tau: xr.DataArray, used: xr.DataArray) -> bool:
    """Whether every generator with series in `used` has a correlation time."""
    return not (tau.isnull() & (used > 0)).any() and not tau.isnull().all()


def dt_over_tau(cube: xr.Dataset, tau: xr.DataArray) -> xr.DataArray:
    """The sampling intervals in units of `tau`, which they may be in already."""
    dt = cube["dt"].reset_coords(drop=True).astype(float)
    ratio = dt.copy() if cube["dt"].attrs.get("unit") == "tau" else dt / tau
    return ratio.drop_attrs().assign_attrs(long_name="Δt/τ")


def load(data: Any, client: Any = None) -> Any:
    """Compute `data` on local threads: a cluster's workers may not see the store."""
    return data.compute(scheduler=client or "threads")


def finish(result: xr.Dataset, cube: xr.Dataset) -> xr.Dataset:
    """Sort and order the dimensions of `result`, and drop those that the user's `cube` lacked."""
    for name, meaning in COUNTS.items():
        result[name] = result[name].astype(np.int64).assign_attrs(long_name=meaning)
    result = result.sortby(["dt", "M", *(dim for dim in swept(result) if dim in result.coords)])
    result = result.transpose("model", "likelihood", *swept(result), "dt", "M", ...)
    result["dt"].attrs = dict(cube["dt"].attrs)
    return result.squeeze([dim for dim in GRID if dim not in cube.dims and result.sizes[dim] == 1])


def left_out(result: xr.Dataset) -> str:
    """One sentence on the series that `result` leaves out or doubts; empty if there are none."""
    counts = result[[name for name in COUNTS if name in result]]
    if "parameter" in counts.dims:
        counts = counts.max("parameter")
    total = {name: int(counts[name].sum()) for name in counts.data_vars}
    parts = [f"{total[n]:,} {n}" for n in ("pending", "failed", "skipped") if total.get(n)]
    sentences = [f"Left out: {', '.join(parts)}."] if parts else []
    if total.get("inaccurate"):
        sentences.append(f"Used with an inaccurate or unconverged fit: {total['inaccurate']:,}.")
    if sentences:
        sentences.append(f"In all {total['used']:,} series used, counted once per likelihood.")
    return " ".join(sentences)


def _chunk(array: xr.DataArray) -> xr.DataArray:
    room, chunks = _CHUNK_VALUES, {}
    for dim in reversed(array.dims):
        chunks[dim] = max(1, min(array.sizes[dim], room))
        room //= chunks[dim]
    return array.chunk(chunks)
