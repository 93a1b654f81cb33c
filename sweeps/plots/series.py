"""What one series shows without a fit: its diffusion function and its autocorrelation."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweeps.analysis.slices import expect
from sweeps.confidence import normal_quantile
from sweeps.plots import style
from sweeps.plots.labels import legend, reference_line

_Z = normal_quantile(0.95)
# With fewer increments than this, a bin's error is itself too noisy to draw.
_LEAST_POINTS = 10


def diffusion_function(
    result: xr.Dataset, *, label: str = "estimate", limit: bool = False, ax: Axes | None = None
) -> Axes:
    """The result of `sweeps.diffusion_function` with 95% bars, for bins of ten points or more.

    `limit` adds the curve that it tends to for long gaps. Each call on the same `ax` takes the
    next colour. Returns `ax`, or the axes of a new figure.
    """
    expect(result, "diffusion", "diffusion_function")
    panel = style.get_axes(ax)
    turn = len(panel.containers)
    bins = result.isel(
        x=(result["points"] >= min(_LEAST_POINTS, int(result["points"].max()))).values
    )
    look: dict[str, Any] = {"color": style.colour(turn), "fmt": style.marker(turn), "markersize": 4}
    panel.errorbar(
        bins["x"], bins["diffusion"], _Z * bins["error"], label=style.plain(label), **look
    )
    if limit:
        name = f"{style.plain(label)}: limit for long gaps"
        panel.plot(bins["x"], bins["limit"], color=look["color"], linestyle="dashdot", label=name)
    panel.set(xlabel="x", ylabel="diffusion function B(x)")
    legend(panel)
    return panel


def autocorrelation(result: xr.Dataset, *, label: str = "estimate", ax: Axes | None = None) -> Axes:
    """The result of `sweeps.autocorrelation` with a 95% band.

    That of `sweeps.correlation_time` also shows exp(−lag/τ), up to twice the cutoff. Each call
    on the same `ax` takes the next colour. Returns `ax`, or the axes of a new figure.
    """
    expect(result, "correlation", "autocorrelation")
    panel = style.get_axes(ax)
    colour = style.colour(len(panel.collections))
    if "cutoff" in result:
        result = result.sel(lag=slice(0, 2 * result["cutoff"].item()))
    lag, value, half = result["lag"].values, result["correlation"], _Z * result["error"]
    panel.fill_between(lag, value - half, value + half, color=colour, alpha=0.2, linewidth=0)
    panel.plot(lag, value, ".-" if len(lag) < 60 else "-", color=colour, label=style.plain(label))
    if "tau" in result and (tau := result["tau"].item()) > 0:
        name = f"τ = {tau:.3g} ± {result['tau_error'].item():.2g}"
        name += "" if result["resolved"] else " (not resolved)"
        fine = np.linspace(0, lag[-1], 200)
        panel.plot(fine, np.exp(-fine / tau), color=colour, linestyle="dashed", label=name)
    reference_line(panel, 0)
    panel.set(xlabel="lag", ylabel="autocorrelation")
    legend(panel)
    return panel
