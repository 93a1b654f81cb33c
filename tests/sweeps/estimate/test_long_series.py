"""Long series are fitted on a summary. What comes out must be the maximum of the whole sum."""

import numba
import numpy as np
import pytest
from scipy import stats

import sweeps
from kernels import densities
from sweeps import Model, Status
from sweeps.core.data import Data
from sweeps.engines.registry import candidate_of
from sweeps.engines.simulation import simulate_batch
from sweeps.models import get_model

STANDARD = {"mu": 2.0, "k": 1.0, "D": 0.2}
M = 3000
KINKED = Model("kinked", drift="k*(mu - x)*(1 + abs(x - 2))", diffusion="D")
# Smooth, but it turns within a fiftieth of the series' range, which no grid resolves.
STEEP = Model("steep", drift="k*(mu - x) - tanh(60*(x - 2))/4", diffusion="D")


def fit_batch(model, rows, gaps):
    return candidate_of(model).fit(Data.of(rows, gaps=gaps))


def series(model="EN", dt=0.5, gaps=None, seed=3, **params):
    gaps = np.full(M - 1, dt) if gaps is None else gaps
    return simulate_batch(model, STANDARD | params, gaps, [seed])[0], gaps


def with_outliers():
    x, gaps = series()
    x[[100, 1500, 2200]] *= [3.0, 0.2, 2.0]
    return x, gaps


def with_missing_points():
    x, gaps = series()
    x[1:][np.random.default_rng(0).random(M - 1) < 0.2] = np.nan
    return x, gaps


CASES = {
    "plain": ("EN", series),
    "dense": ("EN", lambda: series(dt=0.002)),
    "outliers": ("EN", with_outliers),
    "outliers in a closed form": ("DE", with_outliers),
    "wide law": ("EN", lambda: series(D=1.6)),
    "many decades": ("DE", lambda: series("DE", D=3.0)),
    "wrong model": ("EN", lambda: series("DE", D=1.2)),
    "very wrong model": ("OU", lambda: series(D=1.6)),
    "missing points": ("EN", with_missing_points),
    "uneven gaps": ("DE", lambda: series(gaps=np.random.default_rng(0).uniform(0.3, 0.55, M - 1))),
    "kink": (KINKED, lambda: series(KINKED)),
    "too steep for any summary": (STEEP, lambda: series(STEEP, dt=0.01)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_the_maximum_of_the_whole_sum(case):
    model, make = CASES[case]
    x, gaps = make()
    fit = fit_batch(model, [x], gaps)
    assert fit.status[0] == Status.OK
    names, t = get_model(model).parameters, np.append(0, np.cumsum(gaps))

    def whole(offset):
        params = dict(zip(names, fit.estimate[0] + 0.02 * offset * fit.stderr[0], strict=True))
        return float(sweeps.log_likelihood(model, params, x, t=t))

    assert fit.loglik[0] == pytest.approx(whole(np.zeros(3)), abs=1e-6)
    axes = np.eye(3)
    slope = np.array([whole(a) - whole(-a) for a in axes]) / 2
    curvature = -np.array(
        [[whole(a + b) - whole(a - b) - whole(b - a) + whole(-a - b) for a in axes] for b in axes]
    )
    covariance = np.linalg.inv(curvature / 4)
    assert slope @ covariance @ slope / 2 < 1e-4
    np.testing.assert_allclose(0.02 * np.sqrt(np.diag(covariance)), 1, rtol=0.03)


def test_independent_points_are_scored_on_the_whole_series():
    x, gaps = series(dt=100.0)
    x = np.ravel([np.sort(x)[: M // 2], np.sort(x)[M // 2 :]], order="F")  # Low and high in turn.
    fit = fit_batch("EN", [x], gaps)
    shape, _, scale = stats.gamma.fit(x, floc=0)
    assert fit.status[0] == Status.INDEPENDENT
    assert fit.loglik[0] == pytest.approx(stats.gamma.logpdf(x, shape, 0, scale).sum(), abs=1e-4)


def test_a_fit_is_the_same_to_the_bit_in_any_batch():
    rows = [
        series()[0],
        with_outliers()[0],
        series(D=1.6)[0],
        series(dt=50.0)[0],
        series(seed=4)[0],
    ]
    gaps = series()[1]
    together = fit_batch("EN", rows, gaps)
    for index, row in enumerate(rows):
        for joint, alone in zip(together, fit_batch("EN", [row], gaps), strict=True):
            np.testing.assert_array_equal(joint[index], alone[0])


@pytest.fixture
def sizes(monkeypatch):
    """The number of transitions in each evaluation of the exact density."""
    real, call = densities.density_for, densities.call_density
    address = real("exact", get_model("EN").kernel_form())
    work = np.zeros(len(densities.work_space()) + 2000)  # The tally goes at its end.

    @numba.cfunc(densities.SIGNATURE)
    def counted(sde, moves, settings, work, results):
        work[-1] += 1
        work[-1 - int(work[-1])] = len(moves.gap)
        call(address, (sde, moves, settings, work, results))

    monkeypatch.setattr(
        densities,
        "density_for",
        lambda kind, sde: counted.address if kind == "exact" else real(kind, sde),
    )
    monkeypatch.setattr(densities, "work_space", lambda: work)
    return lambda: work[-1 - int(work[-1]) : -1]


@pytest.mark.parametrize(
    ("case", "is_summarised"),
    [("plain", True), ("outliers", True), ("wide law", True), ("too steep for any summary", False)],
)
def test_the_whole_series_is_evaluated_once_unless_the_summary_fails(case, is_summarised, sizes):
    model, make = CASES[case]
    x, gaps = make()
    fit_batch(model, [x], gaps)
    whole = (sizes() == M - 1).sum()
    assert sizes().min() < M / 2
    assert whole == 1 if is_summarised else whole > 10
