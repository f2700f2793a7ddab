"""Thousands of histograms in folders, beside uproot alone: python tests/benchmarks/cards.py"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import uproot
from measuring import report, seconds

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from making import histogram, write_objects

PROCESSES = ["signal", "top", "w"]


def write_card(folder, channels, systematics):
    rng, names = np.random.default_rng(0), [f"c{k}" for k in range(channels)]
    suffixes = ["", *(f"_s{k}{side}" for k in range(systematics) for side in ("Up", "Down"))]
    objects = {f"{name}/data_obs": histogram([60] * 10) for name in names}
    for key in (f"{n}/{p}{suffix}" for n in names for p in PROCESSES for suffix in suffixes):
        objects[key] = histogram(rng.normal(20, 0.5, 10), 0.5)
    write_objects(folder / "shapes.root", objects)
    lines = [
        ["shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC"],
        ["bin", *np.repeat(names, 3)],
        ["process", *PROCESSES * channels],
        ["process", *["0 1 2"] * channels],
        ["rate", *["-1 -1 -1"] * channels],
        *([f"s{k} shape", *["1 1 1"] * channels] for k in range(systematics)),
        ["* autoMCStats 10"],
    ]
    (folder / "card.txt").write_text("\n".join(map(" ".join, lines)))
    return names, [key.partition("/")[2] for key in objects if key.startswith("c0/")]


def with_uproot(file, channels, keys):
    with uproot.open(file) as opened:
        for folder in map(opened.__getitem__, channels):
            for key in keys:
                folder[key].values()


def compare(folder, channels, systematics):
    names, keys = write_card(folder, channels, systematics)
    file, patterns = folder / "shapes.root", [f"{{channel}}/{name}" for name in PROCESSES]
    variations = "{nominal}_{source}{direction}"
    card, histograms, bare = seconds(
        functools.partial(hepbelt.read_datacard, folder / "card.txt"),
        lambda: hepbelt.read_histograms(
            file, "{channel}/data_obs", patterns, variations=variations
        ),
        functools.partial(with_uproot, file, names, keys),
        repeats=2,
    )
    work = f"{channels} channels, {systematics} systematics, over uproot"
    each = 1e3 * card / (channels * len(keys))
    report(f"time of read_datacard, {work}", card / bare, detail=f"{each:.2f} ms a histogram")
    report(f"time of read_histograms, {work}", histograms / bare)


if __name__ == "__main__":
    for shape in ((4, 100), (16, 100), (4, 400)):
        with tempfile.TemporaryDirectory() as folder:
            compare(Path(folder), *shape)
