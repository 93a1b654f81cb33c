"""Do fits of linear systems reach the maximum, and do the couplings' intervals cover?

Random stable systems of 2 to 5 variables, in random units, are fitted with all links. The reference
is SciPy's BFGS from the truth and from random places around it.
"""

import argparse
import sys
import time
from collections import Counter

import numpy as np
from scipy.optimize import minimize

import sweeps
from sweeps.core.comparison import Fit
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from sweeps.estimate.intervals import profiles_of

KINDS = ("plain", "error", "uneven", "holes", "correlated", "memory", "oscillator", "hidden")
SHORT, MOST_SHORT, COVERAGE = 0.01, 0.01, (0.92, 0.98)
SPRING = sweeps.Model(
    "spring",
    drift={"x": "v", "v": "-w**2*(x - m) - g*v"},
    diffusion={"x": "0", "v": "D"},
    hidden=["v"],
)
DRIVEN = sweeps.Model(
    "driven",
    drift={"u": "a*(m - u) + h", "v": "b*(n - v) + c*h + d*(u - m)", "h": "-g*h"},
    diffusion={"u": "s", "v": "r", "h": "D"},
    hidden=["h"],
)


def random_case(seed, M):
    """A candidate, its true θ, and a series."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    law = "normal" if kind == "error" or (kind != "plain" and rng.random() < 0.5) else "none"
    if kind == "memory":
        model, size = "OU+memory", 10 ** rng.uniform(-3, 3)
        k = 10 ** rng.uniform(-1, 0)
        g = k * 10 ** rng.uniform(0.3, 2)
        params = {"mu": rng.normal() * 3 * size, "k": k, "g": g, "D": size * g * (2 * k) ** 0.5}
    elif kind == "oscillator":
        model, size, w = SPRING, 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-0.5, 0.7)
        g = w * 10 ** rng.uniform(-1.5, 0.5)
        params = {"m": rng.normal() * 3 * size, "w": w, "g": g, "D": size * w * (2 * g) ** 0.5}
    elif kind == "hidden":
        model, size = DRIVEN, 10 ** rng.uniform(-3, 3)
        params = dict(zip("abg", 10 ** rng.uniform(-1, 0.5, 3), strict=True))
        params |= {"c": rng.normal(), "d": rng.normal(0, 0.5), "m": 5 * size, "n": -size}
        params |= dict(zip("srD", size * rng.uniform(0.3, 1.5, 3), strict=True))
    else:
        n = int(rng.integers(2, 6))
        names, units = "uvwyz"[:n], 10 ** rng.uniform(-2, 2, n if law == "none" else 1) * np.ones(n)
        model = sweeps.community(list(names), "linear", correlated=kind == "correlated")
        while True:
            A = rng.normal(0, 0.5, (n, n)) * (1 - np.eye(n)) - np.diag(rng.uniform(0.3, 1.5, n))
            if np.linalg.eigvals(A).real.max() < -0.1:
                break
        A *= units[:, None] / units
        r, size = -A @ (rng.normal(0, 3, n) * units), units[0]
        params = dict.fromkeys(model.parameters, rng.uniform(-0.2, 0.6))
        for i, u in enumerate(names):
            params |= {f"a_{u}_{v}": A[i, j] for j, v in enumerate(names)}
            params |= {f"r_{u}": r[i], f"D_{u}": units[i] * rng.uniform(0.5, 1.5)}
    candidate = candidate_of(model, law)
    theta = candidate.parameters.vector(params | {"sigma_obs": size * rng.uniform(0.05, 0.4)})
    dt = rng.choice([0.2, 0.5, 1.0]) / 2
    is_uneven = kind == "uneven" or (kind in KINDS[-3:] and rng.random() < 0.5)
    gaps = rng.exponential(dt, M - 1) if is_uneven else np.full(M - 1, dt)
    q = len(candidate.model.measured)
    like = Data.of(np.zeros((q, M)), gaps=gaps).as_variables(q)
    data = candidate.simulate(theta, like, np.array([seed], np.uint64), None)
    if kind == "holes":
        data.values[rng.random(data.values.shape) < 0.25] = np.nan
    return kind, candidate, theta, Data(data.values, data.t, data.gaps)


def reference(fit, truth, starts):
    objective, rng = fit.target.objective(), np.random.default_rng(0)
    s0 = objective.coordinates(truth)
    # Steps of about a standard error each, which SciPy needs if units differ.
    H = objective.climb(s0.copy()).H
    unit = np.diag(H + np.diag(objective.bounded * 4.0)) ** -0.5
    w, V = np.linalg.eigh(unit[:, None] * (H + np.diag(objective.bounded * 4.0)) * unit)
    axes = unit[:, None] * V / np.sqrt(np.maximum(w, 1e-4))

    def cost(u):
        s = (s0 + axes @ u)[None]
        height, slope = objective.heights(s)[0], objective.slopes(s, axes)[0]
        return (-height, -slope) if np.isfinite(height) else (1e10, 0 * u)

    tries = [rng.normal(0, 2.0 * (trial > 0), len(s0)) for trial in range(starts)]
    found = [minimize(cost, u, jac=True, method="BFGS", options={"gtol": 1e-3}) for u in tries]
    here = objective.heights(objective.coordinates(fit.theta)[None])[0]
    return -min(each.fun for each in found) - here


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=int, nargs="?", default=600)
    parser.add_argument("--starts", type=int, default=8)
    parser.add_argument("--intervals", type=int, default=2, help="couplings of each system")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--M", type=int, default=200)
    parser.add_argument("--verbose", action="store_true")
    options = parser.parse_args()
    counts, seconds = Counter(), Counter()
    for seed in range(options.cases):
        if KINDS[seed % len(KINDS)] not in options.kinds:
            continue
        kind, candidate, truth, data = random_case(seed, options.M)
        began = time.process_time()
        fit = Fit.of(candidate, data)
        seconds[kind] += (time.process_time() - began) * (seed >= len(KINDS))
        with np.errstate(all="ignore"):
            short = reference(fit, truth, options.starts) if np.isfinite(fit.loglik) else np.inf
        counts[kind, "all"] += 1
        counts[kind, "ok"] += (ok := fit.status == sweeps.Status.OK)
        counts[kind, "short"] += ok and short > SHORT
        counts[kind, "other short"] += not ok and short > SHORT
        if options.verbose and (short > SHORT or not ok):
            print(seed, kind, candidate.law.name, len(truth), fit.status.name, f"{short:.3g}")
        true, profiles = candidate.parameters.named(truth), profiles_of(fit)
        for name in [name for name in ("a_u_v", "a_v_u") if name in profiles][: options.intervals]:
            low, high = profiles[name].interval(1.959964)
            counts[kind, "intervals"] += 1
            counts[kind, "cover"] += low <= true[name] <= high
    columns = ("all", "ok", "short", "other short", "intervals", "cover")
    print("| Kind | Fits | ok | ok but short | Others short | Intervals | Covering | ms a fit |")
    print("|---" * 8 + "|")
    for kind in options.kinds:
        cells = " | ".join(str(counts[kind, each]) for each in columns)
        print(f"| {kind} | {cells} | {1e3 * seconds[kind] / (counts[kind, 'all'] - 1):.1f} |")
    total = {each: sum(counts[kind, each] for kind in KINDS) for each in columns}
    covered = total["cover"] / max(total["intervals"], 1)
    print(f"Short: {total['short']} of {total['ok']}. Covering: {covered:.1%}.")
    is_covering = not total["intervals"] or COVERAGE[0] <= covered <= COVERAGE[1]
    sys.exit(not (total["short"] < MOST_SHORT * total["ok"] and is_covering))


if __name__ == "__main__":
    main()
