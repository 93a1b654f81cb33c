"""The phase diagram: where the models can be told apart."""

import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, QuadMesh
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from sweeps.analysis.cube import swept
from sweeps.analysis.slices import describe_tau, expect, slices, with_dims
from sweeps.analysis.summary import blind_spots
from sweeps.core.groups import IGNORED
from sweeps.errors import InputError
from sweeps.models.builtin import MEANINGS
from sweeps.plots import style
from sweeps.plots.labels import footnote, log_axis, sampling
from sweeps.prediction.cells import for_likelihood

_MOST_ROWS = 6
_EMPTY = "#d0d0d0"
_HATCHES = ("///", "\\\\\\", "...", "xxx")
_PREDICTED = "#D81B8C"
_CONTOURS = {0.75: "dashed", 0.9: "solid"}


def phase_diagram(
    result: xr.Dataset, *, ax: Any = None, prediction: xr.Dataset | None = None
) -> NDArray[Any]:
    """P(correct model) as a map of Δt/τ against M, with a panel for each likelihood.

    Hatching marks the cells where one candidate is favoured whatever generated the series, dots
    those whose prediction is doubtful, and grey those without a result. Swept parameters give
    rows of panels, at most six.

    Parameters
    ----------
    result : xarray.Dataset
        From `distinguishability` or `predict`, or a selection from it.
    ax : Axes or array of Axes, optional
        One for each panel. By default a new figure is made.
    prediction : xarray.Dataset, optional
        From `predict`, on any grid. Its contours are drawn over the cells of every panel.

    Returns
    -------
    numpy.ndarray of Axes
        Of shape `(likelihoods,)`, or `(rows, likelihoods)` with swept parameters.
    """
    expect(result, "p", "distinguishability")
    if prediction is not None:
        expect(prediction, "information", "predict")
    parameters = swept(result["p"])
    rows = list(slices(result, parameters, _MOST_ROWS))
    columns = result.sizes.get("likelihood", 1)
    size = (3.5 if columns > 1 else 6.2, 4.1 if len(rows) == 1 else 3.7)
    panels = style.get_panels(ax, len(rows), columns, size=size, sharey="row")
    chance = result.attrs.get("chance", 0.5)
    floor = chance if chance < 1 else 0.0
    key: dict[str, Any] = {}
    for row, (name, part) in zip(panels, rows, strict=True):
        cells = part[[name for name in ("p", "favoured", "doubtful") if name in part]]
        if "likelihood" not in cells.coords:
            cells = cells.assign_coords(likelihood="predicted")
        cells = with_dims(cells, "likelihood", "dt", "M").sortby(["dt", "M"])
        for panel, (likelihood, one) in zip(row, slices(cells, ["likelihood"]), strict=True):
            mesh = _draw(panel, one.transpose("dt", "M"), floor, key)
            if prediction is not None:
                _draw_contours(panel, _matching(prediction, one), key, predicted=True)
            title = ("\n" if columns > 1 else ", ").join(filter(None, [likelihood, name]))
            panel.set_title(style.plain(title), fontsize=11)
        tau = describe_tau(part)
        row[0].set_ylabel(f"sampling interval {sampling(part)[1]}\n{style.plain(tau)}".strip())
    for panel in panels[-1]:
        panel.set_xlabel("points per series M")

    figure = style.figure_of(panels)
    below = bool((result["p"] < floor).any())
    bar = figure.colorbar(
        mesh,
        ax=panels,
        label="P(correct model)",
        extend="min" if below else "neither",
        pad=0.02,
        aspect=22 * len(rows),
    )
    bar.outline.set_visible(False)
    if chance < 1:
        ticks = [tick for tick in (0.2, 0.4, 0.6, 0.75, 0.9) if tick > chance + 0.05]
        names = [f"{chance:.2g}\na guess", *(f"{tick:g}" for tick in ticks), "1\ncertain"]
        bar.set_ticks([chance, *ticks, 1.0], labels=names, fontsize=9)
    if ax is None:
        figure.suptitle(_title(result, figure.get_figwidth()), fontweight="bold")
    total = int(np.prod([result.sizes[dim] for dim in parameters]))
    more = f"{len(rows)} of {total} parameter values shown." if len(rows) < total else ""
    footnote(
        panels,
        result,
        f"{_glossary(result)} {more}".strip() if ax is None else more,
        key=dict(sorted(key.items(), key=lambda item: "P = " not in item[0])),
        own_figure=ax is None,
        loc="lower left",
    )
    return panels if parameters else panels[0]


def _title(result: xr.Dataset, inches: float) -> str:
    names = [
        f"{name} ({MEANINGS[name]})" if name in MEANINGS else name
        for name in result.attrs.get("candidates", [])
    ]
    return style.plain(textwrap.fill(" against ".join(names), int(9 * inches)))


def _glossary(result: xr.Dataset) -> str:
    """The figure's terms, for a reader who has only the figure."""
    sentences = ["P is how often the model that made a series also wins the comparison."]
    if "dt_over_tau" in result.coords:
        sentences.append("τ is the time in which the process forgets its state.")
    if result.sizes.get("likelihood", 1) > 1:
        sentences.append("Each column fits the same series by another likelihood.")
        if any(label.endswith(IGNORED) for label in result["likelihood"].values):
            sentences.append("Unless the error is ignored, it is fitted with the model.")
    return " ".join(sentences)


def _matching(prediction: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    """The slice of a prediction at the swept values of one panel."""
    prediction = for_likelihood(prediction, str(cells["likelihood"].item()))
    for dim in swept(prediction["p"]):
        if dim not in cells.coords or cells[dim].item() not in prediction[dim]:
            raise InputError(
                f"The prediction and the result differ in {dim}; predict the result's own cells "
                "with sweeps.predict(result)."
            )
        prediction = prediction.sel({dim: cells[dim].item()})
    return with_dims(prediction[["p"]], "dt", "M").sortby(["dt", "M"]).transpose("dt", "M")


def _draw(ax: Axes, cells: xr.Dataset, floor: float, key: dict[str, Any]) -> QuadMesh:
    """Draw one panel, and add what it needs explained to `key`."""
    lengths, intervals, p = cells["M"].values, np.ravel(sampling(cells)[0]), cells["p"].values
    x, y = _edges(lengths), _edges(intervals)
    colours = mpl.colormaps[style.PROBABILITY_MAP].with_extremes(bad=_EMPTY)
    mesh = ax.pcolormesh(x, y, p, cmap=colours, vmin=floor, vmax=1.0, rasterized=True)
    log_axis(ax, "x", lengths)
    log_axis(ax, "y", intervals)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.spines[:].set_visible(False)

    if p.size == 1 and np.isfinite(p).all():
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(0.5, 0.5, f"P = {p.item():.2f}", ha="center", transform=ax.transAxes, bbox=box)
    if np.isnan(p).any():
        key["no result"] = Patch(facecolor=_EMPTY)
    _draw_contours(ax, cells, key, predicted=False)
    _name_blind_spots(ax, cells)

    marks = {}
    for index, name in enumerate(cells.attrs.get("candidates", []) if "favoured" in cells else []):
        label = f"{style.plain(name)} favoured whatever the generator"
        marks[label] = cells["favoured"] == name, _HATCHES[index % len(_HATCHES)], style.colour(1)
    if "doubtful" in cells:
        marks["doubtful prediction"] = cells["doubtful"], "..", "#a0a0a0"
    for label, (where, hatch, colour) in marks.items():
        boxes = [
            Rectangle((x[j], y[i]), x[j + 1] - x[j], y[i + 1] - y[i])
            for i, j in np.argwhere(where.values)
        ]
        if boxes:
            look: dict[str, Any] = {"hatch": hatch, "edgecolor": colour, "linewidth": 0}
            ax.add_collection(PatchCollection(boxes, facecolor="none", **look), autolim=False)
            key[label] = Patch(facecolor=colours(0.0), **look)
    return mesh


def _draw_contours(ax: Axes, cells: xr.Dataset, key: dict[str, Any], *, predicted: bool) -> None:
    if min(cells["p"].shape) < 2:
        return
    # Traced in logarithms, since `ax.contour` would interpolate linearly on these log axes.
    logs = np.log(cells["M"].values), np.log(sampling(cells)[0])
    contours = contour_generator(*logs, cells["p"].values)
    prefix, colour = ("predicted ", _PREDICTED) if predicted else ("", "black")
    for level, dashes in _CONTOURS.items():
        for line in contours.lines(level):
            points = np.exp(np.asarray(line)).T
            ax.plot(*points, color="white", linewidth=2.6, solid_capstyle="round")
            look: dict[str, Any] = {"color": colour, "linestyle": dashes, "linewidth": 1.2}
            (key[f"{prefix}P = {level}"],) = ax.plot(*points, **look)


def _name_blind_spots(ax: Axes, cells: xr.Dataset) -> None:
    """Say in the panel why P is a guess at its top, or at its bottom."""
    if min(cells["p"].shape) < 3:
        return
    slow, brief = blind_spots(cells)
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    look: dict[str, Any] = {"transform": ax.transAxes, "fontsize": 8, "bbox": box}
    if slow[-1].all():
        ax.text(0.03, 0.97, "too slow: each point has\nforgotten the last", va="top", **look)
    if brief[0, :2].all():
        ax.text(0.03, 0.03, "too brief: x has\nhardly moved", va="bottom", **look)


def _edges(centres: NDArray) -> NDArray[np.float64]:
    """Cell boundaries, halfway between the centres on a log axis."""
    logs = np.log(centres.astype(float))
    half = np.diff(logs) / 2 if len(logs) > 1 else np.array([0.5])
    inner = (logs[1:] + logs[:-1]) / 2
    return np.exp(np.concatenate([[logs[0] - half[0]], inner, [logs[-1] + half[-1]]]))
