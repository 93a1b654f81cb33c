"""Speed of whole fits of linear systems, as ratios within one run."""

import math
import sys
import warnings
from functools import partial

import numpy as np
from scipy.optimize import minimize

import sweeps
from benchmarks.kernel_speed import peak_megabytes, seconds

SERIES, SAME_MAXIMUM = 5, 0.01
TRIO = sweeps.community(list("uvw"), "linear", correlated=True)
A = np.array([[-1.0, 0.5, 0.0], [-0.4, -0.7, 0.3], [0.2, 0.0, -0.5]])
TRIO_PARAMS = (
    dict.fromkeys(TRIO.parameters, 0.2)
    | {f"a_{u}_{v}": A[i, j] for i, u in enumerate("uvw") for j, v in enumerate("uvw")}
    | {f"D_{u}": 1.0 for u in "uvw"}
    | {f"sigma_obs_{u}": 0.4 for u in "uvw"}
)
EACH_NORMAL = dict.fromkeys("uvw", "normal")
MEMORY = {"mu": 2.0, "k": 0.3, "g": 2.0, "D": 1.5, "sigma_obs": 0.1}


def trio(M, seed):
    return sweeps.simulate(TRIO, TRIO_PARAMS, dt=0.3, M=M, seed=seed, observation=EACH_NORMAL)[0]


def with_memory(M, seed):
    t = np.cumsum(np.random.default_rng(seed).exponential(0.3, M))
    series = sweeps.simulate("OU+memory", MEMORY, t=t, seed=seed, observation="normal")
    return t, series.sel(variable="x").values[0]


def our_trio(x):
    return float(sweeps.fit(TRIO, x, observation=EACH_NORMAL).loglik)


def our_memory(t, y):
    return float(sweeps.fit("OU+memory", y, t=t, observation="normal").loglik)


def statsmodels_fit(x):
    """At even gaps, the system is a vector autoregression with as many parameters."""
    from statsmodels.tsa.statespace.varmax import VARMAX

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = VARMAX(x.values.T, order=(1, 0), trend="c", measurement_error=True)
        return model.fit(disp=False, maxiter=1000, cov_type="none").llf


def celerite_fit(t, y, from_truth=False):
    """An overdamped oscillator. Like ours, it starts from the data, unless it is told the truth."""
    import celerite2

    def cost(point):
        k, g, D, sigma = np.exp(point[1:])
        omega = math.sqrt(k * g)
        power = D**2 / (2 * omega**4)
        term = celerite2.terms.SHOTerm(S0=power, w0=omega, Q=omega / (k + g))
        process = celerite2.GaussianProcess(term, mean=point[0])
        process.compute(t, diag=np.full(len(y), sigma**2), check_sorted=False, quiet=True)
        return -process.log_likelihood(y)

    g = 1 / np.median(np.diff(t))
    k = g / 10
    guess = k, g, math.sqrt(2 * k * g * (k + g) * y.var()), 0.3 * np.diff(y).std()
    truth = [MEMORY[name] for name in ("k", "g", "D", "sigma_obs")]
    start = [y.mean(), *np.log(truth if from_truth else guess)]
    return -minimize(cost, start, method="L-BFGS-B").fun


def against(name, peer, ours, cases, least):
    rows = []
    for case in cases:
        gain = ours(*case) - peer(*case)
        # Each repeats on its own, so that neither pays for what the other has left in the caches.
        (slow,), (fast,) = (seconds(partial(fit, *case), rounds=5) for fit in (peer, ours))
        rows.append([slow, fast, slow / fast, gain])
    slow, fast, ratio, _ = np.median(rows, axis=0)
    *_, lowest, shortfall = np.min(rows, axis=0)
    print(
        f"| {name} | {1e3 * slow:.3g} ms | {1e3 * fast:.3g} ms | {ratio:.3g} | {lowest:.3g} | "
        f"{shortfall:.1e} |"
    )
    return ratio >= least and shortfall > -SAME_MAXIMUM


def growth():
    print("\n| Fit at M = 10⁶ | Time | Over that at 10⁵ | Memory | Over that at 10⁵ |")
    print("|---" * 5 + "|")
    linear = True
    for name, fit, make in (
        ("3 variables, even", our_trio, lambda M: (trio(M, 0),)),
        ("OU+memory, uneven", our_memory, lambda M: with_memory(M, 0)),
    ):
        works = [partial(fit, *make(M)) for M in (10**5, 10**6)]
        (short, long), (small, large) = seconds(*works, rounds=1), map(peak_megabytes, works)
        print(
            f"| {name} | {long:.2g} s | {long / short:.1f} | {large:.0f} MB | {large / small:.1f} |"
        )
        linear &= long / short < 20 and large / small < 15
    return linear


def panel():
    """Five waves of 2,722 subjects, of which a third are missing."""
    pair = sweeps.community(["u", "v"], "linear", correlated=True)
    params = dict.fromkeys(pair.parameters, 0.1) | {"a_u_u": -0.45, "a_v_v": -0.12}
    x = sweeps.simulate(pair, params, t=[0, 1, 2, 4, 6], replicates=2722, seed=0)
    x = x.where(np.random.default_rng(0).random((2722, 1, 5)) > 1 / 3)
    fit = partial(sweeps.fit, pair, x, pooled=True)
    fit()
    (time,) = seconds(fit, rounds=3)
    print(f"\nA pooled fit of 2,722 subjects takes {1e3 * time:.0f} ms.")
    return time < 1


def main():
    print("| Whole fit, against | Theirs | Ours | Median ratio | Least | Least gain in log L |")
    print("|---" * 6 + "|")
    even = [(trio(500, seed),) for seed in range(SERIES)]
    uneven = [with_memory(1000, seed) for seed in range(SERIES)]
    met = [
        against("statsmodels, 3 variables", statsmodels_fit, our_trio, even, 100),
        against("celerite2, OU+memory", celerite_fit, our_memory, uneven, 3),
        against(
            "the same, from the truth",
            partial(celerite_fit, from_truth=True),
            our_memory,
            uneven,
            1,
        ),
        panel(),
        growth(),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
