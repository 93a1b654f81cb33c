"""Axes, keys and notes that the figures of cubes share."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike, NDArray

from sweeps.analysis.cube import left_out, swept
from sweeps.analysis.slices import describe_tau, label, slices
from sweeps.plots import style

# A legend's symbol is as wide as this many characters, and its type is a ninth larger.
_HANDLE_CHARACTERS, _LEGEND_SHARE = 8, 0.9


def sampling(result: xr.Dataset) -> tuple[NDArray[np.float64], str]:
    """The sampling intervals of one slice and their symbol: in units of τ, if that is known."""
    if "dt_over_tau" in result.coords:
        return np.atleast_1d(result["dt_over_tau"].values), "Δt/τ"
    return np.atleast_1d(result["dt"].values), "Δt"


def log_axis(ax: Axes, which: str, values: ArrayLike) -> None:
    """Make axis "x" or "y" logarithmic with plain numbers, ticked at `values` if they are few."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    values = np.unique(np.asarray(values, dtype=float))
    decades = np.log10(values[-1] / values[0])
    apart = len(values) == 1 or np.diff(np.log10(values)).min() > decades / 8
    if apart or decades < 1.5:
        axis.set_ticks(values if apart else values[[0, len(values) // 2, -1]])
        axis.set_minor_locator(NullLocator())
    _plain_numbers(axis)


def log_values(ax: Axes) -> None:
    """Make the y axis of drawn curves logarithmic, with plain numbers at a readable spacing."""
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.get_ylim()
    if high < 1000 * low:
        locator = LogLocator(subs=(1, 2, 5)) if high > 6 * low else MaxNLocator(6)
        ax.yaxis.set_major_locator(locator)
    _plain_numbers(ax.yaxis)


def _plain_numbers(axis: Axis) -> None:
    def number(value: float, _: object) -> str:
        text = f"{float(f'{value:.4g}'):g}"
        mantissa, power = f"{value:.3e}".split("e")
        return f"$10^{{{int(power)}}}$" if mantissa == "1.000" and abs(int(power)) > 3 else text

    axis.set_major_formatter(FuncFormatter(number))
    axis.set_minor_formatter(NullFormatter())


def legend(ax: Axes, **options: Any) -> None:
    """A compact legend, if anything in `ax` has a label."""
    if count := len(ax.get_legend_handles_labels()[0]):
        defaults = {"fontsize": 8, "frameon": False, "ncols": 1 + count // 9}
        ax.legend(**defaults | options)


def reference_line(ax: Axes, height: float) -> None:
    """A faint line behind the curves, such as at 0 or at the P of a guess."""
    ax.axhline(height, color=style.GREY, linewidth=0.8, linestyle="dotted", zorder=0)


def footnote(
    panels: Any,
    result: xr.Dataset,
    note: str = "",
    *,
    key: Mapping[str, Any] | None = None,
    own_figure: bool,
    loc: str = "best",
) -> None:
    """Explain `key`, and say what `result` leaves out: under our own figure, else in a panel."""
    figure = style.figure_of(panels)
    last = np.ravel(np.asarray(panels, dtype=object))[-1]
    width = int(figure.get_figwidth() * 15) if own_figure else 50
    text = textwrap.fill(" ".join(filter(None, [note, left_out(result)])), width)
    if key and own_figure:
        legend = figure.legend(
            key.values(),
            key.keys(),
            loc="outside lower center",
            ncols=_columns_that_fit(list(key), width),
            frameon=False,
            fontsize=9,
            title=text or None,
            title_fontsize=8,
        )
        legend.get_title().set_color(style.GREY)
        return
    if key:
        last.legend(key.values(), key.keys(), fontsize=7, loc=loc)
    if text and own_figure:
        figure.supxlabel(text, fontsize=8, color=style.GREY)
    elif text:
        below = {"xycoords": last.xaxis.label, "ha": "center", "va": "top"}
        last.annotate(text, (0.5, -0.3), fontsize=7, color=style.GREY, **below)


def _columns_that_fit(labels: list[str], width: int) -> int:
    """For a legend in `width` characters of the footnote's smaller type."""
    lengths = np.array([len(each) + _HANDLE_CHARACTERS for each in labels])
    for count in range(len(labels), 1, -1):
        if sum(column.max() for column in np.array_split(lengths, count)) < _LEGEND_SHARE * width:
            return count
    return 1


def name_tau(ax: Axes, result: xr.Dataset) -> None:
    """Add to the x label which τ the sampling interval is divided by."""
    if "tau" in result and "dt_over_tau" in result.coords:
        notes = {describe_tau(part) for _, part in slices(result, swept(result["tau"]), 12)}
        note = notes.pop() if len(notes) == 1 else "the longest τ of the generators"
        ax.set_xlabel(f"{ax.get_xlabel()}   [{style.plain(note)}]")


def title_from_scalars(ax: Axes, values: xr.DataArray) -> None:
    """Title `ax` with the coordinates that all of `values` share, such as "exact, M = 100"."""
    single = [name for name in values.coords if values[name].size == 1]
    names = [label(values[name]) for name in single if name not in ("dt_over_tau", "trials")]
    ax.set_title(style.plain(", ".join(names)), fontsize=10)
