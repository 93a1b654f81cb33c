"""Blocks of series as one labelled array.

Its dimensions are (series, t), with NaN for a missing point. Many series that share no times
would leave that table nearly empty; they get (series, point), with a two-dimensional `t`.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweeps.checks import Floats
from sweeps.core.data import PRECISIONS
from sweeps.io.layouts.blocks import Block
from sweeps.io.options import check_size

# Past this size, a table of series by times is given up if it would be nearly empty.
_SPARSE_CELLS = 20_000_000
# The attribute of an array whose repeated times were kept on request.
_REPLICATES = "replicates"


def assemble(sources: list[list[Block]], prefixes: list[str]) -> xr.DataArray:
    """The sorted blocks of each source, with the sources' prefixes where there are several."""
    labels, origins = [], []
    for own, prefix in zip(sources, prefixes, strict=True):
        names = [name for block in own for name in block.names]
        if len(sources) > 1:
            names = [prefix] if len(names) == 1 else [f"{prefix}:{name}" for name in names]
        labels += names
        origins += [prefix] * len(names)
    blocks = [block for own in sources for block in own]
    times = [np.asarray(block.t) for block in blocks]
    t = _common_times(times)
    longest = max(map(len, times))
    sparse = len(labels) * t.size > _SPARSE_CELLS and t.size > 4 * longest
    shape = (len(labels), longest if sparse else t.size)
    check_size("The table of series by times", cells=shape[0] * shape[1])
    places = [
        np.arange(own.size) if sparse else np.searchsorted(t, own) + _ranks(own) for own in times
    ]

    def laid_out(parts: list[Floats]) -> Floats:
        whole, row = np.full(shape, np.nan), 0
        for block, place, part in zip(blocks, places, parts, strict=True):
            whole[row : (row := row + len(block.names)), place] = part
        return whole

    dims = ("series", "point" if sparse else "t")
    coords = {
        "series": np.array(labels, dtype=object),
        "source": ("series", np.array(origins, dtype=object)),
        "t": (dims, laid_out(times)) if sparse else t,
    }
    for role in PRECISIONS:
        if all(role in block.precisions for block in blocks):
            coords[role] = (dims, laid_out([block.precisions[role] for block in blocks]))
    if any(block.groups for block in blocks):
        groups = [group for b in blocks for group in b.groups or [""] * len(b.names)]
        coords["group"] = ("series", np.array(groups, dtype=object))
    attrs = {_REPLICATES: "kept"} if (np.diff(t) == 0).any() else {}
    x = laid_out([block.x for block in blocks])
    return xr.DataArray(x, dims=dims, coords=coords, name="x", attrs=attrs)


def _ranks(t: Floats) -> NDArray[np.intp]:
    """How many of the sorted times before each are equal to it."""
    return np.arange(t.size) - np.searchsorted(t, t)


def _common_times(times: list[Floats]) -> Floats:
    """All times in order, each as often as the series that repeats it most."""
    t, where = np.unique(np.concatenate(times), return_inverse=True)
    most = np.zeros(t.size, dtype=np.intp)
    np.maximum.at(most, where, np.concatenate([_ranks(own) for own in times]))
    return np.repeat(t, most + 1)


def is_assembled(data: object) -> bool:
    """Whether this is an array that was read earlier and still has the form it was given."""
    if not isinstance(data, xr.DataArray) or not {"series", "source", "t"} <= set(data.coords):
        return False
    dims = [dim for dim in data.dims if dim != "series"]
    if dims not in (["t"], ["point"]) or data.dims[-1] == "series" or data.size == 0:
        return False
    steps = np.diff(data["t"].values)
    disordered = steps < 0 if _REPLICATES in data.attrs else steps <= 0
    return not disordered.any() and not np.isinf(data.values).any()


def as_one_row(data: xr.DataArray) -> xr.DataArray:
    """One series that was selected from such an array, as an array of one."""
    row = data.expand_dims("series")
    per_series = {
        name: ("series", [row[name].item()]) for name in ("source", "group") if name in row.coords
    }
    per_point = {
        name: (row.dims, row[name].values[None]) for name in PRECISIONS if name in row.coords
    }
    return row.assign_coords(per_series | per_point)
