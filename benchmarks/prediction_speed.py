"""How long a predicted diagram takes, and a design from the prediction against the release's.

python -m benchmarks.prediction_speed [--release FOLDER]

For two quiet cores. Without a checkout of the release, it is taken from this repository's history.
It exits with 1 if a target is missed. A design is timed in a new process, with its cluster's start.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sweeps

ROOT, RELEASE = Path(__file__).parents[1], "b3fbb16"
DIAGRAM_TARGET, DESIGN_TARGET = 2.0, 4.0
GRID = {"model": ["EN", "DE"], "dt": [1e-4, 10], "M": [10, 10_000], "replicates": 1}
# With an argument it has hardly any series to fit, and serves to compile the kernels.
DESIGN = """
import os, sys, time
from sweeps import design

small = {"max_M": 10, "min_dt": 1, "max_dt": 1, "replicates": 50} if sys.argv[1:] else {}
began, before = time.perf_counter(), sum(os.times()[:4])
found = design(["EN", "DE"], {"mu": 2, "k": 1, "D": 0.2}, workers=2, progress=False, **small)
print(
    f"{time.perf_counter() - began:.1f} s ({sum(os.times()[:4]) - before:.0f} s of processor):",
    f"dt = {found.dt:g}, M = {found.M},",
    f"P = {found.p:.3f} ({found.p_low:.3f} to {found.p_high:.3f})",
)
"""


def diagram_seconds() -> float:
    """For 30 × 30 cells, at other parameters than those that compiled the kernels."""
    sweeps.predict({"params": {"mu": 2, "k": 1, "D": 0.3}, "grid": GRID})
    began = time.perf_counter()
    result = sweeps.predict({"params": {"mu": 2, "k": 1, "D": 0.2}, "grid": GRID}, resolution=30)
    assert result["p"].shape == (30, 30)
    return time.perf_counter() - began


def design_seconds(name: str, code: Path, folder: Path) -> float:
    """Print the design that the checkout `code` finds, and what it took."""

    path = os.pathsep.join(filter(None, [str(code), os.environ.get("PYTHONPATH")]))
    for arguments in (["small"], []):
        line = subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", DESIGN, *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": path},
            text=True,
        )
    print(f"Design, {name:14}{line}", end="", flush=True)
    return float(line.split()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help=f"a checkout of {RELEASE}")
    release = parser.parse_args().release
    diagram = diagram_seconds()
    print(f"30 x 30 diagram     {diagram:6.2f} s (target {DIAGRAM_TARGET:g} s)")
    with tempfile.TemporaryDirectory() as name:
        if release is None:
            release = Path(name, "release")
            subprocess.run(["git", "clone", "--quiet", ROOT, release], check=True)
            subprocess.run(["git", "-C", release, "checkout", "--quiet", RELEASE], check=True)
        now = design_seconds("now", ROOT, Path(name))
        ratio = design_seconds(RELEASE, release.resolve(), Path(name)) / now
    print(f"Faster by           {ratio:6.1f} times (target {DESIGN_TARGET:g})")
    sys.exit(diagram > DIAGRAM_TARGET or ratio < DESIGN_TARGET)


if __name__ == "__main__":
    main()
