"""`sweeps.predict` against real sweeps.

python -m benchmarks.prediction_accuracy [CASE ...] [--folder FOLDER] [--workers N]

The cubes are kept in FOLDER, so that a second run only predicts. It exits with 1 if a target is
missed. The errors include the sweeps' own sampling noise, which is printed beside them.
"""

import argparse
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import sweeps
from sweeps.config.shipped import shipped_configs

SHORTEST = 100  # The targets hold from this M.
RMS_TARGET, WORST_TARGET = 0.02, 0.06
SYSTEMS_TARGET = 0.04  # for every cell that is not doubted, whatever its M

GOMPERTZ = {"drift": "k*x*log(mu/x)", "diffusion": "D*x", "domain": [0, "inf"]}
NAIVE = [{"name": f"{name}_naive", "model": name, "observation": "none"} for name in ("EN", "DE")]
CUBIC = {"drift": "-k*(x - mu) - c*(x - mu)**3", "diffusion": "D", "bounds": {"c": [0, "inf"]}}


def case(names: list[str], params: dict[str, Any], grid: Any = (), **rest: Any) -> dict[str, Any]:
    """A config with μ = 2 and k = 1, on a grid that spans the three regimes."""
    cells = {"dt": [0.0003, 0.003, 0.03, 0.3, 1, 4], "M": [20, 100, 500], "replicates": 600}
    return {
        "seed": 16,
        "params": {"mu": 2.0, "k": 1.0, **params},
        "grid": {"model": names, "dt_unit": "tau", **cells, **dict(grid)},
        **rest,
    }


CASES = {
    "wide": case(["EN", "DE"], {"D": 1.0}),
    "unequal": case(["DE", "GG"], {"D": 0.8, "GG": {"theta": 0.6}}, {"replicates": 400}),
    "three": case(["OU", "DE", "EN"], {"D": 0.4}, {"replicates": 400}),
    "own": case(
        ["EN", "gompertz"],
        {"D": 0.8},
        {"dt": [0.003, 0.03, 0.3, 1, 4]},
        models={"gompertz": GOMPERTZ},
    ),
    "own_noise": case(
        ["DE", "garch"],
        {"D": 0.4},
        {"dt": [0.003, 0.03, 0.3, 1, 4]},
        models={"garch": {"drift": "k*(mu - x)", "diffusion": "D*x"}},
    ),
    "very_wide": case(["EN", "DE"], {"D": 1.5}, {"replicates": 400}),
    "leaves_domain": case(["OU", "DE"], {"D": 0.9}, {"replicates": 1000}),
    "bursts_fixed": case(
        ["OU", "DE"],
        {"D": 0.3},
        {"pattern": [1, 1, 1, 30], "replicates": 1000},
        candidates=["OU", {"model": "DE", "fixed": {"k": 1.0}}],
        initial="conditional",
    ),
    "own_unequal": case(
        ["OU", "cubic"],
        {"D": 1.0, "cubic": {"c": 2.0}},
        {"dt": [0.003, 0.03, 0.3, 1, 4], "replicates": 400},
        models={"cubic": CUBIC},
    ),
    "lognormal": case(
        ["EN", "DE"],
        {"D": 0.8, "sigma_obs": 0.15},
        {"dt": [0.003, 0.03, 0.3, 1.5], "M": [100, 300], "replicates": 300},
        observation="lognormal",
        candidates=["EN", "DE", *NAIVE],
    ),
    "poisson": case(
        ["EN", "DE"],
        {"D": 0.8, "depth": 10},
        {"dt": [0.02, 0.2, 1.5], "M": [100, 300], "replicates": 300},
        observation="poisson",
    ),
    "normal": case(
        ["OU", "DE"],
        {"D": 0.6, "sigma_obs": 0.2},
        {"dt": [0.02, 0.2, 1.5], "M": [100, 300], "replicates": 300},
        observation="normal",
    ),
}
MEMORY = tomllib.loads(shipped_configs()["memory"].read_text("utf-8"))
LINKS: dict[str, Any] = {"linked": [("u", "v")], "apart": "none"}
PAIRS = [sweeps.community(["u", "v"], "linear", links=LINKS[name], name=name) for name in LINKS]
RATES = {"r_u": 0, "r_v": 0, "a_u_u": -1, "a_v_v": -1.5, "a_v_u": 0.7}
SYSTEMS = {
    "memory": MEMORY | {"grid": MEMORY["grid"] | {"replicates": 1000}},
    "link": {
        "seed": 1,
        "params": RATES | {"D_u": 1, "D_v": 1},
        "grid": {"model": PAIRS, "dt": [0.1, 0.3, 1, 2.5], "M": [60, 150, 400], "replicates": 400},
    },
}
CASES |= SYSTEMS


def meets_targets(name: str, cube: xr.Dataset) -> bool:
    """Print a case's errors in P, over the cells that are long enough."""
    found, predicted = sweeps.distinguishability(cube), sweeps.predict(cube)
    long = found["M"] >= SHORTEST
    error, trusted = predicted["p"] - found["p"], ~predicted["doubtful"]
    variance = found["p"] * (1 - found["p"]) / found["trials"]
    rms, noise = (np.sqrt(each.where(long).mean()).item() for each in (error**2, variance))
    worst = abs(error).where((long | (name in SYSTEMS)) & trusted).max().item()
    cells, doubted = (each.where(long).count().item() for each in (error, error.where(~trusted)))
    short = abs(error).where(~long).max().item()
    print(
        f"{name:15}{cells:6}{doubted:9}{rms:8.3f}{noise:8.3f}{worst:8.3f}{short:9.3f}", flush=True
    )
    return rms <= RMS_TARGET and not worst > (SYSTEMS_TARGET if name in SYSTEMS else WORST_TARGET)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--folder", type=Path, default=Path("results/prediction"))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    print(f"{'case':15} cells  doubted     RMS   noise   worst  M < {SHORTEST}")
    met = []
    for name in given.cases:
        store = given.folder / f"{name}.zarr"
        cube = sweeps.run(CASES[name], store=store, workers=given.workers, progress=False)
        met.append(meets_targets(name, cube))
    print(f"Targets: RMS {RMS_TARGET}, and {WORST_TARGET} for the worst cell that is not doubted.")
    print(f"For {' and '.join(SYSTEMS)} that is {SYSTEMS_TARGET}, at any M.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
