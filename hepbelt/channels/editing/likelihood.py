"""A model's likelihood as a plain function, for any minimiser or sampler."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.likelihood.objective import Evaluation
from ...statistics.inputs import Floats, as_floats
from ...statistics.models.likelihood import Likelihood
from ...statistics.profiling.stand_ins import with_stand_ins
from ..channel import Channel
from ..in_cells import InCells, rough_fits
from .edits import kept_apart
from .strengths import with_strengths_as_parameters


class LikelihoodFunction:
    """What `StatisticalModel.likelihood` returns. Calling it gives -2 ln(L / L_saturated).

    A mean below 0 is penalised steeply, so the strengths need no lower bound. Blinded data are
    replaced by the counts that are expected without a signal. For a list of events, the function
    is -2 ln L up to a constant.

    Attributes
    ----------
    names, start, bounds
        The parameters, with the strengths first. `bounds` has a pair for each.
    errordef
        1, which tells iminuit that a rise of 1 is one sigma.
    """

    errordef = 1.0

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._channels, strengths = with_strengths_as_parameters(channels)
        self._models = kept_apart([channel.model for channel in self._channels])
        cells = InCells(self._channels, self._models)
        if cells.depends_on_fits:
            cells.fitted(rough_fits)
        models, counts = cells.counted()
        self._model = model = Likelihood(models, 1.0).with_harder_walls()
        self._data = with_stand_ins(model, counts, 0.0 * model.start, False).values[:, None]
        self.names = (*strengths, *(name for name in model.names if name not in strengths))
        places = {name: row for row, name in enumerate(model.names, 1)}
        self._rows = np.array([places[name] for name in self.names], np.intp)
        self.start = model.nominal[self._rows]
        self.bounds = list(
            zip(model.low[self._rows].tolist(), model.high[self._rows].tolist(), strict=True)
        )
        self._last: tuple[bytes, Evaluation] | None = None
        self._in_bins: Likelihood | None = None

    def _point(self, x: Any) -> Floats:
        values = as_floats("x", x)
        if values.shape != self._rows.shape:
            raise ValueError(
                f"x must have a value for each of the {len(self.names)} names, not the shape "
                f"{values.shape}"
            )
        point = np.ones((len(self._rows) + 1, 1))
        point[self._rows, 0] = values
        return point

    def _evaluation(self, x: Any) -> Evaluation:
        """Minimisers ask for the value and the gradient at one point in turn."""
        point, last = self._point(x), self._last
        if last is None or last[0] != point.tobytes():
            last = self._last = point.tobytes(), self._model.evaluate(point, self._data)
        return last[1]

    def __call__(self, x: Any) -> float:
        return 2.0 * float(self._evaluation(x).value[0])

    def gradient(self, x: Any) -> Floats:
        """Return the derivatives by the parameters, in the order of `names`."""
        return np.asarray(2.0 * self._evaluation(x).gradient[self._rows, 0])

    def expected(self, x: Any) -> dict[str, Floats]:
        """Return the mean counts of each channel, by its name and in its shape."""
        self._in_bins = self._in_bins or Likelihood(self._models, 1.0)
        means = self._in_bins.means(self._point(x))[:, 0]
        parts = np.split(means, np.cumsum([model.size for model in self._models])[:-1])
        return {
            c.name: part.reshape(c.shape) for c, part in zip(self._channels, parts, strict=True)
        }
