"""Profiled combinations beside peers: HEPBELT_SAMPLES=... python tests/benchmarks/profiling.py"""

import functools
import json
import os
import re
import sys
import warnings
from pathlib import Path

import jsonpatch
import pyhf
from measuring import feldman_cousins_seconds, load_root, report, seconds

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


def published(name):
    (patch,) = SAMPLES.glob(f"workspaces/{name}_patch_*")
    files = SAMPLES / f"workspaces/{name}_background.json", patch
    return jsonpatch.apply_patch(*(json.loads(file.read_text()) for file in files))


def nextstat_toy_seconds(document, toys=8):
    """None unless it is installed. It is under the AGPL, and nothing else here imports it."""
    try:
        import nextstat
    except ImportError:
        return None
    model = nextstat.HistFactoryModel.from_workspace(json.dumps(document))
    (time,) = seconds(lambda: nextstat.hypotest_toys(1.0, model, n_toys=toys), repeats=1)
    return time / (2 * toys)


def published_toys(name, baseline):
    document = published(name)
    channels, results = hepbelt.read_workspace(document), []
    for method in ("cls", "unified", "alternative"):
        run = functools.partial(hepbelt.combine, channels, method=method, cl=0.95)
        (time,) = seconds(lambda run=run: results.append(run()), repeats=1)
        toys = int(re.search(r"([\d,]+) toys", results[-1].assumptions[0])[1].replace(",", ""))
        detail = f"{time:.1f} s, {toys} toys {results[-1].flags.words}"
        report(f"time, {name}, {method}", time / baseline, detail=detail)
        if method == "cls":
            peers = {"pyhf": toy_seconds(document, 1), "nextstat": nextstat_toy_seconds(document)}
            for peer, theirs in peers.items():
                if theirs is not None:
                    detail = f"{1e3 * theirs:.0f} ms over {1e3 * time / toys:.2f} ms"
                    report(f"a toy of {peer} over ours", theirs * toys / time, detail=detail)


def asymptotic():
    document = published("sbottom_A")
    channels, workspace = hepbelt.read_workspace(document), pyhf.Workspace(document)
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
    os.environ["RAYON_NUM_THREADS"] = "1"  # nextstat's
    unit = feldman_cousins_seconds(load_root())
    counting()
    for name in ("sbottom_A", "stau", "1Lbb"):
        published_toys(name, unit)
    asymptotic()
    larger()
