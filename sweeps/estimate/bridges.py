"""Sample paths of the reference bridges."""

import math

import numpy as np
import xarray as xr

from sweeps.checks import check_count, check_number
from sweeps.core.likelihoods import REFERENCES
from sweeps.core.seeds import derive_seeds, root_seed
from sweeps.errors import unknown


def bridge_paths(
    reference: str,
    x0: float,
    x1: float,
    dt: float,
    *,
    paths: int = 100,
    step: float | None = None,
    seed: int | None = None,
    mu: float = 0.0,
    k: float = 1.0,
    D: float = 1.0,
) -> xr.DataArray:
    """Exact samples of a process pinned at x0 at time 0 and at x1 at time dt.

    Parameters
    ----------
    reference : "wiener", "ou" or "geometric"
        dX = D dW, dX = k(mu - X) dt + D dW, or dX = D X dW with any linear drift.
    x0, x1, dt : float
    paths : int
    step : float, optional
        The longest time between points; by default dt/100. It adds no error.
    seed : int, optional
    mu, k, D : float
        The reference's parameters; only "ou" uses `mu` and `k`.

    Returns
    -------
    DataArray, dimensions (path, t)
    """
    from kernels.bridge.reference import sample_bridges

    if (reference := str(reference).lower()) not in REFERENCES:
        raise unknown("bridge reference", reference, REFERENCES)
    geometric = reference == "geometric"
    ends = np.array([check_number(*each, positive=geometric) for each in (("x0", x0), ("x1", x1))])
    dt, D = check_number("dt", dt, positive=True), check_number("D", D, positive=True)
    step = dt / 100 if step is None else check_number("step", step, positive=True)
    steps, paths = max(1, math.ceil(dt / step - 1e-9)), check_count("paths", paths, 1)
    centre, rate = 0.0, 0.0
    if reference == "ou":
        centre, rate = check_number("mu", mu), check_number("k", k, positive=True)
    y0, y1 = ((np.log(ends) if geometric else ends) - centre) / D
    key = derive_seeds("paths", root_seed(seed), replicates=[0])[0]
    x = centre + D * sample_bridges(rate, y0, y1, dt, steps, paths, key)
    x = np.exp(x) if geometric else x
    x[:, [0, -1]] = ends
    coords = {"path": np.arange(paths), "t": np.linspace(0, dt, steps + 1)}
    return xr.DataArray(x, dims=("path", "t"), coords=coords, name="x")
