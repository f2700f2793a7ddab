"""Profiled combinations beside pyhf: HEPBELT_SAMPLES=... python tests/benchmarks/profiling.py"""

import functools
import json
import os
import sys
import warnings
from pathlib import Path

import jsonpatch
import pyhf
from measuring import report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from small_searches import random_workspace

SAMPLES = Path(os.environ["HEPBELT_SAMPLES"])
CLS = {"method": "cls", "cl": 0.95}


def toy_seconds(document, toys):
    """The unit: pyhf's time for one toy. It draws as many with the signal as without."""
    workspace = pyhf.Workspace(document)
    model = workspace.model()
    calculator = pyhf.infer.calculators.ToyCalculator(
        workspace.data(model), model, ntoys=toys, track_progress=False
    )
    return seconds(lambda: calculator.distributions(1.0), repeats=1)[0] / (2 * toys)


def timed(work, unit, channels, **options):
    (time,) = seconds(functools.partial(hepbelt.combine, channels, **options), repeats=2)
    report(f"toys, {work}", time / unit, detail=f"{time:.2f} s; a toy takes {1e3 * unit:.1f} ms")


def counting_workspace(channels):
    """The three-bin card for pyhf, with normsys for lnN and shapesys for gmN."""
    tables = []
    for channel in channels:
        samples = []
        for term in channel.model.terms:
            modifiers = [
                {"name": m.name, "type": "normsys", "data": {"hi": m.up, "lo": m.down}}
                if hasattr(m, "up")
                else {"name": "side", "type": "shapesys", "data": [term.nominal[0] / 6**0.5]}
                for m in term.modifiers
            ]
            modifiers += [{"name": "mu", "type": "normfactor", "data": None}] * term.is_signal
            samples.append(
                {"name": term.name, "data": term.nominal.tolist(), "modifiers": modifiers}
            )
        tables.append({"name": channel.name, "samples": samples})
    return {
        "channels": tables,
        "observations": [{"name": c.name, "data": c.observed.tolist()} for c in channels],
        "measurements": [{"name": "m", "config": {"poi": "mu", "parameters": []}}],
        "version": "1.0.0",
    }


def counting():
    channels = hepbelt.read_datacard(SAMPLES / "datacards/made_counting.txt")
    unit = toy_seconds(counting_workspace(channels), 100)
    for options in (CLS, {"method": "unified"}, {"method": "alternative"}):
        timed(f"three bins, {options['method']}", unit, channels, **options)


def sbottom():
    files = [
        SAMPLES / f"workspaces/sbottom_A_{n}.json" for n in ("background", "patch_1300_205_60")
    ]
    document = jsonpatch.apply_patch(*(json.loads(file.read_text()) for file in files))
    channels = hepbelt.read_workspace(document)
    timed("sbottom A, to 2 %", toy_seconds(document, 4), channels, precision=0.02, **CLS)
    workspace = pyhf.Workspace(document)
    model = workspace.model()
    (theirs,) = seconds(
        lambda: pyhf.infer.intervals.upper_limits.upper_limit(workspace.data(model), model),
        repeats=1,
    )
    (ours,) = seconds(lambda: hepbelt.combine(channels, asymptotic=True, **CLS))
    report("rate, sbottom A, asymptotic, over pyhf", theirs / ours, detail=f"{ours:.2f} s")


def larger():
    models = {
        "template analysis": hepbelt.read_datacard(
            SAMPLES / "datacards/template-analysis_shapeInterp.txt", 200
        )
    }
    for channels, bins, shared in (
        (2, 5, 10),
        (10, 10, 10),
        (10, 10, 100),
        (100, 10, 10),
        (100, 20, 1000),
    ):
        document = random_workspace(2, channels, bins, shared)
        models[f"{channels * bins} bins, {shared} shared"] = hepbelt.read_workspace(document)
    for name, channels in models.items():
        for options in ({"asymptotic": True}, {"precision": 0.02})[: 1 if "1000 s" in name else 2]:
            (time,) = seconds(
                functools.partial(hepbelt.combine, channels, **CLS, **options), repeats=1
            )
            report(f"seconds, {name}, {options}", time)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    counting()
    sbottom()
    larger()
