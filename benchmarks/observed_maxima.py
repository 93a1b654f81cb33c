"""How often a fit with observation error falls short of a multi-start SciPy search.

    python -m benchmarks.observed_maxima [SERIES]

Each series has its own model, law, units, length, gaps and error, from almost none to mostly error.
One in four is fitted by a model, and a law, that did not make it.
"""

import sys
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import sweeps
from kernels.observation.layout import new_windows
from sweeps.core.data import Data
from sweeps.core.error_laws import LAWS
from sweeps.engines.filtering import Filter
from sweeps.engines.records import lay_out
from sweeps.engines.registry import candidate_of

SHORT_BY, MOST_SHORT = 0.01, 0.01
ERROR_LAWS = [name for name, law in LAWS.items() if not law.is_none]


class Case(NamedTuple):
    model: str
    law: str
    y: np.ndarray
    t: np.ndarray
    depth: float
    initial: str
    truth: np.ndarray  # the logarithms of mean, variance over mean², rate and relative error


def parameters(model, law, point):
    """The model's parameters, and σ, at a point like `Case.truth`."""
    mean, spread, rate, error = np.exp(point)
    theta = {"OU": 0, "DE": 0, "EN": 1}[model]
    power = 2 if model == "OU" else 1 - theta
    own = mean * (1 + theta * spread), rate / mean**theta, np.sqrt(2 * rate * spread * mean**power)
    unit = mean if law == "normal" else np.sqrt(mean) if law == "sqrt" else 1.0
    return np.array(own), error * unit * LAWS[law].has_sigma


def draw_case(number):
    rng = np.random.default_rng([11, number])
    law = ERROR_LAWS[number % len(ERROR_LAWS)]
    models = ["DE", "EN", "OU"] if law == "normal" else ["DE", "EN"]
    model, M = rng.choice(models), rng.choice([25, 50, 100, 200])
    mean, spread, rate = 10 ** rng.uniform([-3, -2, -2], [3, 0, 2])
    error = min(1.0, np.sqrt(spread) * 10 ** rng.uniform(-2, 0.5))
    gaps = 10 ** rng.uniform(-1.7, 0.3) / rate * rng.choice([[1, 1, 1], [1, 2, 0.5]])
    t = np.cumsum(rng.choice(gaps, M))
    depth = min(1e5, rng.uniform(1, 4) / error**2) / mean if LAWS[law].counts else 1
    truth = np.log([mean, spread, rate, error])
    own, sigma = parameters(model, law, truth)
    params = dict(zip(("mu", "k", "D"), own, strict=True))
    params |= {"sigma_obs": sigma} if LAWS[law].has_sigma else {}
    y = sweeps.simulate(model, params, t=t, seed=number, observation=law, depth=depth).values[0]
    if rng.random() < 0.25:
        model = rng.choice(["DE", "EN"])
        suited = [LAWS[each] for each in ERROR_LAWS if not LAWS[each].impossible(y).any()]
        law = rng.choice([each.name for each in suited if each.counts == LAWS[law].counts])
    initial = "conditional" if rng.random() < 0.2 else "stationary"
    return Case(str(model), str(law), y, t, depth, initial, truth)


def search(case):
    """The highest log L that Nelder and Mead's simplex finds from five starts."""
    candidate = candidate_of(case.model, case.law, initial=case.initial)
    record = lay_out(candidate, Data.of(case.y, t=case.t, depth=case.depth)).record
    runner, windows = Filter(candidate.model, candidate.law), new_windows(len(record.gap))

    def height(point, floor):
        return runner.height(*parameters(case.model, case.law, point), record, windows, floor)

    floor = height(case.truth, -np.inf)

    def cost(point):
        if np.abs(point - case.truth).max() > 8:
            return 1e9
        return -max(-1e9, height(point, floor))

    mean, spread, _, _ = case.truth
    fast = -np.log(np.diff(case.t).mean())
    starts = [
        case.truth,
        [mean, spread, fast - 1.5, spread / 2 - 2.5],
        [mean, spread, fast + 0.7, spread / 2 - 0.5],
        [mean, spread - 1, fast - 3, spread / 2],
        [mean, spread - 1.5, fast - 1, spread / 2 + 0.7],
    ]
    ends = [
        minimize(
            cost,
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": start + np.vstack([np.zeros(4), np.diag([0.1, 0.5, 0.5, 0.5])]),
                "fatol": 1e-3,
                "xatol": np.inf,
                "maxfev": 300,
            },
        )
        for start in starts
    ]
    best = min(ends, key=lambda end: end.fun)
    return runner.loglik(*parameters(case.model, case.law, best.x), record)[0], best.x


def fit(case):
    options = {"observation": case.law, "depth": case.depth, "initial": case.initial}
    return sweeps.fit(case.model, case.y, t=case.t, **options)


def main(count):
    fits, short, seconds = Counter(), Counter(), []
    for number in range(count):
        case, began = draw_case(number), time.process_time()
        result = fit(case)
        seconds.append(time.process_time() - began)
        status = sweeps.Status(int(result.status)).name
        fits[status] += 1
        if not search(case)[0] - float(result.loglik) <= SHORT_BY:
            short[status] += 1
    for status, total in fits.most_common():
        print(f"{status:14} {total:5} fits, {short[status]:3} short by more than {SHORT_BY}")
    print(f"A fit takes {1e3 * np.median(seconds):.0f} ms (median).")
    return short["OK"] < MOST_SHORT * fits["OK"]


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 500))
