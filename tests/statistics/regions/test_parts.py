"""Each part of a region's construction alone, against sums and fits that are written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hepbelt import Channel
from hepbelt.computing.analysis import Analysis, Request
from hepbelt.statistics.drawing import Drawing
from hepbelt.statistics.fitting.global_minimum import deepest
from hepbelt.statistics.fitting.information import Information
from hepbelt.statistics.fitting.minimiser import Problem
from hepbelt.statistics.models.likelihood import Likelihood
from hepbelt.statistics.regions.averaged import AveragedPoints
from hepbelt.statistics.regions.hypotheses import Ranking
from hepbelt.statistics.regions.linearised import linearised
from hepbelt.statistics.regions.listing import Listing
from hepbelt.statistics.regions.toys import Targets, median_statistics, sampled_p_values

BACKGROUND, OBSERVED = np.array([2.0, 1.0]), np.array([5.0, 1.0])
SIGNALS = np.array([[a, b] for a in (0.0, 2.0, 5.0) for b in (0.0, 1.5, 4.0)])
ROWS = np.arange(len(SIGNALS))
COUNTS = np.indices((40, 40)).reshape(2, -1).astype(float)
LOGS = stats.poisson.logpmf(COUNTS, (BACKGROUND + SIGNALS)[..., None]).sum(axis=1)
RANKS = LOGS - LOGS.max(axis=0)
LEVELS = RANKS[:, 5 * 40 + 1]
P_VALUES = (np.exp(LOGS) * (LEVELS[:, None] + 1e-9 >= RANKS)).sum(axis=1)


@pytest.fixture
def ranking():
    channel = Channel("SR", OBSERVED, BACKGROUND, signal=1.0)
    bins = Analysis(channel, Request.of()).view.sharing.bins
    return Ranking(AveragedPoints([bins], SIGNALS, OBSERVED), "unified", ROWS)


def test_unified_ranks_divide_by_the_best_point(ranking):
    assert_allclose(ranking.statistics(COUNTS, ranking.log_likelihoods(COUNTS)), RANKS, atol=1e-10)


def test_alternative_ranks_divide_by_the_weighted_mean_signal(ranking):
    mean = SIGNALS.T @ np.exp(RANKS) / np.exp(RANKS).sum(axis=0)
    reference = stats.poisson.logpmf(COUNTS, BACKGROUND[:, None] + mean).sum(axis=0)
    found = ranking._replace(method="alternative").statistics(
        COUNTS, ranking.log_likelihoods(COUNTS)
    )
    assert_allclose(found, LOGS - reference, atol=1e-10)


def test_a_listing_sums_over_all_outcomes(ranking):
    listing = Listing.of(ranking.hypotheses, ranking, ROWS)
    assert_allclose(listing.p_values(LEVELS), P_VALUES, atol=1e-7)


def test_one_importance_sample_gives_every_p_value(ranking):
    every = np.ones(len(ROWS), bool)
    targets = [Targets(LEVELS, np.ones(len(ROWS)), every, every)]
    (p,), _, is_imprecise = sampled_p_values(ranking, targets, [0.1], 0.02, Drawing(0, 1))
    assert not is_imprecise
    assert (np.abs(p.values - P_VALUES) <= 4 * p.errors + 1e-9).all()


def test_a_median_statistic_has_half_of_the_outcomes_on_either_side(ranking):
    medians = median_statistics(ranking, 0, np.ones(len(ROWS), bool), seed=0)[:, None]
    for side in (medians + 1e-9 >= RANKS, medians - 1e-9 <= RANKS):
        assert (side @ np.exp(LOGS[0]) > 0.47).all()


@pytest.mark.parametrize("scale", [1.0, 30.0, 1e5])
def test_the_linear_estimate_follows_real_fits(scale):
    background = scale * np.array([4.0, 2.0, 1.0])
    channel = Channel("SR", background, background, 0.3 * np.sqrt(background), signal=1.0)
    model = Likelihood([channel.model], 1.0)
    points = np.repeat(model.nominal[:, None], 256, axis=1)
    toys, fitted = model.draw(np.random.default_rng(0), model.asimov(points)), np.arange(1, 4)
    exact = -deepest(Problem(model, Information(model, model.nominal), 1e-8), points, toys).minima[
        1
    ]
    estimate = linearised(model, points[:, :1], fitted).at(toys[:3], toys[3 + fitted], [0])[0]
    assert np.std(estimate - exact) < 0.2 / np.sqrt(scale)
