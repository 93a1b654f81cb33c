"""Sweeps whose series are seen through observation error."""

import json

import numpy as np
import pytest
import xarray as xr

import sweeps
from sweeps import InputError, Status
from sweeps.core.groups import comparison_groups, own_candidate
from tests.sweeps.sweep.support import assert_same_cube, small

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.8}
NAIVE = [{"name": f"{name}_naive", "model": name, "observation": "none"} for name in ("EN", "DE")]


def noisy(**changes):
    base = {
        "observation": "lognormal",
        "candidates": ["EN", "DE", *NAIVE],
        "likelihoods": ["exact"],
        "params": PARAMS | {"sigma_obs": [0, 0.3]},
        "dt": [0.05],
        "M": [120],
        "replicates": 10,
    }
    return small(**base | changes)


@pytest.fixture(scope="module")
def cube(fresh):
    return fresh(noisy())


def test_stored_fits_are_those_of_the_series_behind_them(cube):
    cell = {"model": "DE", "dt": 0.05, "M": 120, "replicate": 3}
    y = sweeps.series_of(cube, sigma_obs=0.3, **cell)
    stored = cube.sel(cell).sel(sigma_obs=0.3, likelihood="exact")
    for label, law in (("EN", "lognormal"), ("EN_naive", "none")):
        fit = sweeps.fit("EN", y, observation=law)
        assert stored.loglik.sel(candidate=label) == pytest.approx(float(fit.loglik), abs=1e-5)
    assert stored.truth.sel(parameter="sigma_obs") == 0.3
    assert list(cube.n_parameters.sel(candidate=["EN", "EN_naive"])) == [4, 3]
    hidden = sweeps.series_of(cube, sigma_obs=0, **cell)
    assert np.log(y / hidden).std() == pytest.approx(0.3, abs=0.05)


def test_each_law_has_a_comparison_of_its_own(cube, tmp_path):
    result = sweeps.distinguishability(cube)
    assert list(result.likelihood) == ["exact", "exact, error ignored"]
    assert result.attrs["chance"] == 0.5
    for label, pair in zip(
        result.likelihood.values, (["EN", "DE"], ["EN_naive", "DE_naive"]), strict=True
    ):
        alone = sweeps.distinguishability(cube.sel(candidate=pair, likelihood="exact"))
        np.testing.assert_array_equal(
            result.p_given_model.sel(likelihood=label), alone.p_given_model
        )
    bias = sweeps.estimation_error(cube).median_bias.sel(model="EN", sigma_obs=0.3, parameter="D")
    assert abs(bias[0]) < 0.2 < 1 < bias[1]
    assert sweeps.plots.phase_diagram(result).shape == (2, 2)
    assert (
        sweeps.distinguishability(cube.drop_attrs().sel(likelihood="exact")).sizes["likelihood"]
        == 2
    )
    with pytest.warns(UserWarning, match="no 'loglik_error'"):
        sweeps.distinguishability(cube.drop_vars("loglik_error"))
    sweeps.report(cube, out=tmp_path)
    assert "error ignored" in (tmp_path / "report.html").read_text("utf-8")


def test_ignored_error_makes_the_true_model_lose(fresh):
    # P is about 0.87 without error and 0.19 with it. It takes hundreds of series to show that.
    cube = fresh(noisy(candidates=NAIVE, model=["DE"], replicates=300))
    ignored = sweeps.distinguishability(cube).p_given_model.squeeze()
    assert ignored.sel(sigma_obs=0) > 0.7 > 0.3 > ignored.sel(sigma_obs=0.3)


def test_comparison_groups():
    labels = ["EN", "DE", "EN_naive"]
    models = ["EN", "DE", "EN"]
    together = comparison_groups(models, labels, ["normal", "normal", "none"], "normal")
    assert together == {"": {"EN": 0, "DE": 1, "EN_naive": 2}}
    apart = comparison_groups(models, labels, ["poisson", "poisson", "none"], "poisson")
    assert apart == {"": {"EN": 0, "DE": 1}, ", error ignored": {"EN_naive": 2}}


def test_a_generators_own_candidate_is_its_namesake_or_the_only_one_of_its_model():
    models = {"EN_naive": "EN", "EN": "EN", "root": "DE", "a": "OU", "b": "OU"}
    found = [own_candidate(name, models) for name in ("EN", "DE", "OU", "GG")]
    assert found == ["EN", "root", None, None]


def test_growing_equals_a_fresh_run(compute, store, cube):
    first = noisy(candidates=NAIVE, params=PARAMS | {"sigma_obs": [0.3]}, replicates=4)
    assert compute(first) == 16
    assert compute(noisy()) == 160 - 16
    grown = sweeps.open_cube(store).load()
    assert_same_cube(grown, cube)
    assert compute(json.loads(grown.attrs["config"])) == 0
    assert sweeps.distinguishability(xr.open_zarr(store)).likelihood.values[1].endswith("ignored")
    with pytest.raises(InputError, match='observation is "lognormal" in the store but "sqrt"'):
        compute(noisy(observation="sqrt"))
    with pytest.raises(InputError, match=r'EN_naive.observation is "none" in the store'):
        compute(noisy(candidates=[{"name": "EN_naive", "model": "EN"}]))


def test_counts_never_compete_with_densities(fresh):
    config = noisy(
        observation="poisson",
        params=PARAMS | {"depth": [30, 3000]},
        candidates=["EN", "DE", NAIVE[0]],
        M=[40],
        replicates=30,
        adaptive={"precision": 0.3, "min_replicates": 10},
    )
    cube = fresh(config)
    assert (cube.status.isel(replicate=slice(10, None)) == Status.SKIPPED).all()
    mu = cube.estimate.sel(parameter="mu", depth=3000, model="EN").median("replicate")
    np.testing.assert_allclose(mu, 2, rtol=0.4)
    shares = sweeps.confusion(cube).share.sel(likelihood="exact")
    assert (shares.sel(candidate="EN_naive") == 0).all()
    np.testing.assert_allclose(shares.sum("candidate"), 1)


def test_the_plan_counts_the_filter_and_other_likelihoods_may_ignore_the_error():
    naive = noisy(candidates=NAIVE)
    assert (
        sweeps.plan(noisy(candidates=["EN", "DE"])).core_hours > 3 * sweeps.plan(naive).core_hours
    )
    assert sweeps.plan(naive | {"likelihoods": ["path_integral", "bridge"]}).pending == 160


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"likelihoods": ["bridge"]}, "Candidate EN: .*'bridge' cannot model.*'exact'"),
        ({"params": PARAMS}, "EN needs sigma_obs"),
        ({"params": PARAMS | {"sigma_obs": [0.1, -0.1]}}, "sigma_obs in params is -0.1"),
        ({"observation": None}, "params.sigma_obs has no use.*normal"),
        ({"observation": "poisson", "params": PARAMS | {"depth": 0}}, "depth is 0"),
        ({"model": ["OU"]}, "needs x > 0, but OU"),
        ({"candidates": [{"model": "EN", "observation": "poisson"}]}, "needs counts"),
        ({"observation": "auto"}, "name one"),
    ],
)
def test_bad_configs(changes, message):
    with pytest.raises(InputError, match=message):
        sweeps.plan(noisy(**changes))
