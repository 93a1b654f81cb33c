"""Predictions beside a real sweep: the collapse, the contours, the report and the command."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from typer.testing import CliRunner

import sweeps
from sweeps.analysis.summary import findings
from sweeps.cli import build_app

CONFIG = {
    "seed": 3,
    "likelihoods": ["exact", "path_integral"],
    "params": {"mu": 2, "k": 1, "D": [0.3, 0.6]},
    "grid": {"model": ["OU", "DE"], "dt": [3e-4, 0.03, 10], "M": [60, 300], "replicates": 400},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("cubes") / "cube.zarr"
    sweeps.run(CONFIG, store=path, workers=1, progress=False)
    return path


@pytest.fixture(scope="module")
def result(store):
    yield sweeps.distinguishability(sweeps.open_cube(store))
    plt.close("all")


def test_all_regimes_collapse_and_a_wasteful_likelihood_does_not(result):
    fit = sweeps.collapse(result.p, regime="information")
    assert fit.inside.all()
    assert (fit.chi2.sel(likelihood="exact") < 2.5).all()
    assert (fit.chi2.sel(likelihood="path_integral") > 5).all()
    order = np.argsort(fit.scaled.values.ravel())
    assert (np.diff(fit.curve.values.ravel()[order]) >= 0).all()
    assert "RMS" in sweeps.plots.collapse(fit.sel(likelihood="exact", D=0.3)).get_title()


def test_a_sweep_without_the_exact_likelihood_still_has_its_information(result):
    p = result.p.sel(likelihood="path_integral", D=0.3)
    alone = sweeps.collapse(p, "information", config=CONFIG | {"likelihoods": ["path_integral"]})
    np.testing.assert_allclose(alone.curve, sweeps.collapse(p, "information").curve)


def test_a_selection_or_a_bare_array_collapses_as_in_the_whole(result):
    whole = sweeps.collapse(result.p, regime="information")
    choice = {"likelihood": "exact", "D": 0.6, "dt": [10, 0.03]}
    part = result.p.sel(choice)
    np.testing.assert_allclose(sweeps.collapse(part, "information").curve, whole.curve.sel(choice))
    with pytest.raises(sweeps.InputError, match="config="):
        sweeps.collapse(part.drop_attrs(), "information")
    bare = sweeps.collapse(part.drop_attrs(), "information", config=CONFIG)
    np.testing.assert_allclose(bare.curve, whole.curve.sel(choice))


def test_a_cube_its_result_and_its_config_give_one_prediction(store, result):
    expected = sweeps.predict(CONFIG)
    xr.testing.assert_allclose(sweeps.predict(result).p, expected.p)
    one = sweeps.predict(sweeps.open_cube(store).sel(model="DE"))
    np.testing.assert_allclose(one.p, expected.p_given_model.sel(model="DE"))


def test_predicted_contours_lie_where_the_prediction_crosses(result):
    prediction = sweeps.predict(result, resolution=25)
    (ax,) = sweeps.plots.phase_diagram(result.sel(likelihood="exact", D=0.6), prediction=prediction)
    line = [each for each in ax.lines if each.get_linestyle() == "--"][-1]
    M, dt = line.get_xydata()[len(line.get_xdata()) // 2]
    there = CONFIG | {"grid": CONFIG["grid"] | {"dt": dt, "M": round(M)}}
    assert sweeps.predict(there).p.sel(D=0.6).item() == pytest.approx(0.75, abs=0.01)
    with pytest.raises(sweeps.InputError, match="differ in D"):
        sweeps.plots.phase_diagram(result, prediction=prediction.sel(D=[0.3]))


def test_the_report_has_the_collapse(store, tmp_path):
    page = sweeps.report(store, out=tmp_path)
    assert "Collapse by information" in page.read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "collapse_information.csv").dropna(subset="chi2")) == 4


def test_findings_name_only_the_regimes_in_which_p_falls(result):
    text = " ".join(findings(result.sel(likelihood="exact")))
    assert "M = 300 points" in text and "D = 0.6" in text
    assert "Sampled faster, at dt = 0.0003" in text
    assert "slower" not in text  # The stationary distributions of OU and DE differ.


def test_the_command_writes_a_figure_and_a_table_and_replaces_only_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(tomli_w.dumps(CONFIG))
    for _ in range(2):
        done = CliRunner().invoke(build_app(), ["predict", "mine.toml"], catch_exceptions=False)
    assert "Predicted P" in done.output
    assert (tmp_path / "mine-prediction" / "prediction.png").stat().st_size > 10_000
    table = pd.read_csv(tmp_path / "mine-prediction" / "prediction.csv")
    expected = sweeps.predict(CONFIG).p_given_model
    np.testing.assert_allclose(table["p_given_model"], expected.values.ravel())
    (tmp_path / "prediction.csv").write_text("mine")
    with pytest.raises(sweeps.InputError, match="would replace"):
        CliRunner().invoke(build_app(), "predict mine.toml --out .", catch_exceptions=False)


@pytest.mark.parametrize("command", ["", "run", "predict", "fit", "design"])
def test_help_names_no_python_type(command):
    text = CliRunner().invoke(build_app(), f"{command} --help").output
    assert "--help" in text
    assert not any(word in text for word in ("<bool>", "<str>", "<int>", "<float>", "list["))
