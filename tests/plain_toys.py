"""Plain toys and direct fits for counting searches. Nothing here comes from hepbelt.

A search has, in each bin, a signal and a background that log-normal sources scale, and perhaps a
sideband. For averaging, the sources become the shared parts of Gaussian errors instead.
"""

import dataclasses

import numpy as np
from scipy import special, stats


@dataclasses.dataclass
class Search:
    """`on_background` and `on_signal` have a row for each source, of relative errors by bin.

    A bin with a `factor` above 0 has a further background of that times its `sideband` count.
    """

    observed: np.ndarray
    background: np.ndarray
    signal: np.ndarray
    on_background: np.ndarray
    on_signal: np.ndarray
    sideband: np.ndarray
    factor: np.ndarray

    def card(self):
        bins = [f"b{i}" for i in range(len(self.signal))]
        rates = np.column_stack([self.signal, self.background, self.factor * self.sideband])
        lines = [
            ["bin", *bins],
            ["observation", *self.observed],
            ["bin", *np.repeat(bins, 3)],
            ["process", *["s", "b", "side"] * len(bins)],
            ["process", *[0, 1, 2] * len(bins)],
            ["rate", *rates.ravel()],
        ]
        for k, errors in enumerate(zip(self.on_signal, self.on_background, strict=True)):
            lines.append([f"e{k}", "lnN", *np.exp(np.column_stack([*errors, 0 * errors[0]])).flat])
        for i in np.flatnonzero(self.factor):
            entries = ["-"] * rates.size
            entries[3 * i + 2] = self.factor[i]
            lines.append([f"g{i}", "gmN", int(self.sideband[i]), *entries])
        return "\n".join(" ".join(map(str, line)) for line in lines)


def realistic_search(seed):
    """1 to 15 bins, with wide and shared errors, sidebands, control regions, deficits, excesses."""
    rng = np.random.default_rng([seed, 20])
    bins, sources = int(rng.choice([1, 2, 3, 4, 6, 10, 15])), int(rng.integers(1, 5))
    background = 10 ** rng.uniform(0, 3) * np.exp(-rng.uniform(0, 4) * rng.random(bins))
    signal = rng.uniform(0.2, 1, bins)
    size = rng.choice([0.03, 0.1, 0.3], (sources, 1))
    on_background = size * rng.normal(0.7, 0.5, (sources, bins)).clip(-1, 1.3) / sources**0.5
    on_signal = np.zeros((sources + 1, bins))
    on_signal[-1] = rng.choice([0, 0.05, 0.2])
    on_background = np.vstack([on_background, np.zeros(bins)])
    if bins > 1 and rng.random() < 0.3:
        background[0], signal[0] = 30 * background.max(), 0
    factor = background * rng.uniform(0.02, 0.3, bins) * (rng.random(bins) < 0.2)
    sideband = rng.poisson(4, bins) * (factor > 0)
    mean = background * np.exp(rng.normal(size=sources + 1) @ on_background) + factor * sideband
    width = np.sum(signal**2 / (mean + np.square(mean * on_background).sum(0))) ** -0.5
    shift = rng.choice([0, 0, -1.5, 2.5]) * width * signal
    observed = rng.poisson(np.maximum(mean + shift, 0.3 * mean))
    return Search(observed, background, signal, on_background, on_signal, sideband, factor)


class Profiled:
    """Toys are rows: the counts, a measurement of each source, and the sideband counts."""

    def __init__(self, search):
        self.search, self.bins = search, len(search.signal)
        sources = np.zeros(len(search.on_signal))
        self.observed = np.r_[search.observed, sources, search.sideband][None]

    def _parts(self, pulls, mu, data, nominal_signal):
        """The sidebands' means have a closed form, given the rest."""
        search, counts, counted = self.search, data[:, : self.bins], data[:, -self.bins :]
        on_signal = search.on_signal * (not nominal_signal)
        signal = mu * search.signal * np.exp(pulls @ on_signal)
        background = search.background * np.exp(pulls @ search.on_background)
        rest, t = signal + background, np.where(search.factor > 0, search.factor, 1)
        linear = (1 + t) * rest - t * (counts + counted)
        root = np.sqrt(linear**2 + 4 * t * (1 + t) * counted * rest)
        side = (root - linear) / (2 * t * (1 + t)) * (search.factor > 0)
        slopes = signal[:, None] * on_signal + background[:, None] * search.on_background
        return rest + search.factor * side, side, slopes

    def fit(self, mu, data, nominal_signal=False, pulls=None):
        """Fisher scoring with halved steps. Returns the log-likelihood and the pulls."""
        counts, measured = data[:, : self.bins], data[:, self.bins : -self.bins]

        def cost(pulls):
            means, side, _ = self._parts(pulls, mu, data, nominal_signal)
            terms = special.kl_div(counts, means) + special.kl_div(data[:, -self.bins :], side)
            return terms.sum(1) + 0.5 * np.square(pulls - measured).sum(1)

        pulls = measured if pulls is None else pulls
        value, lengths = cost(pulls), np.ones((len(data), 1))
        for _ in range(200):
            means, side, slopes = self._parts(pulls, mu, data, nominal_signal)
            gradient = np.einsum("tkb,tb->tk", slopes, 1 - counts / means) + pulls - measured
            variances = means + self.search.factor**2 * side
            matrix = slopes / variances[:, None] @ slopes.swapaxes(1, 2) + np.eye(pulls.shape[1])
            step = np.linalg.solve(matrix, gradient[..., None])[..., 0]
            if (lengths[:, 0] * (step * gradient).sum(1)).max() < 1e-8:
                break
            trial = pulls - lengths * step.clip(-1, 1)
            is_better = (cost(trial) < value)[:, None]
            pulls, lengths = np.where(is_better, trial, pulls), np.where(is_better, 1, lengths / 2)
            value = cost(pulls)
        return -value, pulls

    def curves(self, strengths, data, nominal_signal=False):
        values, pulls = [], None
        for mu in strengths:
            value, pulls = self.fit(mu, data, nominal_signal, pulls)
            values.append(value)
        return np.array(values)

    def toys(self, rng, mu, size):
        pulls = self.fit(mu, self.observed)[1]
        means, side, _ = self._parts(pulls, mu, self.observed, False)
        measured = pulls + rng.normal(size=(size, pulls.shape[1]))
        shape = size, self.bins
        return np.hstack([rng.poisson(means, shape), measured, rng.poisson(side, shape)])


class Averaged:
    """Each bin's background is a Gaussian cut at 0, or a gamma if it has a sideband."""

    def __init__(self, search):
        self.search, self.observed = search, search.observed[None]
        self.shifts = search.background * search.on_background
        self.mean = search.background + search.factor * (search.sideband + 1)
        self.error = np.sqrt(
            np.square(self.shifts).sum(0) + search.factor**2 * (search.sideband + 1)
        )
        self.efficiency_error = search.on_signal[-1, 0]

    def _background(self, i, z):
        mean, error = self.mean[i], self.error[i]
        if self.search.factor[i] > 0:
            return stats.gamma.isf(stats.norm.sf(z), (mean / error) ** 2, scale=error**2 / mean)
        return mean + error * stats.norm.isf(stats.norm.sf(z) * stats.norm.cdf(mean / error))

    def _efficiency(self, z):
        error = self.efficiency_error
        kept = stats.norm.cdf(1 / error) if error else 1
        return 1 + error * stats.norm.isf(stats.norm.sf(z) * kept)

    def curves(self, strengths, data, nominal_signal=False):
        """By sums over the standard normals of the background and the efficiency."""
        total = np.zeros((len(strengths), len(data)))
        z_signal, weights_signal = np.polynomial.hermite_e.hermegauss(
            21 if self.efficiency_error and not nominal_signal else 1
        )
        efficiencies = self._efficiency(z_signal) if len(z_signal) > 1 else np.ones(1)
        for i in np.flatnonzero(self.search.signal):
            z = np.linspace(-6, 6, 41 + int(16 * self.error[i] / np.sqrt(self.mean[i])))
            weights = np.outer(stats.norm.pdf(z), weights_signal).ravel()
            counts, back = np.unique(data[:, i], return_inverse=True)
            backgrounds = self._background(i, z).clip(1e-12)[:, None]
            for row, mu in zip(total, strengths, strict=True):
                means = (backgrounds + mu * self.search.signal[i] * efficiencies).ravel()
                logs = (
                    np.outer(counts, np.log(means)) - means - special.gammaln(counts + 1)[:, None]
                )
                row += np.log(np.exp(logs) @ weights + 1e-300)[back]
        return total

    def toys(self, rng, mu, size):
        loadings = self.shifts / self.error
        rest = np.sqrt((1 - np.square(loadings).sum(0)).clip(0))
        z = rng.normal(size=(size, len(loadings))) @ loadings
        z += rest * rng.normal(size=z.shape)
        backgrounds = np.column_stack([self._background(i, z_i) for i, z_i in enumerate(z.T)])
        signals = mu * self.search.signal * self._efficiency(rng.normal(size=(size, 1)))
        return rng.poisson((backgrounds + signals).clip(0))


def p_value(treatment, method, mu, reach, toys, seed=0):
    """The p-value or CLs at mu, and its error. The curves are splines from 0 to `reach`."""
    from scipy.interpolate import CubicSpline

    rng = np.random.default_rng(seed)
    sets = [treatment.toys(rng, at, toys) for at in ([mu, 0.0] if method == "cls" else [mu])]
    data = np.vstack([treatment.observed, *sets])
    roots, fine = np.linspace(0, 1, 19), np.linspace(0, 1, 301)

    def spline(nominal_signal):
        return CubicSpline(roots, treatment.curves(reach * roots**2, data, nominal_signal))

    curves = spline(False)
    on_grid, at_mu = curves(fine), curves(np.sqrt(mu / reach))
    statistic = at_mu - np.maximum(on_grid.max(0), at_mu)
    if method == "alternative":
        nominal = spline(True)(fine)
        density = np.exp(nominal - nominal.max(0)) * fine[:, None]
        place = np.sqrt(fine**2 @ density / density.sum(0)) * (len(fine) - 1)
        k, columns = place.astype(int).clip(0, len(fine) - 2), np.arange(len(data))
        left, right = on_grid[k, columns], on_grid[k + 1, columns]
        statistic = at_mu - (left + (place - k) * (right - left))
    elif method != "unified":
        statistic = np.where(reach * fine[on_grid.argmax(0)] ** 2 < mu, statistic, -statistic)
    shares = [part.mean() for part in np.split(statistic[1:] <= statistic[0] + 1e-5, len(sets))]
    p = shares[0] / shares[1] if method == "cls" else shares[0]
    return p, p * np.sqrt(sum((1 - share) / (max(share, 1 / toys) * toys) for share in shares))
