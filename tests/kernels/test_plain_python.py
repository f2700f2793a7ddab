"""The kernels give the same bits in plain Python as compiled."""

import math

import numpy as np
import pytest
from making import reference

from hepbelt.kernels.compiling import lazy
from hepbelt.kernels.one_bin import codes
from hepbelt.kernels.one_bin.runner import Runner, runner
from hepbelt.statistics.one_bin.batch import kind_of_model, make_rows
from hepbelt.statistics.options import Options


def compare(task, options, b, s, e, n, value=0.0, outputs=2):
    rows, kind = make_rows(b, s, e, n, value), kind_of_model(s > 0, e > 0)
    plain, compiled = np.zeros((2, 1, outputs + 1))
    kernel = runner(task, kind)
    kernel.compile()
    kernel(rows, compiled, 0, 1, options.for_kernels)
    assert Runner(task, kind).interpret(rows, plain, 0, 1, options.for_kernels) == 1
    assert repr(plain.tolist()) == repr(compiled.tolist()), (task, options, rows)
    return plain[0]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    for name in ("_IMPORT", "_LOAD", "_COMPILE"):
        monkeypatch.setattr(lazy, name, math.inf)
    monkeypatch.delenv("HEPBELT_COMPILE", raising=False)


def compare_ends(options, *numbers):
    return compare("ranked" if options.ranked else "tail_ends", options, *numbers)


def test_every_reference_row():
    for row in reference("intervals.csv") + reference("intervals_other_models.csv"):
        shape = row.get("background_shape", "gaussian")
        numbers = [float(row.get(key, 0)) for key in ("b", "sigma_b", "sigma_eff", "n")]
        compare_ends(Options(float(row["cl"]), row["method"], False, shape), *numbers)
    for row in reference("fc1998_intervals.csv"):
        numbers = Options(float(row["cl"])), float(row["b"]), 0.0, 0.0, float(row["n"])
        compare_ends(*numbers)
        if row["n"] == "0":
            compare("monotone", *numbers, outputs=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_random_inputs_with_zeros_and_extremes(seed):
    rng = np.random.default_rng(seed)
    for _ in range(100):
        large = rng.random() < 0.15
        b = rng.choice([0, 1e-200, 10 ** rng.uniform(-3, 9 if large else 2)], p=[0.15, 0.05, 0.8])
        s = rng.choice([0, 1e-13, 0.3, 3]) * (b or 1.0) * rng.random()
        e = 0.0 if large else rng.choice([0, 0, 0.1, 0.5])
        n = float(
            rng.choice([0, 1, rng.poisson(b + 1), round(10 ** rng.uniform(0, 4 if large else 2))])
        )
        shape = rng.choice(codes.SHAPES) if b > 1e-100 else "gaussian"
        cl = float(rng.choice([0.55, 0.9, 0.99, 1 - 1e-7 if e == 0 else 0.95]))
        options = Options(cl, str(rng.choice(codes.METHODS)), False, str(shape))
        mu = rng.choice([0, 1e-40, 10 ** rng.uniform(-2, 1.5)])
        ends = compare_ends(options, b, s, e, n)
        compare("tails", options, b, s, e, n, mu, outputs=8)
        compare("probability", options, b, s, e, n, mu)
        compare("references", options, b, s, e, n)
        if b < 30 and s < 10 and e < 0.5:
            compare("acceptance", options, b, s, e, 0, mu)
            if int(ends[2]) & codes.CHECK_UPPER:
                compare("swept", options, b, s, e, n, ends[1], outputs=1)
