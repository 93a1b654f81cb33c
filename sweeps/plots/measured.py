"""Figures of fits to measured series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sweeps.core.comparison import TIE_TOLERANCE, lowest
from sweeps.engines.stationary import marginal_density
from sweeps.errors import InputError
from sweeps.estimate.candidates import CandidateSet
from sweeps.io.series.gathering import VARIABLE
from sweeps.models import Model
from sweeps.plots.style import GREY, colour, get_axes, get_panels, marker, plain, shades
from sweeps.verdicts.assessment import INDISTINGUISHABLE, NOT_COMPARED
from sweeps.verdicts.inspection import Inspection, columns_of, position_of
from sweeps.verdicts.results import best_of, times_measured

_MOST_DRAWN_POINTS, _MOST_DOTS = 20_000, 200
# In usual gaps: more than a few missing points, as between field seasons.
_LONG_GAP = 10
# Finer than a figure resolves, so that a step looks like one. The members of a pool share them.
_PATH_POINTS = 2000
_LINES = ("-", "--", ":", "-.")


def series_fit(fits: xr.Dataset, series: str | None = None, *, ax: Any = None) -> NDArray[Any]:
    """One series of `fit_measured` (by default the first), beside the fitted stationary densities.

    Counts are divided by their depth, and pooled series are drawn end to end. Under an error law
    the densities are those of the hidden state, and so narrower than the data. A model that
    changes with time has no density; its path without noise is drawn through the data instead.
    Takes and returns two axes for each variable.
    """
    if "series" in fits.dims:
        fits = fits.isel(series=position_of(fits, "series", series))
    if not fits["x"].count():
        raise InputError(f"The series {fits['series'].item()!r} has no points. Choose another.")
    models = CandidateSet.from_json(fits.attrs["comparison"]).models
    columns = columns_of(fits["x"], models[0])
    size = 4.2, 3.1 if len(columns) == 1 else 2.3
    grid = get_panels(ax, len(columns), 2, size=size, sharey="row", width_ratios=(2, 1))
    fitted = fits["candidate"].values[np.isfinite(fits["loglik"].values)]
    points = max(_PATH_POINTS // fits.sizes.get("member", 1), 20)
    paths = {
        model.name: list(Inspection.of(fits, candidate=model.name).paths(points))
        for model in models
        if model.is_forced and model.name in fitted
    }
    for at, panels in enumerate(grid):
        own = fits.isel({VARIABLE: at}, missing_dims="ignore")
        if own["x"].count():
            _draw_variable(panels, own, models, at)
            for i, model in enumerate(models):
                if model.name in paths:
                    line = _end_to_end(own["x"], paths[model.name], at)
                    panels[0].plot(*line, color=colour(i), lw=1.3, label=plain(model.name))
        panels[0].set_ylabel(plain(columns[at]))
    grid[0, 0].set_title(plain(fits["series"].item()))
    if paths:
        grid[0, 0].legend(fontsize="small", framealpha=0.7)
    if grid[0, 1].lines:
        # A community's names are too long to lie beside its densities.
        above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        grid[0, 1].legend(frameon=False, **(above if len(columns) > 1 else {}))
    return grid.ravel()


def _end_to_end(data: xr.DataArray, paths: list[Any], at: int) -> tuple[Any, Any]:
    """The paths of the variable at this position, on the axis on which its data are drawn."""
    if "member" not in data.dims:
        return paths[0][0], paths[0][1][at]
    times = (data["t"].values[present] for present in ~np.isnan(data.values))
    parts = [np.interp(own, t, x[at]) for own, (t, x) in zip(times, paths, strict=True)]
    return np.arange(sum(map(len, parts))), np.concatenate(parts)


def _draw_variable(panels: NDArray[Any], fits: xr.Dataset, models: list[Model], at: int) -> None:
    """The models' measured variable at this position, which is the one that `fits` holds."""
    trace, side = panels
    data, is_forced = fits["x"], any(model.is_forced for model in models)
    present = ~np.isnan(data.values)
    x = (data / data.coords.get("depth", 1)).values[present]
    if "member" in data.dims:
        t, label = np.arange(x.size), "point, series after series"
    else:
        t, label = data["t"].values[present], _time_label(data)
    every = -(-x.size // _MOST_DRAWN_POINTS)
    line = t[::every], x[::every]
    if (
        is_forced and t[0] < t[-1] and x.size < _MOST_DOTS
    ):  # A line across a long gap would pass for a path.
        breaks = 1 + np.flatnonzero(np.diff(t) > _LONG_GAP * np.median(np.diff(np.unique(t))))
        line = np.insert(1.0 * t, breaks, np.nan), np.insert(x, breaks, np.nan)
    trace.plot(*line, ".-" if x.size < _MOST_DOTS else "-", color=GREY, lw=0.6, ms=3)
    trace.set_xlabel(label)

    # Values that span decades show nothing on a linear axis, least of all a low level.
    logarithmic = x.min() > 0 and x.max() > 30 * (x.min() if is_forced else np.median(x))
    spacing = np.geomspace if logarithmic else np.linspace
    edges = spacing(x.min(), x.max(), int(np.clip(np.sqrt(x.size), 5, 60)) + 1)
    grid = spacing(x.min(), x.max(), 300)
    widths = np.diff(np.log(edges) if logarithmic else edges)
    if widths.all():
        heights = np.histogram(x, edges)[0] / x.size / widths
        side.stairs(heights, edges, orientation="horizontal", fill=True, color="0.85")
        side.set_xlim(0, 1.5 * heights.max())
    for i, model in enumerate(models):
        if model.name not in fits["candidate"].values:
            continue
        estimate = fits["finite_estimate"].sel(candidate=model.name)
        params = {name: estimate.sel(parameter=name).item() for name in model.parameters}
        try:
            density = marginal_density(model, params, grid, at) * (grid if logarithmic else 1)
        except InputError:  # no estimate, or one without a stationary distribution
            continue
        side.plot(density, grid, _LINES[i % len(_LINES)], color=colour(i), label=plain(model.name))
    for panel in panels:
        panel.set_yscale("log" if logarithmic else "linear")
    side.set_xlabel("density of ln x" if logarithmic else "density")
    side.xaxis.set_major_locator(MaxNLocator(3))


def likelihood_ratios(
    fits: xr.Dataset, candidates: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A histogram over series of the log-likelihood ratio of two candidates, split by verdict.

    By default the two that most often rank first or second.
    """
    if candidates is None:
        compared = fits["bic"].where(fits["bic"].count("candidate") > 1)
        leading = (compared.values <= np.sort(compared.values, axis=1)[:, 1:2]).sum(axis=0)
        candidates = list(
            fits["candidate"].values[np.sort(np.argsort(-leading, kind="stable")[:2])]
        )
    if len(candidates) != 2:
        raise InputError(f"A ratio needs two candidates, not {list(candidates)}.")
    below, above = (position_of(fits, "candidate", name) for name in candidates)
    ratio = fits["loglik"].values[:, above] - fits["loglik"].values[:, below]
    known = np.isfinite(ratio)
    if not known.any():
        raise InputError(f"No series was fitted by both of {list(candidates)}. Choose others.")
    # Far outliers go into the outer bins, or they would squeeze all others into one.
    reach = max(min(np.abs(ratio[known]).max(), 2 * np.quantile(np.abs(ratio[known]), 0.9)), 1e-3)
    edges = np.linspace(-reach, reach, 2 * int(np.clip(np.sqrt(known.sum()), 10, 20)) + 1)
    # Zero is an edge, so ties go to either side in turn.
    ties = np.abs(ratio) < TIE_TOLERANCE
    ratio[ties] = TIE_TOLERANCE * (-1.0) ** np.arange(ties.sum())
    groups = _by_verdict(fits, known)
    ax = get_axes(ax)
    ax.hist(
        [np.clip(ratio[rows], -reach, reach) for _, rows, _ in groups],
        edges.tolist(),
        stacked=True,
        color=[style["color"] for _, _, style in groups],
        label=[label for label, _, _ in groups],
        edgecolor="white",
    )
    ax.axvline(0, color=GREY, lw=0.8)
    first, second = map(plain, candidates)
    beyond = int((np.abs(ratio[known]) > reach).sum())
    clipped = f"\n{beyond} beyond the axis, counted in the outer bins" if beyond else ""
    ax.set(xlabel=f"log L({second}) − log L({first}){clipped}", ylabel="series")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return ax


def data_on_diagram(fits: xr.Dataset, diagram: xr.Dataset | None = None, *, ax: Any = None) -> Any:
    """Where the series lie in the plane of M and Δt/τ, by their best fits, marked by verdict.

    `diagram`, a result of `distinguishability`, is drawn underneath, and its axes are returned.
    Without it, lines mark where points become independent and where a series spans only τ.
    Series without any correlation sit on the top edge.
    """
    ratio, points = best_of(fits, "dt_over_tau").values, times_measured(fits)
    known = ratio > 0
    compared = known & (fits["loglik"].count("candidate").values > 1)
    known = compared if compared.any() else known
    finite = ratio[known & np.isfinite(ratio)]
    bottom, top = min(1e-2, finite.min(initial=1) / 3), max(30.0, 3 * finite.max(initial=1))
    result: Any
    if diagram is None:
        result = ax = get_axes(ax)
        M = np.array([2.0, max(1e3, 3 * points.max())])
        ax.set(xscale="log", yscale="log", xlim=M, ylim=(bottom, top), xlabel="M", ylabel="Δt/τ")
        ax.axhspan(1, top, color="0.94", lw=0, zorder=0)
        ax.fill_between(M, bottom / 10, 1 / M, color="0.94", lw=0, zorder=0)
        for height, align, text in (
            (0.96, "top", "Δt > τ: correlations fade"),
            (0.02, "bottom", "M Δt < τ: too brief"),
        ):
            ax.text(0.02, height, text, transform=ax.transAxes, va=align, color=GREY, size="small")
    else:
        from sweeps.plots.diagram import phase_diagram

        result = phase_diagram(diagram, ax=ax)
    for panel in np.ravel(result):
        (left, right), (low, high) = panel.get_xlim(), panel.get_ylim()
        low, high = min(low, finite.min(initial=np.inf) / 2), max(high, 2 * finite.max(initial=0))
        for label, rows, style in _by_verdict(fits, known):
            look = {"ls": "", "mec": "black", "mew": 0.4, "clip_on": False, **style}
            panel.plot(points[rows], np.minimum(ratio[rows], high), label=label, **look)
        panel.set_xlim(
            min(left, points[known].min(initial=10**9) / 1.5), max(right, 1.5 * points.max())
        )
        panel.set_ylim(low, high)
    if known.any():
        np.ravel(result)[0].legend(fontsize="small")
    return result


def pooled_curve(result: xr.Dataset, *, ax: Any = None) -> NDArray[Any]:
    """A result of `sweeps.pooled_curve`, and its differences from the final winner. Two axes."""
    left, right = panels = get_panels(ax, 1, 2)[0]
    best = int(lowest(result["bic"].isel(members=-1).values))
    for i, name in enumerate(result["candidate"].values):
        style = {"color": colour(i), "marker": marker(i), "ms": 3, "label": plain(name)}
        loglik = result["loglik"].values
        left.plot(result["members"], loglik[:, i], **style)
        right.plot(result["members"], loglik[:, i] - loglik[:, best], **style)
    left.set(xlabel="series pooled", ylabel="log L")
    winner = plain(result["candidate"].values[best])
    right.set_yscale("symlog", linthresh=10)
    right.set(xlabel="series pooled", ylabel=f"log L − log L({winner})")
    left.legend(frameon=False)
    return panels


def downsample(result: xr.Dataset, candidate: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The share of windows won against M, a line per Δt, from `sweeps.downsample`.

    By default for the candidate that wins most at the largest M.
    """
    if candidate is None:
        longest = result["p"].dropna("M", how="all").isel(M=-1)
        candidate = str(longest.mean("dt").idxmax("candidate").item())
    own = result.isel(candidate=position_of(result, "candidate", candidate))
    ax = get_axes(ax)
    for i, shade in enumerate(shades(own.sizes["dt"])):
        line = own.isel(dt=i)
        label = f"Δt = {line['dt'].item():.3g}"
        ax.plot(line["M"], line["p"], color=shade, marker=marker(i), ms=4, label=label)
        ax.fill_between(line["M"], line["p_low"], line["p_high"], color=shade, alpha=0.12, lw=0)
    ax.axhline(1 / result.sizes["candidate"], color=GREY, lw=0.8, ls="--", label="chance")
    ax.set(xscale="log", ylim=(0, 1.02), xlabel="M")
    ax.set_ylabel(f"share of windows won by {plain(candidate)}")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _time_label(data: xr.DataArray) -> str:
    if "time_unit" not in data.attrs:
        return "t"
    since = f" since {data.attrs['origin']}" if "origin" in data.attrs else ""
    return f"t ({data.attrs['time_unit']}{since})"


def _by_verdict(fits: xr.Dataset, shown: Any) -> list[tuple[str, Any, dict[str, Any]]]:
    """The label, rows and style of each verdict that occurs; of each best fit, without verdicts."""
    judged = "verdict" in fits
    outcome = fits["verdict" if judged else "best"].values
    names = list(fits["candidate"].values)
    wording = "{} named" if judged else "{} best"
    unjudged = outcome == NOT_COMPARED
    rest = ~np.isin(outcome, names) & ~unjudged
    groups = [
        (NOT_COMPARED, unjudged, {"color": "0.4", "marker": "X"}),
        (INDISTINGUISHABLE if judged else "tied", rest, {"color": "0.7", "marker": "o"}),
    ]
    groups += [
        (wording.format(plain(name)), outcome == name, {"color": colour(i), "marker": marker(i)})
        for i, name in enumerate(names)
    ]
    return [(label, rows & shown, style) for label, rows, style in groups if (rows & shown).any()]
