"""Predictions against simulated references, closed forms, and other units."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, gamma, ncx2, norm

import sweeps
from sweeps.prediction.exploration import _scatter, explored

PARAMS = {"mu": 2, "k": 1, "D": 0.2}
REFERENCE = pd.read_csv(Path(__file__).parents[2] / "reference" / "phase.csv")


def config(names=("EN", "DE"), params=PARAMS, dt=(0.01, 1, 10), M=(100, 1000), grid=(), **rest):
    cells = {"model": list(names), "dt": dt, "M": M, "replicates": 1, **dict(grid)}
    return {"params": params, "grid": cells, **rest}


@pytest.mark.parametrize("pair", ["EN+DE", "OU+DE"])
def test_every_exact_cell_of_the_reference_diagram(pair):
    result = sweeps.predict(config(pair.split("+")))
    cells = REFERENCE.query("candidates == @pair and likelihood == 'exact'")
    found = [result.p_given_model.sel(model=c.model, dt=c.dt, M=c.M) for c in cells.itertuples()]
    np.testing.assert_allclose(found, cells["p_given_model"], atol=0.03)
    assert result.p.dims == ("dt", "M")
    assert not result.doubtful.any()
    np.testing.assert_allclose(result.p, result.p_given_model.mean("model"))


def test_information_has_the_closed_forms_of_the_three_regimes():
    shape, M = 100, np.array([100, 1000, 10**6])
    result = sweeps.predict(config(["OU", "DE"], dt=[1e-4, 30], M=M)).information.sel(model="DE")
    # At short dt a constant noise misses var(log x)/4 per step, of which a series sees f(T).
    fast = (np.log(shape) - gamma(shape).expect(np.log)) / 2
    np.testing.assert_allclose(result[0], M * fast * explored(M * 1e-4), rtol=0.08)
    slow = norm(scale=shape**0.5).entropy() - gamma(shape).entropy()
    np.testing.assert_allclose(result[1, 1:], M[1:] * slow, rtol=0.01)
    assert sweeps.predict(config(dt=30, M=10**5)).p.item() == pytest.approx(0.5, abs=0.01)


def test_the_explored_share_and_its_scatter_are_those_of_a_sampled_path():
    for T in (0.01, 0.5, 20):
        t = (np.arange(600) + 0.5) * T / 600
        centring = np.eye(600) - 1 / 600
        covariance = centring @ np.exp(-np.abs(t - t[:, None])) @ centring / 600
        assert explored(np.array(T)) == pytest.approx(np.trace(covariance), rel=2e-3)
        scatter = 2 * (covariance**2).sum() / np.trace(covariance) ** 2
        assert _scatter(np.array(T)) == pytest.approx(scatter, rel=0.02)


def test_nested_candidates_follow_the_chi_square_laws():
    """With D fixed at its true value the rival is right too, and off it by a known distance."""
    held = {"name": "held", "model": "OU", "fixed": {"D": 0.2}}
    M, D = np.array([200, 2000]), np.array([0.2, 0.21])
    settings = config(["OU"], PARAMS | {"D": D}, dt=0.01, M=M, candidates=["OU", held])
    p = sweeps.predict(settings).p.squeeze("dt")
    np.testing.assert_allclose(p[0], chi2.sf(np.log(M), 1), atol=0.004)
    distance = M * (1.05**2 - 1 - 2 * np.log(1.05))
    np.testing.assert_allclose(p[1], ncx2.sf(np.log(M), 1, distance), atol=0.025)


@pytest.mark.parametrize("bounds", [{}, {"b": (0, np.inf)}])
def test_a_rival_that_holds_the_generator_on_its_edge_gains_in_half_of_all_series(bounds):
    """OU gains χ² from mu. The rival gains χ² from b, but only where that would be positive."""
    line = (-np.inf, np.inf)
    rival = sweeps.Model("well", drift="a*x - b*x**3", diffusion="D", domain=line, bounds=bounds)
    settings = config(["OU"], PARAMS | {"mu": 0}, dt=0.3, M=5000, candidates=["OU", rival])
    result = sweeps.predict(settings)
    assert result.p.item() == pytest.approx(0.75, abs=0.02)
    assert not result.doubtful.item()


def test_equal_candidates_share_the_win():
    twins = ["DE", {"name": "b", "model": "DE"}, {"name": "c", "model": "DE"}]
    result = sweeps.predict(config(["DE", "OU"], candidates=twins))
    np.testing.assert_allclose(result.p, 1 / 3, atol=0.01)
    assert result.p_given_model.sel(model="OU").isnull().all()


@pytest.mark.parametrize(("size", "time"), [(1e6, 1.0), (1e-6, 1e4), (1.0, 1e-5)])
def test_units_and_own_formulas_change_nothing(size, time):
    own = sweeps.Model("own", drift="r*x - a*x**2", diffusion="s*x")
    params = {
        "DE": {"mu": 2 * size, "k": 1 / time, "D": 0.2 * (size / time) ** 0.5},
        "own": {"r": 2 / time, "a": 1 / (size * time), "s": 0.2 / time**0.5},
    }
    found = sweeps.predict(config([own, "DE"], params, dt=np.array([0.01, 1, 10]) * time))
    np.testing.assert_allclose(found.p, sweeps.predict(config()).p, atol=0.005)
    assert not found.doubtful.any()


def test_swept_parameters_patterns_and_units_of_tau():
    swept = sweeps.predict(config(params=PARAMS | {"k": [4, 1]}, grid={"dt_unit": "tau"}))
    assert swept.p.dims == ("k", "dt", "M")
    plain = sweeps.predict(config()).p_given_model.sel(model="DE")
    np.testing.assert_allclose(swept.p_given_model.sel(model="DE", k=1), plain, atol=3e-3)
    # EN and DE differ only over short gaps, so every other point of this pattern is wasted.
    pairs = sweeps.predict(config(dt=0.01, M=20_000, grid={"pattern": [1, 3000]})).information
    even = sweeps.predict(config(dt=0.01, M=20_000)).information
    np.testing.assert_allclose(pairs, even / 2, rtol=0.03)


def test_short_series_are_doubted_cell_by_cell():
    result = sweeps.predict(config(M=[5, 1000]))
    assert result.doubtful.values.tolist() == [[True, False]] * 3
    assert "points" in result.doubt.sel(dt=1, M=5).item()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"candidates": ["EN"]}, "one candidate"),
        ({"candidates": ["OU", "GG"]}, "no generator is among"),
        ({"candidates": ["EN", "GBM"]}, "GBM has none"),
        ({"grid": {"x0": 1.0}}, "grid.x0"),
        ({"likelihoods": ["path_integral"]}, 'add "exact"'),
        (
            {
                "candidates": [
                    "EN",
                    {"name": "DE", "priors": {"k": sweeps.Prior("gamma", shape=2, rate=1)}},
                ]
            },
            "DE has a prior",
        ),
    ],
)
def test_what_cannot_be_predicted_is_refused_with_the_reason(change, message):
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.predict(config(**change))


def test_models_that_differ_in_drift_alone_are_doubted_until_the_series_is_long():
    models = {"gompertz": {"drift": "k*x*log(mu/x)", "diffusion": "s * x"}}
    grid = {"model": ["EN", "gompertz"], "dt": 0.1, "M": [200, 2000], "replicates": 1}
    params = {"mu": 2, "k": 1, "D": 0.8, "s": 0.8}
    result = sweeps.predict({"params": params, "grid": grid, "models": models})
    assert result.doubtful.values.tolist() == [[True, False]]
