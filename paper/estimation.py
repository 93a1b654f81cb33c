"""Fig. 3: errors of the closed-form estimates; and the two estimators of D."""

from collections.abc import Iterator

import sweeps
from paper.study import Study, table
from sweeps import plots
from sweeps.plots import style
from sweeps.plots.labels import legend, log_axis, log_values


def reproduce(study: Study) -> Iterator[str]:
    both = sweeps.estimation_error(study.cubes["estimation"]).sel(parameter=["mu", "k", "D"])
    errors = both.sel(likelihood="path_integral", drop=True)

    panels = style.get_panels(None, 3, 3, size=(3.6, 2.9))
    plots.estimation_error(errors.sel(M=100), ax=panels[0])
    plots.estimation_error(errors.sel(M=100), statistic="error", ax=panels[1])
    for model in errors["model"].values:
        plots.estimation_error(errors.sel(model=model, drop=True), statistic="error", ax=panels[2])
    for panel in panels[2]:
        panel.set_title("all five models", fontsize=10)
    study.save(panels, "estimation")
    yield table("Relative bias at M = 100", errors["bias"].sel(M=100).transpose("parameter", ...))
    error = errors["error"]
    yield table("Median |relative error|, mean over the models", error.mean("model"))
    yield table("The same, largest over smallest model", error.max("model") / error.min("model"))
    yield table("Best dt/tau", errors["best_dt_over_tau"], "model")

    noise = both.sel(parameter="D", M=100)
    panels = style.get_panels(None, 1, 2, size=(4.4, 3.3))[0]
    for turn, model in enumerate(noise["model"].values):
        own, look = noise.sel(model=model), {"color": style.colour(turn), "markersize": 4}
        for name, dashes in (("path_integral", "-"), ("gaussian", "--")):
            line = own.sel(likelihood=name)
            label = model if dashes == "-" else None
            panels[0].plot(line["dt"], line["bias"], dashes, label=label, **look)
        pair = (own["error"].sel(likelihood=name) for name in ("path_integral", "gaussian"))
        panels[1].plot(*pair, style.marker(turn), **look)
    log_axis(panels[0], "x", noise["dt"])
    panels[0].set(xlabel="Δt/τ", ylabel="relative bias of D")
    panels[0].set_title("solid: quadratic variation; dashed: Gaussian", fontsize=10)
    legend(panels[0])
    span = [float(noise["error"].min()), float(noise["error"].max())]
    panels[1].plot(span, span, color=style.GREY, linewidth=0.8, zorder=0)
    log_values(panels[1])
    log_axis(panels[1], "x", [0.05, 0.1, 0.2, 0.5])
    panels[1].set(xlabel="quadratic variation", ylabel="Gaussian")
    panels[1].set_title("median |relative error| of D", fontsize=10)
    study.save(panels, "noise")
    yield table("Relative bias of D at M = 100, mean over the models", noise["bias"].mean("model"))
    sizes = abs(both["bias"].sel(parameter="D"))
    better = sizes.sel(likelihood="path_integral") < sizes.sel(likelihood="gaussian")
    yield table(
        "Models (of 5) where quadratic variation has the smaller |bias|", better.sum("model")
    )
