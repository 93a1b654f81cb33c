"""Predictions for systems and exposures, against theory and against small sweeps."""

import numpy as np
import pytest
from scipy.special import ndtr

import sweeps
from sweeps.sweep import connect

NOISES = {"u": "s", "v": "s"}
APART = sweeps.Model("apart", drift={"u": "-a*u", "v": "-b*v"}, diffusion=NOISES)
LINKED = sweeps.Model("linked", drift={"u": "-a*u", "v": "c*u - b*v"}, diffusion=NOISES)


def config(model, rival, params, dt, M, **rest):
    grid = {"model": model, "dt": dt, "M": M, "replicates": 300}
    return {"candidates": [model, rival], "params": params, "grid": grid, **rest}


def link(model, rival, dt, M):
    return config(model, rival, {"a": 1, "b": 1.5, "s": 1, "linked": {"c": 0.7}}, dt, M)


def memory(dt, M, **rest):
    return config("OU+memory", "OU", {"mu": 0, "k": 1, "D": 10, "g": 10}, dt, M, **rest)


@pytest.fixture(scope="module")
def client():
    with connect(workers=1) as client:
        yield client


@pytest.mark.parametrize("cell", [memory(0.22, 200, exposure="full"), link(LINKED, APART, 1, 80)])
def test_a_sweep_agrees_in_the_transition(cell, client, tmp_path):
    cube = sweeps.run(cell, store=tmp_path / "cube.zarr", client=client, progress=False)
    predicted = sweeps.predict(cube)
    assert not predicted["doubtful"].any() and 0.6 < predicted["p"].item() < 0.9
    assert predicted["p"].item() == pytest.approx(
        sweeps.distinguishability(cube)["p"].item(), abs=0.07
    )


def test_a_needless_link_wins_as_chi_squared_beats_the_penalty_for_all_values():
    M = np.array([100, 1000])
    p = sweeps.predict(link(APART, LINKED, 1, M))["p"].squeeze()
    np.testing.assert_allclose(p, 2 * ndtr(np.sqrt(np.log(2 * M))) - 1, atol=0.003)


def test_needless_memory_wins_half_as_often_since_ou_is_its_limit():
    cells = config("OU", "OU+memory", {"mu": 0, "k": 1, "D": 1}, 0.1, 100, exposure=[0, "full"])
    p = sweeps.predict(cells)["p"].squeeze()
    assert p["exposure"].values.tolist() == [0, np.inf]
    np.testing.assert_allclose(p, ndtr(np.sqrt(np.log(100))), atol=0.004)


def test_error_hides_memory():
    cell = memory(0.1, 200, observation="normal")
    cell["params"]["sigma_obs"] = [0.01, 0.3]
    sharp, noisy = sweeps.predict(cell)["p"].values.ravel()
    assert sharp > 0.9 and noisy < 0.3


def test_brief_series_and_close_comparisons_of_few_points_are_doubted():
    brief, close = link(LINKED, APART, 0.1, [150, 3000]), memory(0.22, [50, 500])
    brief["params"]["linked"]["c"] = 1.2
    for cells, reason in ((brief, "explores too little"), (close, "too few points")):
        short, long = sweeps.predict(cells)["doubt"].values.ravel()
        assert reason in short and not long
