"""The figure of an experiment's design."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from sweeps.designs.answer import Design
from sweeps.designs.schedules import pattern_name
from sweeps.designs.search import CHOOSING, CONFIRMING
from sweeps.errors import InputError
from sweeps.plots.style import GREY, colour, figure_of, get_panels, marker, plain


def design(result: Design, *, ax: Any = None) -> NDArray[Any]:
    """How a design was found: P against dt, and P against M with the advice marked.

    Parameters
    ----------
    result : Design
        From `sweeps.design`. Each of its schedules gets a colour.
    ax : two matplotlib Axes, optional

    Returns
    -------
    ndarray of Axes, shape (2,)
        Bars are 95% intervals, and the band is that of the smallest M.
    """
    if not isinstance(result, Design):
        raise InputError(f"result is a {type(result).__name__}; give what sweeps.design returns.")
    by_dt, by_M = panels = get_panels(ax, 1, 2, size=(4.6, 3.6))[0]
    for index, each in enumerate(result.schedules or (result,)):
        look = {"color": colour(index), "marker": marker(index), "markersize": 4, "linewidth": 1}
        _draw_choice(by_dt, each, look)
        _draw_threshold(by_M, each, look)
    success = "P(correct model)" if result.goal.error is None else "P(estimates within the error)"
    for panel, label in zip(panels, ("Δt", "M"), strict=True):
        panel.axhline(result.goal.probability, color=GREY, linestyle="--", linewidth=1)
        panel.set(xscale="log", xlabel=label, ylabel=success)
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.set_ylim(top=min(panel.get_ylim()[1], 1.01))
    by_dt.legend(fontsize="small", loc="lower left", edgecolor="none")
    by_M.legend(fontsize="small", loc="lower right", edgecolor="none")
    low, high = by_dt.get_xlim()
    if high < 100 * low:  # The limits left little choice; keep two labelled ticks in view.
        by_dt.set_xlim((low * high) ** 0.5 / 11, (low * high) ** 0.5 * 11)
    low, high = by_M.get_xlim()
    steps = (1, 1.5, 2, 3, 5, 7) if high < 8 * low else (1, 3) if high < 1000 * low else (1,)
    by_M.xaxis.set_major_locator(LogLocator(subs=steps))
    by_M.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    by_dt.set_title("Choice of Δt", fontsize="medium")
    answer = f"Δt = {result.dt:g}, M = {result.M:,}"
    by_M.set_title(answer if result.reached else f"Not reached; best: {answer}", fontsize="medium")
    if ax is None:
        figure_of(panels).suptitle(plain(f"Goal: {result.goal}"), wrap=True)
    return panels


def _draw_choice(ax: Axes, result: Design, look: dict[str, Any]) -> None:
    if result.predicted is None:
        race = result.trials[result.trials["stage"] == CHOOSING]
        M = race["M"].max()
        _draw(ax, race[race["M"] == M], "dt", label=f"{_name(result)}, at M = {M:,}", **look)
    else:
        rungs = result.predicted.groupby("M").size()
        M = min(rungs.index[rungs >= rungs.max() / 2], key=lambda M: abs(M - result.M))
        ladder = result.predicted[result.predicted["M"] == M]
        ax.plot(ladder["dt"], ladder["p"], label=f"{_name(result)}, predicted at M = {M:,}", **look)
    ax.axvline(result.dt, color=look["color"], linestyle=":", linewidth=1)


def _draw_threshold(ax: Axes, result: Design, look: dict[str, Any]) -> None:
    trials, stage = result.trials, result.trials["stage"]
    shown = trials[~stage.isin([CHOOSING, CONFIRMING])]
    if result.predicted is not None:
        # Under a limit on duration, longer series have a shorter dt.
        apart = np.abs(np.log(result.predicted["dt"] / result.dt))
        line = result.predicted.loc[apart.groupby(result.predicted["M"]).idxmin()]
        line = line[line["M"].between(result.M / 10, result.M * 3)]
        bare: dict[str, Any] = look | {"marker": ""}
        ax.plot(line["M"], line["p"], label=f"{_name(result)}, predicted", **bare)
    if not result.reached:  # The way up shows whether P was still growing.
        race = trials[stage == CHOOSING].sort_values(["replicates", "p"])
        shown = pd.concat([race.drop_duplicates("M", keep="last"), shown])
    else:
        ax.axvspan(result.M_needed_low, result.M_needed_high, color=look["color"], alpha=0.12, lw=0)
    _draw(ax, shown, "M", linestyle="none", markerfacecolor="white", **look)
    star = look | {"marker": "*", "markersize": 11, "linestyle": "none"}
    _draw(ax, trials[stage == CONFIRMING], "M", label=f"{_name(result)}, fresh sweep", **star)


def _draw(ax: Axes, trials: pd.DataFrame, along: str, **look: Any) -> None:
    trials = trials.sort_values(along)
    errors = [trials["p"] - trials["p_low"], trials["p_high"] - trials["p"]]
    ax.errorbar(trials[along], trials["p"], errors, elinewidth=0.7, **look)


def _name(result: Design) -> str:
    name = pattern_name(result.pattern)
    return name if len(name) <= 24 else f"{name[:23]}…"
