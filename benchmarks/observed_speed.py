"""Speed of likelihoods and fits with observation error, as ratios within one run."""

import math
import sys
from functools import partial

import numpy as np
from scipy.optimize import minimize

import sweeps
from benchmarks import particle_filter as pf
from benchmarks.kernel_speed import peak_megabytes, seconds

PARAMS = {"mu": pf.MU, "k": pf.K, "D": pf.D, "sigma_obs": pf.SIGMA}
SERIES = 9


def against_particles() -> bool:
    options, rows = {"dt": pf.DT, "observation": "lognormal"}, []
    for seed in range(SERIES):
        y = pf.example_series(seed)
        count = pf.particles_needed(partial(pf.particle_loglik, y))
        once = partial(sweeps.log_likelihood, "EN", PARAMS, y, **options)
        fit = partial(sweeps.fit, "EN", y, **options)
        difference = pf.particle_loglik(y, count, 0) - float(once())
        fit()
        times = seconds(partial(pf.particle_loglik, y, count, 0), once, fit, rounds=3)
        rows.append([count, abs(difference), *times, times[0] / times[1], times[0] / times[2]])
    count, difference, theirs, once, fit, once_ratio, fit_ratio = np.median(rows, axis=0)
    print(
        f"Medians of {SERIES} series. A pass of {count:.0f} particles takes {1e3 * theirs:.0f} ms,"
        f" and is {difference:.2f} from our log L.\n"
        f"One likelihood: {1e3 * once:.2f} ms, {once_ratio:.0f}× "
        f"(least {np.min(rows, axis=0)[-2]:.0f}×).\n"
        f"A whole fit: {1e3 * fit:.1f} ms, {fit_ratio:.1f}× "
        f"(least {np.min(rows, axis=0)[-1]:.1f}×).\n"
    )
    return once_ratio >= 200 and fit_ratio >= 3


def celerite_fit(y: np.ndarray, dt: float) -> float:
    import celerite2

    t = dt * np.arange(len(y))

    def cost(point: np.ndarray) -> float:
        variance, rate, error = np.exp(point[1:])
        process = celerite2.GaussianProcess(
            celerite2.terms.RealTerm(a=variance, c=rate), mean=point[0]
        )
        process.compute(t, diag=np.full(len(y), error), check_sorted=False)
        return -process.log_likelihood(y)

    start = [y.mean(), math.log(y.var()), math.log(0.3 / dt), math.log(0.2 * y.var())]
    return -minimize(cost, start, method="L-BFGS-B").fun


def statsmodels_fit(y: np.ndarray, dt: float) -> float:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    return SARIMAX(y, order=(1, 0, 0), trend="c", measurement_error=True).fit(disp=False).llf


def against_kalman_filters() -> bool:
    print("| OU with normal error | Theirs | Ours | Ratio | Gain in log L |\n|---|---|---|---|---|")
    ratios = []
    for M in (100, 1000, 100_000):
        y = sweeps.simulate("OU", PARAMS, dt=pf.DT, M=M, seed=1, observation="normal").values[0]
        ours = partial(sweeps.fit, "OU", y, dt=pf.DT, observation="normal")
        for name, peer in (("celerite2", celerite_fit), ("statsmodels", statsmodels_fit)):
            gain = float(ours().loglik) - peer(y, pf.DT)
            slow, fast = seconds(partial(peer, y, pf.DT), ours, rounds=1 if M > 1000 else 4)
            ratios.append(slow / fast)
            print(
                f"| {name}, M = {M} | {1e3 * slow:.3g} ms | {1e3 * fast:.3g} ms | "
                f"{slow / fast:.1f}× | {gain:.1g} |",
                flush=True,
            )
    return min(ratios) > 1


def growth() -> None:
    print("\n| EN with lognormal error, M = 10⁵ over 10⁴ | Time | Memory |\n|---|---|---|")
    options = {"dt": pf.DT, "observation": "lognormal"}
    y = sweeps.simulate("EN", PARAMS, M=100_000, seed=1, **options).values[0]
    for name, work in (
        ("One likelihood", partial(sweeps.log_likelihood, "EN", PARAMS)),
        ("A fit", partial(sweeps.fit, "EN")),
    ):
        calls = [partial(work, y[:M], **options) for M in (10_000, 100_000)]
        (short, long), (small, large) = seconds(*calls, rounds=1), map(peak_megabytes, calls)
        print(
            f"| {name} | {long / short:.1f}× ({long:.2g} s) | "
            f"{large / small:.1f}× ({large:.0f} MB) |"
        )


if __name__ == "__main__":
    met = [against_particles(), against_kalman_filters()]
    growth()
    sys.exit(not all(met))
