"""Unbinned spectra, against iminuit, a literal construction, fine bins and GERDA."""

import pickle

import numpy as np
import pytest
from making import write_events
from numpy.testing import assert_allclose
from scipy import stats

import hepbelt
from hepbelt import Channel, Density, Exponential, Flat, Parameter, Peak, Polynomial, Spectrum
from hepbelt.cli.main import main

P = Parameter


def falling(count, peak, seed=1):
    rng = np.random.default_rng(seed)
    events = stats.truncexpon(2.4, 100, 25).rvs(count, rng)
    return np.r_[events, rng.normal(125, 2, peak)]


def with_peak(events, signal):
    background = Exponential(
        P("b", 1000.0 if events is None else len(events), low=0), P("slope", 0.03)
    )
    return Spectrum("mass", events, (100, 160), signal, background)


@pytest.mark.parametrize("count", [300, 100_000])
def test_a_fit_is_iminuits_extended_unbinned_one(count):
    import iminuit
    from iminuit.cost import ExtendedUnbinnedNLL

    size = int(8 * count**0.5)
    events = falling(count, size)

    def density(x, strength, b, slope, mean, width):
        smooth = b * slope * np.exp(-slope * (x - 100)) / -np.expm1(-60 * slope)
        return b + size * strength, smooth + size * strength * stats.norm.pdf(x, mean, width)

    minuit = iminuit.Minuit(ExtendedUnbinnedNLL(events, density), 1, count, 0.04, 125, 2)
    minuit.tol = 1e-3
    minuit.migrad().minos()
    signal = Peak(size, P("mean", 140, low=110, high=150), P("width", 2.5))
    fit = hepbelt.measure(with_peak(events, signal))
    for name, error in minuit.merrors.items():
        wanted = minuit.values[name] + np.array([0, error.lower, error.upper])
        assert_allclose(fit[name][:3], wanted, atol=0.02 * error.upper)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "width"), [(1000, 2.0), (400, 0.3)])
def test_a_peak_that_can_hide_by_growing_wide_is_found(size, width):
    rng = np.random.default_rng(0)
    events = np.r_[stats.truncexpon(2.4, 100, 25).rvs(100_000, rng), rng.normal(125, width, size)]
    spectrum = with_peak(events, Peak(1000, P("mean", 124, low=110, high=150), P("width", 2.5)))
    with pytest.warns(UserWarning, match="width of the peak is free"):
        result = hepbelt.combine(spectrum, asymptotic=True)
    fit = hepbelt.measure(spectrum, "strength", cl=0.9)["strength"]
    assert_allclose([result.best, result.lower, result.upper], fit[:3], rtol=2e-3)
    assert abs(result.parameters["width"].value - width) < 3 * result.parameters["width"].error


def test_fine_bins_approach_the_unbinned_answer():
    events, signal = falling(1000, 15), Peak(20, P("scale", 125, 0.5), 2)
    background = Exponential(P("b", 1000, low=0), P("slope", 0.03))
    binned = Spectrum("mass", np.histogram(events, 5000, (100, 160)), None, signal, background)
    limits = [hepbelt.combine(s, asymptotic=True) for s in (with_peak(events, signal), binned)]
    assert limits[0].upper == pytest.approx(limits[1].upper, rel=0.005)
    assert limits[0].expected == pytest.approx(limits[1].expected, rel=0.005)


@pytest.mark.parametrize("method", ["unified", "alternative", "cls", "upper", "central"])
def test_without_a_shape_it_is_a_counting_experiment(method):
    spectrum = Spectrum("flat", [1, 2, 3, 7, 8.5], [(0, 4), (6, 10)], Flat(1), Flat(3))
    result = hepbelt.combine(spectrum, method=method)
    wanted = hepbelt.interval(5, 3, method=method).upper
    assert result.upper == pytest.approx(wanted, abs=3 * result.upper_error + 0.02)


def test_the_limit_is_that_of_a_literal_construction():
    events, b, rng = np.array([3.0, 21.5, 48.7, 52.4, 80.0, 93.0]), 8.0, np.random.default_rng(5)
    result = hepbelt.combine(Spectrum("s", events, (0, 100), Peak(1, 50, 2), Flat(b)))
    grid = np.r_[result.upper, np.linspace(0, 25, 251)]

    def statistic(x):
        logs = np.log(b / 100 + np.outer(grid, stats.norm.pdf(x, 50, 2))).sum(axis=1) - grid
        return logs[0] - logs.max()

    toys = [
        statistic(
            np.r_[rng.uniform(0, 100, rng.poisson(b)), rng.normal(50, 2, rng.poisson(grid[0]))]
        )
        for _ in range(8000)
    ]
    assert np.mean(toys <= statistic(events)) == pytest.approx(0.1, abs=0.012)


def test_every_kind_of_shape_is_normalised_in_a_window_with_a_gap():
    window, x = [(0, 4), (5, 10)], np.array([0.5, 3.0, 9.0])
    slopes = [
        Polynomial(7, [1, 3]),
        Density(7, lambda x: 5 + x),
        Density(7, stats.trapezoid(1, 1, -5, 20)),
    ]
    for shape in slopes:
        (density,) = Spectrum("s", [], window, None, shape).densities(x)[0].values()
        assert_allclose(density, 7 * (5 + x) / 90.5, rtol=1e-6)
    steps = Spectrum(
        "s", [], window, None, Density(9, (np.array([4.0, 12]), np.array([0.0, 4, 10])))
    )
    assert_allclose(steps.densities(x)[0]["background"], np.array([1, 1, 2]) * 9 / 14)
    assert Spectrum("s", [], (0, 10), Peak(2, 10, 1), Flat(1)).signal.sum() == pytest.approx(1)


def test_it_shares_parameters_with_a_counting_channel():
    def limit(first):
        control = hepbelt.StatisticalModel(Channel("CR", 40, 10.0, signal=0)).with_free_factor("k")
        return hepbelt.combine([first, *control], asymptotic=True).upper

    counted = hepbelt.StatisticalModel(Channel("SR", 3, 1.0, signal=1)).with_free_factor(
        "k", "background"
    )
    spectrum = Spectrum("SR", [1, 2, 3], (0, 4), Flat(1), Flat(P("k", 1, low=0)))
    assert limit(spectrum) == pytest.approx(limit(counted[0]), rel=1e-4)


def test_everything_takes_a_spectrum(here):
    import matplotlib.pyplot as plt

    events = falling(400, 0)
    spectrum = with_peak(np.r_[events, 20], Peak(10, 125, 2))
    model = hepbelt.StatisticalModel(pickle.loads(pickle.dumps(spectrum))).with_normalization_error(
        "e", 0.1, "signal"
    )
    result = hepbelt.combine(model, asymptotic=True)
    assert "1 of the events of 'mass' lie outside" in str(result)
    hybrid = hepbelt.combine(model, toys="hybrid", precision=0.05)
    assert hybrid.upper == pytest.approx(result.upper, rel=0.15)
    blinded = hepbelt.combine(with_peak(None, Peak(10, 125, 2)), asymptotic=True)
    assert np.isnan(blinded.upper)
    assert blinded.expected > result.expected
    check = hepbelt.diagnose(model, precision=0.05)
    assert check.p_value > 0.01
    assert check.yields["mass"].total_after.sum() == pytest.approx(400, abs=0.1)
    assert "Signal at its limit" in spectrum.plot(result).get_legend_handles_labels()[1]
    plt.close("all")
    sizes = np.linspace(0, 30, 16)
    by_point = {size: with_peak(events, Peak(size, 125, 2)) for size in sizes[1:]} | {
        0: with_peak(events, Peak(1e-6, 125, 2))
    }
    regions = [
        hepbelt.confidence_region(by_point, asymptotic=True),
        hepbelt.confidence_region(spectrum, grid={"strength": sizes / 10}, asymptotic=True),
    ]
    assert_allclose(regions[0].p_value, regions[1].p_value, atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan], (0, 9), None, Flat(1)), "event 1 of spectrum 's' is NaN"),
        (([1], (9, 9), None, Flat(1)), "is empty"),
        (([1], [(0, 5), (4, 9)], None, Flat(1)), "overlaps itself"),
        (([1], (0, 9), Peak(1, 2, 0), Flat(1)), "width of 'signal'.* must be positive"),
        (([1], (0, 9), None, Density(1, lambda x: x - 3)), "cannot be negative"),
        (([1], (0, 9), None, Polynomial(1, [3, -1])), "is negative"),
        (([1], (0, 9), None, Density(1, lambda x: 0 * x)), "integrates to 0"),
        (([1], (0, 9), None, Density(1, lambda x: 1.0 * (x > 5))), "is 0 at the event at 1"),
        (([[1, 0.5], [2, 0.7]], (0, 9), None, Flat(1)), "cannot be weighted"),
        ((np.broadcast_to(1.0, 10**8), (0, 9), None, Flat(1)), "the limit is 50,000,000"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        Spectrum("s", *arguments)


SEARCH = """
parameters."index_{group}" = {value = 0.01, low = 0}
[spectrum]
name = "part_{id}"
table = "parts.csv"
events = {file = "%s", variable = "energy", cut = "good", match = "id"}
window = [0, 100]
signal = {shape = "peak", events = "0.5 * exposure", mean = "50 - bias", width = "width"}
background = {shape = "flat", events = "index_{group} * 100 * exposure"}
"""


@pytest.mark.parametrize("file", ["events.csv", "events.parquet", "TTree.root", "RNTuple.root"])
def test_a_search_file_has_a_spectrum_for_each_row(here, file):
    import pandas as pd

    events = {"energy": [10.0, 51.0, 70.0, 49.0], "id": [1, 1, 2, 2], "good": [1, 1, 1, 0]}
    if file.endswith("root"):
        write_events(file, events, kind=file.removesuffix(".root"))
    else:
        getattr(pd.DataFrame(events), f"to_{file.partition('.')[2]}")(file, index=False)
    (here / "parts.csv").write_text(
        "id,group,exposure,bias,width\n1,a,2,0.5,1\n2,a,3,0,2\n3,b,1,0,2"
    )
    (here / "s.toml").write_text(SEARCH % file)
    rows = [([10, 51], "a", 2, 49.5, 1), ([70], "a", 3, 50, 2), ([], "b", 1, 50, 2)]
    spectra = [
        Spectrum(
            str(k),
            x,
            (0, 100),
            Peak(size / 2, mean, width),
            Flat(P(group, 0.01, low=0) * 100 * size),
        )
        for k, (x, group, size, mean, width) in enumerate(rows)
    ]
    assert main("combine s.toml --asymptotic -o r.json".split()) == 0
    assert hepbelt.read_limits("r.json").upper == pytest.approx(
        hepbelt.combine(spectra, asymptotic=True).upper, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "upper", "error"),
    [("unified", 0.54162, 0.0018), ("alternative", 0.67216, 0.002), ("cls", 0.65827, 0.002)],
)
def test_gerda(samples, method, upper, error):
    from gerda import gerda

    result = hepbelt.combine(gerda(samples), method=method)
    assert result.upper == pytest.approx(upper, abs=3 * np.hypot(error, result.upper_error))


@pytest.mark.slow
def test_peaks_at_rest_give_the_limit_of_peaks_that_move(monkeypatch):
    def partition(k):
        mean, width = P(f"mean_{k}", 50, 0.33), P(f"width_{k}", 1, 0.11)
        peak = Peak(1 + 0.1 * (k + 1) * P("efficiency", 0, 1, -2, 2), mean, width)
        events = [5.0, 20.0, 80.0, 95.0] + [51.0] * (k == 0)
        return Spectrum(f"p{k}", events, (0, 100), peak, Flat(P("b", 4, low=0)))

    model = [partition(k) for k in range(4)]
    at_rest = hepbelt.combine(model, precision=0.005)
    monkeypatch.setattr("hepbelt.computing.analysis.for_the_data", lambda _, models: models)
    moving = hepbelt.combine(model, precision=0.005, seed=1)
    assert at_rest.best == pytest.approx(moving.best, rel=1e-4)
    assert abs(at_rest.upper - moving.upper) < 3 * np.hypot(at_rest.upper_error, moving.upper_error)


@pytest.mark.slow
def test_gerda_with_all_its_errors(samples):
    """The reference is from a fit in which all 824 errors of the peaks act."""
    from gerda import gerda

    result = hepbelt.combine(gerda(samples, with_errors=True), asymptotic=True)
    assert result.upper == pytest.approx(0.43649, rel=1e-3)
