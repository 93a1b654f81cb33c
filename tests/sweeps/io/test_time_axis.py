"""A time axis needs evidence."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.sweeps.io.support import (
    COUNTS,
    FILES,
    X,
    across,
    advised,
    lines,
    names_of,
    quiet,
    refusal,
    saved,
    table,
    warned,
)

DAYS = [0, 1, 2, 4, 7, 10, 14, 21]


def test_mothur():
    data = quiet(FILES / "mothur.shared")
    assert names_of(data) == [f"Otu00{i}" for i in range(1, 6)]
    assert_array_equal(data["t"], [0, 1, 2, 3, 5, 6, 7, 9, 10, 11, 13, 14])
    assert data[0, 0] == 998


def test_a_control_among_the_days_is_named(tmp_path):
    path = saved(tmp_path, (FILES / "mothur.shared").read_text() + "0.03\tMock\t5\t9\t8\t7\t6\t5\n")
    message = refusal(path)
    assert "line 14" in message
    assert_array_equal(quiet(path, **advised(message)), quiet(FILES / "mothur.shared"))


def test_samples_by_asv():
    data = quiet(FILES / "samples_by_asv.csv")
    assert data.shape == (5, 12)
    assert_array_equal(data["t"], range(12))
    assert_array_equal(data.sel(series="ASV1")[:3], [915, 965, 766])


@pytest.mark.parametrize("options", [{}, {"dt": 1}, {"layout": "transposed"}])
def test_accession_numbers_are_no_times(options):
    assert "--samples" in refusal(FILES / "biom_accessions.tsv", **options)


def test_samples_at_even_steps_keep_the_order_of_the_file():
    data = quiet(FILES / "biom_accessions.tsv", layout="transposed", dt=2)
    assert_array_equal(data[0], [57, 52, 43, 51, 35, 31, 36, 30])


@pytest.mark.parametrize(
    "label",
    [
        "day{}",
        "Day {}",
        "D{}",
        "t{}",
        "{}h",
        "{} dpi",
        "F3D{}",
        "M3_day{}_profile",
        "X{}",
        "SAMPLE_{}",
    ],
)
def test_labels_that_spell_times(tmp_path, label):
    labels = [label.format(day) for day in DAYS]
    header = quiet(saved(tmp_path, across("taxon", labels)))
    assert_array_equal(header["t"], DAYS)
    assert_array_equal(header, COUNTS[:, :8])
    if label != "X{}":
        rows = quiet(saved(tmp_path, table("sample,OTU_1,OTU_2,OTU_5,OTU_9", labels, *COUNTS)))
        assert_array_equal(rows["t"], DAYS)
        assert_array_equal(rows, COUNTS[:, :8])


def test_labels_sorted_as_text_are_put_in_order(tmp_path):
    labels = sorted(f"SAMPLE_{day}" for day in DAYS)
    data = quiet(saved(tmp_path, across("taxon", labels)))
    assert_array_equal(data[0], COUNTS[0, [0, 1, 4, 6, 7, 2, 3, 5]])


@pytest.mark.parametrize(
    "labels",
    [
        [f"ERR{1200300 + day}" for day in DAYS],
        [f"GSM{500 + day}" for day in DAYS],
        [f"barcode{day + 1:02}" for day in DAYS],
        [f"L1S{day + 8}" for day in DAYS],
        [f"P{i:02}" for i in range(1, 9)],
        [f"gut{day}" for day in (7, 2, 9, 4, 12, 1, 30, 5)],
        [f"{mouse}D{day}" for mouse in ("F3", "F4") for day in range(4)],
        [4417, 4402, 4455, 4431, 4409, 4420, 4460, 4411],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_identifiers_are_refused_along_either_axis(tmp_path, labels):
    # Tables are often sorted by abundance, so that a column runs in order.
    assert "--samples" in refusal(saved(tmp_path, across("#OTU ID", labels, sep="\t")))
    growing = np.arange(8) ** 2
    by_rows = table("sample,ASV1,ASV2,ASV3,ASV4", labels, growing, *COUNTS[1:])
    assert "--samples" in refusal(saved(tmp_path, by_rows))


@pytest.mark.parametrize(
    "labels",
    [
        [f"S{i}" for i in range(1, 9)],
        [f"Sample{i}" for i in range(1, 9)],
        [f"SAMPLE_{day}" for day in (7, 2, 9, 4, 12, 1, 30, 5)],
        [f"gut_{day}" for day in DAYS],
        [7, 2, 9, 4, 12, 1, 30, 5],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_weak_evidence_is_announced_until_the_user_vouches_for_it(tmp_path, labels):
    path = saved(tmp_path, across("taxon", labels))
    data = warned(path, "taken as times.*--samples")
    assert_array_equal(quiet(path, time_format="number"), data)


def test_where_both_axes_may_be_times_both_flags_are_named(tmp_path):
    path = saved(
        tmp_path, across("", [f"week{i}" for i in range(5)], [f"day{i}" for i in range(4)])
    )
    assert "--layout transposed for times, or --layout wide" in refusal(path)
    assert quiet(path, layout="transposed").shape == (4, 5)
    assert quiet(path, layout="wide").shape == (5, 4)


def test_numbered_treatments_do_not_outweigh_a_header_of_times(tmp_path):
    data = quiet(saved(tmp_path, across("treatment", DAYS, ["T1", "T2", "T3", "T4"])))
    assert_array_equal(data["t"], DAYS)


def test_numbered_taxa_under_a_header_of_days(tmp_path):
    text = across("#OTU ID", [f"day{day}" for day in DAYS], [4479944, 367523, 187144, 836783])
    assert names_of(quiet(saved(tmp_path, text))) == ["4479944", "367523", "187144", "836783"]


def test_a_guess_that_reorders_the_rows_is_announced(tmp_path):
    ranks = X[0, :20].argsort().argsort()
    warned(saved(tmp_path, table("score,place", X[0], ranks)), "rows were sorted by it.*--time")


def test_a_growing_series_is_not_taken_for_the_time_in_silence(tmp_path):
    path = saved(tmp_path, table("cases,deaths", np.cumsum(COUNTS[3] ** 2), COUNTS[2]))
    warned(path, "only because it runs in order")
    assert names_of(quiet(path, dt=1)) == ["cases", "deaths"]


def test_fill_values_that_repeat_among_the_times(tmp_path):
    path = saved(tmp_path, table("year,x", [-9999, *range(1991, 2000), -9999], X[0]))
    assert_array_equal(quiet(path, **advised(refusal(path)))["t"], range(1991, 2000))


def test_a_fill_value_among_the_times():
    path = FILES / "time_fill.csv"
    data = quiet(path, **advised(warned(path, "line 2.*--missing -9999").attrs["notes"]))
    assert_array_equal(data["t"], range(1981, 2010))


def test_a_mark_for_missing_values_leaves_true_times_alone(tmp_path):
    path = saved(tmp_path, lines("t,x", (97, 1), (98, 99), (99, 3), (100, 2)))
    assert_array_equal(quiet(path, missing=99)["t"], [97, 99, 100])


def test_absurd_gaps(tmp_path):
    years = [*range(1980, 1990), 2990, *range(1991, 2000)]
    warned(saved(tmp_path, table("year,x", years, X[0])), "jumps from 1999 to 2990 .line 12.")
    spread = quiet(saved(tmp_path, table("t,x", 10.0 ** np.arange(8), X[0])))
    assert_allclose(spread["t"][-1], 1e7)
