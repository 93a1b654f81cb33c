"""A seed gives the series that it gave in the first release."""

import json
from pathlib import Path

import pytest

from sweeps import simulate
from tests.gallery import GALLERY

# The last of 20 points at dt = 0.37 and seed 1, from that release.
CASES = json.loads((Path(__file__).parents[1] / "reference" / "released_series.json").read_text())


@pytest.mark.parametrize(("name", "params", "x0", "last"), CASES)
def test_a_seed_keeps_its_series(name, params, x0, last):
    model = GALLERY[name].model if name in GALLERY else name
    x = simulate(model, params, dt=0.37, M=20, seed=1, x0=x0)
    assert x.values[0, -1] == pytest.approx(last, rel=1e-7)
