"""Tables of samples, the totals of samples, and depths and error bars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweeps import read_series
from tests.sweeps.io.support import (
    COUNTS,
    FILES,
    X,
    across,
    advised,
    dates_of,
    lines,
    names_of,
    quiet,
    refusal,
    saved,
    table,
    warned,
)

ORDER = np.random.default_rng(2).permutation(24)
IDS = [f"SRR{9000400 + 7 * i % 31}" for i in range(24)]
DAY = np.tile([0, 1, 2, 4, 7, 8, 9, 14, 15, 20, 21, 28], 2)
HOST = np.repeat(["A", "B"], 12)
SHEET = pd.DataFrame({"sample-id": IDS, "subject": HOST, "day": DAY, "reads": 1000 + ORDER})
BY_HOST = np.vstack([COUNTS[:, :12], COUNTS[:, 12:]])


def counts_as(layout, ids=IDS):
    ids, counts = [ids[i] for i in ORDER], COUNTS[:, ORDER]
    if layout == "transposed":
        return "# Constructed from biom file\n" + across("#OTU ID", ids, values=counts, sep="\t")
    if layout == "wide":
        return table("Group,a,b,c,d", ids, *counts)
    return table("sample,taxon,count", ids * 4, np.repeat([*"abcd"], 24), counts.ravel())


@pytest.mark.parametrize("layout", ["transposed", "wide", "long"])
def test_each_subject_has_its_own_series_and_totals(tmp_path, layout):
    path = saved(tmp_path, counts_as(layout))
    text = SHEET.to_csv(sep="\t", index=False).replace(
        "\n", "\n#q2:types\tcategorical\tnumeric\n", 1
    )
    sheet = saved(tmp_path, text, "metadata.tsv")
    data = quiet(path, samples=sheet, depth="total")
    assert names_of(data) == [f"{host}:{taxon}" for host in "AB" for taxon in "abcd"]
    assert_array_equal(data["t"], DAY[:12])
    assert_array_equal(data, BY_HOST)
    assert_array_equal(data["depth"], COUNTS.sum(axis=0).reshape(2, 12).repeat(4, axis=0))
    assert_allclose(quiet(path, samples=SHEET, relative=True), data / data["depth"])
    assert_array_equal(quiet(path, samples=sheet, depth="reads")["depth"][4], 1000 + ORDER[12:])


@pytest.mark.parametrize("layout", ["transposed", "wide"])
@pytest.mark.parametrize(
    ("listed", "written"),
    [("{:03}", "{:03}"), ("10317.{:06}", "10317.{:06}"), ("{}-gut", "X{}.gut")],
)
def test_sample_names_that_look_like_numbers(tmp_path, layout, listed, written):
    path = saved(tmp_path, counts_as(layout, [written.format(5 * i + 5) for i in range(24)]))
    sheet = SHEET.assign(**{"sample-id": [listed.format(5 * i + 5) for i in range(24)]})
    assert_array_equal(
        quiet(path, samples=saved(tmp_path, sheet.to_csv(index=False), "s")), BY_HOST
    )


def test_qiime_metadata_with_sites_and_dates_in_parts(tmp_path):
    dates = pd.Timestamp("2008-12-20") + pd.to_timedelta(DAY, "D")
    sheet = pd.DataFrame(
        {
            "#SampleID": IDS,
            "barcode-sequence": [f"AC{'GT' * i}" for i in range(24)],
            "body-site": np.repeat(["gut", "left palm"], 12),
            "year": dates.year,
            "month": dates.month,
            "day": dates.day,
            "subject": "subject-1",
            "reported-antibiotic-usage": np.where(DAY == 0, "Yes", "No"),
            "days-since-experiment-start": DAY,
        }
    )
    path = saved(tmp_path, counts_as("transposed"))
    samples = saved(tmp_path, sheet.to_csv(sep="\t", index=False), "metadata.tsv")
    data = quiet(path, samples=samples)
    assert names_of(data)[3:5] == ["gut:d", "left palm:a"]
    assert_array_equal(dates_of(data), dates[:12])
    assert_array_equal(quiet(path, samples=samples, time="days-since-experiment-start"), BY_HOST)
    assert_array_equal(quiet(path, samples=sheet.drop(columns=["year", "month", "day"])), BY_HOST)


def test_samples_that_only_one_table_has(tmp_path):
    path = saved(tmp_path, counts_as("transposed"))
    others = pd.DataFrame({"sample-id": ["blank"], "subject": ["none"], "day": ["control"]})
    assert_array_equal(quiet(path, samples=pd.concat([SHEET, others])), BY_HOST)
    assert (
        warned(path, f"1 column that .* does not list: '{IDS[0]}'", samples=SHEET[1:]).count() == 92
    )
    undated = SHEET.assign(day=[*DAY[:-1], "not collected"])
    assert warned(path, f"1 sample with no time: '{IDS[-1]}'", samples=undated).count() == 92
    mapping = dict(zip(IDS, range(24), strict=True))
    assert_array_equal(quiet(path, samples=mapping), COUNTS)


@pytest.mark.parametrize(
    ("sheet", "message", "settled"),
    [
        (SHEET.assign(**{"sample-id": [f"s{i}" for i in range(24)]}), "same sample names", None),
        (pd.concat([SHEET, SHEET[:1]]), "twice", None),
        (SHEET.rename(columns={"day": "when"}), "--time", {"time": "when"}),
        (
            SHEET.rename(columns={"subject": "cage"}).assign(diet=[*"xy"] * 6 + [*"yx"] * 6),
            "'cage', 'diet' may say whose",
            {"series": "cage"},
        ),
    ],
)
def test_faults_in_the_table_of_samples(tmp_path, sheet, message, settled):
    path = saved(tmp_path, counts_as("transposed"))
    assert message in refusal(path, samples=sheet)
    if settled:
        assert_array_equal(quiet(path, samples=sheet, **settled), BY_HOST)


def test_two_hosts():
    path, options = FILES / "two_hosts.csv", {"series": ["host", "taxon"], "relative": True}
    advice = advised(warned(path, "one total across all values of 'host'", **options).notes)
    for data in (quiet(path, **options, **advice), quiet(path, relative=True, **advice)):
        assert_allclose(data.sel(series="A:u")[:3], [0.299, 0.278, 0.255])
    warned(path, "--depth total took one total", series=["host", "taxon"], depth="total")


def test_sites_in_other_layouts(tmp_path):
    shares = BY_HOST / COUNTS.sum(axis=0).reshape(2, 12).repeat(4, axis=0)
    wide = saved(tmp_path, table("site,day,a,b,c,d", HOST, DAY, *COUNTS))
    assert_allclose(quiet(wide, within="site", relative=True), shares)
    warned(wide, "--within site", value=[*"abcd"], relative=True)
    names = [f"{host},{taxon}" for host in "AB" for taxon in "abcd"]
    rows = saved(tmp_path, across("site,species", 1990 + DAY[:12], names, BY_HOST))
    assert_allclose(quiet(rows, within="site", relative=True), shares)
    warned(rows, "--within site", series=["site", "species"], relative=True)


def test_metaphlan():
    data = quiet(FILES / "metaphlan.tsv", relative=True, select="*g__U")
    assert_allclose(data[0, :2], [0.6266, 0.5806])


A, B, C, _ = COUNTS


@pytest.mark.parametrize(
    ("rows", "total"),
    [
        (
            {
                "k__B": A + B + C,
                "k__B;p__X": A + B,
                "k__B;p__Y": C,
                "k__B;p__X;g__U": A,
                "k__B;p__X;g__V": B,
                "k__B;p__Y;g__W": C,
            },
            A + B + C,
        ),
        ({"Bacteria": A + B, "Bacteria|V": B, "Bacteria|U": A}, A + B),
        ({"p__X": A + B, "p__Y": C, "g__U": A, "g__V": B, "g__W": C}, A + B + C),
        ({"k__B": B, "k__B;p__X": C, "k__B;p__X;g__U": A}, A + B + C),
        ({"f__X": B, "f__Y": C, "g__U": A}, A + B + C),
        ({"Total": A + B, "g__V": B, "g__U": A}, A + B),
    ],
    ids=["lineages", "unmarked", "short names", "unassigned rests", "mixed ranks", "a sum"],
)
def test_no_individual_is_counted_twice_or_left_out(tmp_path, rows, total):
    text = across("clade", [f"day{i}" for i in range(24)], rows, rows.values(), sep="\t")
    assert_array_equal(quiet(saved(tmp_path, text), depth="total", select="*U")["depth"], [total])


def test_columns_of_depths_and_error_bars_follow_their_rows(tmp_path):
    rows = [HOST, DAY, COUNTS[0], 1000 + np.arange(24)]
    path = saved(tmp_path, table("id,day,n,effort", *(column[ORDER] for column in rows)))
    for role in ("depth", "error_bars"):
        data = quiet(path, select="B", start=1, **{role: "effort"})
        assert_array_equal(data, COUNTS[:1, 13:])
        assert_array_equal(data[role], [1013 + np.arange(11)])
        assert read_series(data[0])[role].shape == (1, 11)


def test_depths_for_series_that_were_read_earlier():
    data = read_series(COUNTS, dt=1)
    assert_array_equal(quiet(data, depth="total", select="3")["depth"], [COUNTS.sum(axis=0)])
    assert_array_equal(quiet(data, depth="2.5")["depth"], np.full((4, 24), 2.5))
    assert_array_equal(quiet(data, error_bars=X[0, :24])["error_bars"][2], X[0, :24])
    assert "depth" not in data.coords


def test_a_sample_without_reads_is_missing():
    counts = COUNTS * (np.arange(24) != 5)
    for depth in ("total", counts.sum(axis=0)):
        assert_array_equal(np.isnan(quiet(counts, dt=1, depth=depth)).sum("t"), 1)


def test_merged_rows_merge_their_depths_and_errors(tmp_path):
    path = saved(tmp_path, lines("t,x,e", (0, 1, 1), (1, 2, 3), (1, 6, 4), (2, 5, 2)))
    assert_array_equal(quiet(path, depth="e", repeated="sum")["depth"], [[1, 7, 2]])
    assert_array_equal(quiet(path, error_bars="e", repeated="mean")["error_bars"], [[1, 2.5, 2]])
    assert_array_equal(quiet(path, error_bars="e", repeated="last")["error_bars"], [[1, 4, 2]])
    assert "--repeated sum" in refusal(path, depth="e", repeated="mean")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": 0}, "--depth is 0 for '0' at t = 0"),
        ({"error_bars": -1.0}, "positive number"),
        ({"depth": [1, 2]}, "one number per point"),
        ({"depth": "reads"}, "Unknown --depth variable"),
        ({"depth": "total", "relative": True}, "Leave out --relative"),
    ],
)
def test_faults_in_depths(options, message):
    assert message in refusal(COUNTS, dt=1, **options)
