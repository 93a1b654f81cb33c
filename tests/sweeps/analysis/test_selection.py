import numpy as np
import pytest
import xarray as xr

import sweeps
from kernels.status import Status
from sweeps.analysis import summary_table
from tests.planted import planted_cube, transition


def one_cell(loglik, **options):
    """A cube of one cell with the log-likelihoods `[generator][replicate][candidate]`."""
    loglik = np.array(loglik, dtype=float)
    cube = planted_cube(dt=[1.0], M=[100], replicates=loglik.shape[1], **options)
    cube["loglik"].values[:] = loglik[:, None, None, :, None, :]
    return cube


def cell(cube):
    return sweeps.distinguishability(cube).squeeze(["likelihood", "dt", "M"])


def test_ties_are_shared_and_counted():
    result = cell(one_cell([[[1, 0], [0, 0], [0, 5e-5], [0, 1]], [[0, 1]] * 4]))
    assert result.p_given_model.values.tolist() == [0.5, 1.0]
    assert result.tied.values.tolist() == [0.5, 0.0]
    assert result.p == 0.75


def test_monte_carlo_error_parameters_and_priors_enter_the_comparison():
    cube = one_cell([[[1, 0]], [[1, 0]]])
    assert cell(cube).p_given_model.values.tolist() == [1, 0]
    assert cell(cube.assign(loglik_error=cube.loglik_error + 1)).tied.values.tolist() == [1, 1]
    penalised = cube.assign(n_parameters=("candidate", [4, 3]))
    assert cell(penalised).p_given_model.values.tolist() == [0, 1]
    penalised["log_prior"].values[..., 0] = np.log(100) / 2 - 0.9
    assert cell(penalised).p_given_model.values.tolist() == [1, 0]


def test_each_status_is_used_or_counted():
    cube = one_cell([[[1, 0]] * len(Status)] * 2)
    cube["status"].values[0, 0, 0, :, 0, 0] = list(Status)
    cube["loglik"] = cube.loglik.where(cube.status.isin([1, 2, 3, 4, 5, 6, 12]))
    result = cell(cube).sel(model="DE")
    counts = [int(result[name]) for name in ("used", "inaccurate", "pending", "failed", "skipped")]
    assert counts == [8, 2, 1, 3, 1]
    assert result.p_given_model == 7 / 8


def test_status_that_is_ahead_of_its_value_is_pending_and_no_loss():
    result = cell(one_cell([[[np.nan, 0], [1, 0]], [[0, 1]] * 2]))
    assert result.pending.values.tolist() == [1, 0]
    assert result.p == 1


def test_series_that_no_candidate_can_produce_has_failed():
    cube = one_cell([[[np.nan, np.nan]]] * 2)
    cube["status"].values[:] = Status.OUT_OF_DOMAIN
    assert cell(cube).failed.values.tolist() == [1, 1]


def test_generators_weigh_the_same_however_far_each_has_got():
    cube = one_cell([[[1, 0]] * 10, [[1, 0]] * 10])
    cube["status"].values[1, 0, 0, 1:] = Status.PENDING
    assert cell(cube).p == 0.5
    cube["status"].values[1] = Status.PENDING
    assert cell(cube).p.isnull()


def test_intervals_cover_the_planted_probability():
    cube = planted_cube(dt=np.geomspace(1e-3, 10, 50), M=np.arange(20, 420, 20), replicates=60)
    result = sweeps.distinguishability(cube, level=0.9)
    truth = transition(cube.dt, cube.M)
    for name in ("p", "p_given_model"):
        covered = (result[f"{name}_low"] <= truth) & (truth <= result[f"{name}_high"])
        assert 0.87 < covered.mean() < 0.93
    assert result.biased.mean() < 0.01


def test_a_favourite_is_flagged_only_if_it_wins_for_every_generator():
    first, second = [[1, 0]] * 30, [[0, 1]] * 30
    assert cell(one_cell([second, second])).favoured == "EN"
    assert not cell(one_cell([first, second])).biased
    assert not cell(one_cell([first, [[0, 0]] * 30])).biased
    assert not cell(one_cell([first[:2], first[:2]])).biased


def test_confusion_of_three_candidates_and_a_generator_that_is_none_of_them():
    scores = [[[2, 1, 0], [1, 1, 0]], [[0, 0, 0], [0, 0, 1]]]
    cube = one_cell(scores, models=["DE", "CP"], candidates=["DE", "EN", "OU"])
    share = sweeps.confusion(cube).share.squeeze()
    np.testing.assert_allclose(share, [[0.75, 0.25, 0], [1 / 6, 1 / 6, 2 / 3]])
    result = cell(cube)
    assert result.p == 0.75
    assert result.p_given_model.sel(model="CP").isnull()
    assert result.attrs["chance"] == 1 / 3


def test_correct_candidate_is_found_by_its_model():
    cube = one_cell([[[0, 1]], [[1, 0]]], candidates=["a", "b"])
    assert cell(cube).p.isnull()
    assert "No generator" in summary_table(cell(cube)).attrs["caption"]
    assert cell(cube.assign(candidate_model=("candidate", ["EN", "DE"]))).p == 1


@pytest.mark.parametrize("selection", [{"likelihood": "exact"}, {"dt": 0.1, "M": 100}, {"D": 0.2}])
def test_selecting_before_or_after_is_the_same(selection):
    cube = planted_cube(swept={"D": [0.1, 0.2]}, replicates=20)
    whole = sweeps.distinguishability(cube)
    assert whole.p.dims == ("likelihood", "D", "dt", "M")
    xr.testing.assert_equal(sweeps.distinguishability(cube.sel(selection)), whole.sel(selection))


def test_where_selects_as_sel_does():
    cube = planted_cube(replicates=20)
    masked = sweeps.distinguishability(cube.where(cube.M > 10, drop=True))
    xr.testing.assert_equal(masked, sweeps.distinguishability(cube.sel(M=[100, 1000])))


def test_one_generator_selected():
    cube = planted_cube(replicates=20)
    alone = sweeps.distinguishability(cube.sel(model="EN"))
    expected = sweeps.distinguishability(cube).p_given_model.sel(model="EN")
    np.testing.assert_array_equal(alone.p, expected)
    np.testing.assert_allclose(alone.dt_over_tau, cube.dt / 0.5)


@pytest.mark.filterwarnings("ignore:The cube has no")
def test_order_chunks_and_optional_variables_change_nothing():
    cube = planted_cube(replicates=20)
    other = cube[["status", "loglik", "tau"]].isel(dt=[2, 0, 3, 1], candidate=[1, 0])
    other = other.chunk(replicate=7, candidate=1)
    xr.testing.assert_equal(sweeps.distinguishability(other), sweeps.distinguishability(cube))


def test_dt_is_divided_by_the_longest_tau_unless_in_units_of_tau():
    cube = planted_cube(replicates=2).assign(tau=("model", [4.0, 0.5]))
    np.testing.assert_allclose(sweeps.distinguishability(cube).dt_over_tau, cube.dt / 4)
    cube["dt"].attrs["unit"] = "tau"
    np.testing.assert_allclose(sweeps.distinguishability(cube).dt_over_tau, cube.dt)


def test_swept_parameter_may_be_called_p():
    result = sweeps.distinguishability(planted_cube(swept={"p": [1.0, 2.0]}, replicates=2))
    assert result.p.dims == ("likelihood", "params_p", "dt", "M")


@pytest.mark.parametrize(
    ("cube", "message"),
    [("results/a.zarr", "open_cube"), (xr.Dataset(), "no 'status'")],
)
def test_what_is_no_cube_is_refused(cube, message):
    with pytest.raises(sweeps.InputError, match=message):
        sweeps.distinguishability(cube)


def test_summary_is_short_and_says_what_it_leaves_out():
    cube = planted_cube(dt=np.geomspace(1e-3, 100, 16), M=[10, 30, 100, 300, 1000], replicates=30)
    cube["status"].values[0, 0, 0] = Status.PENDING
    cube["loglik"].values[:, -1, :, :, :, 0] = 99
    result = sweeps.distinguishability(cube)
    table = summary_table(result)
    assert table.columns[2:].tolist() == [f"dt={dt}" for dt in (0.001, 0.01, 0.1, 1, 10, 100)]
    assert table.M.tolist() == [10, 100, 1000]
    assert table["dt=0.001"][0] == "-"
    assert table["dt=100"].tolist() == ["0.50*"] * 3
    assert table["dt=0.1"][1] == f"{result.p.isel(dt=6).sel(M=100).item():.2f}"
    for words in ("30 pending", "tau = 1, the longest (DE)", "favoured", "18 of 80"):
        assert words in table.attrs["caption"]
