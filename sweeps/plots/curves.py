"""Cuts through a cube's results: curves against the sampling interval, and the confusion matrix."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from sweeps.analysis.slices import expect, label, slices, with_dims
from sweeps.errors import InputError, unknown
from sweeps.plots import style
from sweeps.plots.labels import (
    footnote,
    legend,
    log_axis,
    log_values,
    name_tau,
    reference_line,
    sampling,
    title_from_scalars,
)

_MOST_CURVES = 12
_DASHES = ("solid", "dashed", "dotted", "dashdot")
_STATISTICS = {
    "bias": "relative bias",
    "median_bias": "median relative bias",
    "spread": "relative spread",
    "error": "median |relative error|",
}


def distinguishability(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """P against Δt/τ with its interval, a curve for each likelihood, M and swept value.

    `result` is that of `sweeps.distinguishability`. Narrow it with `.sel`: at most twelve
    curves are drawn. Returns `ax`, or the axes of a new figure.
    """
    return _probability(result, "p", "P(correct model)", ax)


def p_given_model(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """As `distinguishability`, with a curve for each generator: a biased likelihood splits them."""
    return _probability(result, "p_given_model", "P(correct model | generator)", ax)


def level_curves(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The M needed for each target P against Δt/τ, from `sweeps.level_curves`.

    Only crossings within the grid are drawn. Returns `ax`, or the axes of a new figure.
    """
    expect(result, "M_needed", "level_curves")
    panel = style.get_axes(ax)
    names = {"M_needed": "needed", "M_low": "needed_low", "M_high": "needed_high"}
    names = {old: new for old, new in names.items() if old in result}
    curves = with_dims(result[list(names)].rename(names).where(result["bracketed"]), "dt")
    note = _draw_curves(panel, curves, "needed", join=False)
    if result["bracketed"].any():
        log_values(panel)
    else:
        panel.set_yticks([])
        panel.text(0.5, 0.5, "no crossing within the grid", ha="center", transform=panel.transAxes)
    panel.set_ylabel("points needed M")
    _finish(panel, result, "M_needed", note, own_figure=ax is None)
    return panel


def confusion(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The confusion matrix of one cell of `sweeps.confusion`, chosen with `.sel`.

    Each entry shows its share and interval. Returns `ax`, or the axes of a new figure.
    """
    expect(result, "share", "confusion")
    others = [dim for dim in result["share"].dims if dim not in ("model", "candidate")]
    if several := [str(dim) for dim in others if result.sizes[dim] > 1]:
        raise InputError(f"A confusion matrix shows one cell; select one {', '.join(several)}.")
    result = result.squeeze(others)
    cell = with_dims(result[["share", "share_low", "share_high"]], "model", "candidate")
    share, low, high = (cell[name].transpose("model", "candidate").values for name in cell)
    panel = style.get_axes(ax, size=(2.5 + 0.8 * share.shape[1], 1.8 + 0.65 * share.shape[0]))
    panel.imshow(share, cmap=style.PROBABILITY_MAP, vmin=0, vmax=1, aspect="auto")
    for at, value in np.ndenumerate(share):
        text = "-" if np.isnan(value) else f"{value:.2f}\n[{low[at]:.2f}, {high[at]:.2f}]"
        ink = "white" if value > 0.55 else "black"
        panel.text(at[1], at[0], text, ha="center", va="center", fontsize=8, color=ink)
    for axis, dim in ((panel.xaxis, "candidate"), (panel.yaxis, "model")):
        axis.set_ticks(range(cell.sizes[dim]), [style.plain(label(one)) for one in cell[dim]])
    panel.set(xlabel="candidate chosen", ylabel="generator")
    panel.spines[:].set_visible(False)
    title_from_scalars(panel, result["share"])
    footnote(panel, result, own_figure=ax is None)
    return panel


def estimation_error(result: xr.Dataset, *, statistic: str = "bias", ax: Any = None) -> NDArray:
    """An error of the estimates against each generator's Δt/τ, a panel for each parameter.

    Parameters
    ----------
    result : xarray.Dataset
        From `sweeps.estimation_error`. Narrow it with `.sel`: at most twelve curves are drawn.
    statistic : "bias", "median_bias", "spread" or "error"
        Open markers show where quantiles stand in for a mean that diverges.
    ax : Axes or array of Axes, optional
        One for each parameter. By default a new figure is made.

    Returns
    -------
    numpy.ndarray of Axes, of shape `(parameters,)`
    """
    expect(result, "bias", "estimation_error")
    if statistic not in _STATISTICS:
        raise unknown("statistic", statistic, _STATISTICS)
    names = [name for name in result if str(name).startswith(statistic) or name == "diverges"]
    curves = with_dims(result[names], "dt", "parameter")
    panels = style.get_panels(ax, 1, curves.sizes["parameter"], size=(3.6, 3.2))[0]
    for panel, (parameter, part) in zip(panels, slices(curves, ["parameter"]), strict=True):
        note = _draw_curves(panel, part, statistic)
        values = _finite(part[statistic])
        if statistic.endswith("bias"):
            reference_line(panel, 0)
            if (np.abs(values) > 3).any():
                panel.set_yscale("symlog", linthresh=1)
        elif (values > 0).any():
            log_values(panel)
        title_from_scalars(panel, part[statistic].drop_vars("parameter"))
        panel.set_ylabel(f"{_STATISTICS[statistic]} of {style.plain(parameter)}")

    handles, labels = panels[0].get_legend_handles_labels()
    key = dict(zip(labels, handles, strict=True))
    if statistic in ("bias", "spread") and result["diverges"].any():
        hollow = Line2D([], [], color=style.GREY, marker="o", mfc="white", linestyle="none")
        key["from quantiles: the mean diverges"] = hollow
    footnote(panels, result, note, key=key, own_figure=ax is None)
    return panels


def _probability(result: xr.Dataset, name: str, meaning: str, ax: Axes | None) -> Axes:
    expect(result, name, "distinguishability")
    panel = style.get_axes(ax)
    note = _draw_curves(panel, with_dims(result[[name, f"{name}_low", f"{name}_high"]], "dt"), name)
    chance = result.attrs.get("chance", 0.5)
    reference_line(panel, chance)
    panel.set_ylabel(meaning)
    panel.set_ylim(max(min(panel.get_ylim()[0], chance - 0.05), -0.03), 1.03)
    _finish(panel, result, name, note, own_figure=ax is None)
    return panel


def _finish(panel: Axes, result: xr.Dataset, name: str, note: str, *, own_figure: bool) -> None:
    name_tau(panel, result)
    title_from_scalars(panel, result[name])
    legend(
        panel, **({"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1} if own_figure else {})
    )
    if own_figure and panel.get_legend():
        style.figure_of(panel).set_figwidth(6.6)
    footnote(panel, result, note, own_figure=own_figure)


def _draw_curves(ax: Axes, result: xr.Dataset, name: str, *, join: bool = True) -> str:
    """Draw `result[name]` against the sampling interval, a curve for each slice.

    `join` steps over the cells without a result. Returns a note if there were too many curves
    to draw them all, else "".
    """
    dims = [dim for dim in result[name].dims if dim != "dt" and result.sizes[dim] > 1]
    result = result.squeeze([d for d in result[name].dims if d not in ("dt", *dims)])
    low, high = f"{name}_low", f"{name}_high"
    for title, part in slices(result, dims, _MOST_CURVES):
        look = _look(result, part, dims)
        part = part.dropna("dt", subset=[name]) if join else part
        x, y = sampling(part)[0], _finite(part[name])
        ax.plot(x, y, label=style.plain(title), markersize=4, linewidth=1.3, **look)
        if low in part:
            band = _finite(part[low]), _finite(part[high])
            ax.fill_between(x, *band, color=look["color"], alpha=0.18, linewidth=0)
            if len(x) == 1:
                ax.vlines(x, *band, color=look["color"])
        if name in ("bias", "spread"):
            hollow = np.where(part["diverges"], y, np.nan)
            ax.plot(x, hollow, look["marker"], color=look["color"], markersize=4, mfc="white")
    intervals, symbol = sampling(result)
    log_axis(ax, "x", intervals)
    ax.set_xlabel(symbol)
    total = int(np.prod([result.sizes[dim] for dim in dims]))
    return f"{_MOST_CURVES} of {total} curves shown." if total > _MOST_CURVES else ""


def _finite(values: ArrayLike) -> np.ndarray:
    """`values` with NaN for infinities, which leaves a gap in a curve."""
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _look(result: xr.Dataset, part: xr.Dataset, dims: list[Hashable]) -> dict[str, Any]:
    """Colour follows one dimension, numeric if there is one; markers and dashes, the others."""
    if not dims:
        return {"color": style.colour(0), "marker": style.marker(0)}
    at = {dim: result[dim].values.tolist().index(part[dim].item()) for dim in dims}
    numeric = [dim for dim in dims if result[dim].dtype.kind in "iuf"]
    lead = numeric[-1] if numeric else dims[0]
    position = at.pop(lead)
    colour = style.shades(result.sizes[lead])[position] if numeric else style.colour(position)
    if not at:
        return {"color": colour, "marker": style.marker(position)}
    rest = int(np.ravel_multi_index(tuple(at.values()), [result.sizes[dim] for dim in at]))
    return {"color": colour, "marker": style.marker(rest), "linestyle": _DASHES[rest % 4]}
