"""How often 95% intervals hold the true value: by profile likelihood, and as ±1.96 standard errors.

Prints the table in docs/measured-data.md. The figures depend on the seed alone, not the machine.
"""

import argparse

import numpy as np

import sweeps
from sweeps.confidence import normal_quantile

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.6}
CASES = {"DE": ("none", {}), "OU": ("normal", {"sigma_obs": 0.2})}
DT = 0.2


def coverage(model: str, M: int, series: int, seed: int) -> list[str]:
    """For each parameter, the two percentages. An interval that is NaN holds nothing."""
    law, error = CASES[model]
    truth = PARAMS | error
    y = sweeps.simulate(model, truth, dt=DT, M=M, replicates=series, seed=seed + M, observation=law)
    fits = sweeps.fit(model, y, observation=law, intervals=True)
    cells = []
    for name, value in truth.items():
        fit = fits.sel(parameter=name)
        profile = (fit["estimate_low"] <= value) & (value <= fit["estimate_high"])
        symmetric = np.abs(fit["estimate"] - value) <= normal_quantile(0.95) * fit["stderr"]
        cells.append(f"{100 * profile.mean():.0f} / {100 * symmetric.mean():.0f}")
    return cells + [""] * (not error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--M", type=int, nargs="+", default=[20, 50, 200, 1000])
    parser.add_argument("--series", type=int, default=200, help="series per row")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    print(f"| Model | Error | M | μ | k | D | σ |\n{'|---' * 7}|")
    for model in given.models:
        for M in given.M:
            cells = " | ".join(coverage(model, M, given.series, given.seed))
            print(f"| {model} | {CASES[model][0]} | {M} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
