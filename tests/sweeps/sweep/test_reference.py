"""Whole sweeps against an independently computed phase diagram."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweeps
from tests.sweeps.sweep.support import small

TABLE = pd.read_csv(Path(__file__).parents[2] / "reference" / "phase.csv")


def deviations(fresh, rows, replicates):
    """Measured minus tabulated P for each row, in standard errors of that difference."""
    scores = []
    for (pair, likelihood, dt, M), cell in rows.groupby(["candidates", "likelihood", "dt", "M"]):
        models = pair.split("+")
        grid = {"model": models, "dt": dt, "M": M, "replicates": replicates}
        cube = fresh(small(candidates=models, likelihoods=likelihood, **grid))
        result = sweeps.distinguishability(cube).squeeze()
        assert (result["used"] == replicates).all()
        for row in cell.itertuples():
            p = float(result["p_given_model"].sel(model=row.model))
            both = (p * replicates + row.p_given_model * row.replicates + 1) / (
                replicates + row.replicates + 2
            )
            error = np.sqrt(both * (1 - both) * (1 / replicates + 1 / row.replicates))
            scores.append((p - row.p_given_model) / error)
    return np.array(scores)


@pytest.mark.parametrize(
    ("cells", "replicates"),
    [
        ("likelihood == 'path_integral' and M == 100", 2000),
        ("likelihood == 'path_integral' and M == 1000 and dt == 10", 500),
        ("likelihood == 'exact' and candidates == 'EN+DE' and M == 100 and dt == 10", 400),
        ("likelihood == 'exact' and candidates == 'OU+DE' and M == 1000 and dt == 0.01", 300),
    ],
)
def test_some_cells_of_the_reference(fresh, cells, replicates):
    assert np.abs(deviations(fresh, TABLE.query(cells), replicates)).max() < 3.5


@pytest.mark.slow
def test_the_whole_reference(fresh):
    scores = deviations(fresh, TABLE, 2000)
    assert len(scores) == 40
    assert np.abs(scores).max() < 3.5
    assert np.mean(scores**2) < 1.85  # The 99.9% point of chi-squared over 40.


def bridge_less_exact(fresh, dt, M, replicates):
    """The difference in P on the same series, in standard errors of either P."""
    grid = {"model": ["EN", "DE"], "dt": dt, "M": M, "replicates": replicates}
    cube = fresh(small(candidates=["EN", "DE"], likelihoods=["bridge", "exact"], **grid))
    result = sweeps.distinguishability(cube)
    assert (result["used"] == replicates).all()
    bridge, exact = (result["p"].sel(likelihood=name) for name in ("bridge", "exact"))
    return (bridge - exact) / np.sqrt(exact * (1 - exact) / (2 * replicates))


def test_bridge_agrees_with_exact_up_to_dt_one(fresh):
    assert abs(bridge_less_exact(fresh, [0.01, 0.3, 1.0], [100], 150)).max() < 2


@pytest.mark.slow
def test_bridge_agrees_with_exact_on_long_series(fresh):
    assert abs(bridge_less_exact(fresh, [1.0], [1000], 400)).max() < 2
