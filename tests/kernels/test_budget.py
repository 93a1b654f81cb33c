"""The work of the filter is bounded."""

import numpy as np

from kernels.observation import layout
from sweeps.core.error_laws import LAWS
from sweeps.engines.filtering import Filter
from sweeps.engines.records import lay_out
from sweeps.models import get_model

EN, LOGNORMAL = get_model("EN"), LAWS["lognormal"]
GROWTH = 2 / (1 + 9 * np.exp(-0.6 * np.arange(6)))


def log_likelihood(y, D, spent):
    """With that many expensive pairs taken already; and how many more it took."""
    gaps = np.full(len(y) - 1, 0.3)
    record = lay_out(LOGNORMAL, EN.domain, y[None], np.ones((1, len(y))), gaps, False).record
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
