"""Fig. 5: the distinguishability transition."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import sweeps
from paper.study import PARAMS, Study, table
from sweeps import plots
from sweeps.plots import style
from sweeps.plots.labels import legend

PAIRS = {"ou_de": "OU against DE", "en_de": "EN against DE"}
LENGTHS = [100, 1000]


def reproduce(study: Study) -> Iterator[str]:
    _stationary_distributions_and_short_times(study)
    yield table("5d: EN against DE, path_integral", study.result("short_times")["p"].squeeze())

    panels = style.get_panels(None, 2, 2, size=(5.0, 3.2), sharex=True, sharey=True)
    for column, (pair, name) in zip(panels.T, PAIRS.items(), strict=True):
        for panel, M in zip(column, LENGTHS, strict=True):
            plots.distinguishability(_all_likelihoods(study, pair).sel(M=M), ax=panel)
            panel.set(title=f"{name}, M = {M}", ylim=(0.38, 1.02))
    study.save(panels, "curves")

    panels = style.get_panels(None, 2, 2, size=(4.6, 3.5))
    for row, (pair, name) in zip(panels, PAIRS.items(), strict=True):
        for panel in plots.phase_diagram(study.result(pair), ax=row):
            panel.set_title(f"{name}, {panel.get_title()}", fontsize=11)
        yield table(f"5b, c, e: {name}", study.result(pair)["p"])
        yield table(f"The same with bridges: {name}", study.result(f"{pair}_bridge")["p"])
        yield table("bridge minus exact, on the same series", _paired_difference(study, pair))
        curves = sweeps.level_curves(study.result(pair).sel(likelihood="exact"), target=[0.75, 0.9])
        yield table("M needed with exact", curves["M_needed"].round())
    study.save(panels, "diagrams")

    result = _all_likelihoods(study, "en_de").sel(M=1000)
    panels = style.get_panels(None, 2, 2, size=(5.0, 2.8), sharex=True)
    for panel, name in zip(panels.flat, result["likelihood"].values, strict=True):
        plots.p_given_model(result.sel(likelihood=name), ax=panel)
        panel.set(ylim=(-0.03, 1.03), ylabel="P(correct | generator)")
    study.save(panels, "generators")
    given = result["p_given_model"].transpose("likelihood", ...)
    yield table("5f: P for each generator at M = 1000", given)
    yield table("Share of ties at M = 1000", result["tied"].mean("model"))

    published = study.cubes["published_bridge"]
    for name, cube in {
        "": published,
        ", ties ignored": published.assign(loglik_error=0 * published["loglik_error"]),
    }.items():
        given = sweeps.distinguishability(cube)["p_given_model"].squeeze()
        yield table(f"5f with the paper's bridge settings, dt = 10, M = 100{name}", given)


def _stationary_distributions_and_short_times(study: Study) -> None:
    panels = style.get_panels(None, 1, 2, size=(5.0, 3.4))[0]
    x = np.linspace(1.3, 2.8, 301)
    for turn, (model, dashes) in enumerate({"DE": "-", "EN": "--", "OU": "-."}.items()):
        density = sweeps.stationary_density(model, PARAMS, x)
        panels[0].plot(x, density, dashes, color=style.colour(turn), label=model)
    panels[0].set(xlabel="x", ylabel="stationary density")
    legend(panels[0])
    plots.distinguishability(study.result("short_times"), ax=panels[1])
    panels[1].set_title("EN against DE, path_integral", fontsize=10)
    study.save(panels, "short-times")


def _all_likelihoods(study: Study, pair: str) -> xr.Dataset:
    """The results of a pair's two sweeps side by side; the bridges' coarser grid leaves NaN."""
    fine, coarse = study.result(pair).sel(M=LENGTHS), study.result(f"{pair}_bridge")
    coarse = coarse.reindex(dt=fine["dt"]).assign_coords(dt_over_tau=fine["dt_over_tau"])
    return xr.concat([fine, coarse], "likelihood", data_vars="minimal", coords="minimal")


def _paired_difference(study: Study, pair: str) -> xr.DataArray:
    """Seeds come from a cell's values, so the two sweeps share their first series."""
    bridge = study.cubes[f"{pair}_bridge"]
    same = study.cubes[pair].sel({dim: bridge[dim] for dim in ("dt", "M", "replicate")})
    exact = sweeps.distinguishability(same.sel(likelihood="exact"))["p"]
    return study.result(f"{pair}_bridge")["p"].sel(likelihood="bridge") - exact
