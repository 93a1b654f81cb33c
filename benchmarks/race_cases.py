"""The work that `against_release` times. It uses only public names.

Run as a script, it reads names of cases, and answers each with its CPU seconds and its results.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

import sweeps

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
OWN = {
    "CKLS": ("2*k*(mu - x)", "D*x**gamma", {"gamma": 0.75}),
    "theta-logistic": ("k*x*(1 - (x/mu)**q)", "D*x", {"q": 2.0}),
}
Work = Callable[[], list[float]]


def times(spacing: str, dt: float, M: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    if spacing == "even":
        return {"dt": dt}
    gaps = rng.exponential(dt, M) if spacing == "random" else dt * rng.uniform(0.5, 1.5, M)
    return {"t": np.cumsum(gaps)}


@cache
def prepare(task: str, name: str, spacing: str, dt: float, M: int, count: int, D: float) -> Work:
    """`task` is "simulate", "fit" for one call on all series, or one of those for each series."""
    model: Any = name
    params, when = PARAMS | {"D": D}, times(spacing, dt, M)
    if name in OWN:
        drift, diffusion, extra = OWN[name]
        model, params = sweeps.Model("own", drift=drift, diffusion=diffusion), params | extra
    length = {"M": M} if spacing == "even" else {}

    if task == "fit under error":
        when["observation"] = "normal" if name == "OU" else "lognormal"
        params |= {"sigma_obs": 0.1}

    def simulate() -> Any:
        return sweeps.simulate(model, params, **when, **length, replicates=count, seed=1).values

    def judge(x: Any) -> float:
        fits = sweeps.fit_measured(["EN", "DE"], x, **when, workers=1, progress=False)
        return float(fits["p_value"].max())

    def fit(x: Any) -> list[float]:
        return list(np.ravel(sweeps.fit(model, x, **when)["loglik"].values))

    if task == "simulate":
        return lambda: list(simulate()[:, -1])
    series = simulate()
    if task == "fit":
        return lambda: fit(series)
    if task == "likelihood":
        return lambda: [float(sweeps.log_likelihood(model, params, x, **when)) for x in series]
    if task == "verdict":
        return lambda: list(map(judge, series))
    return lambda: [fit(x)[0] for x in series]


if __name__ == "__main__":
    for line in sys.stdin:
        work = prepare(*json.loads(line))
        began = time.process_time()
        results = work()
        print(json.dumps([time.process_time() - began, results]), flush=True)
