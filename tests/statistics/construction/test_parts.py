"""Each part of the construction alone, on a Gaussian measurement whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hepbelt
from hepbelt.statistics.construction.curves import Curves, means_under, summarise
from hepbelt.statistics.construction.grid import Accuracy, Grid, Samples, refine
from hepbelt.statistics.construction.ordering import Ordering, Outcomes
from hepbelt.statistics.construction.p_value import GROUPS, p_value, p_values_between, stratified
from hepbelt.statistics.construction.plan import Domain, Plan, Window
from hepbelt.statistics.construction.stopping import Budget
from hepbelt.statistics.construction.toy_belt import OBSERVED, ToyBelt, Toys
from hepbelt.statistics.construction.toy_limits import Goal, Limit, ToyLimits
from hepbelt.statistics.options import Options

GRID = Grid(np.linspace(0, 16, 33), shift=1e4)


class UnitGaussian:
    domain, favoured = Domain(), ()

    def __init__(self, measured):
        self.best = max(measured, 0.0)

    def width(self, mu):
        return 1.0

    def has_levelled_off(self, mu):
        return False


def outcomes_of(measured, for_means=False):
    offsets = np.asarray(measured, float) - GRID.nodes[:, None]
    samples = Samples(-0.5 * offsets**2, offsets)
    return Outcomes(
        Curves(GRID, samples),
        summarise(GRID, samples, means_under(GRID, samples) if for_means else None),
    )


def test_refined_cubics_follow_a_poisson_curve():
    def curve(mu):
        return Samples((7 * np.log(mu + 0.2) - mu)[:, None], (7 / (mu + 0.2) - 1)[:, None])

    grid = refine(Grid(np.array([0.0, 30.0]), 1.0), curve, Accuracy(1e-4, for_means=False))
    mu = np.linspace(2, 15, 40)
    found = [Curves(grid, curve(grid.nodes)).at(x)[0] for x in mu]
    assert_allclose(found, curve(mu).values[:, 0], atol=5e-4)
    assert len(grid.nodes) < 40


def test_a_summary_has_the_peak_and_the_mean_of_each_curve():
    measured = np.array([-1.5, 0.3, 4.2])
    summary = outcomes_of(measured, for_means=True).summary
    mean = stats.truncnorm.mean(-measured, np.inf, measured)
    assert_allclose(summary.best, measured.clip(0), atol=1e-6)
    assert_allclose(summary.slope, measured)
    assert_allclose(summary.reference, -0.5 * (measured - mean) ** 2, atol=1e-5)


def test_one_sided_orderings_put_too_few_and_too_many_at_opposite_ends():
    outcomes = outcomes_of([1.0, 3.0, 5.0])
    assert_allclose(Ordering("cls", 0, 1).statistic(outcomes, 3.0), [-2, 0, 2], atol=1e-6)
    assert_allclose(Ordering("unified", 0, 1).statistic(outcomes, 3.0), [-2, 0, -2], atol=1e-6)


def test_the_error_of_a_weighted_p_value_is_its_spread():
    found = []
    for seed in range(200):
        x = np.random.default_rng(seed).normal(-3, 1, 16 * GROUPS)
        log_weights = stats.norm.logpdf(x) - stats.norm.logpdf(x, -3) - np.log(len(x))
        p = p_value(-3.0, x, log_weights)
        found.append((p.value, p.error))
    values, errors = np.transpose(found)
    assert values.mean() == pytest.approx(stats.norm.cdf(-3), rel=0.015)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


def test_p_values_between_two_hypotheses_are_those_at_each():
    first, second, log_weights = np.random.default_rng(0).normal(size=(3, 10 * GROUPS))
    first, second, log_weights = first + 1, second + 1, log_weights - 8
    along = p_values_between(first, second, log_weights, 8)
    each = [p_value(0, first + t * (second - first), log_weights) for t in np.linspace(0, 1, 9)]
    assert_allclose(along.value, [p.value for p in each])
    assert_allclose(along.error, [p.error for p in each])


def test_every_group_gets_the_shares_of_the_mixture():
    components = stratified(np.random.default_rng(0), np.array([0.1, 0.6, 0.3]), 50 * GROUPS)
    for group in components.reshape(-1, GROUPS).T:
        assert np.bincount(group).tolist() == [5, 30, 15]


def test_a_plan_leaves_a_gap_below_a_large_excess():
    assert len(Plan(UnitGaussian(2.0), Options()).windows) == 1
    near_zero, around_best = Plan(UnitGaussian(30.0), Options()).windows
    assert_allclose([*near_zero, *around_best], [0, 4.645, 26.655, 33.345], atol=1e-3)


def test_a_budget_gives_up_a_precision_that_is_out_of_reach():
    budget = Budget(cheap=2000, usual=1000)

    def toys(error):
        return budget.in_the_end(Goal(Limit(OBSERVED, 1.0, error, Window(1, 1)), 0.01), 1000)

    assert [toys(0.009), toys(0.02), toys(0.5)] == pytest.approx([1000, 4400, 2000])


@pytest.mark.parametrize("measured", [-1.0, 0.8, 3.0])
@pytest.mark.parametrize("method", ["unified", "alternative", "cls"])
def test_a_belt_of_toys_gives_the_exact_interval(method, measured):
    plan = Plan(UnitGaussian(measured), Options(method=method))
    x = np.random.default_rng(1).uniform(-6, 11, 400 * GROUPS)
    outcomes = outcomes_of(x, plan.for_means)
    toys = {
        mu: Toys(outcomes, stats.norm.logpdf(x, mu) + np.log(17 / len(x)))
        for mu in plan.strengths(0.2).tolist()
    }
    observed = outcomes_of([measured], plan.for_means)
    limits = ToyLimits(ToyBelt(plan, Ordering(method, 1e-9, 1.0), observed, toys))
    lower, upper = hepbelt.gaussian_interval(measured, method=method)
    assert limits.upper.error < 0.02
    assert abs(limits.upper.value - upper) < 3.5 * limits.upper.error
    assert abs(limits.lower.value - lower) <= 3.5 * limits.lower.error
