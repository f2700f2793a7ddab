"""Shows whether a tuned constant earns its place, on seeded searches that it was not tuned with.

python tests/benchmarks/fresh_searches.py profile 1000 1100 profiling.proposal._EMPHASIS=1.0 ...

The arguments are `nuisances`, the first and the last seed, and some changes to modules of
`hepbelt.statistics`. Each change is tried alone, unless a semicolon joins it to another. Every
search runs with and without it, in turns, so that the times can be compared.
"""

import ast
import contextlib
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import hepbelt

sys.path.insert(0, str(Path(__file__).parents[1]))
from plain_toys import realistic_search

METHODS = ["cls", "unified", "alternative", "upper", "central"]
BANDS = ["expected_minus2", "expected_minus1", "expected", "expected_plus1", "expected_plus2"]
EXACT = 1e-4  # the relative error of a limit that has no toys


def run(channels, change, **options):
    """Return the seconds, the limit, its error, and the bands."""
    with contextlib.ExitStack() as stack:
        for name, value in (part.split("=") for part in change.split(";") if part):
            stack.enter_context(mock.patch(f"hepbelt.statistics.{name}", ast.literal_eval(value)))
        begun = time.process_time()
        result = hepbelt.combine(channels, **options)
    bands = [getattr(result, band) for band in BANDS]
    return [time.process_time() - begun, result.upper, result.upper_error, *bands]


def report(change, usual, changed):
    errors = np.hypot(np.hypot(usual[:, 2], changed[:, 2]), EXACT * usual[:, 1])
    pulls = np.abs(changed[:, 1] - usual[:, 1]) / errors
    bands, ratios = np.abs(changed[:, 3:] / usual[:, 3:] - 1), changed[:, 0] / usual[:, 0]
    print(
        f"{change}: time {changed[:, 0].sum() / usual[:, 0].sum():.2f}, at worst "
        f"{ratios.max():.1f}; limits move by at most {np.nanmax(pulls):.1f} errors; of the bands, "
        "99 % by under "
        f"{np.nanquantile(bands, 0.99):.1%}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    os.environ["HEPBELT_COMPILE"] = "1"
    nuisances, first, last, *changes = sys.argv[1:]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(first), int(last)):
            (card := Path(folder, "card.txt")).write_text(realistic_search(seed).card())
            channels, method = hepbelt.read_datacard(card), METHODS[seed % len(METHODS)]
            options = {"nuisances": nuisances, "method": method}
            run(channels, "", **options)  # this loads the kernels that it needs
            rows.append([run(channels, change, **options) for change in ("", *changes)])
    usual, *others = np.transpose(rows, (1, 0, 2))
    for change, changed in zip(changes, others, strict=True):
        report(change, usual, changed)
