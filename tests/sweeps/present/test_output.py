import csv
import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

from sweeps.errors import InputError
from sweeps.present.folder import OutFolder, write_files
from sweeps.present.output import print_table


def test_csv_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    frame = pd.DataFrame(
        {"=head": [-1.5, 0.1 + 0.2], "label": pd.Categorical(["@a", "é"])},
        index=pd.Index(["=1+1", " -x"], name="series"),
    )
    write_files(tmp_path / "new", [("t.csv", frame)])
    rows = list(csv.reader((tmp_path / "new" / "t.csv").read_text("utf-8").splitlines()))
    assert rows == [
        ["series", "'=head", "label"],
        ["'=1+1", "-1.5", "'@a"],
        ["' -x", "0.30000000000000004", "é"],
    ]
    assert frame["label"].tolist() == ["@a", "é"]


def test_unwritable_csv_is_an_input_error(tmp_path):
    (tmp_path / "t.csv").mkdir()
    with pytest.raises(InputError, match=r"Cannot write .*t\.csv"):
        write_files(tmp_path, [("t.csv", pd.DataFrame({"a": [1]}))])


def test_a_command_replaces_only_what_it_wrote_and_is_not_reading(tmp_path):
    folder = OutFolder(tmp_path, "fit", ("summary.txt", "a.txt"), numbered=r"b\d+\.txt")
    for name in ("summary.txt", "a.txt", "b12.txt"):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match=f"would replace .*{name}"):
            folder.check([])
        (tmp_path / name).rename(tmp_path / f"my_{name}")
    folder.check([])
    said = folder.write("first", [("a.txt", ""), ("b1.txt", "")])
    assert said.endswith(": summary.txt, a.txt, b1.txt.")
    folder.check([tmp_path / "my_a.txt"])
    with pytest.raises(InputError, match="would replace"):
        folder.check([tmp_path / "a.txt"])
    with pytest.raises(InputError, match="would replace"):
        folder._replace(command="design").check([])
    assert folder.write("second", []).endswith(": summary.txt.")
    assert len(list(tmp_path.glob("my_*"))) == 3


def test_table_shows_markup_literally():
    frame = pd.DataFrame({"[b]name": ["[/red]x\x1b[2J"], "p": [np.nan], "M": [12345.0]})
    frame.attrs["caption"] = "[i]note"
    out = io.StringIO()
    print_table(frame, title="[/title]", console=Console(file=out))
    for text in ("[b]name", "[/red]x?[2J", "[/title]", "[i]note", "12345"):
        assert text in out.getvalue()
