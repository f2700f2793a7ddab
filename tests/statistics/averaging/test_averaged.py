"""Combinations with averaged errors, against listed outcomes, `limits` and simulation."""

import numpy as np
import pytest
from making import histogram, reference
from numpy.testing import assert_allclose
from scipy import stats
from small_searches import shared_sources

import hepbelt
from hepbelt import Channel, Flag, Sideband
from hepbelt.results.quantity import BANDS

METHODS = ["unified", "alternative", "central", "upper", "cls"]
ROWS = reference("combined.csv")


def is_shared(row):
    return float(row["correlation"]) > 0 or float(row["sigma_eff"]) > 0


def numbers(result):
    return [result.lower, result.upper, *(getattr(result, band) for band in BANDS)]


def check_row(row, tolerance):
    n, b, s, signal = (np.array(row[k].split(), float) for k in ("n", "b", "sigma_b", "signal"))
    result = hepbelt.combine(
        Channel("SR", n, b, s, signal=signal),
        cl=float(row["cl"]),
        method=row["method"],
        background_shape=row["background_shape"],
        correlation=float(row["correlation"]),
        efficiency_error=float(row["sigma_eff"]),
    )
    for field in ("lower", "upper", "best"):
        allowed = tolerance * np.nan_to_num(float(row["upper"]), nan=1)
        allowed += 3 * getattr(result, f"{field}_error", 0)
        assert getattr(result, field) == pytest.approx(float(row[field]), abs=allowed, nan_ok=True)
    if row["p_value"] != "nan":
        wanted = stats.norm.isf(float(row["p_value"]))
        assert result.significance == pytest.approx(wanted, abs=0.05 if is_shared(row) else 1e-4)
    return result


def test_independent_errors_are_exact():
    rows = [row for row in ROWS if not is_shared(row)]
    assert len(rows) > 50
    assert all(check_row(row, 1e-4).upper_error == 0 for row in rows)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=str(i), marks=[pytest.mark.slow] if i % 9 else [])
        for i, row in enumerate(filter(is_shared, ROWS))
    ],
)
def test_shared_errors_agree_within_their_error(row):
    check_row(row, 1e-3)


@pytest.mark.parametrize(
    ("n", "b", "s", "signal", "hflav", "listed"),
    [
        ([2, 0], [1.65, 0.29], [0.23, 0.14], [0.6630, 0.6792], 2.3, 2.352),
        ([1, 1], [1.72, 0.45], [0.17, 0.17], [0.3398, 0.5595], 4.2, 4.131),
        ([1, 0], [1.32, 0.29], [0.17, 0.15], [0.6059, 1.1781], 1.5, 1.475),
        ([1, 0], [0.12, 0.42], [0.12, 0.19], [0.4125, 0.5262], 3.7, 3.713),
    ],
)
def test_hflavs_limits_on_tau_decays(n, b, s, signal, hflav, listed):
    """From HFLAV's working files for its 2016 report, which used another test statistic."""
    upper = hepbelt.combine(Channel("tau", n, b, s, signal=signal), method="cls").upper
    assert (upper, upper) == (pytest.approx(hflav, rel=0.04), pytest.approx(listed, abs=6e-4))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("n", "b", "s", "options"),
    [
        (0, 3, 1, {}),
        (0, 0, 0, {}),
        (3, 0, 0, {}),
        (2, 0, 1, {}),
        (19, 3, 1, {"cl": 0.95}),
        (5, Sideband(3, 0.5), 0, {}),
        (4, 2, 1.5, {"background_shape": "gamma", "efficiency_error": 0.2}),
        (10, 40, 0, {}),
        (120, 100, 20, {"cl": 0.6827}),
        (4000, 5, 1, {}),
        (100_400, 1e5, 300, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:the model fits the data poorly")
def test_one_bin_equals_limits(method, n, b, s, options):
    channel = Channel("SR", n, b, s, signal=2.0)
    result = hepbelt.combine(channel, method=method, **options)
    fields = hepbelt.limits(channel, method=method, **options)["SR"]
    wanted = np.ravel([fields[field] / 2 for field in ("lower", "upper", *BANDS)])
    assert_allclose(numbers(result)[:2], wanted[:2], atol=1e-4 * np.nan_to_num(wanted[1]))
    assert_allclose(numbers(result)[2:], wanted[2:], rtol=0.01 if n > 100 else 2e-3)
    assert result.significance == pytest.approx(fields["significance"].item(), rel=1e-4, abs=1e-4)
    assert result.upper_error == 0


def test_forty_bins_of_one_ratio_equal_their_sum():
    rng = np.random.default_rng(1)
    b = rng.uniform(0.01, 0.3, 40)
    n = rng.poisson(1.5 * b)
    many = hepbelt.combine(Channel("SR", n, b, signal=0.7 * b))
    one = hepbelt.combine(Channel("SR", n.sum(), b.sum(), signal=0.7 * b.sum()))
    assert_allclose(numbers(many), numbers(one), rtol=1e-6)


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_what_changes_nothing(correlation):
    columns = np.array([[3, 9, 7], [2.5, 6, 8.1], [0.5, 1.5, 0.3], [1, 0.6, 2]])

    def combined(n, b, s, signal, **options):
        channel = Channel("SR", n, b, s, signal=signal)
        return np.array(numbers(hepbelt.combine(channel, correlation=correlation, **options)))

    wanted = combined(*columns)
    assert_allclose(combined(*columns[:, ::-1]), wanted, rtol=1e-6)
    assert_allclose(combined(*np.c_[[5e6, 5e6, 1e5, 0], columns]), wanted, rtol=1e-6)
    for unit in (1e-6, 1e8):
        assert_allclose(combined(*columns[:3], columns[3] * unit) * unit, wanted, rtol=1e-6)
    assert combined(*columns, workers=3).tolist() == wanted.tolist()


def test_blinded_it_gives_the_same_bands():
    seen, blind = (Channel("SR", n, [2.5, 0.8], 0.3, signal=[1, 2]) for n in ([4, 0], None))
    result = hepbelt.combine(blind)
    assert np.isnan([result.upper, result.best, result.p_value]).all()
    assert_allclose(numbers(result)[2:], numbers(hepbelt.combine(seen))[2:], rtol=5e-3)


def test_the_sign_of_a_shift_counts():
    def pair(second):
        return [
            Channel.from_histograms(
                name,
                histogram([1000]),
                {"mc": histogram([1000])},
                signal=histogram([1]),
                variations={"mc": {"jesUp": histogram([1000 + shift])}},
            )
            for name, shift in (("a", 60), ("b", second))
        ]

    for second, variance in ((60, 2000 + 120**2), (-60, 2000)):
        result = hepbelt.combine(pair(second), method="cls")
        assert result.upper == pytest.approx(1.645 * variance**0.5 / 2, rel=0.04)
        assert "'jes'" in str(result)


@pytest.mark.parametrize("events", [1e3, 1e6])
@pytest.mark.filterwarnings("ignore:averaging gives a weak limit")
def test_the_gaussian_limit_with_errors_that_the_data_could_constrain(events):
    b, signal = events * np.array([1.0, 2.0, 3.0]), np.array([3.0, 1.0, 0.2])
    covariance = np.outer(0.1 * b, 0.1 * b) + np.diag(b)
    weights = signal / covariance.diagonal()
    width = np.sqrt(weights @ covariance @ weights) / (weights @ signal)
    channel = Channel("SR", np.round(b + 0.2 * b), b, 0.1 * b, signal=signal)
    result = hepbelt.combine(channel, correlation=1, method="upper", precision=0.02)
    assert result.expected == pytest.approx(1.2816 * width, rel=0.08)
    assert result.significance == pytest.approx(
        weights @ (0.2 * b) / (weights @ signal) / width, abs=0.1
    )
    assert "nuisances='profile'" in str(result)


def test_five_sigma_with_shared_errors():
    """Against a sum over all pairs of counts, with the one shared error by Gauss-Hermite."""
    z, weights = np.polynomial.hermite_e.hermegauss(90)
    n, mu = np.arange(110), np.linspace(0, 90, 901)
    poisson = stats.poisson.pmf(n[:, None], np.maximum(20 + 4 * z, 0))
    probability = np.einsum("k,ik,jk", weights / weights.sum(), poisson, poisson)
    curves = np.log(hepbelt.Model(20, 4).probability(n[:, None], mu))
    excess = np.array([(item + curves).max(axis=1) - item[0] - curves[:, 0] for item in curves])
    wanted = stats.norm.isf(probability[excess >= excess[52, 47] - 1e-9].sum())
    result = hepbelt.combine(Channel("SR", [52, 47], 20, 4, signal=1), correlation=1)
    assert wanted > 4.9
    assert result.significance == pytest.approx(wanted, abs=0.03)


SEARCHES = {
    "shared sources": (shared_sources(), {}),
    "many events": (shared_sources(events=300, seed=1), {"method": "cls", "cl": 0.95}),
    "independent": (shared_sources(20, 0, seed=2), {"method": "alternative"}),
    "efficiency": (shared_sources(5, 1, events=2), {"method": "cls", "efficiency_error": 0.2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.filterwarnings("ignore:averaging gives a weak limit")
def test_the_quoted_error_is_honest(name):
    channels, options = SEARCHES[name]
    results = [hepbelt.combine(channels, seed=seed, **options) for seed in range(40)]
    assert all(0 < result.upper_error <= 0.01 * result.upper for result in results)
    spread = np.std([result.upper for result in results], ddof=1)
    assert 0.6 < spread / np.mean([result.upper_error for result in results]) < 1.4


@pytest.mark.slow
def test_coverage_on_simulated_experiments():
    rng, mu = np.random.default_rng(3), 4.0
    b, s, signal = np.array([[12, 20, 30, 16], [3, 4, 6, 2], [2, 1, 3, 1.5]])
    z = rng.multivariate_normal(np.zeros(4), 0.3 * np.eye(4) + 0.7, 250)
    covered = 0
    for n in rng.poisson(np.maximum(b + s * z, 0) + mu * signal):
        result = hepbelt.combine(
            Channel("SR", n, b, s, signal=signal), correlation=0.7, precision=0.03
        )
        covered += result.lower <= mu <= result.upper
    assert abs(covered / len(z) - 0.9) < 2.5 * (0.09 / len(z)) ** 0.5


def test_a_slightly_negative_signal_is_raised_to_0():
    result, plain = (hepbelt.combine(Channel("SR", [1, 2], 2, signal=[1, s])) for s in (-0.01, 0))
    assert (result.upper, result.flags) == (plain.upper, Flag.NEGATIVE_SIGNAL)


GOOD = Channel("good", [1, 2], 2, 0.5, signal=1)


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        ([Channel("SR", 1, 1, signal=0)], {}, "no signal above 0 in any bin of 'SR'"),
        ([GOOD, Channel("CR", 1, 1)], {}, "no signal in channel 'CR'"),
        ([GOOD, GOOD], {}, "called 'good'"),
        ([Channel("SR", [1, 2], [1, 0], signal=[1, 0])], {}, "bin 1 of channel 'SR'.*neither"),
        ([Channel("SR", 1, 0, 1, signal=1)], {"background_shape": "gamma"}, "'SR', but a gamma"),
        ([GOOD], {"correlation": np.eye(3)}, "must be 2 by 2"),
        ([GOOD], {"correlation": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ([GOOD], {"covariance": [[1, 3], [3, 4]]}, "not positive semi-definite"),
        ([GOOD], {"correlation": [[100, 20], [20, 100]]}, "percentages"),
        ([GOOD], {"correlation": 1.5}, "impossible"),
        ([GOOD], {"correlation": 0, "covariance": np.eye(2)}, "not both"),
        ([GOOD], {"precision": 0}, "precision"),
        ([GOOD], {"nuisances": "avarage"}, "did you mean 'average'"),
    ],
)
def test_bad_input_is_named(channels, options, message):
    with pytest.raises(ValueError, match=message):
        hepbelt.combine(channels, **options)
