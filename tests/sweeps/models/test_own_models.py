import pickle

import numpy as np
import pytest
from scipy import stats

import sweeps
from sweeps import InputError, Model, Status
from tests.independent import OWN, STANDARD, finite_volume, ou_log_density

LOGISTIC = Model("logistic", drift="k*x*(mu - x)", diffusion="D*x")


@pytest.mark.parametrize("name", OWN)
def test_against_a_finite_volume_solver(name):
    model, params, drift, diffusion, limits = OWN[name]
    coarse, fine = (finite_volume(drift, diffusion, limits, 0.6, cells) for cells in (1000, 2000))
    nodes, density = coarse[0], (4 * fine[2][::2] - coarse[2]) / 3
    kernel = (4 * fine[1][::2, ::2] - coarse[1]) / 3
    chosen = np.searchsorted(np.cumsum(density) / density.sum(), [0.02, 0.3, 0.7, 0.98])
    found = sweeps.log_propagator(model, params, nodes[chosen, None], nodes[chosen], 0.6)
    np.testing.assert_allclose(found, np.log(kernel[np.ix_(chosen, chosen)]), rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(
        sweeps.stationary_density(model, params, nodes[chosen]), density[chosen], rtol=1e-5
    )
    assert sweeps.tau(model, params) == pytest.approx((4 * fine[3] - coarse[3]) / 3, rel=1e-5)


def test_the_logarithm_of_gompertz_is_ou():
    model, params = OWN["gompertz"][:2]
    x = sweeps.simulate(model, params, dt=0.4, M=400, seed=1)[0]
    own, ou = sweeps.fit(model, x), sweeps.fit("OU", np.log(x))
    assert own.loglik == pytest.approx((ou.loglik - np.log(x).sum()).item(), abs=1e-5)
    logs = {"mu": np.log(2) - 0.08, "k": 1, "D": 0.4}
    expected = ou_log_density(logs, np.log(0.3), np.log(x.values), 0.05) - np.log(x.values)
    np.testing.assert_allclose(
        sweeps.log_propagator(model, params, 0.3, x, 0.05), expected, rtol=1e-5
    )


@pytest.mark.parametrize("likelihood", ["path_integral", "bridge", "exact"])
@pytest.mark.parametrize("dt", [0.01, 0.5, 10.0])
def test_en_as_a_formula_is_en(likelihood, dt):
    x = sweeps.simulate("EN", STANDARD, dt=dt, M=80, replicates=12, seed=2)
    np.testing.assert_allclose(
        sweeps.simulate(LOGISTIC, STANDARD, dt=dt, M=80, replicates=12, seed=2), x
    )
    result = sweeps.compare(["EN", LOGISTIC], x, likelihood=likelihood)
    tolerance = 1e-5 + 3 * result.loglik_error.max("candidate")
    assert (abs(result.loglik.diff("candidate")) < tolerance).all()


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize(
    ("likelihood", "dt", "M"),
    [("exact", 0.3, 3000), ("bridge", 0.1, 600), ("path_integral", 0.004, 50_000)],
)
def test_parameters_are_recovered(name, likelihood, dt, M):
    model, params = OWN[name][:2]
    result = sweeps.fit(
        model, sweeps.simulate(model, params, dt=dt, M=M, seed=3)[0], likelihood=likelihood
    )
    assert result.status == Status.OK
    truth = [params[each] for each in model.parameters]
    assert (abs(result.estimate - truth) < 4 * result.stderr).all()


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("dt", [0.02, 1.0, 50.0])
def test_no_fit_is_below_the_truth_at_any_scale(name, dt):
    model, params = OWN[name][:2]
    x = sweeps.simulate(model, params, dt=dt, M=100, replicates=6, seed=4).values
    found = sweeps.fit(model, x, dt=dt)
    assert (found.loglik >= sweeps.fit(model, x, dt=dt, fixed=params).loglik).all()
    scale = 1.0 if name == "wright_fisher" else 1e4
    scaled = sweeps.fit(model, x * scale, dt=dt * 1e-3)
    np.testing.assert_allclose(scaled.loglik + 100 * np.log(scale), found.loglik, atol=2e-2)


def test_a_reflecting_domain():
    model = Model("reflected", drift="-k*x", diffusion="D", domain=(0, None))
    params, free = {"k": 1, "D": 1}, {"mu": 0, "k": 1, "D": 1}
    x1 = np.array([0.01, 0.5, 2.0])
    expected = np.logaddexp(ou_log_density(free, 0.3, x1, 0.4), ou_log_density(free, 0.3, -x1, 0.4))
    np.testing.assert_allclose(
        sweeps.log_propagator(model, params, 0.3, x1, 0.4), expected, atol=1e-6
    )
    x = sweeps.simulate(model, params, dt=0.4, M=2, replicates=50_000, x0=0.3, seed=5).values[:, 1]
    spread = np.sqrt(-np.expm1(-0.8) / 2)
    assert (
        stats.kstest(x, stats.foldnorm(0.3 * np.exp(-0.4) / spread, scale=spread).cdf).pvalue > 1e-3
    )


def test_inferred_domains_and_bounds():
    domains = {name: case[0].domain for name, case in OWN.items()}
    assert domains.pop("double_well") == (-np.inf, np.inf)
    assert domains.pop("wright_fisher") == (0, 1)
    assert set(domains.values()) == {(0, np.inf)}
    assert {name for name, (low, _) in OWN["mixed"][0].bounds.items() if low == 0} == {"D1", "D2"}


def test_a_model_survives_pickling_and_its_own_description():
    model = Model(
        "m", drift="lambda*(μ - x)^3", diffusion="D", bounds={"μ": (0, 5)}, start={"μ": 2}
    )
    assert model.parameters == ("lambda", "μ", "D")
    assert pickle.loads(pickle.dumps(model)) == model == Model(**model.to_dict())
    assert model.coefficients({"lambda": 2, "μ": 1, "D": 1}, [3.0])[0] == -16


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('pathlib').Path('made').touch()",
        "open('made', 'w')",
        "x.real",
        "[x for x in (1,)][0]",
        "(lambda: 1)()",
        "x if k else 1",
        "9**9**9**9",
        "((x**60)**60)**60",
        "k x",
        "x # note",
        "1/0",
        "sqrt(-1)*x",
        "",
    ],
)
def test_only_arithmetic_is_accepted_and_nothing_runs(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="drift"):
        Model("m", drift=formula, diffusion="D")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "params", "message"),
    [
        ({"drift": "-lg(x)"}, {}, "Unknown function 'lg'. Did you mean 'log'"),
        ({"drift": "k*(mu - y)"}, STANDARD, "needs a value for 'y'"),
        ({"bounds": {"q": (0, 1)}}, {}, "'q'"),
        ({"domain": (1, 0)}, {}, "low < high"),
        ({"diffusion": "D*x", "domain": (None, None)}, {}, "vanishes at x = 0"),
        ({"diffusion": "D*(x - 3)"}, {}, "vanishes at x = 3"),
        ({"diffusion": "D*(x - mu)"}, STANDARD, "vanishes or is negative at x = 2"),
        ({"diffusion": "D*abs(x - mu)"}, STANDARD, "vanishes or is negative at x = 2"),
        ({"drift": "k*(x - mu)"}, STANDARD, "no stationary distribution"),
        ({"drift": "k*mu"}, STANDARD, "no stationary distribution"),
        (
            {"drift": "-k*x*(mu + x)", "diffusion": "D*sqrt(x)"},
            STANDARD,
            "no stationary distribution",
        ),
        (
            {"drift": "k*x*(mu - x)", "diffusion": "D*x"},
            STANDARD | {"D": 3},
            "no stationary distribution",
        ),
        ({"drift": "k*log(mu/x)", "domain": (-1, 9)}, STANDARD, "undefined at x"),
        ({"name": "en"}, {}, "cannot be named"),
    ],
)
def test_faulty_models_get_a_clear_message(arguments, params, message):
    arguments = {"name": "m", "drift": "k*(mu - x)", "diffusion": "D"} | arguments
    with pytest.raises(InputError, match=message):
        sweeps.tau(Model(**arguments), params)
