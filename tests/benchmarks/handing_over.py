"""Reading coffea's histograms, and writing them as a card. Run this file as a script."""

import tempfile
import time
import warnings
from pathlib import Path

import hist
import numpy as np
import uproot

import hepbelt

# Channels, bins, backgrounds and variations.
SIZES = [(4, 10, 5, 20), (12, 10, 8, 60), (40, 10, 5, 20), (4, 100, 5, 20)]


def filled(channels, bins, backgrounds, variations):
    rng, processes = np.random.default_rng(0), [f"b{k}" for k in range(backgrounds)]
    sides = [f"v{k}{side}" for k in range(variations) for side in ("Up", "Down")]
    h = hist.Hist(
        hist.axis.StrCategory([*processes, "s", "data"], name="dataset"),
        hist.axis.StrCategory([f"c{k}" for k in range(channels)], name="channel"),
        hist.axis.StrCategory(["nominal", *sides], name="variation"),
        hist.axis.Regular(bins, 0, 1, name="x"),
        storage="weight",
    )
    x = np.linspace(-1, 1, bins)
    nominal = rng.uniform(5, 20, (backgrounds + 1, channels, 1, 1)) * np.exp(-x)
    nominal[-1] = 0.3 * np.exp(2 * x)
    tilts = 0.01 * rng.normal(size=(2, backgrounds + 1, channels, variations, 1))
    shifts = (tilts[0] + tilts[1] * x).repeat(2, axis=2) * np.tile([1, -0.8], variations)[:, None]
    view = h.view()
    view.value[:-1] = np.concatenate([nominal, nominal * (1 + shifts)], axis=2)
    view.variance[:-1] = 0.02 * view.value[:-1]
    view.value[-1, :, 0] = view.variance[-1, :, 0] = rng.poisson(nominal[:-1].sum(axis=0)[:, 0])
    return h, processes


def read(h, processes):
    axes = {"channel_axis": "channel", "variation_axis": "variation"}
    return hepbelt.from_hist(h, observed="data", background=processes, signal="s", **axes)


def timed(function, *arguments):
    begun = time.perf_counter()
    return function(*arguments), time.perf_counter() - begun


def with_uproot(histograms, path):
    with uproot.recreate(path) as file:
        file.update(histograms)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"from_hist, 100 x 20 x 300: {timed(read, *filled(100, 10, 20, 150))[1]:.1f} s")
    with tempfile.TemporaryDirectory() as folder:
        hepbelt.combine(read(*filled(*SIZES[0])), asymptotic=True)  # which loads the kernels
        for size in SIZES:
            model, card = hepbelt.StatisticalModel(read(*filled(*size))), Path(folder, "card.txt")
            ours = timed(model.write, card, True)[1]
            with uproot.open(card.with_suffix(".root")) as file:
                keys = file.keys(filter_classname="TH1*", cycle=False)
                histograms = dict.fromkeys(keys, file[keys[0]].to_numpy())
            theirs = timed(with_uproot, histograms, Path(folder, "plain.root"))[1]
            print(
                f"{size}: {len(keys):,} histograms in {ours:.1f} s, {ours / theirs:.1f} times "
                "uproot"
            )
