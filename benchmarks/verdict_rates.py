"""How often the verdict names a wrong model, and how often the right one, under measurement error.

Prints the table in docs/verdicts.md. The figures depend on the seed alone, not the machine. The
cells take turns, ten series at a time; with --state FILE a run that is stopped can be resumed.
"""

import argparse
import json
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import sweeps

CHUNK = 10
GOMPERTZ = sweeps.Model("Gompertz", drift="k*x*log(mu/x)", diffusion="D*x")
PARAMS = {
    "DE": {"mu": 2.0, "k": 1.0, "D": 0.8},
    "EN": {"mu": 2.0, "k": 0.5, "D": 0.55},
    "Gompertz": {"mu": 2.0, "k": 1.0, "D": 0.55},
    "GBM": {"r": 0.045, "D": 0.3},  # r = D²/2: log x has no trend
}
MODES = ("default", "auto", "told")
Error = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def lognormal(size: float) -> Error:
    return lambda rng, x: x * np.exp(size * rng.standard_normal(x.shape))


def normal(size: float) -> Error:
    return lambda rng, x: x + size * rng.standard_normal(x.shape)


def shares(depth: float) -> Error:
    return lambda rng, x: rng.poisson(depth * x) / depth


def overdispersed(depth: float, size: float) -> Error:
    return lambda rng, x: rng.poisson(depth * x * rng.gamma(size**-2, size**2, x.shape))


# Each error, and the name of its law if that is one that can be fitted.
ERRORS: dict[str, tuple[Error, str | None]] = {
    "none": (lambda rng, x: x, None),
    **{f"lognormal, {size}": (lognormal(size), "lognormal") for size in (0.02, 0.1, 0.2, 0.5)},
    "normal, 0.1": (normal(0.1), "normal"),
    "Poisson at depth 25, ÷ 25": (shares(25), None),
    "Poisson at depth 10, ÷ 10": (shares(10), None),
    "Poisson counts, depth 1": (shares(1), "poisson"),
    "negative binomial counts, 0.3, depth 25": (overdispersed(25, 0.3), "negative_binomial"),
    "t₃ · 0.1, in log x": (lambda rng, x: x * np.exp(0.1 * rng.standard_t(3, x.shape)), None),
    "Laplace, 0.1": (lambda rng, x: x + rng.laplace(0, 0.1, x.shape), None),
}


@dataclass(frozen=True)
class Cell:
    """`members` series of M points are pooled. `depth` is given to the fits."""

    truth: Any
    error: str
    M: int = 300
    dt: float = 0.05
    rivals: tuple[str, ...] = ()
    members: int = 1
    depth: float | None = None
    trend: float = 0.0

    @property
    def name(self) -> str:
        return getattr(self.truth, "name", self.truth)

    @property
    def others(self) -> tuple[str, ...]:
        return self.rivals or ("EN" if self.name == "DE" else "DE",)

    @property
    def label(self) -> str:
        points = f"{self.members} × {self.M}, pooled" if self.members > 1 else self.M
        truth = self.name + (", growing" if self.trend else "")
        return f"{truth} | {', '.join(self.others)} | {self.error} | {points} | {self.dt:g}"


CELLS = [
    Cell("DE", "none"),
    Cell("DE", "lognormal, 0.1"),
    Cell("DE", "lognormal, 0.2"),
    Cell("EN", "normal, 0.1"),
    Cell("EN", "Poisson at depth 25, ÷ 25"),
    Cell("EN", "Poisson at depth 10, ÷ 10"),
    Cell("DE", "lognormal, 0.02"),
    Cell("DE", "lognormal, 0.5"),
    Cell("DE", "lognormal, 0.1", M=30),
    Cell("EN", "none", M=30),
    Cell("DE", "lognormal, 0.1", M=1000),
    Cell("DE", "t₃ · 0.1, in log x"),
    Cell("EN", "Laplace, 0.1"),
    Cell("DE", "lognormal, 0.1", M=10, members=20),
    Cell(GOMPERTZ, "normal, 0.1"),
    Cell("EN", "Poisson counts, depth 1", M=100, dt=0.3, depth=1),
    Cell("DE", "negative binomial counts, 0.3, depth 25", M=100, dt=0.3, depth=25),
    Cell("GBM", "none", M=30, dt=1, rivals=("EN", "DE")),
    Cell("GBM", "lognormal, 0.1", M=100, dt=1, rivals=("EN", "DE")),
    Cell("GBM", "none", M=100, dt=1, rivals=("EN", "DE"), trend=0.03),
]


def draw(cell: Cell, chunk: int, seed: int) -> np.ndarray:
    """Measured series, (CHUNK · members, M)."""
    own = zlib.crc32(f"{seed} {cell.label} {chunk}".encode())
    params, start = dict(PARAMS[cell.name]), None
    if "r" in params:
        params["r"], start = params["r"] + cell.trend, 1.0
    x = sweeps.simulate(
        cell.truth,
        params,
        dt=cell.dt,
        M=cell.M,
        replicates=CHUNK * cell.members,
        x0=start,
        seed=own,
    )
    return ERRORS[cell.error][0](np.random.default_rng(own), x.values)


def verdicts(cell: Cell, y: np.ndarray, observation: str | None, workers: int) -> list[str]:
    pooled = cell.members > 1
    options = {"dt": cell.dt, "depth": cell.depth, "workers": workers, "progress": False}
    found: list[str] = []
    for rows in np.split(y, len(y) // cell.members) if pooled else [y]:
        fits = sweeps.fit_measured(
            [cell.truth, *cell.others], rows, observation=observation, pooled=pooled, **options
        )
        if failures := [note for note in fits["note"].values if "failed: " in note]:
            raise RuntimeError(f"{cell.label}: {failures[0]}")
        found += list(fits["verdict"].values)
    return found


def count_chunk(cell: Cell, chunk: int, given: argparse.Namespace) -> Counter[str]:
    y, law = draw(cell, chunk, given.seed), ERRORS[cell.error][1]
    found = {"auto": verdicts(cell, y, "auto", given.workers)}
    # The default names a model only if auto does, which a test checks. So the rest are spared.
    rows = np.repeat(np.isin(found["auto"], [cell.name, *cell.others]), cell.members)
    found["default"] = verdicts(cell, y[rows], None, given.workers) if rows.any() else []
    found["told"] = verdicts(cell, y, law, given.workers) if law else []
    counts = Counter(series=CHUNK)
    for mode, names in found.items():
        counts[f"{mode} right"] = names.count(cell.name)
        counts[f"{mode} wrong"] = sum(map(names.count, cell.others))
    return counts


def print_table(state: dict[str, Counter[str]]) -> None:
    """Percentages, as wrong / right."""
    print(f"| True | Rivals | Error | M | Δt | Series | {' | '.join(MODES)} |\n{'|---' * 9}|")
    for cell in CELLS:
        if counts := state.get(cell.label):
            share = 100 / counts["series"]
            rates = [
                f"{share * counts[f'{mode} wrong']:.1f} / {share * counts[f'{mode} right']:.0f}"
                for mode in MODES
            ]
            told = rates.pop() if ERRORS[cell.error][1] else ""
            print(f"| {cell.label} | {counts['series']} | {' | '.join(rates[:2])} | {told} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="series per cell")
    parser.add_argument("--cells", type=int, nargs="+", help="rows to run, from 0; by default all")
    parser.add_argument("--state", type=Path, help="a JSON file of the counts so far")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", message="(?s)The .* see `note`")
    stored = json.loads(given.state.read_text()) if given.state and given.state.exists() else {}
    state = {label: Counter(counts) for label, counts in stored.items()}
    for chunk in range(-(-given.series // CHUNK)):
        for cell in (CELLS[i] for i in given.cells or range(len(CELLS))):
            if state.setdefault(cell.label, Counter())["series"] == chunk * CHUNK:
                state[cell.label].update(count_chunk(cell, chunk, given))
                if given.state:
                    given.state.write_text(json.dumps(state, indent=1))
    print_table(state)


if __name__ == "__main__":
    main()
