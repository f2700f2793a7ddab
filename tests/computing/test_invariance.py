"""What must not change an answer of `combine`, `measure` or `diagnose`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hepbelt
from hepbelt import Channel, Density, Exponential, Peak, Spectrum, StatisticalModel
from hepbelt import Parameter as P

pytestmark = pytest.mark.filterwarnings("ignore:the model fits the data poorly")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


def answers(model, unit=1.0):
    """Strengths are multiplied by the `unit` of the signal."""
    limit = hepbelt.combine(model, asymptotic=True, method="cls")
    fit = hepbelt.measure(model, "strength")["strength"]
    check = hepbelt.diagnose(model, asymptotic=True, strength=None)
    strengths = [limit.upper, limit.expected, *fit[:3], check.strength, check.strength_error]
    return np.r_[unit * np.array(strengths), limit.significance]


def assert_same(first, second, tolerance=1e-3):
    assert_allclose(first, second, rtol=tolerance, atol=tolerance * first[1])


def counting(seed, unit=1.0, factor=1.0, empty=0):
    """`factor` is the true size of a free factor, which starts at 1."""
    rng = np.random.default_rng(seed)
    top, rare = 10 ** rng.uniform(0.5, 3, (2, 2, 3))
    signal = np.sqrt(top + rare) * rng.random((2, 3)) * [[1], [0]]
    counts = rng.poisson(top + rare + signal)
    channels = []
    for k, name in enumerate(["SR", "CR"]):
        n, t, r, s = (np.r_[x[k], [0] * empty] for x in (counts, top / factor, rare, unit * signal))
        channels.append(Channel(name, n, {"top": t, "rare": r}, signal=s))
    model = StatisticalModel(channels).with_free_factor("k", "top")
    return model.with_normalization_error("e", 0.1, ["rare", "signal"])


def diphoton(seed, unit=1.0, shift=0.0, starts=(1.0, 1.0), high=400, as_density=False, error=0.5):
    rng = np.random.default_rng(seed)
    masses = np.r_[100 + rng.exponential(12, 1500), rng.normal(125, 2, 40)]
    mean = P("mean", unit * (125 + shift), unit * error) if error else unit * (125 + shift)
    signal = Density(50, stats.norm(mean, 2 * unit)) if as_density else Peak(50, mean, 2 * unit)
    slope = P("slope", 0.08 * starts[1] / unit)
    background = Exponential(P("events", 1500 * starts[0], low=0), slope)
    window = unit * (np.array([100, high]) + shift)
    return Spectrum("m", unit * (masses + shift), window, signal, background)


@pytest.mark.parametrize("seed", SEEDS)
def test_units_starts_order_and_empty_bins_of_counts(seed):
    wanted = answers(counting(seed))
    for unit in (1e-12, 1e12):
        assert_same(wanted, answers(counting(seed, unit=unit), unit))
    for factor in (1e-5, 1e12):
        assert_same(wanted, answers(counting(seed, factor=factor)))
    assert_same(wanted, answers(counting(seed)[::-1]))
    assert_same(wanted, answers(counting(seed, empty=1)))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "change",
    [
        {"unit": 1e12},
        {"unit": 1e-12},
        {"shift": 1e7},
        {"shift": -125.0},
        {"starts": (1e-3, 8.0)},
        {"starts": (100.0, -0.1)},
        {"high": 1e6},
    ],
    ids=str,
)
def test_units_starts_and_window_of_a_spectrum(seed, change):
    assert_same(answers(diphoton(seed)), answers(diphoton(seed, **change)), 3e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gaussian_density_is_a_peak(seed):
    peak, density = (diphoton(seed, error=0, as_density=kind) for kind in (False, True))
    assert_same(answers(peak), answers(density), 3e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_histogram_densities_are_a_channel(seed):
    rng = np.random.default_rng(seed)
    edges, signal, background = np.cumsum(rng.random(9)), 9 * rng.random(8), 99 * rng.random(8)
    counts = rng.poisson(background + signal)
    events = edges[:-1].repeat(counts) + rng.random(counts.sum()) * np.diff(edges).repeat(counts)
    shapes = (Density(yields.sum(), (yields, edges)) for yields in (signal, background))
    both = (
        Spectrum("s", events, edges[[0, -1]], *shapes),
        Channel("s", counts, background, signal=signal),
    )
    assert_same(*(answers(StatisticalModel(c).with_free_factor("k", "background")) for c in both))


def test_a_tiny_signal_is_measured():
    fit = hepbelt.measure(Channel("c", 5, 2, signal=1e-12))["strength"]
    assert fit.value == pytest.approx(3e12, rel=1e-4)


def card(here, formulas, start, counts, rates, further=""):
    """One channel of one bin for each count, with a process for each formula of `c`."""
    names = ["s", "known", *(f"p{k}" for k in range(len(formulas)))]
    bins = [f"b{i}" for i in range(len(counts))]
    lines = [
        "bin " + " ".join(bins),
        "observation " + " ".join(map(str, counts)),
        "bin " + " ".join(b for b in bins for _ in names),
        "process " + " ".join(names * len(bins)),
        "process " + " ".join(list(map(str, range(len(names)))) * len(bins)),
        "rate " + " ".join(map(str, np.transpose(rates).ravel())),
        "e lnN " + " ".join(["-", "1.02", *"-" * len(formulas)] * len(bins)),
        f"c extArg {start} {further}",
        *(f"f{k} rateParam * p{k} {formula} c" for k, formula in enumerate(formulas)),
    ]
    (here / "card.txt").write_text("\n".join(lines))
    return hepbelt.read_datacard("card.txt")


@pytest.mark.parametrize("bounds", ["[-4,4]", "[-1000,1000]", ""])
@pytest.mark.parametrize("start", [-3, 0, 2.5])
def test_the_deepest_minimum_of_a_coupling_is_found_from_any_start(here, start, bounds):
    rates = np.array(
        [[8, 6, 1, 0.2], [40, 15, 5, 1.5], [120, 60, 20, 6], [6, 7, 5, 2.5], [1, 2, 3, 3.5]]
    )
    counts = np.round(np.array([0, 1, 1, -2.6, 2.6**2]) @ rates)
    model = card(here, ["1+0*@0", "-@0", "@0*@0"], start, counts, rates, bounds)
    assert hepbelt.combine(model, method="cls", asymptotic=True).upper == pytest.approx(
        1.74, abs=0.01
    )


@pytest.mark.parametrize("power", [-3, -2, 10, 11])
def test_a_whole_power_takes_a_negative_base(power):
    c = P("c", -1.1, low=-2, high=-0.1)
    spectrum = Spectrum("s", np.arange(12.0), (0, 20), None, hepbelt.Flat(abs(c**power)))
    assert hepbelt.measure(spectrum)["c"].value == pytest.approx(-(12 ** (1 / power)), rel=1e-4)


def test_a_fit_that_cannot_move_is_an_error():
    far = P("far", 1e18, low=0)
    spectrum = Spectrum("s", np.arange(12.0), (0, 20), Peak(1, 5, 1), hepbelt.Flat(far - 1e18 + 3))
    with pytest.raises(ValueError, match="fit to the data failed"):
        hepbelt.combine(spectrum, asymptotic=True)


def abcd(*counts):
    signals = 1.0, 0.0, 0.0, 0.0
    channels = [
        Channel(k, n, 0.0, signal=s) for k, n, s in zip("ABCD", counts, signals, strict=True)
    ]
    return StatisticalModel(channels).with_abcd("fakes", *"ABCD")


@pytest.mark.parametrize("counts", [(3, 2, 2, 0), (3, 0, 0, 0), (3, 0, 5, 0)])
def test_an_empty_divisor_is_named_by_measure_and_is_no_discovery(counts):
    with pytest.raises(ValueError, match=r"no lower end.*channel 'D'"):
        hepbelt.measure(abcd(*counts))
    assert hepbelt.combine(abcd(*counts), asymptotic=True).significance < 0.1


def test_a_yield_at_a_bound_has_the_error_of_the_profile():
    yields = hepbelt.diagnose(abcd(None, 50, 0, 10), asymptotic=True).yields["A"]
    assert_allclose([yields.total_error, yields.errors["after"]["fakes"]], 2.5, rtol=0.01)


def test_a_free_background_that_starts_at_zero_is_no_discovery(here):
    text = "bin a b\nobservation 5 5\nbin a a b\nprocess s k k\nprocess 0 1 1\nrate 1 1 1\n"
    (here / "card.txt").write_text(text + "k rateParam * k 0 [0,20]\n")
    assert hepbelt.combine(hepbelt.read_datacard("card.txt"), asymptotic=True).significance < 0.01
