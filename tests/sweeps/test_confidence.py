import numpy as np
import pytest
from scipy.stats import binomtest

from sweeps.confidence import wilson
from sweeps.errors import InputError


@pytest.mark.parametrize(("successes", "trials"), [(0, 7), (3, 10), (499, 500), (20, 20)])
@pytest.mark.parametrize("level", [0.68, 0.95])
def test_wilson_matches_scipy(successes, trials, level):
    expected = binomtest(successes, trials).proportion_ci(level, method="wilson")
    assert wilson(successes, trials, level) == pytest.approx(tuple(expected), abs=1e-12)


def test_no_trials_give_no_interval():
    assert np.isnan(wilson(0, 0)).all()


def test_level_in_percent_is_refused():
    with pytest.raises(InputError, match="between 0 and 1"):
        wilson(1, 2, 95)
