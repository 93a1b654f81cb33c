import base64
import html
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from typer.testing import CliRunner

import sweeps
from sweeps.cli import build_app
from sweeps.core.candidate import Candidate

PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.8}
NAME = "<script>alert(1)</script> $\\broken{$ {{ 1 }}"


def run(tmp_path, frame, flags):
    frame.to_csv(tmp_path / "data.csv", index=False)
    words = ["fit", str(tmp_path / "data.csv"), "--out", str(tmp_path / "out"), *flags.split()]
    result = CliRunner().invoke(build_app(), [*words, "--workers", "1"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output, (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_page_of_counts_stands_alone_and_keeps_names_as_text(tmp_path):
    y = sweeps.simulate("DE", PARAMS, dt=0.1, M=40, observation="poisson", depth=20, seed=1)
    printed, page = run(tmp_path, pd.DataFrame({"t": y["t"], NAME: y[0]}), "--depth 20 --intervals")
    assert "Left out OU" in printed
    assert "<script" not in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    text = html.unescape(page)
    for part in (
        NAME,
        "wide layout",
        "Verdict: ",
        "The hidden series",
        "The residuals",
        "more data",
    ):
        assert part in text
    fits = pd.read_csv(tmp_path / "out" / "fits.csv")
    assert f"[{fits['mu_low'][0]:.3g}, {fits['mu_high'][0]:.3g}]" in text

    smoothed = pd.read_csv(tmp_path / "out" / "smoothed.csv")
    best = fits.loc[fits["bic"].idxmin()]
    estimates = best[list(PARAMS)].to_dict()
    hidden = sweeps.smooth(best["candidate"], estimates, y[0], observation="poisson", depth=20)
    assert_allclose(smoothed["high"], hidden["high"], rtol=1e-6)
    assert_allclose(smoothed["measured"], y[0] / 20)


def test_every_one_of_many_series_has_a_row_and_error_changes_no_column(tmp_path):
    params = PARAMS | {"sigma_obs": 0.4}
    y = sweeps.simulate("OU", params, dt=0.05, M=100, replicates=70, observation="normal")
    frame = pd.DataFrame({"t": y["t"], **{f"s{i}": row for i, row in enumerate(y.values)}})
    printed, page = run(tmp_path, frame, "--models OU --likelihood path_integral")
    assert len(re.findall(r"<tr><td>s\d+</td>", page)) == 70
    assert printed.count("--observation auto") == 1
    assert "sigma_obs" not in pd.read_csv(tmp_path / "out" / "fits.csv")
    assert_allclose(
        pd.read_csv(tmp_path / "out" / "with_error.csv")["sigma_obs"].median(), 0.4, 0.1
    )


@pytest.mark.parametrize("flags", ["", "--observation lognormal"])
def test_the_folder_takes_one_reading_no_second_fit_and_each_figure_once(
    tmp_path, monkeypatch, flags
):
    x = sweeps.simulate("DE", PARAMS, dt=0.1, M=100, seed=1)
    params = PARAMS | {"sigma_obs": 0.3}
    y = sweeps.simulate("DE", params, dt=0.1, M=100, seed=2, observation="lognormal")
    opened, fitted, drawn = [], [], []
    open_, fit, savefig = Path.open, Candidate.fit, Figure.savefig

    def counted_fit(candidate, data, *rest):
        # A profile holds a parameter, and so is another fit.
        fitted.append((candidate.to_dict(), data.values.tobytes()))
        return fit(candidate, data, *rest)

    monkeypatch.setattr(Path, "open", lambda p, *a, **k: opened.append(p) or open_(p, *a, **k))
    monkeypatch.setattr(Candidate, "fit", counted_fit)
    monkeypatch.setattr(
        Figure, "savefig", lambda f, *a, **k: drawn.append(f) or savefig(f, *a, **k)
    )
    frame = pd.DataFrame({"t": x["t"], "exact": x[0], "noisy": y[0]})
    _, page = run(tmp_path, frame, f"--models DE EN --replicates 40 {flags}")

    assert opened.count(tmp_path / "data.csv") == 1
    assert fitted
    assert all(fitted.count(each) == 1 for each in fitted)
    assert "The hidden series" in page
    files = {path.read_bytes() for path in (tmp_path / "out").glob("*.png")}
    shown = {base64.b64decode(each) for each in re.findall(r'base64,(.*?)"', page)}
    assert len(drawn) == len(files | shown)
    assert len(files & shown) == (2 if flags else 3)


def test_the_figures_show_their_numbers():
    y = sweeps.simulate("OU", PARAMS | {"sigma_obs": 0.3}, dt=0.2, M=60, observation="normal")
    fits = sweeps.fit_measured(
        "OU", y, observation="normal", fixed={"k": 1, "D": 0.8, "sigma_obs": 0.3}
    )
    curves = sweeps.profile(fits)
    value, height = sweeps.plots.profile(curves)[0].lines[0].get_data()
    # With the rest fixed, the likelihood is normal in mu.
    mu, error = (fits[name].sel(parameter="mu").item() for name in ("estimate", "stderr"))
    assert_allclose(height, -0.5 * ((value - mu) / error) ** 2, atol=0.01)
    assert_allclose(curves["estimate_high"], stats.norm.ppf(0.975, mu, error), rtol=1e-3)

    hidden = sweeps.smooth("OU", PARAMS | {"sigma_obs": 0.3}, y, observation="normal")
    mean, measured = sweeps.plots.smooth(hidden, y).lines
    assert_allclose([mean.get_ydata(), measured.get_ydata()], [hidden["mean"][0], y[0]])
    assert sum(bar.get_height() for bar in sweeps.plots.residuals(fits)[0].containers[0]) == 59
    with pytest.raises(sweeps.InputError, match="same series"):
        sweeps.plots.smooth(hidden, y[0, 1:])
    plt.close("all")
