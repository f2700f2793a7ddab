"""Spectra beside zfit: pip install zfit hepstats && python tests/benchmarks/beside_zfit.py"""

import os
import warnings

import numpy as np
import zfit
from hepstats.hypotests import UpperLimit
from hepstats.hypotests.calculators import AsymptoticCalculator, FrequentistCalculator
from hepstats.hypotests.parameters import POI, POIarray
from measuring import report, seconds
from scipy import stats

import hepbelt
from hepbelt import Exponential, Flat, Parameter, Peak, Spectrum


def loss_of(events, space, *shapes):
    data = zfit.Data(events, obs=space)
    return zfit.loss.ExtendedUnbinnedNLL(zfit.pdf.SumPDF(shapes), data)


def floating_peak():
    rng = np.random.default_rng(0)
    events = np.r_[stats.truncexpon(2.4, 100, 25).rvs(100_000, rng), rng.normal(125, 2, 1000)]
    limits = []

    def ours():
        mean, width = Parameter("m", 124, low=110, high=150), Parameter("w", 2.5, low=0.5, high=8)
        smooth = Exponential(Parameter("b", 1e5, low=0), Parameter("slope", 0.03))
        spectrum = Spectrum("mass", events, (100, 160), Peak(1, mean, width), smooth)
        limits.append(hepbelt.combine(spectrum, method="upper", asymptotic=True).upper)

    def theirs():
        space, signal = zfit.Space("mass", 100, 160), zfit.Parameter("s", 1000, 0, 5000)
        mean, width = zfit.Parameter("m", 124, 110, 150), zfit.Parameter("w", 2.5, 0.5, 8)
        slope, rest = zfit.Parameter("slope", -0.03, -1, -1e-3), zfit.Parameter("b", 1e5, 0, 2e5)
        peak = zfit.pdf.Gauss(mean, width, space, extended=signal)
        loss = loss_of(events, space, peak, zfit.pdf.Exponential(slope, space, extended=rest))
        calculator = AsymptoticCalculator(loss, zfit.minimize.Minuit())
        scan = POIarray(signal, np.linspace(1200, 2000, 9))
        found = UpperLimit(calculator, scan, POI(signal, 0), qtilde=True)
        limits.append(found.upperlimit(0.1, CLs=False, printlevel=0)["observed"] or np.nan)

    mine, other = seconds(ours, theirs, repeats=2)
    detail = f"{mine:.1f} s and {other:.0f} s; limits of {limits[-2]:.0f} and {limits[-1]:.0f}"
    report("rate, a floating peak on 100,000 events, over zfit", other / mine, detail=detail)


def few_events(toys=20):
    """One partition with as many events as all of GERDA's, which is far less work than those."""
    events = np.random.default_rng(0).uniform(1930, 2190, 80)
    flat = Flat(Parameter("b", 80, low=0))
    spectrum = Spectrum("energy", events, (1930, 2190), Peak(1, 2039, 1.4), flat)
    space, signal = zfit.Space("energy", 1930, 2190), zfit.Parameter("n", 1, 0, 50)
    peak = zfit.pdf.Gauss(2039.0, 1.4, space, extended=signal)
    flat = zfit.pdf.Uniform(1930.0, 2190.0, space, extended=zfit.Parameter("f", 80, 0, 300))
    loss = loss_of(events, space, peak, flat)

    def theirs():
        calculator = FrequentistCalculator(loss, zfit.minimize.Minuit(), ntoysnull=toys)
        calculator.get_toys_null(POI(signal, 4), qtilde=True)

    mine, other = seconds(lambda: hepbelt.combine(spectrum), theirs, repeats=2)
    detail = f"{mine:.2f} s, and {other / toys:.3f} s a toy"
    report("toys of zfit in the time of our whole limit", toys * mine / other, detail=detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    floating_peak()
    few_events()
