"""`compare`, `fit_measured` and a sweep are one computation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sweeps
from sweeps import Model, Prior, Status
from sweeps.core.candidate import Candidate
from sweeps.core.comparison import bic
from sweeps.core.parameters import Parameters
from sweeps.engines.transitions import TransitionEngine
from sweeps.present.findings import findings
from sweeps.sweep import connect
from sweeps.verdicts.results import notes_of

pytestmark = pytest.mark.filterwarnings("ignore:(?s)The .* see `note`")

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.6}
MODELS, DT, M, COUNT = ["DE", "EN"], 0.25, 30, 4
# Each is the observation with its settings, and the other options of the fits.
OPTIONS = {
    "plain": (None, {}, {}),
    "conditional": (None, {}, {"initial": "conditional", "fixed": {"k": 1.0}}),
    "prior": (None, {}, {"priors": {"mu": Prior("normal", mean=2, sd=0.3)}}),
    "path_integral": (None, {}, {"likelihood": "path_integral"}),
    "lognormal": ("lognormal", {"sigma_obs": 0.1}, {}),
    "poisson": ("poisson", {"depth": 20}, {}),
}
CONTAINERS = {
    "rows": lambda x: (x.values, {"dt": DT}),
    "masked": lambda x: ([np.ma.masked_invalid(row) for row in x.values], {"dt": DT}),
    "labelled": lambda x: (x, {}),
    "transposed": lambda x: (x.T, {}),
    "frame": lambda x: (x.T.to_pandas(), {}),
    "newest first": lambda x: (x.T.to_pandas()[::-1], {}),
    "shuffled": lambda x: (x.T.to_pandas().sample(frac=1, random_state=0), {}),
    "dates": lambda x: (x.T.to_pandas().set_axis(dates(x)), {}),
}


def dates(x):
    return pd.date_range("2020-06-01", periods=x.sizes["t"], freq="6h", tz="Europe/Rome")


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    def run(client, observation, extra, options):
        constraints = {key: options[key] for key in ("fixed", "priors") if key in options}
        config = {
            "params": PARAMS | extra,
            "grid": {"model": ["DE"], "dt": [DT], "M": [M], "replicates": COUNT},
            "candidates": [{"name": name} | constraints for name in MODELS],
            "likelihoods": [options.get("likelihood", "exact")],
            "initial": options.get("initial", "stationary"),
            "observation": observation or "none",
        }
        store = tmp_path_factory.mktemp("agreement") / "cube.zarr"
        return sweeps.run(config, store=store, client=client, progress=False).load()

    with connect(workers=1) as client:
        return {name: run(client, *each) for name, each in OPTIONS.items()}


def stranger(kind, like):
    """A series that changes how a careless table would be treated as a whole."""
    values = np.round(like) + 1 if kind else np.full(like.size, np.nan)
    values[5:9] = [np.nan, 0 if kind == 2 else 1, np.nan, np.nan]
    return values


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    case=st.sampled_from(list(OPTIONS)),
    container=st.sampled_from(list(CONTAINERS)),
    order=st.permutations(range(COUNT)),
    size=st.integers(1, COUNT),
    company=st.lists(st.integers(0, 2), max_size=2),
)
def test_three_ways_give_one_result(cubes, case, container, order, size, company):
    (observation, extra, options), cube, kept = OPTIONS[case], cubes[case], order[:size]
    series = sweeps.series_of(cube, model="DE", dt=DT, M=M, replicate=kept)
    rows = [*(stranger(kind, series.values[0]) for kind in company), *series.values]
    labels = {"series": [f"s{i}" for i in range(len(rows))], "t": series.t.values}
    data, times = CONTAINERS[container](xr.DataArray(np.array(rows), labels))
    options = (
        options
        | times
        | {"observation": observation}
        | {key: extra[key] for key in extra.keys() & {"depth"}}
    )
    stored = cube.sel(replicate=kept, candidate=MODELS, parameter=list(PARAMS)).squeeze(
        ["model", "dt", "M", "likelihood"]
    )
    criteria = bic(stored.loglik.values, stored.n_parameters.values, M, stored.log_prior.values)
    weight = np.exp(-(criteria - criteria.min(axis=1, keepdims=True)) / 2)
    measured = sweeps.fit_measured(MODELS, data, verdict=False, workers=1, **options)
    for result in (sweeps.compare(MODELS, data, **options), measured):
        own = result.isel(series=slice(len(company), None)).sel(parameter=list(PARAMS))
        assert_array_equal(own.status, stored.status)
        assert_allclose(own.loglik, stored.loglik, atol=1e-6)
        assert_allclose(own.estimate, stored.estimate, rtol=1e-4)
        assert_allclose(own.probability, weight / weight.sum(axis=1, keepdims=True), atol=1e-6)
    wins = sweeps.confusion(cube.sel(replicate=kept))["share"].sel(candidate=MODELS).values.ravel()
    best = measured.best.values[len(company) :]
    assert_allclose([np.mean([(m in b) / (1 + ("=" in b)) for b in best]) for m in MODELS], wins)


def assert_same(one, other):
    for name in ("status", "observation", "n_parameters"):
        assert_array_equal(one[name], other[name])
    for name in ("loglik", "bic", "probability", "tau", "estimate"):
        assert_allclose(one[name], other[name], rtol=1e-6)


def test_auto_treats_a_series_alike_in_any_company():
    """One has a zero among noisy values, one is counts, and one is whole numbers without a zero."""
    noisy = sweeps.simulate(
        "DE", PARAMS | {"sigma_obs": 0.2}, dt=DT, M=150, seed=1, observation="lognormal"
    ).values[0]
    rows = np.array([np.where(np.arange(150) == 70, 0, noisy), noisy // 1, noisy // 0.1 + 1])
    options = {"dt": DT, "observation": "auto"}
    together = sweeps.compare(MODELS, rows, **options)
    assert "Took 1 zero as too small" in together.attrs["note"]
    assert [law in ("poisson", "negative_binomial") for law in together.observation[:, 0]] == [
        0,
        1,
        0,
    ]
    assert_same(together, sweeps.fit_measured(MODELS, rows, verdict=False, workers=1, **options))
    for index, row in enumerate(rows):
        assert_same(together.isel(series=index), sweeps.compare(MODELS, row, **options))


def test_the_start_is_chosen_alike_in_any_order():
    growth = Model("growth", drift="r*x", diffusion="D")
    steady = sweeps.simulate(growth, {"r": -0.01, "D": 0.3}, dt=0.5, M=100, replicates=40, seed=1)
    grown = sweeps.simulate(growth, {"r": 0.1, "D": 0.3}, dt=0.5, M=100, x0=1, seed=1)
    rows = np.vstack([steady + 30, grown])
    for x in (rows, rows[::-1]):
        measured = sweeps.fit_measured(growth, x, dt=0.5, observation="none", workers=1)
        assert "every fit is conditional" in measured.attrs["notes"]
        assert_allclose(measured.loglik[:, 0], sweeps.fit(growth, x, dt=0.5).loglik)


def test_a_candidate_without_a_fit_leaves_the_others_their_result():
    models, x = ["OU", "DE", "GG"], [1, 1.4, 1.7]
    fits = sweeps.fit_measured(models, x, dt=1, replicates=40)
    assert_allclose(fits.probability[0], [0.51, 0.49, 0], atol=0.005)
    assert_allclose(fits.probability[0], sweeps.compare(models, x, dt=1).probability)
    assert (fits.best, fits.verdict) == ("OU", "indistinguishable")
    assert "the lowest BIC is that of OU" in findings(fits)[0]
    assert "GG has no fit, and so cannot be rejected" in fits.note.item()
    long = sweeps.simulate("DE", PARAMS, dt=DT, M=60, seed=1)
    with_it, without = (
        sweeps.downsample(m, long, strides=[1], M=[3]) for m in (models, models[:2])
    )
    assert_array_equal(with_it.p.values.ravel(), [*without.p.values.ravel(), 0])


class Broken(TransitionEngine):
    def fit(self, candidate, data, seeds):
        if candidate.name == "EN":
            raise ArithmeticError("one; two")
        return super().fit(candidate, data, seeds)


def test_an_error_fails_one_candidate_and_its_note_stays_whole(monkeypatch):
    monkeypatch.setattr("sweeps.engines.registry.ENGINES", [Broken()])
    x = sweeps.simulate("DE", PARAMS | {"D": 1.2}, dt=DT, M=300, seed=1)
    fits = sweeps.fit_measured(["OU", "DE", "EN"], x, observation="none", replicates=40)
    assert list(fits.status[0]) == [Status.OK, Status.OK, Status.FAILED]
    assert fits.best == "DE"
    assert fits.p_value[0, 0] < 0.05
    assert fits.verdict == "indistinguishable"  # EN might be the true one.
    assert [note.code for note in notes_of(fits)[0]] == ["failed", "unfitted"]
    assert "Warning: for '0', failed: EN: ArithmeticError: one; two." in findings(fits)


@pytest.fixture
def calls(monkeypatch):
    """The names of the candidates that are fitted, and of those whose constraints are checked."""
    fitted, checked, fit, of = [], [], Candidate.fit, Parameters.of
    monkeypatch.setattr(Candidate, "fit", lambda c, *a: fitted.append(c.name) or fit(c, *a))
    monkeypatch.setattr(Parameters, "of", lambda name, *a: checked.append(name) or of(name, *a))
    return fitted, checked


@pytest.mark.parametrize("observation", ["lognormal", "auto"])
def test_a_verdict_fits_nothing_again(calls, observation, tmp_path):
    params = PARAMS | {"sigma_obs": 0.05}
    y = sweeps.simulate("DE", params, dt=DT, M=60, replicates=2, seed=1, observation="lognormal")
    options = {"observation": observation, "intervals": observation != "auto", "workers": 1}
    at_once = sweeps.fit_measured(MODELS, y, **options)
    sweeps.fit_measured(MODELS, y, verdict=False, **options).to_netcdf(tmp_path / "fits.nc")
    fits = xr.load_dataset(tmp_path / "fits.nc")
    calls[0].clear()
    xr.testing.assert_equal(sweeps.verdict(fits, workers=1), at_once)
    xr.testing.assert_equal(sweeps.verdict(fits.isel(series=1)), at_once.isel(series=[1]))
    assert calls[0] == []


def test_a_verdict_on_other_points_fits_those():
    x = sweeps.simulate("DE", PARAMS, dt=DT, M=80, seed=1)
    options = {"observation": "none", "replicates": 40}
    fits = sweeps.fit_measured(MODELS, x, verdict=False, **options)
    cut = sweeps.verdict(fits.isel(t=slice(40)), replicates=40)
    xr.testing.assert_equal(cut, sweeps.fit_measured(MODELS, x[:, :40], **options))


def test_constraints_are_checked_once_however_many_fits_follow(calls):
    x = sweeps.simulate("DE", PARAMS, dt=DT, M=80, seed=1)
    calls[1].clear()
    sweeps.fit_measured(MODELS, x, observation="none", intervals=True, replicates=40)
    assert len(calls[0]) > 40
    assert calls[1] == MODELS
