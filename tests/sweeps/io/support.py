"""Files for the reader's tests, and ways to look at what it made of them."""

import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sweeps import InputError
from sweeps.errors import ReadingWarning
from sweeps.io.preparing import load

FILES = Path(__file__).parent / "files"
# Positive values without order, with two decimals.
X = np.round(20 + 5 * np.random.default_rng(0).normal(size=(6, 240)).clip(-3, 3), 2)
COUNTS = np.random.default_rng(1).poisson([[400], [90], [30], [12]], size=(4, 24))


def lines(*rows, sep=","):
    """Text with a line for each string, and for each sequence of cells."""
    return "".join((r if isinstance(r, str) else sep.join(map(str, r))) + "\n" for r in rows)


def table(header, *columns, sep=","):
    return lines(header, *zip(*columns, strict=False), sep=sep)


def across(corner, labels, names="abcd", values=COUNTS, sep=","):
    """A table with a row per series."""
    rows = ([name, *row[: len(labels)]] for name, row in zip(names, values, strict=False))
    return lines([corner, *labels], *rows, sep=sep)


def saved(folder, content, name="data.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def quiet(data, **options):
    """The series, which must be read without a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReadingWarning)
        return load(data, options)


def warned(data, pattern, **options):
    """The series, which must come with this warning, raised and noted."""
    with pytest.warns(ReadingWarning) as caught:
        series = load(data, options)
    assert any(re.search(pattern, str(each.message)) for each in caught)
    assert re.search(f"(?m)^Warning: .*{pattern}", series.attrs["notes"])
    return series


def refusal(data, **options):
    with pytest.raises(InputError) as caught:
        load(data, options)
    return str(caught.value)


def advised(message):
    """The first flag that a message gives with a value, as an option."""
    flag, value = re.search(r"[Gg]ive --([a-z-]+)[ =]('[^']*'|\S*[^\s.,])", message).groups()
    return {flag.replace("-", "_"): shlex.split(value)[0]}


def dates_of(data):
    return pd.Timestamp(data.attrs["origin"]) + pd.to_timedelta(data["t"].values, "D").round("s")


def names_of(data):
    return list(data["series"].values)
