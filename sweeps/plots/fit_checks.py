"""Figures of one fit: its hidden series, its profiles and its residuals."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from sweeps.confidence import normal_quantile
from sweeps.errors import InputError
from sweeps.io.series.gathering import VARIABLE
from sweeps.plots.style import GREY, colour, get_panels, plain
from sweeps.verdicts.inspection import Inspection
from sweeps.verdicts.residuals import LEAST_TRANSITIONS, lag_correlations

_MOST_DRAWN_POINTS = 2000
# Values that span more than this ratio show nothing on a linear axis.
_WIDE = 30.0
_BINS = 10
# More profiles than this in a row leave no room for their numbers.
_MOST_ACROSS = 5
_CHANCE = 0.95


def smooth(result: xr.Dataset, x: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """The hidden series of `sweeps.smooth` with its band, over the measurements `x`.

    Give counts divided by their depth. Of a long series, the first 2000 points are drawn.
    Several variables take and return an axes each, and `x` then names its own as for `fit`.
    """
    names = np.ravel(result.coords.get(VARIABLE, "x")).tolist()
    if result["mean"].size != result.sizes["t"] * len(names):
        raise InputError("The result holds several series; choose one with .isel() or .sel().")
    if isinstance(x, xr.DataArray) and VARIABLE in x.dims:
        given: dict[Any, Any] = {name: x.sel({VARIABLE: name}) for name in x[VARIABLE].values}
    else:
        given = dict(x) if isinstance(x, pd.DataFrame) and len(names) > 1 else {names[0]: x}
    height = 2.9 if len(names) == 1 else 2.0
    panels = get_panels(ax, len(names), 1, size=(8.4, height), sharex=True)[:, 0]
    for panel, name in zip(panels, names, strict=True):
        own = result.sel({VARIABLE: name}) if VARIABLE in result.dims else result
        _draw_hidden(panel, own, given.get(name))
        panel.set_ylabel(plain(name))
    count = result.sizes["t"]
    cut = f" (the first {_MOST_DRAWN_POINTS:,} of {count:,} points)"
    panels[-1].set_xlabel("t" + cut * (count > _MOST_DRAWN_POINTS))
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    panels[0].legend(frameon=False, ncols=3, fontsize="small", **place)
    return panels if len(names) > 1 else panels[0]


def _draw_hidden(ax: Axes, result: xr.Dataset, x: Any) -> None:
    t = result["t"].values
    mean, low, high = (result[name].values.ravel() for name in ("mean", "low", "high"))
    if x is not None and np.size(x) != t.size:
        raise InputError(f"x has {np.size(x)} values for {t.size} times; give the same series.")
    shown = slice(_MOST_DRAWN_POINTS)
    band = f"{100 * result.attrs['level']:g}% band"
    ax.fill_between(
        t[shown], low[shown], high[shown], color=colour(0), alpha=0.25, lw=0, label=band
    )
    ax.plot(t[shown], mean[shown], color=colour(0), lw=1.1, label="hidden series")
    y = np.ravel(np.asarray(np.nan if x is None else x, dtype=float))[shown]
    if not np.isnan(y).all():
        ax.plot(t[shown], y, ".", color="black", ms=4 if t.size < 200 else 2, label="measured")
        if np.nanmin(y) >= 0 and np.nanmax(y) > _WIDE * np.nanmedian(y) and (y > 0).any():
            # Linear up to the smallest positive value, so that zeros stay in view.
            ax.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(y[y > 0].min())))


def profile(result: xr.Dataset, *, ax: Any = None) -> NDArray[Any]:
    """The curves of `sweeps.profile`, a panel per parameter, with the intervals shaded."""
    count = result.sizes["parameter"]
    rows = math.ceil(count / _MOST_ACROSS) if ax is None else 1
    across = math.ceil(count / rows)
    grid = get_panels(ax, rows, across, size=(min(2.8, 10 / across), 2.4), sharey=True)
    panels, spare = np.split(grid.ravel(), [count])
    for panel in spare:
        panel.remove()
    cut_off = normal_quantile(result.attrs["level"]) ** 2 / 2
    for index, panel in enumerate(panels):
        one = result.isel(parameter=index)
        values, low, high = one["value"].values, one["estimate_low"], one["estimate_high"]
        panel.plot(values, -one["loglik_drop"], color=colour(0))
        panel.axhline(-float(one.get("cut_off", cut_off)), color=GREY, lw=0.8, ls="--")
        panel.axvspan(max(low, values[0]), min(high, values[-1]), color=colour(0), alpha=0.12, lw=0)
        if values[0] > 0 and values[-1] > _WIDE * values[0]:
            panel.set_xscale("log")
            panel.xaxis.set_major_locator(LogLocator(numticks=4))
            panel.xaxis.set_minor_formatter(NullFormatter())
        else:
            panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.set_xlabel(plain(one["parameter"].item()))
        panel.set_title(f"{low.item():.3g} to {high.item():.3g}", size="medium")
    for panel in grid[:, 0]:
        panel.set(ylim=(-2 * cut_off, 0.1 * cut_off), ylabel="log L − its maximum")
    return panels


def residuals(
    fits: xr.Dataset, series: str | None = None, candidate: str | None = None, *, ax: Any = None
) -> NDArray[Any]:
    """The residual checks of one fit of `fit_measured`, by default the first series' best.

    The ranks' histogram, their correlation and that of their size, each with the band in which
    chance leaves 95% of the bars. Takes and returns three axes for each variable with enough.
    """
    inspection = Inspection.of(fits, series, candidate)
    ranks = dict(zip(inspection.columns, inspection.ranks(), strict=True))
    checked = [name for name, own in ranks.items() if own.size >= LEAST_TRANSITIONS]
    if not checked:
        raise InputError(
            f"There are {max(map(len, ranks.values()))} residuals, and a check needs "
            f"{LEAST_TRANSITIONS}. Give a longer series, or pool several."
        )
    grid = get_panels(ax, len(checked), 3, size=(2.8, 2.3))
    for panels, name in zip(grid, checked, strict=True):
        _draw_ranks(panels, ranks[name])
        if len(ranks) > 1:
            panels[0].set_title(plain(name), loc="left")
    return grid.ravel()


def _draw_ranks(panels: NDArray[Any], ranks: NDArray[Any]) -> None:
    counts, edges = np.histogram(ranks, _BINS, (0, 1))
    panels[0].bar(edges[:-1], counts, 0.9 / _BINS, align="edge", color=colour(0))
    bands = [stats.binom.interval(_CHANCE, ranks.size, 1 / _BINS)]
    panels[0].set(xlabel="rank under the model", ylabel="points")
    for panel, values, label in zip(
        panels[1:], (ranks, np.abs(ranks - 0.5)), ("ranks", "their size"), strict=True
    ):
        correlation = lag_correlations(values)
        panel.bar(np.arange(1, correlation.size + 1), correlation, 0.6, color=colour(0))
        panel.set(xlabel="lag", ylabel=f"correlation of {label}")
        panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        bands.append(stats.norm.interval(_CHANCE, scale=ranks.size**-0.5))
    for panel, band in zip(panels, bands, strict=True):
        panel.axhspan(*band, color="0.88", lw=0, zorder=0)
