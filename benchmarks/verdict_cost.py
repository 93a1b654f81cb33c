"""The CPU time of the default verdict on a table of counts, against that with no error allowed for.

The shares of each sample are fitted, as by `sweeps fit FILE --relative`.
"""

import argparse
import time
import warnings
from pathlib import Path

import sweeps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a row per taxon, a column per day")
    parser.add_argument("--models", nargs="+", default=["OU", "DE", "EN"])
    parser.add_argument("--zeros", default="keep")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    data = sweeps.prepare(given.file, relative=True, zeros=given.zeros)
    run = {"workers": 1, "progress": False}
    first = sweeps.prepare(data, zeros="drop")[:1]
    sweeps.fit_measured(given.models, first, observation="auto", **run)  # loads the kernels
    seconds = []
    for observation in ("none", None):
        start = time.process_time()
        sweeps.fit_measured(given.models, data, observation=observation, **run)
        seconds.append(time.process_time() - start)
    none, default = seconds
    print(f"{len(data)} series: none {none:.1f} s, default {default:.1f} s, ×{default / none:.2f}")


if __name__ == "__main__":
    main()
