import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import sweeps
from sweeps.cli import build_app

pytestmark = pytest.mark.filterwarnings("ignore:The residuals contradict")


def fit(*words):
    result = CliRunner().invoke(build_app(), ["fit", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def written(folder, name="fits"):
    return pd.read_csv(folder / f"{name}.csv", index_col=[0, 1] if name == "fits" else 0)


def test_a_huge_offset_changes_no_fit_and_rounding_alone_is_no_series(tmp_path):
    x = sweeps.simulate("OU", {"mu": 0, "k": 0.5, "D": 120}, dt=1, M=50, seed=1).values[0]
    frame = pd.DataFrame({"t": range(50), "far": x + 4.5e6, "flat": [0.3, 0.1 + 0.2] * 25})
    frame.to_csv(tmp_path / "x.csv", index=False)
    fit(tmp_path / "x.csv", "--out", tmp_path / "out")
    fits = written(tmp_path / "out")
    assert_allclose(fits.loc["far", "loglik"], sweeps.fit("OU", x, dt=1).loglik.item(), atol=0.01)
    assert list(fits.loc["flat", "status"]) == ["degenerate"] * 3


@pytest.fixture
def table(tmp_path):
    x = sweeps.simulate("DE", {"mu": 2, "k": 1, "D": 0.6}, dt=0.3, M=60, replicates=2, seed=3)
    frame = pd.DataFrame({"t": x["t"], "=1+1": x[0], "[/b]": x[1]})
    frame.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


def test_an_output_without_greek_letters_loses_no_result(table, tmp_path):
    command = [
        sys.executable,
        "-m",
        "sweeps",
        "fit",
        table,
        "--no-verdict",
        "--out",
        tmp_path / "o",
    ]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert rb"\u03c4" in printed
    assert len(written(tmp_path / "o")) == 6


def test_the_command_prints_and_writes_what_python_returns(table, tmp_path):
    out = tmp_path / "out"
    printed = fit("--models", "ou", "DE", table, "--replicates", 40, "--out", out)
    expected = sweeps.fit_measured(["OU", "DE"], table, replicates=40)
    assert "wide layout, time in 't'" in printed
    assert "[/b]" in printed
    assert f"{expected['loglik'].values[0, 1]:.3f}" in printed
    assert_allclose(written(out)["loglik"], expected["loglik"].values.ravel())
    assert_allclose(written(out)["k_stderr"], expected["stderr"].values[..., 1].ravel())
    assert written(out, "verdicts")["verdict"].to_dict() == dict(
        zip(["'=1+1", "[/b]"], expected["verdict"].values, strict=True)
    )
    assert {"series_2.png", "likelihood_ratios.png", "diagram.png"} <= set(os.listdir(out))

    (out / "mine.txt").write_text("kept")
    fit(table, "--models", "OU,DE", "--pooled", "--no-verdict", "--out", out)
    assert {"pooled_curve.png", "mine.txt"} <= set(os.listdir(out))
    assert not (out / "series_2.png").exists()


def test_own_models_fixed_parameters_priors_and_downsampling(table, tmp_path):
    own = tmp_path / "own.toml"
    own.write_text(
        '[models.Root]\ndrift = "k*(mu - x)"\ndiffusion = "D*sqrt(x)"\ndomain = [0, inf]'
    )
    flags = "--models DE root --fixed k=1 --prior Root.D=uniform:low=0,high=2 --value 2"
    fit(
        table,
        *flags.split(),
        "--models-file",
        own,
        "--no-verdict",
        "--downsample",
        "--out",
        tmp_path,
    )
    fits = written(tmp_path)
    assert list(fits["k"]) == [1, 1]
    assert_allclose(fits["log_prior"], [0, -0.693147], atol=1e-6)
    assert_allclose(*fits["loglik"], atol=1e-3)
    assert (tmp_path / "downsample.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--models OU DEE", "Did you mean 'DE'"),
        ("--fixed k", "k=1"),
        ("--fixed k=1 --fixed k=2", "twice"),
        ("--prior k=normal:1,2", "NAME=VALUE"),
        ("--likelihood bridge:path=4", "Did you mean 'paths'"),
        ("--models-file data.csv", "Not valid TOML"),
        ("--out data.csv", "not a folder"),
        ("--out .", "would replace"),
    ],
)
def test_bad_flags_are_refused(table, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("fits.csv").write_text("somebody's own")
    with pytest.raises(sweeps.InputError, match=message):
        fit(table, *flags.split())
    assert sorted(os.listdir()) == ["data.csv", "fits.csv"]


def test_bad_input_exits_with_one_message(tmp_path):
    (tmp_path / "x.csv").write_text("x\n1\n3\n2\n")
    command = [sys.executable, "-m", "sweeps", "fit", str(tmp_path / "x.csv")]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "--dt" in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.fixture
def published(tmp_path):
    """Fits a file of measured data, and returns what was printed and the table of fits."""
    if not os.environ.get("SWEEPS_DATA"):
        pytest.skip("SWEEPS_DATA does not name the folder of measured data")

    def run(name, flags):
        printed = fit(Path(os.environ["SWEEPS_DATA"]) / name, *flags.split(), "--out", tmp_path)
        return printed, written(tmp_path)

    return run


def test_the_forest(published):
    printed, fits = published("bciAbundTable.tab", "--start 1995 --relative --pooled --no-verdict")
    assert "Left out of the pool 44 series" in printed
    assert_allclose(fits["loglik"], [7531.066, 10084.792, 9974.453], atol=0.01, rtol=0)
    expected = [
        [0.00352, 2.942e-4, 3.007e-4],
        [0.00352, 4.184e-4, 2.708e-3],
        [0.01801, 0.6711, 0.136],
    ]
    assert_allclose(fits[["mu", "k", "D"]], expected, rtol=0.01)


def test_the_gut(published):
    flags = "--models DE EN --relative --select Clostridiales --select Bacteroides --no-verdict"
    loglik = published("caporaso_F4FecesL6.csv", flags)[1]["loglik"]
    assert_allclose(loglik["Clostridiales"], [594.439, 606.300], atol=0.01, rtol=0)
    assert_allclose(loglik["Bacteroides"], [137.649, 137.155], atol=0.01, rtol=0)


def test_the_interest_rate(published):
    _, fits = published("irates_r1.csv", "--models DE --dt 1/12 --initial conditional")
    assert_allclose(fits[["mu", "k", "D"]], [[5.556, 0.1655, 0.8255]], rtol=2e-3)


def test_the_fast_bead_contradicts_its_best_model(published):
    printed, _ = published("water_calibrated_brownian.xlsx", "")
    assert "the residuals contradict OU" in printed
    assert "--shift" in printed
