"""Random counting cards, and their fits by SciPy alone. Nothing here comes from hepbelt."""

import dataclasses

import numpy as np
from scipy import optimize, stats


@dataclasses.dataclass
class Card:
    """`rates[process, bin]`; process 0 is the signal. `logs[source, process, bin]` are ln(lnN).

    `scaled[factor, process]` marks what a free factor multiplies. It lies in `ranges[factor]`.
    """

    observed: np.ndarray
    rates: np.ndarray
    logs: np.ndarray
    scaled: np.ndarray
    ranges: np.ndarray

    def text(self):
        processes, bins = self.rates.shape
        lines = [
            ["bin", *(f"b{i}" for i in range(bins))],
            ["observation", *self.observed],
            ["bin", *(f"b{i}" for i in range(bins) for _ in range(processes))],
            ["process", *[f"p{k}" for k in range(processes)] * bins],
            ["process", *list(range(processes)) * bins],
            ["rate", *self.rates.T.flat],
            *([f"e{k}", "lnN", *np.exp(logs).T.flat] for k, logs in enumerate(self.logs)),
        ]
        for k, process in np.argwhere(self.scaled):
            low, high = self.ranges[k]
            lines.append([f"k{k}", "rateParam", "*", f"p{process}", 1, f"[{low},{high}]"])
        return "\n".join(" ".join(map(str, line)) for line in lines)

    def means(self, x):
        """`x` has the strength, the pulls of the sources, and the free factors."""
        pulls, factors = np.split(x[1:], [len(self.logs)])
        scales = np.where(self.scaled, factors[:, None], 1.0).prod(axis=0)
        scales[0] *= x[0]
        return scales @ (self.rates * np.exp(np.tensordot(pulls, self.logs, 1)))

    def fit(self, counts, measured, strength=None, starts=()):
        """Return -2 ln L at its least, and where that is. Each term is the square of a residual."""
        sources, first = len(self.logs), int(strength is not None)
        low = np.r_[0.0, np.full(sources, -7.0), self.ranges[:, 0]]
        high = np.r_[np.inf, np.full(sources, 7.0), self.ranges[:, 1]]

        def whole(x):
            return np.r_[strength, x] if first else x

        def residuals(x, weight):
            means = self.means(whole(x)) + 1e-200
            excess = np.divide(means - counts, counts, out=0 * means, where=counts > 0)
            terms = np.where(counts > 0, counts * (excess - np.log1p(excess)), means)
            roots = np.sign(means - counts) * np.sqrt(2 * np.abs(terms))
            return np.r_[weight * roots, whole(x)[1 : 1 + sources] - measured]

        nominal = np.r_[1.0, np.zeros(sources), np.ones(len(self.ranges))]
        tight = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-12, "max_nfev": 400, "x_scale": "jac"}
        bounds = low[first:], high[first:]
        fits = []
        # Many events make a narrow valley, which is easier to find from afar with fewer at first.
        growing = np.unique(np.geomspace(min(10 / counts.max(initial=1) ** 0.5, 1), 1, 3))
        for start, weights in [(nominal, growing), *((start, [1.0]) for start in starts)]:
            x = start[first:]
            for weight in weights:
                with np.errstate(all="ignore"):
                    fit = optimize.least_squares(
                        residuals, x, "3-point", bounds, args=[weight], **tight
                    )
                x = fit.x
            fits.append(fit)
        best = min(fits, key=lambda fit: fit.cost)
        return 2 * best.cost, whole(best.x)

    def cls(self, strength):
        """Return the asymptotic CLs (arXiv:1007.1727, equation 65), and the significance."""
        measured = np.zeros(len(self.logs))
        at_zero, null = self.fit(self.observed, measured, 0.0)
        least, best = self.fit(self.observed, measured, None, [null])
        q = self.fit(self.observed, measured, strength, [best])[0] - least
        expected = self.fit(self.means(null), null[1 : 1 + len(self.logs)], strength, [null])[0]
        root = np.sqrt(expected)
        x = np.sqrt(max(q, 0)) if q <= expected else (q + expected) / (2 * root)
        cls = np.exp(stats.norm.logsf(x) - stats.norm.logcdf(root - x))
        return cls, np.sqrt(max(at_zero - least, 0))


def random_card(seed):
    """1 to 8 bins of 1 to 1e8 events. Up to two more bounded free factors than there are bins."""
    rng = np.random.default_rng([seed, 27])
    bins, sources = rng.integers(1, 9), rng.integers(1, 5)
    factors = rng.choice([0, 1, 2, bins, bins + 2])
    processes = 1 + max(factors, 1) + rng.integers(0, 2)
    rates = 10 ** rng.uniform(-1.5, 0, (processes, bins))
    rates[0] *= 10 ** rng.uniform(-1.5, 1)
    rates *= 10 ** rng.uniform(0, 7.7) * 10 ** rng.uniform(-0.3, 0.3, bins) / rates.sum(axis=0)
    sizes = rng.choice([0.02, 0.05, 0.2], (sources, 1, 1)) / sources**0.5
    logs = (
        sizes * (rng.random((sources, processes, 1)) < 0.6) * rng.uniform(0.5, 1, (sources, 1, 1))
    )
    logs = logs * np.where(rng.random((sources, 1, 1)) < 0.5, 1, rng.normal(1, 0.5, rates.shape))
    ranges = np.array([[0, 5], [0, 2], [0.5, 1.5], [0.9, 20]])[rng.integers(0, 4, factors)]
    card = Card(None, rates, logs, np.eye(factors, processes, 1, bool), ranges)
    truth = np.r_[rng.integers(0, 2), rng.normal(size=sources), rng.uniform(0.9, 1.3, factors)]
    card.observed = rng.poisson(card.means(truth)).astype(float)
    return card
