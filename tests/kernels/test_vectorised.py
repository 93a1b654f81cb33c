"""Replicates that share a vector are those that each seed gives alone."""

import numpy as np
import pytest

from kernels.simulation.guide import guide_to
from sweeps import Model
from sweeps.engines.simulation import simulate_batch

STANDARD = {"mu": 2.0, "k": 1.0, "D": 0.2}
WELLS = Model("wells", drift="k*x*(mu - x**2)", diffusion="D", domain=(None, None))
# The long gaps are beyond the horizon, where each path draws by itself.
UNEVEN = np.resize([0.01, 0.4, 3.0, 100.0, 0.2], 400)


@pytest.mark.parametrize(
    ("model", "params", "x0"),
    [
        ("EN", STANDARD, None),
        ("EN", STANDARD | {"D": 1.5}, None),
        ("EN", STANDARD, 30.0),
        ("GG", STANDARD | {"theta": 0.3, "D": 1.8}, None),
        (WELLS, STANDARD | {"D": 0.9}, None),
    ],
)
def test_a_series_is_the_same_to_the_bit_in_any_batch(model, params, x0):
    seeds = np.arange(37)
    together = simulate_batch(model, params, UNEVEN, seeds, x0=x0)
    assert len(np.unique(together[:, -1])) == len(seeds)
    for size in (1, 5):
        parts = [
            simulate_batch(model, params, UNEVEN, seeds[first : first + size], x0=x0)
            for first in range(0, len(seeds), size)
        ]
        np.testing.assert_array_equal(np.concatenate(parts), together)


def test_a_guide_encloses_the_interval_of_every_value():
    rng = np.random.default_rng(0)
    nodes = np.sort(np.append(rng.standard_cauchy(300), [0.0, 0.0]))
    guide = guide_to(nodes)
    values = np.concatenate([nodes, np.nextafter(nodes[1:], -np.inf), rng.uniform(-3, 3, 999)])
    interval = np.minimum(np.searchsorted(nodes, values, "right") - 1, len(nodes) - 2)
    bucket = ((values - nodes[0]) * guide.scale).astype(int)
    assert (guide.before[bucket] <= interval).all()
    assert (interval <= guide.before[bucket + 1]).all()
