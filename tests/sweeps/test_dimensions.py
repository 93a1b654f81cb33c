"""A swept parameter may have the name of anything in a result, or is refused before the sweep."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sweeps
from sweeps.analysis.tally import tally
from sweeps.store.layout import Layout
from tests.planted import planted_cube

DT, M = [0.001, 0.003, 0.01, 0.03, 10.0, 30.0], [10, 30, 100, 300]
VALUES = [0.2, 0.3]


def rising(dt, M):
    """A P that each regime of `collapse` can fit."""
    return 1 - 0.5 * np.exp(-np.sqrt(M * np.minimum(M * dt, 1) / 100))


def cube_of(*names):
    return planted_cube(rising, dt=DT, M=M, swept=dict.fromkeys(names, VALUES))


def config_of(name):
    drift = "k*(mu - x)"
    return {
        "models": {
            "added": {"drift": drift, "diffusion": name},
            "scaled": {"drift": drift, "diffusion": f"{name}*x", "domain": [0, np.inf]},
        },
        "params": {"mu": 2, "k": 1, name: VALUES},
        "grid": {"model": ["added", "scaled"], "dt": [0.01, 1], "M": [10, 30], "replicates": 1},
    }


def analyses(cube):
    result = sweeps.distinguishability(cube)
    return [
        result,
        tally(cube),
        sweeps.confusion(cube),
        sweeps.estimation_error(cube),
        sweeps.level_curves(result),
        *(sweeps.collapse(result, regime, resamples=20) for regime in ("short", "long")),
    ]


def predicted_cube(name):
    config = config_of(name)
    grid = config["grid"]
    cube = planted_cube(models=grid["model"], dt=grid["dt"], M=grid["M"], swept={name: VALUES})
    return cube.assign_attrs(config=json.dumps(config))


def predictions(cube):
    result = sweeps.distinguishability(cube)
    return [sweeps.predict(result), sweeps.collapse(result, "information")]


def is_refused(name):
    try:
        Layout({}, 1, {"swept parameters": [name]})
    except sweeps.InputError:
        return True
    return False


def dim_of(name, result):
    return f"params_{name}" if f"params_{name}" in result.dims else name


@pytest.fixture(scope="module")
def expected():
    return analyses(cube_of("s")), predictions(predicted_cube("s"))


def accepted_names(results):
    names = {str(name) for result in results for name in (*result.variables, *result.dims)}
    return sorted(name for name in names - {"s"} if not is_refused(name))


def test_every_name_in_a_result_may_be_swept(expected):
    names = accepted_names([*expected[0], *expected[1]])
    assert {"information", "p_low", "amplitude", "wins"} <= set(names)
    names += ["output", "outcome"]
    for group in (names[start::8] for start in range(8)):  # Several at once, with one value each.
        swept = {"s": VALUES} | {name: [1.0] for name in group}
        results = analyses(planted_cube(rising, dt=DT, M=M, swept=swept))
        for found, usual in zip(results, expected[0], strict=True):
            dims = [dim_of(name, found) for name in group]
            assert found.squeeze(dims, drop=True).equals(usual), group


def test_every_name_in_a_prediction_may_be_swept(expected):
    for name in accepted_names(expected[1]):
        for found, usual in zip(predictions(predicted_cube(name)), expected[1], strict=True):
            assert found.rename({dim_of(name, found): "s"}).equals(usual), name


@pytest.mark.parametrize("name", ["information", "cells"])
def test_such_a_sweep_is_drawn_and_reported(name, tmp_path):
    cube = predicted_cube(name)
    result = sweeps.distinguishability(cube)
    sweeps.plots.phase_diagram(result, prediction=sweeps.predict(config_of(name)))
    plt.close("all")
    sweeps.report(cube, out=tmp_path)
    assert f"params_{name}" in (tmp_path / "collapse_information.csv").read_text()


def test_a_name_that_only_one_collapse_needs_stays_elsewhere():
    *others, long = analyses(cube_of("amplitude"))
    assert all("amplitude" in result.dims for result in others)
    assert "params_amplitude" in long.dims


def test_a_selected_value_is_renamed_too():
    result = sweeps.distinguishability(cube_of("p").sel(p=VALUES[0]))
    assert result["params_p"] == VALUES[0]
    assert result["p"].dims == ("likelihood", "dt", "M")


def test_a_new_name_is_not_that_of_another_parameter():
    result = sweeps.distinguishability(cube_of("p", "params_p"))
    assert {"params_p", "params_params_p"} <= set(result.dims)


@pytest.mark.parametrize("name", ["status", "Tau", "m", "method", "candidate_observation"])
def test_a_cube_refuses_the_names_that_it_needs(name):
    assert is_refused(name)
