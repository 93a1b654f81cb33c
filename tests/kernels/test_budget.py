"""The work of the filter is bounded."""

import numpy as np
from scipy import optimize

import sweeps
from kernels.observation import layout
from sweeps.core.data import Data
from sweeps.core.error_laws import LAWS
from sweeps.engines.filtering import Filter
from sweeps.engines.records import lay_out
from sweeps.engines.registry import candidate_of
from sweeps.models import get_model

EN, LOGNORMAL = get_model("EN"), LAWS["lognormal"]
GROWTH = 2 / (1 + 9 * np.exp(-0.6 * np.arange(6)))


def log_likelihood(y, D, spent):
    """With that many expensive pairs taken already; and how many more it took."""
    gaps = np.full(len(y) - 1, 0.3)
    record = lay_out(
        candidate_of(EN, LOGNORMAL, initial="conditional"), Data.of(y, gaps=gaps)
    ).record
    windows = layout.new_windows(len(record.gap))
    windows.spent[0] = spent
    value = Filter(EN, LOGNORMAL).height(np.array([2.0, 1.0, D]), 0.05, record, windows, -np.inf)
    return value, windows.spent[0] - spent


def test_expensive_pairs_end_with_the_budget():
    value, taken = log_likelihood(GROWTH, 0.05, 0)
    assert np.isfinite(value)
    assert taken > 0
    assert log_likelihood(GROWTH, 0.05, 1e9)[0] == -np.inf


def test_an_ordinary_pass_needs_no_budget():
    y = np.array([2.0, 2.2, 1.9, 2.1])
    value, taken = log_likelihood(y, 0.2, 1e9)
    assert np.isfinite(value)
    assert (value, taken) == (log_likelihood(y, 0.2, 0)[0], 0)


def test_kalmans_recursion_lays_no_windows_and_is_not_cut_short():
    params = {"mu": 2, "k": 0.3, "D": 0.4, "sigma_obs": 0.4}
    y = sweeps.simulate("OU", params, dt=1, M=200, observation="normal", seed=2).values[0]
    fit = sweeps.fit("OU", y, dt=1, observation="normal")

    def loss(values):
        trial = dict(zip(params, values, strict=True))
        return -float(sweeps.log_likelihood("OU", trial, y, dt=1, observation="normal"))

    best = optimize.minimize(loss, fit.estimate.values, method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose(fit.estimate, best.x, rtol=5e-4)
