"""Fig. 2: the binned estimator of the diffusion function."""

from collections.abc import Iterator

import numpy as np

import sweeps
from paper.study import SEED, Study
from sweeps import plots
from sweeps.plots import style
from sweeps.plots.labels import legend

PARAMS = {"mu": 1.0, "k": 1.0, "D": 0.1}
EDGES = np.linspace(0.82, 1.18, 13)
X = np.linspace(EDGES[0], EDGES[-1], 101)
POINTS = 200_000


def reproduce(study: Study) -> Iterator[str]:
    panels = style.get_panels(None, 2, 2, size=(4.6, 3.1))
    for panel, dt in zip(panels[0], (0.01, 10.0), strict=True):
        for turn, model in enumerate(("DE", "OU")):
            x = sweeps.simulate(model, PARAMS, dt=dt, M=POINTS, seed=SEED + turn)
            binned = sweeps.diffusion_function(x, bins=EDGES)
            plots.diffusion_function(binned, label=model, ax=panel)
            truth = sweeps.diffusion_function_mean(model, PARAMS, X, dt=0)
            panel.plot(X, truth, color=style.colour(turn), linewidth=1, label=f"true B of {model}")
            references = {
                "true B": sweeps.diffusion_function_mean(model, PARAMS, binned["x"], dt=0),
                "exact mean": sweeps.diffusion_function_mean(model, PARAMS, binned["x"], dt=dt),
                "limit": sweeps.diffusion_function_limit(model, PARAMS, binned["x"], dt=dt),
            }
            distances = (
                f"{name} {float(((binned['diffusion'] / curve - 1) ** 2).mean() ** 0.5):.2%}"
                for name, curve in references.items()
            )
            yield f"{model}, dt = {dt:g}: RMS relative distance from " + ", ".join(distances)
        panel.set_title(f"Δt = {dt:g} τ")
    limit = sweeps.diffusion_function_limit("OU", PARAMS, X, dt=10.0)
    panels[0, 1].plot(X, limit, "k-.", linewidth=1, label="limit for long Δt")
    legend(panels[0, 0])
    legend(panels[0, 1], loc="center")

    intervals = [0.01, 0.1, 0.3, 1, 3, 10]
    for panel, model in zip(panels[1], ("DE", "OU"), strict=True):
        mean = sweeps.diffusion_function_mean(model, PARAMS, X, dt=[0, *intervals])
        for dt, colour in zip(intervals, style.shades(len(intervals)), strict=True):
            panel.plot(X, mean.sel(dt=dt), color=colour, label=f"Δt = {dt:g} τ")
        panel.plot(X, mean.sel(dt=0), "k--", linewidth=1, label="true B")
        panel.set(xlabel="x", ylabel="mean of the estimator", title=model)
    legend(panels[1, 1], loc="upper left", bbox_to_anchor=(1, 1))
    study.save(panels, "diffusion")
