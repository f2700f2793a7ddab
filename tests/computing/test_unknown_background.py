"""Yellin's maximum gap and optimum interval."""

import pickle

import mpmath
import numpy as np
import pytest
import uproot
from plain_yellin import confidence, fresh_shares
from scipy import optimize, stats

import hepbelt
from hepbelt import Channel, Density, Exponential, Flat, Parameter, Peak, Spectrum, combine
from hepbelt.cli.main import main

EIGHT = [0.01, 0.02, 0.03, 0.05, 0.08, 0.12, 0.4, 0.75]
METHODS = ["maximum_gap", "optimum_interval"]


def flat(events, background=None):
    return Spectrum("s", events, (0, 1), Flat(1), background)


def test_the_published_values():
    for method in METHODS:
        assert combine(flat([]), method=method).upper == pytest.approx(np.log(10), rel=1e-9)
    assert combine(flat([0.5]), method="maximum_gap").upper == pytest.approx(7.78, abs=0.005)
    result = combine(flat(EIGHT), method="optimum_interval")
    assert result.upper == pytest.approx(7.87, abs=0.05 + 2 * result.upper_error)
    assert (result.interval_low, result.interval_high, result.interval_events) == (0.12, 1, 2)
    assert "0.1200 to 1.000" in str(result)


def test_one_event_ties_with_all_toys_that_have_no_more():
    """Those toys count, and so do those with more events but a gap that is as unlikely."""

    def p_value(mu):
        few = stats.poisson.cdf(1, mu)
        gap = optimize.brentq(lambda x: np.exp(-x) * (1 + mu - x) - few, mu / 2, mu)
        return 2 * few - np.exp(-mu) * (1 + 2 * (mu - gap))

    exact = optimize.brentq(lambda mu: p_value(mu) - 0.1, 4, 5)
    result = combine(flat([0.5]), method="optimum_interval")
    assert result.upper_error < 0.01 * exact
    assert result.upper == pytest.approx(exact, abs=3 * result.upper_error)


@pytest.mark.parametrize(("events", "cl"), [(9, 0.51), (999, 0.9), (999, 0.999), (99_999, 0.68)])
def test_the_closed_form_keeps_its_digits(events, cl):
    mu = combine(flat(np.arange(1, events + 1) / (events + 1)), method="maximum_gap", cl=cl).upper
    with mpmath.workdps(60):
        x = mpmath.mpf(mu) / (events + 1)
        terms = (
            (k * x - mu) ** k * mpmath.exp(-k * x) / mpmath.factorial(k) * (1 + k / (mu - k * x))
            for k in range(min(events + 1, 300))
        )
        assert float(sum(terms)) == pytest.approx(cl, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_plain_toys_agree(method, seed):
    shares, cl = fresh_shares(seed), [0.9, 0.68, 0.95][seed]
    limit = combine(flat(shares), method=method, cl=cl).upper
    below, above = (confidence(shares, factor * limit, method, 8000) for factor in (0.94, 1.06))
    assert below < cl < above


@pytest.mark.parametrize("method", METHODS)
def test_only_the_share_of_the_signal_below_each_event_counts(method):
    expected = combine(flat(EIGHT), method=method).upper
    events = 1e-9 * stats.truncexpon(3).ppf(EIGHT[::-1])
    steep = Spectrum("s", events, (0, 3e-9), Exponential(4, 1e9))
    assert 4 * combine(steep, method=method).upper == pytest.approx(expected, rel=1e-6)
    split = [x + 5 * (x > 0.5) for x in EIGHT] + [3.0]
    gapped = Spectrum("s", split, [(0, 0.5), (5.5, 6)], Flat(1))
    assert combine(gapped, method=method).upper == pytest.approx(expected, rel=1e-6)
    beyond = Spectrum("s", [*EIGHT, 1.5], (0, 2), Density(1, ([0, 1], [1, 1])))
    assert combine(beyond, method=method).upper == pytest.approx(expected, rel=1e-6)
    with pytest.raises(
        ValueError, match=r"every density of spectrum 's' is 0 at the event at 1\.5"
    ):
        combine(beyond)


@pytest.mark.parametrize("method", METHODS)
def test_expected_limits_are_those_of_the_background(method):
    rng, background = np.random.default_rng(5), Exponential(12, 4)
    draws = (stats.truncexpon(4, 0, 0.25).rvs(n, random_state=rng) for n in rng.poisson(12, 150))
    limits = np.array([combine(flat(x), method=method, precision=0.1).upper for x in draws])
    result = combine(flat(None, background), method=method)
    assert np.isnan(result.upper)
    for field, level in (("expected_minus1", 0.16), ("expected", 0.5), ("expected_plus1", 0.84)):
        assert np.mean(limits < getattr(result, field)) == pytest.approx(level, abs=0.11)
    seen = combine(flat(EIGHT, background), method=method)
    assert (seen.upper, seen.expected) == (
        combine(flat(EIGHT), method=method).upper,
        result.expected,
    )
    free = flat(EIGHT, Flat(Parameter("b", 100, low=0)))
    fitted, stated = (combine(s, method=method).expected for s in (free, flat(None, Flat(8))))
    assert fitted == pytest.approx(stated, rel=0.05)


def test_results_are_written_and_drawn(here):
    points = {m: Spectrum("s", EIGHT, (0, 1), Exponential(10, 1 / m)) for m in (0.1, 0.3, 1)}
    scan = hepbelt.scan(
        points, method="optimum_interval", cross_sections=dict.fromkeys(points, 2.0)
    )
    result = combine(points[1], method="optimum_interval")
    assert (scan[1]["upper"], scan[1]["interval_low"]) == (result.upper, result.interval_low)
    assert "Excluded, observed" in str(scan)
    for some in (result.in_terms_of("cross section", "pb", 2), scan):
        for suffix in ("json", "csv", "tex", "yaml", "zip", "root"):
            some.write(f"r.{suffix}", overwrite=True)
        assert hepbelt.read_limits("r.root") == hepbelt.read_limits("r.json") == some
        assert pickle.loads(pickle.dumps(some)) == some
        assert some.plot().lines
    with uproot.open("r.root") as file:
        assert (file["limit"]["quantileExpected"].array() == -1).tolist().count(True) == 3
    assert "Sets the limit" in [
        text.get_text() for text in points[1].plot(result).get_legend().texts
    ]


def test_the_commands(here, capsys):
    (here / "s.toml").write_text(
        f'method = "maximum_gap"\npoints = [1, 2]\n[spectrum]\nevents = {EIGHT}\nwindow = [0, 1]\n'
        'signal = { shape = "flat", events = "point" }\n'
    )
    assert main("scan s.toml --plots p".split()) == 0
    assert main("combine s.toml --at 1 --method optimum_interval --plots q".split()) == 0
    assert "set by the interval" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: combine(Channel("c", 1, 1.0, signal=1.0), method=m), "one Spectrum"),
        (lambda m: combine(flat(None), method=m), "need a background"),
        (lambda m: combine(flat(EIGHT), method=m, efficiency_error=0.1), "leave out 'efficiency_e"),
        (lambda m: combine(flat(EIGHT), method=m, asymptotic=True), "leave out 'asymptotic'"),
        (
            lambda m: combine(Spectrum("s", [], (0, 1), Peak(1, Parameter("m", 0.5), 1)), method=m),
            "'m'",
        ),
        (lambda m: hepbelt.interval(1, 1.0, method=m), "combine and scan alone"),
        (lambda m: hepbelt.limits(Channel("c", 1, 1.0), method=m), "combine and scan alone"),
        (lambda m: hepbelt.diagnose(flat(EIGHT), method=m), "combine and scan alone"),
        (lambda m: hepbelt.scan({1: flat(EIGHT)}, method=m, look_elsewhere=True), "significance"),
        (lambda m: hepbelt.gaussian_interval(1.0, 1.0, method=m), "method"),
        (lambda m: hepbelt.binomial_interval(1, 5, method=m), "method"),
        (lambda m: hepbelt.Belt(1.0, method=m).interval(1), "combine and scan alone"),
        (lambda m: hepbelt.coverage(1.0, 1.0, method=m), "combine and scan alone"),
    ],
)
def test_what_the_methods_cannot_do_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call("maximum_gap")
