"""`confidence_region`, against reference values, `combine` and plain toys."""

import csv
import pickle
import runpy
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import plain_toys
import pytest
import uproot
from making import hepdata_complaints
from numpy.testing import assert_allclose
from processes import PROJECT
from small_searches import normsys, workspace

import hepbelt
from hepbelt import Channel, confidence_region
from hepbelt.cli.main import main
from hepbelt.plots.figures import offscreen_axes

DATA = PROJECT / "tests/data"
NEUTRINOS = runpy.run_path(str(PROJECT / "examples/neutrino_oscillation.py"))
ORDERINGS = ["unified", "alternative"]
TWO_BINS = Channel("SR", [6, 4], [2.5, 0.8], [0.6, 0.3])
COUPLINGS = {"c": np.linspace(-3, 3, 121)}


def coupled(c):
    return [1.1 * (c - 0.4) ** 2, 0.5 * (c + 0.5) ** 2]


@pytest.mark.parametrize("method", ORDERINGS)
def test_the_exact_reference(method):
    wanted = np.genfromtxt(DATA / "region_coupling.csv", delimiter=",", names=True)[method]
    region = confidence_region(TWO_BINS, signal=coupled, grid=COUPLINGS, method=method)
    assert_allclose(region.p_value, wanted, atol=1e-6)
    assert not region.p_value_error.any()
    assert len(region.intervals()) == 2
    assert "2 parts" in str(region)


@pytest.mark.parametrize("column", [*ORDERINGS, "wilks"])
def test_the_neutrino_reference(column):
    rows = list(csv.DictReader((DATA / "region_neutrinos.csv").read_text().splitlines()))
    options = {"asymptotic": True} if column == "wilks" else {"method": column}
    for observed in {row["observed"] for row in rows}:
        channel = Channel("detector", list(map(int, observed.split())), 100)
        region = confidence_region(
            channel, signal=NEUTRINOS["signal"], grid=NEUTRINOS["GRID"], **options
        )
        for row in (row for row in rows if row["observed"] == observed):
            place = int(row["sin2_index"]), int(row["dm2_index"])
            error = np.hypot(region.p_value_error[place], 1e-4 if column == "wilks" else 0.0015)
            assert region.p_value[place] == pytest.approx(float(row[column]), abs=3.5 * error)
        is_near = (region.p_value > 0.05) & (region.p_value < 0.2)
        assert (region.p_value_error <= 0.03 * region.p_value)[is_near].all()


@pytest.mark.parametrize("method", ORDERINGS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"correlation": 0.7, "efficiency_error": 0.1},
        {"nuisances": "profile", "efficiency_error": 0.1},
    ],
)
def test_on_a_fine_grid_of_strengths_it_is_the_interval_of_combine(method, options):
    channel = Channel("SR", [19, 12], [10.0, 6.0], [1.0, 0.8], signal=[2.0, 1.5])
    wanted = hepbelt.combine(channel, method=method, **options)
    grid = {"mu": np.linspace(0, 18, 181)}
    region = confidence_region(
        channel, signal=lambda mu: mu * channel.signal, grid=grid, method=method, **options
    )
    intervals = region.intervals()
    assert (intervals[0].low, intervals[-1].high) == pytest.approx(
        (wanted.lower, wanted.upper), abs=0.15
    )
    assert np.all(region.p_value[:10] < 0.03)
    assert region.best == pytest.approx(wanted.best, abs=0.06)
    assert region.intervals(expected=True)[-1].high == pytest.approx(wanted.expected, rel=0.1)


@pytest.mark.parametrize(
    "seed", [3, pytest.param(8, marks=pytest.mark.slow), pytest.param(12, marks=pytest.mark.slow)]
)
def test_profiled_cards_against_plain_toys(tmp_path, seed):
    search, points = plain_toys.realistic_search(seed), {}
    (tmp_path / "card.txt").write_text(search.card())
    limit = hepbelt.combine(hepbelt.read_datacard(tmp_path / "card.txt"), asymptotic=True).upper
    for mu in np.linspace(0.001, 3, 31) * limit:
        scaled = plain_toys.Search(**vars(search) | {"signal": mu * search.signal})
        (tmp_path / "card.txt").write_text(scaled.card())
        points[mu] = hepbelt.read_datacard(tmp_path / "card.txt")
    region = confidence_region(points, precision=0.05)
    p, noise = plain_toys.p_value(
        plain_toys.Profiled(search), "unified", region.points[10], 4 * limit, 4000
    )
    assert region.p_value[10] == pytest.approx(
        p, abs=3.5 * np.hypot(noise, region.p_value_error[10])
    )


def test_signals_whose_errors_differ_from_point_to_point():
    def at(signal, error):
        modifiers = [normsys(f"theory {error}", 1 + error, 1 / (1 + error))]
        return hepbelt.read_workspace(workspace([signal], [20], [20], on_signal=modifiers))

    points = {0: at(1e-6, 0.01), 15: at(15, 0.01), 16: at(15, 0.5)}
    with pytest.warns(hepbelt.HepbeltWarning, match="the grid decides"):
        regions = [confidence_region(points, nuisances=how) for how in ("average", "profile")]
    for region in regions:
        assert region.p_value[2] > 3 * region.p_value[1]


@pytest.mark.parametrize("nuisances", ["average", "profile"])
def test_a_negative_signal_is_taken_off_the_background(nuisances):
    """The error on the signal must not matter then, nor how the total is split."""
    grid, options = {"x": np.linspace(-12, 0, 25)}, {"nuisances": nuisances, "precision": 0.05}
    lowered = confidence_region(
        Channel("SR", 33, 40, 2), signal=lambda x: x, grid=grid, efficiency_error=0.3, **options
    )
    raised = confidence_region(
        Channel("SR", 33, 28, 2), signal=lambda x: x + 12, grid=grid, **options
    )
    errors = np.hypot(lowered.p_value_error, raised.p_value_error)
    assert np.all(np.abs(lowered.p_value - raised.p_value) < 4 * errors + 0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hepbelt.HepbeltWarning")
@pytest.mark.parametrize("shared", [0.0, 0.15])
def test_coverage_beside_that_of_wilks(shared):
    """A phase that the data can hardly tell gives Wilks' theorem the wrong degrees of freedom."""
    phases, rng, covered = np.arange(8)[:, None], np.random.default_rng(1), []

    def signal(amplitude, frequency):
        return amplitude * np.sin(frequency * (phases[:, 0] + 1)) ** 2

    grid = {"amplitude": np.linspace(0, 24, 9), "frequency": np.linspace(0.2, 1.5, 12)}
    for _ in range(150):
        counts = rng.poisson(20 * (1 + shared * rng.normal()) + signal(3.0, grid["frequency"][5]))
        channel = Channel("SR", counts, 20, 20 * shared)
        options = {"signal": signal, "grid": grid, "correlation": 1, "cl": 0.68, "precision": 0.15}
        regions = (
            confidence_region(channel, asymptotic=wilks, **options) for wilks in (False, True)
        )
        covered.append([region.p_value[1, 5] > 0.32 for region in regions])
    ours, wilks = np.mean(covered, axis=0)
    print(f"coverage at 68 %: {ours:.2f}, and with Wilks' theorem {wilks:.2f}")
    assert ours == pytest.approx(0.68, abs=3 * (0.68 * 0.32 / 150) ** 0.5)


@pytest.mark.parametrize("nuisances", ["average", "profile"])
def test_workers_and_executors_change_nothing(nuisances):
    options = {"signal": coupled, "grid": COUPLINGS, "correlation": 0.5, "precision": 0.1}
    wanted = confidence_region(TWO_BINS, nuisances=nuisances, **options)
    assert confidence_region(TWO_BINS, nuisances=nuisances, workers=2, **options) == wanted
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert confidence_region(TWO_BINS, nuisances=nuisances, executor=pool, **options) == wanted


@pytest.mark.parametrize("options", [{}, {"asymptotic": True}])
def test_blinding_injecting_and_fixing(options):
    options = {"signal": coupled, "grid": COUPLINGS, **options}
    blinded = Channel("SR", None, [2.5, 0.8], [0.6, 0.3])
    region = confidence_region(blinded, expected_at=2.0, **options)
    assert region.best is None
    assert np.isnan(region.p_value).all()
    assert "Blinded: 'SR'" in str(region)
    injected = confidence_region(blinded, expected_at={"c": 2.0}, inject=1, **options)
    assert_allclose(injected.intervals(), region.intervals(expected=True), atol=0.1)
    fixed = confidence_region(TWO_BINS, fix="*", **options)
    assert_allclose(
        fixed.p_value,
        confidence_region(Channel("SR", [6, 4], [2.5, 0.8]), **options).p_value,
        atol=1e-6,
    )


@pytest.mark.parametrize("options", [{}, {"asymptotic": True}])
def test_a_poor_fit_and_a_coarse_grid_are_reported(options):
    channels = [TWO_BINS, Channel("CR", 300, 100, 5)]
    with pytest.warns(hepbelt.HepbeltWarning, match="300 events are seen in bin 0 of channel 'CR'"):
        region = confidence_region(
            channels, signal=lambda c: [coupled(c), [0]], grid=COUPLINGS, **options
        )
    assert region.flags == hepbelt.Flag.POOR_FIT
    with pytest.warns(hepbelt.HepbeltWarning, match="the grid decides"):
        confidence_region(
            Channel("SR", 100, 100), signal=lambda s: s, grid={"s": [0, 40, 80]}, **options
        )


def broken(c):
    return 1 / (c - 1) * np.ones(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal": broken}, "failed at c=1: ZeroDivisionError"),
        ({"signal": lambda c: [c]}, "at c=0, the signal function gives 1 numbers, but .* 2 bins"),
        ({"signal": lambda c: [1, np.nan if c else 1]}, "at c=1, the signal is nan in bin 1"),
        ({"signal": lambda c: [-2 * c, 1]}, "at c=2, the expected count is -1.5 in bin 0"),
        ({"signal": lambda c: [0, 0]}, "the signal is 0 in all bins at all points"),
        ({"grid": {"c": [0, 1, 1]}}, "has the value 1 more than once"),
        ({"grid": {"a": np.arange(1000), "b": np.arange(1000)}}, "the limit is 100,000"),
        ({"method": "cls"}, "'cls' has no meaning for a region"),
        ({"method": "alternative", "asymptotic": True}, "has no Alternative form"),
        ({"inject": 1}, "name its point with expected_at"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        confidence_region(TWO_BINS, **{"signal": coupled, "grid": {"c": [0, 1, 2]}} | options)


def test_points_must_share_their_data_and_backgrounds():
    for other, field in (
        (Channel("SR", 4, 2, signal=2), "observed"),
        (Channel("SR", 3, 1, signal=2), "background"),
    ):
        with pytest.raises(ValueError, match=f"{field} in bin 0 of channel 'SR' is . at point 2"):
            confidence_region({1: Channel("SR", 3, 2, signal=1), 2: other})


@pytest.fixture(scope="module")
def regions():
    """A circle in a plane, two intervals, and names."""
    grid = {"x": np.linspace(-4, 4, 33), "y": np.linspace(4, -4, 41)}
    plane = Channel("SR", [10_000, 10_000], 10_000)
    named = {f"model {s}": Channel("SR", 4, 3, signal=s) for s in (1, 2, 9)}
    options = {"cl": [0.9, 0.68], "titles": ["m_{#mu} [GeV]", "50% & $y"], "asymptotic": True}
    return [
        confidence_region(plane, signal=lambda x, y: [100 * x, 100 * y], grid=grid, **options),
        confidence_region(TWO_BINS, signal=coupled, grid=COUPLINGS),
        confidence_region(named),
    ]


def test_contours_and_histograms(regions):
    circle = regions[0]
    for cl in (0.9, 0.6, 0.99):
        (line,) = circle.contours(cl)
        assert_allclose(np.hypot(*line.T), np.sqrt(-2 * np.log(1 - cl)), rtol=0.02)
        assert line[0].tolist() == line[-1].tolist()
    histogram = circle.to_hist()
    assert_allclose(histogram.axes[1].centers, circle.grid["y"][::-1], atol=1e-12)
    assert_allclose(histogram.values(), circle.p_value[:, ::-1])
    assert circle.to_awkward().p_value.to_list() == circle.p_value.ravel().tolist()
    assert regions[2].accepted() == ["model 1", "model 2"]


def test_files_and_plots(regions, here):
    for number, region in enumerate(regions):
        for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
            region.write(f"{number}.{suffix}")
        assert (
            hepbelt.read_limits(f"{number}.root") == hepbelt.read_limits(f"{number}.json") == region
        )
        assert pickle.loads(pickle.dumps(region)) == region
        assert (
            hepdata_complaints(f"{number}.zip") + hepdata_complaints(table=f"{number}.yaml") == []
        )
        assert len((here / f"{number}.csv").read_text().splitlines()) == 1 + len(region.points)
        assert "Best fit" in region.plot(offscreen_axes()).get_legend_handles_labels()[1]
    with uproot.open("0.root") as file:
        assert_allclose(file["p_value"].values(), regions[0].p_value[:, ::-1])
        assert file["contour_90"].num_entries == len(regions[0].contours()[0])


def test_its_latex_compiles(regions, here, pdflatex):
    for number, region in enumerate(regions):
        region.write(f"{number}.tex")
    body = r"\input{0}\par\input{1}\par\input{2}"
    (here / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    subprocess.run([pdflatex, "-halt-on-error", "all.tex"], check=True, capture_output=True)


def test_the_command(here, capsys):
    rows = [f"{c:.1f},SR,9,2,{4 * c * c}" for c in np.linspace(-3, 3, 61)]
    (here / "t.csv").write_text("\n".join(["point,channel,observed,background,signal", *rows]))
    flags = "--titles Coupling --cl 90%,68% --expected-at -1.5 -o r.root --plots plots"
    assert main(["region", "t.csv", *flags.split()]) == 0
    assert "2 parts" in capsys.readouterr().out
    assert (here / "plots/region.png").exists()
    wanted = confidence_region(
        hepbelt.read_table("t.csv"), titles="Coupling", cl=[0.9, 0.68], expected_at=-1.5
    )
    assert hepbelt.read_limits("r.root") == wanted


@pytest.mark.filterwarnings("ignore:.*grid")
@pytest.mark.parametrize("how", [{"asymptotic": True}, {"nuisances": "average"}])
def test_a_function_gives_the_region_of_its_points_one_by_one(how):
    """The signal's own errors scale with it, also in a bin where the nominal one is 0."""

    def model(signal):
        channel = hepbelt.Channel("SR", [9, 4, 3], {"top": [4.0, 2.0, 1.0]}, 0.3, signal=signal)
        model = hepbelt.StatisticalModel(channel).with_normalization_error("eff", 0.3, "signal")
        return model.with_normalization_error("lumi", 0.05)

    def signal(c):
        return [3 * c, c * c, abs(c - 1)]

    grid = np.linspace(0.25, 4, 16).tolist()
    whole = hepbelt.confidence_region(model(signal(1.0)), signal=signal, grid={"c": grid}, **how)
    apart = hepbelt.confidence_region({c: model(signal(c)) for c in grid}, **how)
    allowed = 4 * np.hypot(whole.p_value_error, apart.p_value_error) + 1e-4
    assert (np.abs(whole.p_value - apart.p_value) < allowed).all()


@pytest.mark.filterwarnings("ignore:.*grid")
def test_a_region_warns_where_profiling_would_be_stronger():
    channel = hepbelt.Channel("SR", [100, 10_000], [100.0, 10_000.0], [30.0, 3000.0])
    grid = {"s": np.linspace(0, 100, 11)}
    with pytest.warns(hepbelt.HepbeltWarning, match="averaging gives a weak limit"):
        hepbelt.confidence_region(
            channel, signal=lambda s: [s, 0], grid=grid, correlation=1.0, precision=0.2
        )
