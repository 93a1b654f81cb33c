"""The rate of `sweeps run`, as a share of the bare kernels'. It takes about four minutes.

Part of `make bench`, for two quiet cores. It exits with 1 below 90%. The rate is
that of the whole command, from Python's start to the saved figure.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
MODELS, DT, M = ["EN", "DE"], [0.1, 0.5, 2.0], 100
CELLS = len(MODELS) * len(DT)
LEAST_EFFICIENCY = 0.90


def bare_rate(replicates: int) -> float:
    """Series a second, simulated and fitted by both models in this process."""
    import numpy as np

    from sweeps.core.data import Data
    from sweeps.core.seeds import derive_seeds
    from sweeps.engines.registry import candidate_of
    from sweeps.engines.simulation import simulate_batch

    models = [candidate_of(name) for name in MODELS]
    began = time.perf_counter()
    for model in models:
        for dt in DT:
            gaps = np.full(M - 1, dt)
            seeds = derive_seeds(model.name, dt, replicates=np.arange(replicates))
            series = simulate_batch(model.name, PARAMS, gaps, seeds)
            for candidate in models:
                candidate.fit(Data.of(series, gaps=gaps))
    return CELLS * replicates / (time.perf_counter() - began)


def timed_command(replicates: int) -> float:
    """The seconds of a sweep on two workers."""
    with tempfile.TemporaryDirectory() as name:
        config = Path(name, "sweep.toml")
        params = "\n".join(f"{key} = {value}" for key, value in PARAMS.items())
        grid = f"model = {MODELS}\ndt = {DT}\nM = {M}\nreplicates = {replicates}"
        config.write_text(f"likelihoods = ['exact']\n[params]\n{params}\n[grid]\n{grid}\n")
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "sweeps", "run", config, "--store", f"{name}/c", "--workers=2"],
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=180, help="kernel time per worker")
    seconds = parser.parse_args().seconds
    os.environ.update(ONE_THREAD)  # Before NumPy loads.

    bare_rate(2)  # Compiles.
    timed_command(2)
    sample = max(round(bare_rate(50) * seconds / 6 / CELLS), 1)
    before = bare_rate(sample)
    replicates = max(round(2 * before * seconds / CELLS), 1)
    total = timed_command(replicates)
    # On both sides of the sweep, in case the machine's speed drifts.
    bare = (before + bare_rate(sample)) / 2
    rate = CELLS * replicates / total
    efficiency = rate / (2 * bare)

    print(f"Bare kernels, one core    {bare:8.0f} series/s")
    print(f"Sweep on two workers      {rate:8.0f} series/s, over {total:.0f} s")
    print(f"Efficiency                {efficiency:8.1%}")
    sys.exit(efficiency < LEAST_EFFICIENCY)


if __name__ == "__main__":
    main()
