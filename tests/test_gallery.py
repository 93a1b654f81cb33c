"""Each model of docs/gallery.md against finite volumes, extrapolated to cells of no size."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sweeps
from tests.gallery import GALLERY
from tests.independent import Solution, solve_on_chart

DT, CELLS = 0.6, 1500


@cache
def solved(name):
    """The solution, and the nodes at four quantiles from which its propagator starts."""
    entry = GALLERY[name]
    problem = entry.drift, entry.diffusion, entry.limits, entry.model.domain
    rough = solve_on_chart(*problem, CELLS, DT, [])
    starts = np.searchsorted(np.cumsum(rough.stationary * rough.width), [0.02, 0.3, 0.7, 0.98])
    coarse = solve_on_chart(*problem, CELLS, DT, starts)
    fine = solve_on_chart(*problem, 2 * CELLS, DT, 2 * starts)
    return starts, Solution(
        coarse.x,
        coarse.width,
        (4 * fine.stationary[::2] - coarse.stationary) / 3,
        (4 * fine.tau - coarse.tau) / 3,
        (4 * fine.propagator[:, ::2] - coarse.propagator) / 3,
    )


@pytest.mark.parametrize("name", GALLERY)
def test_distribution_correlation_time_and_propagator(name):
    model, params = GALLERY[name].model, GALLERY[name].params
    starts, solution = solved(name)
    found = sweeps.stationary_density(model, params, solution.x[starts])
    np.testing.assert_allclose(found, solution.stationary[starts], rtol=1e-6)
    assert sweeps.tau(model, params) == pytest.approx(solution.tau, rel=1e-6)
    for start, density in zip(starts, solution.propagator, strict=True):
        cdf = np.cumsum(density * solution.width)
        ends = np.searchsorted(cdf, [1e-4, 0.02, 0.3, 0.7, 0.98, 1 - 1e-4])
        found = sweeps.log_propagator(model, params, solution.x[start], solution.x[ends], DT)
        np.testing.assert_allclose(found, np.log(density[ends]), rtol=1e-5, atol=1e-5)


def p_value(samples, solution, density):
    """Of the χ² test in thirty bins of about equal probability."""
    cdf = np.cumsum(density * solution.width)
    cuts = np.unique(np.searchsorted(cdf, np.arange(1, 30) / 30))
    edges = solution.x[0] + np.cumsum(solution.width)[cuts]
    counts = np.bincount(np.searchsorted(edges, samples), minlength=len(cuts) + 1)
    return stats.chisquare(counts, len(samples) * np.diff([0, *cdf[cuts], 1])).pvalue


@pytest.mark.parametrize("name", GALLERY)
def test_simulation(name):
    model, params = GALLERY[name].model, GALLERY[name].params
    starts, solution = solved(name)
    options = {"dt": DT, "M": 2, "replicates": 40_000, "seed": 1}
    moved = sweeps.simulate(model, params, x0=solution.x[starts[1]], **options).values[:, 1]
    assert p_value(moved, solution, solution.propagator[1]) > 1e-3
    stationary = sweeps.simulate(model, params, **options).values[:, 1]
    assert p_value(stationary, solution, solution.stationary) > 1e-3


def test_the_page_lists_each_model_with_its_correlation_time():
    page = (Path(__file__).parents[1] / "docs" / "gallery.md").read_text(encoding="utf-8")
    for name, (_, model, params, _) in GALLERY.items():
        values = ", ".join(f"{key} = {value:g}" for key, value in params.items())
        row = f"| `{model.drift}` | `{model.diffusion}` | {values} | {solved(name)[1].tau:.4g} |"
        assert row in page
