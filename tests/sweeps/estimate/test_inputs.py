import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweeps
from sweeps import InputError, Status
from sweeps.core.data import Data
from sweeps.core.seeds import derive_seeds
from sweeps.engines.registry import candidate_of
from tests.independent import STANDARD

LIKELIHOODS = ["path_integral", "bridge", "exact"]


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_bad_series_get_a_status_and_spoil_no_other(likelihood):
    good = sweeps.simulate("EN", STANDARD, dt=0.1, M=30, seed=1).values[0]
    x = np.tile(good, (7, 1))
    x[1], x[2], x[3, 4], x[4, 5], x[5, 6], x[6, 2:] = 2.0, np.nan, 0.0, -1.0, np.inf, np.nan
    result = sweeps.fit("EN", x, dt=0.1, likelihood=likelihood)
    expected = (
        [Status.OK] + [Status.DEGENERATE] * 2 + [Status.OUT_OF_DOMAIN] * 3 + [Status.DEGENERATE]
    )
    np.testing.assert_array_equal(result.status, expected)
    assert result.loglik[1:].isnull().all()
    assert result.loglik[0] == sweeps.fit("EN", good, dt=0.1, likelihood=likelihood).loglik


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=12),
    st.sampled_from(["OU", "DE", "EN", "CP", "GG"]),
    st.sampled_from(LIKELIHOODS),
)
def test_any_series_gives_a_loglik_or_a_status_that_says_why_not(x, model, likelihood):
    result = sweeps.fit(model, x, dt=1.0, likelihood=likelihood)
    assert np.isfinite(result.loglik) == (Status.OK <= result.status <= Status.INACCURATE)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_row_gives_the_same_bits_in_any_batch(likelihood):
    x = sweeps.simulate("DE", STANDARD, dt=0.4, M=50, replicates=5, seed=2).values
    gaps, seeds = np.full(49, 0.4), derive_seeds("test", replicates=np.arange(5))
    candidate, data = candidate_of("EN", likelihood=likelihood), Data.of(x, gaps=gaps)
    together = candidate.fit(data, seeds=seeds)
    backward = candidate.fit(data[:1:-1], seeds=seeds[:1:-1])
    for one, other in zip(together, backward, strict=True):
        np.testing.assert_array_equal(one[:1:-1], other)


def test_seeds_come_from_values():
    def seed(*values):
        return derive_seeds(*values, replicates=[3])[0]

    assert seed(1, "EN", 0.1) == seed(1.0, "EN", 0.10000000000000002)
    assert (
        len(
            {
                seed(1, "EN", 0.1),
                seed(2, "EN", 0.1),
                seed(1, "DE", 0.1),
                seed(2**60),
                seed(2**60 + 1),
            }
        )
        == 5
    )


def test_containers_give_the_same_fit():
    x = sweeps.simulate("OU", STANDARD, dt=0.5, M=40, replicates=2, seed=3)
    expected = sweeps.fit("ou", x.values, dt=0.5).loglik.values
    frame = pd.DataFrame(x.values.T, index=x.t.values, columns=["a", "b"])
    for container in (x, x.T, frame):
        np.testing.assert_array_equal(sweeps.fit("OU", container).loglik, expected)
    assert list(sweeps.fit("OU", frame).series) == ["a", "b"]
    assert sweeps.fit("OU", frame["b"]).loglik == expected[1]
    assert sweeps.fit("OU", x.values[0].tolist(), t=x.t).loglik == expected[0]
    cube = xr.concat([x, x], "site")
    assert sweeps.compare(["OU", "DE"], cube).estimate.dims == (
        "site",
        "replicate",
        "candidate",
        "parameter",
    )


def test_a_model_that_cannot_produce_the_series_has_no_probability():
    result = sweeps.compare(["OU", "DE"], [0.5, 0.2, -0.1, 0.1, 0.4, 0.6], dt=1)
    np.testing.assert_array_equal(result.probability, [1, 0])


def test_propagator_shapes_and_points_outside_the_domain():
    values = sweeps.log_propagator("EN", STANDARD, [[2.0], [2.1]], [-1, 0, 2], 0.5)
    np.testing.assert_array_equal(np.isneginf(values), [[True, True, False]] * 2)
    assert sweeps.log_propagator("EN", STANDARD, 2, 2, 0.5) == pytest.approx(values[0, 2])
    assert sweeps.log_propagator("EN", STANDARD, [], [], 0.5).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweeps.tau("ENN", STANDARD), "Did you mean 'EN'"),
        (lambda: sweeps.tau("EN", STANDARD | {"D": 3}), "no stationary distribution"),
        (lambda: sweeps.tau("OU", STANDARD | {"k": -1}), "k in params is -1"),
        (lambda: sweeps.tau("OU", STANDARD | {"k": 0}), "no stationary distribution"),
        (lambda: sweeps.tau("GG", STANDARD), "needs a value for 'theta'"),
        (lambda: sweeps.tau("OU", STANDARD | {"d": 1}), "Did you mean 'D'"),
        (lambda: sweeps.tau("OU", STANDARD | {"D": "big"}), "give a finite number"),
        (lambda: sweeps.simulate("OU", STANDARD, dt=0, M=5), "dt is 0"),
        (lambda: sweeps.simulate("OU", STANDARD, dt=1, M=2.5), "M is 2.5"),
        (lambda: sweeps.simulate("OU", STANDARD, dt=1), "dt and M, or as t"),
        (lambda: sweeps.simulate("DE", STANDARD, dt=1, M=3, x0=-1), "x0 is -1"),
        (lambda: sweeps.log_propagator("DE", STANDARD, 0, 1, 1), "x0 is 0"),
        (lambda: sweeps.log_propagator("DE", STANDARD, 1, 1, -2), "dt is -2"),
        (lambda: sweeps.log_propagator("DE", STANDARD, [1, 2], [1, 2, 3], 1), "broadcast"),
        (lambda: sweeps.fit("OU", [1, 2, 3]), "times are missing"),
        (lambda: sweeps.fit("OU", [1, 2, 3], t=[0, 1, 1]), "remove repeats"),
        (lambda: sweeps.fit("OU", [1, 2, 3], t=[0, 1]), "2 times for series of 3"),
        (lambda: sweeps.fit("OU", ["a", "b"], dt=1), "give real numbers"),
        (lambda: sweeps.fit("OU", [1, 2, 3], dt=1, likelihood="exat"), "Did you mean 'exact'"),
        (lambda: sweeps.fit("OU", [1, 2, 3], dt=1, initial="free"), "initial condition"),
        (lambda: sweeps.compare([1, 2, 3], ["OU"], dt=1), "as a list"),
        (lambda: sweeps.compare(["OU", "ou"], [1, 2, 3], dt=1), "repeat a name"),
        (lambda: sweeps.compare(["OU", "DE"], [1, 2, 3], dt=1, fixed={"theta": 1}), "'theta'"),
        (lambda: sweeps.Bridge(paths=1), "paths is 1"),
        (lambda: sweeps.Bridge(step=-1), "step is -1"),
    ],
)
def test_bad_input_names_the_value(call, message):
    with pytest.raises(InputError, match=message):
        call()
