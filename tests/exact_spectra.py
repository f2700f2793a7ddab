"""Seeded spectra of every kind of shape, and their exact unbinned fit with SciPy alone."""

from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, stats

from hepbelt import CrystalBall, Density, Exponential, Flat, Parameter, Peak, Polynomial, Spectrum

KINDS = "flat exponential polynomial histogram distribution function peak".split()
FURTHER_KINDS = "table crystal_ball formula detected".split()
_GAUSS = np.polynomial.legendre.leggauss(8)


class Known(NamedTuple):
    """A shape for hepbelt, and the same as a normalised `density(x, *parameters)`."""

    make: Any
    density: Any
    truth: tuple = ()
    bounds: tuple = ()
    breaks: Any = ()


def exponential(x, slope, high):
    slope = slope or 1e-12
    return np.exp(-slope * (x - high * (slope < 0))) * abs(slope) / -np.expm1(-abs(slope) * high)


def table(rng, high, centre, width, is_free):
    x = np.sort(rng.uniform(0, high, rng.integers(3, 30)))
    x = np.r_[0, x, high] if is_free else x
    y = rng.random(len(x)) ** (1 if is_free else 4) + 0.05 * is_free
    whole = integrate.trapezoid(y, x)
    return Known(
        lambda n: Density(n, (x, y)), lambda at: np.interp(at, x, y, 0, 0) / whole, breaks=x
    )


def crystal_ball(rng, high, centre, width, is_free):
    """Its events count the whole peak. The background's `alpha` is free."""
    alpha, power, side = rng.uniform(0.5, 2), rng.uniform(1.5, 8), rng.choice([-1, 1])
    width = 0.3 * high if is_free else width

    def inside(alpha):
        ends = side * (np.array([0, high]) - centre) / width
        return np.ptp(stats.crystalball.cdf(ends, alpha, power))

    def density(x, alpha=alpha):
        return (
            stats.crystalball.pdf(side * (x - centre) / width, alpha, power) / width / inside(alpha)
        )

    tail = Parameter("alpha", 1.0, low=0.3, high=3) if is_free else alpha, power
    tails = {"left" if side > 0 else "right": tail}
    free = ((alpha,), ((0.3, 3),)) if is_free else ()
    return Known(lambda n: CrystalBall(n / inside(alpha), centre, width, **tails), density, *free)


def formula(rng, high, centre, width, is_free):
    """A power law, whose index is free in a background."""
    index, knee = rng.uniform(1.5, 4), high * 10 ** rng.uniform(-2.5, -0.5)

    def density(x, index=index):
        whole = knee * (1 - (1 + high / knee) ** (1 - index)) / (index - 1)
        return (1 + x / knee) ** -index / whole

    power = (
        Parameter("index", 2.0, low=-30, high=60)
        if is_free
        else Parameter("fixed_index", index, 0.0)
    )
    free = ((index,), ((-30, 60),)) if is_free else ()
    return Known(lambda n: Density(n, lambda x: (1 + x / knee) ** -power), density, *free)


def detected(rng, high, centre, width, is_free):
    """A smeared exponential has a closed form. Its efficiency rises in a straight line."""
    length = high * (0.3 if is_free else 10 ** rng.uniform(-2, -0.5))
    efficiency = [0, centre, high], [0.2, 0.9, 0.8]

    def seen(x):
        return stats.exponnorm.pdf(x, length / width, 0, width) * np.interp(x, *efficiency)

    places = [5 * width, centre]
    inside = integrate.quad(seen, 0, high, points=places, limit=500, epsabs=0, epsrel=1e-10)[0]

    def make(n):
        return Exponential(n / inside, 1 / length).detected(efficiency, width, (0, 40 * length))

    return Known(make, lambda x: seen(x) / inside, breaks=[centre])


def further_kinds(seed):
    """Return a signal's and a background's, of which at least one is among the further kinds."""
    every = [*FURTHER_KINDS, "exponential"]
    return every[seed % 4], every[seed // 4 % 5]


def known_shape(kind, rng, high, is_free):
    """A shape that `is_free` gets free parameters where it has any, which start off the truth."""
    centre, width = rng.uniform(0.15, 0.85) * high, high * 10 ** rng.uniform(-2.7, -1.3)
    if kind == "flat":
        return Known(Flat, lambda x: 0 * x + 1 / high)
    if kind == "exponential":
        slope = 10 ** rng.uniform(0, 2.3) / high
        if not is_free:
            return Known(lambda n: Exponential(n, slope), lambda x: exponential(x, slope, high))
        start = Parameter("slope", slope * rng.uniform(0.5, 2))
        return Known(
            lambda n: Exponential(n, start),
            lambda x, ratio: exponential(x, ratio * slope, high),
            (1.0,),
            ((-50, 50),),
        )
    if kind == "polynomial":
        a, b = rng.uniform(0.3, 3, 2)

        def bernstein(x, a=a):
            t = x / high
            return ((1 - t) ** 2 + 2 * a * t * (1 - t) + b * t * t) * 3 / (1 + a + b) / high

        if not is_free:
            return Known(lambda n: Polynomial(n, [1, a, b]), bernstein)
        middle = Parameter("middle", 1.0, low=0, high=20)
        return Known(lambda n: Polynomial(n, [1, middle, b]), bernstein, (a,), ((0, 20),))
    if kind == "histogram":
        edges = np.r_[0, np.sort(rng.uniform(0, high, rng.integers(3, 40))), high]
        contents = rng.random(len(edges) - 1) ** (1 if is_free else 8) + 0.05 * is_free
        pdf = stats.rv_histogram((contents, edges), density=False).pdf
        return Known(lambda n: Density(n, (contents, edges)), pdf, breaks=edges)
    if kind == "distribution":
        choices = (
            stats.lomax(1.7, 0, width),
            stats.cauchy(centre, width),
            stats.gamma(2, 0, 3 * width),
        )
        frozen = choices[rng.integers(3)]
        inside = frozen.cdf(high) - frozen.cdf(0)
        return Known(lambda n: Density(n, frozen), lambda x: frozen.pdf(x) / inside)
    if kind == "function":
        places = [centre, rng.uniform(0.1, 0.9) * high, rng.uniform(0.1, 0.9) * high]

        def lines(x):
            peaks = sum(np.exp(-0.5 * ((x - place) / width) ** 2) for place in places[:2])
            return peaks + (0.02 + 0.03 * (x > places[2])) * is_free

        whole = integrate.quad(lines, 0, high, points=places, limit=500, epsabs=0, epsrel=1e-11)[0]
        return Known(lambda n: Density(n, lines), lambda x: lines(x) / whole, breaks=places)
    if kind in FURTHER_KINDS:
        return {
            "table": table,
            "crystal_ball": crystal_ball,
            "formula": formula,
            "detected": detected,
        }[kind](rng, high, centre, width, is_free)
    width = min(width, 0.02 * high)
    return Known(lambda n: Peak(n, centre, width), stats.norm(centre, width).pdf)


class Case:
    """Events on (0, `high`) from a background with free events, and a signal of about 2 sigma."""

    def __init__(self, seed, most_events=1e6, kinds=None):
        rng = np.random.default_rng([35, seed])
        self.high = high = 10 ** rng.uniform(-1, 4)
        self.size = size = 5 * (most_events / 5) ** rng.random()
        self.kinds = kinds or (KINDS[1 + seed % 6], KINDS[seed // 6 % 6])
        self.signal = known_shape(self.kinds[0], rng, high, is_free=False)
        self.background = known_shape(self.kinds[1], rng, high, is_free=True)
        ends = np.geomspace(1e-7, 1, 2000)
        edges = high * np.r_[ends, np.linspace(0, 1, 5001)]
        edges = np.unique(np.r_[edges, self.signal.breaks, self.background.breaks])
        self.grid = (edges[:-1, None] + np.outer(np.diff(edges), _GAUSS[0] + 1) / 2).ravel()
        self.weights = np.outer(np.diff(edges), _GAUSS[1] / 2).ravel()
        s = self.signal.density(self.grid)
        b = size * self.background.density(self.grid, *self.background.truth)
        self.unit = 1.0
        for _ in range(5):
            self.unit = (self.weights * s * s / (b + self.unit * s + 1e-300)).sum() ** -0.5
        means = self.weights * (b + rng.choice([0, 2]) * self.unit * s)
        nodes = np.repeat(np.arange(len(means)), rng.poisson(means))
        starts = np.cumsum(self.weights) - self.weights
        self.events = (starts[nodes] + rng.random(len(nodes)) * self.weights[nodes]).clip(0, high)

    def spectrum(self):
        events = Parameter("b", 1.2 * self.size, low=0)
        shapes = self.signal.make(self.unit), self.background.make(events)
        return Spectrum("s", self.events, (0, self.high), *shapes)

    def profile(self, x, weights):
        """Return a function of the strength: the least -ln L, and the parameters there."""
        signal, shape = self.unit * self.signal.density(x), self.background
        fixed = None if shape.truth else shape.density(x)

        def at_shape(mu, density):
            def slope(b):
                return 1 - (weights * density / (mu * signal + b * density + 1e-300)).sum()

            top = 2 * weights.sum() + 1
            b = 0.0 if slope(1e-9) > 0 else optimize.brentq(slope, 1e-9, top, xtol=1e-9)
            logs = np.log(mu * signal + b * density + 1e-300)
            return mu * self.unit + b - (weights * logs).sum(), b

        def least(mu):
            if fixed is not None:
                return at_shape(mu, fixed)
            (truth,), ((low, high),) = shape.truth, shape.bounds
            reach = 60 * truth / np.sqrt(self.size)
            low, high = max(truth - reach, low), min(truth + reach, high)

            def height(a):
                return at_shape(mu, shape.density(x, a))[0]

            if self.size < 100 or self.kinds[1] == "crystal_ball":  # these can have several minima
                places = np.sinh(np.linspace(*np.arcsinh(shape.bounds[0]), 41))
                k = np.argmin([height(a) for a in places])
                low, high = places[max(k - 1, 0)], places[min(k + 1, 40)]
            options = {"xatol": 1e-4 / np.sqrt(self.size)}
            fit = optimize.minimize_scalar(height, bounds=(low, high), options=options)
            return (*at_shape(mu, shape.density(x, fit.x)), fit.x)

        return least

    def exact(self, near):
        """Return the significance, and the asymptotic CLs limit at 90 %, which lies `near` this."""
        observed = self.profile(self.events, np.ones(len(self.events)))
        null, b, *shape = observed(0.0)
        asimov = self.profile(
            self.grid, self.weights * b * self.background.density(self.grid, *shape)
        )
        options = {"xatol": 1e-3 * near}
        places = np.linspace(0, near, 13 if self.size < 100 else 2)
        k = np.argmin([observed(mu)[0] for mu in places])
        bounds = places[max(k - 1, 0)], places[min(k + 1, len(places) - 1)]
        best = optimize.minimize_scalar(lambda mu: observed(mu)[0], bounds=bounds, options=options)
        least, asimov_null = min(best.fun, null), asimov(0.0)[0]

        def margin(mu):
            q, a = max(2 * (observed(mu)[0] - least), 0), np.sqrt(2 * (asimov(mu)[0] - asimov_null))
            x = a - np.sqrt(q) if q < a * a else (a * a - q) / (2 * a)
            return stats.norm.logcdf(x - a) - stats.norm.logcdf(x) - np.log(0.1)

        limit = optimize.brentq(margin, 0.97 * near, 1.03 * near, rtol=1e-4)
        return np.sqrt(2 * (null - least)), limit
