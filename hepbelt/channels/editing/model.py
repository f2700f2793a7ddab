"""`StatisticalModel`: the one object that all readers lead to, and that every method takes."""

from __future__ import annotations

import collections
import copy
import functools
import os
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, overload

from ...messages import inform, listing, quietly
from ...pickling import picklable
from ...statistics.models.model import STRENGTH, ChannelModel, merged_parameters
from ..channel import Channel
from ..names import ByName, Chosen, check_name, what_there_is
from ..parameters import Parameter, for_users
from ..points import points_of, refuse_points
from ..sharing import AllBins
from . import building, families, formulas, mending
from .edits import kept_apart
from .likelihood import LikelihoodFunction
from .printing import describe
from .strengths import strengths_of, with_strengths

Edit = Callable[[list[Channel]], list[Channel]]


@picklable
class StatisticalModel(Sequence[Channel]):
    """Channels with their processes, and the parameters that act on those.

    It is a sequence of channels, and goes wherever channels do. It never changes: each method
    returns a new model, and ``model[0]`` or ``model["SR"]`` is a copy. In the methods, `processes`
    and `channels` take a name, a shell pattern or a list of those, and default to all. The process
    ``"signal"`` stands for all signals. An edit applies to every signal point.

    Parameters
    ----------
    channels
        Those of any reader, or made by hand.

    Examples
    --------
    >>> signal_region = Channel("SR", 12, {"top": 8.0, "rare": 1.5}, signal=5.0)
    >>> control_region = Channel("CR", 230, {"top": 200.0, "rare": 10.0}, signal=0.0)
    >>> model = StatisticalModel([signal_region, control_region])
    >>> model = model.with_free_factor("top_norm", processes="top")
    >>> list(model.with_normalization_error("lumi", 0.025, ["signal", "rare"]).parameters)
    ['lumi', 'top_norm']
    """

    def __init__(self, channels: Channel | Iterable[Channel]) -> None:
        self._channels = tuple(map(copy.copy, AllBins(channels).channels))

    def __len__(self) -> int:
        return len(self._channels)

    @overload
    def __getitem__(self, key: int | str) -> Channel: ...
    @overload
    def __getitem__(self, key: slice) -> list[Channel]: ...
    def __getitem__(self, key: int | str | slice) -> Channel | list[Channel]:
        if isinstance(key, slice):
            return list(map(copy.copy, self._channels[key]))
        if isinstance(key, str):
            names = [channel.name for channel in self._channels]
            if key not in names:
                raise KeyError(f"there is no channel {key!r}{what_there_is(key, names)}")
            key = names.index(key)
        return copy.copy(self._channels[key])

    def __add__(self, others: Iterable[Channel]) -> StatisticalModel:
        return StatisticalModel([*self, *others])

    def __radd__(self, others: Iterable[Channel]) -> StatisticalModel:
        return StatisticalModel([*others, *self])

    @functools.cached_property
    def _shown(self) -> list[Channel]:
        """The channels, or those of the first point if they have their signals there."""
        if all(channel.points is None or channel.has_signal for channel in self._channels):
            return list(self._channels)
        return next(iter(points_of(self._channels).values()))

    @functools.cached_property
    def _models(self) -> list[ChannelModel]:
        return kept_apart([channel.model for channel in self._shown])

    @functools.cached_property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each `Parameter` by its name. Strengths are among them once they have been named."""
        named = [name for name in strengths_of(self._shown) if name != STRENGTH]
        found = ByName({name: Parameter(name, 1.0) for name in named})
        found |= {name: for_users(name, p) for name, p in merged_parameters(self._models).items()}
        return types.MappingProxyType(found)

    def __repr__(self) -> str:
        points = next((channel.points for channel in self._channels if channel.points), ())
        note = f"\n\nThe signal is that of the first of {len(points)} points." * (len(points) > 1)
        return describe(self._shown, self._models) + note

    def likelihood(self) -> LikelihoodFunction:
        """Return the likelihood as a plain function, for iminuit, SciPy or a sampler.

        Returns
        -------
        LikelihoodFunction
            ``f(x)`` is -2 ln(L / L_saturated). It has `names`, `start`, `bounds`, ``gradient(x)``
            and ``expected(x)``.
        """
        refuse_points(self._channels)
        return LikelihoodFunction(self._channels)

    def _edited(self, edit: Edit) -> StatisticalModel:
        """With signal points, the first is edited now, and each other when it is needed."""
        if all(channel.points is None for channel in self._channels):
            return StatisticalModel(edit(list(self._channels)))
        before = points_of(self._channels)
        shown = list(map(copy.copy, edit(next(iter(before.values())))))
        for channel in shown if len(before) > 1 else ():
            channel.points, channel.signal = None, None
        return StatisticalModel(before.changed(functools.partial(quietly, edit)).attached_to(shown))

    def with_normalization_error(
        self, name: str, error: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with a factor ``(1 + error)**t`` on some processes, as a datacard's lnN.

        `error` is a number, a text such as ``"2.5%"``, or the pair of the relative shifts at -1 and
        at +1 sigma. To give processes different sizes of one error, call it again with that name.
        """
        return self._edited(
            lambda c: building.with_normalization_error(c, name, error, processes, channels)
        )

    def with_free_factor(
        self, name: str, processes: Chosen = None, channels: Chosen = None, per_bin: bool = False
    ) -> StatisticalModel:
        """Return it with a free factor on some processes. It starts at 1, and is not negative.

        With `per_bin`, each bin has its own, which the channels share. They need one binning.
        """
        return self._edited(
            lambda c: building.with_free_factor(c, name, processes, channels, per_bin)
        )

    def with_factor(
        self, factor: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with some processes multiplied by a `Parameter`, or by a formula of those.

        The formula may have arrays, with a number for each bin. A process's variations and its
        statistical errors scale with it.
        """
        return self._edited(lambda c: formulas.with_factor(c, factor, processes, channels))

    def with_morphing(
        self,
        name: str,
        samples: Mapping[str, Mapping[str, float]],
        parameters: Parameter | Sequence[Parameter],
        degree: int = 2,
    ) -> StatisticalModel:
        """Return it with one process in place of some that were simulated at known values.

        `samples` has those values by process, as in ``{"hh_1": {"kl": 1}}``. The new process is the
        polynomial of this `degree` that passes through them, or the least-squares one if there are
        more. Each sample keeps its variations and its statistical errors, with its weight.
        """
        return self._edited(lambda c: formulas.with_morphing(c, name, samples, parameters, degree))

    def with_covariance(
        self, name: str, matrix: Any, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with a covariance of relative errors, which scale with the prediction.

        The matrix runs over all bins of the chosen channels, in their order. Its eigenvectors
        become the Gaussian parameters ``NAME_1``, ``NAME_2`` and so on, in the group `name`.
        """
        return self._edited(
            lambda c: formulas.with_covariance(c, name, matrix, processes, channels)
        )

    def with_abcd(self, name: str, a: str, b: str, c: str, d: str) -> StatisticalModel:
        """Return it with a new process that is free in each bin of b, c and d, and is b c / d in a.

        A control channel of one bin serves every bin of `a`.
        """
        regions = {"a": a, "b": b, "c": c, "d": d}
        return self._edited(lambda channels: building.with_abcd(channels, name, regions))

    def with_signal_statistics(self) -> StatisticalModel:
        """Return it with the signal's statistical errors, from its sums of squared weights."""
        return self._edited(building.with_signal_statistics)

    def renamed(
        self, names: Mapping[str, str], channels: Chosen = None, processes: Chosen = None
    ) -> StatisticalModel:
        """Return it with parameters renamed, by name or pattern. One name correlates them.

        In the other channels and processes they keep their names, and so become independent.
        """
        return self._edited(lambda c: building.renamed(c, names, channels, processes))

    def with_envelope(self, name: str, variations: Chosen) -> StatisticalModel:
        """Return it with one error in place of a family of variations, such as those of scales.

        Its Up and Down are the greatest and the least of the family and the nominal, in each bin
        of each process.
        """
        return self._edited(lambda channels: families.with_envelope(channels, name, variations))

    def with_replicas(self, name: str, variations: Chosen) -> StatisticalModel:
        """Return it with the covariance of a family of replicas, such as a PDF's, in their place.

        Its leading eigenvectors become the errors ``NAME_1``, ``NAME_2`` and so on, in the group
        `name`. They keep 99 % of the variance in each bin of each process.
        """
        return self._edited(lambda channels: families.with_replicas(channels, name, variations))

    def symmetrized(
        self, variations: Chosen = None, processes: Chosen = None, channels: Chosen = None
    ) -> StatisticalModel:
        """Return it with Up and Down replaced by half their difference, with both signs."""
        return self._edited(lambda c: mending.symmetrized(c, variations, processes, channels))

    def without(self, names: Chosen, channels: Chosen = None) -> StatisticalModel:
        """Return it without these parameters. The yields keep their nominal values."""
        return self._edited(lambda c: building.without(c, names, channels))

    def with_strengths(self, strengths: Mapping[str, Chosen]) -> StatisticalModel:
        """Return it with several strengths, each with the signal processes that it multiplies.

        A signal process that none of them names stays at its nominal yield.
        """
        return self._edited(lambda channels: with_strengths(channels, strengths))

    def with_groups(self, groups: Mapping[str, Chosen]) -> StatisticalModel:
        """Return it with named groups of parameters, for `fix`, `diagnose` and `measure`."""
        return self._edited(lambda channels: building.with_groups(channels, groups))

    @classmethod
    def join(cls, models: Mapping[str, Any] | Sequence[Any]) -> StatisticalModel:
        """Return one model of several, whose channels share no events.

        The keys of a dict go before the channels' names, as in ``y17_SR``. Parameters are shared by
        name, except those of single bins. Which are shared is said through `logging`.
        """
        if isinstance(models, Mapping):
            parts = []
            for key, model in models.items():
                prefix = check_name(str(key), "a key")
                parts.append(
                    cls(model)._edited(functools.partial(building.with_prefix, prefix=prefix))
                )
        else:
            parts, taken = [], set[str]()
            for part in map(cls, models):
                own = building.free_in_single_bins(part._shown)
                apart = functools.partial(
                    building.with_prefixed, names=own & taken, prefix=part[0].name
                )
                parts.append(part._edited(apart) if own & taken else part)
                taken |= own
        joined = cls([channel for part in parts for channel in part])
        counts = collections.Counter[str]()
        for part in parts:
            counts.update(n for n, p in merged_parameters(part._models).items() if not p.is_own)
        shared = [name for name in joined.parameters if counts[name] > 1]  # which also checks them
        if len(parts) > 1:
            inform(f"the joined models share {listing(shared, 40) or 'no parameters'}")
        return joined

    def write(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, exact: bool = False
    ) -> None:
        """Write a Combine datacard (.txt) with its ROOT file, or a pyhf workspace (.json).

        What the format cannot hold is refused by name, and what it holds approximately is said.
        A blinded channel gets its nominal background as its data.

        Parameters
        ----------
        exact
            Give a card a channel for each bin, where that is closer to the model. By default it
            has the model's own channels, with shapes and autoMCStats.
        """
        from ...writers.models import write_model

        write_model(self, path, overwrite, exact)
