"""The time to read 10,000 series in each layout, beside pandas' time to parse the same file.

Run `python -m benchmarks.reading_speed`.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sweeps

SERIES, POINTS = 10_000, 100


def seconds(read, path):
    start = time.perf_counter()
    read(path)
    return time.perf_counter() - start


def main():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(
        rng.negative_binomial(0.3, 0.01, (SERIES, POINTS)),
        index=pd.Index([f"Otu{i:05}" for i in range(SERIES)], name="taxon"),
        columns=pd.date_range("2020-01-01", periods=POINTS, name="date"),
    )
    tables = {
        "transposed": counts,
        "wide": counts.T,
        "wide, 2% NA": counts.T.mask(rng.random((POINTS, SERIES)) < 0.02),
        "long": counts.stack().rename("count"),
    }
    sweeps.read_series(counts.iloc[:3])  # imports
    print("| Layout | Seconds | Times `pandas.read_csv` |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, table in tables.items():
            table.to_csv(path, na_rep="NA")
            ours = seconds(sweeps.read_series, path)
            print(f"| {name} | {ours:.1f} | {ours / seconds(pd.read_csv, path):.0f} |")


if __name__ == "__main__":
    main()
