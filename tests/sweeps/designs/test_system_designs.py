"""Designs for systems, and with an exposure."""

import tomllib

import pytest
from typer.testing import CliRunner

import sweeps
from sweeps.cli import build_app
from sweeps.sweep import connect

MEMORY = {"mu": 0, "k": 1, "D": 10, "g": 10}
PAIR = """[models.pair]
drift = { u = "-a*u", v = "c*u" }
diffusion = { u = "s", v = "s" }
"""


@pytest.fixture(scope="module")
def running():
    with connect(workers=1) as client:
        yield {"client": client, "progress": False, "replicates": 100, "probability": 0.8}


@pytest.mark.slow
def test_memory_is_found_by_the_prediction_with_no_gap_below_the_exposure(running):
    found = sweeps.design(["OU", "OU+memory"], MEMORY, exposure=0.25, max_dt=0.5, **running)
    assert found.reached and found.predicted is not None
    assert (found.dt, found.config["exposure"]) == (0.25, 0.25)
    assert 100 < found.M < 400
    with pytest.raises(sweeps.InputError, match="longer than max_dt"):
        sweeps.design(["OU", "OU+memory"], MEMORY, exposure=0.25, max_dt=0.2)


@pytest.mark.slow
def test_a_pilot_is_fitted_with_its_exposure(running):
    x = sweeps.simulate("OU", {"mu": 0, "k": 1, "D": 1}, dt=0.5, M=3000, exposure="full", seed=1)
    goal = {"error": 0.3, "parameters": "D", "min_dt": 0.1, "max_dt": 0.1}
    found = sweeps.design("OU", data=x[0], exposure="full", **goal, **running)
    assert found.params["OU"]["k"] == pytest.approx(1, abs=0.12)  # 0.7 without the exposure
    assert found.reached and found.config["exposure"] == "full"


def test_the_command_estimates_a_system_from_a_given_start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pair.toml").write_text(PAIR)
    words = (
        "design --models pair --models-file pair.toml --params a=1,c=1,s=1 --x0 u=1,v=0 "
        "--exposure full --error 0.2 --parameters s --probability 0.8 --replicates 100 "
        "--min-dt 0.2 --max-dt 0.2 --workers 1"
    )
    done = CliRunner().invoke(build_app(), words.split(), catch_exceptions=False)
    assert "Series start at u = 1, v = 0" in done.output
    config = tomllib.loads((tmp_path / "design" / "confirmation.toml").read_text())
    assert (config["exposure"], config["grid"]["x0"]) == ("full", {"u": 1, "v": 0})
    assert 10 < config["grid"]["M"][0] < 30  # 1.28² / (2 · 0.2²) = 20 values, two at each time


def test_a_pilot_of_two_variables_gives_their_parameters_and_their_start(running):
    model = sweeps.Model("pair", **tomllib.loads(PAIR)["models"]["pair"])
    x = sweeps.simulate(model, {"a": 1, "c": 1, "s": 1}, dt=0.2, M=500, x0={"v": 0}, seed=1)[0]
    table = x.to_pandas().T.set_axis(["wind", "drift"], axis="columns")
    goal = {"error": 0.3, "parameters": "s", "min_dt": 0.2, "max_dt": 0.2}
    found = sweeps.design(model, data=table, variables=["wind", "drift"], **goal, **running)
    assert found.params["pair"] == pytest.approx({"a": 1, "c": 1, "s": 1}, rel=0.3)
    assert found.config["grid"]["x0"] == pytest.approx(x.isel(t=-1).to_series().to_dict())


@pytest.mark.slow
def test_a_forced_model_is_designed_for_by_simulation(running):
    params = {"mu": 0, "k": 1, "D": 1, "trend": 0.1}
    found = sweeps.design(["OU", "OU+trend"], params, min_dt=1, max_dt=1, **running)
    assert found.reached and found.predicted is None and 8 < found.M < 40
    assert "changes with time" in str(found) and "x0" not in found.config["grid"]
