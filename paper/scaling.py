"""The collapses, beside the paper's lambda = 2.5 and M0 of about 1000."""

import math
from collections.abc import Iterator

import xarray as xr
from matplotlib.axes import Axes

import sweeps
from paper.study import Study, stated
from sweeps import plots
from sweeps.analysis.scaling import describe_window
from sweeps.plots import style

DURATIONS = [0.3, 1, 3, 10, 30, math.inf]


def reproduce(study: Study) -> Iterator[str]:
    panels = style.get_panels(None, 1, 3, size=(4.0, 3.7))[0]
    drawn = {1: panels[0], math.inf: panels[1]}
    p = study.result("short_times")["p"].sel(likelihood="path_integral")
    for duration in DURATIONS:
        yield "EN-DE, path_integral: " + _fit(p, "short", drawn.get(duration), duration)
    predicted = sweeps.collapse(p, "information")["curve"]
    for duration in DURATIONS:
        yield "EN-DE, predicted: " + _fit(predicted, "short", None, duration)
    for pair in ("en_de", "ou_de"):
        p, name = study.result(pair)["p"].sel(likelihood="exact"), pair.upper().replace("_", "-")
        whole = sweeps.collapse(p, "information")
        yield f"{name}, exact, by information: reduced chi2 {whole['chi2'].item():.2f}"
        yield f"{name}, exact: " + _fit(p, "short")
        yield f"{name}, exact: " + _fit(p, "long", panels[2] if pair == "ou_de" else None)
    study.save(panels, "collapse")


def _fit(
    p: xr.DataArray, regime: str, panel: Axes | None = None, duration: float | None = None
) -> str:
    try:
        fit = sweeps.collapse(p, regime, max_duration=duration)
    except sweeps.InputError as refusal:
        return str(refusal)
    if panel is not None:
        plots.collapse(fit, ax=panel)
    numbers = f"exponent {stated(fit, 'exponent')}, reduced chi2 {fit['chi2'].item():.2f}"
    if regime == "long":
        numbers += f", M0 {stated(fit, 'M0', '.0f')}, amplitude {fit['amplitude'].item():.2f}"
        numbers += f", p-value of independence from dt {fit['independence'].item():.2f}"
    return f"{describe_window(fit)} ({fit['cells'].item()} cells): {numbers}"
