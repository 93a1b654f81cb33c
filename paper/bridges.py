"""Fig. 4: propagators from bridges, against histograms."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import sweeps
from paper.study import PARAMS, SEED, Study, table
from sweeps.plots import style
from sweeps.plots.labels import legend, log_axis

START, DT = 2.0, 1.0
PATHS = [10, 100, 1000, 10_000]
STEPS = [0.5, 0.25, 0.1, 0.01]


def reproduce(study: Study) -> Iterator[str]:
    panels = style.get_panels(None, 1, 3, size=(3.9, 3.4))[0]
    paths = sweeps.bridge_paths("wiener", 0.0, 4.0, 10.0, paths=100, step=0.05, seed=SEED)
    panels[0].plot(paths["t"], paths.T, color=style.colour(0), alpha=0.25, linewidth=0.6)
    panels[0].set(xlabel="t", ylabel="x", title="100 Wiener bridges")
    yield from _against_histogram(panels[1])
    yield from _convergence(panels[2])
    study.save(panels, "bridges")


def _against_histogram(panel: Axes) -> Iterator[str]:
    edges = np.linspace(1.0, 3.5, 41)
    histogram = sweeps.histogram_propagator(
        "EN", PARAMS, START, DT, paths=100_000, bins=edges, seed=SEED
    )
    x, counted = histogram["x"].values, histogram["density"].values
    bridge = sweeps.Bridge(reference="wiener", paths=1000, step=0.01, seed=SEED)
    bridged = np.exp(sweeps.log_propagator("EN", PARAMS, START, x, DT, likelihood=bridge))
    exact = np.exp(sweeps.log_propagator("EN", PARAMS, START, x, DT))
    panel.stairs(counted, edges, color=style.colour(0), zorder=0, label="histogram, 10⁵ paths")
    panel.plot(x, exact, "k", linewidth=1, label="exact")
    panel.plot(x, bridged, "o", color=style.colour(1), markersize=3, label="bridges, 10³ paths")
    panel.set(yscale="log", xlabel="x", ylabel="density", title=f"EN from x = 2, Δt = {DT:g}")
    legend(panel, loc="lower center")

    bulk = exact > 0.1 * exact.max()
    for name, where in {"bulk (above a tenth of the peak)": bulk, "tails": ~bulk}.items():
        errors = [_rms(estimate[where] / exact[where] - 1) for estimate in (counted, bridged)]
        yield f"RMS relative error, {name}: histogram {errors[0]:.2%}, bridges {errors[1]:.2%}"
    yield f"Empty bins: {(counted == 0).sum()} of {len(x)}; least density {exact.min():.1e}"


def _convergence(panel: Axes) -> Iterator[str]:
    x = np.linspace(1.8, 2.2, 5)
    exact = sweeps.log_propagator("OU", PARAMS, START, x, DT)

    def error(paths: int, step: float) -> float:
        bridges = (
            sweeps.Bridge(reference="wiener", paths=paths, step=step, seed=seed)
            for seed in range(20)
        )
        logs = [sweeps.log_propagator("OU", PARAMS, START, x, DT, likelihood=b) for b in bridges]
        return _rms(np.expm1(np.array(logs) - exact))

    values = [[error(paths, step) for paths in PATHS] for step in STEPS]
    errors = xr.DataArray(values, {"step": STEPS, "paths": PATHS})
    for step, colour in zip(STEPS, style.shades(len(STEPS)), strict=True):
        panel.plot(PATHS, errors.sel(step=step), "o-", color=colour, label=f"step {step:g}")
    guide = values[-1][0] / 2 * np.sqrt(PATHS[0] / np.array(PATHS))
    panel.plot(PATHS, guide, "k:", linewidth=1, label="1/√paths")
    log_axis(panel, "x", PATHS)
    panel.set(yscale="log", xlabel="paths", ylabel="RMS relative error", title="OU, Wiener bridges")
    legend(panel)
    yield table("RMS relative error of the OU propagator", errors, "paths")
    slope = np.polyfit(np.log(PATHS), np.log(values[-1]), 1)[0]
    yield f"Power of the number of paths at step {STEPS[-1]:g}: {slope:.2f}"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
