"""Systems from formulas, and the errors for those that are none."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweeps
from sweeps import InputError, Model
from sweeps.models import get_model

PAIR = {"drift": {"u": "c*v - a*u", "v": "-b*v"}, "diffusion": {"u": "s", "v": "r"}}
PARAMS = {"a": 1, "b": 2, "c": 0.5, "s": 1, "r": 1}
TRIO = {"drift": {x: f"-{x}" for x in "uvw"}, "diffusion": dict.fromkeys("uvw", "1")}
X = {"u": np.sin(np.arange(20.0) ** 2), "v": np.cos(np.arange(20.0) ** 3)}


def test_a_system_is_rebuilt_from_its_table():
    model = Model("pair", **PAIR, correlation={"v u": "rho"}, hidden=["v"])
    assert model.bounds["rho"] == (-1, 1)
    assert model.bounds["s"] == (0, np.inf)
    assert Model(**model.to_dict()) == model == pickle.loads(pickle.dumps(model))
    assert model != Model("pair", **PAIR, hidden=["v"])


def test_memory_is_the_same_as_its_formulas_typed():
    typed = Model(
        "typed",
        drift={"x": "e - (x - mu)*k", "e": "-g*e"},
        diffusion={"x": "0", "e": "D"},
        hidden=["e"],
    )
    assert get_model(" ou + Memory").same_process(typed)
    assert get_model("OU+memory").parameters == ("mu", "k", "D", "g")
    assert get_model("GBM+memory").drift["x"] == "r*x + e*x"
    assert_allclose(sweeps.tau("OU+memory", {"mu": 0, "k": 4, "g": 0.5, "D": 1}), 2)


def test_thirty_variables():
    names = [f"s{i}" for i in range(30)]
    model = sweeps.community(names, links=list(pairwise(names)))
    params = dict.fromkeys(model.parameters, 0.3) | {f"a_{u}_{u}": -1 for u in names}
    x = sweeps.simulate(model, params, dt=0.5, M=100, seed=0)[0]
    fit = sweeps.fit(model, x)
    assert fit.status == sweeps.Status.OK
    assert_allclose(fit.loglik - sweeps.log_likelihood(model, params, x), 119 / 2, rtol=0.4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion": {"u": "s"}}, 'v has no diffusion. Give it one, or "0"'),
        ({"diffusion": {"u": "s", "v": "r", "w": "r"}}, "'w'.*declared by its entry in the drift"),
        ({"hidden": ["w"]}, "variable in hidden: 'w'"),
        ({"domain": {"w": (0, None)}}, "variable in domain: 'w'"),
        ({"correlation": {"u w": "rho"}}, "variable in correlation: 'w'"),
        ({"correlation": {"u": "rho"}}, "name two variables"),
        ({"correlation": {"u v": 1.2}}, "not positive definite"),
        ({"drift": {"u": "-x", "v": "-v"}}, "use x, but the variables are u, v"),
        ({"diffusion": "s"}, "Give a mapping from u, v"),
        ({"diffusion": {"u": "s*v", "v": "r"}}, "diffusion of u depends on v"),
        ({"diffusion": {"u": "s", "v": "0"}}, "No noise reaches v.*Give it a diffusion"),
        ({"hidden": ["u", "v"]}, "Every variable is hidden"),
        ({"drift": {"t": "1"}, "diffusion": {"t": "1"}}, "cannot be named 't'"),
        ({"drift": {f"s{i}": "0" for i in range(41)}}, "41 variables; give from 1 to 40"),
        (TRIO | {"correlation": {"u v": 0.9, "v w": 0.9, "u w": -0.9}}, "no noises of u, v, w"),
    ],
)
def test_bad_systems(changes, message):
    with pytest.raises(InputError, match=message):
        Model("bad", **PAIR | changes)


def test_bad_uses():
    pair, trio = Model("pair", **PAIR), Model("trio", **TRIO, correlation={"u v": "p", "v w": "p"})
    for call, message in [
        (lambda: sweeps.fit(pair, {"u": X["u"]}, dt=1), "'v' has no column.*hidden"),
        (lambda: sweeps.fit(pair, X["u"], dt=1), "measures u, v.*DataFrame"),
        (lambda: sweeps.fit(pair, X, dt=1, exposure=1.5), r"1\.5, is longer than the gap of 1"),
        (lambda: sweeps.fit(pair, X, dt=1, exposure="half"), 'at least 0, or "full"'),
        (lambda: sweeps.fit(pair, X, dt=1, observation={"w": "normal"}), "variable of pair: 'w'"),
        (lambda: sweeps.fit(pair, X, dt=1, likelihood="bridge"), "Use the likelihood 'exact'"),
        (lambda: sweeps.compare([pair, "OU"], X, dt=1), "pair measures u, v, but OU measures x"),
        (lambda: sweeps.simulate(trio, {"p": 0.9}, dt=1, M=3), "not positive definite"),
        (lambda: sweeps.simulate(pair, PARAMS | {"r": 0}, dt=1, M=3), "no noise reach v"),
        (lambda: sweeps.simulate(pair, PARAMS, dt=1, M=3, x0=1), "give a mapping from u, v"),
        (lambda: sweeps.fit("EN", X["u"] + 2, dt=1, exposure=0.5), "EN is not linear"),
        (lambda: sweeps.fit("OU+memry", X["u"], dt=1), "Did you mean 'memory'"),
        (lambda: sweeps.stationary_density(pair, PARAMS, 1), "pair is a system"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
