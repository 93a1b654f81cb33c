"""How often a trend, a season or a step is named, without it and with it.

With it, also how often the interval of the rate k covers the truth. A wrong model must be named
at most 5% of the time, and the coverage must be 92–98%. The figures depend on the seed alone.
"""

import argparse
import warnings

import sweeps

PARAMS = {"mu": 2.0, "k": 1.0, "D": 2**0.5}  # τ and the stationary standard deviation are 1.


def forcings(span: float, size: float) -> dict[str, dict[str, float]]:
    """Each moves the level by `size` from its lowest to its highest."""
    return {
        "OU+trend": {"trend": size / span},
        f"OU+season:{span / 4:g}": {"season_sin": size / 2, "season_cos": 0.0},
        "OU+step": {"jump": size, "t_step": 0.403 * span},
    }


def rates(model: str, effect: dict[str, float], span: float, given: argparse.Namespace) -> str:
    """The percentages for series of this model, or of OU if there is no `effect`."""
    times = {"dt": span / given.M, "M": given.M, "replicates": given.series, "seed": given.seed}
    x = sweeps.simulate(model if effect else "OU", PARAMS | effect, **times)
    run = {"workers": given.workers, "progress": False}
    fits = sweeps.fit_measured(
        ["OU", model], x, observation=given.observation, verdict=False, **run
    )
    # Only the best candidate can be named, so the other series need no verdict.
    leading, named = fits.isel(series=(fits["best"] == model).values), 0
    if leading.sizes["series"]:
        verdicts = sweeps.verdict(leading, replicates=given.replicates, **run)["verdict"]
        named = int((verdicts == model).sum())
    text = f"{100 * leading.sizes['series'] / given.series:.0f} → {100 * named / given.series:.1f}"
    if not effect:
        return f"{text} | "
    k = sweeps.fit(model, x, intervals=True).sel(parameter="k")
    covered = (k["estimate_low"] <= PARAMS["k"]) & (k["estimate_high"] >= PARAMS["k"])
    return f"{text} | {100 * float(covered.mean()):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suffixes", nargs="+", default=["trend", "season", "step"])
    parser.add_argument("--absent", nargs="*", type=float, default=[3, 50], help="spans, in τ")
    parser.add_argument("--present", nargs="*", type=float, default=[50], help="likewise")
    parser.add_argument("--size", type=float, default=2.0, help="in standard deviations")
    parser.add_argument("--M", type=int, default=100)
    parser.add_argument("--series", type=int, default=1000, help="series per row")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--observation", default="none", help="the law that the verdict assumes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", message="The residuals contradict")
    print(
        "| Model | Forcing | Span/τ | Lowest BIC → named, % | k covered, % |\n" + "|---" * 5 + "|"
    )
    for case, spans in (("absent", given.absent), ("present", given.present)):
        for span in spans:
            for model, effect in forcings(span, given.size).items():
                if any(suffix in model for suffix in given.suffixes):
                    row = rates(model, effect if case == "present" else {}, span, given)
                    print(f"| {model} | {case} | {span:g} | {row} |", flush=True)


if __name__ == "__main__":
    main()
