"""The profiled treatment on our own channels."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import python
from small_searches import random_workspace, shared_sources

import hepbelt
from hepbelt import Channel, Sideband
from hepbelt.statistics.profiling.proposal import Proposal

METHODS = ["unified", "alternative", "central", "upper", "cls"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n", "b"), [([14, 31, 9], [12.1, 27.3, 6.2]), ([2, 1, 0], [0.0, 1.3, 0.4])]
)
def test_without_errors_it_equals_the_averaged_treatment(method, n, b):
    channel = Channel("SR", n, b, signal=[1.0, 1.7, 0.6])
    exact, sampled = (
        hepbelt.combine(channel, method=method, nuisances=how) for how in ("average", "profile")
    )
    assert sampled.upper == pytest.approx(
        exact.upper, abs=3.5 * sampled.upper_error + 2e-3 * exact.upper
    )
    assert sampled.expected == pytest.approx(exact.expected, rel=0.05)
    assert sampled.best == pytest.approx(exact.best, rel=1e-5)
    assert sampled.significance == pytest.approx(exact.significance, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("excess", [-150, 520])
def test_with_many_events_the_formulas_hold(method, excess):
    """The Gaussian limit is that of one bin with the same width and a known background."""
    channel = Channel("SR", 10_000 + excess, 10_000, 100, signal=1)
    formulas = hepbelt.combine(channel, method=method, asymptotic=True)
    sampled = hepbelt.combine(channel, method=method, nuisances="profile")
    known = hepbelt.combine(Channel("SR", 20_000 + excess, 20_000, signal=1), method=method)
    fields = ["lower", "upper", "expected", "expected_plus1"]
    numbers = [
        [getattr(result, field) for field in fields] for result in (formulas, sampled, known)
    ]
    assert_allclose(numbers[0], numbers[2], atol=2.5)
    assert_allclose(numbers[1], numbers[2], atol=12)
    assert sampled.asymptotic_upper == pytest.approx(formulas.upper, rel=1e-6)


def test_the_fitted_parameters_and_their_errors():
    result = hepbelt.combine(Channel("SR", 80, 100, 10, signal=1), asymptotic=True)
    ((value, error),) = result.parameters.values()
    assert value == pytest.approx(0.8**0.5, rel=1e-5)  # the root of 100 - 80 / g + 100 (g - 1)
    assert error == pytest.approx((80 / 0.8 + 100) ** -0.5, rel=1e-4)
    assert "stat_SR_bin0" in str(result)


def test_a_sideband_is_fitted_as_a_count():
    """Li and Ma's significance, eq. 17 of ApJ 272, 317."""
    on, off, t = 50, 55, 0.5
    z = np.sqrt(
        2 * on * np.log((1 + t) / t * on / (on + off))
        + 2 * off * np.log((1 + t) * off / (on + off))
    )
    result = hepbelt.combine(Channel("SR", on, Sideband(off, t), signal=1), asymptotic=True)
    assert result.significance == pytest.approx(z, rel=1e-6)


def test_seed_workers_order_and_unit():
    channels = [Channel(name, n, 3, 1, signal=s) for name, n, s in (("a", 2, 1), ("b", 5, 2))]
    options = {"nuisances": "profile", "method": "cls", "precision": 0.03}
    result = hepbelt.combine(channels, **options)
    assert hepbelt.combine(channels, workers=3, **options) == result
    assert hepbelt.combine(channels[::-1], **options).upper == result.upper
    assert hepbelt.combine(channels, seed=1, **options).upper != result.upper
    tiny = [Channel(c.name, c.observed, 3, 1, signal=c.signal * 1e-6) for c in channels]
    assert hepbelt.combine(tiny, **options).upper == pytest.approx(1e6 * result.upper, rel=1e-4)


def test_blinded_the_nominal_background_stands_in():
    blind, seen = (Channel("SR", n, [20, 9], 2, signal=[3, 2]) for n in (None, [20, 9]))
    for options in ({"asymptotic": True}, {"nuisances": "profile"}):
        result = hepbelt.combine(blind, **options)
        assert np.isnan(result.upper)
        assert result.expected == pytest.approx(hepbelt.combine(seen, **options).expected, rel=0.03)


def test_failed_fits_are_counted_and_too_many_are_an_error(monkeypatch):
    """Outcomes are spoilt on their way to the real fitter, so that their fits do fail."""
    draw = Proposal.draw

    def spoil(every, blocks):
        calls = itertools.count()

        def spoilt(*arguments):
            toys = draw(*arguments)
            if next(calls) < blocks:
                toys.data[0, every - 1 :: every] = np.inf
            return toys

        monkeypatch.setattr(Proposal, "draw", spoilt)
        return hepbelt.combine(Channel("SR", 9, 8, 2, signal=1), nuisances="profile", method="cls")

    assert "The fits of 1 toy failed" in str(spoil(2000, 1))
    with pytest.raises(ValueError, match="could move the limit by more than its error"):
        spoil(50, 100)


def test_plain_python_fits_give_identical_results():
    code = """
import hepbelt
channel = hepbelt.Channel("SR", [3, 9], [2.5, 8], [1, 2], signal=[1, 2], efficiency_error=0.1)
print(repr(hepbelt.combine(channel, asymptotic=True).columns))"""
    assert python("-c", code, NUMBA_DISABLE_JIT=1) == (python("-c", code, HEPBELT_COMPILE=1)[0], "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (shared_sources(5, 2, events=1.5), {"method": "cls", "cl": 0.95}),
        (shared_sources(10, 3, events=30), {"method": "unified", "precision": 0.02}),
        (hepbelt.read_workspace(random_workspace(1)), {"method": "alternative", "precision": 0.03}),
    ],
)
def test_the_quoted_error_is_honest(channels, options):
    results = [hepbelt.combine(channels, nuisances="profile", seed=k, **options) for k in range(30)]
    spread = np.std([result.upper for result in results], ddof=1)
    assert 0.6 < spread / np.mean([result.upper_error for result in results]) < 1.4
