"""Tails, tables, formulas and detectors."""

import itertools
import pickle

import numpy as np
import pytest
from exact_spectra import Case, further_kinds
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import hepbelt
from hepbelt import CrystalBall, Density, Exponential, Flat, Parameter, Peak, Spectrum


def density(shape, x, window, **values):
    return Spectrum("s", None, window, shape).densities(np.array(x), values)[1]["signal"]


@pytest.mark.parametrize("seed", [1, 4, 7, 8, 10, 13, 14, 19])
def test_fresh_spectra_agree_with_an_exact_fit(seed):
    case = Case(seed, 2e4, further_kinds(seed))
    result = hepbelt.combine(case.spectrum(), method="cls", asymptotic=True)
    z, limit = case.exact(result.upper)
    assert result.significance == pytest.approx(z, abs=0.02)
    assert result.upper == pytest.approx(limit, rel=5e-3)


def test_a_crystal_ball_is_scipys_and_may_have_two_tails():
    x, known = np.linspace(0, 10, 41), stats.crystalball(1.2, 3, 6, 0.5)
    left = CrystalBall(7, 6, 0.5, left=(1.2, 3))
    assert_allclose(density(left, x, (0, 10)), 7 * known.pdf(x), rtol=1e-12)
    binned = Spectrum("s", None, (0, 10), left, bins=x)
    assert_allclose(binned.signal, 7 * np.diff(known.cdf(x)), rtol=1e-9, atol=1e-14)

    def both(x):
        left, right = stats.crystalball(1.2, 3), stats.crystalball(0.7, 5)
        z = (x - 6) / 0.5
        return np.where(z < 0, left.pdf(z) / left.pdf(0), right.pdf(-z) / right.pdf(0))

    whole = sum(integrate.quad(both, *ends)[0] for ends in [(-np.inf, 6), (6, np.inf)])
    double = CrystalBall(1, 6, 0.5, (1.2, 3), (0.7, 5))
    assert_allclose(density(double, x, (0, 10)), both(x) / whole, rtol=1e-7)
    parts = [integrate.quad(both, *ends)[0] / whole for ends in [(0, 2), (5.8, 10)]]
    assert Spectrum("s", None, [(0, 2), (5.8, 10)], double).signal.sum() == pytest.approx(
        sum(parts)
    )


def test_a_crystal_ball_with_all_its_numbers_free():
    """Far out in alpha, rounding once made a false minimum."""
    events = stats.crystalball(1.2, 4, 5, 0.3).rvs(3000, random_state=1)
    events = events[events > 0]

    def height(p):
        known = stats.crystalball(*p)
        return -np.sum(known.logpdf(events) - np.log(known.cdf(10) - known.cdf(0)))

    alpha, power, mean, width = free = [
        Parameter(*p) for p in zip("anmw", [1, 3, 4, 0.5], strict=True)
    ]
    spectrum = Spectrum("s", events, (0, 10), CrystalBall(3000, mean, width, (alpha, power)))
    fit = hepbelt.measure(spectrum, parameters=list("anmw"))
    for parameter, value in zip(free, least(height, [1.2, 4, 5, 0.3]).x, strict=True):
        found = fit[parameter.name]
        assert found.value == pytest.approx(value, abs=0.03 * found.errors["total"][1])


def test_a_table_is_straight_between_its_points_and_0_outside():
    for table in ([2, 4, 8], [1, 3, 3]), np.array([[8, 4, 2], [3, 3, 1]]):
        assert_allclose(density(Density(16, table), [1, 3, 5, 9], (0, 10)), [0, 2, 3, 0])


def dijet(x, a, b):
    return (1 - x / 13000) ** a * (x / 13000) ** -b


def least(function, start):
    options = {"xatol": 1e-6, "fatol": 1e-7, "maxiter": 4000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


@pytest.mark.parametrize(
    "edges", [np.geomspace(1000, 9000, 31), np.array([1e3, 1.2e3, 2e3, 3e3, 9e3])]
)
def test_a_formula_is_integrated_over_wide_bins_wherever_the_fit_goes(edges):
    def means(events, a, b):
        parts = [
            integrate.quad(dijet, *ends, (a, b), epsrel=1e-10)[0]
            for ends in itertools.pairwise(edges)
        ]
        return events * np.array(parts) / sum(parts)

    counts = means(1e8, 25, 9).round()
    a, b, events = Parameter("a", 1.0), Parameter("b", 0.5), Parameter("events", 9e7)
    spectrum = Spectrum(
        "jj", (counts, edges), None, background=Density(events, lambda x: dijet(x, a, b))
    )
    fit = hepbelt.measure(pickle.loads(pickle.dumps(spectrum)), parameters=["a", "b"])
    best = least(lambda p: -stats.poisson.logpmf(counts, means(counts.sum(), *p)).sum(), [25, 9]).x
    for name, value in zip("ab", best, strict=True):
        assert fit[name].value == pytest.approx(value, abs=0.03 * fit[name].errors["total"][1])


@pytest.mark.parametrize("is_binned", [False, True])
def test_argus_with_its_end_inside_the_window(is_binned):
    """Only with bins is the likelihood smooth in the end, so that this can be free."""
    events = 5.29 * stats.argus(3).rvs(3000, random_state=1)
    events = np.r_[events[events > 4], np.random.default_rng(0).uniform(4, 5.4, 100)]
    counts, edges = np.histogram(events, 20, (4, 5.4))

    def argus(x, c, end=5.29):
        rest = np.maximum(1 - (x / end) ** 2, 0)
        return x * np.sqrt(rest) * np.exp(-c * rest)

    def height(p):
        cut = np.minimum(edges, p[2] if is_binned else 5.29)
        parts = np.array(
            [integrate.quad(argus, *x, tuple(p[1:]))[0] for x in itertools.pairwise(cut)]
        )
        if is_binned:
            return p[0] - counts @ np.log(p[0] * parts / parts.sum() + 5)
        return p[0] - np.log(p[0] * argus(events, p[1]) / parts.sum() + 100 / 1.4).sum()

    free = [Parameter("c", 3.0), *[Parameter("end", 5.32, low=5.2, high=5.4)] * is_binned]
    shapes = {"argus": Density(Parameter("n", 2000), lambda x: argus(x, *free)), "flat": Flat(100)}
    spectrum = Spectrum("B", (counts, edges) if is_binned else events, (4, 5.4), background=shapes)
    fit = hepbelt.measure(spectrum, parameters=(names := ["n", *(p.name for p in free)]))
    found = [fit[name].value for name in names]
    assert height(found) < least(height, found).fun + 0.005


def test_a_formula_equals_the_shape_that_it_restates():
    events = np.random.default_rng(2).exponential(2.0, 150)
    slope, size = Parameter("slope", 0.3), Parameter("b", 100, low=0)
    limits = [
        hepbelt.combine(Spectrum("s", events, [(0, 4), (5, 12)], Peak(5, 3, 0.2), shape), **options)
        for options in ({"asymptotic": True}, {"precision": 0.03})
        for shape in (Exponential(size, slope), Density(size, lambda x: np.exp(-slope * x)))
    ]
    assert limits[1].upper == pytest.approx(limits[0].upper, rel=1e-4)
    assert limits[3].upper == pytest.approx(limits[2].upper, abs=4 * limits[2].upper_error)


def test_a_formula_may_hold_tables_and_steps():
    tilt = Parameter("tilt", 0.0, 1.0)

    def shape(x, tilt=tilt):
        return np.interp(x, [0, 3, 10], [1, 4, 2]) * (1 + 0.1 * tilt * np.where(x > 7.3, 2, -1))

    whole = integrate.quad(shape, 0, 10, (1.5,), points=[3, 7.3])[0]
    x = np.array([0, 2.2, 7.29, 7.31, 10])
    assert_allclose(
        density(Density(1, shape), x, (0, 10), tilt=1.5), shape(x, 1.5) / whole, rtol=1e-6
    )


def test_a_detector_smears_by_the_true_value_and_then_loses_events():
    true, efficiency = ([0, 1, 6], [4, 1, 0]), ([0.2, 0.5, 8], [0, 0.6, 0.9])

    def seen(x):
        def integrand(t):
            return np.interp(t, *true) / 5 * stats.norm.pdf(x, t, 0.2 * np.sqrt(t))

        return (
            30
            * np.interp(x, *efficiency)
            * integrate.quad(integrand, 0, 6, points=[1, min(x, 5)])[0]
        )

    shape, x = Density(30, true).detected(efficiency, lambda e: 0.2 * np.sqrt(e)), [0.25, 1, 3, 6.5]
    assert_allclose(density(shape, x, (0.2, 8)), list(map(seen, x)), rtol=2e-5)
    assert_allclose(density(shape, x[1:3], (0.9, 4)), list(map(seen, x[1:3])), rtol=2e-5)


def test_events_count_before_the_detector():
    x, inside = (
        np.linspace(4, 8, 9),
        Spectrum("s", None, (4, 8), Peak(10, 3.5, 0.3).detected(0.5, 0.4)),
    )
    assert inside.signal.sum() == pytest.approx(5 * stats.norm.sf(1), rel=1e-5)
    assert_allclose(density(Flat(8).detected(lambda e: e / 10), x, (4, 8)), x / 5, rtol=1e-9)
    assert_allclose(density(Flat(20).detected(1, 0.1, (0, 10)), x, (4, 8)), 2, rtol=1e-5)
    lognormal = stats.lognorm(0.5, 0, 5)
    assert_allclose(
        density(Density(1, lognormal).detected(0.5), x, (4, 8)), lognormal.pdf(x) / 2, rtol=1e-5
    )
    with pytest.warns(hepbelt.HepbeltWarning, match="0 outside its table, which runs from 4 to 6"):
        assert_allclose(density(Flat(4).detected(([4, 6], [1, 1])), [5, 7], (4, 8)), [1, 0])


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (CrystalBall(1, 5, 1), "needs a tail"),
        (CrystalBall(1, 5, 1, (1, 0.5)), "left power of 'signal' .* must be above 1"),
        (CrystalBall(1, 5, 1, right=2), "pair"),
        (Density(1, ([1, 2, 3], [1, 2, 3, 4, 5])), "one y for each"),
        (Density(1, ([1, 3, 2], [1, 2, 3])), "turns back at x = 3"),
        (Density(1, ([1, 2], [1, -2])), "cannot be negative"),
        (Density(1, 3.0), "or a table"),
        (Density(1, lambda x: x ** -Parameter("a", 2.0)), "must be finite"),
        (Flat(1).detected(resolution=1), "needs a true_range"),
        (Flat(1).detected(60), "fraction"),
        (Flat(1).detected(1, np.sqrt, (-1, 5)), "resolution of 'signal' .* is nan at -1"),
        (Peak(1, Parameter("m", 5), 1).detected(0.5), "only a fixed shape"),
    ],
)
def test_bad_shapes_are_named(shape, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Spectrum("s", None, (0, 10), shape)


def test_bins_serve_the_checks_and_leave_the_limit_alone():
    rng = np.random.default_rng(3)
    events = 0.03 + np.r_[rng.exponential(0.03, 400), rng.uniform(0, 15, 40)]
    background = {"steep": Exponential(400, 33), "flat": Flat(40)}
    default, given = (
        Spectrum("s", events, (0.03, 16), Exponential(5, 3), background, bins=bins)
        for bins in (None, [0, 0.05, 0.1, 1])
    )
    assert default.observed.max() < 0.15 * len(events)
    assert default.plot().get_xscale() == "log"
    assert given.axes[0].edges == (0.03, 0.05, 0.1, 1, 16)
    check = hepbelt.diagnose(given, asymptotic=True)
    assert_allclose(check.yields["s"].data, np.histogram(events, given.axes[0].edges)[0])
    assert (
        hepbelt.combine(default, asymptotic=True).upper
        == hepbelt.combine(given, asymptotic=True).upper
    )
    with pytest.raises(ValueError, match="rising edges"):
        Spectrum("s", events, (0, 16), Flat(1), bins=[3, 1])


def test_a_search_file_states_every_shape(here):
    (here / "d").mkdir()
    (here / "d/rates.csv").write_text("Energy [keV],m2,m5\n0,4,2\n1,1,1.5\n6,0,0\n")
    (here / "d/s.toml").write_text("""
points = [2, 5]
[spectrum]
events = [0.4, 0.7, 1.1, 2.5, 4.0, 5.1]
window = [0.2, 8]
bins = [0.2, 1, 8]
[spectrum.signal]
shape = "density"
events = "point"
file = "rates.csv"
x = "energy"
y = "m{point}"
efficiency = { x = [0.2, 0.5, 8], y = [0, 0.6, 0.9] }
resolution = "0.2 * sqrt(x)"
[spectrum.background]
power = { shape = "density", events = 4, formula = "x^-index" }
line = { shape = "crystal_ball", events = 1, mean = 5, width = 0.2, left = [1.5, "2 * index"] }
[parameters]
index = { value = 1.5, error = 0.2 }
""")
    index = Parameter("index", 1.5, 0.2)
    signal = Density(5, ([0, 1, 6], [2, 1.5, 0]))
    signal = signal.detected(([0.2, 0.5, 8], [0, 0.6, 0.9]), lambda e: 0.2 * np.sqrt(e))
    background = {
        "power": Density(4, lambda x: x**-index),
        "line": CrystalBall(1, 5, 0.2, (1.5, 2 * index)),
    }
    same = Spectrum("s", [0.4, 0.7, 1.1, 2.5, 4.0, 5.1], (0.2, 8), signal, background)
    scan = hepbelt.load_search("d/s.toml", asymptotic=True).scan()
    assert scan[5]["upper"] == pytest.approx(hepbelt.combine(same, asymptotic=True).upper, rel=1e-5)
