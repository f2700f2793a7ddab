"""Spectra whose integrals or pooled events are hard, against exact unbinned fits."""

import itertools

import numpy as np
import pytest
from exact_spectra import Case
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hepbelt
from hepbelt import Channel, Density, Exponential, Flat, Peak, Polynomial, Spectrum
from hepbelt import Parameter as P

pytestmark = pytest.mark.filterwarnings("ignore:the model fits the data poorly")


def quick(spectrum):
    return hepbelt.combine(spectrum, asymptotic=True, method="cls")


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k % 7 > 0)) for k in range(36)]
)
def test_every_pair_of_shapes_gives_the_exact_unbinned_fit(seed):
    case = Case(seed, most_events=30_000)
    result = quick(case.spectrum())
    z, limit = case.exact(result.upper)
    assert result.significance == pytest.approx(z, abs=0.02)
    assert result.upper == pytest.approx(limit, rel=0.005)


def test_a_second_minimum_with_a_steep_background_is_found():
    """The signal takes all events but the lowest, in a narrow range of strengths."""
    case = Case(1123)
    result = quick(case.spectrum())
    assert_allclose([result.significance, result.upper], case.exact(result.upper), rtol=0.005)


def test_a_histogram_as_a_signal_is_that_channel():
    events, contents = 100 * np.random.default_rng(0).random(200_000), np.zeros(20)
    contents[5:8] = 1, 3, 1
    counts, edges = np.histogram(events, 20, (0, 100))
    ours = quick(Spectrum("s", events, (0, 100), Density(100, (contents, edges)), Flat(200_000)))
    binned = quick(Channel("s", counts, 10_000.0, signal=20 * contents))
    assert ours.significance == pytest.approx(0.26, abs=0.005)
    assert_allclose([ours.upper, ours.expected], [binned.upper, binned.expected], rtol=1e-4)


def test_few_events_in_a_histogram_tie_as_in_that_channel():
    signal, edges = np.array([1.0, 1.1, 0.2]), np.arange(4.0)
    spectrum = Spectrum("s", [0.5, 2.2], (0, 3), Density(2.3, (signal, edges)), Flat(1.5))
    result, exact = (
        hepbelt.combine(spectrum),
        hepbelt.combine(Channel("s", [1, 0, 1], 0.5, signal=signal)),
    )
    assert result.upper == pytest.approx(exact.upper, abs=3 * result.upper_error)


@pytest.mark.parametrize("high", [10, 16, 1e4])
def test_a_steep_background_in_a_wide_window(high):
    events = -np.log((np.arange(400) + 0.5) / 400) / 50
    background = Exponential(P("b", 300, low=0), P("slope", 60))
    result = quick(
        Spectrum("s", events, (0, high), Density(1, lambda x: np.exp(-25 * x)), background)
    )
    assert result.significance < 0.02
    assert result.parameters["slope"].value == pytest.approx(1 / events.mean(), rel=1e-4)


def test_a_wide_last_bin_expects_its_exact_integral():
    data = np.array([632.0, 233, 86, 31, 18]), np.array([100.0, 150, 200, 250, 300, 3000])
    spectrum = Spectrum("s", data, None, Peak(10, 1000, 50), Exponential(1000, 0.02))
    assert spectrum.background[-1] == pytest.approx(1000 * np.exp(-4), rel=1e-12)
    assert quick(spectrum).significance == 0


def test_a_power_law_over_five_decades():
    events = stats.pareto(1.7).rvs(20_000, random_state=2)
    background = Density(P("b", 20_000, low=0), stats.pareto(1.7))
    result = quick(Spectrum("s", events, (1, 1e5), Peak(10, 50, 3), background))
    assert result.best == pytest.approx(0.127, abs=0.002)


@pytest.mark.parametrize("slope", [-1e4, -3.0, -1e-9, 0.0, 0.04, 100.0])
def test_an_exponential_has_its_closed_form(slope):
    import mpmath

    edges = np.array([0.0, 0.01, 1.0, 15.99, 16.0])
    ours = Spectrum("s", (np.zeros(4), edges), None, None, Exponential(2, slope)).background
    with mpmath.workdps(40):
        ends = [mpmath.exp(-mpmath.mpf(slope) * x) if slope else x for x in edges]
        wanted = [float(2 * (b - a) / (ends[-1] - ends[0])) for a, b in itertools.pairwise(ends)]
    assert_allclose(ours, wanted, rtol=1e-9, atol=1e-300)


def test_an_event_far_out_in_a_tail_counts_in_full():
    events = np.r_[0.1, 0.5, 1.5, 90.0]
    result = quick(Spectrum("s", events, (0, 100), Peak(1, 90, 1), Exponential(3, 1.0)))
    ratio = stats.norm.logpdf(0) - (np.log(3) - 90) - 1
    assert result.significance == pytest.approx(np.sqrt(2 * ratio), abs=1e-3)


def test_rounding_makes_no_density_negative():
    backgrounds = {"line": Peak(1000, 20.0, 1.0), "flat": Flat(200)}
    spectrum = Spectrum("a", [5.0, 20.0, 70.0], (0, 100), Peak(10, 60.0, 1.0), backgrounds)
    assert spectrum.background.sum() == pytest.approx(1200)


def test_a_line_between_the_probes_is_found_by_its_events():
    def lines(x):
        return stats.norm.pdf(x, 20, 1) + stats.norm.pdf(x, 60.00007, 1e-6)

    spectrum = Spectrum("s", [60.00007], (0, 100), Density(2, lines), Flat(1))
    assert spectrum.densities(np.array([20.0]))[1]["signal"] == pytest.approx(
        stats.norm.pdf(0), rel=1e-5
    )


def test_a_shape_that_cannot_be_resolved_is_named():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="'signal' in spectrum 's' cannot be resolved"):
        Spectrum("s", [1.0], (0, 9), Density(1, lambda x: 1 + rng.random(len(x))), Flat(1))


def test_the_result_says_when_a_peak_is_at_rest():
    def printout(event):
        return str(quick(Spectrum("s", [event], (0, 100), Peak(1, P("m", 50, 0.1), 1), Flat(1))))

    assert "has no event near it" in " ".join(printout(10.0).split())
    assert "near it" not in " ".join(printout(51.0).split())


def test_the_wall_does_not_cut_the_interval_of_another_parameter():
    spectrum = Spectrum("s", [10, 20, 80, 90], (0, 100), Peak(1, 50, 1), Flat(P("b", 4, low=0)))
    fit, part = hepbelt.measure(spectrum), np.sqrt(2 * np.pi) / 100  # of b, that a dip may remove
    ends = [
        optimize.brentq(lambda n: n - 4 - 4 * np.log(n / 4) - 0.5, *x) for x in ((1, 4), (4, 9))
    ]
    b = np.array([4, *ends]) / (1 - part)
    assert_allclose(fit["b"][:3], b, rtol=1e-3)
    assert_allclose(fit["strength"][:2], -part * b[[0, 2]], rtol=3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_polynomial_that_touches_zero_ends_at_the_constrained_minimum(seed):
    rng = np.random.default_rng(seed)
    events = np.r_[rng.beta(1, 5, 30), 1 - rng.beta(1, 9, 10 * (seed % 2))]
    grid = np.linspace(0, 1, 2001)

    def density(x, c):
        return ((1 - x) ** 2 + 2 * c[0] * x * (1 - x) + c[1] * x * x) * 3 / (1 + c[0] + c[1])

    def height(c):
        return -np.log(np.maximum(density(events, c), 1e-300)).sum()

    wall = {"type": "ineq", "fun": lambda c: density(grid, c)}
    exact = optimize.minimize(height, [0.1, 0.1], method="SLSQP", constraints=wall, tol=1e-12)
    shape = Polynomial(P("b", 30, low=0), [1, P("c1", 1), P("c2", 1)])
    fit = hepbelt.measure(Spectrum("s", events, (0, 1), None, shape), ["c1", "b"])
    second = hepbelt.measure(Spectrum("s", events, (0, 1), None, shape), "c2")["c2"]
    assert height([fit["c1"].value, second.value]) == pytest.approx(exact.fun, abs=0.01)
    assert fit["b"].value == pytest.approx(len(events), rel=1e-3)


@pytest.mark.parametrize("slope", [80, 90, 100])
def test_a_background_that_underflows_beneath_the_signal_is_none(slope):
    spectrum = Spectrum("s", [0.01, 0.02], (0, 16), Peak(1, 8, 1), Exponential(2, slope))
    result = hepbelt.combine(spectrum, asymptotic=True)
    assert result.upper == pytest.approx(0.5 * 1.6448536**2, rel=1e-4)


@pytest.mark.parametrize("background", [1e-310, 5e-324])
def test_a_bin_with_the_least_background_that_a_float_holds(background):
    channel = hepbelt.Channel("c", [2, 0], [2, background], signal=[0, 1])
    result = hepbelt.combine(channel, nuisances="profile", asymptotic=True)
    assert result.upper == pytest.approx(0.5 * 1.6448536**2, rel=1e-4)
