"""Intervals on any parameter."""

import functools
import pickle

import numpy as np
import pytest
from couplings import (
    CONSTANT,
    KNOWN,
    LINEAR,
    SQUARE,
    C,
    four_bins,
    fresh_coupling,
    many_coefficients,
    misjudged,
    p_value_by_hand,
)
from making import histogram
from numpy.testing import assert_allclose

import hepbelt
from hepbelt import Channel, Parameter, StatisticalModel, combine

G = Parameter("c", 0.0, low=0, high=20)
TWO_PARTS = [158, 80, 26, 11]
# From plain toys with every minimum taken on a grid. The ends are good to 0.02.
REFERENCE = [
    ({}, TWO_PARTS, 0.68, "unified", [-1.036, -0.038, 0.988, 1.706]),
    ({}, TWO_PARTS, 0.68, "alternative", [-1.052, -0.014, 0.960, 1.732]),
    ({}, TWO_PARTS, 0.68, "wilks", [-0.966, -0.080, 1.110, 1.566]),
    ({}, [170, 92, 41, 20], 0.95, "unified", [-2.254, -0.908]),
    ({"linear": 0}, [163, 73, 22, 6], 0.95, "unified", [-1.052, 1.050]),
    ({"linear": 0}, [163, 73, 22, 6], 0.95, "alternative", [-1.100, 1.097]),
    ({"second": True, "error": 0}, [166, 72, 27, 9], 0.95, "unified", [-1.058, 1.949]),
    ({"second": True, "error": 0}, [166, 72, 27, 9], 0.95, "wilks", [-0.982, 1.942]),
]


def wilks(model, name="c", **options):
    return np.ravel(combine(model, parameter=name, asymptotic=True, **options).intervals)


@pytest.mark.parametrize(("kind", "counts", "cl", "method", "ends"), REFERENCE)
def test_the_reference_intervals(kind, counts, cl, method, ends):
    options = {"asymptotic": True} if method == "wilks" else {"method": method}
    result = combine(four_bins(counts, **kind), parameter="c", cl=cl, **options)
    allowed = 0.003 if method == "wilks" else 0.02 + 2 * result.upper_error
    assert_allclose(np.ravel(result.intervals), ends, atol=allowed)
    assert (result.lower, result.upper) == (result.intervals[0][0], result.intervals[-1][1])


@pytest.mark.parametrize("seed", range(3))
def test_fresh_couplings_are_judged_as_by_plain_toys(seed):
    assert not misjudged(*fresh_coupling(seed))


def test_a_toy_finds_a_second_peak_that_the_data_do_not_have():
    """Far from the data, a toy's likelihood has a deep valley between its truth and its mirror."""
    rise = np.array([0.09, 0.29, 0.49, 0.85])

    def means(c):
        return np.array([134, 44, 14.5, 7]) * (1 - 1.1 * c * rise + (c * rise) ** 2) + [
            46,
            11,
            3,
            1,
        ]

    assert not misjudged(means, np.array([177, 58, 17, 7]))


@pytest.mark.parametrize("options", [{}, {"method": "cls"}, {"method": "cls", "asymptotic": True}])
def test_a_coupling_is_the_root_of_the_strength(options):
    g, signal = Parameter("g", 0.0, low=0), np.array([3.0, 2.0])
    counts, background = [31, 15], {"b": [25.0, 9.0]}
    strength = combine(
        Channel("c", counts, background, 2.0, signal=signal), nuisances="profile", **options
    )
    model = StatisticalModel(Channel("c", counts, background, 2.0, signal=signal)).with_factor(
        g**2, "signal"
    )
    coupling = combine(model, parameter="g", fix={"strength": 1}, **options)
    assert coupling.upper**2 == pytest.approx(strength.upper, rel=0.03)
    assert coupling.lower**2 == pytest.approx(strength.lower, abs=0.03 * strength.upper)
    assert coupling.expected**2 == pytest.approx(strength.expected, rel=0.06)
    assert coupling.significance == pytest.approx(strength.significance, abs=0.08)


def test_data_that_meet_the_null_value_inside_a_range_are_no_deficit():
    assert not combine(Channel("SR", 10_000, 10_000 + 100 * C), parameter="c").flags


def with_root(counts, power, null=0.0, **signal):
    """The same model in a parameter g, and in c, which is g to this power."""
    g, c = (Parameter("c", null, low=0, high=4**exponent) for exponent in (1, power))
    yields = (CONSTANT + x * LINEAR + x**2 * SQUARE for x in (g, c ** (1 / power)))
    models = (
        StatisticalModel(Channel("SR", counts, {"t": y, "k": KNOWN}, **signal)) for y in yields
    )
    return [model.with_normalization_error("n", 0.02, "t") for model in models]


@pytest.mark.parametrize(
    ("power", "null", "method"),
    [(2, 0, "unified"), (2, 1, "unified"), (2, 0, "cls"), (1.25, 0, "cls")],
)
def test_a_root_with_its_infinite_slope_gives_the_same_interval(power, null, method):
    models = with_root([155, 72, 26, 9], power, null)
    g, c = (combine(model, parameter="c", method=method) for model in models)
    assert c.upper == pytest.approx(g.upper**power, rel=0.03)
    assert c.expected == pytest.approx(g.expected**power, rel=0.06)
    assert c.significance == pytest.approx(g.significance, abs=0.15)


def test_a_measurement_does_not_step_over_a_ridge_into_another_part():
    """The ridge lies close to 0, where the yields change as a root."""
    models = [four_bins([170, 80, 31, 12], x) for x in (G, np.sqrt(G))]
    g, c = (np.ravel(hepbelt.measure(model)["c"].intervals) for model in models)
    assert len(g) == 4
    assert_allclose(c, g**2, rtol=1e-3)


@pytest.mark.parametrize("counts", [[13, 5], [17, 9], [12, 7]])
def test_a_lifetime_that_spans_decades_is_measured_as_on_a_grid(counts):
    def means(lifetime):
        return np.array([12, 5]) + 20 * np.exp(-np.array([1, 1.5]) / lifetime) / lifetime

    grid = np.geomspace(0.05, 30, 5000)
    rises = 2 * (means(grid[:, None]).sum(axis=1) - np.log(means(grid[:, None])) @ counts)
    changes = np.flatnonzero(np.diff(np.r_[0, rises < rises.min() + 1, 0]))
    channel = Channel("SR", counts, {"p": means(Parameter("c", 30, low=0.05, high=30))})
    for ends in np.ravel(hepbelt.measure(channel)["c"].intervals), wilks(channel, cl=0.6827):
        assert_allclose(ends, grid[changes.clip(None, len(grid) - 1)], rtol=0.005)


def test_a_signal_that_only_a_fixed_coupling_switches_on():
    plain = StatisticalModel(Channel("SR", [31, 15], {"b": [25.0, 9.0]}, signal=[3.0, 2.0]))
    model = plain.with_factor(G**2, "signal")
    limit = combine(model, fix={"c": 2}, asymptotic=True).upper
    assert 4 * limit == pytest.approx(combine(plain, asymptotic=True).upper, rel=1e-4)
    assert "fix={'strength': 1}" in str(combine(model, parameter="c", asymptotic=True))
    assert "fix=" not in str(combine(model, parameter="c", fix={"strength": 1}, asymptotic=True))


def test_a_profiled_frequency_is_searched_although_its_amplitude_starts_at_zero():
    rng = np.random.default_rng(2)
    flux, inverse = rng.uniform(200, 1000, 6), rng.uniform(0.5, 2, 6)

    def means(amplitude, frequency):
        return flux * (1 - amplitude * np.sin(frequency * inverse) ** 2)

    def channel(high):
        parameters = Parameter("c", 0, low=0, high=1), Parameter("d", 1, low=0, high=high)
        return Channel("far", means(0.8, 77.7).round(), {"nu": means(*parameters)})

    result = combine(channel(100), parameter="c", asymptotic=True)
    assert result.best == pytest.approx(0.8, abs=0.005)
    with pytest.raises(ValueError, match="oscillate too often along 'd'"):
        combine(channel(1e4), parameter="c", asymptotic=True)


def test_a_mask_chooses_the_bins_that_a_parameter_acts_on():
    masks = np.array([False, True]), np.array([0, 1])
    assert_allclose(*(wilks(Channel("SR", [9, 12], 10 + C * mask)) for mask in masks))


def test_a_histogram_in_a_formula_is_refused_with_advice():
    with pytest.raises(TypeError, match="with_factor"):
        C * histogram([1.0, 2.0])


def test_fits_converge_next_to_the_infinite_slope_of_a_root():
    models = with_root([140, 60, 18, 4], 2, signal=[8, 6, 1, 0.2])
    g, c = (combine(model, method="cls") for model in models)
    assert c.upper == pytest.approx(g.upper, rel=0.03)
    models = with_root([155, 72, 26, 9], 2)
    g, c = (hepbelt.study(model, strengths=[0, 1], toys=400) for model in models)
    assert not c.failed.any()
    assert_allclose(c.coverage, g.coverage, atol=0.02)


@pytest.mark.parametrize(("shift", "scale"), [(10, 1), (0, 1e-9), (-3e6, -1e6)])
def test_an_interval_moves_with_its_parameter(shift, scale):
    low, high = sorted([shift - 4 * scale, shift + 4 * scale])
    moved = four_bins(TWO_PARTS, (Parameter("c", shift, low=low, high=high) - shift) / scale)
    expected = wilks(four_bins(TWO_PARTS), cl=0.68)
    assert_allclose(np.sort((wilks(moved, cl=0.68) - shift) / scale), expected, atol=1e-4)


def test_an_open_range_finds_a_far_minimum_and_an_end_that_is_not_there():
    c = Parameter("c", 0.0)
    far = wilks(Channel("SR", 100, 100 + c * (c - 1000)))
    assert_allclose(far, [-0.01736, 0.01556, 999.98444, 1000.01736], atol=1e-4)
    levelling = Channel("SR", 104, 100 + 10 * c / np.sqrt(1 + c**2))
    grid = np.linspace(-50, 50, 2001)
    means, result = (
        (100 + 10 * grid / np.sqrt(1 + grid**2))[:, None],
        combine(levelling, parameter="c"),
    )
    assert result.upper == np.inf
    p = p_value_by_hand(means, grid.searchsorted(result.lower), [104], np.random.default_rng(0))
    assert p == pytest.approx(0.1, abs=0.02)
    with pytest.raises(ValueError, match="give the parameter a range"):
        combine(levelling, parameter="c", method="alternative")


@pytest.mark.parametrize("seed", range(2))
def test_an_oscillation_agrees_with_a_construction_by_hand(seed):
    rng, inverse, grid = (
        np.random.default_rng(seed),
        1 / np.linspace(1, 3, 6),
        np.linspace(0, 20, 2001),
    )
    means = 60 * (1 - 0.4 * np.sin(grid[:, None] * inverse) ** 2)
    counts, mass = rng.poisson(means[700]), Parameter("mass", 0.0, low=0, high=20)
    result = combine(
        Channel("far", counts, 60 * (1 - 0.4 * np.sin(mass * inverse) ** 2)), parameter="mass"
    )
    assert result.best == pytest.approx(
        grid[(counts * np.log(means) - means).sum(axis=1).argmax()], abs=0.01
    )
    for row in range(0, 2001, 20):
        p, x = p_value_by_hand(means, row, counts, rng, 1000), grid[row]
        is_inside = any(low <= x <= high for low, high in result.intervals)
        assert p > 0.06 if is_inside else p < 0.15, x


def test_an_efficiency_ends_at_its_bound():
    efficiency = Parameter("efficiency", 1.0, low=0, high=1)
    result = combine(Channel("c", 205, 200 * efficiency), parameter="efficiency")
    assert result.upper == 1
    assert result.lower == pytest.approx(
        hepbelt.gaussian_interval(1.025, 0.0695, highest=1).lower, abs=0.006
    )
    assert "1.000 (open)" in str(result)
    with pytest.raises(ValueError, match="value lies at its lower bound"):
        combine(Channel("c", 205, 200 * efficiency), parameter="efficiency", method="cls")


def test_a_far_null_value_counts_both_sides():
    c = Parameter("c", 0.0, low=-50, high=50)
    toys, formulas = (
        combine(Channel("c", 10_500, 10_000 + 100 * c), parameter="c", asymptotic=x)
        for x in (False, True)
    )
    assert toys.p_value == pytest.approx(formulas.p_value, rel=0.25)


@pytest.mark.parametrize("seed", range(2))
def test_many_starts_find_no_deeper_minimum(seed):
    from scipy.optimize import minimize

    model, rng = many_coefficients(seed, count=8, bins=12), np.random.default_rng(seed)
    result, f = combine(model, parameter="c0", asymptotic=True), model.likelihood()
    ours = f([result.parameters[name].value if name != "c0" else result.best for name in f.names])
    starts = rng.uniform(-4, 4, (60, len(f.names)))
    assert ours < min(minimize(f, x, jac=f.gradient, bounds=f.bounds).fun for x in starts) + 1e-3


def test_morphing_recovers_the_polynomial_and_its_samples_keep_their_errors():
    def read(variance, values=(-1, 0, 2)):
        yields = {f"at{x}": CONSTANT + x * LINEAR + x * x * SQUARE for x in values}
        parts = {name: histogram(y, np.sqrt(variance * y)) for name, y in yields.items()}
        channel = Channel.from_histograms(
            "SR", histogram(TWO_PARTS), parts | {"k": histogram(KNOWN, 0.0)}
        )
        return StatisticalModel(channel).with_morphing(
            "ttZ", {f"at{x}": {"c": x} for x in values}, [C]
        )

    assert_allclose(wilks(read(0)), wilks(four_bins(TWO_PARTS, error=0)), atol=1e-4)
    assert_allclose(wilks(read(0, (-1, 0, 1, 3))), wilks(read(0)), atol=1e-4)
    assert_allclose(read(0.01)[0].background_error, np.sqrt(0.01 * CONSTANT))
    with pytest.raises(ValueError, match="needs 3 samples"):
        read(0, (0, 1))


def test_a_covariance_scales_with_the_prediction(here):
    relative = 0.01 * np.exp(-np.abs(np.subtract.outer(range(4), range(4))))
    model = four_bins(TWO_PARTS, error=0).with_covariance("flux", relative, "ttZ")
    f, process = model.likelihood(), CONSTANT + 2 * LINEAR + 4 * SQUARE
    shifts = np.array([f.expected([2, *x])["SR"] - KNOWN - process for x in np.eye(4)])
    assert_allclose(shifts.T @ shifts, relative * np.outer(process, process))
    plain = StatisticalModel(Channel("SR", TWO_PARTS, CONSTANT + KNOWN, signal=SQUARE))
    plain.with_covariance("flux", relative, "background").write("w.json")
    assert "histosys" in (here / "w.json").read_text()


def test_a_card_holds_the_formulas_and_a_workspace_refuses(here):
    model = four_bins(TWO_PARTS)
    model.write("card.txt")
    assert_allclose(
        wilks(hepbelt.read_datacard("card.txt"), cl=0.68), wilks(model, cl=0.68), atol=1e-4
    )
    with pytest.raises(ValueError, match="'c'"):
        model.write("w.json")


def test_a_search_file_states_formulas(here):
    rows = [f"SR,{n},{b}" for n, b in zip(TWO_PARTS, CONSTANT, strict=True)]
    (here / "t.csv").write_text("\n".join(["channel,observed,background", *rows]))
    (here / "s.toml").write_text(
        'file = "t.csv"\nparameter = "c"\nasymptotic = true\n'
        'with_factor = "1 + c * [0.1, 0.2, 0.4, 0.8] + square * c^2"\n'
        "[parameters]\nc = { value = 0, low = -1, high = 4 }\nsquare = [0, 0, 0.1, 0.2]\n"
    )
    c = Parameter("c", 0.0, low=-1, high=4)
    same = Channel(
        "SR", TWO_PARTS, CONSTANT * (1 + c * [0.1, 0.2, 0.4, 0.8] + [0, 0, 0.1, 0.2] * c**2)
    )
    assert_allclose(np.ravel(hepbelt.load_search("s.toml").combine().intervals), wilks(same))


@pytest.mark.parametrize("counts", [TWO_PARTS, None])
def test_results_are_written_with_their_parts(here, counts):
    result = combine(four_bins(counts), parameter="c", cl=0.68, asymptotic=True)
    scan = hepbelt.scan(
        {k: four_bins(counts, linear=k) for k in (0.5, 1)}, parameter="c", cl=0.68, asymptotic=True
    )
    assert scan[1]["intervals"] == result.intervals
    for some in (result, scan):
        for suffix in ("root", "json", "csv", "tex", "yaml", "zip"):
            some.write(f"r.{suffix}", overwrite=True)
        assert (
            hepbelt.read_limits("r.root")
            == hepbelt.read_limits("r.json")
            == pickle.loads(pickle.dumps(some))
            == some
        )
        for suffix in ("csv", "tex", "yaml"):
            assert ("1.1" if counts else "-0.5") in (here / f"r.{suffix}").read_text()
        assert "expected" in str(some)
        assert some.plot().get_legend()


def test_the_other_methods_take_these_models():
    model = four_bins(TWO_PARTS)
    assert_allclose(
        np.ravel(hepbelt.measure(model, cl=0.68)["c"].intervals), wilks(model, cl=0.68), atol=1e-3
    )
    check = hepbelt.diagnose(model, asymptotic=True)
    assert check.strength == pytest.approx(-0.582, abs=1e-3)
    assert check.yields["SR"].total_before == pytest.approx(CONSTANT + KNOWN)
    square = four_bins([163, 73, 22, 6], linear=0)
    region = hepbelt.confidence_region(
        square, grid={"c": np.linspace(-4, 4, 161)}, method="alternative", cl=0.95
    )
    assert_allclose(region.intervals(), [[-1.1, 1.097]], atol=0.025)


def test_bad_formulas_are_refused_by_process_and_bin():
    with pytest.raises(ValueError, match="'p' gives nan in bin 1 of channel 'c'"):
        Channel("c", [1, 1], {"p": np.sqrt(C + np.array([1, -1]))})
    with pytest.raises(ValueError, match="'p' leaves a total of -2 events in bin 0"):
        Channel("c", [1, 1], {"p": C + np.array([-2, 1]), "q": 1.0})
    with pytest.raises(ValueError, match=r"not finite at c = -"):
        combine(Channel("c", 5, 4 + np.sqrt(C + 1)), parameter="c")
    with pytest.raises(ValueError, match="the limits are 20,000 and 100"):
        functools.reduce(lambda x, _: x * x + 1, range(50), C)
