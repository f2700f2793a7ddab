"""Intervals against values from elsewhere."""

import numpy as np
import pytest
from brute_force import BruteForce
from making import reference

import hepbelt


@pytest.mark.parametrize(
    ("name", "tolerance"), [("intervals.csv", 1e-6), ("intervals_other_models.csv", 1e-5)]
)
def test_every_row_of_the_slow_construction(name, tolerance):
    rows = reference(name)
    found = [
        hepbelt.interval(
            int(row["n"]),
            float(row["b"]),
            float(row["sigma_b"]),
            cl=float(row["cl"]),
            method=row["method"],
            background_shape=row["background_shape"],
            efficiency_error=float(row["sigma_eff"]),
        )
        for row in rows
    ]
    wanted = [(float(row["lower"]), float(row["upper"])) for row in rows]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def test_feldman_and_cousins_printed_intervals():
    rows = np.array([list(row.values()) for row in reference("fc1998_intervals.csv")], dtype=float)
    assert len(rows) == 1680
    for cl in np.unique(rows[:, 0]):
        _, n, b, lower, upper = rows[rows[:, 0] == cl].T
        found = hepbelt.interval(n, b, cl=cl, monotone=True)
        np.testing.assert_allclose(found, [lower, upper], rtol=0, atol=0.01)


def test_feldman_and_cousins_printed_sensitivities():
    rows = reference("fc1998_sensitivity.csv")
    found = [
        hepbelt.Belt(float(r["b"]), cl=float(r["cl"]), monotone=True).sensitivity() for r in rows
    ]
    np.testing.assert_allclose(found, [float(r["sensitivity"]) for r in rows], rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("method", "n", "b", "s", "e", "wanted"),
    [
        ("unified", 4, 2, 0.5, 0, (0, 6.94)),  # the README of pole++
        ("unified", 1, 0, 0, 0.2, (0.1056, 4.639)),
        ("upper", 3, 0, 0, 0.1, (0, 6.81)),  # Barlow, "A calculator for confidence intervals"
        ("upper", 3, 0.5, 0.2, 0.1, (0, 6.29)),
    ],
)
def test_other_programs(method, n, b, s, e, wanted):
    found = hepbelt.interval(n, b, s, method=method, efficiency_error=e)
    assert found == pytest.approx(wanted, abs=0.01)


def test_root_within_its_grid_step(ROOT):
    """ROOT's scan ends at the first gap in the accepted means, so it misses what lies beyond."""
    calculator = ROOT.TFeldmanCousins(0.9)
    step, gaps = calculator.GetMuStep(), 0
    rng = np.random.default_rng(1)
    for b in rng.uniform(0.1, 12, 60):
        n = int(rng.poisson(b + 1))
        roots_upper = calculator.CalculateUpperLimit(n, b)
        lower, upper = hepbelt.interval(n, b)
        assert lower == pytest.approx(calculator.GetLowerLimit(), abs=1.01 * step)
        if abs(upper - roots_upper) > 1.01 * step:
            gaps += 1
            means = [roots_upper - step, roots_upper, upper - 1e-7, upper + 1e-7]
            assert BruteForce(b, 0, size=80).holds(n, means).tolist() == [True, False, True, False]
    assert gaps <= 5


@pytest.mark.parametrize(
    ("method", "wanted"),
    [("unified", [0.953, 1.174, 1.252]), ("alternative", [1.816, 1.760, 1.893])],
)
def test_the_papers_case_with_no_events(method, wanted):
    upper = hepbelt.interval(0, 3, [0, 1, 1.8], method=method).upper
    np.testing.assert_allclose(upper, wanted, atol=5e-4)


@pytest.mark.parametrize("method", ["unified", "alternative"])
def test_monotone_is_the_largest_upper_end_over_larger_backgrounds(method):
    b = np.arange(0, 40, 0.002)
    for n in (0, 2, 9):
        plain = hepbelt.interval(n, b, method=method).upper
        largest = np.maximum.accumulate(plain[::-1])[::-1][:10_000:100]
        excess = hepbelt.interval(n, b[:10_000:100], method=method, monotone=True).upper - largest
        assert excess.min() > -1e-9
        assert excess.max() < 0.002
