"""Walking over the slices of a labelled result, and naming them."""

from collections.abc import Hashable, Iterator, Sequence
from numbers import Real
from typing import TypeVar

import numpy as np
import xarray as xr

from sweeps.dimensions import spelled
from sweeps.errors import InputError

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def expect(result: object, variable: str, maker: str) -> None:
    """Refuse anything but a result of the function `maker`, which holds `variable`."""
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"The result has no {variable!r}; give that of sweeps.{maker}().")


def with_dims(data: Labelled, *dims: str) -> Labelled:
    """`data` with those of `dims` that `.sel` turned into scalars made dimensions again."""
    return data.expand_dims([dim for dim in dims if dim not in data.dims and dim in data.coords])


def evenly(size: int, most: int) -> list[int]:
    """At most `most` positions out of `size`, evenly spread and ending with the last."""
    return sorted({round(at) for at in np.linspace(size - 1, 0, min(size, most))})


def slices(
    data: Labelled, dims: Sequence[Hashable], most: int | None = None
) -> Iterator[tuple[str, Labelled]]:
    """Each slice along `dims`, or `most` of them, with a name such as "exact, D = 0.2"."""
    shape = [data.sizes[dim] for dim in dims]
    size = int(np.prod(shape))
    for flat in evenly(size, most or size):
        part = data.isel(dict(zip(dims, np.unravel_index(flat, shape), strict=True)))
        yield ", ".join(label(part[dim]) for dim in dims), part


def label(value: xr.DataArray) -> str:
    """A scalar coordinate in words: a number with its name, a text by itself."""
    item = value.item()
    if not isinstance(item, Real):
        return str(item)
    item = spelled(value.name, item)
    return f"{value.name} = {format(item, '.4g') if isinstance(item, float) else item}"


def describe_tau(result: xr.Dataset) -> str:
    """Which correlation time `dt_over_tau` divides by, for one value of each swept parameter."""
    if "tau" not in result or "dt_over_tau" not in result.coords:
        return ""
    if result["dt"].attrs.get("unit") == "tau":
        return "each generator's own τ"
    used = float((result["dt"] / result["dt_over_tau"]).values.flat[0])
    tau = with_dims(result["tau"].reset_coords(drop=True), "model")
    if "model" not in tau.dims or np.allclose(tau, used, rtol=1e-3, atol=0):
        return f"τ = {used:.3g}"
    owners = tau["model"].values[np.isclose(tau.values.ravel(), used, rtol=1e-3, atol=0)]
    return f"τ = {used:.3g}, the longest" + (f" ({', '.join(owners)})" if len(owners) else "")
