"""The series behind stored fits. They are not stored, since their labels decide them."""

import os
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweeps.config.values import number
from sweeps.dimensions import EXPOSURE, spelled
from sweeps.errors import InputError, unknown
from sweeps.estimate.simulation import by_variable
from sweeps.store import open_cube
from sweeps.store.layout import Layout, layout_in
from sweeps.sweep import description

MOST_LABELS_SHOWN = 12


def series_of(
    cube: xr.Dataset | str | os.PathLike[str],
    *,
    model: str,
    dt: float,
    M: int,
    replicate: ArrayLike,
    **swept: float | str,
) -> xr.DataArray:
    """Simulate again the series that a cube's fits were made on.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube or a selection from one, with its attributes; or whatever `open_cube` opens.
    model, dt, M
        The cell's labels, as in the cube.
    replicate : int or sequence of int
    **swept : float or "full"
        The value of each swept parameter, and of a swept `exposure`. One that has a single value in
        `cube` may be left out.

    Returns
    -------
    xarray.DataArray
        Over `t`, in the model's time unit, and over `replicate` if several were asked for.
        A system's is also over its measured `variable`. `fit` and `compare` take it as it is; the
        attributes have the `observation` and the `exposure` to give them.
    """
    cube = cube if isinstance(cube, xr.Dataset) else open_cube(cube)
    if (layout := layout_in(cube.attrs)) is None:
        raise InputError(
            "The cube has lost its attribute 'layout', which holds the seed and the settings; "
            "give the one from sweeps.open_cube(path)."
        )
    for name in swept.keys() - set(layout.swept):
        if not layout.swept:
            raise InputError(f"No parameter is swept in this cube; leave out {name}.")
        raise unknown("swept parameter", name, layout.swept)
    given = {"model": model, "dt": dt, "M": M, **swept}
    labels = {dim: _label(cube, layout, dim, given.get(dim)) for dim in layout.cell_dims}
    index = tuple(layout.axes[dim].index(label) for dim, label in labels.items())
    replicates = _replicates(layout, replicate)

    generators = description.generators_of(layout)
    tau = _stored_tau(cube, labels)
    if np.isnan(tau) and layout.settings["grid.dt_unit"] == "tau":
        tau = description.tau_at(layout, generators, index[:-2])
    cell = description.cell_at(layout, generators, index, tau)
    law, data = cell.generator.law, cell.simulate(replicates.ravel())
    error = {} if law.is_none else {"observation": law.name}
    if exposure := cell.generator.exposure:
        error[EXPOSURE] = spelled(EXPOSURE, exposure)
    values, coords = by_variable(cell.model, data.values)
    series = xr.DataArray(
        values,
        dims=("replicate", *coords, "t"),
        coords={"replicate": replicates.ravel(), **coords, "t": data.t},
        name="x",
        attrs={"model": cell.generator.name, **description.params_at(layout, index), **error},
    )
    return series if replicates.ndim else series.squeeze("replicate")


def _label(cube: xr.Dataset, layout: Layout, dim: str, given: Any) -> Any:
    """The label that `given` spells. It must be in the cube, and from the cube's own sweep."""
    present = cube[dim].values.ravel().tolist() if dim in cube.coords else layout.axes[dim]
    if given is None and len(present) == 1:
        given = present[0]
    found = [label for label in present if _spelling(dim, label) == _spelling(dim, given)]
    if not found:
        present = [spelled(dim, label) for label in present]
        more = ", ..." if len(present) > MOST_LABELS_SHOWN else ""
        raise InputError(
            f"{dim} is {'missing' if given is None else repr(given)}; give one of the cube's: "
            f"{', '.join(map(str, present[:MOST_LABELS_SHOWN]))}{more}."
        )
    if found[0] not in layout.axes[dim]:
        raise InputError(
            f"{dim} = {found[0]} is not from the sweep that this cube's attributes describe. "
            "Give the cube as it was before it was joined or relabelled."
        )
    return found[0]


def _spelling(dim: str, value: Any) -> Any:
    """As a config reads it: names in any case, numbers to 12 digits."""
    try:
        value = spelled(dim, np.asarray(value).item())
        return value.lower() if isinstance(value, str) else number(value)
    except ValueError:
        return None


def _replicates(layout: Layout, replicate: ArrayLike) -> np.ndarray:
    numbers = np.asarray(replicate)
    whole = numbers.dtype.kind in "iu" and numbers.ndim <= 1 and numbers.size > 0
    if not (whole and numbers.min() >= 0 and numbers.max() < layout.replicates):
        raise InputError(
            f"replicate is {replicate!r}; give a whole number from 0 to {layout.replicates - 1}, "
            "or a list of them."
        )
    return numbers


def _stored_tau(cube: xr.Dataset, labels: dict[str, Any]) -> float:
    """The τ that the sweep measured dt in, which a later release might compute otherwise."""
    if "tau" not in cube:
        return np.nan
    tau = cube["tau"]
    return float(tau.sel({dim: labels[dim] for dim in labels if dim in tau.dims}).max())
