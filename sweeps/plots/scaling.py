"""The collapsed phase diagram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweeps.analysis.scaling import describe_window
from sweeps.analysis.scaling_information import p_at_information
from sweeps.analysis.slices import evenly, expect, label
from sweeps.confidence import wilson
from sweeps.errors import InputError
from sweeps.plots import style
from sweeps.plots.labels import legend, log_axis, log_values

_MOST_LABELS = 8
# Beyond these P is a guess, or certain. Cells further out are drawn at the ends.
_INFORMATION_SHOWN = 1e-3, 100.0


def collapse(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The cells of one slice of `sweeps.collapse` on their common curve, with the fit's numbers.

    Short times show P against M^λ Δt/τ; long times, 1 − P against √M on a log axis; "information",
    P against that, with open symbols where its prediction is doubtful. Only the cells in the
    window are drawn. Returns `ax`, or the axes of a new figure.
    """
    expect(result, "scaled", "collapse")
    if result["refusal"].size > 1:
        dims = ", ".join(map(str, result["refusal"].dims))
        raise InputError(f"A collapse is drawn one slice at a time; select one {dims}.")
    result = result.squeeze(result["refusal"].dims)
    if refusal := result["refusal"].item():
        raise InputError(f"This slice has no collapse: {refusal}")
    panel = style.get_axes(ax)
    regime = result.attrs["regime"]
    group, along = ("M", "dt") if regime == "short" else ("dt", "M")
    if regime == "information":
        result = result.assign(scaled=result["scaled"].clip(*_INFORMATION_SHOWN))
    groups = result.isel({group: result["inside"].any(along).values})

    def shown(p: xr.DataArray) -> np.ndarray:
        return np.asarray(1 - p if regime == "long" else p)

    labelled = evenly(groups.sizes[group], _MOST_LABELS)
    for index, colour in enumerate(style.shades(groups.sizes[group])):
        part = groups.isel({group: index})
        part = part.isel({along: part["inside"].values})
        bars = None
        if "trials" in part.coords:
            limits = wilson(part["p"] * part["trials"], part["trials"], result.attrs["level"])
            bars = np.abs(np.sort([shown(limit) for limit in limits], axis=0) - shown(part["p"]))
        name = style.plain(label(part[group])) if index in labelled else None
        look = {"color": colour, "fmt": style.marker(index), "markersize": 4, "elinewidth": 0.8}
        panel.errorbar(part["scaled"], shown(part["p"]), bars, label=name, **look)
        if "doubtful" in part:
            doubted = part.isel({along: part["doubtful"].values})
            hollow = {"color": colour, "markerfacecolor": "white", "markersize": 4, "zorder": 3}
            panel.plot(doubted["scaled"], doubted["p"], style.marker(index), **hollow)
    inside = result["inside"].values
    x, y = result["scaled"].values[inside], shown(result["curve"])[inside]
    if regime == "information":
        x = np.geomspace(x.min(), x.max(), 200)
        y = p_at_information(x, result.attrs["chance"])
    panel.plot(np.sort(x), y[np.argsort(x)], color=style.GREY, linewidth=1, zorder=0)

    if regime == "information":
        log_axis(panel, "x", x)
        panel.set(xlabel="effective information I", ylabel="P(correct model)")
        finding = f"nothing fitted; RMS distance {result['residual'].item():.3f}"
    elif regime == "short":
        dt = "Δt/τ" if "dt_over_tau" in result.coords else "Δt"
        panel.set(xscale="log", xlabel=rf"$M^\lambda$ {dt}", ylabel="P(correct model)")
        finding = _stated("λ", result, "exponent", ".2f")
    else:
        log_values(panel)
        panel.set(xlabel="√M", ylabel="1 − P")
        finding = _stated("M₀", result, "M0", ".0f")
        if np.isinf(result["M0"]):
            finding = "no significant rise with M"
    if np.isfinite(result["chi2"]):
        finding += f", χ²/ν = {result['chi2'].item():.2f}"
    panel.set_title(f"{finding}\n{describe_window(result)}", fontsize=10)
    legend(panel)
    return panel


def _stated(symbol: str, result: xr.Dataset, name: str, form: str) -> str:
    value, low, high = (result[f"{name}{end}"].item() for end in ("", "_low", "_high"))
    return f"{symbol} = {value:{form}} [{low:{form}}, {high:{form}}]"
