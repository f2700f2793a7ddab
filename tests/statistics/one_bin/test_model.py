"""Probabilities against mpmath: the paper's closed forms, and quadrature at large counts."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import hepbelt


@pytest.fixture(autouse=True)
def sixty_digits():
    with mp.workdps(60):
        yield


def moment(k, b, s):
    """m_k of the paper's Section IV."""
    f, x = mp.factorial, -(b - s * s) / s
    norm = 2 / (1 + mp.erf(b / (mp.sqrt(2) * s)))
    edge = norm / mp.sqrt(2 * mp.pi) * mp.exp(-x * x / 2)
    h = k // 2
    if k % 2:
        return edge * f(h) * sum(2**j / f(h - j) * x ** (k - 2 * j - 1) for j in range(h + 1))
    series = sum(f(h - j) / f(k - 2 * j) * x ** (k - 2 * j - 1) / 2**j for j in range(h))
    return f(k) / f(h) * (norm / 2 * mp.erfc(x / mp.sqrt(2)) / 2**h + edge * series)


def paper(n, mu, b, s):
    mu, b, s = map(mp.mpf, (mu, b, s))
    shifted = mu + b - s * s
    terms = (mp.binomial(n, k) * s**k * shifted ** (n - k) * moment(k, b, s) for k in range(n + 1))
    return mp.exp(-mu - b + s * s / 2) / mp.factorial(n) * sum(terms)


@pytest.mark.parametrize(
    ("b", "s"), [(3, 1), (3, 1.8), (2, 6), (0, 1), (9, 3.001), (40, 7), (3, 0.01)]
)
def test_probability_is_the_papers_closed_form(b, s):
    for n in (0, 1, 2, 7, 20):
        for mu in (0, 0.3, 2, 25):
            wanted = float(paper(n, mu, b, s))
            assert hepbelt.Model(b, s).probability(n, mu) == pytest.approx(wanted, rel=1e-11, abs=0)


def test_small_errors_agree_with_section_three():
    b, s, mu, n = 30, 2, 4, 29
    shifted, f = mp.mpf(mu + b - s * s), mp.factorial
    series = sum(
        shifted ** (n - 2 * k) * s ** (2 * k) / (f(n - 2 * k) * f(k) * 2**k) for k in range(15)
    )
    wanted = mp.exp(-mu - b + s * s / 2) * series
    assert hepbelt.Model(b, s).probability(n, mu) == pytest.approx(float(wanted), rel=1e-12)


@pytest.mark.parametrize(("b", "s"), [(3, 1), (3, 1.8), (2, 6)])
def test_references_follow_the_paper(b, s):
    """This also shows that J_k is never negative and mu_ref never below 1."""
    model = hepbelt.Model(b, s)
    q = [paper(k, 0, b, s) for k in range(16)]
    assert min(q) > 0
    for n in (0, 1, 4, 15):
        wanted = n + 1 - sum(k * q[k] for k in range(n + 1)) / sum(q[: n + 1])
        assert model.mu_ref(n) == pytest.approx(float(wanted), rel=1e-12)
        assert wanted >= 1
        best = model.mu_best(n)
        slope = (paper(n - 1, best, b, s) if n else 0) / paper(n, best, b, s) - 1
        assert abs(slope) < 1e-10 if best > 0 else slope <= 0


def test_the_posterior_is_a_density_whose_mean_is_mu_ref():
    model = hepbelt.Model(3, 1.8)
    mu = np.linspace(0, 60, 6001)
    density = model.posterior(mu, 5)
    assert integrate.simpson(density, x=mu) == pytest.approx(1, abs=1e-9)
    assert integrate.simpson(mu * density, x=mu) == pytest.approx(model.mu_ref(5), abs=1e-8)
    with pytest.raises(ValueError, match="diverges"):
        hepbelt.Model(3, efficiency_error=0.1).posterior(1, 2)


@pytest.mark.parametrize(
    ("n", "mu", "b", "s"),
    [(9000, 300, 1e4, 1e4), (3000, 2950, 1e4, 5e3), (10**9, 4e4, 1e9, 1e4), (5000, 10, 1e4, 3e3)],
)
def test_large_counts_against_quadrature(n, mu, b, s):
    def integrand(x):
        poisson = mp.exp(n * mp.log(mu + x) - mu - x - mp.loggamma(n + 1))
        return poisson * mp.npdf(x, b, s) / mp.ncdf(b / s)

    points = sorted({max(n - mu + k * n**0.5, 0) for k in range(-14, 15, 2)})
    with mp.workdps(30):
        wanted = float(mp.quad(integrand, points))
    assert hepbelt.Model(b, s).probability(n, mu) == pytest.approx(wanted, rel=1e-10, abs=0)


@pytest.mark.parametrize(("b", "s"), [(5, 2), (3e3, 6e3), (2e4, 50), (1e8, 3e7), (300, 1e4)])
def test_a_gamma_background_is_negative_binomial(b, s):
    null = stats.nbinom((b / s) ** 2, b / (b + s * s))
    n = null.isf([0.999, 0.6, 0.2, 1e-3, 1e-9])
    model = hepbelt.Model(b, s, background_shape="gamma")
    np.testing.assert_allclose(model.probability(n, 0), null.pmf(n), rtol=1e-8)
    p_value = hepbelt.significance(n, b, s, background_shape="gamma").p_value
    np.testing.assert_allclose(p_value, null.sf(n - 1), rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "e"), [("gaussian", 0), ("gamma", 0), ("gaussian", 0.3), ("gamma", 0.1)]
)
def test_integrals_agree_with_a_convolution_past_the_tables(shape, e):
    counts = np.arange(2601)
    model = hepbelt.Model(900, 700, background_shape=shape, efficiency_error=e)
    q = model.probability(counts, 0)
    signal = hepbelt.Model(1500, 1500 * e).probability(counts, 0)
    assert model.probability(2600, 1500) == pytest.approx(signal @ q[::-1], rel=1e-10, abs=0)
    assert model.mu_ref(2600) == pytest.approx(2601 - counts @ q / q.sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("n", "b"), [(3, 2.5), (36, 3), (400, 3), (10_200, 1e4), (10**9 - 10**5, 1e9 - 4e5)]
)
def test_significance_in_the_far_tail(n, b):
    p_value, z = hepbelt.significance(n, b)
    log_point = n * mp.log(b) - b - mp.loggamma(n + 1)
    wanted = mp.exp(log_point) * mp.hyp1f1(1, n + 1, b, maxterms=10**6)
    assert p_value == pytest.approx(float(wanted), rel=1e-9, abs=0)
    assert float(mp.log(mp.ncdf(-z)) / mp.log(wanted)) == pytest.approx(1, rel=1e-9)


def test_significance_at_ten_sigma_with_an_error():
    wanted = sum(paper(k, 0, 3, 1) for k in range(48, 90))
    p_value, z = hepbelt.significance(48, 3, 1)
    assert p_value == pytest.approx(float(wanted), rel=1e-9, abs=0)
    assert 10 < z < 11.5


def test_significance_of_deficits():
    assert hepbelt.significance(0, 3) == (1, -np.inf)
    assert hepbelt.significance(1, 0) == (0, np.inf)
    assert hepbelt.significance(10, 200).z == pytest.approx(
        stats.norm.ppf(stats.poisson.cdf(9, 200))
    )
