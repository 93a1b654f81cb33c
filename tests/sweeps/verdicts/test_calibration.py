import numpy as np
import pytest
from scipy import stats

import sweeps
from sweeps.core.data import Data
from sweeps.estimate.candidates import CandidateSet
from sweeps.verdicts.bootstrap import split_p_values

pytestmark = pytest.mark.filterwarnings("ignore:The residuals contradict")


def draw(model, M, dt_over_tau, count, D=0.6, seed=1):
    params = {"mu": 2.0, "k": 1.0, "D": D}
    dt = dt_over_tau * sweeps.tau(model, params)
    return sweeps.simulate(model, params, dt=dt, M=M, replicates=count, seed=seed)


def assert_level_holds(truth, rival, M, dt_over_tau, count, replicates):
    data = draw(truth, M, dt_over_tau, count, D=0.4)
    fits = sweeps.fit_measured([truth, rival], data, verdict=False, workers=1)
    misled = fits.isel(series=(fits["best"] == rival).values)
    verdicts = sweeps.verdict(misled, replicates=replicates, workers=1)["verdict"]
    allowed = stats.binom.ppf(0.99, count, 0.05)
    # BIC alone errs more often than is allowed, so there is something to catch.
    assert (verdicts == rival).sum() <= allowed < len(verdicts)


@pytest.mark.parametrize(
    ("truth", "rival", "M", "dt_over_tau", "count"),
    [("OU", "DE", 10, 0.03, 300), ("DE", "EN", 30, 20, 60)],
)
def test_wrong_winners_are_rare(truth, rival, M, dt_over_tau, count):
    assert_level_holds(truth, rival, M, dt_over_tau, count, replicates=60)


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "rival"), [("EN", "DE"), ("DE", "EN"), ("DE", "OU")])
@pytest.mark.parametrize(("M", "dt_over_tau"), [(5, 0.3), (10, 0.03), (30, 20)])
def test_wrong_winners_stay_within_the_level(truth, rival, M, dt_over_tau):
    assert_level_holds(truth, rival, M, dt_over_tau, 400, replicates=60)


def test_a_clear_case_is_named_and_stops_early():
    fits = sweeps.fit_measured(["OU", "DE"], draw("DE", 400, 0.3, 3), workers=1)
    assert list(fits["verdict"]) == ["DE"] * 3
    assert (fits["p_correct"] > 0.95).all()
    assert (fits["simulations"] < 200).all()


def test_a_tie_is_indistinguishable():
    x = 2 + 0.3 * (-1) ** np.arange(30) + 0.05 * np.random.default_rng(0).normal(size=30)
    fits = sweeps.fit_measured(["DE", "EN"], x, dt=1, replicates=40).squeeze()
    assert (fits["status"] == sweeps.Status.INDEPENDENT).all()
    assert (fits["best"], fits["verdict"]) == ("DE = EN", "indistinguishable")
    assert fits["p_correct_low"] < 0.5 < fits["p_correct_high"]


def test_the_probability_of_a_correct_choice_is_what_fresh_series_show():
    fit = sweeps.fit_measured(
        ["OU", "DE"], draw("DE", 60, 0.5, 1, D=0.3), replicates=2000
    ).squeeze()
    for name in ("OU", "DE"):
        params = fit["estimate"].sel(candidate=name).to_series().to_dict()
        fresh = sweeps.simulate(name, params, dt=0.5, M=60, replicates=1000, seed=5)
        won = sweeps.compare(["OU", "DE"], fresh.values, dt=0.5)["loglik"].idxmax("candidate")
        assert abs((won == name).mean() - fit["p_given_model"].sel(candidate=name)) < 0.08


def test_a_long_series_is_judged_on_all_its_points():
    data = draw("DE", 30_000, 0.3, 1, D=0.1)
    fits = sweeps.fit_measured(["OU", "DE"], data, verdict_points=100).squeeze()
    assert (fits["verdict"], fits["verdict_points"]) == ("DE", 100)
    # Simulations of 100 points could give no p-value below 1/201.
    assert fits["p_value"].sel(candidate="OU") < 1e-3


def test_the_split_test_holds_its_level():
    candidates = CandidateSet.of(["OU", "DE"]).candidates
    samples = [Data.of(x, gaps=np.full(999, 0.3)) for x in draw("OU", 1000, 0.3, 100, D=0.5).values]
    p = np.array([split_p_values(candidates, sample) for sample in samples])
    assert (p[:, 0] <= 0.1).mean() <= 0.1
    assert (p[:, 1] <= 0.1).mean() > 0.3
