import base64
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import sweeps
from tests.planted import planted_cube

HOSTILE = "=<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attrs[attribute] for _, attrs in self.tags if attribute in attrs]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    cube = planted_cube(
        models=[HOSTILE, "EN"],
        swept={"D": [0.1, 0.2]},
        dt=np.geomspace(1e-4, 100, 7),
        M=[30, 100, 300, 1000],
        replicates=100,
    )
    cube["status"].values[0, 0, 0, 0, :7] = 0
    return cube, sweeps.report(cube, out=tmp_path_factory.mktemp("report"))


def test_page_is_self_contained_and_its_links_lead_somewhere(written):
    _, path = written
    page = Page(path)
    assert len(page.values("src")) == 9
    for source in page.values("src"):
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    for link in page.values("href"):
        assert link[1:] in page.values("id") or (path.parent / link).is_file()


def test_page_gives_config_provenance_and_what_is_left_out(written):
    text = Page(written[1]).text
    for words in ('"seed": 0', "k*(mu - x)", "format 1", "7 pending", "show D = 0.1"):
        assert words in text


def test_names_stay_text(written):
    _, path = written
    assert HOSTILE in Page(path).text
    assert "script" not in [tag for tag, _ in Page(path).tags]
    assert set(pd.read_csv(path.parent / "generators.csv").model) == {f"'{HOSTILE}", "EN"}


def test_csv_holds_the_numbers_of_the_analysis(written):
    cube, path = written
    table = pd.read_csv(path.parent / "distinguishability.csv")
    assert table.columns[:4].tolist() == ["likelihood", "D", "dt", "M"]
    np.testing.assert_allclose(table.p_low, sweeps.distinguishability(cube).p_low.values.ravel())


def test_one_pending_cell_gives_a_page_that_says_why_it_is_bare(tmp_path):
    cube = planted_cube(dt=[1.0], M=[10], replicates=3)
    cube["status"].values[:] = 0
    text = Page(sweeps.report(cube, out=tmp_path)).text
    for words in ("No cell has finished", "at least two values of M", "too small to say"):
        assert words in text


@pytest.mark.slow
def test_command_writes_beside_the_store_and_never_into_it(tmp_path):
    store = tmp_path / "tiny.zarr"
    grid = {"model": ["OU", "DE"], "dt": [0.1], "M": [10], "replicates": 5}
    params = {"mu": 2, "k": 1, "D": 0.2}
    config = {"seed": 1, "likelihoods": ["path_integral"], "params": params, "grid": grid}
    sweeps.run(config, store=store, workers=1)

    def command(*arguments):
        line = [sys.executable, "-m", "sweeps", "report", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True)

    assert command(store).returncode == 0
    assert "tiny.zarr" in Page(tmp_path / "tiny-report" / "report.html").text
    missing = command(tmp_path / "absent.zarr")
    assert missing.returncode == 2 and "Traceback" not in missing.stderr
    with pytest.raises(sweeps.InputError, match="inside the store"):
        sweeps.report(store, out=store / "report")
    assert not (store / "report").exists() and not (tmp_path / "absent-report").exists()
