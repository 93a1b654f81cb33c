import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import sweeps
from sweeps.cli import build_app
from sweeps.present.design_folder import FILES

QUESTION = ["design", "--models", "EN", "DE", "--params", "mu=2", "k=1", "D=0.2"]


def test_a_pilot_file_gives_an_answer_a_figure_and_the_times(tmp_path):
    x = sweeps.simulate("OU", {"mu": 2, "k": 1, "D": 0.2}, dt=0.2, M=500, seed=1)[0]
    x.to_series().to_csv(tmp_path / "pilot.csv")
    command = "design pilot.csv --models OU --error 0.25 --parameters D --probability 0.8"
    done = subprocess.run(
        [sys.executable, "-m", "sweeps", *command.split(), "--max-dt", "0.1", "--workers", "1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(sweeps.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert sorted(path.name for path in (tmp_path / "design").iterdir()) == sorted(FILES)
    row = pd.read_csv(tmp_path / "design" / "design.csv").iloc[0]
    assert 10 < row["M"] < 30  # 1.28² / (2 · 0.25²) = 13, and a few more for mu and k
    assert f"Measure M = {row['M']} points, dt = {row['dt']:g} apart" in done.stdout
    times = pd.read_csv(tmp_path / "design" / "times.csv")["t"]
    assert len(times) == row["M"]
    assert times.iloc[-1] == pytest.approx(row["duration"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (QUESTION[:4], "either --params"),
        ([*QUESTION, "pilot.csv"], "either --params"),
        ([*QUESTION, "theta=x"], "--params is 'theta=x'"),
        ([*QUESTION, "--pattern", "1;50"], "--pattern is '1;50'"),
        ([*QUESTION, "--pattern", "1x3,50", "--min-dt", "1", "--max-duration", "1.5"], "fewer"),
        ([*QUESTION, "--dt", "0.5"], "dt is not an option"),
        ([*QUESTION, "--out", "."], "would replace"),
    ],
)
def test_bad_flags_get_one_message(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "times.csv").write_text("mine")
    with pytest.raises(sweeps.InputError, match=message):
        CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
