"""Likelihoods with several minima, against a grid and against many starts."""

import csv
import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats
from small_searches import histosys, normsys, workspace

import hepbelt
from hepbelt.statistics.fitting.global_minimum import deepest, is_unphysical
from hepbelt.statistics.fitting.minimiser import Problem, minimise
from hepbelt.statistics.options import Options
from hepbelt.statistics.profiling.asymptotic import Asymptotic
from hepbelt.statistics.profiling.toy_curves import CurveFitter
from hepbelt.statistics.profiling.treatment import Profiled

CLS = {"method": "cls", "cl": 0.95}
# The asymptotic limits of ATLAS's published likelihoods, from the deepest of many fits with pyhf.
PUBLISHED = {"sbottom_B": 107.4, "sbottom_C": 16.52, "stau": 0.9821, "1Lbb": 1.012}


def published(samples, name):
    (patch,) = samples.glob(f"workspaces/{name}_patch_*")
    return hepbelt.read_workspace(samples / f"workspaces/{name}_background.json", patch)


def profiled(channels):
    counts = np.concatenate([channel.observed for channel in channels])
    unit = sum(channel.signal.sum() for channel in channels)
    return Profiled([channel.model for channel in channels], counts, unit), unit


class OneSided:
    """A model with one to three systematics that move bins the same way up and down.

    Its likelihood is written out here, and minimised from every dip of a grid.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.size = 1 + seed % 3
        self.background, self.signal = rng.uniform(10, 40, 3), rng.uniform(0, 5, 3)
        signs = rng.choice([-0.5, 1], (self.size, 1))
        self.up, self.down = self.background * signs * rng.uniform(-0.03, 0.25, (2, self.size, 3))
        pulls = rng.choice([-1.5, 1.5], self.size)
        self.observed = rng.poisson(self.means(pulls[None], 0.0)[0].clip(1))
        axis = np.linspace(-4, 4, (161, 49, 21)[self.size - 1])
        self.shape = (len(axis),) * self.size
        self.grid = np.array(list(itertools.product(axis, repeat=self.size)))

    def means(self, x, mu):
        smooth = np.where(abs(x) < 1, x * x * (15 - 10 * x * x + 3 * x**4) / 8, abs(x))
        shifts = x @ (self.up - self.down) / 2 + smooth @ (self.up + self.down) / 2
        return self.background + shifts + mu * self.signal

    def fit(self, mu, counts, measured):
        from scipy.ndimage import minimum_filter

        def cost(x):
            means = self.means(x, mu).clip(1e-9)
            return special.kl_div(counts, means).sum(-1) + np.square(x - measured).sum(-1) / 2

        values = cost(self.grid).reshape(self.shape)
        dips = self.grid[(values == minimum_filter(values, 3)).ravel()]
        dips = [*dips, *itertools.product([-0.5, 0.5], repeat=self.size)]  # for narrow ones
        fits = [optimize.minimize(cost, x, bounds=[(-5, 5)] * self.size, tol=1e-12) for x in dips]
        return min(fits, key=lambda fit: fit.fun)

    def channels(self):
        shifts = zip(self.background + self.up, self.background + self.down, strict=True)
        modifiers = [histosys(f"x{k}", *pair) for k, pair in enumerate(shifts)]
        return hepbelt.read_workspace(
            workspace(self.signal, self.background, self.observed, modifiers)
        )


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] if k > 8 else []) for k in range(60)]
)
@pytest.mark.filterwarnings("ignore:the model fits the data poorly")
def test_asymptotic_limits_against_a_grid(seed):
    model = OneSided(seed)
    result = hepbelt.combine(model.channels(), asymptotic=True, **CLS)
    null = model.fit(0, model.observed, 0)
    asimov = model.means(null.x, 0), null.x
    assert 2 * model.fit(result.expected, *asimov).fun == pytest.approx(1.959964**2, rel=1e-4)
    least = model.fit(result.best, model.observed, 0).fun
    for mu in np.linspace(0, result.upper, 7):
        assert model.fit(mu, model.observed, 0).fun > least - 1e-6
    q = 2 * (model.fit(result.upper, model.observed, 0).fun - least)
    a = np.sqrt(2 * model.fit(result.upper, *asimov).fun)
    x = a - np.sqrt(q) if q <= a * a else (a * a - q) / (2 * a)
    assert stats.norm.cdf(x - a) / stats.norm.cdf(x) == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_toys_get_the_deepest_minimum_too(seed):
    model = OneSided(100 + seed)
    treatment, unit = profiled(model.channels())
    likelihood, point = treatment.model, treatment.observed.at(unit).point
    starts = np.repeat(point[:, None], 60, axis=1)
    toys = likelihood.draw(np.random.default_rng(seed), likelihood.asimov(starts))
    problem = Problem(likelihood, treatment.observed.information(point), 1e-7)
    ours = deepest(problem, starts, toys).minima.value
    on_the_grid = [model.fit(1.0, toy[:3], toy[4:]).fun for toy in toys.T]
    assert np.mean(ours - on_the_grid > 0.01) < 0.02


def test_an_excess_that_a_small_background_with_a_large_error_can_explain():
    """Its minimum at a pull of 3 is deeper than that near 0, though no effect is one-sided."""
    document = workspace([0, 3], [100, 10], [165, 10])
    rare = {"name": "rare", "data": [0.1, 0.005], "modifiers": [normsys("k", 8.0, 0.125)]}
    document["channels"][0]["samples"].append(rare)
    result = hepbelt.combine(hepbelt.read_workspace(document), asymptotic=True)
    assert result.parameters["k"].value == pytest.approx(3.03, abs=0.05)


def test_the_hard_fits(samples):
    with (samples / "hard_fits/answers.csv").open() as stream:
        answers = list(csv.DictReader(stream))
    for row in answers:
        channels = hepbelt.read_workspace(samples / "hard_fits" / row["workspace"])
        formulas = hepbelt.combine(channels, asymptotic=True, **CLS)
        for field in ("upper", "expected"):
            wanted = float(row[f"asymptotic_{field}"])
            assert getattr(formulas, field) == pytest.approx(wanted, rel=1e-3), row
        wanted = float(row["asymptotic_significance"])
        assert formulas.significance == pytest.approx(wanted, abs=0.005)
        toys, wanted = hepbelt.combine(channels, **CLS), float(row["toys_upper"])
        error = np.hypot(toys.upper_error, 0.005 * wanted)
        assert toys.upper == pytest.approx(wanted, abs=3 * error), row
        assert ("another minimum" in str(toys)) == row["workspace"].startswith("two_minima")


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_limits(samples, name):
    result = hepbelt.combine(published(samples, name), asymptotic=True, **CLS)
    assert result.upper == pytest.approx(PUBLISHED[name], rel=5e-4)
    assert np.isinf(result.expected_plus2) == (name == "sbottom_C")
    if name == "stau":
        assert result.expected == pytest.approx(1.101, rel=5e-4)
        assert result.expected_plus2 == pytest.approx(2.870, rel=1e-3)  # 2.833 in the next minimum
        assert "another minimum" in str(result)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sbottom_A", *PUBLISHED])
def test_no_random_start_finds_a_deeper_minimum_of_a_published_model(samples, name):
    """But for those in which a background of a negative size cancels the signal."""
    channels, rng = published(samples, name), np.random.default_rng(0)
    upper = hepbelt.combine(channels, asymptotic=True, **CLS).upper
    treatment, unit = profiled(channels)
    formulas, model = Asymptotic(treatment, Options(**CLS)), treatment.model
    formulas.solve()
    for mu, profile in itertools.product(
        np.linspace(0, 2.5 * upper * unit, 8), (treatment.observed, formulas.asimov)
    ):
        fit = profile.at(mu)
        starts = fit.point[:, None] + model.widths[:, None] * rng.normal(size=(len(fit.point), 300))
        problem = Problem(model, profile.information(fit.point), 1e-6)
        minima = minimise(problem, starts, np.repeat(profile.data[:, None], 300, axis=1))
        assert minima.value[~is_unphysical(model, minima.point)].min() == pytest.approx(
            -fit.value, abs=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sbottom_A", "stau", "1Lbb"])
def test_published_limits_from_toys_lie_near_the_asymptotic_ones(samples, name):
    result = hepbelt.combine(published(samples, name), precision=0.02, **CLS)
    ratio, error = np.array([result.upper, result.upper_error]) / result.asymptotic_upper
    assert 0.9 - 2 * error < ratio < 1.3  # it is 0.90 for 1Lbb
    assert not result.flags


@pytest.mark.slow
@pytest.mark.parametrize("strength", [1.0, 3.1, 4.1])
def test_toys_of_the_stau_search_reach_the_minimum_that_they_were_drawn_at(samples, strength):
    """Some of its yields grow a hundredfold for each sigma, which can throw a fit far off."""
    treatment, unit = profiled(published(samples, "stau"))
    model, point = treatment.model, treatment.observed.at(strength * unit).point
    starts = np.repeat(point[:, None], 512, axis=1)
    toys = model.draw(np.random.default_rng(0), model.asimov(starts))
    direct = deepest(Problem(model, treatment.observed.information(point), 1e-4), starts, toys)
    fitter = CurveFitter(treatment.observed, unit * np.array([0, 0.6, 0.9, strength]), 0.01)
    excess = -fitter.curves(toys).samples.values[-1] - direct.minima.value
    assert excess.mean() < 0.03
    assert excess.max() < 3
