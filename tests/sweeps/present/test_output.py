import csv
import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from sweeps.errors import InputError
from sweeps.present.output import print_table, write_csv


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    frame = pd.DataFrame(
        {"=head": [-1.5, 0.1 + 0.2], "label": pd.Categorical(["@a", "é"])},
        index=pd.Index(["=1+1", " -x"], name="series"),
    )
    write_csv(frame, tmp_path / "new" / "t.csv")
    rows = list(csv.reader((tmp_path / "new" / "t.csv").read_text("utf-8").splitlines()))
    assert rows == [
        ["series", "'=head", "label"],
        ["'=1+1", "-1.5", "'@a"],
        ["' -x", "0.30000000000000004", "é"],
    ]
    assert frame["label"].tolist() == ["@a", "é"]


def test_unwritable_csv_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="Cannot write"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path)


def test_table_shows_markup_literally():
    frame = pd.DataFrame({"[b]name": ["[/red]x\x1b[2J"], "p": [np.nan], "M": [12345.0]})
    frame.attrs["caption"] = "[i]note"
    out = io.StringIO()
    print_table(frame, title="[/title]", console=Console(file=out))
    for text in ("[b]name", "[/red]x?[2J", "[/title]", "[i]note", "12345"):
        assert text in out.getvalue()
