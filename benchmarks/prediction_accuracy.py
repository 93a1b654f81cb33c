"""`sweeps.predict` against real sweeps.

python -m benchmarks.prediction_accuracy [FOLDER] [CASE ...] [--workers N] [--only-sweep]

The cubes are kept in FOLDER, so that a second run takes seconds.
"""

import argparse
from pathlib import Path
from typing import Any

import sweeps

SHORTEST = 100  # The targets hold from this M.
RMS_TARGET, WORST_TARGET = 0.02, 0.06

GOMPERTZ = {"drift": "k*x*log(mu/x)", "diffusion": "D*x", "domain": [0, "inf"]}
CUBIC = {"drift": "-k*(x - mu) - c*(x - mu)**3", "diffusion": "D", "bounds": {"c": [0, "inf"]}}


def case(names: list[str], params: dict[str, Any], grid: Any = (), **rest: Any) -> dict[str, Any]:
    """A config with μ = 2 and k = 1, on a grid that spans the three regimes."""
    cells = {"dt": [0.0003, 0.003, 0.03, 0.3, 1, 4], "M": [20, 100, 500], "replicates": 1000}
    return {
        "seed": 16,
        "params": {"mu": 2.0, "k": 1.0, **params},
        "grid": {"model": names, "dt_unit": "tau", **cells, **dict(grid)},
        **rest,
    }


CASES = {
    "wide": case(["EN", "DE"], {"D": 1.0}),
    "unequal": case(["DE", "GG"], {"D": 0.8, "GG": {"theta": 0.6}}),
    "three": case(["OU", "DE", "EN"], {"D": 0.4}, {"replicates": 500}),
    "own": case(
        ["EN", "gompertz"],
        {"D": 0.8},
        {"dt": [0.003, 0.03, 0.3, 1, 4], "replicates": 600},
        models={"gompertz": GOMPERTZ},
    ),
    "very_wide": case(["EN", "DE"], {"D": 1.5}, {"replicates": 400}),
    "leaves_domain": case(["OU", "DE"], {"D": 0.9}),
    "bursts_fixed": case(
        ["OU", "DE"],
        {"D": 0.3},
        {"pattern": [1, 1, 1, 30]},
        candidates=["OU", {"model": "DE", "fixed": {"k": 1.0}}],
        initial="conditional",
    ),
    "own_unequal": case(
        ["OU", "cubic"],
        {"D": 1.0, "cubic": {"c": 2.0}},
        {"dt": [0.003, 0.03, 0.3, 1, 4], "replicates": 300},
        models={"cubic": CUBIC},
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("results/prediction"))
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only-sweep", action="store_true")
    given = parser.parse_args()
    for name in given.cases:
        store = given.folder / f"{name}.zarr"
        sweeps.run(CASES[name], store=store, workers=given.workers, progress=False)
        print(name, flush=True)


if __name__ == "__main__":
    main()
