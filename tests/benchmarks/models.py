"""Building, measuring and spectra: HEPBELT_SAMPLES=... python tests/benchmarks/models.py"""

import json
import os
import sys
import warnings
from pathlib import Path

import hist
import iminuit
import numpy as np
import pyhf
from measuring import feldman_cousins_seconds, load_root, report, seconds
from scipy import stats

import hepbelt
from hepbelt import Exponential, Parameter, Peak, Spectrum

sys.path.insert(0, str(Path(__file__).parents[1]))
from gerda import gerda

SAMPLES = Path(os.environ["HEPBELT_SAMPLES"])


def timed(work, baseline, function, repeats=2):
    (took,) = seconds(function, repeats=repeats)
    report(work, took / baseline, detail=f"{took:.2f} s")
    return took


def sbottom():
    files = [next(SAMPLES.glob(f"workspaces/sbottom_A_{k}*")) for k in ("background", "patch")]
    workspace = pyhf.Workspace(json.loads(files[0].read_text()))
    theirs = workspace.model(patches=[json.loads(files[1].read_text())])
    return hepbelt.StatisticalModel(hepbelt.read_workspace(*files)), theirs, workspace.data(theirs)


def likelihood(baseline):
    model, theirs, data = sbottom()
    f, start = model.likelihood(), np.array(theirs.config.suggested_init())
    points = f.start + 1e-3 * np.random.default_rng(0).random((200, len(f.start)))
    ours, pyhfs = seconds(
        lambda: [(f(x), f.gradient(x)) for x in points],
        lambda: [theirs.logpdf(start, data) for _ in points],
    )
    report("rate, sbottom A, a call with its gradient, over pyhf's logpdf", pyhfs / ours)


def measuring(baseline):
    model, theirs, data = sbottom()
    ours = timed("time, sbottom A, measure", baseline, lambda: hepbelt.measure(model))
    config = theirs.config

    def minos():
        minuit = iminuit.Minuit(lambda x: -2 * theirs.logpdf(x, data)[0], config.suggested_init())
        minuit.limits, minuit.fixed = config.suggested_bounds(), config.suggested_fixed()
        minuit.limits[config.poi_index] = (-2, 10)
        minuit.migrad().minos(config.poi_index)

    report("rate, over pyhf with MINOS on the strength alone", seconds(minos, repeats=1)[0] / ours)


def building(baseline):
    datasets = ["data", "signal", *(f"p{k}" for k in range(19))]
    variations = ["nominal", *(f"s{k}{side}" for k in range(300) for side in ("Up", "Down"))]
    h = hist.Hist.new.StrCat(datasets, name="dataset").StrCat(variations, name="variation")
    h = h.StrCat([f"c{k}" for k in range(100)], name="region").Reg(5, 0, 1).Weight()
    h.view().value = 10 + np.random.default_rng(0).random(h.shape)
    h.view().value[0] = h.view().variance[0] = 200
    axes = {"channel_axis": "region", "variation_axis": "variation"}

    def read():
        return hepbelt.from_hist(
            h, observed="data", signal="signal", background=datasets[2:], **axes
        )

    def build():
        model = hepbelt.StatisticalModel(read())
        for k in range(5):
            model = model.with_free_factor(f"k{k}", f"p{k}").with_normalization_error(f"n{k}", 0.1)
            model = model.renamed({f"s{k}": f"t{k}"}).without(f"s1{k}")
        return model.parameters

    plain, built = seconds(read, build, repeats=1)
    report(
        "time, 100 channels with 20 edits, over from_hist alone",
        built / plain,
        detail=f"{built:.0f} s",
    )


def falling(signal, events):
    background = Exponential(Parameter("b", len(events), low=0), Parameter("slope", 0.03))
    return Spectrum("mass", events, (100, 160), signal, background)


def spectra(baseline):
    timed("time, GERDA, building", baseline, lambda: gerda(SAMPLES))
    model = gerda(SAMPLES)
    timed("time, GERDA, Unified", baseline, lambda: hepbelt.combine(model))
    with_errors = gerda(SAMPLES, with_errors=True)
    timed("time, GERDA with all errors", baseline, lambda: hepbelt.combine(with_errors), 1)
    rng = np.random.default_rng(0)
    events = np.r_[stats.truncexpon(2.4, 100, 25).rvs(100_000, rng), rng.normal(125, 2, 1000)]
    for bounds in ({"low": 0.5, "high": 8}, {}):
        peak = Peak(1000, Parameter("mean", 124, low=110, high=150), Parameter("w", 2.5, **bounds))
        work = f"time, floating mass and width {bounds} on 100,000 events, asymptotic"
        timed(work, baseline, lambda p=peak: hepbelt.combine(falling(p, events), asymptotic=True))


def elsewhere(baseline):
    x = np.arange(120.0)
    counts = np.round(400 + 200 * stats.norm.pdf(x, 60, 2))
    points = {
        m: hepbelt.Channel("SR", counts, 400.0, signal=50 * stats.norm.pdf(x, m, 2))
        for m in range(10, 110)
    }
    points = {
        m: hepbelt.StatisticalModel(c).with_free_factor("k", "background")
        for m, c in points.items()
    }
    results = []
    for options in ({"asymptotic": True}, {"precision": 0.2}):
        work = f"time, 100 masses with the global p-value, {options}"
        timed(
            work,
            baseline,
            lambda o=options: results.append(hepbelt.scan(points, look_elsewhere=True, **o)),
            1,
        )
        print(f"p = {results[-1].global_p_value:.4f} +- {results[-1].global_p_value_error:.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    unit = feldman_cousins_seconds(load_root())
    hepbelt.combine(hepbelt.Channel("warm", 1, 1.0, 0.1, signal=1.0), asymptotic=True)
    for part in (likelihood, measuring, spectra, elsewhere, building):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part(unit)
