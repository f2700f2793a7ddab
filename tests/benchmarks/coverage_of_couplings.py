"""Coverage on a coupling, and the depth of the toys' minima. Run this file as a script."""

import sys
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import hepbelt
from hepbelt.computing.analysis import Analysis, Request
from hepbelt.statistics.construction.plan import Plan
from hepbelt.statistics.profiling.exact import ExactFits, Fitting
from hepbelt.statistics.profiling.toy_maker import CurveMaker

sys.path.insert(0, str(Path(__file__).parents[1]))
from couplings import CONSTANT, KNOWN, LINEAR, SQUARE, four_bins, many_coefficients

EXPERIMENTS, CL = 300, 0.68


def coverage(truth):
    rng, covered = np.random.default_rng(1), np.zeros(2)
    for seed in range(EXPERIMENTS):
        counts = rng.poisson(KNOWN + CONSTANT + truth * LINEAR + truth**2 * SQUARE)
        result = hepbelt.combine(
            four_bins(counts, error=0), parameter="c", cl=CL, precision=0.03, seed=seed
        )
        for k, parts in enumerate((result.intervals, result.asymptotic_intervals)):
            covered[k] += any(low <= truth <= high for low, high in parts)
    return covered / EXPERIMENTS


def missed_minima(seed, count, toys=30, starts=20):
    """By how much SciPy, from many starts, gets below the exact fits of toys at the upper end."""
    analysis = Analysis(many_coefficients(seed, count), Request.of(parameter="c0"))
    treatment, rng = analysis.profiled(), np.random.default_rng(seed)
    plan, model = Plan(treatment, analysis.options), treatment.model
    maker, mu = CurveMaker(treatment, plan), treatment.wilks_parts(treatment.observed, 0.9)[-1][1]
    point = treatment.observed.points([mu])
    data = model.draw(rng, model.asimov(point).repeat(toys, axis=1))
    fits = ExactFits(treatment, plan, maker.proposal.strengths, maker.grid, 1e-6)
    ours = -fits(rng, toys, Fitting(data, np.full(toys, mu), point.repeat(toys, axis=1))).values

    def least(toy):
        def f(x):
            found = model.evaluate(np.r_[mu, x][:, None], toy[:, None])
            return found.value[0], found.gradient[1:, 0]

        bounds = list(zip(model.low[1:], model.high[1:], strict=True))
        return min(
            minimize(f, x, jac=True, bounds=bounds).fun
            for x in rng.normal(size=(starts, count - 1))
        )

    return ours - [least(toy) for toy in data.T]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for count in (2, 4, 8, 16):
        misses = np.concatenate([missed_minima(seed, count) for seed in range(3)])
        print(
            f"{count} coefficients: {np.mean(misses > 0.01):.0%} of toys missed, by at most "
            f"{misses.max():.2f}",
            flush=True,
        )
    for truth in (0.45, 1.5):
        print(
            "at c = {}, toys cover {:.1%} and Wilks' theorem {:.1%}".format(
                truth, *coverage(truth)
            ),
            flush=True,
        )
