"""How often the simulated test names a wrong model, on short series without observation error.

Prints the table in docs/verdicts.md. The figures depend on the seed alone, not the machine.
"""

import argparse
import warnings

import sweeps

REGIMES = ((5, 0.3), (10, 0.03), (30, 0.3), (10, 20), (50, 20))


def wrong_rates(truth: str, rival: str, M: int, spacing: float, given: argparse.Namespace) -> str:
    params = {"mu": 2.0, "k": 1.0, "D": given.noise}
    dt = spacing * sweeps.tau(truth, params)
    x = sweeps.simulate(truth, params, dt=dt, M=M, replicates=given.series, seed=given.seed)
    run = {"workers": given.workers, "progress": False}
    fits = sweeps.fit_measured([truth, rival], x, observation="none", verdict=False, **run)
    # Only the best candidate can be named, so the other series need no verdict.
    misled = fits.isel(series=(fits["best"] == rival).values)
    named = sweeps.verdict(misled, replicates=given.replicates, **run)["verdict"] == rival
    return f"{100 * len(named) / given.series:.0f} → {100 * int(named.sum()) / given.series:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", nargs="+", default=["OU,DE", "EN,DE"])
    parser.add_argument("--series", type=int, default=500, help="series per cell")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--noise", type=float, default=0.4, help="D, at mu = 2 and k = 1")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", message="The residuals contradict")
    regimes = " | ".join(f"M = {M}, Δt/τ = {spacing:g}" for M, spacing in REGIMES)
    print(f"| True | Rival | {regimes} |\n{'|---' * (2 + len(REGIMES))}|")
    for pair in (pair.split(",") for pair in given.pairs):
        for truth, rival in (pair, pair[::-1]):
            print(f"| {truth} | {rival} |", end="")
            for M, spacing in REGIMES:
                print(f" {wrong_rates(truth, rival, M, spacing, given)} |", end="", flush=True)
            print()


if __name__ == "__main__":
    main()
