"""What channels remember, matrices from files, and a combination in every format."""

import pickle

import hist
import numpy as np
import pytest
from making import DATA, histogram, write_events, write_objects
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, Sample
from hepbelt.cli.main import main


def test_every_reader_keeps_processes_and_signed_shifts(tmp_path):
    yields = {"tt": 8, "tt_jesUp": 6, "tt_jesDown": 9, "w": 4, "sig": 2, "sig_jesUp": 3}
    h = {name: histogram([value]) for name, value in yields.items()}
    rules = {"normalization_errors": {"w": 0.5}, "stat_error": "none"}
    cube = hist.Hist.new.StrCat([], name="dataset", growth=True)
    cube = cube.StrCat([], name="syst", growth=True).Weight()
    for name, value in yields.items():
        cube.fill([name.split("_")[0]], [(name + "_nominal").split("_")[1]], weight=value)
    file, events = (
        write_objects(tmp_path / "h.root", h),
        write_events(tmp_path / "e.root", {"x": [1]}),
    )
    varied = {"tt": {"jesUp": h["tt_jesUp"], "jesDown": h["tt_jesDown"]}}
    varied["signal"] = {"jesUp": h["sig_jesUp"]}
    background = {"tt": Sample(events, weight="8", variations={"jes": ("6", "9")})}
    background["w"] = Sample(events, weight="4")
    signal = Sample(events, weight="2", variations={"jesUp": "3"})
    pattern = "{nominal}_{source}{direction}"
    for (channel,) in (
        hepbelt.read_histograms(file, None, ["tt", "w"], signal="sig", variations=pattern, **rules),
        hepbelt.from_hist(
            cube, background=["tt", "w"], signal="sig", variation_axis="syst", **rules
        ),
        hepbelt.read_ntuples(None, background, ["SR"], signal=signal, **rules),
        [
            Channel.from_histograms(
                "SR",
                None,
                {p: h[p] for p in ("tt", "w")},
                signal=h["sig"],
                variations=varied,
                **rules,
            )
        ],
    ):
        result = pickle.loads(pickle.dumps(channel)).composition
        assert {name: p.yields for name, p in result.processes.items()} == {"tt": 8, "w": 4}
        assert result.shifts == {"jes": (-2, 1), "normalization of w": (2, -2)}
        assert (result.signal_shifts, channel.efficiency_error) == ({"jes": (1, -1)}, None)


def test_a_released_pickle_is_combined_only_where_it_lost_nothing():
    (channel,), _ = pickle.loads((DATA / "version1.pickle").read_bytes())
    channel.signal = np.ones(2)
    fresh = Channel("SR", channel.observed, channel.background, channel.background_error, signal=1)
    assert hepbelt.combine(channel).upper == hepbelt.combine(fresh).upper
    channel.error_sources = {"jes": channel.background_error}
    with pytest.raises(ValueError, match="kept no signs for its errors 'jes'"):
        hepbelt.combine(channel)


def test_best_goes_by_the_expected_limit():
    result = hepbelt.limits([Channel("a", 0, 9, signal=1), Channel("b", [9, 9], [9, 1], signal=1)])
    assert result.best() == ("b", 1)
    assert "in b, bin 1" in str(result)
    with pytest.raises(ValueError, match="no bin has a signal"):
        hepbelt.limits(Channel("a", 0, 9)).best()


TABLE = (
    "channel,observed,background,background_error,signal\nA,30,25,5,4\nB,41,40,2,3\nC,9,10,1,1\n"
)
COVARIANCE = np.array([[25, 6, -1], [6, 4, 0], [-1, 0, 1]])


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("--covariance", "25,6,-1\n6,4,0\n-1,0,1\n"),
        ("--covariance", ",C,A,B\nC,1,-1,0\nA,-1,25,6\nB,0,6,4\n"),
        ("--covariance", "25\n6 4\n-1 0 1"),
        ("--correlation", "\ufeff1;0,6;-0,2\r\n0,6;1;0\r\n-0,2;0;1\r\n"),
        ("--covariance", None),
    ],
)
def test_the_command_reads_a_matrix(here, flag, text):
    (here / "t.csv").write_text(TABLE)
    (here / "m.csv").write_text(text or "", encoding="utf-8")
    write_objects("m.root", {"cov": (COVARIANCE.astype(float), np.arange(4.0), np.arange(4.0))})
    assert main(["combine", "t.csv", flag, "m.csv" if text else "m.root:cov", "-o", "r.json"]) == 0
    wanted = hepbelt.combine(hepbelt.read_table("t.csv"), covariance=COVARIANCE)
    assert hepbelt.read_limits("r.json").upper == pytest.approx(wanted.upper, rel=1e-6)


def test_a_rounded_matrix_is_taken():
    matrix = [[1, 0.71, 0.71], [0.71, 1, 0], [0.71, 0, 1]]  # an eigenvalue of -0.004
    assert hepbelt.combine(Channel("SR", [30] * 3, 30, 3, signal=1), correlation=matrix).upper > 0


@pytest.mark.parametrize("observed", [[9, 4], None])
def test_a_combination_in_every_format(tmp_path, observed):
    result = hepbelt.combine(Channel("<SR>", observed, [2, 1], 0.3, signal=[1, 2]))
    for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
        result.write(tmp_path / f"r.{suffix}")
    for suffix in ("root", "json"):
        again = hepbelt.read_limits(tmp_path / f"r.{suffix}")
        assert (again, str(again)) == (result, str(result))
    assert repr(result.expected) in (tmp_path / "r.csv").read_text()
    assert pickle.loads(pickle.dumps(result)) == result
    assert result.to_awkward().expected.to_list() == [result.expected]


def test_the_plot_crosses_the_level_at_the_limit():
    from hepbelt.plots.figures import offscreen_axes

    result = hepbelt.combine(Channel("SR", [4, 1], [2, 1], 0.3, signal=[1, 2]), method="cls")
    lines = {line.get_label(): line.get_data() for line in result.plot(offscreen_axes()).lines}
    crossings = [
        np.interp(result.upper, *lines["Observed"]),
        np.interp(result.expected, *lines["Expected"]),
    ]
    assert_allclose(crossings, 0.1, atol=0.01)
