"""The one statement of an error law's spread, against the measurements that the law draws."""

import numpy as np
import pytest

from kernels.observation.layout import as_normal_error
from sweeps.core.error_laws import LAWS


@pytest.mark.parametrize("name", [name for name, law in LAWS.items() if not law.is_none])
def test_distances_have_the_stated_variance(name):
    law, x, scale = LAWS[name], np.full(100_000, 3.0), 2.5
    sigma = 0.2 * law.has_sigma
    y = law.draw(np.random.default_rng(0), x, sigma, scale)
    distance, variance = as_normal_error(law.noise, y, scale, sigma, x)
    scores = distance / np.sqrt(variance)
    np.testing.assert_allclose([scores.mean(), scores.var()], [0, 1], atol=0.02)
