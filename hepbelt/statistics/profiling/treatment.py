"""The observed data under the profile likelihood: the best fit, and the error on the strength."""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from ...kernels.likelihood.objective import TRACE
from ...messages import listing
from ...progress import foretell
from ..construction.curves import means_under
from ..construction.grid import Grid, Samples
from ..construction.plan import Domain, Favoured, Plan
from ..fitting.information import LEAST_MEAN, Information
from ..fitting.profile import Fit, Profile
from ..inputs import Floats
from ..models.evaluation import expect_evaluations
from ..models.likelihood import Likelihood
from ..models.model import ChannelModel
from ..models.ranges import highest_strength
from ..models.shapes import Shaped
from .ladder import Ladder, settle
from .stand_ins import with_stand_ins

# The signal is lost among the free parameters if fitting them leaves this part of its information.
_LEAST_INFORMATION = 1e-8
# A peak must be so much higher than no signal, or else the likelihood is flat and the best fit 0.
_LEAST_RISE = 1e-9
# The width is computed at strengths that grow by this factor, and interpolated between them.
_WIDTH_RATIO = 3.0
_SLACK = 1.5  # on the bound from the likelihood's fall, so that it leaves Poisson curves alone
# Where a parameter can scale the signal to 0, the width outgrows the strength. Toys are not drawn
# beyond where it is so many times as large. Fits get slow out there, and a limit would lie some
# twenty times above the expected.
_LEVELLED_WIDTH = 3.0
# They are drawn all the same if the likelihood still falls by so many standard deviations.
_LEVELLED_ROOT = 0.3
_LARGEST_WIDTH = 1e12
_HALF_AN_EVENT = 0.5  # the least width, since counts come in whole events
_SIGNAL_PROBES = 16  # random points, which give the error on the signal to about a fifth
_ALL_FITS = 5.0  # the time of all fits to the observed and Asimov data, over that of the first few
_EVALUATIONS = 300  # of the likelihood, in those fits


_LEAST_SIGNAL = 1e-3  # a bin with less than this part of the largest signal does not shape a curve


class Profiled:
    """The strength counts signal events, of which the nominal signal has `unit`.

    `counts` are those of all bins, with NaN in blinded channels. What a fit to the others expects
    without a signal then stands in. An `injected` strength replaces all counts by their means.
    `is_hybrid` says which kind of toys are drawn.
    """

    domain = Domain()
    favoured: Sequence[Favoured] = ()
    curves_keep_falling = True  # a toy's curve that has fallen far does not rise again
    last_peak = -math.inf  # before this, the curves of the observed or the expected data may rise

    def __init__(
        self,
        regions: Sequence[ChannelModel],
        counts: Floats,
        unit: float,
        injected: float | None = None,
        *,
        is_hybrid: bool = False,
    ) -> None:
        self.is_hybrid = is_hybrid
        self._regions, self._unit = regions, unit
        self.blinded = injected is None and bool(np.isnan(counts).any())
        self.model = model = Likelihood(regions, unit)
        expect_evaluations(model.tape, _EVALUATIONS, 1)
        truth = np.r_[injected or 0.0, model.nominal[1:]]
        data, description, self.seen = with_stand_ins(model, counts, truth, injected is not None)
        self._survey(data, description)
        if injected is not None and not model.tested and injected > self.domain.high:
            raise ValueError(
                f"inject is {injected / unit:.4g}, but the signal empties a bin at a strength of "
                f"{self.domain.high / unit:.4g}"
            )

    def _survey(self, data: Floats, description: str) -> None:
        """Fit the data along the strength, and set `scale`, `observed` and `best`."""
        self._check_signal_shows()
        self.domain = Domain(high=highest_strength(self.model))
        self.model = self.model.with_strengths_up_to(self.domain.high)
        self.scale = self._width_at(self.model.start)
        self.observed = Profile(self.model, data, description, self.scale)
        self._widths: dict[int, float] = {}
        begun = time.perf_counter()
        self._ladder = Ladder(self.observed, self.scale)
        foretell(_ALL_FITS * (time.perf_counter() - begun))
        self.best = 0.0 if self.blinded else self._best_fit()

    def _check_signal_shows(self) -> None:
        model = self.model
        # A range is as good as a measurement here, since the parameter cannot leave it.
        is_open = ~(model.is_gaussian | model.is_counted) & np.isinf(model.high - model.low)
        if free := list(itertools.compress(model.names, is_open[1:])):
            information = Information(model, np.r_[1.0, model.start[1:]], LEAST_MEAN)
            if not information.on_strength > _LEAST_INFORMATION * information.diagonal[0]:
                raise ValueError(
                    f"the data cannot tell the signal from the free parameters {listing(free)}, "
                    "which can make up for any signal. Add a control region, constrain them, or "
                    "fix them"
                )

    def _best_fit(self) -> float:
        """Return the strength of the highest peak."""
        from scipy.optimize import brentq

        observed = self.observed
        self._ladder.climb(lambda mu: observed.at(mu).slope > 0.0)
        observed.look_between()

        def slope(mu: float) -> float:
            return observed.interpolated(mu).slope

        def highest_peak() -> list[float]:
            known = np.array(observed.strengths)
            strengths = np.union1d(known, 0.5 * (known[1:] + known[:-1])).tolist()
            is_rising = np.array([slope(mu) > 0.0 for mu in strengths])
            turns = np.flatnonzero(is_rising[:-1] & ~is_rising[1:])
            peaks = [brentq(slope, strengths[k], strengths[k + 1]) for k in turns]
            return [max([*peaks, strengths[-1]], key=lambda mu: observed.interpolated(mu).value)]

        def if_above_zero(find: Callable[[], list[float]]) -> list[float]:
            least = observed.at(0.0).value + _LEAST_RISE
            return [mu for mu in find() if observed.interpolated(mu).value > least]

        peaks = settle(lambda: if_above_zero(highest_peak), [observed], self.scale)
        return peaks[0] if peaks else 0.0

    def first_grid(self, plan: Plan) -> Grid:
        """Its shift is the strength at which the signal starts to count beside the background."""
        point = self.observed.at(0.0).point
        without, with_one = self.model.means(np.column_stack([point, np.r_[1.0, point[1:]]])).T
        signal = np.abs(with_one - without)
        counts = signal > _LEAST_SIGNAL * signal.max()
        least = (without[counts] / signal[counts]).min(initial=np.inf)
        grid = plan.first_grid(float(np.clip(0.5 * least, TRACE, plan.top / _LEAST_SIGNAL)))
        # With a one-sided method, a toy that peaks beyond the plan is in no tail.
        return (
            grid.with_nodes(grid.nodes[grid.nodes <= plan.top]) if plan.options.one_sided else grid
        )

    def references(self, grid: Grid) -> Callable[[Samples], Floats]:
        """Return what finds the Alternative ordering's mu_ref for curves on this grid."""
        return functools.partial(means_under, grid)

    @property
    def landmarks(self) -> list[float]:
        """No signal, the best fit, and strengths at and beyond the usual limits."""
        around = self.best + self.width(self.best) * np.array([-2.0, 0.0, 2.0, 4.0])
        return sorted({0.0, *around.clip(0.0, self.domain.high).tolist()})

    def _width_at(self, point: Floats) -> float:
        """Half an event is added in quadrature."""
        information = Information(self.model, point, LEAST_MEAN).on_strength
        width = math.hypot(max(information, _LARGEST_WIDTH**-2) ** -0.5, _HALF_AN_EVENT)
        return min(width, self.domain.high)

    def _root(self, fit: Fit) -> float:
        """Return by how many standard deviations the data disfavour this fit."""
        return math.sqrt(2.0 * max(self.observed.interpolated(self.best).value - fit.value, 0.0))

    def has_levelled_off(self, mu: float) -> bool:
        """Return whether the nuisance parameters hide any greater signal as well as this one."""
        if self.width(mu) < _LEVELLED_WIDTH * (mu + self.scale):
            return False
        limit = self._root(self.observed.at(mu)) + _LEVELLED_ROOT
        self._ladder.climb(lambda top: top < mu or self._root(self.observed.at(top)) < limit)
        return self._root(self.observed.at(self._ladder.top)) < limit

    def _width_from_fall(self, fit: Fit) -> float:
        """Return a bound on the width from how steeply the observed likelihood falls.

        The Fisher information knows nothing of bounds, and can take a signal for lost that is not.
        """
        root = self._root(fit)
        is_falling = root > 1.0 and fit.slope < 0.0
        return max(_SLACK * root / -fit.slope, _HALF_AN_EVENT) if is_falling else math.inf

    def width(self, mu: float) -> float:
        """Return roughly the error on the strength, from the Fisher information."""
        position = math.log1p(mu / self.scale) / math.log(_WIDTH_RATIO)
        step = int(position)
        for missing in {step, step + 1} - self._widths.keys():
            strength = min(self.scale * (_WIDTH_RATIO**missing - 1.0), self.domain.high)
            fit = self.observed.at(strength)
            self._widths[missing] = min(self._width_at(fit.point), self._width_from_fall(fit))
        first, second = self._widths[step], self._widths[step + 1]
        return float(first * (second / first) ** (position - step))

    @functools.cached_property
    def with_nominal_signal(self) -> Profile | None:
        """The observed fits with the signal at its nominal yields, or None if it always is."""
        terms = (term for region in self._regions for term in region.terms if term.is_signal)
        if not any(term.modifiers or term.errors is not None for term in terms):
            return None
        model = Likelihood(self._regions, self._unit, nominal_signal=True)
        model = model.with_strengths_up_to(self.domain.high)
        return Profile(model, self.observed.data, "the data with a nominal signal", self.scale)

    @functools.cached_property
    def has_floating_peak(self) -> bool:
        """Whether the signal has a free position or width, which means nothing without a signal."""
        floating = {self.model.names[row - 1] for row in self.model.peaks}
        terms = (term for region in self._regions for term in region.terms if term.is_signal)
        shapes = (m for term in terms for m in term.modifiers if isinstance(m, Shaped))
        return any(floating.intersection(shape.formula.names) for shape in shapes)

    @property
    def least_signal_error(self) -> float:
        """The relative error that Gaussian constraints give the signal, where it is least."""
        return self._least_error(self.scale)

    def _least_error(self, strength: float) -> float:
        model = self.model
        pulls = np.random.default_rng(0).standard_normal((len(model.start), _SIGNAL_PROBES))
        pulls[:, 0] = 0.0
        points = model.start[:, None] + pulls * (model.widths * model.is_gaussian)[:, None]
        points = points.clip(model.low[:, None], model.high[:, None])
        without = model.means(points)
        points[0] = strength
        signals = model.means(points) - without
        signals = signals[signals[:, 0] != 0.0]
        return float(np.abs(signals.std(axis=1) / signals[:, 0]).min(initial=1.0))
