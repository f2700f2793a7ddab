"""What a scan excludes, and its files and plots."""

import csv
import itertools
import math
import pickle

import numpy as np
import pytest
import uproot
from small_searches import falling

import hepbelt
from hepbelt import Channel, Flag
from hepbelt.plots.figures import offscreen_axes
from hepbelt.results.quantity import BANDS

ONE = hepbelt.combine(Channel("SR", 4, 3, signal=1))


def with_strengths(strengths):
    """None makes a point fail."""
    return hepbelt.scan(
        {p: Channel("SR", 4, 3, signal=ONE.upper / mu if mu else 0) for p, mu in strengths.items()}
    )


@pytest.mark.parametrize(
    ("strengths", "ranges"),
    [
        ([0.01, 0.1, 10, 100], [(0, 1.5)]),
        ([4, 0.5, 0.5, 8, 0.5], [(2 / 3, 2.25), (3.75, 4)]),
        ([2, 3], []),
        ([0.1, 0.2], [(0, 1)]),
        ([0.5, None, 0.5, 0.5, None, 2], [(0, 0), (2, 3)]),
    ],
)
def test_excluded_ranges_interpolate_the_logarithm_and_never_extrapolate(strengths, ranges):
    found = with_strengths(dict(enumerate(strengths))).excluded()
    np.testing.assert_allclose(found, ranges, atol=1e-5)


def test_the_printed_table_says_what_is_excluded_and_what_failed():
    scan = with_strengths({100: 0.1, 200: 10, 300: None})
    crossing = 150 - 100 * math.log(ONE.expected / ONE.upper) / math.log(100)
    assert scan.excluded("expected")[0][1] == pytest.approx(crossing)
    assert "Excluded, observed: 100 (the edge of the scan) to 150.0." in str(scan)
    assert "Point 300 failed: there is no signal above 0" in str(scan)
    assert scan[300]["flags"] == Flag.FAILED
    assert "Excluded, observed: 1 of 2 points: a." in str(with_strengths({"a": 0.5, "b": 2}))
    with pytest.raises(ValueError, match=r"every point failed\. Point 1: there is no signal"):
        with_strengths({1: None, 2: None})


@pytest.fixture(scope="module")
def scan():
    points = falling([200, 400, 800]) | {600: [Channel("SR", 1, 1)]}
    nominal = {200: 5.0, 400: 1.0, 600: 0.3, 800: 0.1}
    return hepbelt.scan(
        points, cross_sections=nominal, unit="pb", titles="m_{X} [GeV]", method="cls"
    )


def test_files_hold_it_whole(scan, here):
    for name in ("s.root", "s.json", "s.csv"):
        scan.write(name)
    assert hepbelt.read_limits("s.root") == scan == hepbelt.read_limits("s.json")
    assert pickle.loads(pickle.dumps(scan)) == scan
    rows = list(csv.DictReader((here / "s.csv").read_text().splitlines()))
    assert [row["point"] for row in rows] == ["200", "400", "600", "800"]
    assert float(rows[1]["cross_section_upper"]) == scan[400]["upper"]
    assert rows[2]["flags"] == "failed"


def test_the_tree_of_combine_as_root_reads_it(scan, here, ROOT):
    scan.write("s.root")
    file = ROOT.TFile("s.root")
    tree = file.Get("limit")
    types = [tree.GetLeaf(n).GetTypeName() for n in ("mh", "limit", "limitErr", "quantileExpected")]
    assert types == ["Double_t", "Double_t", "Double_t", "Float_t"]
    rows = [(e.mh, round(e.quantileExpected, 3), e.limit) for e in tree]
    quantiles = dict(zip((0.025, 0.16, 0.5, 0.84, 0.975, -1), (*BANDS, "upper"), strict=True))
    assert rows == [(m, q, scan[m][f]) for m in (200, 400, 800) for q, f in quantiles.items()]
    file.Close()


def test_a_blinded_scan_has_expected_limits_only(here):
    scan = hepbelt.scan({(m, 1): Channel("SR", None, 3, signal=m) for m in (1, 20)})
    scan.write("s.root")
    with uproot.open("s.root") as file:
        assert file["limit"]["quantileExpected"].array().to_list()[:5] == pytest.approx(
            [0.025, 0.16, 0.5, 0.84, 0.975]
        )
        assert file["limit"]["mh2"].array().to_list() == [1] * 10
    assert "observed" not in str(scan)
    assert "Expected upper" in scan.plot(offscreen_axes()).figure.axes[1].get_ylabel()


def test_the_plot_has_the_limits_and_the_theory(scan):
    for strength, prefix in ((False, "cross_section_"), (True, "")):
        ax = scan.plot(offscreen_axes(), strength=strength)
        lines = {line.get_label(): line.get_ydata() for line in ax.lines}
        np.testing.assert_equal(lines["Observed"], scan.columns[f"{prefix}upper"])
        np.testing.assert_equal(lines["Expected"], scan.columns[f"{prefix}expected"])
        assert ("Theory" in lines, "[pb]" in ax.get_ylabel()) == (not strength, not strength)
        assert ax.get_xlabel() == "$m_{X}$ [GeV]"


def test_the_contours_of_pairs_lie_where_the_strength_is_one():
    scan = hepbelt.scan(falling(list(itertools.product((100, 300, 600), (0, 150, 400)))))
    ax = scan.plot(offscreen_axes())
    drawn = [line.get_xydata() for line in ax.lines]
    for field in ("expected", "upper"):
        (contour,) = scan.contours(field)
        crossing = 100 - 200 * math.log(scan[100, 0][field])
        np.testing.assert_allclose(contour.sum(axis=1), crossing, rtol=1e-4)
        assert any(np.array_equal(line, contour) for line in drawn)
