"""Speed of the likelihoods on one core, through the public functions, as ratios within one run."""

import re
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import sweeps
from benchmarks.baseline import plain_bridges, pymle_fits
from kernels.bridge.density import bridge_density
from kernels.densities import SIGNATURE
from kernels.exact.numerical import numerical_density

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
Call = Callable[[], object]


def seconds(*calls: Call, rounds: int = 4) -> list[float]:
    """The best time of each call. They take turns, so that all meet the same machine."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            deadline = time.perf_counter() + 0.1
            while (start := time.perf_counter()) < deadline:
                call()
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_megabytes(call: Call) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def row(work: str, against: Call, ours: Call, per: int = 1) -> None:
    slow, fast = (1e3 * each / per for each in seconds(against, ours))
    print(f"| {work} | {slow:.3g} ms | {fast:.3g} ms | {slow / fast:.4g}× |", flush=True)


def propagators(x: np.ndarray, dt: float, likelihood: object, model: object = "EN") -> Call:
    return partial(sweeps.log_propagator, model, PARAMS, x[:-1], x[1:], dt, likelihood=likelihood)


def series(dt: float, M: int, replicates: int = 1, model: str = "EN") -> np.ndarray:
    return sweeps.simulate(model, PARAMS, dt=dt, M=M, replicates=replicates, seed=1).values


def against_the_baseline() -> None:
    print("| Work, per series of 100 points | Theirs | Ours | Ratio |\n|---|---|---|---|")
    rng, cheap = np.random.default_rng(0), sweeps.Bridge()
    for dt in (0.5, 2.0):
        long = series(dt, 2000)[0]
        x, exact = long[:100], propagators(long, dt, "exact")()
        baseline = partial(plain_bridges, x, dt, *PARAMS.values(), rng)
        if dt == 0.5:
            same = sweeps.Bridge(reference="wiener", paths=1000, step=0.01)
            row("`bridge`, the baseline's options, dt=0.5", baseline, propagators(x, dt, same))
        theirs, ours = (
            np.sqrt(np.mean((values - exact) ** 2))
            for values in (
                plain_bridges(long, dt, *PARAMS.values(), rng),
                propagators(long, dt, cheap)(),
            )
        )
        label = f"`bridge`, defaults, dt={dt:g} (RMS error {ours:.1e}, baseline {theirs:.1e})"
        row(label, baseline, propagators(x, dt, cheap))
        row(f"`exact`, dt={dt:g}", baseline, propagators(x, dt, "exact"))
    for model in ("DE", "EN"):
        x = series(0.5, 100, 100, model)
        fits = partial(sweeps.fit, model, x, dt=0.5)
        row(
            f"`exact` fit of {model}, against pymle",
            partial(pymle_fits, model, x, 0.5),
            fits,
            len(x),
        )


def growth() -> None:
    print("\n| Fit of EN, M=1e5 over M=1e4 | Time | Memory |\n|---|---|---|")
    x = series(0.5, 100_000)[0]
    for likelihood in ("path_integral", "bridge", "exact"):
        fits = [
            partial(sweeps.fit, "EN", x[:M], dt=0.5, likelihood=likelihood)
            for M in (10_000, 100_000)
        ]
        (short, long), (small, large) = seconds(*fits, rounds=2), map(peak_megabytes, fits)
        growths = f"{long / short:.1f}× ({long:.2g} s) | {large / small:.1f}× ({large:.0f} MB)"
        print(f"| `{likelihood}` | {growths} |")
    gaps = (0.01, 1.0, 10.0, 100.0, 1e4)
    print(
        "\n| ms per 1000 points at dt = | "
        + " | ".join(f"{dt:g}" for dt in gaps)
        + " |\n|"
        + "---|" * 6
    )
    for label, calls in {
        "`exact`": [propagators(series(dt, 1000)[0], dt, "exact") for dt in gaps],
        "simulation, one series": [partial(series, dt, 1000) for dt in gaps],
        "simulation, each of 64 series": [partial(series, dt, 1000, 64) for dt in gaps],
    }.items():
        unit = 1e3 / 64 if "64" in label else 1e3
        print(f"| {label} | " + " | ".join(f"{unit * each:.2f}" for each in seconds(*calls)) + " |")


def own_models() -> None:
    print(
        "\n| Time over EN's | simulation | `path_integral` | `bridge` | `exact` | `exact` fit |\n|"
        + "---|" * 6
    )
    cases = [
        ("GG, θ = ½, as a formula", "k*x**theta*(mu - x)", "D*x**((theta + 1)/2)", {"theta": 0.5}),
        ("EN as a formula", "k*x*(mu - x)", "D*x", {}),
        ("CKLS", "2*k*(mu - x)", "D*x**gamma", {"gamma": 0.75}),
        ("theta-logistic", "k*x*(1 - (x/mu)**q)", "D*x", {"q": 2.0}),
        ("Gompertz", "2*k*x*log(mu/x)", "D*x", {}),
        ("mixed noise", "2*k*(mu - x)", "sqrt(D1**2*x + D**2*x**2)", {"D1": 0.2}),
    ]

    def work(model: object, extra: dict[str, float]) -> list[Call]:
        params = PARAMS | extra
        simulate = partial(sweeps.simulate, model, params, dt=0.5, M=100, replicates=30, seed=1)
        x = simulate().values
        density = partial(sweeps.log_propagator, model, params, x[0, :-1], x[0, 1:], 0.5)
        fit = partial(sweeps.fit, model, x, dt=0.5, fixed=extra)
        return [
            simulate,
            partial(fit, likelihood="path_integral"),
            partial(density, likelihood="bridge"),
            density,
            fit,
        ]

    for name, drift, diffusion, extra in cases:
        pairs = zip(
            work(sweeps.Model("own", drift=drift, diffusion=diffusion), extra),
            work("EN", {}),
            strict=True,
        )
        print(
            f"| {name} | "
            + " | ".join(f"{np.divide(*seconds(*pair)):.1f}" for pair in pairs)
            + " |",
            flush=True,
        )


def vector_instructions() -> None:
    print("\n| Fused multiply-adds | packed | scalar | widest register |\n|---|---|---|---|")
    for density in (bridge_density, numerical_density):
        compiled = numba.njit(SIGNATURE, error_model="numpy")(density)
        code = compiled.inspect_asm(compiled.signatures[0])
        packed, scalar = (
            len(re.findall(rf"vfn?m(?:add|sub)\d+{kind}", code)) for kind in ("pd", "sd")
        )
        widest = next((name for name in ("zmm", "ymm", "xmm") if name in code), "none of x86's")
        print(f"| `{density.__name__}` | {packed} | {scalar} | {widest} |")


if __name__ == "__main__":
    against_the_baseline()
    growth()
    own_models()
    vector_instructions()
